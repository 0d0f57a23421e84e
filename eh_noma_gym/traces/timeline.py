"""From the rows' time stamps to their place in time: order, step, typical years and local time."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import Remarks, counted, option
from eh_noma_gym.traces.stamps import DAY_S, Stamps


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each row was measured.

    Attributes:
        elapsed_s: For each row, the time since the earliest one. NaN for a row without a time.
        row_s: The usual time from one row to the next.
        regular: Whether nearly all rows are a whole number of such steps apart.
        start_of_day_s: The time of day at which the earliest row's interval begins, if it is known.
        in_utc: Whether that time of day is UTC, for lack of a zone.
    """

    elapsed_s: NDArray[np.float64]
    row_s: float
    regular: bool = True
    start_of_day_s: float | None = None
    in_utc: bool = False


def even_timeline(rows: int, row_s: float) -> Timeline:
    """For rows without time stamps."""
    return Timeline(np.arange(rows, dtype=np.float64) * row_s, row_s)


def stamped_timeline(
    stamps: Stamps, file_format: Format, options: ReadOptions, time_name: str, remarks: Remarks
) -> Timeline:
    """Place the rows in time. `time_name` is the name of the time columns: it may say "UTC" or "end"."""
    timed = np.isfinite(stamps.seconds)
    if not timed.all():
        remarks.warnings.append(f"left out {counted(int((~timed).sum()), 'row')} without a time")
    seconds = stamps.seconds[timed]
    if stamps.dated:
        seconds = _join_years(seconds, remarks)
    backward, forward = (int((sign * np.diff(seconds) > 0).sum()) for sign in (-1, 1))
    if backward and forward:
        if not stamps.dated:
            row = int((np.diff(seconds) < 0).argmax()) + 2
            raise UserError(
                f"the time runs backwards at row {row} and there is no date: keep one run in a file, "
                f"or set {option('time_column')} to none and give {option('step_s')}"
            )
        remarks.warnings.append(f"the time runs backwards at {counted(backward, 'place')}: sorted by time")
    row_s, regular = _usual_step(np.diff(np.sort(seconds)), options.step_s, seconds)
    elapsed_s = np.full(len(timed), np.nan)
    start = float(seconds.min())
    elapsed_s[timed] = seconds - start
    if not stamps.has_clock:
        return Timeline(elapsed_s, row_s, regular)
    words = set(re.findall(r"[a-z]+", time_name.lower()))
    seems_end = file_format.stamps_end or stamps.has_hour_24 or bool(words & {"end", "ending"})
    if options.stamps == "end" or (options.stamps is None and seems_end):
        start -= row_s
    elif file_format.stamps_inside:
        start -= start % row_s
    shifts_h = (options.utc_offset_h, file_format.shift_h, (stamps.utc_offset_s or 0) / 3600 or None)
    shift_h = next((shift for shift in shifts_h if shift is not None), None)
    if shift_h:
        remarks.notes.append(f"local time is taken as UTC{shift_h:+g}; see {option('utc_offset_h')}")
    in_utc = shift_h is None and (bool(words & {"utc", "gmt"}) or stamps.utc_offset_s == 0)
    return Timeline(elapsed_s, row_s, regular, (start + 3600 * (shift_h or 0)) % DAY_S, in_utc)


def _usual_step(
    steps: NDArray[np.float64], given_s: float | None, seconds: NDArray[np.float64]
) -> tuple[float, bool]:
    """The commonest step, or the median if the stamps jitter; and whether the rows keep to it."""
    # Seconds since 1970 are good to a few tenths of a microsecond.
    positive = np.round(steps, 6 if seconds.size and seconds.max() > 1e6 else 9)
    positive = positive[positive > 0]
    if not positive.size:
        if given_s is None or not seconds.size:
            raise UserError(
                "fewer than two different times, so the step is unknown: "
                f"set {option('time_column')} to none and give {option('step_s')}"
            )
        return given_s, seconds.size == 1
    sizes, counts = np.unique(positive, return_counts=True)
    step = float(sizes[counts.argmax()] if counts.max() >= 0.3 * positive.size else np.median(positive))
    near = positive[np.abs(positive - step) < 0.25 * step]
    if near.size and (near == step).mean() < 0.9:
        # Stamps that jitter or are rounded: their mean step keeps the rows from drifting off the grid.
        step = float(f"{near.mean():.6g}")
    multiples = steps / step
    return step, bool(np.mean((np.abs(multiples - np.round(multiples)) < 0.1) & (multiples > 0.5)) >= 0.9)


def _join_years(seconds: NDArray[np.float64], remarks: Remarks) -> NDArray[np.float64]:
    """Close the jumps of a typical year, whose months come from different years, and of a lost leap day."""
    steps = np.diff(seconds)
    jumps = np.flatnonzero(np.abs(steps) > DAY_S)
    before, after = seconds[jumps], seconds[jumps + 1]
    in_year = (_place_in_year(after) - _place_in_year(before)) % (365 * DAY_S)
    days = (after // DAY_S).astype(np.int64).astype("datetime64[D]")
    joins = (in_year > 0) & (in_year <= DAY_S) & (days == days.astype("datetime64[M]"))
    steps[jumps[joins]] = in_year[joins]
    # In a shuffled file such a fit is chance.
    if not joins.any() or (steps < -DAY_S).any():
        return seconds
    remarks.notes.append("joined the months of different years, or the days around a left-out leap day")
    return seconds[0] + np.concatenate([[0.0], np.cumsum(steps)])


def _place_in_year(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Seconds since New Year in a year of 365 days: 29 February counts as 1 March."""
    years = seconds.astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]")
    start, end = ((years + np.timedelta64(k, "Y")).astype("datetime64[s]").astype(np.float64) for k in (0, 1))
    place = seconds - start
    return place - DAY_S * ((end - start > 365 * DAY_S) & (place >= 60 * DAY_S))
