"""NOMA: all users share the whole band, and each cancels the signals of the weaker ones."""

import numpy as np

from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.access.common import Problem, equal_split, has_distinct_floors, problem_of
from eh_noma_gym.slot.access.noma import floors, least_rate, no_floors, residual, weighted
from eh_noma_gym.slot.interface import BestUse, Projection, Scheme
from eh_noma_gym.slot.projection import project_without_floors
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import NotCoveredError

_BEST_USE = {
    Problem.ORDERED: BestUse(equal_split, no_floors.equal_share_power),
    Problem.FLOORS: BestUse(floors.best_split, floors.power_at_price),
    Problem.WEIGHTED: BestUse(no_floors.weighted_split, no_floors.weighted_power),
    Problem.WEIGHTED_FLOORS: BestUse(weighted.best_split, weighted.power_at_price),
    Problem.LEAST_RATE: BestUse(least_rate.best_split, least_rate.power_at_price),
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
        if rules.has_unequal_weights and (rules.sic_residual or problem is Problem.WEIGHTED_ORDERED):
            fixes = ["sic_residual=0"] * bool(rules.sic_residual)
            fixes += ["ordered_shares=False"] * (problem is Problem.WEIGHTED_ORDERED)
            raise NotCoveredError(
                "the best power allocation for unequal rate_weights under NOMA is known only with "
                f"{' and '.join(fixes)}: otherwise the problem is not convex"
            )
        if not rules.sic_residual or problem is Problem.LEAST_RATE:
            return _BEST_USE[problem]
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
