"""Sample paths: the gains and arrivals that a seed brings, whatever the agent does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.utils import seeding

from eh_noma_gym.errors import check_whole_number
from eh_noma_gym.numerics import Floats
from eh_noma_gym.observation import clock_from_midnight_s
from eh_noma_gym.processes.replay import ReplaySampler
from eh_noma_gym.processes.sources import channel_source, harvest_source
from eh_noma_gym.scenario import Scenario, make_scenario


class SamplePath(NamedTuple):
    """Linear gains of shape (slots, K) in the users' own order, and arrivals of shape (slots,)."""

    gains: Floats
    arrivals_j: Floats


class Paths:
    """Draws the paths of several copies, block after block."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._max_gain = scenario, scenario.max_gain
        self._channel_source = channel_source(
            scenario.channel, scenario.slot_s, scenario.num_users, scenario.max_gain
        )
        self._harvest_source = harvest_source(scenario.harvest, scenario.slot_s)

    def restart(self, generators: Sequence[np.random.Generator]) -> None:
        """Start an episode. It takes two numbers from each generator, however long it lasts."""
        keys = np.array([generator.bit_generator.random_raw(2) for generator in generators])
        self._channel = self._channel_source(keys[:, 0].copy())
        self._harvest = self._harvest_source(keys[:, 1].copy())
        self._next_slot = 0

    def draw(self, slots: int) -> tuple[Floats, Floats, Floats | None]:
        """Gains (slots, copies, K), arrivals (slots, copies), and the time of day if it is observed."""
        first_slot = self._next_slot
        gains = self._channel.draw(first_slot, slots)
        arrivals_j = self._harvest.draw(first_slot, slots).reshape(slots, -1)
        self._next_slot += slots
        clock_s = self._clock_s(first_slot, slots) if self._scenario.observe_time_of_day else None
        return np.minimum(gains, self._max_gain, out=gains), arrivals_j, clock_s

    def _clock_s(self, first_slot: int, slots: int) -> Floats:
        own = self._harvest.clock_s(first_slot, slots) if isinstance(self._harvest, ReplaySampler) else None
        return clock_from_midnight_s(first_slot, slots, self._scenario.slot_s) if own is None else own


def sample_path(scenario: Scenario | str, seed: int, slots: int) -> SamplePath:
    """What the episode after `reset(seed=seed)` will bring."""
    check_whole_number("seed", seed, 0)
    check_whole_number("slots", slots, 1)
    paths = Paths(make_scenario(scenario))
    paths.restart([seeding.np_random(int(seed))[0]])
    gains, arrivals_j, _ = paths.draw(slots)
    return SamplePath(gains[:, 0], arrivals_j[:, 0])
