"""Text frames on standard output."""

import shutil
import sys

from eh_noma_gym.render.text import TO_ASCII

_CURSOR_UP, _ERASE_BELOW = "\x1b[{}F", "\x1b[J"


class Terminal:
    """On a terminal each frame replaces the last; in a file or a pipe they follow each other."""

    def __init__(self) -> None:
        self._lines_shown = 0

    @property
    def is_live(self) -> bool:
        return sys.stdout is not None and sys.stdout.isatty()

    def show(self, text: str) -> None:
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        try:
            text.encode(encoding)
        except UnicodeEncodeError:
            text = text.translate(TO_ASCII).encode(encoding, "replace").decode(encoding)
        if self.is_live:
            # A line that wraps would leave the cursor in the wrong row.
            lines = [line[: shutil.get_terminal_size().columns] for line in text.splitlines()]
            rewind = _CURSOR_UP.format(self._lines_shown) + _ERASE_BELOW if self._lines_shown else ""
            text, self._lines_shown = rewind + "\n".join(lines), len(lines)
        print(text, flush=True)
