"""Which columns hold the time, and the seconds that they stand for."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.columns import find_columns
from eh_noma_gym.traces.formats import ZONE_NAME
from eh_noma_gym.traces.layout import TIME_NAME, Layout, plain
from eh_noma_gym.traces.numerals import is_numeral, parse_numbers
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import option, quoted
from eh_noma_gym.traces.stamps import DAY_S, Stamps, full_year, parse_stamps, stamp_kind
from eh_noma_gym.traces.table import Cells

_PARTS = {
    "year": "year|yr|yyyy",
    "month": "month|mo",
    "day": "day|dy",
    "day_of_year": "doy|jday|day of year",
    "hour": "hour|hr",
    "minute": "minute|min",
    "second": "second|sec",
    "hhmm": f"hhmm|{ZONE_NAME.pattern}",
}
_LIMITS = {"year": 9999, "month": 12, "day": 31, "day_of_year": 366, "hour": 24, "minute": 60, "second": 61}
_CLOCK_PARTS_S = {"hour": 3600, "minute": 60, "second": 1}
_TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_TIME_WORDS = {"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d", "μs": "us"}
_SPREADSHEET_1970 = 25_569


def find_time_columns(layout: Layout, options: ReadOptions) -> dict[str, int]:
    """The index of each column that tells the time, by what it holds.

    The keys are "stamp", "date" and "clock" for text, "count" for one number such as seconds since the start,
    "serial" for a spreadsheet's day, and "year", "hour" and so on for the parts of a date.
    """
    if options.time_column in ("none", "None"):
        return {}
    named = options.time_column is not None
    among = list(range(len(layout.names)))
    if options.time_column is not None:
        among = find_columns(options.time_column, layout.names, "time_column")
    names = {column: plain(layout.names[column]) for column in among}
    written: dict[str, int] = {}
    for column in sorted(among, key=lambda column: not TIME_NAME.fullmatch(names[column])):
        cells = [row[column] for row in layout.sample[:50] if row[column]]
        kinds = Counter(map(stamp_kind, cells)).most_common(2)
        # 20240101 is a date only under a name that says so, or in the first column.
        may_be_number = column > 0 and not TIME_NAME.fullmatch(names[column]) and all(map(is_numeral, cells))
        if kinds and kinds[0][0] and (named or not may_be_number):
            written.setdefault(kinds[0][0], column)
    parts = {
        part: column
        for part, pattern in _PARTS.items()
        for column, name in reversed(names.items())
        if re.fullmatch(pattern, name) and column not in written.values()
    }
    clock_parts = {part: parts[part] for part in ("hhmm", *_CLOCK_PARTS_S) if part in parts}
    if not parts.keys() & {"hour", "hhmm"}:
        clock_parts = {}
    clock = {"clock": written["clock"]} if "clock" in written else clock_parts
    counts = [k for k in among if (named or TIME_NAME.fullmatch(names[k])) and k not in written.values()]
    if "stamp" in written and not ("clock" in written and _only_midnights(layout, written["stamp"])):
        return {"stamp": written["stamp"]}
    if "date" in written or "stamp" in written:
        if counts and not clock:
            clock = {"hhmm": _digits_of_a_clock(layout, counts[0])}
        return {"date": written.get("date", written.get("stamp", 0)), **clock}
    for calendar in (("year", "month", "day"), ("year", "day_of_year"), ("month", "day")):
        if all(part in parts for part in calendar):
            return {part: parts[part] for part in calendar} | clock
    if "clock" in written:
        return {"serial": counts[0], **clock} if counts and names[counts[0]] == "date" else clock
    if len(counts) > 1 and not named:
        choices = ", ".join(quoted(layout.names[column]) for column in counts)
        raise UserError(
            f"it is not clear which column is the time: set {option('time_column')} to one of {choices}"
        )
    return {"count": counts[0]} if counts else {}


def read_times(cells: Cells, layout: Layout, time: dict[str, int], options: ReadOptions) -> Stamps | None:
    """The time of each row, or None for a table without one."""
    if not time:
        return None
    text = {kind: cells.columns[column] for kind, column in time.items()}
    first = next(iter(time.values()))
    name = layout.names[first]
    likely = layout.likely_decimal
    written = {kind: text.pop(kind) for kind in ("stamp", "date", "clock") if kind in text}
    if "count" in text and not any(is_numeral(row[first]) for row in layout.sample):
        written, text = {"stamp": text["count"]}, {}
    numbers = {
        kind: parse_numbers(column, cells.lines, options.decimal, likely) for kind, column in text.items()
    }
    if "count" in numbers:
        under = layout.units[first] if first < len(layout.units) else ""
        return _from_count(numbers["count"], f"{name} {under}".strip(), options)
    order = options.date_order or _order_in_name(name)
    if "stamp" in written:
        return parse_stamps(written["stamp"], cells.lines, order)
    for part, limit in _LIMITS.items():
        if part in numbers and (bad := (numbers[part] < 0) | (numbers[part] > limit)).any():
            raise UserError(f"line {cells.lines[bad.argmax()]}: the {part} is out of range: correct the line")
    dated = len(numbers) > 0 or "date" in written
    if "date" in written:
        midnights = parse_stamps(written["date"], cells.lines, order).seconds
    else:
        midnights = _midnights(numbers, cells.lines) if dated else np.zeros(len(cells.lines))
    if "clock" in written:
        clock = parse_stamps(written["clock"], cells.lines, None, roll_over=not dated)
        return Stamps(midnights + clock.seconds, dated, True, clock.utc_offset_s, clock.has_hour_24)
    if "hhmm" in numbers:
        numbers["hour"], numbers["minute"] = np.divmod(numbers["hhmm"], 100)
    clock_s = sum(numbers[part] * size for part, size in _CLOCK_PARTS_S.items() if part in numbers)
    return Stamps(midnights + clock_s, has_hour_24=bool(np.any(clock_s == DAY_S)))


def _digits_of_a_clock(layout: Layout, column: int) -> int:
    """The column, if it holds times like 0930. Any other number beside a date could mean many things."""
    if not all(re.fullmatch(r"[0-2]?\d[0-5]\d", row[column]) for row in layout.sample):
        raise UserError(
            f"column {quoted(layout.names[column])} beside the date holds no times like 13:45: "
            f"correct it, or set {option('time_column')} to one of the two"
        )
    return column


def _only_midnights(layout: Layout, column: int) -> bool:
    """Spreadsheets write a bare date with a clock of zeros."""
    return all(re.search(r"\b0?0:00(:00)?$", row[column]) for row in layout.sample)


def _order_in_name(name: str) -> str | None:
    """The "mdy" of "Date (MM/DD/YYYY)"."""
    match = re.search(r"(?i)\b(dd|mm|yy)y*\W(dd|mm)\W(dd|yy)", name)
    order = "".join(part[0] for part in match.groups()).lower() if match else None
    return order if order in ("dmy", "mdy", "ymd") else None


def _midnights(parts: dict[str, NDArray[np.float64]], lines: NDArray[np.int64]) -> NDArray[np.float64]:
    if "serial" in parts:
        return (parts["serial"] - _SPREADSHEET_1970) * DAY_S
    day = parts["day"] if "day" in parts else parts["day_of_year"]
    # A table without years gets a leap year, so that 29 February is allowed. Its absence is no gap.
    month = 12 * (full_year(parts.get("year", 2000)) - 1970) + parts.get("month", np.ones_like(day)) - 1
    known = np.isfinite(month + day)
    months = np.where(known, month, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (
        (months + np.timedelta64(k, "M")).astype("datetime64[D]").astype(np.float64) for k in (0, 1)
    )
    if "day" in parts and (bad := known & ((day < 1) | (first + day > following))).any():
        raise UserError(
            f"line {lines[bad.argmax()]}: this month has no day {day[bad.argmax()]:g}: correct it"
        )
    return np.where(known, (first + day - 1) * DAY_S, np.nan)


def _from_count(counts: NDArray[np.float64], name: str, options: ReadOptions) -> Stamps | None:
    """Times given as one number: since the start, since 1970, or in a spreadsheet's days."""
    known = counts[np.isfinite(counts)]
    typical = float(np.median(known)) if known.size else 0.0
    words = re.findall(r"[^\W_]+", name.lower())
    stated = (
        _TIME_WORDS.get(word, _TIME_WORDS.get(word.removesuffix("s"), word)) for word in reversed(words)
    )
    unit: str | None = options.time_unit
    unit = unit or next((word for word in stated if word in _TIME_UNITS_S), None)
    unit = unit or next((u for u in ("s", "ms", "us", "ns") if 5e8 < typical * _TIME_UNITS_S[u] < 5e9), None)
    if unit is None and "date" in name.lower() and 20_000 < typical < 80_000:
        unit = "excel"
    if unit == "excel":
        # Its days are written with few digits, so they are good to a second at best.
        return Stamps(np.round((counts - _SPREADSHEET_1970) * DAY_S))
    if unit is None:
        if options.step_s is not None:
            return None
        raise UserError(
            f"the times in column {quoted(name)} have no unit: set {option('time_unit')} "
            "to s, ms, min, h, d or excel (a spreadsheet's serial days)"
        )
    if typical * _TIME_UNITS_S[unit] > 5e8:
        return Stamps(counts * _TIME_UNITS_S[unit], utc_offset_s=0.0)
    if len(known) > 24 and unit == "h" and known.max() <= 24 and (np.diff(known) < -12).any():
        days = np.cumsum(np.diff(counts, prepend=0.0) < -12)
        return Stamps(counts * 3600 + days * DAY_S, dated=False, has_hour_24=bool(known.max() == 24))
    return Stamps(counts * _TIME_UNITS_S[unit], dated=False, has_clock=False)
