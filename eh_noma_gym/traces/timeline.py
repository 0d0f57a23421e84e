"""From the rows' time stamps to their place in time: order, step, typical years and local time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.ids import overlap
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, counted
from eh_noma_gym.traces.stamps import DAY_S, Stamps
from eh_noma_gym.traces.times import Time

_WITHOUT_TIMES = "set `time_column` to none and give `step_s`"


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each row was measured.

    Attributes:
        elapsed_s: For each row, the time since the earliest one. NaN for a row without a time.
        row_s: The usual time from one row of a series to its next.
        regular: Whether nearly all rows are a whole number of such steps apart.
        start_of_day_s: The time of day at which the earliest row's interval begins, if it is known.
        in_utc: Whether that time of day is UTC, for lack of a zone.
    """

    elapsed_s: NDArray[np.float64]
    row_s: float
    regular: bool = True
    start_of_day_s: float | None = None
    in_utc: bool = False


def stamped_timeline(
    stamps: Stamps, runs: list[slice], time: Time, file_format: Format, options: ReadOptions, remarks: Remarks
) -> Timeline:
    """Place the rows in time. `runs` are the rows of each user or device."""
    seconds, steps, backward = np.where(np.isinf(stamps.seconds), np.nan, stamps.seconds), [], 0
    if untimed := int(np.isnan(seconds).sum()):
        remarks.warn(f"left out {counted(untimed, 'row')} without a time")
    for rows in runs:
        timed = ~np.isnan(seconds[rows]) if untimed else slice(None)
        if stamps.dated:
            _join_years(seconds[rows], timed, remarks)
        step = np.diff(seconds[rows][timed])
        if (step < 0).any() and (step > 0).any():
            if not stamps.dated:
                raise UserError(
                    f"the time runs backwards at row {(step < 0).argmax() + 2} and there is no date: keep "
                    f"one run in a file, set `id_column` if these are several users, or {_WITHOUT_TIMES}"
                )
            backward += int((step < 0).sum())
        steps.append(np.diff(np.sort(seconds[rows][timed])) if (step < 0).any() else step)
    if backward:
        remarks.warn(f"the time runs backwards at {counted(backward, 'place')}: sorted by time")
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
    named_end = re.search(r"(?i)(?<![a-z])end(ing)?(?![a-z])", time.name)
    if (options.stamps or ("end" if stamps.has_hour_24 or named_end else file_format.stamps)) == "end":
        start -= row_s
    elif file_format.stamps == "inside":
        start -= start % row_s
    # Rows of a day or more have no time of day to move.
    in_utc = (file_format.in_utc or time.says_utc or stamps.utc_offset_s == 0) and row_s < DAY_S
    by_longitude = round(file_format.longitude / 15) if in_utc and file_format.longitude is not None else None
    by_zone = (stamps.utc_offset_s or 0) / 3600 or None
    shifts_h = options.utc_offset_h, file_format.shift_h, by_zone, time.local_shift_h, by_longitude
    shift_h = next((shift for shift in shifts_h if shift is not None), None)
    if shift_h:
        remarks.note(f"local time is taken as UTC{shift_h:+g}; see `utc_offset_h`")
    return Timeline(
        seconds, row_s, regular, (start + 3600 * (shift_h or 0)) % DAY_S, in_utc and shift_h is None
    )


def _usual_step(steps: NDArray[np.float64], given_s: float | None, start_s: float) -> tuple[float, bool]:
    """The commonest step, or the median if the stamps jitter; and whether the rows keep to it."""
    # Seconds since 1970 are good to a few tenths of a microsecond.
    steps = np.round(steps, 6 if start_s > 1e6 else 9)
    sizes, counts = np.unique(steps, return_counts=True)
    sizes, counts = sizes[sizes > 0], counts[sizes > 0]
    if not sizes.size:
        if given_s is None or np.isnan(start_s):
            raise UserError(f"fewer than two different times, so the step is unknown: {_WITHOUT_TIMES}")
        return given_s, not steps.size
    step = float(
        sizes[counts.argmax()] if counts.max() >= 0.3 * counts.sum() else np.median(steps[steps > 0])
    )
    near = np.abs(sizes - step) < 0.25 * step
    if counts[sizes == step].sum() < 0.9 * counts[near].sum():
        # Stamps that jitter or are rounded: their mean step keeps the rows from drifting off the grid.
        step = float(f"{np.average(sizes[near], weights=counts[near]):.6g}")
    on_grid = (np.abs(sizes / step - np.round(sizes / step)) < 0.1) & (sizes > step / 2)
    return step, bool(counts[on_grid].sum() >= 0.9 * steps.size)


def _join_years(seconds: NDArray[np.float64], timed: NDArray[np.bool_] | slice, remarks: Remarks) -> None:
    """Close the jumps of a typical year, whose months come from different years, and of a lost leap day."""
    known = seconds[timed]
    steps = np.diff(known)
    jumps = np.flatnonzero((np.abs(steps) > DAY_S) & (np.abs(steps) < 200 * 365 * DAY_S))
    before, after = (pd.to_datetime(known[jumps + k], unit="s", errors="coerce") for k in (0, 1))
    in_year = (_place_in_year(after) - _place_in_year(before)) % (365 * DAY_S)
    joins = (in_year > 0) & (in_year <= DAY_S) & (after.day == 1)
    steps[jumps[joins]] = in_year[joins]
    # In a shuffled file such a fit is chance.
    if joins.any() and not (steps < -DAY_S).any():
        remarks.note("joined the months of different years, or the days around a left-out leap day")
        seconds[timed] = known[0] + np.append(0.0, np.cumsum(steps))


def _place_in_year(moments: pd.DatetimeIndex) -> NDArray[np.float64]:
    """Seconds since New Year in a year of 365 days: 29 February counts as 1 March."""
    days = moments.day_of_year - (moments.is_leap_year & (moments.month > 2))
    return np.asarray(days * DAY_S + (moments - moments.normalize()).total_seconds())
