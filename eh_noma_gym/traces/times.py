"""Which columns hold the time, and the seconds that they stand for."""

import re
import statistics
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.columns import find_columns
from eh_noma_gym.traces.formats import ZONE_NAME
from eh_noma_gym.traces.layout import TIME_NAME, Layout, plain
from eh_noma_gym.traces.numerals import is_numeral, parse_numbers
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import listed, quoted
from eh_noma_gym.traces.stamps import DAY_S, Stamps, parse_stamps, since_1970, stamp_kind

WRITTEN = ("stamp", "date", "clock")
_PARTS = {
    "year": "year|yr|yyyy",
    "month": "month|mon?|mm",
    "day": "day|dy|dd",
    "day_of_year": "doy|jday|day of year",
    "hour": "hour|hr|hh",
    "minute": "minute|min|mm|mi",
    "second": "second|sec|ss",
    "hhmm": f"hhmm|{ZONE_NAME.pattern}",
}
_CALENDARS = (("year", "month", "day"), ("year", "day_of_year"), ("month", "day"), ("day_of_year", "hhmm"))
_LIMITS = {"year": 9999, "month": 12, "day": 31, "day_of_year": 366, "hour": 24, "minute": 60, "second": 61}
_CLOCK_PARTS_S = {"hour": 3600, "minute": 60, "second": 1}
_TIME_UNITS_S = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_TIME_WORDS = {"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h", "day": "d", "μs": "us"}
_SPREADSHEET_1970 = 25_569
_OTHER_EVENT = re.compile(r"upload|receiv|creat|updat|insert|ingest|modif|export|server|sync|sun|dawn|dusk")


@dataclass(frozen=True, eq=False)
class Time:
    """One way in which a table tells the time.

    Attributes:
        columns: By what they hold: "stamp", "date" and "clock" for text, "count" for one number such as
            seconds since the start, "serial" for a spreadsheet's day, and "year", "hour" and so on.
        local_shift_h: What leads from it to another column of the table that has the local time.
    """

    columns: dict[str, int] = field(default_factory=dict)
    name: str = ""
    local_shift_h: float | None = None

    @property
    def says_utc(self) -> bool:
        return bool(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?0*[1-9])", self.name))


def find_time(layout: Layout, options: ReadOptions) -> Time:
    """A column that is named as the time wins over any other. Two of them must agree."""
    if options.time_column in ("none", "None"):
        return Time()
    among = list(range(len(layout.names)))
    if options.time_column is not None:
        among = find_columns(options.time_column, layout.names, "time_column")
    # 2 is named as the time, and 0 as the time of something else.
    ranks = {k: 2 if TIME_NAME.fullmatch(plain(layout.names[k])) else 1 for k in among}
    ranks |= {k: 0 for k in among if _OTHER_EVENT.search(plain(layout.names[k]))}
    ways = _ways(layout, dict.fromkeys(among, 2) if options.time_column is not None else ranks)
    ranked = {Time(way, " ".join(layout.names[k] for k in way.values())): rank for way, rank in ways}
    times = sorted(
        (time for time in ranked if ranked[time] or not any(ranked.values())), key=lambda t: -ranked[t]
    )
    if len(times) < 2:
        return times[0] if times else Time()
    sample = pd.DataFrame(layout.sample)
    read: dict[Time, Stamps] = {}
    for time in times:
        with suppress(UserError):
            stamps = read_times(sample, layout, time, options)
            # A duration or a temperature T may be named like the time, but does not keep rising.
            if stamps and ("count" not in time.columns or np.mean(np.diff(stamps.seconds) < 0) < 0.2):
                read |= {time: stamps} if _step_s(stamps) else {}
    if unread := [time for time in times[:1] if time not in read and "count" not in time.columns]:
        return unread[0]
    first = next(iter(read), None) or next((time for time in times if "count" not in time.columns), None)
    rivals = [
        time for time in read if first and not _agree(first, time, read) and ranked[time] == ranked[first]
    ]
    if first is None or rivals:
        choices = listed(",".join(layout.names[k] for k in time.columns.values()) for time in times)
        raise UserError(f"it is not clear which column is the time: set `time_column` to one of {choices}")
    agreeing = [time for time in read if _agree(first, time, read)]
    best = max(agreeing, key=lambda t: (len(set(read[t].seconds)), read[t].has_clock), default=first)
    for local in (
        time for time in agreeing if _zone(time, read) > _zone(best, read) and read[time].has_clock
    ):
        shift_s = np.nanmedian((read[local].seconds - read[best].seconds)[:3]) + (
            read[local].utc_offset_s or 0
        )
        if read[local].dated and _step_s(read[local]) < DAY_S and abs(shift_s) <= 14 * 3600:
            return replace(best, local_shift_h=round(shift_s / 900) / 4)
    return best


