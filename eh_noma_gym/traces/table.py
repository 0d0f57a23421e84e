"""One pass of pandas over a table, block by block, that keeps a few columns."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.layout import SUMMARY, TIME_NAME, Layout, is_data, plain, split
from eh_noma_gym.traces.numerals import NO_VALUE, is_numeral, normalised, parse_numbers
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import NO_TIME, Remarks, counted
from eh_noma_gym.traces.source import Source

_BLOCK_CHARACTERS, _LONGEST_CELL = 1 << 23, 5000
_ISO_STAMP = re.compile(r"\d{4}([-/])\d\d\1\d\d([T ]\d\d:\d\d[\d:.+Z-]*)?")


def read_cells(
    source: Source, layout: Layout, kinds: dict[int, str], options: ReadOptions, remarks: Remarks
) -> pd.DataFrame:
    """The rows of data, indexed by line. Empty rows, text and totals are passed over.

    `kinds` are the columns to keep, the time first: each a "value", a "count" of time, a "stamp" or an "id".
    """
    blocks, text_lines = [], []
    for first_line, text in _blocks(source, layout):
        block = _parse(text, first_line, layout, kinds, options)
        if passed_over := _other_lines(block, text, layout, kinds):
            # Without them, its columns may be plain numbers and stamps.
            kept = (line * (k not in passed_over) for k, line in enumerate(text.split("\n"), first_line))
            block = _parse("\n".join(kept), first_line, layout, kinds, options).drop(list(passed_over))
        text_lines += [line for line, has_text in passed_over.items() if has_text]
        beyond = block.pop(len(layout.names)).dropna().astype(str).str.strip()
        if not layout.ragged and len(too_wide := beyond.index[beyond != ""]):
            fix = "if numbers hold commas, save the file with semicolons; else correct it or set `separator`"
            raise UserError(f"line {too_wide[0]} has more cells than the table has columns: {fix}")
        for column in (column for column, kind in kinds.items() if kind in ("value", "count")):
            fault = NO_TIME if kinds[column] == "count" else None
            block[column] = parse_numbers(block[column], options.decimal, layout.likely_decimal, fault)
        blocks += [block] if len(block) else []
    if not blocks:
        raise UserError("the table has no rows of data: export or download it again")
    if inside := [line for line in text_lines if line < blocks[-1].index[-1]]:
        remarks.warn(f"skipped {counted(len(inside), 'line')} of text, from line {inside[0]} on")
    return pd.concat(blocks)


def _blocks(source: Source, layout: Layout) -> Iterator[tuple[int, str]]:
    """Whole rows, and the number of their first line."""
    line = layout.first_row + 1
    with source.open() as stream:
        list(islice(stream, layout.first_row))
        while text := stream.read(_BLOCK_CHARACTERS) + stream.readline():
            most = len(text) + _LONGEST_CELL
            while '"' in text and text.count('"') % 2 and len(text) < most and (more := stream.readline()):
                text += more
            yield line, text.replace("\0", "").removesuffix("\n") + "\n"
            line += text.count("\n")


def _parse(text: str, line: int, layout: Layout, kinds: dict[int, str], options: ReadOptions) -> pd.DataFrame:
    """Plain numbers and ISO stamps come out parsed. A column with anything else in it stays text."""
    (text, separator), width = layout.delimited(text), len(layout.names)
    decimal = options.decimal or layout.likely_decimal
    iso = [k for k in kinds if kinds[k] == "stamp" and _ISO_STAMP.fullmatch(layout.sample[0][k])]
    as_text = [k for k in kinds if k not in iso and (kinds[k] in ("stamp", "id") or not decimal)]
    # A header with one more column shows the rows that are too long, and allows those that are too short.
    header = separator.join(map(str, range(width + 1)))
    # A code such as 0 is a true time or id.
    words = [code for code in options.codes if not is_numeral(code)]
    no_value = {str(k): ["-", *(options.codes if kinds[k] == "value" else words)] for k in kinds}
    try:
        block = pd.read_csv(
            io.BytesIO(f"{header}\n{text}".encode()),
            sep=r"\s+" if separator == " " else separator,
            usecols=[*kinds, width],
            index_col=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            dtype=dict.fromkeys(map(str, as_text), object),
            parse_dates=list(map(str, iso)),
            date_format="ISO8601",
            decimal=decimal or ".",
            na_values=no_value | {str(width): ["-"]},
            low_memory=False,
        ).rename(columns=int)
    except pd.errors.ParserError:
        block = pd.DataFrame()
    is_even = len(block) and ('"' not in text or len(block) == text.count("\n"))
    lines = pd.RangeIndex(line, line + len(block)) if is_even else _first_lines(text, line, separator)
    if len(lines) != len(block):
        raise UserError(f"the cells cannot be told apart from line {line} on: set `separator`")
    return block.set_axis(lines)


def _first_lines(text: str, first_line: int, separator: str) -> pd.Index:
    """Where each row starts if cells span lines. Unlike pandas, this notices a stray quote that eats rows."""
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    starts = [first_line]
    try:
        starts.extend(first_line + rows.line_num for _ in rows)
    except csv.Error as error:
        raise UserError(f"line {starts[-1]}: the quotes do not pair up ({error}): correct it") from None
    return pd.Index(starts[:-1])


def _other_lines(block: pd.DataFrame, text: str, layout: Layout, kinds: dict[int, str]) -> dict[int, bool]:
    """The lines that are no rows of data, and whether each has text."""
    odd = block[key := next(iter(kinds))].isna()
    if block[key].dtype.kind == "O":
        odd |= ~block[key].astype(str).str.match(r"\d") | block[[*kinds][-1]].isna()
    if SUMMARY.fullmatch("".join(split(text[-9999:].rstrip().rpartition("\n")[2], layout.separator)[:1])):
        odd.iloc[-5:] = True
    lines, found = text.split("\n") if odd.any() else [], {}
    for line in block.index[odd]:
        row = [normalised(cell) for cell in split(lines[line - block.index[0]], layout.separator)]
        if kinds[key] != "value" and all(map(NO_VALUE.fullmatch, row)):
            found[line] = False
        elif not is_data(row) or SUMMARY.fullmatch(row[0]):
            found[line] = bool(row)
            is_header = len(row) > max(key, 1) and TIME_NAME.fullmatch(plain(row[key])) and any(layout.names)
            if is_header and [*filter(None, map(plain, row))] != [*filter(None, map(plain, layout.names))]:
                raise UserError(f"line {line} starts a table with other columns: keep one table in a file")
    return found
