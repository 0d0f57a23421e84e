"""From a path to a `Trace`."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces import ids, quantities, times, values
from eh_noma_gym.traces.columns import Column, choose_columns, describe, find_columns
from eh_noma_gym.traces.containers import Array, Unpacker
from eh_noma_gym.traces.formats import Format, recognise
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.published import read_published
from eh_noma_gym.traces.remarks import Remarks, listed, naming, quoted
from eh_noma_gym.traces.source import Source
from eh_noma_gym.traces.stamps import Stamps
from eh_noma_gym.traces.table import read_cells
from eh_noma_gym.traces.timeline import Timeline, stamped_timeline
from eh_noma_gym.traces.units import EXAMPLES, Role, Unit, settled_unit, unit_in_name


@dataclass(frozen=True, eq=False)
class Trace:
    """The chosen columns of one file, row by row, before the clean-up. `read_trace` returns them.

    Attributes:
        name: The file's name.
        format: The publisher's format, such as "TMY3", or else "table", "npy", "npz" or "MATLAB".
        columns: The names of the chosen columns. A column without a name is called, say, "index 13".
        unit: The file's unit. `unit.name` is its spelling, and `unit.role` is "harvest" or "channel".
        unit_inferred: Whether the unit was guessed from the column's name and the size of its values.
        values: Shape (rows, columns), in W/m², W, dB or as a ratio. A missing value is NaN.
        timeline: `timeline.elapsed_s` is each row's time, and `timeline.row_s` the usual step.
        remarks: Its lists `notes` and `warnings` say what was assumed or changed.
        time_column: The columns that gave the time, or None.
        series: For each user or device: its name, its rows and its column of `values`.

    Examples:
        >>> from pathlib import Path
        >>> from eh_noma_gym.traces import read_trace
        >>> _ = Path("log.csv").write_text("time (s),snr (dB)\\n0,5\\n1,-\\n2,9\\n")
        >>> trace = read_trace("log.csv")
        >>> trace.columns, trace.missing, trace.mean
        (('snr (dB)',), 1, 7.0)
    """

    name: str
    format: str
    columns: tuple[str, ...]
    unit: Unit
    unit_inferred: bool
    values: Floats
    timeline: Timeline
    remarks: Remarks
    time_column: str | None
    series: list[tuple[str, slice, int]]

    @property
    def missing(self) -> int:
        """The number of rows that lack a value."""
        return int(np.isnan(self.values).any(axis=1).sum())

    @property
    def mean(self) -> float | None:
        """The mean of the valid values in W/m², W or dB, or None if there is none."""
        return self.unit.mean(self.values)


def read_trace(
    path: str | Path,
    options: ReadOptions | None = None,
    role: Role | None = None,
    slot_s: float = 1.0,
    bandwidth_hz: float | None = None,
) -> Trace:
    """Read a measured harvest or channel from a weather file, a table, a log or an array.

    Args:
        path: The file, which may be compressed. Its content decides the format, and its name does not.
        options: How to read the file. By default everything is detected.
        role: "harvest" or "channel" if the file must be that. By default it may be either.
        slot_s: The time that one row lasts, if neither the file nor `options` says it.
        bandwidth_hz: The bandwidth that converts a path loss to an SNR, if `options` gives no noise.

    Returns:
        The file's rows as they are. Pass them to `clean` to get what an environment would replay.

    Raises:
        UserError: If the file cannot be read, or is ambiguous. The message names the option to set.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("log.csv").write_text("time (s),power (mW)\\n0,250\\n60,500\\n")
        >>> trace = read_trace("log.csv")
        >>> trace.values[:, 0].tolist(), trace.timeline.row_s
        ([0.25, 0.5], 60.0)
    """
    path = Path(path).expanduser()
    with naming(path.name or str(path)):
        return _Reading(options or ReadOptions(), role).trace(path, slot_s, bandwidth_hz)


class _Reading:
    """What has been learnt of one file so far."""

    def __init__(self, options: ReadOptions, role: Role | None) -> None:
        self.options, self.role, self.remarks = options, role, Remarks()
        self.format, self.time = Format("table"), times.Time({})
        self.stamps: Stamps | None = None
        self.runs: dict[str, slice] = {}

    def trace(self, path: Path, slot_s: float, bandwidth_hz: float | None) -> Trace:
        content = Unpacker(self.options, self.remarks).unpack(path)
        columns, numbers = self._array(content) if isinstance(content, Array) else self._table(content)
        options, remarks, runs = self.options, self.remarks, list(self.runs.values()) or [slice(len(numbers))]
        if self.stamps:
            timeline = stamped_timeline(self.stamps, runs, self.time, self.format, options, remarks)
        else:
            places = np.concatenate([np.arange(len(numbers[run]), dtype=float) for run in runs])
            timeline = Timeline(places * (options.step_s or slot_s), options.step_s or slot_s)
            if options.step_s is None:
                taken = f"no time column, so each row is taken as one slot of {slot_s:g} s; else set `step_s`"
                is_table = isinstance(content, Source)
                remarks.note(taken + " or `time_column`" * is_table, doubtful=is_table)
        written = values.without_codes(numbers, options.codes)
        stated = quantities.stated_units(columns, options.unit, remarks)
        units = stated or [quantities.infer_unit(columns[0], written, timeline.row_s, self.format, remarks)]
        if (columns[0].kind == "loss" or "received" in options.asked_kinds) and options.noise_dbm is None:
            options = options.or_else(bandwidth_hz=bandwidth_hz)
        numbers, unit = quantities.convert(columns, written.copy(), units, self.role, options, remarks)
        meter = options.cumulative if isinstance(content, Source) else bool(options.cumulative)
        for run, column in ((run, column) for run in runs for column in range(numbers.shape[1])):
            own = replace(timeline, elapsed_s=timeline.elapsed_s[run])
            numbers[run, column] = values.measured(numbers[run, column], unit, own, meter, remarks)
        labels, numbers = self._combined([column.label for column in columns], numbers, unit)
        series = [(key, run, 0) for key, run in self.runs.items()]
        series = series or [(label, runs[0], column) for column, label in enumerate(labels)]
        for label, run, column in series:
            sources = written[run, column : column + 1] if written.shape == numbers.shape else written[run]
            values.check_plausible(numbers[run, column], sources, unit, label, options.codes, remarks)
        if unit.quantity == "irradiance" and not options.lux_per_w_m2:
            values.check_sun(numbers, bool(columns[0].unit), remarks)
        origin, time = (path.name, self.format.name), self.time.name if self.stamps else None
        return Trace(*origin, tuple(labels), unit, not stated, numbers, timeline, remarks, time, series)

    def _array(self, array: Array) -> tuple[list[Column], Floats]:
        name, numbers = array.name, array.numbers.squeeze() if array.numbers.ndim > 2 else array.numbers
        if numbers.dtype.kind not in "fiuc" or numbers.ndim not in (1, 2) or not numbers.size:
            fix = "save numbers of shape (slots,) or (slots, users)"
            raise UserError(f"the array holds {numbers.dtype} in shape {numbers.shape}: {fix}")
        for option, value in self.options.given("ids", "id_column", "time_column").items():
            if value != "none":
                raise UserError(f"`{option}` does not apply to an array: choose its columns with `column`")
        numbers, unit = numbers.reshape(len(numbers), -1), unit_in_name(name)
        if name and len(numbers) < numbers.shape[1]:
            self.remarks.note(f"the shape {numbers.shape} is read as (users, slots)", len(numbers) > 1)
            numbers = numbers.T
        if np.iscomplexobj(numbers):
            if settled_unit(self.options.unit or "linear").quantity != "ratio":
                raise UserError("complex coefficients give linear gains: leave out `unit`")
            self.remarks.note("complex coefficients h are read as the gains |h|²")
            numbers, unit = np.abs(numbers.astype(np.complex128)) ** 2, "linear"
        chosen = find_columns(self.options.column, [""] * numbers.shape[1]) or list(range(numbers.shape[1]))
        columns = [Column(k, name, f"{name} index {k}".strip(), unit, []) for k in chosen]
        is_gain = len(chosen) > 1 or re.match(r"(?i)h(\b|_|\d)|chan|gain", name) or self.options.asked_kinds
        is_harvest = self.role == "harvest" or not (self.role or is_gain)
        # A name that tells another quantity leaves the unit to be inferred or asked, as in a table.
        is_usual = columns[0].kind in (None, "gain", "power") and "power" not in name.lower()
        self.format = Format(array.format, usual_unit=("J" if is_harvest else "linear") if is_usual else None)
        return columns, numbers[:, chosen].astype(np.float64)

    def _table(self, source: Source) -> tuple[list[Column], Floats]:
        self.format, layout = recognise(source.head(), self.options.separator)
        overruled = self.options.given("time_column", "date_order", "decimal", "id_column")
        options = self.options.or_else(**self.format.implied)
        columns, self.time = describe(layout, self.format), times.find_time(layout, options)
        kinds = {k: "stamp" if kind in times.WRITTEN else "count" for kind, k in self.time.columns.items()}
        chosen = [columns[k] for k in find_columns(options.column, layout.labels)]
        owners = ids.find_id_columns(columns, list(kinds), chosen, options)
        direction = ids.find_direction([column for column in columns if column not in chosen])
        role = self.role or (settled_unit(options.unit.split(",")[0]).role if options.unit else None)
        others = [column for column in columns if column.index not in kinds and column not in owners]
        chosen = chosen or choose_columns(others, self.format.column, role, options.asked_kinds)
        indices = [column.index for column in chosen]
        if not overruled and (published := read_published(source, self.format, layout, indices)):
            numbers, self.stamps = published
            return chosen, numbers
        if kinds.keys() & {column.index for column in chosen + owners} or set(chosen) & set(owners):
            raise UserError("`column`, `time_column` and `id_column` must be different columns")
        kinds |= {column.index: "id" for column in owners + direction} | dict.fromkeys(indices, "value")
        cells = read_cells(source, layout, kinds, options, self.remarks)
        stamps = times.read_times(cells, layout, self.time, options)
        order, self.runs = ids.part(cells, owners, direction, stamps, options, self.remarks)
        self.stamps = stamps and replace(stamps, seconds=stamps.seconds[order])
        return chosen, cells[indices].to_numpy()[order]

    def _combined(self, labels: list[str], numbers: Floats, unit: Unit) -> tuple[list[str], Floats]:
        """The columns after a product or a sum, if they suit the role."""
        if self.role and unit.role != self.role:
            fix = f"set `column`, or `unit` to one like {EXAMPLES[self.role]}"
            found = f"column {quoted(labels[0])} is in {unit.name}, which is not a unit of a {self.role}"
            raise UserError(f"{found}: {fix}")
        signs = str(self.options.or_else(column=self.format.column).column).count("+")
        if numbers.shape[1] < len(labels):
            labels = [" * ".join(labels)]
        elif signs - "".join(labels).count("+") >= max(len(labels) - 1, 1):
            if unit.role != "harvest":
                raise UserError("only harvests can be summed: correct `column`")
            labels, numbers = ["+".join(labels)], numbers.sum(axis=1, keepdims=True)
        if len(labels) > 1 and (unit.role == "harvest" or self.runs):
            what = "a table with ids" if self.runs else "a harvest"
            fix = "set `column` to one name, or to a sum such as a+b"
            raise UserError(f"{what} needs one column of values, not {len(labels)}: {fix}")
        if self.runs and unit.role == "harvest":
            several = f"it has a harvest for each of {listed(self.runs)}: choose one with `ids`"
            if self.role:
                raise UserError(several)
            self.remarks.warn(f"an environment would refuse the file, since {several}")
        return labels, numbers
