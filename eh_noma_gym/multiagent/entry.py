"""The way to the PettingZoo environment, which needs the multiagent extra."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eh_noma_gym.scenario import Scenario
from eh_noma_gym.support.errors import require

if TYPE_CHECKING:
    from eh_noma_gym.multiagent.env import EHParallelEnv


def parallel_env(id: str | Scenario | Mapping[str, Any] = "EHCoop-v0", **parameters: Any) -> "EHParallelEnv":
    """Make a PettingZoo environment in which each battery has its own agent. All agents get the same reward.

    It needs the `multiagent` extra.

    Args:
        id: An id, a `Scenario` or its dict. It must have access="cooperative" or direction="uplink".
        **parameters: `max_episode_steps` (or `max_cycles`), `render_mode`, and any parameter of the scenario.

    Returns:
        A `ParallelEnv`. Its method `state` returns the observation that a single agent would have.

    Examples:
        >>> parallel_env("EHCoop-v0").possible_agents  # doctest: +SKIP
        ['transmitter', 'relay_0', 'relay_1']
    """
    require("pettingzoo", "multiagent")
    from eh_noma_gym.multiagent.env import EHParallelEnv

    return EHParallelEnv(id, **parameters)
