"""From cells to numbers: decimal marks, thousands marks and the spellings of "no value"."""

import math
import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.remarks import option, quoted

NO_VALUE = re.compile(
    r"|-+|[–—?.]|n/?a|n\.a\.|-?nan|nat|null|none|missing|[-+]?inf(inity)?|#[\w/]+[!?]?", re.I
)
# A number, perhaps with its unit beside it.
_NUMERAL = re.compile(
    r"(?P<number>[-+]?(?:\d[\d.,']*(?: \d{3})*(?:[.,]\d+)?|[.,]\d+)(?:e[-+]?\d+)?)"
    r" ?(?P<unit>[kmμu]?[wj][\w/^ -]{0,8}|dbm?)?",
    re.I,
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+") for mark in ".,"}


def normalised(text: str) -> str:
    """Text with plain spaces, signs, digits and brackets."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'").strip()


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(normalised(cell)) is not None


def unit_beside(cell: str) -> str | None:
    """The "mW" of "12.5 mW"."""
    match = _NUMERAL.fullmatch(normalised(cell))
    return match["unit"] if match else None


def parse_numbers(
    cells: NDArray,
    lines: NDArray[np.int64],
    decimal: str | None,
    likely: str | None = ".",
    missing: str | None = None,
) -> NDArray[np.float64]:
    """One column of text as numbers, with NaN for no value.

    Args:
        lines: The line of the file that each cell stands on.
        decimal: The decimal mark, or None to conclude it from the cells.
        likely: The decimal mark that the rest of the table suggests, if any.
        missing: One more text that stands for no value.
    """
    if (decimal or likely) == ".":
        try:
            return cells.astype(np.float64)
        except ValueError:
            pass
    decimal = decimal or _decimal_mark(cells, lines, likely)
    unit = next(filter(None, map(unit_beside, cells[:100])), None)
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = math.nan if cell == missing else _number(cell, decimal, unit)
        except ValueError:
            raise UserError(
                f"line {lines[row]}: {quoted(cell)} is not a number like the others: correct it, "
                f"or set {option('decimal')} or {option('missing_value')}"
            ) from None
    return numbers


def proven_mark(cell: str) -> str | None:
    """The decimal mark that a number proves. 1,234 and 1.234 prove nothing."""
    match = _NUMERAL.fullmatch(normalised(cell))
    digits = match["number"].strip() if match else ""
    position = max(digits.rfind("."), digits.rfind(","))
    if position < 0:
        return None
    last = digits[position]
    if digits.count(last) > 1:
        return ("," if last == "." else ".") if _GROUPED[last].fullmatch(digits) else None
    return None if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", digits) else last


def _decimal_mark(cells: NDArray, lines: NDArray[np.int64], likely: str | None) -> str:
    doubtful = None
    for row, cell in enumerate(cells):
        if "," in cell or "." in cell:
            if proven := proven_mark(cell):
                return proven
            if doubtful is None and (likely is None or likely not in cell) and is_numeral(cell):
                doubtful = row
    if doubtful is None:
        return likely or "."
    raise UserError(
        f"line {lines[doubtful]}: {quoted(cells[doubtful])} may have a decimal mark or a thousands mark: "
        f"set {option('decimal')} to ',' or '.'"
    )


def _number(cell: str, decimal: str, unit: str | None) -> float:
    thousands = "," if decimal == "." else "."
    if thousands not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    text = normalised(cell)
    if NO_VALUE.fullmatch(text):
        return math.nan
    match = _NUMERAL.fullmatch(text)
    if not match or match["unit"] not in (None, unit):
        raise ValueError(cell)
    whole, _, fraction = match["number"].strip().partition(decimal)
    if _GROUPED[thousands].fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    if thousands in whole:
        raise ValueError(cell)
    return float(f"{whole}.{fraction}" if fraction else whole)
