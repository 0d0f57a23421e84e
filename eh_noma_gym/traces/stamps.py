"""From written dates and clock times to seconds."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.remarks import NO_TIME, quoted, spaced

DAY_S = 86_400
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*(?:\d{{4}}|\d\d)|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
    # Unix's `date` puts the year after the clock.
    rf"|{_MONTH}[- /]+\d\d?(?:[- /,]+\d{{4}}|(?= .* \d{{4}}$))"
)
_CLOCK = re.compile(
    r"(?i)(\d\d?)(?:[:.-]?(\d\d)(?:[:.-]?(\d\d(?:[.,]\d+)?))?)? ?([ap]m)?"
    r" ?(?:(z|utc|gmt)|[a-z]{2,3}t)? ?(?:([-+])(\d\d):?(\d\d)?)?(?: \(.*\))?"
)
# An interval, "start/end", stands for its start.
_STAMP = re.compile(
    rf"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})"
    rf"(?:(?:[t_:-]|,? +|(?<=\d{{8}}))(?P<clock>{_CLOCK.pattern[4:]}))?(?P<year> \d{{4}})?(?:/\d{{4}}-\S+)?"
)
# Rarer spellings, each with the usual one. They are applied in this order.
_RESPELT = {
    r"(?<=\d)(st|nd|rd|th)\b( of)?| uhr$| (at|um|@|-)(?= )": "",
    r"\b([ap])\. ?m\.": r"\1m",
    r"(?<=\d)h(?=\d\d)": ":",
    r"(:\d\d:\d\d):(?=\d{3})": r"\1.",
    r"^(\d\d?:[\d:.]+(?: ?[ap]m)?),? (.+)": r"\2 \1",
    r"^(\d+)(?:[ _]|[.年년] ?)(\d\d?)(?:[ _]|[.月월] ?)(\d+)[.日일]?": r"\1.\2.\3",
    r"(?<=[ _]\d\d)[ _](?=\d\d([ _]\d\d)?$)": ":",
    r"\b(märz?|mrz)": "mar",
    r"\bmai": "may",
    r"\bokt": "oct",
    r"\bdez": "dec",
}
_ORDERS = {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"}
_PLAIN_DATES = ["%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b %d"]


@dataclass(frozen=True, eq=False)
class Stamps:
    """The time of each row."""

    seconds: Floats  # since 1970 if `dated`, else since midnight or the start; NaN for a row without a time
    dated: bool = True
    has_clock: bool = True  # whether `seconds` tells the time of day
    utc_offset_s: float | None = None  # if the stamps name a zone: its winter offset, and `seconds` is UTC
    has_hour_24: bool = False  # whether a day ends at 24:00, as it does when stamps end their interval


def overlap(times: list[Floats]) -> bool:
    """Whether any two of the series were measured during the same time."""
    spans = np.array(sorted((np.fmin.reduce(each), np.fmax.reduce(each)) for each in times))
    return bool((spans[1:, 0] <= spans[:-1, 1]).any())


def _stamp(text: str) -> re.Match[str] | None:
    if (match := _STAMP.fullmatch(text)) or not 8 <= len(text) < 60 or _CLOCK.fullmatch(text):
        return match
    text = spaced(text)
    for rare, usual in _RESPELT.items():
        text = re.sub(rare, usual, text, flags=re.I)
    return _STAMP.fullmatch(text)


def stamp_kind(cell: str) -> str | None:
    """Whether a cell is a "date", a "clock", a "stamp" with both, or None of these."""
    if match := _stamp(cell := cell.strip()):
        return "stamp" if match["clock"] else "date"
    return "clock" if re.match(r"\d\d?:", cell) and _CLOCK.fullmatch(cell) else None


def since_1970(moments: pd.Series | pd.Index) -> Floats:
    return (moments.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def parse_stamps(cells: pd.Series, date_order: str | None, roll_over: bool = True) -> Stamps:
    """Stamps, dates or clocks, indexed by line. With `roll_over`, a bare clock may pass midnight."""
    if cells.dtype.kind == "M":
        offset = cells.dt.tz and cells.dt.tz.utcoffset(None).total_seconds()
        return Stamps(since_1970(cells), utc_offset_s=offset)
    codes, texts = pd.factorize(cells, use_na_sentinel=False)
    dates: dict[str, int] = {}
    fields = (_fields("" if pd.isna(text) else str(text).strip(), dates) for text in texts)
    date_of_row, clock_s, offset_s = np.fromiter(fields, (np.float64, 3))[codes].T
    if (bad := clock_s > DAY_S).any():
        raise _refusal(cells, bad, NO_TIME)
    zoned, timed = ~np.isnan(offset_s), ~np.isnan(clock_s)
    utc_offset_s = float(offset_s[zoned].min()) if zoned.any() else None
    seconds = clock_s - np.where(zoned, offset_s, utc_offset_s or 0.0)
    if any(dates):
        first_lines = cells.index[np.unique(date_of_row, return_index=True)[1]]
        seconds += _midnights(pd.Series(list(dates), first_lines), date_order)[date_of_row.astype(int)]
    elif roll_over:
        seconds[timed] += DAY_S * np.cumsum(np.diff(clock_s[timed], prepend=0.0) < -DAY_S / 2)
    return Stamps(seconds, any(dates), True, utc_offset_s, bool((clock_s == DAY_S).any()))


def _fields(text: str, dates: dict[str, int]) -> tuple[float, float, float]:
    """The number of the cell's date among `dates`, and its `_clock`."""
    match = _stamp(text)
    date, clock = (match["date"] + (match["year"] or ""), match["clock"] or "0:00") if match else ("", text)
    if text and not match and ":" not in text:
        clock = "no time"
    return dates.setdefault(date, len(dates)), *(_clock(clock) if clock else (np.nan, np.nan))


