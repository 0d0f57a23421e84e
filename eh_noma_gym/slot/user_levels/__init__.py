"""control="user_levels": one of `power_levels` powers for each user, played as it is asked for."""

from typing import Any

from gymnasium import spaces

from eh_noma_gym.slot.controls import LevelsControl
from eh_noma_gym.slot.interface import ControlKernels, Scheme
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.user_levels import downlink, nearest
from eh_noma_gym.support.errors import UserError


class UserLevelsControl(LevelsControl):
    """Any sum of levels is a multiple of one step, so experts choose the total as under control="levels"."""

    applies_best_split = False
    shortfall = "under control='user_levels' the best power allocation is rounded to the nearest levels"

    def kernels(self, rules: Rules, access: Scheme) -> ControlKernels:
        return ControlKernels(downlink.play, downlink.asked_power, nearest.express)

    def space(self, rules: Rules, access: Scheme) -> spaces.Space[Any]:
        return spaces.MultiDiscrete([rules.power_levels] * (rules.num_users + rules.shares_slot))

    def check(self, rules: Rules, access: Scheme) -> None:
        if access.name not in ("noma", "oma"):
            raise UserError(
                f"control='user_levels' needs access='noma' or 'oma', not {access.name!r}: change one of them"
            )
