"""What the readers tell the user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes say what was done and cannot mislead. Warnings must be seen before the numbers are trusted."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def option(name: str) -> str:
    """An option's name both as a parameter and as a flag of `eh-noma trace`."""
    return f"{name} (--{name.replace('_', '-')})"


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
