"""From bytes to lines of text: limits and encodings."""

import codecs
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

from eh_noma_gym.errors import UserError
from eh_noma_gym.traces.remarks import Remarks

Opener = Callable[[], IO[bytes]]

MAX_BYTES = 4_000_000_000
MAX_ROWS = 30_000_000  # 57 years of minute data
HEAD_BYTES = 1 << 20
_HEAD_LINES = 500
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}


@dataclass(frozen=True)
class Source:
    """Text that can be read from its start many times."""

    opener: Opener
    encoding: str = "utf-8"

    def open(self) -> IO[str]:
        # A stray byte can only spoil its own cell, and a spoilt number is reported by line.
        return io.TextIOWrapper(self.opener(), self.encoding, errors="replace")

    def head(self) -> list[str]:
        """The first lines, without their ends."""
        with self.open() as stream:
            return [line.rstrip("\n") for line in stream.readlines(HEAD_BYTES)[:_HEAD_LINES]]


def check_size(rows: int, size_bytes: int) -> None:
    if rows > MAX_ROWS or size_bytes > MAX_BYTES:
        raise UserError(
            f"its content is past the limit of {MAX_ROWS:,} rows and {MAX_BYTES / 1e9:g} GB: "
            "cut it, or average it to a longer step"
        )


def text_source(opener: Opener, start: bytes, encoding: str | None, remarks: Remarks) -> Source:
    """The bytes as text. `start` is their beginning."""
    encoding = encoding or _detect_encoding(start, remarks)
    try:
        text = start[:4000].decode(encoding, errors="replace")
    except (LookupError, UnicodeError):
        raise UserError(f"unknown encoding {encoding!r}: set `encoding` to one like cp1252") from None
    # A few NULs are no sign: loggers leave them behind when the power fails.
    if len(re.findall(r"[\x00-\x08\x0e-\x1f]", text)) > 0.05 * len(text):
        raise UserError("the file is neither text nor a known container: save it as CSV, or set `encoding`")
    return Source(opener, "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding)


def check_lines(opener: Opener, start: bytes) -> None:
    """Refuse too many lines or bytes, or an endless line, before any of it is kept in memory."""
    line_end, lines, size_bytes = b"\n" if b"\n" in start else b"\r", 0, 0
    with opener() as stream:
        while block := stream.read(HEAD_BYTES):
            if len(block) == HEAD_BYTES and line_end not in block:
                raise UserError(f"line {lines + 1} is longer than 1 MB, which no row is: remove or break it")
            lines, size_bytes = lines + block.count(line_end), size_bytes + len(block)
            check_size(lines, size_bytes)


def _detect_encoding(start: bytes, remarks: Remarks) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can garble a name but never a number.
        remarks.note("not UTF-8, so read as cp1252; if names look wrong, set `encoding`")
        return "cp1252"
    return "utf-8"
