"""From bytes to lines of text: limits and encodings."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import IO

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces.remarks import Remarks

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

MAX_BYTES = 4_000_000_000
MAX_ROWS = 30_000_000  # 57 years of minute data
HEAD_BYTES = 1 << 20
_HEAD_LINES = 500


@dataclass(frozen=True)
class Source:
    """Text that can be read from its start many times."""

    opener: Opener
    encoding: str = "utf-8"

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        # A stray byte can only spoil its own cell, and a spoilt number is reported by line.
        with self.opener() as stream, io.TextIOWrapper(stream, self.encoding, errors="replace") as text:
            yield text

    def head(self) -> list[str]:
        """The first lines, without their ends."""
        with self.open() as stream:
            return [line.rstrip("\n") for line in stream.readlines(HEAD_BYTES)[:_HEAD_LINES]]


def check_size(rows: int, size_bytes: int) -> None:
    if rows > MAX_ROWS or size_bytes > MAX_BYTES:
        limit = f"{MAX_ROWS:,} rows and {MAX_BYTES / 1e9:g} GB"
        raise UserError(f"the data is past the limit of {limit}: shorten it, or average it to a longer step")


def text_source(opener: Opener, start: bytes, encoding: str | None, remarks: Remarks) -> Source:
    """The bytes as text, unless they are too many or a line is endless. `start` is their beginning."""
    if not start:
        raise UserError("the file is empty: export or download it again")
    encoding = encoding or _detect_encoding(start, remarks)
    try:
        text = start[:4000].decode(encoding, errors="replace")
    except (LookupError, UnicodeError):
        raise UserError(f"unknown encoding {encoding!r}: set `encoding` to one like cp1252") from None
    # A few NULs are no sign: loggers leave them behind when the power fails.
    if len(re.findall(r"[\x00-\x08\x0e-\x1f]", text)) > 0.05 * len(text):
        raise UserError("the file is neither text nor a known format: save it as CSV, or set `encoding`")
    line_end, lines, size_bytes = b"\n" if b"\n" in start else b"\r", 0, 0
    with opener() as stream:
        while block := stream.read(HEAD_BYTES):
            if len(block) == HEAD_BYTES and line_end not in block:
                raise UserError(f"line {lines + 1} is longer than 1 MB: remove it, or break it into rows")
            lines, size_bytes = lines + block.count(line_end), size_bytes + len(block)
            check_size(lines, size_bytes)
    return Source(opener, "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding)


def _detect_encoding(start: bytes, remarks: Remarks) -> str:
    # UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        if start.startswith("\ufeff".encode(encoding)):
            return encoding[:6]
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
