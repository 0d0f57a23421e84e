"""What each column holds, and which of them are the measurement."""

import difflib
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.layout import Layout, plain
from eh_noma_gym.traces.numerals import NO_VALUE, is_numeral, normalised, unit_beside
from eh_noma_gym.traces.remarks import listed, quoted, spaced
from eh_noma_gym.traces.units import parse_unit, unit_in_name

_GLOBAL = r"\bghi\b|global|allsky sfc sw dwn|shortwave radiation|radiation surface|swgdn"
# The first that fits a column's name and its "[unit quantity]" is its kind.
_KINDS = {
    "snr": r"[sc]i?nr|signal to (noise|interf)",
    "sun": rf"{_GLOBAL}|irrad|\bd[nh]i\b|\bpoa\b|solar rad|clrsky sfc sw dwn",
    "harvest": r"harvest.*power\]",
    "loss": r"(path|propagation|coupling) ?loss|(\bpl\d*\b|loss|attenuation).*level\]",
    "quality": r"rsrq|\bec ?[in]o\b|(qual|noise|interf|margin|evm).*\[db|(antenna|\b[tr]x) ?gain",
    "received": r"rssi|\brss\b|rsrp|rscp|rx ?(lev|pow|pwr)|signal (strength|level|power)|\[faint",
    "own": r"tx ?p(ow|wr)|\b(p ?tx|tx|eirp|pu[sc]ch)\b(?! (solar|pv|panel)).*power\]|transmi\w+ power"
    r"|consum|remain|residual",
    "illuminance": r"illuminance",
    "voltage": r"voltage\]|voltage.*\[\]",
    "current": r"current\]|\bcurrent \[\]",
    "gain": r"\bgain|\b(user|ue) ?\d",
    "power": r"power(?!\])|energy|harvest|yield|\bpv\b|\[(?!dbm)\S+ power\]",
    "decibels": r"(level|ratio)\]",
}
# What is neither a harvest nor a gain, and what would make it one.
FOREIGN = {
    "loss": "a path loss, not an SNR: to convert it, give the noise with `bandwidth_hz` or `noise_dbm`",
    "received": "a received power, not an SNR or a harvest: to convert it to an SNR, give the noise with "
    "`noise_dbm` or `bandwidth_hz`; if this power is harvested, name it in `column`",
    "quality": "not an SNR, and cannot be converted to one: use a column of received power with `noise_dbm`",
    "own": "what the device spends or stores, not a harvest: to use it anyway, name it in `column`",
    "illuminance": "in lux, not a power: convert it with `lux_per_w_m2`, which is about 120 in sunlight",
    "voltage": "a voltage, not a power: set `load_ohm`, or name it and a current in `column`, as in U,I",
    "current": "a current, not a power: set `load_ohm`, or name a voltage and it in `column`, as in U,I",
}
_BESIDE_GLOBAL = re.compile(r"\bd[nh]i\b|direct|diffuse|\bir\b|pyrgeo|\bnet\b|\buv|\bpar\b|welling|reflect")
_DECOY = re.compile(
    r"(?i)clear.?sky|clrsky|extraterr|\betrn?\b|(\b|_)toa\b|st\.?d\.?ev|\bstd\b|flag|source|uncert|\bqc\b"
    r"|cumul|forecast|multiplier"
)
_NOT_AT_WORK = re.compile(r"(?i)bat|supply|vcc|vdd|v_?oc|i_?sc|open|short")
_COUNTER = re.compile(r"index|slot|row|sample|step|n|no|id|unnamed 0")


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    label: str  # as the user sees it: its name, or its index from 0 where the file has no names
    unit: str | None  # as the file spells it
    cells: list[str]  # the first ones

    @cached_property
    def kind(self) -> str | None:
        unit = parse_unit(self.unit or "")
        about = f"{unit.name.lower()} {unit.quantity}" if unit else ""
        # Phones log the received level under many names. No harvester lives on so little.
        if about == "dbm power" and pd.to_numeric(pd.Series(self.cells), errors="coerce").median() < -40:
            about = f"faint {about}"
        kinds = (kind for kind, form in _KINDS.items() if re.search(form, f"{plain(self.name)} [{about}]"))
        return "sun" if unit and unit.quantity == "irradiance" else next(kinds, None)

    @property
    def is_numeric(self) -> bool:
        """Whether it starts with numbers. Under a name that promises them, spoilt or missing ones will do."""
        cells = [cell for cell in self.cells if not NO_VALUE.fullmatch(cell)]
        if self.kind or self.unit:
            return not cells or any(re.search(r"\d", cell) for cell in cells)
        return bool(cells) and 2 * sum(map(is_numeral, cells)) >= len(cells)


