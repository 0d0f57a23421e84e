"""From a path to a `Trace`."""

from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.columns import Column, choose_columns, describe, find_columns
from eh_noma_gym.traces.containers import Array, Unpacker
from eh_noma_gym.traces.formats import Format, recognise
from eh_noma_gym.traces.ids import find_id_columns, rows_by_id
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.published import read_published
from eh_noma_gym.traces.quantities import asked_kinds, convert, infer_unit, stated_units
from eh_noma_gym.traces.remarks import Remarks, listed, naming, quoted
from eh_noma_gym.traces.source import Source
from eh_noma_gym.traces.stamps import Stamps
from eh_noma_gym.traces.table import read_cells
from eh_noma_gym.traces.timeline import Timeline, stamped_timeline
from eh_noma_gym.traces.times import WRITTEN, Time, find_time, read_times
from eh_noma_gym.traces.trace import Trace
from eh_noma_gym.traces.units import EXAMPLES, Role, settled_unit, unit_in_name
from eh_noma_gym.traces.values import check_plausible, measurements, without_codes


@dataclass(frozen=True, eq=False)
class _Rows:
    """The numbers of the chosen columns, with what tells their time and their owner."""

    format: Format
    columns: list[Column]
    numbers: NDArray[np.float64]
    usual_unit: str | None = None
    time: Time = field(default_factory=Time)
    time_labels: tuple[str, ...] = ()
    stamps: Stamps | None = None
    id_name: str = ""
    id_cells: pd.DataFrame = field(default_factory=pd.DataFrame)


def read_trace(
    path: str | Path,
    options: ReadOptions | None = None,
    role: Role | None = None,
    slot_s: float = 1.0,
    bandwidth_hz: float | None = None,
) -> Trace:
    """Read a weather file, a table, a log or an array, packed or not, whatever its name ends in.

    Args:
        options: What settles a file that is ambiguous.
        role: "harvest" or "channel" if the file must be one of them.
        slot_s: The time that a row lasts if neither the file nor `options` says.
        bandwidth_hz: The scenario's band, for a path loss or a conversion whose `options` lack one.
    """
    path, options, remarks = Path(path).expanduser(), options or ReadOptions(), Remarks()
    with naming(path.name or str(path)):
        content = Unpacker(options, remarks).unpack(path)
        if isinstance(content, Array):
            rows = _array_rows(content, options, role, remarks)
        else:
            rows = _table_rows(content, options, role, remarks)
        if (
            rows.columns[0].kind == "loss" or "received" in asked_kinds(options)
        ) and options.noise_dbm is None:
            options = options.model_copy(update={"bandwidth_hz": options.bandwidth_hz or bandwidth_hz})
        return _trace(path.name, rows, options, role, slot_s, remarks)


def _named_columns(options: ReadOptions, columns: list[Column]) -> list[Column]:
    wanted = options.column if isinstance(options.column, tuple) else (options.column,)
    names = [column.name for column in columns]
    return [columns[k] for name in wanted if name is not None for k in find_columns(name, names)]


def _array_rows(array: Array, options: ReadOptions, role: Role | None, remarks: Remarks) -> _Rows:
    name, unit = array.name, unit_in_name(array.name)
    columns = [Column(k, name, f"{name} index {k}".strip(), unit, []) for k in range(array.numbers.shape[1])]
    chosen = _named_columns(options, columns) or columns
    numbers = array.numbers[:, [column.index for column in chosen]]
    if np.iscomplexobj(numbers):
        if options.unit and settled_unit(options.unit).quantity != "ratio":
            raise UserError("complex coefficients give linear gains: leave out `unit`")
        remarks.note("complex coefficients h are read as the gains |h|²")
        chosen = [replace(column, unit="linear") for column in chosen]
        numbers = np.abs(numbers.astype(np.complex128)) ** 2
    is_gain = role == "channel" or (
        role is None and (len(chosen) > 1 or name.lower().startswith(("h_", "gain")))
    )
    # A name that tells the quantity leaves the unit to be inferred or asked, as in a table.
    is_plain = chosen[0].kind in (None, "gain") or (chosen[0].kind == "power" and "power" not in name.lower())
    usual_unit = ("linear" if is_gain or asked_kinds(options) else "J") if is_plain else None
    return _Rows(Format(array.format), chosen, numbers.astype(np.float64), usual_unit)


