"""One pass over a table that keeps the text of a few columns."""

import csv
import re
from array import array
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.layout import Layout, is_data
from eh_noma_gym.traces.numerals import NO_VALUE
from eh_noma_gym.traces.remarks import Remarks, counted, option
from eh_noma_gym.traces.source import Source

_CHUNK_CELLS = 200_000
_SUMMARY = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt|mean|average|avg|min|max)\b[^\d]*", re.I)


@dataclass(frozen=True, eq=False)
class Cells:
    """The text of the kept columns by their index, and the line that each row stands on."""

    columns: dict[int, NDArray]
    lines: NDArray[np.int64]


def read_cells(
    source: Source, layout: Layout, times: list[int], values: list[int], ragged: bool, remarks: Remarks
) -> Cells:
    """Read the columns of times and of values, passing over empty rows, text and totals.

    Args:
        ragged: Whether the publisher writes rows that are longer than the header.
    """
    keep = times + values
    width, key = len(layout.names), keep[0]
    padding = [""] * width
    chunks: list[NDArray] = []
    cells: list[str] = []
    lines, text_lines, last_row = array("q"), [], padding
    line = layout.first_row
    with source.open() as stream:
        try:
            for line, row in enumerate(
                layout.split(islice(stream, layout.first_row, None)), layout.first_row + 1
            ):
                if len(row) != width or not row[key][:1].isdigit():
                    if times and all(NO_VALUE.fullmatch(cell.strip()) for cell in row):
                        continue
                    if not is_data(row) or row[0].startswith("# ") or _SUMMARY.fullmatch(row[0]):
                        if "".join(row).strip("\0 "):
                            text_lines.append(line)
                        continue
                    if not ragged and "".join(row[width:]).strip():
                        raise _too_wide(line, len(row), width)
                    row += padding
                cells += [row[column] for column in keep]
                lines.append(line)
                last_row = row
                if len(cells) >= _CHUNK_CELLS:
                    chunks.append(np.array(cells, dtype=np.dtypes.StringDType()))
                    cells.clear()
        except csv.Error as error:
            raise UserError(
                f"line {line + 1}: the quotes do not pair up ({error}): correct the line"
            ) from None
    if lines and _SUMMARY.fullmatch(last_row[0]):
        text_lines.append(lines.pop())
    if not lines:
        raise UserError("the table has no rows of data: export or download it again")
    if inside := [number for number in text_lines if number < lines[-1]]:
        remarks.warnings.append(
            f"passed over {counted(len(inside), 'line')} of text, from line {inside[0]} on"
        )
    chunks.append(np.array(cells, dtype=np.dtypes.StringDType()))
    table = np.concatenate(chunks).reshape(-1, len(keep))[: len(lines)]
    return Cells({column: table[:, place] for place, column in enumerate(keep)}, np.asarray(lines))


def _too_wide(line: int, cells: int, width: int) -> UserError:
    return UserError(
        f"line {line} has {cells} cells but the table has {counted(width, 'column')}: "
        "if numbers hold commas, save the file with semicolons; "
        f"else correct the line or set {option('separator')}"
    )
