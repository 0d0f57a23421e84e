"""The PettingZoo environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from eh_noma_gym.env import EHEnv
from eh_noma_gym.errors import UserError, check_whole_number
from eh_noma_gym.kernels.numerics import Floats32
from eh_noma_gym.roles import Roles
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.scenario.ids import EPISODE_SLOTS

_Infos = dict[str, dict[str, Any]]


class EHParallelEnv(ParallelEnv[str, Floats32, Any]):
    """`EHEnv`, with its observation and action shared out by `Roles`.

    Every agent gets the slot's whole reward and `info`. `state()` is the single agent's observation.

    Args:
        max_episode_steps: Slots in an episode; None or −1 for an episode without end.
    """

    metadata = {**EHEnv.metadata, "name": "eh_coop_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Scenario | Mapping[str, Any] = "EHCoop-v0",
        max_episode_steps: int | None = EPISODE_SLOTS,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if max_episode_steps not in (None, -1):
            check_whole_number("max_episode_steps", max_episode_steps, 1)
        self.max_episode_steps, self.render_mode = max_episode_steps, render_mode
        self._env = EHEnv(scenario, render_mode, **parameters)
        self._roles = roles = Roles(self._env.scenario)
        self.possible_agents = list(roles.names)
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = (
            dict(roles.observation_spaces),
            dict(roles.action_spaces),
        )
        self.state_space = self._env.observation_space
        self._state: Floats32 | None = None

    @property
    def scenario(self) -> Scenario:
        return self._env.scenario

    def observation_space(self, agent: str) -> Box:
        return self._roles.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self._roles.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], _Infos]:
        self._state, self._slots_played = self._env.reset(seed=seed, options=options)[0], 0
        self.agents = list(self.possible_agents)
        return self._roles.split(self._state), {name: {} for name in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Floats32], dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        names = self.agents
        if not names:
            raise UserError("call reset() before step(), and again once an episode is truncated")
        self._state, reward, _, _, info = self._env.step(self._roles.join(actions))
        self._slots_played += 1
        is_truncated = self._slots_played == self.max_episode_steps
        self.agents = [] if is_truncated else names
        return (
            self._roles.split(self._state),
            dict.fromkeys(names, reward),
            dict.fromkeys(names, False),
            dict.fromkeys(names, is_truncated),
            {name: dict(info) for name in names},
        )

    def state(self) -> Floats32:
        if self._state is None:
            raise UserError("call reset() before state()")
        return np.copy(self._state)

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
