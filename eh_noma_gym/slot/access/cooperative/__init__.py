"""Pairs on bands of their own, in which the near user forwards the far one's message from its own battery."""

import numpy as np

from eh_noma_gym.kernels.methods import bind, unused
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot.access.cooperative import (
    best_use,
    controls,
    dual_prices,
    pair,
    projection,
    selection,
    workspace,
)
from eh_noma_gym.slot.interface import ControlKernels, InfoKey, Links, Projection, Scheme, UserBatteries
from eh_noma_gym.slot.joint_use import JointUse
from eh_noma_gym.slot.relay_rules import MAX_RELAYS, PER_RELAY
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import NotCoveredError, UserError


class Cooperative(Scheme):
    name = "cooperative"
    parameters = ("relay",)
    cut_search = (
        "the search for the users to serve stopped at its limit of steps. The best set found so far is "
        "served, but a better one may exist. The search is exact with at most five pairs"
    )

    def check(self, rules: Rules) -> None:
        if rules.num_users % 2 or rules.num_users > 2 * MAX_RELAYS:
            raise UserError(
                f"num_users={rules.num_users} is not allowed with access='cooperative', which serves pairs: "
                f"give an even number, at most {2 * MAX_RELAYS}"
            )
        if rules.control not in controls.CONTROLS:
            raise UserError(
                f"control={rules.control!r} is not allowed with access='cooperative', which has several "
                f"batteries: choose from {', '.join(controls.CONTROLS)}"
            )
        if not rules.ordered_shares:
            raise UserError(
                "ordered_shares has no effect with access='cooperative', which has no order constraints: "
                "leave it out"
            )

    def projection(self, rules: Rules) -> Projection:
        return Projection(projection.rates, projection.project, report=projection.report)

    def best_use(self, rules: Rules) -> JointUse:
        if rules.has_unequal_weights or rules.objective == "min_rate":
            asked = "objective='min_rate'" if rules.objective == "min_rate" else "unequal rate_weights"
            raise NotCoveredError(
                f"the best power allocation for {asked} is not known under access='cooperative'"
            )
        return JointUse(best_use.spend, best_use.answer_prices)

    def control_kernels(self, rules: Rules) -> ControlKernels:
        return controls.CONTROLS[rules.control]

    def user_batteries(self, rules: Rules) -> UserBatteries:
        """A relay may run down to 0 J. It sees the gains of its two users and of its link."""
        pairs, near = rules.num_users // 2, np.arange(0, rules.num_users, 2)
        assert rules.relay is not None
        sizes = {name: rules.relay.each(name, pairs) for name in PER_RELAY}
        gains = np.column_stack([near, near + 1, rules.num_users + np.arange(pairs)])
        return UserBatteries("relay", np.zeros(pairs), local_gains=gains, **sizes)

    def links(self, rules: Rules) -> Links | None:
        return None if rules.relay is None else Links(rules.relay.channel, rules.num_users // 2, "relay")

    def splits_band(self, rules: Rules) -> bool:
        return True

    def info_keys(self, rules: Rules) -> tuple[InfoKey, ...]:
        return (InfoKey("listen_shares", rules.num_users // 2),)

    def tables(self, rules: Rules) -> Table[workspace.Pairs]:
        """With the methods that the projection needs. Those of the best use are compiled only on demand."""
        table = workspace.Pairs.table(1)
        table[0].count = rules.num_users // 2
        bind(table[0], workspace.answer, pair.answer_prices)
        bind(table[0], workspace.clear_band, dual_prices.find_band_price)
        bind(table[0], workspace.tabulate, selection.fill_table)
        bind(table[0], workspace.search, selection.search_count)
        bind(table[0], workspace.serve_most, selection.find_most)
        bind(table[0], workspace.transmit, projection.make_feasible)
        unused(workspace.exceed_min_rate, workspace.spend_budget)
        return table

    def bind_best_use(self, tables: Record) -> None:
        bind(tables, workspace.exceed_min_rate, pair.answer_above_min_rate)
        bind(tables, workspace.spend_budget, dual_prices.find_level)

    def num_entries(self, rules: Rules) -> int:
        """The power, K power weights, and for the pairs band weights, relay powers and phases."""
        return 1 + rules.num_users + 3 * (rules.num_users // 2)

    def power_entries(self, rules: Rules) -> tuple[int, ...]:
        pairs = rules.num_users // 2
        return (0, *range(1 + 3 * pairs, 1 + 4 * pairs))
