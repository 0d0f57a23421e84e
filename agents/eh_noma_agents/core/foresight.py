"""What an expert takes the present slot's arrivals to be, when it chooses a harvesting share."""

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.scenario.paths import draw_episode, radio_energy_j

_SLOTS_FOR_MEAN = 4096


class Foresight:
    """Improves on the observed arrivals, which may be the last slot's and are cut off at the charging limit.

    A radio harvest follows from the gains. An independent one that is not observed is taken at its mean.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._per_gain_j, self._means_j = 0.0, None
        is_independent = getattr(scenario.harvest, "independent", False)
        if scenario.shares_slot and scenario.harvest.kind == "radio":
            self._per_gain_j = radio_energy_j(scenario) * scenario.charge_efficiency
        elif scenario.shares_slot and not scenario.observe_arrival and is_independent:
            arrivals_j = draw_episode(scenario, PRIVATE_SEEDS, _SLOTS_FOR_MEAN)[1][:, : scenario.num_users]
            stored_j = np.minimum(arrivals_j * scenario.charge_efficiency, scenario.charge_limit_j)
            self._means_j = stored_j.mean(axis=0)

    def __call__(self, gains: Floats, observed_j: Floats) -> Floats:
        if self._per_gain_j:
            return gains * self._per_gain_j
        return observed_j if self._means_j is None else np.zeros_like(observed_j) + self._means_j
