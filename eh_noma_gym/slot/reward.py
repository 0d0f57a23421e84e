"""What `reward=` takes: a user's function of `info`, or the name of a ready-made one."""

import functools
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eh_noma_gym.support.errors import UserError, unknown_name
from eh_noma_gym.support.importing import import_target

RewardFunction = Callable[[Mapping[str, Any]], Any]

# Keeps the logarithm finite for a user who gets nothing.
FAIRNESS_OFFSET = 0.01


def energy_efficiency(info: Mapping[str, Any]) -> Any:
    """The sum rate over the power that all batteries gave, in bit/J/Hz, and 0 in silence."""
    drawn_w = info["all_drawn_w"]
    return info["sum_rate"] / (drawn_w + (drawn_w == 0.0))


def proportional_fair(info: Mapping[str, Any]) -> Any:
    """Σ ln(R_k + 0.01)."""
    return np.log(info["rates"] + FAIRNESS_OFFSET).sum(axis=1)


READY_MADE = {function.__name__: function for function in (energy_efficiency, proportional_fair)}


@dataclass(frozen=True)
class Reward:
    """Only the name is stored. The function is None in a scenario that was opened from a file.

    Attributes:
        target: What another process imports to get the function, if that was given by its name.
    """

    name: str
    function: RewardFunction | None = field(hash=False)
    target: str | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return self.name

    def __deepcopy__(self, _memo: object) -> "Reward":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle can send neither a lambda nor a function of `file.py` to another process."""
        import cloudpickle

        return _unpickled, (self.name, self.target or cloudpickle.dumps(self.function))

    @property
    def is_ready_made(self) -> bool:
        return self.name in READY_MADE

    @classmethod
    def stored_as(cls, name: str) -> "Reward":
        """Imports nothing, since a file must not run code unasked."""
        return cls(name, READY_MADE.get(name))

    @classmethod
    def of(cls, given: Any) -> "Reward":
        """From a function, a ready-made name, `module:function` or `file.py:function`."""
        if isinstance(given, Reward):
            return given
        if isinstance(given, str) and ":" not in given:
            if given not in READY_MADE:
                raise UserError(
                    f"{unknown_name('reward', given, READY_MADE)}; name your own as module:function"
                )
            return cls.stored_as(given)
        function = _imported(given) if isinstance(given, str) else given
        if not callable(function):
            raise UserError(
                f"reward={given!r} is not allowed: give a function of info, its module:function, or one of "
                f"{', '.join(READY_MADE)}"
            )
        if function in READY_MADE.values():
            return cls.stored_as(function.__name__)
        if not isinstance(given, str):
            return cls(_name_of(function), function)
        module, _, attribute = given.rpartition(":")
        return cls(
            given, function, f"{Path(module).resolve()}:{attribute}" if module.endswith(".py") else given
        )


def _imported(target: str) -> Any:
    try:
        return import_target(target)
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"importing the reward {target} raised {type(error).__name__}: {error}") from error


def _unpickled(name: str, source: str | bytes) -> Reward:
    if isinstance(source, str):
        return Reward(name, _imported(source), source)
    return Reward(name, pickle.loads(source))


def _name_of(function: Any) -> str:
    """A name that ends in a bracket cannot be imported."""
    if isinstance(function, functools.partial):
        numbers = (
            f"{key}={each}" for key, each in function.keywords.items() if isinstance(each, int | float)
        )
        return f"{_name_of(function.func)}({', '.join(numbers)})"
    if not hasattr(function, "__qualname__"):
        return f"{_name_of(type(function))}()"
    return f"{function.__module__}:{function.__qualname__}"
