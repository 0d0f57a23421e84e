"""Which columns hold the time, and the seconds that they stand for."""

import re
import statistics
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.columns import find_columns
from eh_noma_gym.traces.formats import ZONE_NAMES
from eh_noma_gym.traces.layout import TIME_NAME, Layout, plain
from eh_noma_gym.traces.numerals import Floats, is_numeral, parse_numbers
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import listed, quoted
from eh_noma_gym.traces.stamps import DAY_S, Stamps, parse_stamps, since_1970, stamp_kind

WRITTEN = ("stamp", "date", "clock")
_PART_NAMES = ["year yr yyyy", "month mon mo", "day dy dd", "doy jday", "hour hr hh", "minute min mi"]
# Of two names for one part, the earlier is taken: "sec" may also count from the start.
_PART_NAMES += ["second ss sec", f"hhmm {' '.join(ZONE_NAMES)}"]
_PARTS = {name: names.split()[0] for names in _PART_NAMES for name in names.split()} | {"day of year": "doy"}
_CALENDARS = (("year", "month", "day"), ("year", "doy"), ("month", "day"), ("doy", "hhmm"))
_LIMITS = {"year": 9999, "month": 12, "day": 31, "doy": 366, "hour": 24, "minute": 60, "second": 61}
_CLOCK_PARTS_S = {"hour": 3600, "minute": 60, "second": 1}
_TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_TIME_WORDS = {"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d", "μs": "us"}
_SPREADSHEET_1970 = 25_569
_OTHER_EVENT = re.compile(r"upload|receiv|creat|updat|insert|ingest|modif|export|server|sync|sun|dawn|dusk")
_MIDNIGHT = re.compile(r"(?i)[ T](0?0:00(:00)?(\.0+)?|12:00(:00)? ?am)$")
_HHMM = re.compile(r"([0-2]?\d)?[0-5]?\d")
_NAMED, _UNNAMED, _OF_ANOTHER_EVENT = 2, 1, 0


@dataclass(frozen=True, eq=False)
class Time:
    """One way in which a table tells the time.

    Its `columns` are keyed by what they hold: "stamp", "date" and "clock" for text, "count" for one number
    such as seconds since the start, "serial" for a spreadsheet's day, and "year", "hour" and so on.
    """

    columns: dict[str, int]
    name: str = ""
    rank: int = _NAMED
    local_shift_h: float | None = None  # what leads to another column that has the local time

    def zone(self, stamps: Stamps) -> int:
        """-1 for UTC, 1 for local time, and 0 if the table does not say."""
        says_utc = re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?0*[1-9])", self.name)
        return -1 if says_utc or stamps.utc_offset_s == 0 else int("local" in self.name.lower())


def find_time(layout: Layout, options: ReadOptions) -> Time:
    """A column that is named as the time wins over any other. Two of them must agree."""
    ranks = dict.fromkeys(find_columns(options.time_column, layout.names, "time_column"), _NAMED)
    if parts := _parts_in_order(layout, list(ranks), options.date_order):
        return Time(parts, ",".join(layout.names[k] or str(k) for k in ranks))
    for k, name in enumerate(map(plain, layout.names)):
        if options.time_column is None and not re.match("sun(rise|set)", name):
            other = _OF_ANOTHER_EVENT if _OTHER_EVENT.search(name) else _UNNAMED
            ranks[k] = _NAMED if TIME_NAME.fullmatch(name) else other
    times = sorted(_ways(layout, ranks), key=lambda time: -time.rank)
    times = [time for time in times if time.rank != _OF_ANOTHER_EVENT] or times
    if len(times) < 2:
        return times[0] if times else Time({})
    read = {time: stamps for time in times if (stamps := _rising(layout, time, options))}
    first = next((time for time in times if time in read or "count" not in time.columns), None)
    if first and first not in read:
        return first
    agreeing = [time for time in read if first and _agree(first, time, read)]
    # Under dates that repeat, the clock may be in a column that could not be read.
    bare = [s for s in read.values() if not (s.seconds % DAY_S).any() and 0 in np.diff(s.seconds)]
    lacks_clock = len(bare) == len(read) < len(times)
    if not first or lacks_clock or any(time.rank == first.rank and time not in agreeing for time in read):
        choices = listed(time.name for time in times)
        raise UserError(f"it is not clear which column is the time: set `time_column` to one of {choices}")
    best = max(agreeing, key=lambda time: (len(set(read[time].seconds)), read[time].has_clock))
    for time in (time for time in agreeing if time.zone(read[time]) > best.zone(read[best])):
        shift_s = read[time].seconds[0] + (read[time].utc_offset_s or 0) - read[best].seconds[0]
        if abs(shift_s) <= 14 * 3600 and read[time].dated and _step_s(read[time]) < DAY_S:
            return replace(best, local_shift_h=round(shift_s / 900) / 4)
    return best


