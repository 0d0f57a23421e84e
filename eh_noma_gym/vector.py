"""The native Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from eh_noma_gym.kernels.numerics import Flags, Floats, Floats32
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.scenario.ids import EPISODE_SLOTS
from eh_noma_gym.simulation.base_env import BaseEnv
from eh_noma_gym.simulation.observation import action_space, observation_space
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.simulation.reward import BatchInfo
from eh_noma_gym.simulation.simulator import checked_reward
from eh_noma_gym.slot.results import PER_USER, TOTALS, Results
from eh_noma_gym.support.errors import UserError, check_whole_number

_MODES = (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)


class EHVectorEnv(BaseEnv, VectorEnv):
    """Many copies of `EHEnv` that advance in one compiled call. `gym.make_vec` makes it.

    After `reset(seed=s)`, copy i behaves exactly like a single environment with the seed s + i, in later
    episodes too. All copies start and end their episodes together.

    Args:
        num_envs: The number of copies.
        scenario: An id, a `Scenario` or its dict.
        max_episode_steps: The number of slots in an episode. With None or −1, an episode never ends.
        autoreset_mode: With "NextStep", the step after an episode's last slot only resets the copies. With
            "SameStep", the last step itself resets them.
        render_mode: It must be None. To render copies, pass `vectorization_mode="sync"` to `gym.make_vec`.
        **parameters: The parameters of the scenario to change.

    Examples:
        >>> envs = EHVectorEnv(8, "EHNoma-v0", num_users=2)
        >>> observations, _ = envs.reset(seed=0)
        >>> observations.shape, envs.step(envs.action_space.sample())[1].shape
        ((8, 4), (8,))
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | Scenario | Mapping[str, Any] = "EHNoma-v0",
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        check_whole_number("num_envs", num_envs, 1)
        if max_episode_steps not in (None, -1):
            check_whole_number("max_episode_steps", max_episode_steps, 1)
        if autoreset_mode not in (*_MODES, *(mode.value for mode in _MODES)):
            raise UserError(f"autoreset_mode={autoreset_mode!r} is not allowed: use 'NextStep' or 'SameStep'")
        if render_mode is not None:
            raise UserError("this vector environment does not render: pass vectorization_mode='sync'")
        self.num_envs = int(num_envs)
        self._start_simulator(scenario, parameters, (self.num_envs,))
        self.max_episode_steps = max_episode_steps
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space = observation_space(self.scenario)
        self.single_action_space = action_space(self.scenario)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[Any] = [None] * self.num_envs
        self._slots_played = 0

    def _adopt_scenario(self) -> None:
        scenario = self.scenario
        is_told = {"reward": False, "band_shares": scenario.splits_band, "drawn_w": scenario.has_overheads}
        self._total_rows = [(key, row) for row, key in enumerate(TOTALS) if is_told.get(key, True)]
        self._user_rows = [(key, row) for row, key in enumerate(PER_USER) if is_told.get(key, True)]
        keys = (*dict(self._total_rows), "gains", "outage", *dict(self._user_rows))
        self._layout, self._reward = ResultLayout(scenario), checked_reward(scenario)
        # Many rows of a round length would compete for the same few lines of the processor's cache.
        self._spare_places = 8 if self._layout.added_keys and self.num_envs % 64 == 0 else 0
        self._mask_keys = tuple(f"_{key}" for key in (*keys, *self._layout.added_keys))
        self._blank_info: dict[str, Any] = dict.fromkeys((*keys, *self._layout.added_keys, *self._mask_keys))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode in all copies.

        Args:
            seed: One seed s, which gives copy i the seed s + i, or a list with a seed for each copy.
            options: The same as in `EHEnv.reset`.

        Returns:
            The observations, with one row for each copy, and an empty dict.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise UserError("the copies reset together: for a reset_mask, pass vectorization_mode='sync'")
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise UserError(f"got {len(seeds)} seeds for {self.num_envs} copies: give one, or one for each")
        for copy, own_seed in enumerate(seeds):
            if own_seed is not None or self._generators[copy] is None:
                self._generators[copy] = seeding.np_random(None if own_seed is None else int(own_seed))[0]
        return self._next_episode(options), {}

    def step(self, actions: Any) -> tuple[Floats32, Floats, Flags, Flags, dict[str, Any]]:
        """Simulate one time slot in all copies.

        Args:
            actions: One row for each copy.

        Returns:
            The same five values as `EHEnv.step`. Each of them, and each key of `info`, has one row for each
            copy.
        """
        terminated, truncated = np.zeros(self.num_envs, np.bool_), np.zeros(self.num_envs, np.bool_)
        if self._slots_played == self.max_episode_steps:
            self._simulator.checked(actions)
            return self._next_episode(None), np.zeros(self.num_envs), terminated, truncated, {}
        copies = self.num_envs
        totals, per_user, outage = results = self._layout.new(copies + self._spare_places)
        flat_observations, gains = self._simulator.step(actions, results, 0)
        if self._spare_places:
            totals, per_user, outage = results = Results(
                totals[:, :copies], per_user[:, :copies], outage[:copies]
            )
        observations = flat_observations.reshape(copies, -1)
        # A copy of a dict with all keys is faster than a new one that grows.
        info, everyone = self._blank_info.copy(), ~terminated
        for key, row in self._total_rows:
            info[key] = totals[row]
        info["gains"], info["outage"] = gains, outage
        for key, row in self._user_rows:
            info[key] = per_user[row]
        if self._layout.added_keys:
            info |= self._layout.added_info(results)
        rewards = (
            totals[0]
            if self._reward is None
            else self._reward(BatchInfo(self._layout, results, gains), copies)
        )
        for key in self._mask_keys:
            info[key] = everyone
        self._slots_played += 1
        if self._slots_played == self.max_episode_steps:
            truncated[:] = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = np.fromiter(observations, dtype=object, count=self.num_envs)
                info = {
                    "final_obs": final,
                    "_final_obs": everyone,
                    "final_info": info,
                    "_final_info": everyone,
                }
                observations = self._next_episode(None)
        return observations, rewards, terminated, truncated, info

    def fork(self, seed: int) -> Self:
        """Copy the environment for a planner, as `EHEnv.fork` does.

        Args:
            seed: Copy i draws its later slots from `seed` + i.

        Returns:
            The new vector environment.
        """
        check_whole_number("seed", seed, 0)
        generators = [seeding.np_random(int(seed) + copy)[0] for copy in range(self.num_envs)]
        return self._forked(generators, {id(self._generators): generators})

    def _next_episode(self, options: dict[str, Any] | None) -> Floats32:
        observations = self._start_episode(self._generators, options)
        self._slots_played = 0
        return observations
