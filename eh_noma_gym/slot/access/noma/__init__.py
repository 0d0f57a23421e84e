"""NOMA: all users share the whole band, and each cancels the signals of the weaker ones."""

import numpy as np

from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.access.common import Problem, equal_split, has_distinct_floors, problem_of
from eh_noma_gym.slot.access.noma import floors, no_floors, residual
from eh_noma_gym.slot.interface import BestUse, Projection, Scheme
from eh_noma_gym.slot.projection import project_without_floors
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import NotCoveredError

_BEST_USE = {
    Problem.ORDERED: BestUse(equal_split, no_floors.equal_share_power),
    Problem.FLOORS: BestUse(floors.best_split, floors.power_at_price),
    Problem.WEIGHTED: BestUse(no_floors.weighted_split, no_floors.weighted_power),
    Problem.LEAST_RATE: BestUse(no_floors.fair_split, no_floors.fair_power),
}
_WITH_RESIDUAL = BestUse(residual.best_split, residual.power_at_price, concave=False)
_ORDERED_WITH_RESIDUAL = BestUse(residual.ordered_split, residual.ordered_power, concave=False)


class Noma(Scheme):
    name = "noma"
    parameters = ("sic_residual",)

    def projection(self, rules: Rules) -> Projection:
        rates, solver = (residual.rates, residual) if rules.sic_residual else (no_floors.rates, floors)
        if not rules.has_floors:
            return Projection(rates, project_without_floors)
        search = solver.pick_cheapest if has_distinct_floors(rules) else None
        return Projection(rates, solver.project, solver.least_power, search)

    def best_use(self, rules: Rules) -> BestUse:
        problem = problem_of(rules)
        if not rules.sic_residual:
            return _BEST_USE[problem]
        if problem is Problem.LEAST_RATE or rules.has_unequal_weights:
            asked = "objective='min_rate'" if problem is Problem.LEAST_RATE else "unequal rate_weights"
            raise NotCoveredError(f"the best split for {asked} is known only with sic_residual=0")
        if problem is Problem.WEIGHTED:  # the strongest user takes all, and has nothing to cancel
            return _BEST_USE[problem]
        return _ORDERED_WITH_RESIDUAL if problem is Problem.ORDERED else _WITH_RESIDUAL

    def tables(self, rules: Rules) -> Table[Record]:
        table = residual.Receivers.table(1)
        table[0].residual = rules.sic_residual
        return table

    def demands(self, min_rates: Floats) -> Floats:
        """The SINR that meets a floor, the paper's M_k = 2^R − 1."""
        return np.expm1(min_rates * NATS_PER_BIT)
