"""Showing what long work is doing, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from eh_noma_gym.support.progress import reporting_to

_QUIET_S = 10.0


@contextmanager
def showing_progress() -> Iterator[None]:
    """One changing line on a terminal; in a log, a line now and then."""
    console, last_line_s = Console(stderr=True), time.monotonic()

    def show(words: str) -> None:
        nonlocal last_line_s
        status.update(Text(words))
        if not console.is_terminal and time.monotonic() - last_line_s > _QUIET_S:
            last_line_s = time.monotonic()
            console.out(words, highlight=False)

    with console.status("preparing") as status, reporting_to(show):
        yield
