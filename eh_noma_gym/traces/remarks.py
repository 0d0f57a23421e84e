"""What the readers tell the user. In their messages an option stands in backticks."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from eh_noma_gym.errors import MissingExtraError, UserError


@dataclass
class Remarks:
    """Notes say what was done and cannot mislead. Warnings must be seen before the numbers are trusted."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str, doubtful: bool = False) -> None:
        if with_flags(text) not in (said := self.warnings if doubtful else self.notes):
            said.append(with_flags(text))

    def warn(self, text: str) -> None:
        self.note(text, doubtful=True)


@contextmanager
def naming(file_name: str) -> Iterator[None]:
    """Put the file's name before a refusal."""
    try:
        yield
    except MissingExtraError:
        raise
    except (UserError, OSError, MemoryError) as error:
        cause = "it does not fit in memory: cut it" if isinstance(error, MemoryError) else str(error)
        raise UserError(f"{file_name}: {getattr(error, 'strerror', None) or with_flags(cause)}") from None


def with_flags(text: str) -> str:
    """Name each option both as a parameter and as a flag of `eh-noma trace`."""
    return re.sub(r"`(\w+)`", lambda name: f"{name[1]} (--{name[1].replace('_', '-')})", text)


def counted(number: int, noun: str) -> str:
    """As in "1 row" and "2,136 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """A time span in the unit that reads best."""
    for name, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):,g} {name}"
    return f"{seconds:g} s"


def quoted(text: str) -> str:
    """A piece of the user's file, short and on one line."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")
