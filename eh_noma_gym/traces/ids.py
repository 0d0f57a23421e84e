"""Users or devices whose rows stand under each other in one table."""

import re
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.columns import Column, find_columns
from eh_noma_gym.traces.layout import plain
from eh_noma_gym.traces.numerals import NO_VALUE, normalised
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, counted, listed, spaced
from eh_noma_gym.traces.stamps import Stamps, overlap

_OWNER = r"user|ue|device|dev|node|mote|sensor|stations?|sta|site|location|client|terminal|vehicle|inverter"
_MAY_OWN = r"panel|module|plant|system|meter|source|src|tag|serial|link|rx|receiver|car|phone"
_NUMBER = r" ?(id|no|nr|num|number|name|key|index|idx|addr|address|code)"
# The best first: a phone keeps its IMSI, while each cell hands out RNTIs of its own.
_IDS = ["imsi|imei|dev ?eui|mac", f"({_OWNER})({_NUMBER})?", "c? ?rnti", f"({_MAY_OWN}|mac){_NUMBER}|id"]
_LONG_STAY_ROWS = 10
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_DIRECTION = re.compile(r"(?i)[du]l|(down|up)[ -]?link")
# What a log holds while a device has no id. Only radio networks never hand out 0.
_NO_ID = (
    rf"{NO_VALUE.pattern.removeprefix('(?i)')}|-1|\(1\)|1-|unknown|65535|2147483647|4294967295|(0x)?f{{4,}}"
)
_NO_RADIO_ID = rf"{_NO_ID}|(0x)?0+"


def find_direction(columns: list[Column]) -> list[Column]:
    """The column that tells downlink from uplink rows, if there is one."""
    return [c for c in columns if any(c.cells) and all(map(_DIRECTION.fullmatch, filter(None, c.cells)))][:1]


def find_id_columns(
    columns: list[Column], time: list[int], chosen: list[Column], options: ReadOptions
) -> list[Column]:
    """The columns that tell whose row it is: by their name, or as text that sets rows of one time apart."""
    if options.id_column is not None:
        return [columns[k] for k in find_columns(options.id_column, [c.name for c in columns], "id_column")]
    rest = [column for column in columns if column.index not in time and not find_direction([column])]
    # A column with a unit or with fractions is measured, and so is the only one that has numbers.
    numeric = [column for column in rest if column.is_numeric]
    measured = [c for c in numeric if c.unit or len(numeric) == 1 or any(map(_FRACTION.fullmatch, c.cells))]
    names = {column: plain(column.name) for column in rest if column not in chosen + measured}
    cells = [column for column, name in names.items() if re.fullmatch("cell ?id", name)]
    masts = ("node", "site", "station") if cells else ()
    found = [c for form in _IDS for c in names if re.fullmatch(form, names[c]) and names[c] not in masts]
    varied = [c for c in found if names[c] == "imsi" or 1 < len(set(c.cells)) < len(c.cells)]
    found = (varied or found)[:1]
    found = cells + found if found and "rnti" in names[found[0]] else found
    times = list(zip(*(columns[k].cells for k in time), strict=True))
    for column in names:
        if not found and not column.is_numeric and 0 < 2 * len(set(times)) <= len(times) + 1:
            sets_apart = len(set(zip(times, column.cells, strict=True))) == len(times)
            found = [column] if sets_apart and 2 * len(set(column.cells)) <= len(times) else []
    return found


def _follow_each_other(seconds: list[np.ndarray]) -> bool:
    """Whether each id has the log to itself: for one stretch, or again and again for long ones."""
    if not overlap(seconds):
        return True
    own = [np.unique(each) for each in seconds]
    times, sizes = np.concatenate(own), np.array(list(map(len, own)))
    owners = np.repeat(np.arange(len(own)), sizes)[np.argsort(times, kind="stable")]
    stays = np.bincount(owners[np.diff(owners, prepend=-1) != 0], minlength=len(own))
    return bool((sizes >= _LONG_STAY_ROWS * stays).all())


