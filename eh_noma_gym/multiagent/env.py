"""The PettingZoo environment."""

import copy
from collections.abc import Mapping
from typing import Any, Literal, Self

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from eh_noma_gym.env import EHEnv
from eh_noma_gym.kernels.numerics import Floats32
from eh_noma_gym.multiagent.roles import Roles
from eh_noma_gym.scenario import Scenario, make_scenario
from eh_noma_gym.scenario.ids import EPISODE_SLOTS
from eh_noma_gym.support.errors import UserError, check_whole_number

_Infos = dict[str, dict[str, Any]]
_Limit = int | Literal["default"] | None


class EHParallelEnv(ParallelEnv[str, Floats32, Any]):
    """`EHEnv`, with its observation and action shared out by `Roles`.

    Every agent gets the slot's whole reward and `info`. `state()` is the single agent's observation.

    The `info` of `reset` has the keys and shapes of a step's, because TorchRL keeps no others. It describes
    no slot of the new episode. It holds zeros, except that a plain `reset()` after a truncation repeats the
    last slot's `info`, because SuperSuit writes it over that one.

    On an id with traffic the control is "layers" unless you give another, since a schedule needs a scheduler.

    Args:
        max_episode_steps: Slots in an episode; None or −1 for an episode without end. By default 1,000.
        max_cycles: PettingZoo's name for the same.
    """

    metadata = {**EHEnv.metadata, "name": "eh_coop_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Scenario | Mapping[str, Any] = "EHCoop-v0",
        max_episode_steps: _Limit = "default",
        render_mode: str | None = None,
        *,
        max_cycles: _Limit = "default",
        **parameters: Any,
    ) -> None:
        name, limit = "max_episode_steps", max_episode_steps
        if max_cycles != "default":
            if limit not in ("default", max_cycles):
                raise UserError("max_cycles and max_episode_steps both set an episode's length: give one")
            name, limit = "max_cycles", max_cycles
        if limit not in ("default", None, -1):
            check_whole_number(name, limit, 1)
        self.max_episode_steps = EPISODE_SLOTS if limit == "default" else limit
        self.render_mode = render_mode
        if isinstance(scenario, str) and make_scenario(scenario).control == "schedule":
            scheme = parameters.get("access", "noma"), parameters.get("direction", "uplink")
            if scheme == ("noma", "uplink") and parameters.get("traffic", ...) is not None:
                parameters = {"control": "layers"} | parameters
        self._env: Any = EHEnv(scenario, render_mode, **parameters)
        self._roles = roles = Roles(self.scenario)
        self.possible_agents = list(roles.names)
        self.agents: list[str] = []
        self.observation_spaces = dict(roles.observation_spaces)
        self.action_spaces = dict(roles.action_spaces)
        self.state_space = self._env.observation_space
        self._state: Floats32 | None = None
        self._final_info: dict[str, Any] = {}
        self._zero_info: dict[str, Any] = {}

    @classmethod
    def around(cls, env: gym.Env[Any, Any]) -> Self:
        """The agents' view of an existing environment, whose own time limit ends the episodes."""
        view = cls(env.get_wrapper_attr("scenario"), None)
        view._env = env
        return view

    @property
    def scenario(self) -> Scenario:
        return self._env.unwrapped.scenario

    @property
    def max_cycles(self) -> int | None:
        return self.max_episode_steps

    @max_cycles.setter
    def max_cycles(self, slots: int | None) -> None:
        self.max_episode_steps = slots

    def observation_space(self, agent: str) -> Box:
        return self._roles.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self._roles.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats32], _Infos]:
        self._state, self._slots_played = self._env.reset(seed=seed, options=options)[0], 0
        self.agents = list(self.possible_agents)
        if options or not self._zero_info:
            trial = copy.deepcopy(self._env.unwrapped, {id(self.scenario): self.scenario})
            trial.render_mode = None
            played = trial.step(np.zeros(trial.action_space.shape))[4]
            self._zero_info = {key: np.zeros_like(value)[()] for key, value in played.items()}
        info = self._final_info if self._final_info and seed is None and not options else self._zero_info
        self._final_info = {}
        return self._roles.split(self._state), {name: copy.deepcopy(info) for name in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Floats32], dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        names = self.agents
        if not names:
            raise UserError("call reset() before step(), and again once an episode is truncated")
        self._state, reward, terminated, truncated, info = self._env.step(self._roles.join(actions))
        self._slots_played += 1
        is_truncated = truncated or self._slots_played == self.max_episode_steps
        if terminated or is_truncated:
            self.agents, self._final_info = [], info
        rewards, ends, cuts = (dict.fromkeys(names, each) for each in (reward, terminated, is_truncated))
        return self._roles.split(self._state), rewards, ends, cuts, {name: dict(info) for name in names}

    def state(self) -> Floats32:
        if self._state is None:
            raise UserError("call reset() before state()")
        return np.copy(self._state)

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()
