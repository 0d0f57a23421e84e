"""From written dates and clock times to seconds."""

import datetime
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.remarks import option, quoted

DAY_S = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_COMPACT_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_DATE = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)|{_COMPACT_DATE}"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[- /]\d\d?[- /,]+\d{{4}}|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
)
_AFTER_CLOCK = r"(?: ?[ap]m)?(?: ?(?:z|utc|gmt))?(?: ?[-+]\d\d(?::?\d\d)?)?"
_CLOCK_ALONE = re.compile(rf"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?{_AFTER_CLOCK}", re.I)
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({_DATE})"
    rf"(?:(?:[t_:-]|,? +|(?<=\d{{8}}))(\d\d?(?:[:.-]?\d\d){{0,2}}(?:[.,]\d+)?{_AFTER_CLOCK}))?",
    re.I,
)
_CLOCK_FIELDS = re.compile(
    r"(\d\d?)(?:[:.-]?(\d\d)(?:[:.-]?(\d\d(?:[.,]\d+)?))?)?"
    r" ?([ap]m)? ?(z|utc|gmt)? ?(?:([-+])(\d\d):?(\d\d)?)?",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """The time of each row.

    Attributes:
        seconds: Since 1970 if `dated`, else since midnight or the start. NaN for a row without a time.
        has_clock: Whether `seconds` tells the time of day.
        utc_offset_s: If the stamps name their zone, `seconds` is UTC and this is the zone's winter offset.
        has_hour_24: Whether a day ends at 24:00, as it does when stamps mark the end of their interval.
    """

    seconds: NDArray[np.float64]
    dated: bool = True
    has_clock: bool = True
    utc_offset_s: float | None = None
    has_hour_24: bool = False


def stamp_kind(cell: str) -> str | None:
    """Whether a cell is a "date", a "clock", a "stamp" with both, or None of these."""
    cell = cell.strip()
    if match := _STAMP.fullmatch(cell):
        return "stamp" if match[2] else "date"
    return "clock" if _CLOCK_ALONE.fullmatch(cell) else None


def parse_stamps(
    cells: Iterable[str], lines: NDArray[np.int64], date_order: str | None, roll_over: bool = True
) -> Stamps:
    """Read a column of stamps, dates or clock times. Each distinct date is worked out once.

    Args:
        roll_over: Whether a clock without dates that falls back by over half a day has passed midnight.
    """
    dates: dict[str, int] = {}
    date_of_row, clocks, offsets = array("i"), array("d"), array("d")
    for row, cell in enumerate(cells):
        cell = cell.strip()
        match = _STAMP.fullmatch(cell)
        date, clock = (match[1], match[2] or "0") if match else ("", cell)
        try:
            if not match and cell and not _CLOCK_ALONE.fullmatch(cell):
                raise ValueError(cell)
            seconds, offset = _clock(clock) if cell else (np.nan, np.nan)
        except ValueError:
            raise UserError(
                f"line {lines[row]}: {quoted(cell)} is not a time like 2024-01-31 13:45:00: correct it, "
                f"or set {option('time_column')}"
            ) from None
        date_of_row.append(dates.setdefault(date, len(dates)))
        clocks.append(seconds)
        offsets.append(offset)
    date_index, clock_s, offset_s = np.asarray(date_of_row), np.asarray(clocks), np.asarray(offsets)
    zoned = ~np.isnan(offset_s)
    utc_offset_s = float(offset_s[zoned].min()) if zoned.any() else None
    seconds_in_day = clock_s - np.where(zoned, offset_s, utc_offset_s or 0.0)
    dated, midnights = any(dates), np.zeros(len(clock_s))
    if dated:
        first_lines = lines[np.unique(date_index, return_index=True)[1]]
        midnights = DAY_S * _days(list(dates), first_lines, date_order)[date_index]
    elif roll_over:
        timed = ~np.isnan(clock_s)
        midnights[timed] = DAY_S * np.cumsum(np.diff(clock_s[timed], prepend=0.0) < -DAY_S / 2)
    return Stamps(midnights + seconds_in_day, dated, True, utc_offset_s, bool((clock_s == DAY_S).any()))


@lru_cache(maxsize=1 << 17)
def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC or NaN."""
    match = _CLOCK_FIELDS.fullmatch(text)
    if not match:
        raise ValueError(text)
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + (12 if match[4].lower() == "pm" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 61 or seconds > DAY_S:
        raise ValueError(text)
    if match[6]:
        return seconds, int(match[6] + "1") * (3600 * int(match[7]) + 60 * int(match[8] or 0))
    return seconds, 0.0 if match[5] else np.nan


def _days(dates: list[str], lines: NDArray[np.int64], date_order: str | None) -> NDArray[np.float64]:
    """Days since 1970. The order of day and month is the one that fits every date of the file."""
    orders = [date_order] if date_order else ["dmy", "mdy"]
    blank = np.array([not date for date in dates])
    readings = [np.array([_day(date, order) for date in dates]) for order in orders]
    faults = [np.isnan(days) & ~blank for days in readings]
    fitting = [days for days, fault in zip(readings, faults, strict=True) if not fault.any()]
    if not fitting:
        bad = int(min(faults, key=np.sum).argmax())
        raise UserError(
            f"line {lines[bad]}: {quoted(dates[bad])} is not a date like the others: correct it, "
            f"or set {option('date_order')} to dmy, mdy or ymd"
        )
    if (
        len(fitting) == 2
        and not np.array_equal(fitting[0], fitting[1], equal_nan=True)
        and (~blank).sum() > 1
    ):
        doubtful = int(((fitting[0] != fitting[1]) & ~blank).argmax())
        raise UserError(
            f"line {lines[doubtful]}: {quoted(dates[doubtful])} may have the day or the month first: "
            f"set {option('date_order')} to dmy or mdy"
        )
    if not date_order and all(re.fullmatch(r"\d\d\D\d\d\D\d\d|", date) for date in dates):
        _refuse_year_first(dates, lines, fitting[0][~blank])
    return fitting[0]


def _refuse_year_first(dates: list[str], lines: NDArray[np.int64], days: NDArray[np.float64]) -> None:
    """24-01-13, 24-01-14 also read as 24 January of two years, which no logger means."""
    if len(days) > 1 and np.median(np.abs(np.diff(days))) > 300:
        raise UserError(
            f"line {lines[0]}: {quoted(dates[0])} may have the year first: "
            f"set {option('date_order')} to ymd, dmy or mdy"
        )


def _day(text: str, order: str) -> float:
    fields = re.findall(r"\d+|[a-z]+", text.lower())
    if not fields:
        return np.nan
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    if len(fields[0]) == 4:
        order = "ymd"
    elif fields[0].isalpha() or fields[1].isalpha():
        order = "mdy" if fields[0].isalpha() else "dmy"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    try:
        date = datetime.date(
            int(full_year(int(year))),
            _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month),
            int(day),
        )
    except ValueError:
        return np.nan
    return (date - datetime.date(1970, 1, 1)).days


def full_year(year: int | NDArray) -> NDArray:
    """Two-digit years run from 1950 to 2049."""
    return np.where(year < 50, year + 2000, np.where(year < 100, year + 1900, year))
