"""Calls the function of `reward=` on a batch of played slots, and refuses one that misbehaves."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.slot.results import Results
from eh_noma_gym.support.errors import UserError

ALL_ROWS = slice(None)
_FLOAT = np.dtype(np.float64)


class BatchInfo(Mapping[str, Any]):
    """The keys of `info` for some rows of the results. They are read-only, and looked up only if asked for.

    Attributes:
        read: The keys that were asked for so far.
    """

    __slots__ = ("_gains", "_layout", "_results", "_rows", "read")

    def __init__(self, layout: ResultLayout, results: Results, gains: Any, rows: slice = ALL_ROWS) -> None:
        """`gains` are those of these rows, or a function that gives them."""
        self._layout, self._results, self._gains, self._rows = layout, results, gains, rows
        self.read: list[str] = []

    def __getitem__(self, key: str) -> Any:
        if key == "gains":
            gains = self._gains() if callable(self._gains) else self._gains
            values = gains.reshape(-1, *self._layout.gain_shape)
        else:
            values = self._layout.view(self._results, key, self._rows)
        values.setflags(write=False)
        self.read.append(key)
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.keys)

    def __len__(self) -> int:
        return len(self._layout.keys)


class RewardCaller:
    """Of a scenario that has a `reward`.

    Attributes:
        trial: The rewards of the slots that `check` was given.
    """

    trial: Floats

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.reward is not None
        self._reward, name = scenario.reward, scenario.reward.name
        if self._reward.function is None:
            by_name = f", or import it with reward={name!r} (on the command line, --set reward={name})"
            raise UserError(
                f"the stored scenario names the reward {name}, but opening a file never imports code: pass "
                f"that function as reward={'' if re.search(r'^__main__:|[<(]', name) else by_name}"
            )

    def __call__(self, info: BatchInfo, rows: int) -> Floats:
        """One finite number for each row, in an array of its own."""
        try:
            returned = self._reward.function(info)
        except UserError:
            raise
        except Exception as error:
            raise self._refusal(_fault_of(error, info)) from error
        try:
            is_plain = type(returned) is np.ndarray and returned.dtype is _FLOAT
            rewards = returned.copy() if is_plain else _as_floats(returned)
        except (TypeError, ValueError):
            got = getattr(returned, "dtype", type(returned).__name__)
            raise self._refusal(f"returned {got}: return an array of real numbers") from None
        if rewards.shape != (rows,):
            raise self._refusal(
                f"returned shape {rewards.shape} for {rows} slot(s): return one number for each, of shape "
                f"({rows},). Every key of info has the slots as its first axis, so sum over the users with "
                "axis=1"
            )
        if not math.isfinite(rewards[0] if rows == 1 else rewards.sum()):
            row = int(np.argmin(np.isfinite(rewards)))
            seen = ", ".join(f"{key}={np.round(info[key][row], 6)}" for key in dict.fromkeys(info.read))
            raise self._refusal(
                f"returned {rewards[row]} for a slot with {seen or 'any values'}: return a finite number for "
                "every slot, also for a silent one, where the rates and the power are 0"
            )
        return rewards

    def check(self, layout: ResultLayout, results: Results, gains: Floats) -> None:
        """Refuse a function whose value for a slot depends on anything but that slot."""
        count = len(gains)

        def of(rows: slice) -> Floats:
            with np.errstate(all="ignore"):
                return self(BatchInfo(layout, results, gains[rows], rows), len(range(count)[rows]))

        self.trial = first = of(ALL_ROWS)
        if not np.array_equal(first, of(ALL_ROWS)):
            raise self._refusal(
                "gave other values for the same slots: it must keep no state and use no random numbers"
            )
        for rows in (slice(None, None, -1), slice(count // 3), slice(count - 1, count)):
            if not np.allclose(first[rows], of(rows), rtol=1e-6, atol=1e-5 * np.ptp(first)):
                raise self._refusal(
                    "gave other values for the same slots in another batch: compute each row by itself, as "
                    "with max(axis=1) in place of max()"
                )

    def _refusal(self, fault: str) -> UserError:
        return UserError(f"the reward {self._reward} {fault}")


def _as_floats(returned: Any) -> Floats:
    """A masked entry becomes NaN, since the number beneath it means nothing."""
    return np.array(np.ma.filled(np.ma.asarray(returned).astype(_FLOAT, casting="same_kind"), np.nan))


def _fault_of(error: Exception, info: BatchInfo) -> str:
    text = " ".join(str(error).split())
    if re.search(r"read-only|BatchInfo' object (does|has no attribute '(pop|update|clear|setdefault))", text):
        return "tries to change its argument: work on a copy, as in rates = info['rates'].copy()"
    if isinstance(error, KeyError) and text.startswith("'") and error.args[0] not in list(info):
        return f"asks for the key {text}, which info does not have here: choose from {', '.join(info)}"
    hint = (
        "It gets one argument, info, which maps each key to an array with one row for each slot: use numpy, "
        "as np.where in place of if"
    )
    return f"raised {type(error).__name__}: {text.rstrip('.')}. {hint}"
