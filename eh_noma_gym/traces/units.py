"""Units of harvests and gains: their spellings, and their size in W/m² or W."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.numerals import Floats, normalised
from eh_noma_gym.traces.remarks import quoted

Role = Literal["harvest", "channel"]

EXAMPLES = {"harvest": "W, mW, J, Wh, W/m2, kW/m2, Wh/m2, MJ/m2", "channel": "dB or linear"}
_LONGEST_UNIT = 30
_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
_PERIODS_S = {"s": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
_UNIT = re.compile(rf"(?i)([numk]?)(whr?|w|j)(?:/?(c?m)2)?(?:/({'|'.join(_PERIODS_S)}))?")
_SENSOR_UNIT = re.compile(r"([numk]?)(v|volts?|a|amps?|amperes?|lu?x)")
_WORDS = {"milli": "m", "micro": "u", "kilo": "k", "watts": "W", "watt": "W", "joules": "J", "joule": "J"}


@dataclass(frozen=True)
class Unit:
    """A unit. `factor` leads to watts, or to joules for an energy in each row; per m² for irradiance."""

    name: str
    quantity: Literal["irradiance", "power", "level", "ratio", "voltage", "current", "illuminance"]
    factor: float = 1.0
    per_row: bool = False

    @property
    def role(self) -> Role:
        return "channel" if self.quantity in ("level", "ratio") else "harvest"

    @property
    def reported(self) -> str:
        """The unit of means and plots."""
        return {"irradiance": "W/m2", "power": "W"}.get(self.quantity, "dB")

    def convert(self, values: Floats, row_s: float) -> Floats:
        """To W/m² or W. Gains stay as they are."""
        if self.name in ("dBm", "dBW"):
            return 10 ** (values / 10 - (3 if self.name == "dBm" else 0))
        return values * (self.factor / row_s if self.per_row else self.factor)

    def mean(self, values: Floats) -> float | None:
        """The mean of the valid values in the `reported` unit, if there is one. dB are averaged in dB."""
        valid = values[~np.isnan(values)]
        if not valid.size or (self.quantity == "ratio" and valid.mean() <= 0):
            return None
        return float(10 * np.log10(valid.mean()) if self.quantity == "ratio" else valid.mean())


_NAMED = dict.fromkeys(("linear", "lin", "ratio"), Unit("linear", "ratio")) | {"db": Unit("dB", "level")}
_NAMED |= {name.lower(): Unit(name, "power") for name in ("dBm", "dBW")}
_SENSED = {"v": Unit("V", "voltage"), "a": Unit("A", "current"), "l": Unit("lux", "illuminance")}


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one of a harvest, a gain, or what converts to one."""
    text = normalised(text).replace("μ", "u").replace("Μ", "u")
    text = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0].lower()], text, flags=re.I)
    text = re.sub(r"[\s^*·._-]", "", re.sub(r"(?i)[\s_]per[\s_]", "/", text))
    if sensor := _SENSOR_UNIT.fullmatch(text.lower()):
        return Unit(sensor[1] + (bare := _SENSED[sensor[2][0]]).name, bare.quantity, _PREFIXES[sensor[1]])
    if not (match := _UNIT.fullmatch(text)):
        return _NAMED.get(text.lower())
    prefix, base, area, period = (part.lower() for part in match.groups(""))
    if (base := base[:2].capitalize()) == "W" and period:
        return None
    # NASA POWER writes MJ/hr and means it for a square metre.
    solar_megajoules = prefix == "m" and base == "J" and (area == "m" or (period and text[:2] != "mJ"))
    if solar_megajoules or (match[1] == "M" and not area):
        prefix = "M"
    factor = _PREFIXES[prefix] * (3600 if base == "Wh" else 1) * (1e4 if area == "cm" else 1)
    name = prefix + base + (f"/{area}2" if area else "") + (f"/{period}" if period else "")
    factor, per_row = factor / _PERIODS_S.get(period, 1), base != "W" and not period
    return Unit(name, "irradiance" if area or solar_megajoules else "power", factor, per_row)


def unit_in_name(name: str) -> str | None:
    """The text of the unit in "power (mW)", "GHI [W/m^2]", "snr_db_1", "sinrLinear" or "P / kW"."""
    name = normalised(name)
    in_brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)[::-1]
    starts = [gap.end() for gap in re.finditer(r"^|[\s_/,]+", name)]
    endings = [name[start:] for start in starts if len(name) - start <= _LONGEST_UNIT]
    if not re.search(r"(?i)volt|curr|^[uvi](?!ser|e)|(\b|_)[uvi](\b|_)", name):  # "snr_a" is not in amperes
        endings = [text for text in endings if text.lower() not in ("a", "ma", "na")]
    if re.search(r"(?i)si?nr|gain|^(user|ue)(?![a-z])", name):  # nor is "gain_v" in volts
        endings = [text for text in endings if text.lower() not in ("v", "a")]
    inside = re.findall(r"(?i)(?:si?nr|gain|loss|rssi|rsrp)(?:.*[ _\d])?(db[mw]?|linear|lin)(?![a-z])", name)
    alone = re.findall(r"(?i)^linear(?=.?(?:si?nr|gain))|(?<![a-z])lux(?![a-z])", name)
    return next((text for text in (*in_brackets, *endings, *inside, *alone) if parse_unit(text)), None)


def settled_unit(text: str, beside: str = "") -> Unit:
    """Like `parse_unit`, but it raises. `beside` a name in capitals, "MW" may have been "mW"."""
    if (unit := parse_unit(text)) is None:
        raise UserError(f"unknown unit {quoted(text)}: set `unit` to one like {', '.join(EXAMPLES.values())}")
    case_lost = text.islower() or (text.istitle() and len(text) <= 3) or (text.isupper() and beside.isupper())
    if unit.quantity == "power" and re.match(r"(?i)m[wj]", text.strip()) and case_lost:
        rest = unit.name[1:]
        raise UserError(f"the unit {quoted(text)} may be milli or mega: set `unit` to m{rest} or M{rest}")
    return unit
