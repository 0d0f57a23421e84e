"""From a trace's rows to an even series without gaps."""

from dataclasses import dataclass

import numpy as np

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.reader import Trace
from eh_noma_gym.traces.remarks import WITHOUT_TIMES, Remarks, counted, duration, listed, naming, quoted
from eh_noma_gym.traces.source import MAX_ROWS
from eh_noma_gym.traces.stamps import DAY_S
from eh_noma_gym.traces.timeline import Timeline

_SHORT_GAP_STEPS, _SHORT_GAP_S = 10, 7200
_FILLED_SHARE_TO_WARN, _MERGED_SHARE_TO_WARN = 0.05, 0.4
_FAR_FROM_NOON_H, _FEW_SAMPLES = 2.5, 5
_SHORTEST_NIGHT_S, _LONGEST_NIGHT_S = 4 * 3600, 20 * 3600


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The samples that an environment replays: evenly spaced and without gaps. `clean` returns them.

    Attributes:
        values: Shape (samples, series), in W/m², W, dB or as a ratio.
        step_s: The time that one sample lasts.
        steps: The number of steps from the file's start to each sample. It jumps where a gap was cut out.
        time_of_day_s: The time since midnight at the start of each sample, or None if it is unknown.
        filled: For each sample, whether one of its values was filled in and not measured.
        merged_rows: The number of rows that were averaged with an earlier row of the same step.
        long_gaps: The number of gaps that were longer than `max_gap_s`.
        remarks: Its lists `notes` and `warnings` say what the clean-up changed.

    Examples:
        >>> from pathlib import Path
        >>> from eh_noma_gym.traces import clean, read_trace
        >>> _ = Path("log.csv").write_text("time (s),snr (dB)\\n0,5\\n1,-\\n2,9\\n")
        >>> clean(read_trace("log.csv")).filled.tolist()
        [False, True, False]
    """

    values: Floats
    step_s: float
    steps: np.ndarray
    time_of_day_s: Floats | None
    filled: np.ndarray
    merged_rows: int
    long_gaps: int
    remarks: Remarks


class _Samples:
    """The steps at which one series has a value, in order, and the mean of its rows in each."""

    def __init__(self, name: str, row_steps: Floats, values: Floats) -> None:
        valid = ~np.isnan(values + row_steps)
        if not valid.any():
            raise UserError(f"column {quoted(name)} has no valid value: set `column` to another one")
        self.steps, self.values = row_steps[valid].astype(np.int64), values[valid]
        self.name, self.rows = name, len(self.steps)
        if (self.steps[1:] <= self.steps[:-1]).any():
            self.steps, place = np.unique(self.steps, return_inverse=True)
            self.values = np.bincount(place, self.values) / np.bincount(place)

    def covers(self, grid: np.ndarray, short_steps: int) -> np.ndarray:
        """Which steps of the grid were measured or lie in a short gap."""
        latest = np.searchsorted(self.steps, grid, side="right") - 1
        gaps = np.append(np.diff(self.steps) - 1, np.inf)  # the last one also lies before the first step
        return (self.steps[latest] == grid) | (gaps[latest] <= short_steps)

    def at(self, grid: np.ndarray, held: bool) -> tuple[Floats, np.ndarray]:
        """The value at each step of the grid, and whether it was filled in."""
        if np.array_equal(grid, self.steps):
            return self.values, np.zeros(len(grid), dtype=bool)
        latest = np.searchsorted(self.steps, grid, side="right") - 1
        values = self.values[latest] if held else np.interp(grid, self.steps, self.values)
        return values, self.steps[latest] != grid


def clean(trace: Trace, options: ReadOptions | None = None) -> Cleaned:
    """Turn the rows of a file into evenly spaced samples without gaps.

    Rows with the same time are averaged, and a negative harvest becomes 0. In a short gap, a harvest is
    interpolated and a channel keeps its last value. By default a long gap is cut out.

    Args:
        trace: What `read_trace` returned.
        options: Of these, only `step_s`, `max_gap_s` and `long_gaps` matter here.

    Returns:
        The samples, with notes and warnings on what was changed.

    Raises:
        UserError: If the rows cannot be replayed without another option. The message names it.

    Examples:
        >>> from pathlib import Path
        >>> from eh_noma_gym.traces import read_trace
        >>> _ = Path("log.csv").write_text("time (s),power (W)\\n0,1\\n1,2\\n3,6\\n")
        >>> clean(read_trace("log.csv")).values[:, 0].tolist()
        [1.0, 2.0, 4.0, 6.0]
    """
    with naming(trace.name):
        return _clean(trace, options or ReadOptions(), Remarks())


def mean_day(time_of_day_s: Floats, values: Floats) -> Floats:
    """The first series' mean in each hour of the day; NaN for an hour without samples."""
    hours = (time_of_day_s / 3600).astype(int)
    with np.errstate(invalid="ignore"):
        return (np.bincount(hours, values[:, 0], 24) / np.bincount(hours, minlength=24))[:24]


