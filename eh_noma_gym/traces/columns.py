"""Which columns hold the measurement, and in which unit."""

import difflib
import re

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.layout import Layout, plain
from eh_noma_gym.traces.numerals import NO_VALUE, is_numeral, normalised, unit_beside
from eh_noma_gym.traces.remarks import Remarks, option, quoted
from eh_noma_gym.traces.units import EXAMPLES, Role, Unit, parse_unit, settled_unit, unit_in_name

_SNR = re.compile(r"si?nr|rssnr")
_GAIN = re.compile(r"si?nr|rssnr|\bgain|\b(user|ue) ?\d")
_GLOBAL = re.compile(r"\bghi\b|global|allsky sfc sw dwn|shortwave radiation")
_SUN = re.compile(rf"{_GLOBAL.pattern}|irradia|\bd[nh]i\b|\bpoa\b|solar rad|clrsky sfc sw dwn")
_POWER = re.compile(r"power|energy|harvest|yield|\bpv\b")
_BESIDE_GLOBAL = re.compile(r"\bd[nh]i\b|direct|diffuse|\bir\b|pyrgeo|\bnet\b|\buv|\bpar\b|welling|reflect")
_DECOY = re.compile(
    r"clear.?sky|clrsky|extraterr|\betrn?\b|\btoa\b|st\.?d\.?ev|\bstd\b|flag|source|uncert|\bqc\b|cumul|forecast",
    re.I,
)
_COUNTER = re.compile(r"index|slot|row|sample|step|n|no|id|unnamed 0")


def label(layout: Layout, file_format: Format, column: int) -> str:
    """A column as the user sees it: by name, or by its index from 0 where the file has no names."""
    return layout.names[column] if layout.names[column] and not file_format.nameless else f"index {column}"


def find_columns(wanted: str | int, names: list[str], what: str = "column") -> list[int]:
    """The columns that a name, an index or a list of them with commas stands for."""
    text = normalised(str(wanted))
    if isinstance(wanted, str):
        for spelling in (str, str.casefold, plain):
            found = [k for k, name in enumerate(names) if name and spelling(name) == spelling(text)]
            # G(i) is not G(h): brackets are left out only for a user who typed none.
            if spelling is plain and re.search(r"[(\[]", text):
                break
            if len(found) == 1:
                return found
            if found:
                raise UserError(
                    f"several columns are called {quoted(text)}: set {option(what)} to one of {found}"
                )
    if (index := re.fullmatch(r"(?:index )?(\d+)", text)) and int(index[1]) < len(names):
        return [int(index[1])]
    if "," in text:
        return [k for part in text.split(",") for k in find_columns(part, names, what)]
    nearest = difflib.get_close_matches(text, [name for name in names if name], n=1)
    hint = f"did you mean {quoted(nearest[0])}?" if nearest else f"choose from {_listed(names)}"
    raise UserError(f"{option(what)}: the file has no column {quoted(text)}: {hint}")


def choose_columns(
    layout: Layout, file_format: Format, time_columns: list[int], role: Role | None
) -> list[int]:
    """The measurement's columns when the user names none. It raises rather than pick among equals."""
    if file_format.column:
        usual = file_format.column.casefold()
        found = [k for k, name in enumerate(layout.names) if usual in (name.casefold(), plain(name))]
        if len(found) == 1:
            return found
    numeric = [k for k in range(len(layout.names)) if k not in time_columns and _is_numeric(layout, k)]
    if not numeric:
        raise UserError(f"no column of numbers besides the time: check {option('separator')} and the file")
    candidates = [k for k in numeric if not _DECOY.search(layout.names[k]) and not _is_counter(layout, k)]
    harvests = _harvests(layout, file_format, candidates) if role != "channel" else []
    gains = _gains(layout, file_format, candidates) if role != "harvest" else []
    likely = harvests + gains or candidates
    stems = {re.sub(r"\d+|\b[a-z]\b| ", "", plain(layout.names[k])) for k in likely}
    one_for_each_user = len(stems) == 1 and not harvests and (bool(gains) or role == "channel")
    if len(likely) == 1 or one_for_each_user:
        return likely
    choices = _listed([label(layout, file_format, k) for k in likely or numeric])
    how_many = "one" if harvests or role == "harvest" else "one, or with commas one for each user,"
    raise UserError(
        f"it is not clear which column to take: set {option('column')} to {how_many} of {choices}"
    )


def stated_unit(layout: Layout, file_format: Format, column: int) -> str | None:
    """The text of the unit that the file gives a column: in its name, under it, in its cells or above it."""
    name = layout.names[column]
    under = layout.units[column].strip("()[]") if column < len(layout.units) else None
    in_cells = next(filter(None, (unit_beside(row[column]) for row in layout.sample)), None)
    legend = (line for line in layout.preamble if name and f"{plain(line)} ".startswith(f"{plain(name)} "))
    above = next(filter(None, (unit_in_name(line.rstrip(',;\t" ')) for line in legend)), None)
    places = (unit_in_name(name), under, in_cells, above, file_format.units.get(name.lower()))
    return next((text for text in places if text and parse_unit(text)), None)