def _parts_in_order(layout: Layout, columns: list[int], date_order: str | None) -> dict[str, int]:
    """Columns that the user lists as the time, and whose names do not tell which part of it each one is."""
    cells = [list(filter(None, layout.cells(k))) or [""] for k in columns]
    is_whole = [all(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in each) for each in cells]
    is_named = [plain(layout.names[k]) in (*_PARTS, "mm") for k in columns]
    if len(columns) < 2 or not all(is_whole[1:]) or all(is_named[1:]) or all(is_named[:2]):
        return {}
    highest = [max(int(re.split("[.,]", cell)[0]) for cell in each) for each in cells[1:]]
    if stamp_kind(cells[0][0]) == "date":
        parts = ["date", *_CLOCK_PARTS_S] if highest[0] <= 24 else ["date", "hhmm"]
    elif len(columns) < 3 or not is_whole[0]:
        return {}
    elif not date_order and not re.match(r"\d{4}", cells[0][0]):
        raise UserError(
            "the first `time_column` is not a four-digit year: set `date_order` to dmy, mdy or ymd"
        )
    elif len(columns) == 3 and highest[1] > 31 and date_order in (None, "ymd"):
        parts = ["year", "doy", "hhmm"]
    else:
        parts = [{"y": "year", "m": "month", "d": "day"}[letter] for letter in date_order or "ymd"]
        parts += ["hhmm"] if len(columns) == 4 and highest[2] > 24 else _CLOCK_PARTS_S
    if len(columns) > len(parts):
        raise UserError(f"`time_column` lists more columns than {', '.join(parts)}: leave out the others")
    return dict(zip(parts, columns, strict=False))


def _rising(layout: Layout, time: Time, options: ReadOptions) -> Stamps | None:
    """The first rows' times. A duration or a temperature T may be named like the time, but does not rise."""
    try:
        stamps = read_times(pd.DataFrame(layout.sample), layout, time, options)
    except UserError:
        return None
    if not stamps or "count" not in time.columns:
        return stamps
    rises = _step_s(stamps) and np.mean(np.diff(stamps.seconds) < 0) < 0.2
    return stamps if rises and plain(time.name) not in ("year", "hour", "minute") else None


def _step_s(stamps: Stamps) -> float:
    steps = np.diff(np.unique(stamps.seconds[np.isfinite(stamps.seconds)]))
    return float(np.median(steps)) if steps.size else 0.0


def _agree(one: Time, other: Time, read: dict[Time, Stamps]) -> bool:
    """Whether two readings keep in step. Between UTC and local time, the clocks may differ and change."""
    apart_s = pd.Series(read[one].seconds - read[other].seconds)
    drift_s = apart_s.max() - apart_s.min()
    step_s = 1.001 * max(_step_s(read[time]) or DAY_S for time in (one, other))
    if one.zone(read[one]) != other.zone(read[other]) and read[one].has_clock and read[other].has_clock:
        return min(drift_s, abs(drift_s - 3600)) <= step_s
    both_written = "stamp" in one.columns and "stamp" in other.columns
    return drift_s <= step_s and not (both_written and apart_s.abs().min() > step_s)


