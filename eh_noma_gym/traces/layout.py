"""Where the table is in a text: its separator, its header and its first row."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.numerals import NO_VALUE, is_numeral, normalised, proven_mark, unit_beside
from eh_noma_gym.traces.remarks import option
from eh_noma_gym.traces.stamps import stamp_kind
from eh_noma_gym.traces.units import parse_unit

Splitter = Callable[[Iterable[str]], Iterator[list[str]]]

_LONGEST_LINE = 100_000
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
TIME_NAME = re.compile(
    r"(utc|local|unix|elapsed)? ?"
    r"(t|time|date|date ?time|time ?stamp|epoch|elapsed|seconds?|minutes?|hours?|year)"
    r"( ?(utc|local|s|sec|ms|us|ns|min|h))?"
)
# A date with its clock, and a name with its bracket, are one cell although they hold a space.
_SPACED_CELL = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+(?: [(\[][^)\]]*[)\]])?')


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a text.

    Attributes:
        names: One for each column; empty where the file gives none.
        first_row: The number of lines above the first row of data.
        preamble: The lines above the header.
        sample: The first rows, each as wide as `names`.
        units: The row of units under the header, if there is one.
    """

    split: Splitter
    names: list[str]
    first_row: int
    preamble: list[str]
    sample: list[list[str]]
    units: list[str]

    @property
    def likely_decimal(self) -> str | None:
        """The decimal mark that the first rows suggest. Between semicolons, either may be meant."""
        marks = {proven_mark(cell) for row in self.sample[:100] for cell in row}
        semicolons = len(next(self.split(["0;0"]))) == 2
        return "," if "," in marks else None if semicolons and "." not in marks else "."


def plain(name: str) -> str:
    """A column's name without case, punctuation or what it has in brackets."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", normalised(name).casefold())))


def is_value(cell: str) -> bool:
    return is_numeral(cell) or stamp_kind(cell) is not None


def is_data(row: list[str]) -> bool:
    """Whether a row holds a number or a time, or nothing but marks for missing values."""
    cells = [cell.strip() for cell in row]
    return any(map(is_value, cells)) or (any(cells) and all(map(NO_VALUE.fullmatch, cells)))


def splitter(head: list[str], separator: str | None) -> Splitter:
    """What cuts this text's lines into cells."""
    separator = _SEPARATOR_NAMES.get(separator, separator) if separator else _detect_separator(head)
    if len(separator) != 1 or separator in '"\r\n':
        raise UserError(f"{option('separator')} must be one character, 'tab' or 'space', not {separator!r}")
    if separator == " ":
        return lambda lines: ([cell.strip('"') for cell in _SPACED_CELL.findall(line)] for line in lines)
    return lambda lines: csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def split_each(lines: list[str], split: Splitter) -> list[list[str]]:
    """One row for each line, without empty cells at its end."""
    rows = []
    for line in lines:
        try:
            row = [cell.strip() for cell in next(split([line]), [])]
        except csv.Error:  # a quoted cell that goes on in the next line, or a title with quotes
            row = [cell.strip() for cell in next(split([line[:_LONGEST_LINE].replace('"', "")]), [])]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows


def find_layout(head: list[str], split: Splitter) -> Layout:
    """The layout of a table that may have titles above it, units under its header, or no header."""
    rows = split_each(["" if line.startswith("```") else line for line in head], split)
    filled = [line for line, row in enumerate(rows) if row]
    data = [line for line in filled if is_data(rows[line]) and not _is_numbered_header(rows[line], line)]
    if not data:
        raise UserError(
            f"no rows of numbers in the first {len(head)} lines: is this a table of measurements?"
        )
    header = _header_line(rows, filled, set(data))
    if header is None:
        widths = [len(rows[line]) for line in data]
        usual = max(set(widths), key=widths.count)
        # A row of numbers that is shorter than the rest only lacks values; one with words is a title.
        first = next(line for line in data if len(rows[line]) == usual or all(map(is_value, rows[line])))
        return layout_from(head, split, first, [])
    first = next(line for line in data if line > header)
    units = next((row for row in rows[header + 1 : first] if row), [])
    names = [normalised(name).lstrip("#% ") for name in rows[header]]
    if rows[header][0] in ("#", "%") and len(names) > len(rows[first]):
        names.pop(0)
    return Layout(split, names, first, head[:header], _sample(rows[first:], len(names)), units)


def layout_from(head: list[str], split: Splitter, first_row: int, names: list[str]) -> Layout:
    """The layout of a table without a header, whose first columns have these names."""
    rows = split_each(head[first_row:], split)
    width = max(len(row) for row in rows if is_data(row))
    names = (names + [""] * width)[:width]
    return Layout(split, names, first_row, head[:first_row], _sample(rows, width), [])


def _sample(rows: list[list[str]], width: int) -> list[list[str]]:
    return [(row + [""] * width)[:width] for row in rows if is_data(row)]


def _detect_separator(head: list[str]) -> str:
    numbered = [line.strip(" ") for line in head if re.search(r"\d", line)]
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
        below = next((later for later in filled[place + 1 : place + 4] if later in data), None)
        if line in data or below is None:
            continue
        above = filled[max(place - 2, 0) : place]
        names = [name for name in rows[line] if name]
        has_time = any(TIME_NAME.fullmatch(plain(name)) for name in names)
        amid_data = len(above) == 2 and all(k in data and len(rows[k]) == len(rows[below]) for k in above)
        if (has_time and len(names) > 1) or (2 * len(names) > sum(map(bool, rows[below])) and not amid_data):
            units = sum(parse_unit(name.strip("()[]")) is not None for name in names)
            # Of equals: the first block, as a header may recur, and the row nearest to that block.
            candidates.append(((has_time, -units, len(names), -below, line), line))
    return max(candidates)[1] if candidates else None
