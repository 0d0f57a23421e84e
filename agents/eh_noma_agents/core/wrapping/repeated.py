"""One environment that poses as a batch, for wrappers that were built for that many copies."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate


def repeated(space: gym.Space[Any], value: Any, copies: int) -> Any:
    return concatenate(space, [value] * copies, create_empty_array(space, copies))


class Repeated(gym.vector.VectorEnv):
    """Plays the first row's action, and shows the result in every row. It does not reset itself."""

    def __init__(self, env: gym.Env[Any, Any], num_envs: int) -> None:
        self.envs, self.num_envs = [env], num_envs
        self.metadata = {"autoreset_mode": gym.vector.AutoresetMode.DISABLED}
        self.single_observation_space, self.single_action_space = env.observation_space, env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        observation, info = self.envs[0].reset(seed=seed, options=options)
        return self._observations(observation), self._add_info({}, info, 0)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        observation, *scalars, info = self.envs[0].step(next(iterate(self.action_space, actions)))
        rewards, terminated, truncated = (np.full(self.num_envs, value) for value in scalars)
        return self._observations(observation), rewards, terminated, truncated, self._add_info({}, info, 0)

    def _observations(self, observation: Any) -> Any:
        return repeated(self.single_observation_space, observation, self.num_envs)
