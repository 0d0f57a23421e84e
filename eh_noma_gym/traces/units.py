"""Units of harvests and gains: their spellings, and their size in W/m² or W."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.numerals import normalised
from eh_noma_gym.traces.remarks import quoted

Role = Literal["harvest", "channel"]

EXAMPLES: dict[Role | None, str] = {
    "harvest": "W, mW, J, Wh, W/m2, Wh/m2 or MJ/m2",
    "channel": "dB or linear",
    None: "W, mW, J, Wh, W/m2, Wh/m2, dB or linear",
}
_LONGEST_UNIT = 30
_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
_PERIODS_S = {"s": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
_UNIT = re.compile(
    rf"(?P<prefix>[numk]?)(?P<base>whr?|w|j)(?:/?(?P<area>c?m)2)?(?:/(?P<period>{'|'.join(_PERIODS_S)}))?",
    re.I,
)
_SENSOR_UNIT = re.compile(r"(?i)([numk]?)(?:(v)(?:olts?)?|(a)(?:mps?|mperes?)?|lu?x)")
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

    def convert(self, values: NDArray[np.float64], row_s: float) -> NDArray[np.float64]:
        """To W/m² or W. Gains stay as they are."""
        if self.name in ("dBm", "dBW"):
            return 10 ** (values / 10 - (3 if self.name == "dBm" else 0))
        return values * (self.factor / row_s if self.per_row else self.factor)

    def mean(self, values: NDArray[np.float64]) -> float | None:
        """The mean of the valid values in the `reported` unit, if there is one. dB are averaged in dB."""
        valid = values[~np.isnan(values)]
        if not valid.size or (self.quantity == "ratio" and valid.mean() <= 0):
            return None
        return float(10 * np.log10(valid.mean()) if self.quantity == "ratio" else valid.mean())


_NAMED = {
    **dict.fromkeys(("linear", "lin", "ratio"), Unit("linear", "ratio")),
    **{name.lower(): Unit(name, "power") for name in ("dBm", "dBW")},
    "db": Unit("dB", "level"),
    "v": Unit("V", "voltage"),
    "a": Unit("A", "current"),
    "lux": Unit("lux", "illuminance"),
}


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one of a harvest, a gain, or what converts to one."""
    text = normalised(text).replace("μ", "u").replace("Μ", "u")
    text = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0].lower()], text, flags=re.I)
    text = re.sub(r"[\s^*·._-]", "", re.sub(r"(?i)[\s_]per[\s_]", "/", text))
    if text.lower() in _NAMED:
        return _NAMED[text.lower()]
    if sensor := _SENSOR_UNIT.fullmatch(text):
        plain = _NAMED[(sensor[2] or sensor[3] or "lux").lower()]
        return Unit(sensor[1].lower() + plain.name, plain.quantity, _PREFIXES[sensor[1].lower()])
    match = _UNIT.fullmatch(text)
    if not match:
        return None
    prefix, base = match["prefix"].lower(), match["base"][:2].capitalize()
    area, period = (match["area"] or "").lower(), (match["period"] or "").lower()
    if base == "W" and period:
        return None
    # NASA POWER writes MJ/hr and means it for a square metre.
    solar_megajoules = prefix == "m" and base == "J" and (area == "m" or (period and text[:2] != "mJ"))
    if solar_megajoules or (match["prefix"] == "M" and not area):
        prefix = "M"
    factor = _PREFIXES[prefix] * (3600 if base == "Wh" else 1) * (1e4 if area == "cm" else 1)
    return Unit(
        name=prefix + base + (f"/{area}2" if area else "") + (f"/{period}" if period else ""),
        quantity="irradiance" if area or solar_megajoules else "power",
        factor=factor / _PERIODS_S.get(period, 1),
        per_row=base != "W" and not period,
    )


def unit_in_name(name: str) -> str | None:
    """The text of the unit in "power (mW)", "GHI [W/m^2]", "snr_db_1", "sinrLinear" or "P / kW"."""
    name = normalised(name)
    in_brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)[::-1]
    starts = [gap.end() for gap in re.finditer(r"^|[\s_/,]+", name)]
    endings = [name[start:] for start in starts if len(name) - start <= _LONGEST_UNIT]
    inside = re.findall(r"(?i)(?:si?nr|gain|loss|rssi|rsrp|power).*?(db[mw]?|lin(?:ear)?)(?![a-z])", name)
    before = re.findall(r"(?i)^(lin(?:ear)?)[ _]?(?:si?nr|gain)|(?:\b|_)(lux)(?![a-z])", name)
    texts = [*in_brackets, *endings, *inside, *map("".join, before)]
    # The A of "snr_a" or "user (A)" is no ampere.
    is_electric = re.search(
        r"(?i)volt|curr|strom|spannung|^[uvi]|[ _][uvi][ _(]", re.sub("(?i)^u(ser|e)", "", name)
    )
    return next((text for text in texts if parse_unit(text) and (is_electric or text.lower() != "a")), None)


def settled_unit(text: str, beside: str = "") -> Unit:
    """Like `parse_unit`, but it raises on what is no unit and on an m that may be milli or mega.

    Args:
        beside: The column name that `text` came with. In a name of capitals, "MW" may have been "mW".
    """
    unit = parse_unit(text)
    if unit is None:
        raise UserError(f"unknown unit {quoted(text)}: set `unit` to one like {EXAMPLES[None]}")
    case_lost = text.islower() or (text.istitle() and len(text) <= 3) or (text.isupper() and beside.isupper())
    if unit.quantity == "power" and re.match(r"(?i)m[wj]", text.strip()) and case_lost:
        rest = unit.name[1:]
        raise UserError(f"the unit {quoted(text)} may be milli or mega: set `unit` to m{rest} or M{rest}")
    return unit
