"""Where the table is in a text: its separator, its header and its first row."""

import csv
import re
import statistics
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import takewhile

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.numerals import NO_VALUE, is_numeral, normalised, proven_mark, unit_beside
from eh_noma_gym.traces.stamps import stamp_kind
from eh_noma_gym.traces.units import parse_unit, unit_in_name

# One character, or what cuts a line into cells.
Separator = str | Callable[[str], list[str]]

_LONGEST_LINE = 100_000
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
TIME_NAME = re.compile(
    r"(utc|local|unix|elapsed|sim|simulation|sample|measurement|observation|valid)? ?"
    r"(t|ts|time|date|date ?time|time ?stamp|epoch|elapsed|secs?|seconds?|minutes?|hours?|year"
    r"|(uhr)?zeit(stempel)?|(mess )?datum|(?<=observation )period|period (start|end)|measured at)"
    r"( ?(utc|gmt|local|s|sec|ms|us|ns|min|h))?"
)
SUMMARY = re.compile(r"(?i)# .*|(grand )?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\b[^\d]*")
# What loggers write under a name: how the column was recorded.
_RECORDED_AS = re.compile(
    r"(?i)analog|digital|counter|status|avg|smp|tot|min|max|mean|average|float\d*|double"
)
# A date with its clock, and a name with its bracket, are one cell although they hold a space.
_SPACED_CELL = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+(?: [(\[][^)\]]*[)\]])?')


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a text."""

    separator: Separator
    names: list[str]  # one for each column; empty where the file gives none
    first_row: int  # the number of lines above the first row of data
    preamble: list[str]  # the lines above the header
    sample: list[list[str]]  # the first rows, each as wide as `names`
    units: list[str]  # the row of units under the header, as wide as `names`
    ragged: bool = False  # whether the publisher writes rows that are longer than the header
    other_names: tuple[list[str], ...] = ()  # the other lines of the header, the nearest first

    @cached_property
    def labels(self) -> list[str]:
        """The names. Equal ones get what tells them apart in another line of the header."""
        counts = Counter(self.names)
        for row in self.other_names:
            # A merged cell is written once, above the first of its columns.
            spread = (next(filter(None, row[k::-1]), "") for k in range(len(row)))
            cells = zip(self.names, spread, strict=True)
            labels = [normalised(f"{top} {cell}") if top and counts[top] > 1 else top for top, cell in cells]
            if len({*labels} - {""}) == len(labels) - counts[""]:
                return labels
        return self.names

    @cached_property
    def likely_decimal(self) -> str | None:
        """The decimal mark that the first rows suggest. Between semicolons, either may be meant."""
        marks = {proven_mark(cell) for row in self.sample[:100] for cell in row}
        return "," if "," in marks else None if self.separator == ";" and "." not in marks else "."

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    def delimited(self, text: str) -> tuple[str, str]:
        """Lines of the table in a form that pandas splits as we do, and their separator."""
        if callable(self.separator) or (self.separator == " " and " " in "".join(map("".join, self.sample))):
            return "\n".join("\t".join(split(line, self.separator)) for line in text.split("\n")), "\t"
        if self.separator == "\t" and "\t \t" in text:
            # ns-3 makes some rows too long with a cell of one space.
            too_long = rf"(?m)^(?=(?:[^\t\n]*\t){{{len(self.names)}}}\S)(.*?)\t \t"
            return re.sub(too_long, r"\1\t", text), "\t"
        return text, self.separator


def plain(name: str) -> str:
    """A column's name without case, punctuation or what it has in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", normalised(name).casefold())))


def is_value(cell: str) -> bool:
    return is_numeral(cell) or stamp_kind(cell) is not None


def is_data(row: list[str]) -> bool:
    """Whether a row holds a number or a time, or nothing but marks for missing values."""
    return any(map(is_value, row)) or (any(row) and all(map(NO_VALUE.fullmatch, row)))


def find_separator(head: list[str], wanted: str | None) -> str:
    separator = _SEPARATOR_NAMES.get(wanted, wanted) if wanted else _detect_separator(head)
    if len(separator) != 1 or separator in '"\r\n':
        raise UserError(f"`separator` must be one character, 'tab' or 'space', not {separator!r}")
    return separator


