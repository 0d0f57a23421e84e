"""Units of harvests and gains: their spellings, and their size in W/m² or W."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.numerals import normalised
from eh_noma_gym.traces.remarks import option, quoted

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
_WORDS = {"milli": "m", "micro": "u", "kilo": "k", "watts": "W", "watt": "W", "joules": "J", "joule": "J"}


@dataclass(frozen=True)
class Unit:
    """A unit. `factor` leads to watts, or to joules for an energy in each row; per m² for irradiance."""

    name: str
    quantity: Literal["irradiance", "power", "level", "ratio"]
    factor: float = 1.0
    per_row: bool = False

    @property
    def role(self) -> Role:
        return "harvest" if self.quantity in ("irradiance", "power") else "channel"

    @property
    def reported(self) -> str:
        """The unit of means and plots."""
        return {"irradiance": "W/m2", "power": "W"}.get(self.quantity, "dB")

    def convert(self, values: NDArray[np.float64], row_s: float) -> NDArray[np.float64]:
        """To W/m² or W. Gains stay as they are."""
        if self.name == "dBm":
            return 10 ** (values / 10 - 3)
        return values * (self.factor / row_s if self.per_row else self.factor)


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, if it is one of a harvest or a gain."""
    text = normalised(text).replace("μ", "u").replace("Μ", "u")
    text = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0].lower()], text, flags=re.I)
    text = re.sub(r"[\s^*·._-]", "", re.sub(r"(?i)[\s_]per[\s_]", "/", text))
    if text.lower() in ("linear", "lin", "ratio"):
        return Unit("linear", "ratio")
    if text.lower() in ("db", "dbm"):
        return Unit("dB", "level") if text.lower() == "db" else Unit("dBm", "power")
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
    """The text of the unit in "power (mW)", "GHI [W/m^2]", "snr_db" or "P / kW"."""
    name = normalised(name)
    in_brackets = [text for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", name) if parse_unit(text)]
    if in_brackets:
        return in_brackets[-1]
    starts = [gap.end() for gap in re.finditer(r"^|[\s_/,]+", name)]
    endings = [name[start:] for start in starts if len(name) - start <= _LONGEST_UNIT]
    return next((ending for ending in endings if parse_unit(ending)), None)


def settled_unit(text: str, beside: str = "") -> Unit:
    """Like `parse_unit`, but it raises on what is no unit and on an m that may be milli or mega.

    Args:
        beside: The column name that `text` came with. In a name of capitals, "MW" may have been "mW".
    """
    unit = parse_unit(text)
    if unit is None:
        raise UserError(f"unknown unit {quoted(text)}: set {option('unit')} to one like {EXAMPLES[None]}")
    case_lost = text.islower() or (text.isupper() and beside.isupper())
    if unit.quantity == "power" and re.match(r"(?i)m[wj]", text.strip()) and case_lost:
        rest = unit.name[1:]
        raise UserError(
            f"the unit {quoted(text)} may be milli or mega: set {option('unit')} to m{rest} or M{rest}"
        )
    return unit
