"""OMA: each user has a share of the band to itself."""

from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.access.common import Problem, equal_split, has_distinct_floors, problem_of
from eh_noma_gym.slot.access.oma import floor_projection, floors, no_floors, objectives, ordered, search
from eh_noma_gym.slot.interface import BestUse, Projection, Scheme
from eh_noma_gym.slot.projection import project_without_floors
from eh_noma_gym.slot.rules import Rules

_BEST_USE = {
    Problem.ORDERED: BestUse(equal_split, no_floors.equal_share_power),
    Problem.FLOORS: BestUse(floors.best_split, floors.power_at_price),
    Problem.WEIGHTED: BestUse(objectives.best_split, objectives.weighted_power),
    Problem.WEIGHTED_FLOORS: BestUse(objectives.best_split, objectives.weighted_power),
    Problem.WEIGHTED_ORDERED: BestUse(ordered.best_split, ordered.power_at_price),
    Problem.LEAST_RATE: BestUse(objectives.best_split, objectives.least_rate_power),
}


class Oma(Scheme):
    name = "oma"
    cut_search = (
        "the search for the users to serve stopped at its limit of steps. The best set found so far is "
        "served, but another set may be larger or need less power. The search is exact with at most 16 "
        "users, or with fewer different values of min_rate"
    )

    def projection(self, rules: Rules) -> Projection:
        if not rules.has_floors:
            return Projection(no_floors.rates, project_without_floors)
        pick = search.pick_cheapest if has_distinct_floors(rules) else None
        return Projection(no_floors.rates, floor_projection.project, floors.least_power, pick)

    def best_use(self, rules: Rules) -> BestUse:
        return _BEST_USE[problem_of(rules)]

    def tables(self, rules: Rules) -> Table[Record] | None:
        return ordered.Workspace.table(1) if problem_of(rules) is Problem.WEIGHTED_ORDERED else None

    def splits_band(self, rules: Rules) -> bool:
        return True