def _step_s(stamps: Stamps) -> float:
    steps = np.abs(np.diff(stamps.seconds))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _zone(time: Time, read: dict[Time, Stamps]) -> int:
    """-1 for UTC, 1 for local time, and 0 if the table does not say."""
    return -1 if time.says_utc or read[time].utc_offset_s == 0 else int("local" in time.name.lower())


def _agree(one: Time, other: Time, read: dict[Time, Stamps]) -> bool:
    """Whether two readings keep in step. Between UTC and local time, the clocks may differ and change."""
    apart_s, step_s = read[one].seconds - read[other].seconds, max(_step_s(read[one]), _step_s(read[other]))
    drift_s = np.fmax.reduce(apart_s) - np.fmin.reduce(apart_s)
    if read[one].has_clock and read[other].has_clock and _zone(one, read) != _zone(other, read):
        return drift_s <= step_s or abs(drift_s - 3600) <= step_s
    both_written = all("stamp" in time.columns for time in (one, other))
    return drift_s <= step_s * 1.001 and not (both_written and np.fmin.reduce(np.abs(apart_s)) > step_s)


def _ways(layout: Layout, ranks: dict[int, int]) -> list[tuple[dict[str, int], int]]:
    """Each way to read the time from these columns, with the rank of its name."""
    names = {k: plain(layout.names[k]) for k in sorted(ranks, key=lambda k: -ranks[k])}
    written: dict[str | None, list[int]] = {kind: [] for kind in (*WRITTEN, None)}
    for k in names:
        cells = list(filter(None, layout.cells(k)[:50])) or [""]
        # 20240101 is a date only under a name that says so, or in the first column.
        is_number = (k > 0 and ranks[k] < 2 and all(map(is_numeral, cells))) or re.match(
            "sun(rise|set)", names[k]
        )
        written[None if is_number else statistics.mode(map(stamp_kind, cells))].append(k)
    parts: dict[str, int] = {}
    for part, pattern in _PARTS.items():
        # Of two such names, the one that follows the part before: mm is a month or a minute.
        found = [k for k in written[None] if re.fullmatch(pattern, names[k]) and k not in parts.values()]
        if found := [
            k for k in found if names[k] != "mm" or (part == "minute") == (names.get(k - 1, "")[:1] == "h")
        ]:
            parts[part] = min(found, key=lambda k: (k < max(parts.values(), default=0), k))
    counts = [k for k in written[None] if ranks[k] == 2]
    clock = {
        part: parts[part]
        for part in ("hhmm", *_CLOCK_PARTS_S)
        if part in parts and {"hour", "hhmm"} & {*parts}
    }
    # Spreadsheets write a bare date with a clock of zeros.
    midnights = [k for k in written["stamp"] if all(map(_MIDNIGHT.search, layout.cells(k)))]
    dates = [k for k in names if k in written["date"] + midnights]
    clocks = [
        k for k in written["clock"] if ranks[k] == 2 or not dates or not _all_differ(layout.cells(dates[0]))
    ]
    clock = {"clock": clocks[0]} if clocks else clock
    if dates and not clock:
        clock = next(({"hhmm": k} for k in counts if all(map(_HHMM.fullmatch, layout.cells(k)))), {})
    ways = [({"stamp": k}, ranks[k]) for k in written["stamp"] if k not in midnights]
    ways += [({"date": k} | clock if clock else {"stamp": k}, ranks[k]) for k in dates[:1]]
    if calendar := next((calendar for calendar in _CALENDARS if set(calendar) <= parts.keys()), None):
        ways.append(({part: parts[part] for part in calendar} | clock, 1))
    elif clocks and not dates:
        serial = next(({"serial": k} for k in counts if names[k] == "date"), {})
        ways.append((serial | clock, ranks[clocks[0]]))
    spent = {k for way, _ in ways for k in way.values()} | (set(parts.values()) if ways else set())
    return ways + [({"count": k}, 2) for k in counts if k not in spent]


