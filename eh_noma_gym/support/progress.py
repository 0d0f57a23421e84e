"""Long work says what it is doing to whoever listens."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_told: set[str] = set()


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, `listener` is called with a few words at a time, possibly from several threads."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def working_on(subject: str) -> Iterator[None]:
    """Put `subject` before all that is reported within the block."""
    outer = _listener.get()
    report(subject)
    with reporting_to(lambda words: outer(f"{subject}: {words}") if outer else None):
        yield


def report(words: str) -> None:
    if (listener := _listener.get()) is not None:
        listener(words)


def tell_once(message: str, detail: str = "") -> None:
    """A line on standard error. Worker processes keep quiet: they would write over their parent's display."""
    if message not in _told and sys.stderr and multiprocessing.current_process().name == "MainProcess":
        _told.add(message)
        print(f"eh-noma-gym: {message}{detail}", file=sys.stderr, flush=True)
