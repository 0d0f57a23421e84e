"""The agent that knows the future."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.power_agent import PowerAgent, Slots
from eh_noma_agents.core.study import chargeable_j
from eh_noma_agents.yardsticks.offline import is_concave, plan
from eh_noma_gym import NotCoveredError, UserError, sample_path
from eh_noma_gym.errors import check_whole_number
from eh_noma_gym.numerics import Flags, Floats
from eh_noma_gym.scenario.ids import EPISODE_SLOTS

_SAME_WITHIN = 1e-6


class OracleAgent(PowerAgent):
    """Non-causal: plans the episode that follows `env.reset(seed=seed)`, then plays the plan.

    It raises if what it observes is not that episode.

    Args:
        seed: The seed of the episode; row i of a batch has `seed` + i. `reset` changes it.
        slots: The episode's length. By default that of `env`.

    Attributes:
        exact: Whether the plan is the offline optimum. If not, that lies between its reward and the bound.
        upper_bounds: For each row, once it has acted: a mean reward that no schedule exceeds.
    """

    causal = False

    def __init__(self, env: Any, seed: int = 0, slots: int | None = None) -> None:
        super().__init__(env)
        self.slots = _episode_slots(env) if slots is None else slots
        for name, value, least in (("slots", self.slots, 1), ("seed", seed, 0)):
            check_whole_number(name, value, least)
        self.exact = is_concave(self.scenario)
        self.upper_bounds = np.empty(0)
        self._seed = seed
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._seed = self._seed if seed is None else seed
        self._plans_w = np.empty((0, 0))
        self._slot = 0

    def forget(self, rows: Flags) -> None:
        self._slot = 0

    def powers_w(self, slots: Slots) -> Floats:
        if len(self._plans_w) != len(slots.battery_j):
            self._plan(len(slots.battery_j))
        slot, scenario = self._slot, self.scenario
        if slot >= self.slots:
            raise UserError(
                f"oracle planned {self.slots} slots: pass slots=, or call reset(seed) for a new episode"
            )
        errors = self._signature(slots.gains[:, -1], slots.chargeable_j) - self._signatures[:, slot]
        if slot == 0:
            errors = np.append(errors, (slots.battery_j - scenario.start_battery_j) / scenario.capacity_j)
        if abs(errors).max() > _SAME_WITHIN:
            raise NotCoveredError(
                f"oracle planned the episode of env.reset(seed={self._seed}), but sees another: give both "
                "the same seed and starting battery, call predict once in each slot, and let your own models "
                "draw from the rng that they are given"
            )
        self._slot += 1
        return self._plans_w[:, slot]

    def _signature(self, strongest_gains: Floats, offered_j: Floats) -> Floats:
        """One number for each slot, on the observation's scale, to recognise the path by."""
        gain_part = np.log1p(strongest_gains) / math.log1p(self.scenario.max_gain)
        return gain_part + offered_j / self.scenario.charge_limit_j

    def _plan(self, rows: int) -> None:
        plans_w, self._signatures = np.empty((2, rows, self.slots))
        self.upper_bounds = np.empty(rows)
        for row in range(rows):
            path = sample_path(self.scenario, self._seed + row, self.slots)
            plans_w[row], self.upper_bounds[row] = plan(self.scenario, path)
            offered_j = chargeable_j(self.scenario, path.arrivals_j)
            self._signatures[row] = self._signature(path.gains.max(axis=1), offered_j)
        self._plans_w, self._slot = plans_w, 0


def _episode_slots(env: Any) -> int:
    """The time limit of a single, native vector or stock vector environment, however it is wrapped."""
    inner = getattr(env, "unwrapped", env)
    first_copy = getattr(inner, "envs", [env])[0]
    holders = (inner, getattr(first_copy, "spec", None))
    limits = (getattr(holder, "max_episode_steps", None) for holder in holders)
    return next((limit for limit in limits if limit and limit > 0), EPISODE_SLOTS)
