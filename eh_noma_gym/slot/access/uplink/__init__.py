"""The uplink: each user is a device that sends to one receiver from a battery of its own."""

from eh_noma_gym.kernels.methods import bind, unused
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.access.uplink import bands, best_use, controls, receiver, schedule
from eh_noma_gym.slot.access.uplink.receiver import Receiver
from eh_noma_gym.slot.interface import ControlKernels, Projection, Scheme
from eh_noma_gym.slot.joint_use import JointUse
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.support.errors import NotCoveredError, UserError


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
        if rules.has_unequal_weights or rules.objective == "min_rate" or rules.sic_residual:
            raise NotCoveredError("the best use of this uplink's slot is not known")
        return JointUse(best_use.spend, best_use.answer_prices, concave=not rules.circuit_power_w)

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
        unused(receiver.share_band)  # until `bind_best_use`
        return table

    def bind_best_use(self, tables: Receiver) -> None:  # type: ignore[override]
        bind(tables, receiver.share_band, bands.for_sum_rate)

    def num_entries(self, rules: Rules) -> int:
        """K powers, under OMA K band weights, and any harvesting share."""
        return rules.num_users * (1 + self.splits_band(rules)) + rules.shares_slot

    def power_entries(self, rules: Rules) -> tuple[int, ...]:
        return tuple(range(rules.num_users))
