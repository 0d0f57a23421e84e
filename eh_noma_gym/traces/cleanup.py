"""From a trace's rows to an even series without gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, counted, duration, option
from eh_noma_gym.traces.source import MAX_ROWS
from eh_noma_gym.traces.stamps import DAY_S
from eh_noma_gym.traces.trace import Trace

_SHORT_GAP_STEPS = 10
_SHORT_GAP_S = 7200
_FILLED_SHARE_TO_WARN = 0.05
_MERGED_SHARE_TO_WARN = 0.4


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A trace after clean-up.

    Attributes:
        values: Shape (samples, columns), in the trace's unit: W/m², W, dB or a ratio.
        steps: The number of steps from the file's start to each sample. It skips the gaps that were cut.
        filled: For each sample, whether any of its values was filled in rather than measured.
        merged_rows: The rows that were averaged with an earlier one of the same step.
        long_gaps: The number of gaps that were longer than `max_gap_s`.
    """

    values: NDArray[np.float64]
    step_s: float
    steps: NDArray[np.int64]
    time_of_day_s: NDArray[np.float64] | None
    filled: NDArray[np.bool_]
    merged_rows: int
    long_gaps: int
    remarks: Remarks


@dataclass(frozen=True, eq=False)
class _Samples:
    """The steps at which one column has a value, in order, and the mean of its rows in each."""

    steps: NDArray[np.int64]
    values: NDArray[np.float64]
    rows: int

    def latest(self, grid: NDArray[np.int64]) -> NDArray[np.intp]:
        """For each step of the grid, the sample at it or the last one before."""
        return np.searchsorted(self.steps, grid, side="right") - 1

    def measured(self, grid: NDArray[np.int64]) -> NDArray[np.bool_]:
        return self.steps[self.latest(grid)] == grid

    def covers(self, grid: NDArray[np.int64], short_steps: int) -> NDArray[np.bool_]:
        """Which steps of the grid were measured or lie in a short gap."""
        gap_after = np.append(np.diff(self.steps) - 1, 0)
        return self.measured(grid) | (gap_after[self.latest(grid)] <= short_steps)


def clean(trace: Trace, options: ReadOptions | None = None) -> Cleaned:
    """Average repeated times, clip negative harvests, fill short gaps and deal with long ones."""
    try:
        return _clean(trace, options or ReadOptions())
    except UserError as error:
        raise UserError(f"{trace.name}: {error}") from None


def _clean(trace: Trace, options: ReadOptions) -> Cleaned:
    remarks, timeline, is_harvest = Remarks(), trace.timeline, trace.unit.role == "harvest"
    step_s = options.step_s or timeline.row_s
    if step_s < 0.999 * timeline.row_s:
        raise UserError(f"the rows are {timeline.row_s:g} s apart: {option('step_s')} cannot be shorter")
    if np.nanmax(timeline.elapsed_s) / step_s > 1e15:
        raise UserError(f"the times are too far apart for a step of {step_s:g} s: check the time column")
    values = trace.values
    if is_harvest and (negative := int((values < 0).sum())):
        remarks.notes.append(f"set {counted(negative, 'negative value')} to 0")
        values = np.maximum(values, 0)
    # Half a row's margin keeps a stamp that jitters in its own step.
    row_steps = np.floor((timeline.elapsed_s + timeline.row_s / 2) / step_s)
    columns = [
        _sampled(row_steps, column, name) for column, name in zip(values.T, trace.columns, strict=True)
    ]
    first, last = max(column.steps[0] for column in columns), min(column.steps[-1] for column in columns)
    if trimmed := int(((row_steps < first) | (row_steps > last)).sum()):
        remarks.warnings.append(f"left out {counted(trimmed, 'row')} without a value at the start or the end")

    max_gap_s = (
        min(_SHORT_GAP_STEPS * step_s, _SHORT_GAP_S) if options.max_gap_s is None else options.max_gap_s
    )
    short_steps = int(min(max_gap_s / step_s + 1e-6, MAX_ROWS))
    covered = _covered_steps(columns, first, last, short_steps)
    gaps_s = step_s * (np.diff(covered) - 1)[np.diff(covered) > 1]
    grid = covered
    if gaps_s.size:
        _report_long_gaps(gaps_s, len(covered) * step_s, max_gap_s, is_harvest, options, remarks)
        if options.long_gaps in ("fill", "zero"):
            grid = _ranges(covered[:1], covered[-1:])
    series = np.column_stack(
        # A channel holds its last value, as a phone does, so that no gain tells of a later one.
        [np.interp(grid, c.steps, c.values) if is_harvest else c.values[c.latest(grid)] for c in columns]
    )
    if options.long_gaps == "zero":
        for place, column in enumerate(columns):
            series[~column.covers(grid, short_steps), place] = (
                -np.inf if trace.unit.quantity == "level" else 0
            )

    filled = ~np.all([column.measured(grid) for column in columns], axis=0)
    if in_short_gaps := int(filled.sum()) - (len(grid) - len(covered)):
        said = remarks.warnings if in_short_gaps > _FILLED_SHARE_TO_WARN * len(grid) else remarks.notes
        said.append(
            f"filled {in_short_gaps:,} of {len(grid):,} samples, in gaps of up to {duration(max_gap_s)}"
        )
    if merged_rows := max(column.rows - len(column.steps) for column in columns):
        averaged = f"averaged {counted(merged_rows, 'row')} with another of the same step"
        if options.step_s is None and merged_rows > _MERGED_SHARE_TO_WARN * max(c.rows for c in columns):
            remarks.warnings.append(
                f"{averaged}: if they are of several users or devices, give each a column or a file; "
                f"else check {option('time_column')}"
            )
        else:
            remarks.notes.append(averaged)
    time_of_day_s = (
        None if timeline.start_of_day_s is None else (timeline.start_of_day_s + grid * step_s) % DAY_S
    )
    if timeline.in_utc and is_harvest:
        said = remarks.warnings if trace.unit.quantity == "irradiance" else remarks.notes
        said.append(f"the time of day is UTC; for local time set {option('utc_offset_h')}")
    return Cleaned(series, step_s, grid, time_of_day_s, filled, merged_rows, len(gaps_s), remarks)


