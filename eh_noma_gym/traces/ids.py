"""Users or devices whose rows stand under each other in one table."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.columns import Column, find_columns
from eh_noma_gym.traces.layout import plain
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, counted, listed, quoted

_OWNER = r"user|ue|device|dev|node|mote|sensor|stations?|sta|site|location|client|terminal|vehicle|inverter"
_SUFFIX = r" ?(id|no|nr|num|number|name|key|index|idx|addr|address|code)"
# The best first: a phone keeps its IMSI, while each cell hands out RNTIs of its own.
_ID_NAMES = [
    r"imsi|imei|dev ?eui",
    rf"({_OWNER}|mac|serial)({_SUFFIX})?",
    r"c? ?rnti",
    rf"(panel|module|plant|system|meter|source|src|tag|link|rx|receiver|car|phone){_SUFFIX}|id",
]


def find_id_columns(
    columns: list[Column], time: list[int], chosen: list[int], options: ReadOptions, remarks: Remarks
) -> list[int]:
    """The columns that tell whose row it is: by their name, or as text that sets rows of one time apart."""
    if options.id_column is not None:
        names = [column.name for column in columns]
        return (
            []
            if options.id_column in ("none", "None")
            else find_columns(options.id_column, names, "id_column")
        )
    others = [
        c
        for c in columns
        if c.index not in time + chosen and not c.unit and not re.search(r"\d\.\d+$", c.cells[0])
    ]
    if any(re.fullmatch("cell ?id|lac|pci", plain(column.name)) for column in columns):
        others = [c for c in others if plain(c.name) not in ("node", "site", "station")]  # a phone's mast
    found = [c for form in _ID_NAMES for c in others if re.fullmatch(form, plain(c.name))][:1]
    if found and "rnti" in plain(found[0].name):
        found = [column for column in others if plain(column.name) in ("cellid", "cell id")] + found
    times = list(zip(*(columns[k].cells for k in time), strict=True))
    for column in others:
        if set(column.cells) == {"DL", "UL"}:
            both = ",".join(str(each.name or each.index) for each in (column, *found))
            remarks.warn(
                f"downlink and uplink rows are mixed: to part them, set `id_column` to {quoted(both)}"
            )
        elif not found and not column.is_numeric and 0 < 2 * len(set(times)) <= len(times) + 1:
            sets_apart = len(set(zip(times, column.cells, strict=True))) == len(times)
            found = [column] if sets_apart and 2 * len(set(column.cells)) <= len(times) else []
    return [column.index for column in found]


def rows_by_id(
    cells: pd.DataFrame,
    seconds: NDArray[np.float64] | None,
    name: str,
    options: ReadOptions,
    remarks: Remarks,
) -> dict[str, NDArray[np.intp]]:
    """The rows of each id that is wanted, in the order asked or else sorted. Empty for a single series."""
    asked = options.id_column is not None or options.ids is not None
    varied = [column for column in cells if options.id_column is not None or cells[column].nunique() > 1]
    varied = varied or list(cells)[-1:] * asked
    if not varied or (not asked and 2 * cells[varied[-1]].nunique() > len(cells)):
        if options.ids is not None:
            raise UserError("no column of ids was found for `ids` to pick from: set `id_column`")
        return {}
    groups = cells.groupby([cells[column].str.strip() for column in varied]).indices
    found = {"/".join(np.atleast_1d(key)): rows for key, rows in groups.items()}
    found = {
        key: found[key]
        for key in sorted(found, key=lambda key: re.sub(r"\d+", lambda n: n[0].zfill(20), key))
    }
    if not asked and seconds is not None and not overlap([seconds[rows] for rows in found.values()]):
        remarks.warn(
            f"{name} {listed(found)} follow each other in time and are read as one; else set `id_column`"
        )
        return {}
    if unowned := len(cells) - sum(map(len, found.values())):
        remarks.warn(f"left out {counted(unowned, 'row')} without an id")
    picks = options.ids if isinstance(options.ids, tuple) else str(options.ids).split(",")
    wanted = list(found) if options.ids is None else [str(pick).strip() for pick in picks]
    if not wanted or len(set(wanted) & found.keys()) < len(wanted):
        raise UserError(
            f"set `ids` to some of {listed(found)}, each once, or `id_column` to another than {name}"
        )
    remarks.note(f"{name} parts the rows into {len(found)} series; see `ids` and `id_column`")
    return {key: found[key] for key in wanted}


def overlap(times: list[NDArray[np.float64]]) -> bool:
    """Whether any two of the series were measured during the same time."""
    spans = np.array(sorted((np.fmin.reduce(each), np.fmax.reduce(each)) for each in times))
    return bool((spans[1:, 0] <= spans[:-1, 1]).any())
