"""From a path to lines of text: limits, file types and encodings."""

import codecs
import io
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.remarks import Remarks, option

MAX_BYTES = 4_000_000_000
MAX_ROWS = 30_000_000  # 57 years of minute data

_HEAD_LINES = 500
_HEAD_BYTES = 1 << 20
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, a workbook or an .npz file: unpack it, or save it as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\x89HDF": "an HDF5 or NetCDF file: export the series as CSV or .npy",
    b"MATLAB ": "a MATLAB file: export the series as CSV or .npy",
    b"PAR1": "a Parquet file: export the series as CSV or .npy",
}


@dataclass(frozen=True)
class Source:
    """Text that can be read from its start many times: a file's, or `text` in its place."""

    path: Path
    encoding: str
    text: str | None = None

    def open(self) -> TextIO:
        if self.text is not None:
            return io.StringIO(self.text)
        # A stray byte can only spoil its own cell, and a spoilt number is reported by line.
        return self.path.open(encoding=self.encoding, errors="replace")

    def head(self) -> list[str]:
        """The first lines, without their ends."""
        with self.open() as stream:
            text = stream.read(_HEAD_BYTES)
        lines = text.split("\n")
        complete = lines[:-1] if len(text) == _HEAD_BYTES and len(lines) > 1 else lines
        return list(islice(complete, _HEAD_LINES))


def too_large(what: str) -> UserError:
    return UserError(
        f"{what} is past the limit of {MAX_ROWS:,} rows and {MAX_BYTES / 1e9:g} GB: "
        "cut it, or average it to a longer step"
    )


def first_bytes(path: Path) -> bytes:
    """The start of a file that exists, holds something and is within the size limit."""
    if not path.exists():
        raise UserError(f"no such file in {path.absolute().parent}: check the path")
    if not path.is_file():
        raise UserError("this is not a regular file: give the path of one")
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise too_large(f"a file of {size / 1e9:.1f} GB")
    if size == 0:
        raise UserError("the file is empty: export or download it again")
    with path.open("rb") as stream:
        return stream.read(_HEAD_BYTES)


def text_source(path: Path, start: bytes, encoding: str | None, remarks: Remarks) -> Source:
    """The file as text. `start` is its `first_bytes`."""
    for signature, advice in _NOT_TEXT.items():
        if start.startswith(signature):
            raise UserError(f"the file is {advice}")
    encoding = encoding or _detect_encoding(start, remarks)
    try:
        text = start.decode(encoding, errors="replace")
    except (LookupError, UnicodeError):
        raise UserError(
            f"unknown encoding {encoding!r}: set {option('encoding')} to one like cp1252"
        ) from None
    # A few NULs are no sign: loggers leave them behind when the power fails.
    if len(re.findall(r"[\x00-\x08\x0e-\x1f]", text[:4000])) > 0.05 * len(text[:4000]):
        raise UserError(
            f"the file is neither text nor a .npy array: save it as CSV, or set {option('encoding')}"
        )
    _refuse_too_many_lines(path, b"\n" if b"\n" in start else b"\r")
    return Source(path, "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding)


def _detect_encoding(start: bytes, remarks: Remarks) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can garble a name but never a number.
        remarks.notes.append(f"not UTF-8, so read as cp1252; if names look wrong, set {option('encoding')}")
        return "cp1252"
    return "utf-8"


def _refuse_too_many_lines(path: Path, line_end: bytes) -> None:
    if path.stat().st_size <= MAX_ROWS:
        return
    lines = 0
    with path.open("rb") as stream:
        while block := stream.read(1 << 22):
            lines += block.count(line_end)
            if lines > MAX_ROWS:
                raise too_large("the file")