def choose_unit(
    layout: Layout, file_format: Format, columns: list[int], wanted: str | None, remarks: Remarks
) -> Unit | None:
    """The user's unit, or else the file's, or None if neither gives one."""
    texts = {text: layout.names[k] for k in columns if (text := stated_unit(layout, file_format, k))}
    if wanted:
        unit = settled_unit(wanted)
        for stated in filter(None, map(parse_unit, texts)):
            if stated.name.lower() != unit.name.lower():
                remarks.warnings.append(
                    f"the file says {stated.name}, but it is read as {unit.name}, as asked"
                )
        return unit
    units = {settled_unit(text, name) for text, name in texts.items()}
    if len(units) > 1:
        raise UserError(f"the columns differ in unit: set {option('column')} to columns that share one")
    return units.pop() if units else None


def infer_unit(
    name: str,
    file_format: Format,
    values: NDArray[np.float64],
    row_s: float,
    role: Role | None,
    remarks: Remarks,
) -> Unit:
    """The unit of a column that states none, where its name and its size leave only one."""
    peak = float(np.nanmax(values, initial=0))
    if not re.search(r"[(\[]", name):
        # In MJ or kWh the sun stays below 50, and as a sum over hours it passes 2,000.
        if (
            _SUN.search(plain(name))
            and 50 < peak < 2000
            and (row_s <= 3600 or file_format.name == "NASA POWER")
        ):
            unit = "Wh/m2" if file_format.name == "NASA POWER" and row_s == 3600 else "W/m2"
            remarks.notes.append(f"no unit is stated; a peak of {peak:g} fits {unit}")
            return settled_unit(unit)
        if _SNR.search(plain(name)) and peak <= 60:
            # Only a negative value rules out a ratio.
            said = remarks.notes if (values < 0).any() else remarks.warnings
            said.append(f"no unit is stated, so dB is assumed; for ratios set {option('unit')} to linear")
            return settled_unit("dB")
    column = f"column {quoted(name)}" if name else "the column"
    raise UserError(
        f"{column} states no unit that is known: set {option('unit')} to one like {EXAMPLES[role]}"
    )


def _is_numeric(layout: Layout, column: int) -> bool:
    """Whether it starts with numbers. Under a name that promises them, spoilt or missing ones will do."""
    cells = [row[column] for row in layout.sample if not NO_VALUE.fullmatch(row[column])]
    name = layout.names[column]
    if unit_in_name(name) or any(kind.search(plain(name)) for kind in (_GAIN, _SUN, _POWER)):
        return not cells or any(re.search(r"\d", cell) for cell in cells)
    return bool(cells) and 2 * sum(map(is_numeral, cells)) >= len(cells)


def _is_counter(layout: Layout, column: int) -> bool:
    """Whether it counts the rows. A first column without a name that only rises is a counter or a time."""
    if layout.names[column] or column > 0 or len(layout.names) == 1:
        return bool(_COUNTER.fullmatch(plain(layout.names[column])))
    try:
        steps = np.diff([float(row[0].replace(",", ".")) for row in layout.sample])
    except ValueError:
        return False
    return bool((steps > 0).all()) if len(steps) >= 8 else len(steps) > 0 and bool((steps == 1).all())


def _unit_of(layout: Layout, file_format: Format, column: int) -> Unit | None:
    return parse_unit(stated_unit(layout, file_format, column) or "")


def _harvests(layout: Layout, file_format: Format, candidates: list[int]) -> list[int]:
    found = {}
    for column in candidates:
        name, unit = plain(layout.names[column]), _unit_of(layout, file_format, column)
        # Phones log the received level in dBm, and that is no harvest.
        by_unit = unit is not None and unit.role == "harvest" and unit.name != "dBm"
        if by_unit or _SUN.search(name) or _POWER.search(name):
            found[column] = name
    has_global = any(map(_GLOBAL.search, found.values()))
    return [column for column, name in found.items() if not (has_global and _BESIDE_GLOBAL.search(name))]


def _gains(layout: Layout, file_format: Format, candidates: list[int]) -> list[int]:
    by_name = [k for k in candidates if _GAIN.search(plain(layout.names[k]))]
    units = {k: _unit_of(layout, file_format, k) for k in candidates}
    return by_name or [k for k, unit in units.items() if unit and unit.role == "channel"]


def _listed(names: list[str]) -> str:
    shown = [quoted(name) for name in names if name][:12]
    more = ", ..." if sum(map(bool, names)) > len(shown) else ""
    return ", ".join(shown) + more if shown else f"the indices 0 to {len(names) - 1}"
