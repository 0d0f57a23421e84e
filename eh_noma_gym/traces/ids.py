"""Users or devices whose rows stand under each other in one table."""

import re
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.columns import Column, find_columns
from eh_noma_gym.traces.layout import plain
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, counted, listed, quoted
from eh_noma_gym.traces.stamps import Stamps, overlap

_OWNER = r"user|ue|device|dev|node|mote|sensor|stations?|sta|site|location|client|terminal|vehicle|inverter"
_MAY_OWN = r"panel|module|plant|system|meter|source|src|tag|serial|link|rx|receiver|car|phone"
_NUMBER = r" ?(id|no|nr|num|number|name|key|index|idx|addr|address|code)"
# The best first: a phone keeps its IMSI, while each cell hands out RNTIs of its own.
_IDS = ["imsi|imei|dev ?eui|mac", f"({_OWNER})({_NUMBER})?", "c? ?rnti", f"({_MAY_OWN}|mac){_NUMBER}|id"]
_LONG_STAY_ROWS = 10
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")


def find_id_columns(
    columns: list[Column], time: list[int], chosen: list[Column], options: ReadOptions, remarks: Remarks
) -> list[Column]:
    """The columns that tell whose row it is: by their name, or as text that sets rows of one time apart."""
    if options.id_column is not None:
        return [columns[k] for k in find_columns(options.id_column, [c.name for c in columns], "id_column")]
    rest = [column for column in columns if column.index not in time]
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
        if set(column.cells) == {"DL", "UL"}:
            both = quoted(",".join(each.label for each in (column, *found)))
            remarks.warn(f"downlink and uplink rows are mixed: to part them, set `id_column` to {both}")
        elif not found and not column.is_numeric and 0 < 2 * len(set(times)) <= len(times) + 1:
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


def part(
    cells: pd.DataFrame, owners: list[Column], stamps: Stamps | None, options: ReadOptions, remarks: Remarks
) -> tuple[np.ndarray | slice, dict[str, slice]]:
    """The wanted rows, id by id; and if the ids are several, where each one's rows then stand."""
    asked = bool(options.given("id_column", "ids"))
    varied = [c for c in owners if options.id_column is not None or cells[c.index].nunique() > 1]
    if options.ids is not None and not (varied := varied or owners[-1:]):
        raise UserError("no column of ids was found for `ids` to pick from: set `id_column`")
    if not varied or (not asked and 2 * cells[varied[-1].index].nunique() > len(cells)):
        return slice(None), {}
    groups = cells.groupby([cells[column.index].str.strip() for column in varied]).indices
    found = {"/".join(np.atleast_1d(key)): rows for key, rows in groups.items()}
    name = "/".join(column.label for column in varied)
    if not asked and stamps and _follow_each_other([stamps.seconds[rows] for rows in found.values()]):
        remarks.warn(f"the ids in {name} follow each other in time and are read as one; else set `id_column`")
        return slice(None), {}
    if unowned := len(cells) - sum(map(len, found.values())):
        remarks.warn(f"left out {counted(unowned, 'row')} without an id")
    known = sorted(found, key=lambda key: re.sub(r"\d+", lambda digits: digits[0].zfill(20), key))
    picks = options.ids if isinstance(options.ids, tuple) else str(options.ids).split(",")
    wanted = known if options.ids is None else [str(pick).strip() for pick in picks]
    if not wanted or len(set(wanted) & found.keys()) < len(wanted):
        raise UserError(f"set `ids` to some of {listed(known)}, each once, or `id_column` to another column")
    remarks.note(f"{name} parts the rows into {len(found)} series; see `ids` and `id_column`")
    ends = pairwise(accumulate((len(found[key]) for key in wanted), initial=0))
    runs = {f"{name} {key}": slice(*pair) for key, pair in zip(wanted, ends, strict=True)}
    return np.concatenate([found[key] for key in wanted]), runs if len(runs) > 1 else {}
