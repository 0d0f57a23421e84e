"""What every process offers to the simulator."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from eh_noma_gym.kernels.numerics import Floats, Keys


class Sampler(Protocol):
    """One episode of a process, for as many copies as it was given keys."""

    def draw(self, first_slot: int, slots: int) -> Floats:
        """The next slots, asked for in order: a new array of shape (slots, copies, columns)."""

    def fork(self, next_slot: int, keys: Keys) -> None:
        """Keep the state of the slot before `next_slot`, the last one drawn, and go on from other keys."""


# Starts an episode from one random key for each copy.
Source = Callable[[Keys], Sampler]

# Any constant would do: it gives the second process a stream apart from the first's.
_SECOND_STREAM = np.uint64(0x8CB92BA72F3D8DD7)


class SideBySide:
    """The columns of two processes. The first draws what it would draw alone."""

    def __init__(self, first: Source, second: Source, keys: Keys) -> None:
        self._first, self._second = first(keys), second(second_keys(keys))

    def draw(self, first_slot: int, slots: int) -> Floats:
        return np.concatenate([each.draw(first_slot, slots) for each in (self._first, self._second)], axis=2)

    def fork(self, next_slot: int, keys: Keys) -> None:
        self._first.fork(next_slot, keys)
        self._second.fork(next_slot, second_keys(keys))


def clock_of(sampler: Sampler, first_slot: int, slots: int) -> Floats | None:
    """The time of day at the start of each slot, if the process has one: shape (slots, copies)."""
    return sampler.clock_s(first_slot, slots) if hasattr(sampler, "clock_s") else None


def second_keys(keys: Keys) -> Keys:
    return keys ^ _SECOND_STREAM


class Several:
    """A process drawn `count` times side by side, each from a stream of its own.

    Args:
        leads: Whether it is the scenario's own harvest. The first column is then what the process would draw
            alone, and a replay shows all columns the same time of day.
    """

    def __init__(self, source: Source, count: int, leads: bool, keys: Keys) -> None:
        self._streams = np.random.SeedSequence(int(_SECOND_STREAM)).generate_state(count, np.uint64)
        self._streams[0] *= np.uint64(not leads)
        self._all, self._copies, self._leads = source(self._keys(keys)), keys.size, leads
        self._align()

    def _align(self) -> None:
        if self._leads and hasattr(self._all, "align_days"):
            self._all.align_days(self._streams.size)

    def clock_s(self, first_slot: int, slots: int) -> Floats | None:
        clock_s = clock_of(self._all, first_slot, slots)
        return None if clock_s is None else clock_s[:, :: self._streams.size]

    def draw(self, first_slot: int, slots: int) -> Floats:
        return self._all.draw(first_slot, slots).reshape(slots, self._copies, -1)

    def fork(self, next_slot: int, keys: Keys) -> None:
        self._all.fork(next_slot, self._keys(keys))
        self._align()

    def _keys(self, keys: Keys) -> Keys:
        return (keys[:, None] ^ self._streams).ravel()
