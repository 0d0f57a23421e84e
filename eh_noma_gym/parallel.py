"""The way to the PettingZoo environment, which needs the multiagent extra."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eh_noma_gym.errors import require
from eh_noma_gym.scenario import Scenario

if TYPE_CHECKING:
    from eh_noma_gym.parallel_face import EHParallelEnv


def parallel_env(id: str | Scenario | Mapping[str, Any] = "EHCoop-v0", **parameters: Any) -> "EHParallelEnv":
    """A PettingZoo `ParallelEnv` in which the transmitter and each relay are agents with a shared reward.

    Args:
        id: An id, a `Scenario` or its dict, with access="cooperative".
        parameters: `max_episode_steps` (or `max_cycles`), `render_mode`, and any of the scenario's.
    """
    require("pettingzoo", "multiagent")
    from eh_noma_gym.parallel_face import EHParallelEnv

    return EHParallelEnv(id, **parameters)
