"""What the readers tell the user. In their messages an option stands in backticks."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from eh_noma_gym.support.errors import MissingExtraError, UserError

WITHOUT_TIMES = "set `time_column` to 'none' and give `step_s`"
NO_TIME = (
    f"is not a time like 2024-01-31 13:45:00: correct it, name another `time_column`, or {WITHOUT_TIMES}"
)
_LIKEWISE = " (likewise in other series, whose numbers may differ)"
_LONGEST_NAME = 300


@dataclass
class Remarks:
    """Notes say what was done and cannot mislead. Warnings must be seen before the numbers are trusted."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str, doubtful: bool = False) -> None:
        if doubtful:
            self.warn(text)
        elif with_flags(text) not in self.notes:
            self.notes.append(with_flags(text))

    def warn(self, text: str) -> None:
        """Each kind of warning is given once, however many users it concerns."""
        text, kinds = with_flags(text), list(map(gist, self.warnings))
        if gist(text) not in kinds:
            self.warnings.append(text)
        elif (first := self.warnings[place := kinds.index(gist(text))]) != text:
            self.warnings[place] = first.removesuffix(_LIKEWISE) + _LIKEWISE


def gist(message: str) -> str:
    """A message without its names, numbers and plurals."""
    return re.sub(r"\B'.*?'\B|[-+]?\d[\d.,e+-]*( (min|h|days)\b)?|s\b| ", "", message.removesuffix(_LIKEWISE))


@contextmanager
def naming(file_name: str) -> Iterator[None]:
    """Put the file's name before a refusal."""
    try:
        yield
    except MissingExtraError:
        raise
    except (UserError, OSError, MemoryError) as error:
        cause = "it does not fit in memory: shorten it" if isinstance(error, MemoryError) else str(error)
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


def spaced(name: str) -> str:
    """A name as a message of one line shows it."""
    return " ".join(name.split())


def listed(names: Iterable[str]) -> str:
    """Choices, in full, so that they can be typed back."""
    shown = [repr(spaced(name)[:_LONGEST_NAME]).replace("\\\\", "\\") for name in names]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12:,} more" if len(shown) > 12 else "")