def _table_rows(source: Source, options: ReadOptions, role: Role | None, remarks: Remarks) -> _Rows:
    file_format, layout = recognise(source.head(), options.separator)
    if not layout.sample:
        raise UserError("the table has no rows of data: export or download it again")
    overruled = options.model_dump(
        include={"time_column", "date_order", "decimal", "id_column"}, exclude_none=True
    )
    options = options.model_copy(
        update={k: v for k, v in file_format.implied.items() if getattr(options, k) is None}
    )
    columns, time = describe(layout, file_format), find_time(layout, options)
    chosen = _named_columns(options, columns)
    ids = find_id_columns(columns, list(time.columns.values()), [c.index for c in chosen], options, remarks)
    if not chosen:
        role = role or (settled_unit(options.unit.split(",")[0]).role if options.unit else None)
        others = [column for column in columns if column.index not in (*time.columns.values(), *ids)]
        chosen = choose_columns(others, file_format.column, role, asked_kinds(options))
    indices, labels = [c.index for c in chosen], tuple(columns[k].label for k in time.columns.values())
    if not overruled and (published := read_published(source, file_format, layout, indices)):
        return _Rows(file_format, chosen, published[0], None, time, labels, published[1])
    kinds = {k: "stamp" if kind in WRITTEN else "count" for kind, k in time.columns.items()}
    kinds |= dict.fromkeys(indices, "value") | dict.fromkeys(ids, "id")
    if len(kinds) < len(time.columns) + len(set(indices)) + len(ids):
        raise UserError("`column`, `time_column` and `id_column` must be different columns")
    cells = read_cells(source, layout, kinds, options, remarks)
    stamps, id_name = read_times(cells, layout, time, options), "/".join(columns[k].label for k in ids)
    return _Rows(
        file_format, chosen, cells[indices].to_numpy(), None, time, labels, stamps, id_name, cells[ids]
    )


def _trace(
    name: str, rows: _Rows, options: ReadOptions, role: Role | None, slot_s: float, remarks: Remarks
) -> Trace:
    numbers, stamps, runs = (
        without_codes(rows.numbers, options.missing_value),
        rows.stamps,
        [slice(0, len(rows.numbers))],
    )
    if by_id := rows_by_id(rows.id_cells, stamps.seconds if stamps else None, rows.id_name, options, remarks):
        order = np.concatenate(list(by_id.values()))
        numbers, stamps = numbers[order], stamps and replace(stamps, seconds=stamps.seconds[order])
        runs = [slice(*ends) for ends in pairwise(accumulate(map(len, by_id.values()), initial=0))]
    if stamps:
        timeline = stamped_timeline(stamps, runs, rows.time, rows.format, options, remarks)
    else:
        row_s = options.step_s or slot_s
        timeline = Timeline(
            np.concatenate([np.arange(run.stop - run.start) * float(row_s) for run in runs]), row_s
        )
        if options.step_s is None:
            fix = f"no time column, so each row is taken as one slot of {slot_s:g} s; else set `step_s`"
            remarks.note(fix, doubtful=bool(rows.columns[0].cells))

    stated, is_nasa = stated_units(rows.columns, options.unit, remarks), rows.format.name == "NASA POWER"
    units = stated or [settled_unit(text) for text in [rows.usual_unit] if text]
    units = units or [infer_unit(rows.columns[0], numbers, timeline.row_s, is_nasa, role, remarks)]
    numbers, unit = convert(rows.columns, numbers, units, options, remarks)
    labels = tuple(column.label for column in rows.columns)
    if role and unit.role != role:
        fix = f"set `column`, or `unit` to one like {EXAMPLES[role]}"
        raise UserError(f"column {quoted(labels[0])} is in {unit.name}, which is no {role}: {fix}")
    # An array holds the energy of each slot unless the user says otherwise.
    cumulative = options.cumulative if rows.columns[0].cells else bool(options.cumulative)
    values = np.empty_like(numbers)
    for run in runs:
        own = replace(timeline, elapsed_s=timeline.elapsed_s[run])
        values[run] = np.column_stack(
            [measurements(each, unit, own, cumulative, remarks) for each in numbers[run].T]
        )
    wanted = str(rows.format.column if options.column is None else options.column)
    if values.shape[1] < len(labels):
        labels = (" * ".join(labels),)
    elif wanted.count("+") > "".join(labels).count("+"):
        if unit.role != "harvest" or wanted.count("+") < len(labels) - 1:
            raise UserError("only the columns of one harvest can be summed: correct `column`")
        labels, values = ("+".join(labels),), values.sum(axis=1, keepdims=True)
    if len(labels) > 1 and (unit.role == "harvest" or len(runs) > 1):
        what = "a harvest" if unit.role == "harvest" else "a table with ids"
        raise UserError(f"{what} is one column, not {len(labels)}: set `column` to one, or to a sum as a+b")
    if len(runs) > 1 and unit.role == "harvest":
        several = f"it has a harvest for each {rows.id_name}: set `ids` to one of {listed(by_id)}"
        if role:
            raise UserError(several)
        remarks.warn(f"an environment would refuse the file, since {several}")
    series = [(label, runs[0], column) for column, label in enumerate(labels)]
    if len(runs) > 1:
        series = [(f"{rows.id_name} {key}", run, 0) for key, run in zip(by_id, runs, strict=True)]
    for label, run, column in series:
        check_plausible(values[run, column], unit, label, remarks)
    time_labels = rows.time_labels if stamps else ()
    return Trace(
        name, rows.format.name, labels, unit, not stated, values, timeline, remarks, time_labels, series
    )