def _ways(layout: Layout, ranks: dict[int, int]) -> list[Time]:
    """Each way to read the time from these columns."""
    names = {k: plain(layout.names[k]) for k in sorted(ranks, key=lambda k: -ranks[k])}
    written: dict[str | None, list[int]] = {kind: [] for kind in (*WRITTEN, None)}
    for k in names:
        cells = list(filter(None, layout.cells(k)[:50])) or [""]
        # 20240101 is a date only under a name that says so, or in the first column.
        is_number = k > 0 and ranks[k] != _NAMED and all(map(is_numeral, cells))
        written[None if is_number else statistics.mode(map(stamp_kind, cells))].append(k)
    for k in (k for k in names if names[k] == "mm"):
        names[k] = "minute" if "hour" in (_PARTS.get(names.get(k + side, "")) for side in (-1, 1)) else "mon"
    parts = {_PARTS[name]: k for name in reversed(_PARTS) for k in written[None][::-1] if names[k] == name}
    counts = [k for k in written[None] if ranks[k] == _NAMED]
    calendar = next(({part: parts[part] for part in each} for each in _CALENDARS if {*each} <= {*parts}), {})
    # Spreadsheets write a bare date with a clock of zeros.
    midnights = [k for k in written["stamp"] if all(map(_MIDNIGHT.search, filter(None, layout.cells(k))))]
    dates = [k for k in names if k in written["date"] + midnights][:1]
    # Beside dates that never repeat, a clock of another name tells of some event in the day.
    is_daily = dates and len(set(layout.cells(dates[0]))) == len(layout.sample)
    clocks = [{"clock": k} for k in written["clock"] if ranks[k] == _NAMED or not is_daily]
    clock_parts = {part: parts[part] for part in ("hhmm", *_CLOCK_PARTS_S) if part in parts}
    clocks += [clock_parts] if parts.keys() & {"hour", "hhmm"} else []
    digits = [k for k in counts if k not in parts.values() and all(map(_HHMM.fullmatch, layout.cells(k)))]
    clock = next(iter(clocks + [{"hhmm": k} for k in digits if max(map(int, layout.cells(k))) >= 100]), {})
    ways = [{"stamp": k} for k in written["stamp"] if k not in midnights]
    ways += [{"date": k} | clock if clock else {"stamp": k} for k in dates]
    ways += [calendar | clock] if calendar else []
    if "clock" in clock and not dates and not calendar:
        ways.append(next(({"serial": k} for k in counts if names[k] == "date"), {}) | clock)
    spent = {k for way in ways for k in (*way.values(), *parts.values())}
    ways += [{"count": k} for k in counts if k not in spent]
    labels = [name or str(k) for k, name in enumerate(layout.names)]
    return [Time(w, ",".join(labels[k] for k in w.values()), max(ranks[k] for k in w.values())) for w in ways]