def split(line: str, separator: Separator) -> list[str]:
    """A line's cells, without the empty ones at its end."""
    if callable(separator):
        cells = separator(line)
    elif separator == " ":
        cells = [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    else:
        cells = next(csv.reader([line[:_LONGEST_LINE]], delimiter=separator, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def find_layout(head: list[str], separator: str) -> Layout:
    """The layout of a table that may have titles above it, units under its header, or no header."""
    rows = [split("" if line.startswith("```") else line, separator) for line in head]
    filled = [line for line, row in enumerate(rows) if row]
    data = [line for line in filled if is_data(rows[line]) and not _is_numbered_header(rows[line], line)]
    if not data:
        raise UserError(f"no rows of numbers in the first {len(head)} lines: is this a table of numbers?")
    if data[0] and len(rows[above := data[0] - 1]) == 1 < len(rows[data[0]]):
        # A header that was typed with another separator than the rows.
        for names in map(partial(split, head[above].lstrip("#% ")), ",; \t"):
            if len(names) == len(rows[data[0]]) and (_has_time(names) or any(map(unit_in_name, names))):
                rows[above] = names
    details = _header_details(rows, data)
    filled, data = ([line for line in lines if line not in details] for lines in (filled, data))
    header = _header_line(rows, filled, set(data))
    if header is None:
        usual = statistics.mode(len(rows[line]) for line in data)
        # A row of numbers that is shorter than the rest only lacks values; one with words is a title.
        first = next(line for line in data if len(rows[line]) == usual or all(map(is_value, rows[line])))
        return layout_from(head, separator, first, [])
    first = next(line for line in data if line > header)
    names = [normalised(name).lstrip("#% ") for name in rows[header]]
    if rows[header][0] in ("#", "%") and len(names) > len(rows[first]):
        names.pop(0)
    over = list(takewhile(lambda row: len(row) > 1, reversed(rows[:header])))
    below = list(filter(None, rows[header + 1 : first]))
    titled = [row for row in over if re.fullmatch("|units?|einheit(en)?|m?s", plain(row[0])) and _units(row)]
    units = max(below + titled, key=_units, default=[])
    units, *others = ((row + [""] * len(names))[: len(names)] for row in (units, *over, *below))
    sample = _sample(rows[first:], len(names))
    return Layout(separator, names, first, head[:header], sample, units, other_names=tuple(others))


def _units(row: list[str]) -> int:
    return sum(parse_unit(cell.strip("()[]")) is not None for cell in row)


def _header_details(rows: list[list[str]], data: list[int]) -> set[int]:
    """Lines of a header that hold numbers, such as serial numbers, above rows that start with a time."""
    is_time = is_value if any(_has_time(row[:1]) for row in rows[: data[0]]) else stamp_kind
    dated = [line for line in data if is_time(rows[line][0])]
    if 2 * len(dated) <= len(data):
        return set()
    return {line for line in data if line < dated[0] and not is_value(rows[line][0])}


def layout_from(head: list[str], separator: Separator, first_row: int, names: list[str]) -> Layout:
    """The layout of a table without a header, whose first columns have these names."""
    rows = [split(line, separator) for line in head[first_row:]]
    if not (width := max((len(row) for row in rows if is_data(row)), default=0)):
        raise UserError("the table has no rows of data: export or download it again")
    names = (names + [""] * width)[:width]
    return Layout(separator, names, first_row, head[:first_row], _sample(rows, width), [""] * width)


def _has_time(names: list[str]) -> bool:
    return any(TIME_NAME.fullmatch(plain(name)) for name in names)


def _sample(rows: list[list[str]], width: int) -> list[list[str]]:
    data = [row for row in rows if is_data(row)]
    # A total among times would spoil the judgement of their column. Among names, "max" may be a device.
    if data and is_value(data[0][0]):
        data = [row for row in data if not SUMMARY.fullmatch(row[0])]
    return [(row + [""] * width)[:width] for row in data]


def _detect_separator(head: list[str]) -> str:
    numbered = [line.strip(" ") for line in head if re.match(r"(?!#).*\d", line)]
    dense = [line for line in numbered if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))]
    lines = [re.sub(r'"[^"]*"', "0", line) for line in dense or numbered]
    # Commas come last because they also stand inside numbers.
    for separator in "\t;|,":
        if 2 * sum(separator in line for line in lines) > len(lines):
            return "\t" if separator == "," and _is_one_column(head, lines) else separator
    return " " if 2 * sum(" " in line and not unit_beside(line) for line in lines) > len(lines) else "\t"


def _is_one_column(head: list[str], lines: list[str]) -> bool:
    """Whether "12,5" is one number: so it is under a header without a comma."""
    titles = [line for line in head if re.match(r'"?[^\W\d]', line) and not NO_VALUE.fullmatch(line)]
    lone_numbers = all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines)
    return lone_numbers and bool(titles) and not any("," in line for line in titles)


def _is_numbered_header(row: list[str], line: int) -> bool:
    """Whether a row like "time,1,2,3", or the ",0,1,2" that pandas writes, names its columns by number."""
    numbers = row[1:] if not row[0] or TIME_NAME.fullmatch(plain(row[0])) else row
    starts = (0, 1) if row[0] and numbers is not row else (0,) if line == 0 else ()
    return len(row) > 1 and any(numbers == [str(start + k) for k in range(len(numbers))] for start in starts)


def _header_line(rows: list[list[str]], filled: list[int], data: set[int]) -> int | None:
    """Of the text rows just above a block of data, the one that names its columns best."""
    candidates = []
    for place, line in enumerate(filled):
        below = next((later for later in filled[place + 1 : place + 9] if later in data), None)
        if line in data or below is None:
            continue
        is_whole = _has_time(rows[line]) and len(rows[line]) >= len(rows[below])
        if below not in filled[place + 1 : place + 4] and not is_whole:
            continue
        above = filled[max(place - 2, 0) : place]
        names = [name for name in rows[line] if name]
        has_time, has_index = _has_time(names), not rows[line][0] and len(rows[line]) == len(rows[below])
        amid_data = len(above) == 2 and all(k in data and len(rows[k]) == len(rows[below]) for k in above)
        names_most = 2 * (len(names) + has_index) > sum(map(bool, rows[below]))  # an index has no name
        if (has_time and len(names) > 1) or (names_most and not amid_data):
            recorded = sum(1 for name in names if _RECORDED_AS.fullmatch(name))
            units = _units(names) + len(names) * (2 * recorded > len(names))
            # Of equals: the first block, as a header may recur, and the row nearest to that block.
            candidates.append(((has_time, -units, len(names), -below, line), line))
    return max(candidates)[1] if candidates else None
