"""What the package raises and warns about when the mistake is the user's."""

import difflib
import importlib
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class UserError(ValueError):
    """The input is not allowed. The message is one line that names the cause and the fix."""


class UnknownParameterError(UserError):
    """A scenario has no parameter of this `name`."""

    name = ""


class UnexpectedKeywordError(UserError, TypeError):
    """An environment takes no such keyword. Libraries that probe for one expect Python's type and words."""

    def __init__(self, message: str) -> None:
        # gym.make raises a TypeError anew with all its arguments appended, arrays included.
        super().__init__(message.partition(" was raised from the environment creator")[0])


class MissingExtraError(UserError, ImportError):
    """An optional dependency is not installed."""


class NotCoveredError(UserError):
    """The optimal policy, the offline optimum or the best power allocation is not known for this scenario."""


class ScenarioWarning(UserWarning):
    """The run continues, but its numbers may not mean what you expect."""


class CaveatWarning(ScenarioWarning):
    """A text of `scenario_caveats`, given as a warning when an environment is made."""


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Python forgets which warnings it has shown whenever a library changes the filters, as many do."""
    show, seen = warnings.showwarning, set()

    def show_if_new(message: Warning | str, *where: Any, **output: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show(message, *where, **output)

    with warnings.catch_warnings():
        warnings.showwarning = show_if_new
        yield


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error.name or module} is not installed: "
            f'run pip install ".[{extra}]" in your clone of eh-noma-gym'
        ) from error


def is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def check_whole_number(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise UserError(f"{name}={value!r} is not allowed: it must be a whole number, at least {least}")


def unknown_name(what: str, name: object, valid: Iterable[str]) -> UserError:
    """The error for a misspelt name: it offers the nearest valid one, or else all of them."""
    names = list(valid)
    by_lower_case = {known.lower(): known for known in names}
    in_group = [known for known in by_lower_case if known.endswith(f".{name}")]  # step_s is channel.step_s
    nearest = in_group or difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f"did you mean {by_lower_case[nearest[0]]!r}?" if nearest else f"choose from {', '.join(names)}"
    return UserError(f"unknown {what} {name!r}: {hint}")


@contextmanager
def errors_within(owner: str) -> Iterator[None]:
    """Make the errors of a channel or a harvest name the parameter that holds it, if one does."""
    try:
        yield
    except UserError as error:
        if not owner:
            raise
        message = re.sub(r"(?<![\w./\\-])(channel|harvest)(?=\.[a-z_]+[ ='\"]|=)", rf"{owner}.\1", str(error))
        raise type(error)(message if f"{owner}." in message else f"{owner}: {message}") from None