def _assigned(ids: pd.Series, column: Column, seconds: np.ndarray) -> pd.Series:
    """The ids without the codes for "none yet". A code that is logged like the other users is a user."""
    form, counts = _NO_RADIO_ID if re.search("rnti|imsi", plain(column.name)) else _NO_ID, ids.value_counts()
    codes = [code for code in counts.index if re.fullmatch(rf"({form})([.,]0+)?", normalised(code), re.I)]
    for code in codes if len(users := counts.drop(codes)) else ():
        usual = pd.Series(seconds[(ids == users.index[0]).to_numpy()])
        meanwhile = (ids == code) & (seconds >= usual.min()) & (seconds <= usual.max())
        if meanwhile.sum() < 0.9 * len(usual):
            ids = ids.mask(ids == code)
    return ids


def _one_direction(ways: pd.Series, picks: list[str], is_id: bool, remarks: Remarks) -> np.ndarray:
    """The rows of the direction that is among the `picks`, and is taken out of them; else all rows."""
    known = sorted(set(ways.dropna()))
    if len(picked := [pick for pick in picks if pick.lower() in map(str.lower, known)]) == 1:
        picks.remove(picked[0])
        return np.flatnonzero(ways.str.lower() == picked[0].lower())
    if len(known) > 1 and not (is_id and picks):
        found = "count as different users" if is_id else "are mixed"
        choices = listed(",".join([way, *picks]) for way in known)
        remarks.warn(f"downlink and uplink rows {found}: set `ids` to one of {choices}")
    return np.arange(len(ways))


def part(
    cells: pd.DataFrame,
    owners: list[Column],
    direction: list[Column],
    stamps: Stamps | None,
    options: ReadOptions,
    remarks: Remarks,
) -> tuple[np.ndarray | slice, dict[str, slice]]:
    """The wanted rows, id by id; and if the ids are several, where each one's rows then stand."""
    given = options.ids if isinstance(options.ids, tuple) else str(options.ids).split(",")
    picks = [] if options.ids is None else [spaced(str(pick)) for pick in given]
    rows: np.ndarray | slice = slice(None)
    for column in direction:
        rows = _one_direction(cells[column.index].str.strip(), picks, column in owners, remarks)
    cells, asked = cells.iloc[rows], bool(picks) or options.id_column is not None
    varied = [c for c in owners if options.id_column is not None or cells[c.index].nunique() > 1]
    if picks and not (varied := varied or owners[-1:]):
        raise UserError("`ids` needs a column of user or device ids, and none was found: set `id_column`")
    if not varied or (not asked and 2 * cells[varied[-1].index].nunique() > len(cells)):
        return rows, {}
    seconds = stamps.seconds[rows] if stamps else np.zeros(len(cells))
    ids = [cells[c.index].map(spaced, na_action="ignore") for c in varied]
    ids = ids if picks else [_assigned(each, c, seconds) for each, c in zip(ids, varied, strict=True)]
    found = {"/".join(np.atleast_1d(key)): own for key, own in cells.groupby(ids).indices.items()}
    name = "/".join(column.label for column in varied)
    if not asked and stamps and found and _follow_each_other([seconds[own] for own in found.values()]):
        fix = f"if they are several users, set `id_column` to {listed([','.join(c.label for c in varied)])}"
        remarks.warn(f"the ids in {name} follow each other in time and are read as one user: {fix}")
        return rows, {}
    if unowned := len(cells) - sum(map(len, found.values())):
        lack = "without an id, or with a code such as 0 or -1 that means no id"
        remarks.warn(f"left out {counted(unowned, 'row')} {lack}; if the code is a user, list it in `ids`")
    known = sorted(found, key=lambda key: re.sub(r"\d+", lambda digits: digits[0].zfill(20), key))
    # An id may hold a comma, or be typed as its series is called.
    whole = spaced(str(options.ids)).removeprefix(f"{name} ")
    picks = [whole] if whole in found and picks else picks
    wanted = [pick if pick in found else pick.removeprefix(f"{name} ") for pick in picks] or known
    if not wanted or len(set(wanted) & found.keys()) < len(wanted):
        raise UserError(f"set `ids` to some of {listed(known)}, each once, or `id_column` to another column")
    remarks.note(f"{name} divides the rows into {len(found)} series; see `ids` and `id_column`")
    ends = pairwise(accumulate((len(found[key]) for key in wanted), initial=0))
    runs = {f"{name} {key}": slice(*pair) for key, pair in zip(wanted, ends, strict=True)}
    order = np.concatenate([found[key] for key in wanted])
    return rows[order] if isinstance(rows, np.ndarray) else order, runs if len(runs) > 1 else {}
