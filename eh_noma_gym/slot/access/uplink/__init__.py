"""The uplink: each user is a device that sends to one receiver from a battery of its own."""

import numpy as np

from eh_noma_gym.kernels.methods import bind, unused
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.access.uplink import bands, best_use, controls, packet_bands, powers, receiver, schedule
from eh_noma_gym.slot.access.uplink.receiver import Receiver
from eh_noma_gym.slot.access.uplink.senders import MOST_USERS_FOR_ALL_SETS
from eh_noma_gym.slot.interface import ControlKernels, Projection, Scheme
from eh_noma_gym.slot.joint_use import JointUse
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import UserError

_BAND_RULES = (bands.for_sum_rate, bands.for_objective, bands.equally, packet_bands.for_packets)
_PROBLEMS = (
    powers.buy_for_sum_rate,
    powers.buy_for_weights,
    powers.buy_for_least_rate,
    bands.buy_for_weights,
    bands.buy_for_least_rate,
)


class Uplink(Scheme):
    """NOMA or OMA, whichever `downlink` is."""

    def __init__(self, downlink: Scheme) -> None:
        self.name, self.parameters = downlink.name, downlink.parameters

    def check(self, rules: Rules) -> None:
        allowed = [*controls.CONTROLS, *schedule.CONTROLS]
        if rules.control not in allowed:
            raise UserError(
                f"control={rules.control!r} is not allowed with direction='uplink': choose from "
                f"{', '.join(allowed)}"
            )
        if rules.control == "price" and rules.traffic is not None:
            raise UserError("control='price' is not allowed with traffic: use 'power' or 'schedule'")
        if self.splits_band(rules) and rules.decoding != "strongest":
            raise UserError("decoding has no effect with access='oma', which cancels nothing: leave it out")
        if rules.shares_slot and rules.on_mains:
            raise UserError("harvest='mains' needs no time to harvest: leave harvest_time out")
        if rules.control == "layers" and rules.traffic is not None:
            schedule.check_layers(rules)

    def projection(self, rules: Rules) -> Projection:
        rates = receiver.oma_rates if self.splits_band(rules) else receiver.noma_rates
        ranks = None if rules.traffic is None else schedule.serve_ranks
        return Projection(rates, controls.play_full, serve_ranks=ranks)

    def best_use(self, rules: Rules) -> JointUse:
        if rules.traffic is not None:
            return JointUse(best_use.spend, None)
        users, is_least = rules.num_users, rules.objective == "min_rate"
        picks_senders = rules.circuit_power_w > 0.0 or rules.most_senders < users
        changes_order = is_least and not self.splits_band(rules) and rules.decoding == "strongest"
        is_relaxed, causes = self._is_relaxed(rules), []
        if is_relaxed:
            causes.append("with rate_weights or sic_residual NOMA's powers are not a convex problem")
        if picks_senders and not is_least and users > MOST_USERS_FOR_ALL_SETS and rules.most_senders > 1:
            causes.append(f"over {MOST_USERS_FOR_ALL_SETS} users have too many sets of senders")
        if changes_order and users > powers.MOST_USERS_FOR_ALL_ORDERS:
            causes.append(f"over {powers.MOST_USERS_FOR_ALL_ORDERS} users have too many decoding orders")
        searches = picks_senders or is_relaxed or rules.control == "user_levels"
        return JointUse(
            best_use.spend,
            best_use.answer_with_search if searches else best_use.answer_without_search,
            concave=not (searches or (changes_order and users > 1)),
            shortfall=f"a slot's powers come from a search, since {' and '.join(causes)}" * bool(causes),
            bounds_shortfall=True,
        )

    def _is_relaxed(self, rules: Rules) -> bool:
        """Whether NOMA's sum of rates can fall short of that with perfect SIC in the best order."""
        if self.splits_band(rules) or rules.objective == "min_rate" or rules.most_senders == 1:
            return False
        is_best_order = rules.decoding == "fixed" and bool((np.diff(rules.weights) >= 0.0).all())
        return rules.sic_residual > 0.0 or (rules.has_unequal_weights and not is_best_order)

    def control_kernels(self, rules: Rules) -> ControlKernels:
        if rules.control in schedule.CONTROLS:
            return schedule.CONTROLS[rules.control]
        kernels = controls.CONTROLS[rules.control]
        return kernels if rules.traffic is None else kernels._replace(express=schedule.express_as_powers)

    def splits_band(self, rules: Rules) -> bool:
        return self.name == "oma"

    def keeps_user_order(self, rules: Rules) -> bool:
        return True

    def tables(self, rules: Rules) -> Table[Receiver]:
        table = Receiver.table(1)
        table[0].residual, table[0].has_fixed_order = rules.sic_residual, rules.decoding == "fixed"
        objective = 2 if rules.objective == "min_rate" else int(rules.has_unequal_weights)
        objective *= rules.traffic is None
        table[0].problem = objective + 2 * self.splits_band(rules) if objective else 0
        band_rule = packet_bands.for_packets if rules.traffic else _BAND_RULES[objective > 0]
        band_rule = bands.equally if rules.control == "user_levels" else band_rule
        table[0].band_rule = _BAND_RULES.index(band_rule) * self.splits_band(rules)
        table[0].is_relaxed = self._is_relaxed(rules)
        unused(receiver.share_band, receiver.buy_snrs)  # until `bind_best_use`
        return table

    def bind_best_use(self, tables: Receiver) -> None:  # type: ignore[override]
        bind(tables, receiver.share_band, _BAND_RULES[tables.band_rule])
        bind(tables, receiver.buy_snrs, _PROBLEMS[tables.problem])

    def num_entries(self, rules: Rules) -> int:
        """K powers, under OMA K band weights, and any harvesting share."""
        return rules.num_users * (1 + self.splits_band(rules)) + rules.shares_slot

    def power_entries(self, rules: Rules) -> tuple[int, ...]:
        return tuple(range(rules.num_users))
