"""Ways to take the luck of the channel and the harvest out of what is learned."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvObs, VecEnvStepReturn, VecEnvWrapper

from eh_noma_gym import Scenario
from eh_noma_gym.simulation.simulator import checked_reward
from eh_noma_gym.slot.parts.declaration import State, declared
from eh_noma_gym.slot.reward import Reward

_MEAN_REWARD_SLOTS = 500


class SharedPathBuffer(RolloutBuffer):
    """For neighbouring copies that meet the same gains and arrivals, in groups of `copies_per_path`.

    A path does not depend on the actions, so the group's mean advantage is a baseline that removes the
    path's luck and leaves what the exploration did. With `relative_critic` the critic, too, learns only the
    differences within a group: what a fuller battery is worth, and not how bright the coming weeks will be.
    """

    def __init__(
        self, *args: Any, copies_per_path: int = 1, relative_critic: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.copies_per_path, self.relative_critic = copies_per_path, relative_critic

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        if self.copies_per_path > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self.copies_per_path)
            groups -= groups.mean(axis=2, keepdims=True)
        if self.relative_critic:
            self.returns = self.values + self.advantages


class ScatteredStarts(VecEnvWrapper):
    """Starts every episode of every copy at a random level, so that a relative critic sees differences."""

    def __init__(self, venv: VecEnv, scenario: Scenario, seed: int) -> None:
        super().__init__(venv)
        levels = [each for each, _ in declared([scenario.parts["batteries"]], State)]
        self._levels = levels[1:] if scenario.on_mains else levels
        self._rng = np.random.default_rng(seed)

    def reset(self) -> VecEnvObs:
        drawn = {
            each.name: self._rng.uniform(each.low, each.high, (self.num_envs, *each.shape))
            for each in self._levels
        }
        self.venv.set_options([{name: drawn[name][copy] for name in drawn} for copy in range(self.num_envs)])
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return (self.reset() if dones.all() else observations), rewards, dones, infos


def standardised(scenario: Scenario) -> tuple[Scenario, float, float]:
    """The scenario with (reward − offset) / scale in place of its `reward=`, and that offset and scale.

    stable-baselines3 keeps rewards in float32, and its normaliser adds 1e-8 to their variance. So a large
    offset or a small scale would erase them. Medians keep a rare, large penalty from setting the scale.
    """
    if (caller := checked_reward(scenario)) is None:
        return scenario, 0.0, 1.0
    offset = float(np.median(caller.trial))
    scale = float(np.median(np.abs(caller.trial - offset)) or caller.trial.std() or 1.0)

    def standard(info: Any) -> Any:
        return (caller(info, len(info["power_w"])) - offset) / scale

    return scenario.replace(reward=Reward(scenario.reward.name, standard)), offset, scale


class CentredRewards(VecEnvWrapper):
    """Subtracts the recent mean reward.

    No episode terminates, so a constant changes no policy's rank. Left in, it would be nearly all of a
    value, and the value of a joule in the battery would drown in it.
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self.mean, self._slots = 0.0, 0

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._slots += 1
        self.mean += (float(rewards.mean()) - self.mean) / min(self._slots, _MEAN_REWARD_SLOTS)
        return observations, rewards - self.mean, dones, infos
