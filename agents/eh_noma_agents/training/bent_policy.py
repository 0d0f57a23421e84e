"""PPO's policy for continuous actions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.policies import ActorCriticPolicy

from eh_noma_agents.core.wrapping.layers import private
from eh_noma_agents.learned.policy_file import bend_power


class BentPowerPolicy(ActorCriticPolicy):
    """PPO's usual policy, with a scale and `bend_power` between its Gaussian and the environment.

    Saved models name this class, so it must stay importable from `models`, where it was first.
    """

    def __init__(
        self,
        *args: Any,
        power_curvature: float = 0.0,
        power_entries: Sequence[int] = (0,),
        output_scale: float = 1.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        private(super(), "_get_constructor_parameters")  # without it, `save` would lose what is added here
        self.power_curvature, self.power_entries = power_curvature, list(power_entries)
        self.output_scale = output_scale

    @property
    def squash_output(self) -> bool:
        """True makes both `predict` and the rollouts pass their actions through `unscale_action`."""
        return True

    def unscale_action(self, scaled_action: np.ndarray) -> np.ndarray:
        return bend_power(scaled_action * self.output_scale, self.power_curvature, self.power_entries)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("power_curvature", "power_entries", "output_scale")}
        return {**super()._get_constructor_parameters(), **own}


BentPowerPolicy.__module__ = "eh_noma_agents.training.models"  # so that earlier releases read new models too
