"""Recognising the episode of a seed by its gains, however long it lasts."""

import math

import numpy as np
from gymnasium.utils import seeding

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.scenario.paths import Paths
from eh_noma_gym.slot.state import Slot

_GAINS_AHEAD = 4096
_SAME_WITHIN = 1e-6


@inlined
def signature(slot: Slot) -> float:
    total = 0.0
    for k in range(slot.num_gains):
        total += math.log1p(slot.gains[k])
    return total


class Episode:
    """Follows the episode after `reset(seed=seed)`."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._paths, self._slots_ahead = Paths(scenario), _GAINS_AHEAD // scenario.num_gains
        self._paths.restart([seeding.np_random(int(seed))[0]])
        self._coming = np.empty(0)

    def goes_on_with(self, slots: int, signatures: float) -> bool:
        """Whether the `signature` of its next `slots` slots adds up to this."""
        if slots > self._coming.size:
            gains = self._paths.draw(max(slots, self._slots_ahead))[0]
            self._coming = np.append(self._coming, np.log1p(gains).reshape(len(gains), -1).sum(axis=1))
        expected, self._coming = float(self._coming[:slots].sum()), self._coming[slots:]
        return math.isclose(signatures, expected, rel_tol=_SAME_WITHIN, abs_tol=1e-14 * slots)
