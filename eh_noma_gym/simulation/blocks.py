"""Blocks of slots, drawn ahead for all copies and made ready to play."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.numerics import Floats, Floats32, Integers
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.scenario.paths import Paths
from eh_noma_gym.simulation.observation import Encoder
from eh_noma_gym.simulation.ordering import own_order, weakest_first

# A block of this many gains stays in the processor's cache. Results do not depend on it.
_GAINS_PER_BLOCK = 16_384
_FEWEST_SLOTS, _MOST_SLOTS = 4, 512


class Block(NamedTuple):
    """Each array starts with the axes (slots, copies). The observations lack the state."""

    gains: Floats
    orders: Integers
    inputs: Floats
    observations: Floats32


class Blocks:
    """The blocks of one episode after another."""

    def __init__(self, scenario: Scenario, copies: int) -> None:
        self._scenario, self._copies = scenario, copies
        self._paths, self._encoder = Paths(scenario), Encoder(scenario)
        self._keeps_user_order = scenario.keeps_user_order
        self._last_fork: tuple[Paths, Encoder] | None = None
        self.slots = min(max(_GAINS_PER_BLOCK // (copies * scenario.num_gains), _FEWEST_SLOTS), _MOST_SLOTS)

    @property
    def slots_drawn(self) -> int:
        return self._paths.next_slot

    def restart(self, generators: Sequence[np.random.Generator]) -> None:
        self._paths.restart(generators)
        self._encoder.restart(self._copies)
        self._last_fork = None

    def draw(self, slots: int) -> Block:
        gains, inputs, clock_s = self._paths.draw(slots)
        users = self._scenario.num_users
        orders = own_order(gains, users) if self._keeps_user_order else weakest_first(gains)
        return Block(gains, orders, inputs, self._encoder.encode(gains, orders, inputs, clock_s))

    def fork(self, next_slot: int, last_inputs: Floats, generators: Sequence[np.random.Generator]) -> None:
        """Go back to `next_slot`, and draw from there on with other randomness."""
        scenario = self._scenario
        # Whatever has a memory has run ahead, so its state is found by drawing the past again.
        has_memory = not scenario.independent or bool(scenario.recent_harvest_slots)
        if has_memory:
            if self._last_fork is None:
                self._paths.rewind()
                self._encoder.restart(self._copies)
            else:
                self._paths, self._encoder = self._last_fork
            while left := next_slot - self.slots_drawn:
                self.draw(min(left, self.slots))
        self._paths.fork(next_slot, generators)
        self._encoder.last_inputs = last_inputs.copy()
        if has_memory:
            self._last_fork = copy.deepcopy((self._paths, self._encoder), {id(scenario): scenario})
