"""From a path to a `Trace`."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import MissingExtraError, UserError
from eh_noma_gym.traces import arrays
from eh_noma_gym.traces.columns import choose_columns, choose_unit, find_columns, infer_unit, label
from eh_noma_gym.traces.formats import Format, recognise
from eh_noma_gym.traces.layout import Layout
from eh_noma_gym.traces.numerals import parse_numbers
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.published import json_as_table, read_published
from eh_noma_gym.traces.remarks import Remarks, option, quoted
from eh_noma_gym.traces.source import Source, first_bytes, text_source
from eh_noma_gym.traces.stamps import Stamps
from eh_noma_gym.traces.table import read_cells
from eh_noma_gym.traces.timeline import even_timeline, stamped_timeline
from eh_noma_gym.traces.times import find_time_columns, read_times
from eh_noma_gym.traces.trace import Trace
from eh_noma_gym.traces.units import EXAMPLES, Role, Unit, settled_unit
from eh_noma_gym.traces.values import blank_codes, check_plausible, measurements, without_sun_codes


def read_trace(
    path: str | Path, options: ReadOptions | None = None, role: Role | None = None, slot_s: float = 1.0
) -> Trace:
    """Read a weather file, a table, a phone's log or a .npy array, whatever its name ends in.

    Args:
        options: What settles a file that is ambiguous.
        role: "harvest" or "channel" if the file must be one of them.
        slot_s: The time that a row lasts if neither the file nor `options` says.
    """
    path, options, remarks = Path(path).expanduser(), options or ReadOptions(), Remarks()
    try:
        start = first_bytes(path)
        if start.startswith(arrays.SIGNATURE):
            trace = _read_array(path, options, role, slot_s, remarks)
        else:
            source = text_source(path, start, options.encoding, remarks)
            trace = _read_text(source, options, role, slot_s, remarks)
        check_plausible(trace.values, trace.unit, trace.columns, remarks)
    except MissingExtraError:
        raise
    except (UserError, OSError) as error:
        raise UserError(f"{path.name or path}: {getattr(error, 'strerror', None) or error}") from None
    return trace


def _named_columns(options: ReadOptions, names: list[str]) -> list[int]:
    if options.column is None:
        return []
    wanted = options.column if isinstance(options.column, tuple) else (options.column,)
    return [column for name in wanted for column in find_columns(name, names)]


def _check_role(unit: Unit, columns: tuple[str, ...], role: Role | None) -> None:
    if role and unit.role != role:
        raise UserError(
            f"column {quoted(columns[0])} is in {unit.name}, which is no {role}: "
            f"set {option('column')}, or {option('unit')} to one like {EXAMPLES[role]}"
        )
    if unit.role == "harvest" and len(columns) > 1:
        raise UserError(f"a harvest is one column, not {len(columns)}: set {option('column')} to one")


def _read_array(
    path: Path, options: ReadOptions, role: Role | None, slot_s: float, remarks: Remarks
) -> Trace:
    numbers = arrays.read_array(path)
    chosen = _named_columns(options, [""] * numbers.shape[1]) or list(range(numbers.shape[1]))
    numbers, columns = numbers[:, chosen], tuple(f"index {column}" for column in chosen)
    gains = role == "channel" or (role is None and len(chosen) > 1)
    unit = settled_unit(options.unit or ("linear" if gains else "J"))
    _check_role(unit, columns, role)
    blank_codes(numbers, options.missing_value)
    timeline = even_timeline(len(numbers), options.step_s or slot_s)
    if options.step_s is None:
        remarks.notes.append(f"each row is one slot, here of {slot_s:g} s; {option('step_s')} changes that")
    values = measurements(numbers, unit, timeline, bool(options.cumulative), remarks)
    return Trace(path.name, "npy", columns, unit, options.unit is None, values, timeline, remarks)


def _read_text(
    source: Source, options: ReadOptions, role: Role | None, slot_s: float, remarks: Remarks
) -> Trace:
    head = source.head()
    if re.match(r'\s*(\{\s*"|\[\s*[\[{\d])', "".join(head[:5])):
        source = json_as_table(source)
        head = source.head()
    file_format, layout = recognise(head, options.separator)
    time = find_time_columns(layout, options)
    hint = role or (settled_unit(options.unit).role if options.unit else None)
    chosen = _named_columns(options, layout.names) or choose_columns(
        layout, file_format, list(time.values()), hint
    )
    columns = tuple(label(layout, file_format, column) for column in chosen)
    stated = choose_unit(layout, file_format, chosen, options.unit, remarks)
    if stated:
        _check_role(stated, columns, role)

    overruled = options.time_column is not None or options.date_order or options.decimal
    published = None if overruled else read_published(source, file_format, layout, chosen)
    numbers, stamps = published or _read_table(source, file_format, layout, chosen, time, options, remarks)
    numbers = np.array(numbers)
    blank_codes(numbers, options.missing_value)

    if stamps is None:
        timeline = even_timeline(len(numbers), options.step_s or slot_s)
        if options.step_s is None:
            remarks.warnings.append(
                f"no time column, so each row is taken as one slot of {slot_s:g} s; "
                f"else set {option('step_s')} or {option('time_column')}"
            )
    else:
        time_name = " ".join(layout.names[column] for column in time.values())
        timeline = stamped_timeline(stamps, file_format, options, time_name, remarks)
    name = layout.names[chosen[0]]
    unit = stated or infer_unit(name, file_format, without_sun_codes(numbers), timeline.row_s, role, remarks)
    _check_role(unit, columns, role)
    values = measurements(numbers, unit, timeline, options.cumulative, remarks)
    return Trace(source.path.name, file_format.name, columns, unit, stated is None, values, timeline, remarks)


def _read_table(
    source: Source,
    file_format: Format,
    layout: Layout,
    chosen: list[int],
    time: dict[str, int],
    options: ReadOptions,
    remarks: Remarks,
) -> tuple[NDArray[np.float64], Stamps | None]:
    cells = read_cells(source, layout, list(time.values()), chosen, file_format.ragged, remarks)
    likely = layout.likely_decimal
    missing = options.missing_value if isinstance(options.missing_value, str) else None
    numbers = [parse_numbers(cells.columns[k], cells.lines, options.decimal, likely, missing) for k in chosen]
    return np.column_stack(numbers), read_times(cells, layout, time, options)