@lru_cache(maxsize=1 << 17)
def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, infinite for what is no time; and the offset from UTC or NaN."""
    if not (match := _CLOCK.fullmatch(text)):
        return np.inf, np.nan
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + (12 if match[4].lower() == "pm" else 0)
    seconds = 3600 * hour + 60 * minute + second if minute < 60 and second < 61 else np.inf
    if match[6]:
        return seconds, int(match[6] + "1") * (3600 * int(match[7]) + 60 * int(match[8] or 0))
    return seconds, 0.0 if match[5] else np.nan


def _midnights(dates: pd.Series, date_order: str | None) -> Floats:
    """The order of day and month is the one that fits every date of the file."""
    fields, given = dates.str.findall(r"(?i)\d+|(?<![a-z])[a-z]{3}").str.join(" "), (dates != "").to_numpy()
    readings = []
    for order in [date_order] if date_order else ["dmy", "mdy"]:
        forms = [_ORDERS[order], _ORDERS[order].replace("%y", "%Y"), *_PLAIN_DATES]
        in_each_form = [since_1970(pd.to_datetime(fields, format=form, errors="coerce")) for form in forms]
        readings.append(np.fmin.reduce(in_each_form))
    faults = [np.isnan(reading) & given for reading in readings]
    fitting = [reading for reading, fault in zip(readings, faults, strict=True) if not fault.any()]
    if not fitting:
        raise _refusal(dates, min(faults, key=np.sum), "is not a date: correct it, or set `date_order`")
    if given.sum() > 1 and (doubtful := (fitting[0] != fitting[-1]) & given).any():
        raise _refusal(dates, doubtful, "may have the day or the month first: set `date_order` to dmy or mdy")
    # 24-01-13, 24-01-14 also read as 24 January of two years, which no logger means.
    all_short = not date_order and given.sum() > 1 and dates.str.fullmatch(r"(?:\d\d\D\d\d\D\d\d)?").all()
    if all_short and np.median(np.abs(np.diff(fitting[0][given]))) > 300 * DAY_S:
        raise _refusal(dates, given, "may have the year first: set `date_order` to ymd, dmy or mdy")
    return fitting[0]


def _refusal(cells: pd.Series, flags: np.ndarray, problem: str) -> UserError:
    return UserError(f"line {cells[flags].index[0]}: {quoted(str(cells[flags].iloc[0]))} {problem}")