_MIDNIGHT = re.compile(r"(?i)[ T](0?0:00(:00)?(\.0+)?|12:00(:00)? ?am)$")
_HHMM = re.compile(r"[0-2]?\d[0-5]\d")


def _all_differ(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def read_times(cells: pd.DataFrame, layout: Layout, time: Time, options: ReadOptions) -> Stamps | None:
    """The time of each row, or None for a table without one."""
    if not time.columns:
        return None
    first, columns = next(iter(time.columns.values())), {kind: cells[k] for kind, k in time.columns.items()}
    spelt = re.search(r"(?i)\b(?:(d)d\W(m)m\W(y)y|(m)m\W(d)d\W(y)y|(y)y+\W(m)m\W(d)d)", layout.names[first])
    order = options.date_order or (spelt and "".join(filter(None, spelt.groups())).lower())
    if "stamp" in columns:
        return parse_stamps(columns["stamp"], order)
    numbers = {
        kind: parse_numbers(column, options.decimal, layout.likely_decimal)
        for kind, column in columns.items()
        if kind not in WRITTEN
    }
    if "count" in numbers:
        return _from_count(numbers["count"], f"{layout.names[first]} {layout.units[first]}".strip(), options)
    if "hhmm" in numbers:
        numbers["hour"], numbers["minute"] = np.divmod(numbers["hhmm"], 100)
    for part, limit in _LIMITS.items():
        if part in numbers and (bad := (numbers[part] < 0) | (numbers[part] > limit)).any():
            raise UserError(f"line {cells.index[bad.argmax()]}: the {part} is out of range: correct the line")
    if list(columns) == ["clock"]:
        return parse_stamps(columns["clock"], None)
    midnights = (
        parse_stamps(columns["date"], order).seconds
        if "date" in columns
        else _midnights(numbers, cells.index)
    )
    if "clock" in columns:
        clock = parse_stamps(columns["clock"], None, roll_over=False)
        return replace(clock, seconds=midnights + clock.seconds, dated=True)
    clock_s = sum(numbers[part] * size for part, size in _CLOCK_PARTS_S.items() if part in numbers)
    return Stamps(midnights + clock_s, has_hour_24=bool(np.any(clock_s == DAY_S)))


def _midnights(parts: dict[str, NDArray[np.float64]], lines: pd.Index) -> NDArray[np.float64]:
    if "serial" in parts:
        return (parts["serial"] - _SPREADSHEET_1970) * DAY_S
    # A table without years gets a leap year, so that 29 February is allowed. Its absence is no gap.
    usual = {"year": 2000, "month": 1, "day": 1}
    dates = pd.DataFrame({part: parts.get(part, value) for part, value in usual.items()}, lines)
    dates["year"] += np.select([dates["year"] < 50, dates["year"] < 100], [2000, 1900])
    seconds = since_1970(pd.to_datetime(dates, errors="coerce"))
    if (bad := np.isnan(seconds) & dates.notna().all(axis=1).to_numpy()).any():
        raise UserError(f"line {lines[bad.argmax()]}: there is no such day: correct it")
    return seconds + (parts.get("day_of_year", 1) - 1) * DAY_S


def _from_count(counts: NDArray[np.float64], name: str, options: ReadOptions) -> Stamps | None:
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
        raise UserError(
            f"the times in column {quoted(name)} have no unit: set `time_unit` "
            "to s, ms, min, h, d or excel (a spreadsheet's serial days)"
        )
    if typical * _TIME_UNITS_S[unit] > 5e8:
        return Stamps(counts * _TIME_UNITS_S[unit], utc_offset_s=0.0)
    if len(known) > 24 and unit == "h" and known.max() <= 24 and (np.diff(known) < -12).any():
        days = np.cumsum(np.diff(counts, prepend=0.0) < -12)
        return Stamps(counts * 3600 + days * DAY_S, dated=False, has_hour_24=bool(known.max() == 24))
    return Stamps(counts * _TIME_UNITS_S[unit], dated=False, has_clock=False)
