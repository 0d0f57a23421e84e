"""control="groups": a power level and each user's group, with the best split for those."""

from typing import Any

from gymnasium import spaces

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot import admission, controls, curve, projection
from eh_noma_gym.slot.access.hybrid import bins, outage
from eh_noma_gym.slot.access.hybrid.best_use import data_for, give_groups
from eh_noma_gym.slot.controls import ControlKernels, LevelsControl
from eh_noma_gym.slot.interface import Scheme
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import UserError


class GroupsControl(LevelsControl):
    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        return ControlKernels(_play, controls.power_of_level, _express)

    def space(self, rules: Rules, access: Scheme) -> spaces.Space[Any]:
        return spaces.MultiDiscrete(
            [rules.power_levels] + [rules.subchannels or rules.num_users] * rules.num_users
        )

    def check(self, rules: Rules, access: Scheme) -> None:
        if not access.forms_groups:
            raise UserError(
                f"control='groups' needs access='hybrid', not {access.name!r}: set both, or neither"
            )
        super().check(rules, access)


@kernel
def _play(slot: Slot) -> float:
    data, asked_w = data_for(slot), controls.power_of_level(slot)
    for place in range(data.users):
        data.first[place] = slot.entries[1 + place] + 0.5
    bins.assign_bins(data, data.first)
    give_groups(data, data.asked)
    budget_w = admission.budget_for_floors(slot, asked_w)
    if (
        not data.groups_decide
        and admission.serve_count(slot, slot.num_floors, budget_w) > budget_w * admission.ENOUGH
    ):
        outage.regroup(data, slot, budget_w)
        give_groups(data, data.labels)
    return projection.transmit(slot, curve.spend(slot, asked_w), asked_w)


@kernel
def _express(slot: Slot, power_w: float) -> None:
    controls.express_level(slot, power_w)
    data = data_for(slot)
    curve.spend(slot, controls.power_of_level(slot))
    bins.label_everybody(slot, data)
    for place in range(data.users):
        slot.entries[1 + place] = data.asked[place]
