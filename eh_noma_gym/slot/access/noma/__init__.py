"""NOMA: all users share the whole band, and each cancels the signals of the weaker ones."""

import numpy as np

from eh_noma_gym.numerics import NATS_PER_BIT, Floats
from eh_noma_gym.slot.access.common import Problem, equal_split, has_distinct_floors, problem_of
from eh_noma_gym.slot.access.noma import floors, no_floors
from eh_noma_gym.slot.interface import BestUse, Projection, Scheme
from eh_noma_gym.slot.projection import project_without_floors
from eh_noma_gym.slot.rules import Rules

_BEST_USE = {
    Problem.ORDERED: BestUse(equal_split, no_floors.equal_share_power),
    Problem.FLOORS: BestUse(floors.best_split, floors.power_at_price),
    Problem.WEIGHTED: BestUse(no_floors.weighted_split, no_floors.weighted_power),
    Problem.LEAST_RATE: BestUse(no_floors.fair_split, no_floors.fair_power),
}


class Noma(Scheme):
    name = "noma"

    def projection(self, rules: Rules) -> Projection:
        if not rules.has_floors:
            return Projection(no_floors.rates, project_without_floors)
        search = floors.pick_cheapest if has_distinct_floors(rules) else None
        return Projection(no_floors.rates, floors.project, floors.least_power, search)

    def best_use(self, rules: Rules) -> BestUse:
        return _BEST_USE[problem_of(rules)]

    def demands(self, min_rates: Floats) -> Floats:
        """The SINR that meets a floor, the paper's M_k = 2^R − 1."""
        return np.expm1(min_rates * NATS_PER_BIT)
