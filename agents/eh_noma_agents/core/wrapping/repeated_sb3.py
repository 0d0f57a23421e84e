"""`Repeated` for stable-baselines3's wrappers. It is imported only where the user has one of those."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn


class RepeatedVecEnv(VecEnvWrapper):
    """Plays the first row's action, and shows the result in every row."""

    def __init__(self, env: gym.Env[Any, Any], num_envs: int) -> None:
        super().__init__(DummyVecEnv([lambda: env]))
        self.num_envs = num_envs

    def reset(self) -> VecEnvObs:
        return self._rows(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions[:1])

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, (info,) = self.venv.step_wait()
        infos = [dict(info) for _ in range(self.num_envs)]
        return self._rows(observations), self._rows(rewards), self._rows(dones), infos

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        return self.venv.env_method(method_name, *args, **kwargs) * len(list(self._get_indices(indices)))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.venv.get_attr(attr_name) * len(list(self._get_indices(indices)))

    def _rows(self, one_row: Any) -> Any:
        if isinstance(one_row, dict):
            return {key: self._rows(value) for key, value in one_row.items()}
        return np.repeat(one_row, self.num_envs, axis=0)
