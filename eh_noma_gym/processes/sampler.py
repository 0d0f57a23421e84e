"""What every process offers to the simulator."""

from collections.abc import Callable
from typing import Protocol

from eh_noma_gym.numerics import Floats, Keys


class Sampler(Protocol):
    """One episode of a process, for as many copies as it was given keys."""

    def draw(self, first_slot: int, slots: int) -> Floats:
        """The next slots, asked for in order: a new array of shape (slots, copies, columns)."""

    def fork(self, next_slot: int, keys: Keys) -> None:
        """Keep the state of the slot before `next_slot`, the last one drawn, and go on from other keys."""


# Starts an episode from one random key for each copy.
Source = Callable[[Keys], Sampler]