def _clean(trace: Trace, options: ReadOptions, remarks: Remarks) -> Cleaned:
    timeline, values, is_harvest = trace.timeline, trace.values, trace.unit.role == "harvest"
    step_s = options.step_s or timeline.row_s
    if step_s < 0.999 * timeline.row_s:
        fix = f"if the times are too coarse, {WITHOUT_TIMES}"
        raise UserError(f"the rows are {timeline.row_s:g} s apart, and `step_s` cannot be shorter: {fix}")
    if np.nanmax(timeline.elapsed_s) / step_s > 1e15:
        raise UserError(f"the times are too far apart for a step of {step_s:g} s: check the time column")
    if is_harvest and (negative := int((values < 0).sum())):
        remarks.note(f"set {counted(negative, 'negative value')} to 0")
        values = np.maximum(values, 0)
    # Half a row's margin keeps a stamp that jitters in its own step.
    row_steps = np.floor((timeline.elapsed_s + timeline.row_s / 2) / step_s)
    series = [_Samples(name, row_steps[rows], values[rows, column]) for name, rows, column in trace.series]
    first, last = max(each.steps[0] for each in series), min(each.steps[-1] for each in series)
    usual_gap_s = min(_SHORT_GAP_STEPS * step_s, _SHORT_GAP_S)
    max_gap_s = usual_gap_s if options.max_gap_s is None else options.max_gap_s
    short_steps = int(min(max_gap_s / step_s + 1e-6, MAX_ROWS))
    grid = covered = _covered_steps(series, first, last, short_steps)
    gaps = np.diff(covered)[np.diff(covered) > 1] - 1
    # The replay wraps around, so the empty rows at the two ends are one more gap.
    start, end = int(np.nanmin(row_steps)), int(np.nanmax(row_steps))
    nights, to_next_day = gaps[_is_night(gaps * step_s)], round((start - end - 1) % (DAY_S / step_s))
    night = 1.25 * nights.max(initial=0) or _is_daylight(series[0], step_s, timeline) * DAY_S / step_s
    if is_harvest and first - start + end - last + to_next_day <= night:
        end += to_next_day  # a log without rows at night lacks its last night too
    at_ends = covered[0] - start + end - covered[-1]
    if is_harvest and options.long_gaps == "zero" and at_ends > short_steps:
        gaps, grid = np.append(gaps, at_ends), _ranges(np.array([start]), np.array([end]))
    else:
        if trimmed := int(((row_steps < first) | (row_steps > last)).sum()):
            shortest = listed([min(series, key=lambda each: each.steps[-1] - each.steps[0]).name])
            lack = "without a value" if len(series) == 1 else "where not every series has a value,"
            hint = f": the shortest series is {shortest}; choose others with `ids` or `column`"
            hint *= len(series) > 1
            remarks.warn(f"left out {counted(trimmed, 'row')} {lack} at the start or the end{hint}")
        if is_harvest and options.long_gaps is None and _is_night(at_ends * step_s):
            lack = f"the replay skips {duration(at_ends * step_s)} between its end and its start"
            remarks.warn(f"{lack}: if that is the night, set `long_gaps` to zero")
        if options.long_gaps in ("fill", "zero"):
            grid = _ranges(covered[:1], covered[-1:])
    if (gaps_s := step_s * gaps).size:
        remarks.warn(_long_gaps(gaps_s, len(covered) * step_s, max_gap_s, is_harvest, options.long_gaps))
    # A channel holds its last value, as a phone does, so that no gain tells of a later one.
    columns, filled_in = zip(*(each.at(grid, held=not is_harvest) for each in series), strict=True)
    values, filled = np.column_stack(columns), np.any(filled_in, axis=0)
    if options.long_gaps == "zero":
        in_long_gap = ~np.column_stack([each.covers(grid, short_steps) for each in series])
        values[in_long_gap] = -np.inf if trace.unit.quantity == "level" else 0

    if in_short_gaps := int(filled.sum()) - (len(grid) - len(covered)):
        done = f"filled {in_short_gaps:,} of {len(grid):,} samples, in gaps of up to {duration(max_gap_s)}"
        remarks.note(done, doubtful=in_short_gaps > _FILLED_SHARE_TO_WARN * len(grid))
    if merged_rows := max(each.rows - len(each.steps) for each in series):
        many = options.step_s is None and merged_rows > _MERGED_SHARE_TO_WARN * max(s.rows for s in series)
        hint = ": if they belong to several users, set `id_column`"
        hint += f"; if the times are too coarse, {WITHOUT_TIMES}"
        done = f"averaged {counted(merged_rows, 'row')} with an earlier row of the same time step"
        remarks.note(done + hint * many, many)
    if len(grid) < _FEW_SAMPLES and (rows := min(each.rows for each in series)) >= 4 * _FEW_SAMPLES:
        left = f"{rows:,} rows leave only {counted(len(grid), 'sample')} of {duration(step_s)}"
        remarks.warn(f"{left}, so the replay hardly changes: check `step_s` and `time_column`")
    time_of_day_s = None
    if timeline.start_of_day_s is not None:
        time_of_day_s = (timeline.start_of_day_s + grid * step_s) % DAY_S
        if is_harvest and timeline.in_utc:
            remarks.warn("the time of day is UTC; for local time set `utc_offset_h`")
        if is_harvest and step_s <= 3 * 3600:
            _check_noon(mean_day(time_of_day_s, values), step_s, trace.unit.quantity, remarks)
    return Cleaned(values, step_s, grid, time_of_day_s, filled, merged_rows, len(gaps_s), remarks)


