"""From cells to numbers: decimal marks, thousands marks and the spellings of "no value"."""

import re
import unicodedata

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.remarks import quoted

Floats = np.typing.NDArray[np.float64]

NO_VALUE = re.compile(r"(?i)|-+|[–—?.]|n/?a|n\.a\.|-?nan|nat|null|none|missing|[-+]?inf(inity)?|#[\w/]+[!?]?")
# A number, perhaps with its unit beside it.
_NUMERAL = re.compile(
    r"(?i)(?P<number>[-+]?(?:\d[\d.,']*(?: \d{3})*(?:[.,]\d+)?|[.,]\d+)(?:e[-+]?\d+)?)"
    r" ?(?P<unit>[kmμu]?[wj][\w/^ -]{0,8}|dbm?|lu?x|(?<= )[mμu]?[va])?"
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


def proven_mark(cell: str) -> str | None:
    """The decimal mark that a number proves. 1,234 and 1.234 prove nothing."""
    match = _NUMERAL.fullmatch(normalised(cell))
    if not match or not (marks := re.findall("[.,]", digits := match["number"])):
        return None
    if marks.count(last := marks[-1]) > 1:
        return ("," if last == "." else ".") if _GROUPED[last].fullmatch(digits) else None
    return None if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", digits) else last


def parse_numbers(
    cells: pd.Series, decimal: str | None, likely: str | None, fault: str | None = None
) -> Floats:
    """A column, indexed by line, as numbers. Without a `decimal`, the cells settle it, or else `likely`."""
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(np.float64)
    distinct = cells.dropna().drop_duplicates()
    texts = distinct.map(lambda cell: normalised(str(cell)))
    mark = decimal or next(filter(None, map(proven_mark, texts)), None)
    unit = next(filter(None, map(unit_beside, texts.iloc[:100])), None)
    numbers = {}
    for line, cell, text in zip(distinct.index, distinct, texts, strict=True):
        if not mark and set(text) & {".", ","} - {likely} and is_numeral(text):
            doubt = "may have a decimal mark or a thousands separator: set `decimal` to ',' or '.'"
            raise UserError(f"line {line}: {quoted(text)} {doubt}")
        try:
            numbers[cell] = np.nan if NO_VALUE.fullmatch(text) else _number(text, mark or likely or ".", unit)
        except ValueError:
            fix = "correct it, or set `decimal` or `missing_value`"
            fault = fault or f"is not a number like the others: {fix}"
            raise UserError(f"line {line}: {quoted(text)} {fault}") from None
    return cells.map(numbers).to_numpy(np.float64)


def _number(text: str, decimal: str, unit: str | None) -> float:
    thousands, match = "," if decimal == "." else ".", _NUMERAL.fullmatch(text)
    digits = match["number"] if match and match["unit"] in (None, unit) else ""
    whole, _, fraction = digits.partition(decimal)
    whole = re.sub(r"[.,' ]", "", whole) if _GROUPED[thousands].fullmatch(whole) else whole
    if thousands in whole:
        raise ValueError(text)
    return float(f"{whole}.{fraction}" if fraction else whole)
