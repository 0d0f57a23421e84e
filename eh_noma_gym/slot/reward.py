"""What `reward=` takes: a user's function of `info`, or the name of a ready-made one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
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
    """Only the name is stored. The function is None in a scenario that was opened from a file."""

    name: str
    function: RewardFunction | None

    def __str__(self) -> str:
        return self.name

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
        function = import_target(given) if isinstance(given, str) else given
        if not callable(function):
            raise UserError(
                f"reward={given!r} is not allowed: give a function of info, its module:function, or one of "
                f"{', '.join(READY_MADE)}"
            )
        named = function if hasattr(function, "__qualname__") else type(function)
        return cls(given if isinstance(given, str) else f"{named.__module__}:{named.__qualname__}", function)
