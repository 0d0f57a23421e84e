"""The native stable-baselines3 vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from eh_noma_agents.core.wrapping.env_setup import EnvSetup
from eh_noma_agents.core.wrapping.layers import private
from eh_noma_gym import EHEnv, EHVectorEnv, Scenario, UserError
from eh_noma_gym.kernels.numerics import Floats32
from eh_noma_gym.scenario.ids import EPISODE_SLOTS
from eh_noma_gym.simulation.simulator import start_of
from eh_noma_gym.slot.parts.declaration import State, declared


class EHVecEnv(VecEnv):
    """Many copies of one scenario as a stable-baselines3 `VecEnv`. One compiled call advances them all.

    After `seed(s)` and `reset()`, copy i behaves exactly like a single environment with the seed s + i. All
    copies are truncated and reset in the same step. That step's infos hold `terminal_observation` and
    `TimeLimit.truncated`, so that the algorithms bootstrap. `set_options` takes the single environment's
    options. The copies share one scenario, so all must get the same `parameters`.

    Args:
        env: An environment id, a `Scenario` or an environment. An environment with wrappers or with its own
            `step` method is refused.
        num_envs: The number of copies.
        max_episode_steps: The time slots in an episode, or None for an episode without end. The default is
            the time limit of `env`, or 1,000 for an id, a `Scenario` and `env.unwrapped`.
        slot_info: Put the single environment's `info` into every step's infos. That takes longer than the
            simulation itself, so switch it off if no callback reads them.
        **parameters: Replace parameters of the scenario, as in `gym.make`.

    Examples:
        >>> from stable_baselines3 import PPO  # doctest: +SKIP
        >>> from eh_noma_agents.training import EHVecEnv  # doctest: +SKIP
        >>> model = PPO("MlpPolicy", EHVecEnv("EHNoma-v0", 16)).learn(100_000)  # doctest: +SKIP
    """

    def __init__(
        self,
        env: Any = "EHNoma-v0",
        num_envs: int = 1,
        max_episode_steps: int | Literal["env"] | None = "env",
        *,
        slot_info: bool = True,
        **parameters: Any,
    ) -> None:
        setup = EnvSetup.of(env)
        setup.refuse_wrappers("EHVecEnv", "use stable-baselines3's make_vec_env, or pass env.unwrapped")
        if max_episode_steps == "env":
            max_episode_steps = EPISODE_SLOTS if isinstance(env, EHEnv) else setup.time_limit
        self._copies = EHVectorEnv(
            num_envs, setup.scenario, max_episode_steps, AutoresetMode.SAME_STEP, **parameters
        )
        self.max_episode_steps = max_episode_steps
        self._slot_info = slot_info
        self._actions: Any = None
        super().__init__(num_envs, self._copies.single_observation_space, self._copies.single_action_space)

    @property
    def scenario(self) -> Scenario:
        """The parameters in force."""
        return self._copies.scenario

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seed the next `reset` with s, s + 1, …, or with one seed for each copy."""
        if seed is None or isinstance(seed, int | np.integer):
            return super().seed(seed)
        self._seeds = list(seed)
        return self._seeds

    def reset(self) -> Floats32:
        given = private(self, "_options")
        self._reset_options()
        observations, _ = self._copies.reset(seed=private(self, "_seeds"), options=self._joined(given))
        self._reset_seeds()
        return observations

    def _joined(self, given: list[dict[str, Any]]) -> dict[str, Any]:
        """Each copy's options as those of the vector environment."""
        options, scenario = {name: value for own in given for name, value in own.items()}, self.scenario
        if isinstance(parameters := options.get("parameters"), Mapping):
            scenario = scenario.replace(**parameters)
            wanted = scenario.to_dict()
            for own in given:
                if self.scenario.replace(**own.get("parameters", {})).to_dict() != wanted:
                    raise UserError(
                        "the copies share one scenario: give all the same parameters, or use make_vec_env"
                    )
        for each, _ in declared(scenario.parts.values(), State):
            if each.name in options:
                options[each.name] = [start_of(each, own.get(each.name), 1)[0] for own in given]
        return options

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, batch = self._copies.step(self._actions)
        infos = _by_copy(batch.get("final_info", batch)) if self._slot_info else [{} for _ in rewards]
        if "final_obs" in batch:
            for info, last_observation in zip(infos, batch["final_obs"], strict=True):
                info.update({"terminal_observation": last_observation, "TimeLimit.truncated": True})
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self._copies.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self if attr_name in ("observation_space", "action_space") else self._copies
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise UserError(f"the copies share one frozen scenario: to set {attr_name}, make a new EHVecEnv")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> Any:
        raise UserError(f"the copies are not separate objects: to call {method_name}, use make_vec_env")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_copy(batch: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in batch if not key.startswith("_")]
    columns = [batch[key].tolist() if batch[key].ndim == 1 else batch[key] for key in keys]
    rows = zip(*columns, strict=True)
    return [{**dict(zip(keys, row, strict=True)), "TimeLimit.truncated": False} for row in rows]