def _check_noon(day: Floats, step_s: float, quantity: str, remarks: Remarks) -> None:
    """Warn of a sun that peaks far from noon. A power counts as the sun's if it has a night."""
    known, row_h = ~np.isnan(day), max(step_s / 3600, 1)
    centre = np.sum((day * np.exp(2j * np.pi * (np.arange(24) + row_h / 2) / 24))[known])
    peak_h, has_night = np.angle(centre) * 12 / np.pi % 24, (day < 0.02 * np.nanmax(day)).sum() * row_h >= 6
    is_sun = has_night or (quantity == "irradiance" and np.nanmax(day) > 50)
    # A few hours of a day need not lie around noon.
    allowed_h = max(_FAR_FROM_NOON_H, 8.5 - known.sum() * row_h / 2)
    if is_sun and abs(centre) > 0.4 * np.nansum(day) and abs(peak_h - 12) > allowed_h:
        found = f"the harvest peaks near {peak_h:.0f}:00, far from noon"
        remarks.warn(f"{found}: if it comes from the sun, correct the time zone with `utc_offset_h`")


def _ranges(firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """The whole numbers from each first to its last, in one array."""
    lengths = lasts - firsts + 1
    if lengths.sum() > MAX_ROWS:
        fix = "set a longer `step_s`, or `long_gaps` to cut"
        raise UserError(f"filling the gaps would give more than {MAX_ROWS:,} samples: {fix}")
    return np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)


def _covered_steps(series: list[_Samples], first: int, last: int, short_steps: int) -> np.ndarray:
    """The steps outside every series' long gaps. A gap costs no memory, however long it is."""
    steps = series[0].steps
    breaks = np.flatnonzero(np.diff(steps) - 1 > short_steps)
    grid = _ranges(steps[np.append(0, breaks + 1)], steps[np.append(breaks, -1)])
    grid = grid[(grid >= first) & (grid <= last)]
    for each in series[1:]:
        grid = grid[each.covers(grid, short_steps)]
    if not grid.size:
        fix = "choose others with `column` or `ids`. If they belong to one device, set `id_column` to 'none'"
        fix += ", and if the users take turns, raise `max_gap_s` to the time between a user's turns"
        raise UserError(f"the series never all have values at the same time: {fix}")
    return grid


def _is_night(gap_s: Floats) -> np.ndarray:
    return (gap_s >= _SHORTEST_NIGHT_S) & (gap_s <= _LONGEST_NIGHT_S)


def _is_daylight(samples: _Samples, step_s: float, timeline: Timeline) -> bool:
    """Whether a series is one day, from a faint morning to a faint evening."""
    first_h, last_h = ((timeline.start_of_day_s or np.nan) + samples.steps[[0, -1]] * step_s) / 3600
    has_faint_ends = max(samples.values[[0, -1]]) < 0.3 * samples.values.max()
    return bool(3 <= first_h <= 10 and 14 <= last_h <= 22 and has_faint_ends)


def _long_gaps(gaps_s: Floats, kept_s: float, max_gap_s: float, is_harvest: bool, wanted: str | None) -> str:
    """What is done about the long gaps, unless they are refused."""
    found = (
        f"{counted(len(gaps_s), 'gap')} longer than {duration(max_gap_s)} ({duration(gaps_s.sum())} in all, "
        f"{gaps_s.sum() / (gaps_s.sum() + kept_s):.0%} of the time; the longest {duration(gaps_s.max())})"
    )
    if wanted == "error":
        raise UserError(f"{found}: set `long_gaps` to cut, fill or zero, or raise `max_gap_s`")
    # Inverters log nothing at night. Cutting the nights out would double the harvest.
    nights_s = gaps_s[_is_night(gaps_s)]
    if wanted is None and is_harvest and len(nights_s) > 1 and nights_s.sum() > 0.2 * kept_s:
        raise UserError(f"{found} look like nights: set `long_gaps` to zero if they are nights, else to cut")
    done = {"fill": "filled", "zero": "put zeros in"}.get(wanted or "", "cut out")
    return f"{done} {found}" + ("" if wanted else "; `long_gaps` offers other choices")