def read_times(cells: pd.DataFrame, layout: Layout, time: Time, options: ReadOptions) -> Stamps | None:
    """The time of each row, or None for a table without one."""
    if not time.columns:
        return None
    first, columns = next(iter(time.columns.values())), {kind: cells[k] for kind, k in time.columns.items()}
    name = f"{layout.names[first]} {layout.units[first]}".strip()
    spelt = re.search(r"(?i)\b(?:(d)d\W(m)m\W(y)y|(m)m\W(d)d\W(y)y|(y)y+\W(m)m\W(d)d)", name)
    order = options.date_order or (spelt and "".join(filter(None, spelt.groups())).lower())
    if "stamp" in columns:
        return parse_stamps(columns["stamp"], order)
    marks = options.decimal, layout.likely_decimal
    numbers = {kind: parse_numbers(columns[kind], *marks) for kind in columns if kind not in WRITTEN}
    if "count" in numbers:
        return _from_count(numbers["count"], name, options)
    if "hhmm" in numbers:
        numbers["hour"], numbers["minute"] = np.divmod(numbers["hhmm"], 100)
    for part, limit in _LIMITS.items():
        if part in numbers and (bad := (numbers[part] < 0) | (numbers[part] > limit)).any():
            fix = "correct the line, or check `time_column` and `date_order`"
            raise UserError(f"line {cells.index[bad.argmax()]}: the {part} is out of range: {fix}")
    if list(columns) == ["clock"]:
        return parse_stamps(columns["clock"], None)
    days = parse_stamps(columns["date"], order).seconds if "date" in columns else _days(numbers, cells.index)
    if "clock" in columns:
        clock = parse_stamps(columns["clock"], None, roll_over=False)
        return replace(clock, seconds=days + clock.seconds, dated=True)
    clock_s = sum(numbers[part] * size for part, size in _CLOCK_PARTS_S.items() if part in numbers)
    return Stamps(days + clock_s, has_hour_24=bool(np.any(clock_s == DAY_S)))


def _days(parts: dict[str, Floats], lines: pd.Index) -> Floats:
    """The start of each row's day, in seconds since 1970."""
    if "serial" in parts:
        return (parts["serial"] - _SPREADSHEET_1970) * DAY_S
    # A table without years gets a leap year, so that 29 February is allowed. Its absence is no gap.
    usual = {"year": 2000, "month": 1, "day": 1}
    dates = pd.DataFrame({part: parts.get(part, value) for part, value in usual.items()}, lines)
    dates["year"] += np.select([dates["year"] < 50, dates["year"] < 100], [2000, 1900])
    seconds = since_1970(pd.to_datetime(dates, errors="coerce"))
    if (bad := np.isnan(seconds) & dates.notna().all(axis=1).to_numpy()).any():
        raise UserError(f"line {lines[bad.argmax()]}: there is no such day: correct it")
    return seconds + (parts.get("doy", 1) - 1) * DAY_S


def _from_count(counts: Floats, name: str, options: ReadOptions) -> Stamps | None:
    """Times given as one number: since the start, since 1970, or in a spreadsheet's days."""
    known = counts[np.isfinite(counts)]
    typical = float(np.median(known)) if known.size else 0.0
    words = reversed(re.findall(r"[^\W_]+", name.lower()))
    stated = (_TIME_WORDS.get(word, _TIME_WORDS.get(word.removesuffix("s"), word)) for word in words)
    unit: str | None = options.time_unit or next((word for word in stated if word in _TIME_UNITS_S), None)
    unit = unit or next((u for u in ("s", "ms", "us", "ns") if 5e8 < typical * _TIME_UNITS_S[u] < 5e9), None)
    if unit == "excel" or (unit is None and "date" in name.lower() and 20_000 < typical < 80_000):
        # Its days are written with few digits, so they are good to a second at best.
        return Stamps(np.round((counts - _SPREADSHEET_1970) * DAY_S))
    if unit is None:
        if options.step_s is not None:
            return None
        fix = "set `time_unit` to s, ms, min, h, d or excel (a spreadsheet's serial days)"
        raise UserError(f"the times in column {quoted(name)} have no unit: {fix}")
    if typical * _TIME_UNITS_S[unit] > 5e8:
        return Stamps(counts * _TIME_UNITS_S[unit], utc_offset_s=0.0)
    if len(known) > 24 and unit == "h" and known.max() <= 24 and (np.diff(known) < -12).any():
        days = np.cumsum(np.diff(counts, prepend=0.0) < -12)
        return Stamps(counts * 3600 + days * DAY_S, dated=False, has_hour_24=bool(known.max() == 24))
    return Stamps(counts * _TIME_UNITS_S[unit], dated=False, has_clock=False)