def _sampled(row_steps: NDArray[np.float64], values: NDArray[np.float64], name: str) -> _Samples:
    valid = ~np.isnan(values + row_steps)
    if not valid.any():
        raise UserError(f"column {name!r} has no valid value: set {option('column')} to another")
    steps, place = np.unique(row_steps[valid].astype(np.int64), return_inverse=True)
    return _Samples(steps, np.bincount(place, values[valid]) / np.bincount(place), int(valid.sum()))


def _ranges(firsts: NDArray[np.int64], lasts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The whole numbers from each first to its last, in one array."""
    lengths = lasts - firsts + 1
    if lengths.sum() > MAX_ROWS:
        raise UserError(
            f"filling the gaps would give more than {MAX_ROWS:,} samples: "
            f"set a longer {option('step_s')}, or {option('long_gaps')} to cut"
        )
    return np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)


def _covered_steps(columns: list[_Samples], first: int, last: int, short_steps: int) -> NDArray[np.int64]:
    """The steps outside every column's long gaps. A gap costs no memory, however long it is."""
    steps = columns[0].steps
    breaks = np.flatnonzero(np.diff(steps) - 1 > short_steps)
    grid = _ranges(steps[np.append(0, breaks + 1)], steps[np.append(breaks, -1)])
    grid = grid[(grid >= first) & (grid <= last)]
    for column in columns[1:]:
        grid = grid[column.covers(grid, short_steps)]
    if not grid.size:
        raise UserError(f"the columns never have values at the same time: set {option('column')} to others")
    return grid


def _report_long_gaps(
    gaps_s: NDArray[np.float64],
    kept_s: float,
    max_gap_s: float,
    is_harvest: bool,
    options: ReadOptions,
    remarks: Remarks,
) -> None:
    found = (
        f"{counted(len(gaps_s), 'gap')} longer than {duration(max_gap_s)} ({duration(gaps_s.sum())} in all, "
        f"{gaps_s.sum() / (gaps_s.sum() + kept_s):.0%} of the time; the longest {duration(gaps_s.max())})"
    )
    choices = f"set {option('long_gaps')} to cut, fill or zero, or raise {option('max_gap_s')}"
    if options.long_gaps == "error":
        raise UserError(f"{found}: {choices}")
    # Inverters log nothing at night. Cutting the nights out would double the harvest.
    nights_s = gaps_s[(gaps_s >= 4 * 3600) & (gaps_s <= 20 * 3600)]
    if options.long_gaps is None and is_harvest and len(nights_s) > 1 and nights_s.sum() > 0.2 * kept_s:
        raise UserError(
            f"{found} look like nights: set {option('long_gaps')} to zero if they are, else to cut"
        )
    done = {"fill": "filled", "zero": "put zeros in"}.get(options.long_gaps or "", "cut out")
    remarks.warnings.append(f"{done} {found}" + ("" if options.long_gaps else f"; see {option('long_gaps')}"))