def describe(layout: Layout, file_format: Format) -> list[Column]:
    """A unit may stand in a column's name, under it, in its cells, or in a legend above it."""
    columns, legend = [], [re.sub(r"^[#\d. ]+", "", line).rstrip(',;\t" ') for line in layout.preamble]
    for k, name in enumerate(layout.names):
        in_cells = next(filter(None, map(unit_beside, layout.cells(k))), None)
        above = [line for line in legend if name and f"{plain(line)} ".startswith(f"{plain(name)} ")]
        said = re.findall(rf"\b{re.escape(name)} in ([^\s,;]+)", " ".join(legend)) if name else []
        under = layout.units[k].strip("()[]"), *re.findall(r"[(\[](.*?)[)\]]", layout.units[k])
        places = unit_in_name(name), *under, in_cells, *map(unit_in_name, above), *said
        units = (text for text in (*places, file_format.units.get(name.lower())) if text and parse_unit(text))
        is_known = name and not file_format.nameless and layout.labels.count(layout.labels[k]) == 1
        label = layout.labels[k] if is_known else f"index {k}"
        columns.append(Column(k, name, label, next(units, None), layout.cells(k)))
    return columns


def find_columns(wanted: object, names: list[str], what: str = "column") -> list[int]:
    """The columns that a name, an index, or several of them with commas or plus signs stand for."""
    if wanted is None or isinstance(wanted, tuple):
        return [k for each in wanted or () for k in find_columns(each, names, what)]
    if (text := spaced(normalised(str(wanted)))) == "none" and what != "column":
        return []
    # G(i) is not G(h): brackets are left out only for a user who typed none.
    spellings = (str, str.casefold) if re.search(r"[(\[+,]", text) else (str, str.casefold, plain)
    for spelling in spellings if isinstance(wanted, str) else ():
        found = [k for k, name in enumerate(names) if name and spelling(spaced(name)) == spelling(text)]
        if len(found) > 1:
            raise UserError(f"several columns are called {quoted(text)}: set `{what}` to one of {found}")
        if found:
            return found
    if (index := re.fullmatch(r"(?:index )?(\d+)", text)) and int(index[1]) < len(names):
        return [int(index[1])]
    if len(parts := text.split("," if "," in text else "+")) > 1:
        return find_columns(tuple(parts), names, what)
    known = [name for name in names if name]
    nearest = difflib.get_close_matches(text, known, n=1)
    choices = listed(known) or f"the indices 0 to {len(names) - 1}"
    hint = f"did you mean {listed(nearest)}?" if nearest else f"choose from {choices}"
    raise UserError(f"`{what}`: the file has no column {quoted(text)}: {hint}")


def choose_columns(columns: list[Column], usual: str | None, role: str | None, asked: set) -> list[Column]:
    """The format's `usual` column, one of an `asked` kind, or the only likely one. Among equals it asks."""
    by_name = {key: c for c in reversed(columns) for key in (c.name.casefold(), plain(c.name))}
    if usual and not asked and all(name in by_name for name in usual.casefold().split("+")):
        return [by_name[name] for name in usual.casefold().split("+")]
    numeric = [column for column in columns if column.is_numeric]
    if not numeric:
        raise UserError("no column of numbers besides the time: check `separator` and the file")
    candidates = [c for c in numeric if not _DECOY.search(c.name) and not _is_counter(c, len(columns))]

    def of_kind(*kinds: str) -> list[Column]:
        return [column for column in candidates if column.kind in kinds]

    harvests = of_kind("sun", "harvest", "power") if role != "channel" else []
    if any(re.search(_GLOBAL, plain(column.name)) for column in harvests):
        harvests = [column for column in harvests if not _BESIDE_GLOBAL.search(plain(column.name))]
    gains = (of_kind("snr", "gain") or of_kind("decibels")) if role != "harvest" else []
    likely, foreign = of_kind(*asked) or harvests + gains, of_kind(*FOREIGN)
    pair = [column for column in of_kind("voltage", "current") if not _NOT_AT_WORK.search(column.name)]
    if not likely and role != "channel" and len(pair) == len({column.kind for column in pair}) == 2:
        return pair
    reasons = {c.kind: f"{quoted(c.label)} is {FOREIGN[str(c.kind)]}" for c in reversed(foreign)}
    if not likely and len(reasons) > 1:
        raise UserError(f"no column is a harvest or an SNR. {'. '.join(reasons.values())}")
    likely = likely or foreign or candidates
    stems = {re.sub(r"\d+|\b[a-z]\b| ", "", plain(column.name)) for column in likely}
    is_channel = role == "channel" or bool(gains or of_kind("loss", "received"))
    if len(likely) == 1 or (len(stems) == 1 and is_channel and not set(likely) & set(harvests)):
        return likely
    how_many = "one (or a sum, as a+b)" if harvests or role == "harvest" else "one (or a,b for several users)"
    choices = listed(column.label for column in likely or numeric)
    raise UserError(f"it is not clear which column to take: set `column` to {how_many} of {choices}")


def _is_counter(column: Column, among: int) -> bool:
    """Whether it counts the rows. A first column without a name that only rises is a counter or a time."""
    if column.name or column.index > 0 or among == 1:
        return bool(_COUNTER.fullmatch(plain(column.name)))
    steps = np.diff(pd.to_numeric([cell.replace(",", ".") for cell in column.cells], errors="coerce"))
    return bool((steps > 0).all()) if len(steps) >= 8 else len(steps) > 0 and bool((steps == 1).all())
