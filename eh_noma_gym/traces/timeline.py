"""From the rows' time stamps to their place in time: order, step, typical years and local time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import WITHOUT_TIMES, Remarks, counted
from eh_noma_gym.traces.stamps import DAY_S, Stamps, overlap
from eh_noma_gym.traces.times import Time


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each row was measured."""

    elapsed_s: Floats  # for each row, the time since the earliest one; NaN for a row without a time
    row_s: float  # the usual time from one row of a series to its next
    regular: bool = True  # whether nearly all rows are a whole number of such steps apart
    start_of_day_s: float | None = None  # when the earliest row's interval begins, if that is known
    in_utc: bool = False  # whether that time of day is UTC, for lack of a zone


def stamped_timeline(
    stamps: Stamps, runs: list[slice], time: Time, file_format: Format, options: ReadOptions, remarks: Remarks
) -> Timeline:
    """Place the rows in time. `runs` are the rows of each user or device."""
    seconds = np.where(np.isinf(stamps.seconds), np.nan, stamps.seconds)
    if untimed := int(np.isnan(seconds).sum()):
        remarks.warn(f"left out {counted(untimed, 'row')} without a time")
    steps = [_steps(seconds[rows], stamps.dated, remarks) for rows in runs]
    start = float(np.fmin.reduce(seconds))
    row_s, regular = _usual_step(np.concatenate(steps), options.step_s, start)
    seconds -= start
    if len(runs) > 1:
        together = overlap([seconds[rows] for rows in runs])
        if not together:
            remarks.warn("the series were measured one after another: each is counted from its own start")
        for rows in runs:
            # Users that are logged in turn share a step.
            first = np.fmin.reduce(seconds[rows])
            seconds[rows] -= (first + row_s / 10) % row_s - row_s / 10 if together else first
    if not stamps.has_clock:
        return Timeline(seconds, row_s, regular)
    named_end = re.search(r"(?i)(?<![a-z])(period)?end(ing)?(?![a-z])", time.name)
    if (options.stamps or ("end" if stamps.has_hour_24 or named_end else file_format.stamps)) == "end":
        start -= row_s
    elif file_format.stamps == "inside":
        start -= start % row_s
    # Rows of a day or more have no time of day to move.
    in_utc = (file_format.in_utc or time.zone(stamps) < 0) and row_s < DAY_S
    by_longitude = round(file_format.longitude / 15) if in_utc and file_format.longitude is not None else None
    by_zone = (stamps.utc_offset_s or 0) / 3600 or None
    shifts_h = options.utc_offset_h, file_format.shift_h, by_zone, time.local_shift_h, by_longitude
    shift_h = next((shift for shift in shifts_h if shift is not None), None)
    if shift_h:
        remarks.note(f"local time is taken as UTC{shift_h:+g}; see `utc_offset_h`")
    start_of_day_s = (start + 3600 * (shift_h or 0)) % DAY_S
    return Timeline(seconds, row_s, regular, start_of_day_s, in_utc and shift_h is None)


def _steps(seconds: Floats, dated: bool, remarks: Remarks) -> Floats:
    """From each time of one series to the next. The jumps of a typical year are closed in `seconds`."""
    timed = ~np.isnan(seconds)
    steps = np.diff(known := seconds[timed])
    if dated and (joined := _join_years(known, steps)) is not None:
        remarks.note("the dates jump between years or over 29 February, which is not counted as a gap")
        seconds[timed], steps = known[0] + np.append(0.0, np.cumsum(joined)), joined
    if (back := steps < 0).any() and (steps > 0).any():
        if not dated:
            fix = f"keep one run in a file, set `id_column` if these are several users, or {WITHOUT_TIMES}"
            raise UserError(f"the time runs backwards at row {back.argmax() + 2} and there is no date: {fix}")
        remarks.warn(f"the time runs backwards at {counted(int(back.sum()), 'place')}: sorted by time")
    return np.diff(np.sort(seconds[timed])) if back.any() else steps


def _usual_step(steps: Floats, given_s: float | None, start_s: float) -> tuple[float, bool]:
    """The commonest step, or the median if the stamps jitter; and whether the rows keep to it."""
    # Seconds since 1970 are good to a few tenths of a microsecond.
    steps = np.round(steps, 6 if start_s > 1e6 else 9)
    sizes, counts = np.unique(steps, return_counts=True)
    sizes, counts = sizes[sizes > 0], counts[sizes > 0]
    if not sizes.size:
        if given_s is None or steps.size or np.isnan(start_s):
            raise UserError(f"fewer than two different times, so the step is unknown: {WITHOUT_TIMES}")
        return given_s, True
    is_common = counts.max() >= 0.3 * counts.sum()
    step = float(sizes[counts.argmax()] if is_common else np.median(steps[steps > 0]))
    near = np.abs(sizes - step) < 0.25 * step
    if counts[sizes == step].sum() < 0.9 * counts[near].sum():
        # Stamps that jitter or are rounded: their mean step keeps the rows from drifting off the grid.
        step = float(f"{np.average(sizes[near], weights=counts[near]):.6g}")
    on_grid = (np.abs(sizes / step - np.round(sizes / step)) < 0.1) & (sizes > step / 2)
    return step, bool(counts[on_grid].sum() >= 0.9 * steps.size)


def _join_years(seconds: Floats, steps: Floats) -> Floats | None:
    """The steps without the jumps between months of different years, or over a lost leap day, if any."""
    jumps, steps = np.flatnonzero((np.abs(steps) > DAY_S) & (np.abs(steps) < 200 * 365 * DAY_S)), steps.copy()
    before, after = (pd.to_datetime(seconds[jumps + k], unit="s", errors="coerce") for k in (0, 1))
    in_year = (_place_in_year(after) - _place_in_year(before)) % (365 * DAY_S)
    joins = (in_year > 0) & (in_year <= DAY_S) & (after.day == 1)
    steps[jumps[joins]] = in_year[joins]
    # In a shuffled file such a fit is chance.
    return steps if joins.any() and not (steps < -DAY_S).any() else None


def _place_in_year(moments: pd.DatetimeIndex) -> Floats:
    """Seconds since New Year in a year of 365 days: 29 February counts as 1 March."""
    days = moments.day_of_year - (moments.is_leap_year & (moments.month > 2))
    return np.asarray(days * DAY_S + (moments - moments.normalize()).total_seconds())
