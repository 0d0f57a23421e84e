"""Hybrid NOMA/OMA: groups have bands of their own, and share them by NOMA. docs/hybrid.md has the model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from eh_noma_gym.kernels.methods import bind, unused
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.access.hybrid import bands, best_use, exact, local, outage, powers, projection, tables
from eh_noma_gym.slot.access.hybrid.options import list_subsets
from eh_noma_gym.slot.access.hybrid.rules import GROUPINGS, group_by_rule
from eh_noma_gym.slot.access.hybrid.tables import EXACT_SUBCHANNELS, EXACT_USERS, HybridData
from eh_noma_gym.slot.interface import BestUse, InfoKey, Projection, Scheme
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import NotCoveredError, UserError, unknown_name


class Hybrid(Scheme):
    name = "hybrid"
    parameters = ("max_group_size", "sic_residual", "subchannels")
    forms_groups = within_capacity = True
    cut_search = (
        "the search for the best groups stopped at its limit of steps, which can happen if many subchannels "
        "have equal gains. The best grouping found so far is used, but a better one may exist. The search "
        "is exact with fewer subchannels or users"
    )

    def __init__(self, grouping: str = "best") -> None:
        self._grouping = grouping

    def check(self, rules: Rules) -> None:
        for name, most in (("num_users", tables.MOST_USERS), ("subchannels", tables.MOST_SUBCHANNELS)):
            if (given := getattr(rules, name) or 0) > most:
                raise UserError(f"{name}={given} is not allowed: access='hybrid' takes at most {most}")
        if rules.subchannels and rules.num_users > rules.subchannels * rules.max_group_size:
            raise UserError(
                f"num_users={rules.num_users} do not fit on subchannels={rules.subchannels} with "
                f"max_group_size={rules.max_group_size}: raise one of the two, or lower num_users"
            )

    def caveats(self, rules: Rules) -> Iterator[str]:
        if rules.ordered_shares and not rules.has_floors and rules.num_users > 1:
            yield (
                "Hybrid access has no order constraints, so without minimum rates the strongest users get "
                "all the power: give min_rate, or set ordered_shares=False here and in the NOMA or OMA that "
                "you compare."
            )
        if loophole := _loophole(rules):
            yield f"An agent can beat optimal and oracle here: {loophole}. Raise outage_penalty."

    def splits_band(self, rules: Rules) -> bool:
        return True

    def gains_per_user(self, rules: Rules) -> tuple[int, ...]:
        return (rules.subchannels,) if rules.subchannels else ()

    def num_entries(self, rules: Rules) -> int:
        return 1 + rules.num_users * (2 if rules.subchannels else 3)

    def info_keys(self, rules: Rules) -> tuple[InfoKey, ...]:
        return (InfoKey("groups", rules.num_users, is_whole=True),)

    def with_grouping(self, rules: Rules, grouping: str) -> Scheme:
        if grouping not in GROUPINGS:
            raise unknown_name("grouping", grouping, GROUPINGS)
        if grouping != "best" and rules.control not in ("full", "groups"):
            raise UserError(
                f"grouping={grouping!r} cannot be used, since control={rules.control!r} applies the best "
                "grouping: use control='full' or 'groups'"
            )
        return Hybrid(grouping)

    def projection(self, rules: Rules) -> Projection:
        project = projection.project_on_subchannels if rules.subchannels else projection.project_flat
        return Projection(
            best_use.rates, project, best_use.least_power, best_use.pick_cheapest, best_use.report
        )

    def best_use(self, rules: Rules) -> BestUse:
        if rules.has_unequal_weights or (rules.objective == "min_rate" and rules.num_users > 1):
            asked = "objective='min_rate'" if rules.objective == "min_rate" else "unequal rate_weights"
            raise NotCoveredError(f"the best power allocation for {asked} is not known under access='hybrid'")
        has_rule, shortfalls = self._grouping != "best", []
        regroups = has_rule and rules.has_floors and rules.floors_raise_power
        if not _is_exact(rules):
            shortfalls.append(
                f"beyond {EXACT_USERS} users, a local search chooses who gets the spare power"
                if has_rule
                else f"beyond {EXACT_USERS} users or {EXACT_SUBCHANNELS} subchannels, groups come from a "
                "local search and may not be the best"
            )
        if regroups:
            shortfalls.append(
                "where its groups miss a minimum rate that other groups would meet, the groups that need the "
                "least power are used"
            )
        return BestUse(
            best_use.best_split,
            best_use.power_at_price,
            projection.describe_regrouped if regroups else projection.describe,
            concave=False,
            shortfall="; ".join(shortfalls),
            loophole=_loophole(rules) if _is_exact(rules) else "",
        )

    def tables(self, rules: Rules) -> Table[Record]:
        table = HybridData.table(1)
        data, users = table[0], rules.num_users
        data.users, data.bins, data.is_flat = users, rules.subchannels or users, not rules.subchannels
        data.most_members, data.residual = min(rules.max_group_size, users), rules.sic_residual
        data.groups_decide, data.is_exact = _groups_decide(rules), _is_exact(rules)
        data.max_power_w = rules.max_power_w
        data.rule, data.is_given = GROUPINGS.index(self._grouping), self._grouping != "best"
        if rules.subchannels:
            data.floor_sinrs[:users] = np.expm1(
                np.minimum(self.demands(rules.min_rates) * data.bins, tables.MOST_NATS)
            )
        drop = outage.drop_flat if data.is_flat else outage.drop_on_subchannels
        least = outage.least_flat if data.is_flat else outage.least_on_subchannels
        bind(data, tables.serve_fewer, drop if data.groups_decide else outage.regroup)
        bind(data, tables.find_least_power, least)
        unused(tables.apply_rule, tables.solve, tables.score, tables.find_cheapest, tables.find_best)
        if data.is_flat or not data.groups_decide:  # requested groups on subchannels need no search
            self.bind_best_use(data)
        if data.is_exact:
            list_subsets(data.search, users, data.most_members)
        return table

    def bind_best_use(self, data: Any) -> None:
        bind(data, tables.solve, bands.solve_flat if data.is_flat else powers.solve_on_subchannels)
        bind(data, tables.score, bands.score_flat if data.is_flat else powers.score_on_subchannel)
        bind(data, tables.find_cheapest, exact.find_cheapest if data.is_exact else local.find_cheapest)
        bind(data, tables.find_best, exact.find_best if data.is_exact else local.find_best)
        if self._grouping != "best":
            bind(data, tables.apply_rule, group_by_rule)


def _is_exact(rules: Rules) -> bool:
    return rules.num_users <= EXACT_USERS and (rules.subchannels or 1) <= EXACT_SUBCHANNELS


def _groups_decide(rules: Rules) -> bool:
    has_choice = (rules.subchannels or min(rules.max_group_size, rules.num_users)) > 1
    return has_choice and rules.has_floors and not rules.floors_raise_power


def penalty_that_always_pays(rules: Rules) -> float:
    """No sum rate exceeds that of the whole band at γ_max and P_max, and a served user has its floor."""
    floors = np.sort(rules.min_rates[rules.min_rates > 0.0])
    kept = floors[: 2 if floors.size == rules.num_users else 1].sum()
    return float(rules.weights.max() * (math.log2(1.0 + rules.max_gain * rules.max_power_w) - kept))


def _loophole(rules: Rules) -> str:
    if not _groups_decide(rules) or rules.control not in ("full", "groups"):
        return ""
    enough = penalty_that_always_pays(rules)
    return (
        ""
        if rules.outage_penalty >= enough
        else f"with outage_penalty under {enough:.3g}, groups that cause an outage can raise the reward"
    )
