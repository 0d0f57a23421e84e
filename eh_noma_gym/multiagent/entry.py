"""The way to the PettingZoo environment, which needs the multiagent extra."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eh_noma_gym.scenario import Scenario
from eh_noma_gym.support.errors import require

if TYPE_CHECKING:
    from eh_noma_gym.multiagent.env import EHParallelEnv


def parallel_env(id: str | Scenario | Mapping[str, Any] = "EHCoop-v0", **parameters: Any) -> "EHParallelEnv":
    """A PettingZoo `ParallelEnv` in which each battery has an agent, and all share the reward.

    Args:
        id: An id, a `Scenario` or its dict, with access="cooperative" or direction="uplink".
        parameters: `max_episode_steps` (or `max_cycles`), `render_mode`, and any of the scenario's.
    """
    require("pettingzoo", "multiagent")
    from eh_noma_gym.multiagent.env import EHParallelEnv

    return EHParallelEnv(id, **parameters)
