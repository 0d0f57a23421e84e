"""Calls the function of `reward=` on a batch of played slots, and refuses one that misbehaves."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.slot.results import Results
from eh_noma_gym.support.errors import UserError

ALL_ROWS = slice(None)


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
    """Of a scenario that has a `reward`."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.reward is not None
        self._name, self._function = scenario.reward.name, scenario.reward.function
        if self._function is None:
            raise UserError(
                f"the stored scenario names the reward {self._name}, which is never imported unasked: pass "
                f"that function as reward=, or reward={self._name!r} to import it"
            )

    def __call__(self, info: BatchInfo, rows: int) -> Floats:
        """One finite number for each row, in an array of its own."""
        try:
            returned = self._function(info)
        except Exception as error:
            raise self._refusal(_fault_of(error, info)) from error
        try:
            rewards = np.array(returned, np.float64)
        except (TypeError, ValueError):
            raise self._refusal(f"returned a {type(returned).__name__}: return an array of numbers") from None
        if rewards.shape != (rows,) or returned is None:
            got = "None" if returned is None else f"shape {rewards.shape}"
            raise self._refusal(
                f"returned {got} for {rows} slot(s): return one number for each, of shape ({rows},). "
                "Every key of info has the slots as its first axis, so sum over the users with axis=1"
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

        first = of(ALL_ROWS)
        close = {"rtol": 1e-5, "atol": 1e-6 * np.abs(first).max()}
        if not np.array_equal(first, of(ALL_ROWS)):
            raise self._refusal(
                "gave other values for the same slots: it must keep no state, and draw nothing"
            )
        for rows in (slice(None, None, -1), slice(count // 3), slice(count - 1, count)):
            if not np.allclose(first[rows], of(rows), **close):
                raise self._refusal(
                    "gave other values for the same slots in another batch: compute each row by itself, as "
                    "with max(axis=1) in place of max()"
                )

    def _refusal(self, fault: str) -> UserError:
        return UserError(f"the reward {self._name} {fault}")


def _fault_of(error: Exception, info: BatchInfo) -> str:
    text = " ".join(str(error).split())
    if (
        "read-only" in text
        or ("BatchInfo" in text and "attribute" in text)
        or "BatchInfo' object does" in text
    ):
        return "tries to change its argument: work on a copy, as in rates = info['rates'].copy()"
    if isinstance(error, KeyError) and isinstance(error.args[0], str) and error.args[0] not in list(info):
        return f"asks for the key {text}, which info does not have here: choose from {', '.join(info)}"
    hint = (
        "Every key of info is an array with one row for each slot, so use numpy, as np.where in place of if"
    )
    return f"raised {type(error).__name__}: {text.rstrip('.')}. {hint}"
