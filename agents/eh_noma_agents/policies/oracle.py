"""The agent that knows the future."""

from typing import Any

import numpy as np

from eh_noma_agents.policies.offline import is_concave, plan
from eh_noma_agents.policies.power_agent import PowerAgent, Slots
from eh_noma_gym import UserError, sample_path
from eh_noma_gym.ids import EPISODE_SLOTS
from eh_noma_gym.numerics import Flags, Floats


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
        limits = (getattr(holder, "max_episode_steps", None) for holder in (env, getattr(env, "spec", None)))
        self.slots = (
            next((limit for limit in limits if limit and limit > 0), EPISODE_SLOTS)
            if slots is None
            else slots
        )
        if not isinstance(self.slots, int | np.integer) or self.slots < 1:
            raise UserError(f"slots={slots!r} is not allowed: it must be a whole number, at least 1")
        self.exact = is_concave(self.scenario)
        self.upper_bounds = np.empty(0)
        self._seed = seed
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._seed = self._seed if seed is None else seed
        self._plans_w = self._strongest_gains = np.empty((0, 0))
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
        off_path = abs(slots.gains[:, -1] - self._strongest_gains[:, slot]).max() > 1e-4 * scenario.max_gain
        off_start = (
            slot == 0 and abs(slots.battery_j - scenario.start_battery_j).max() > 1e-6 * scenario.capacity_j
        )
        if off_path or off_start:
            raise UserError(
                f"oracle planned the episode of env.reset(seed={self._seed}), but sees another: give both "
                "the same seed and starting battery, and call predict once in each slot"
            )
        self._slot += 1
        return self._plans_w[:, slot]

    def _plan(self, rows: int) -> None:
        plans_w, strongest = np.empty((rows, self.slots)), np.empty((rows, self.slots), np.float32)
        self.upper_bounds = np.empty(rows)
        for row in range(rows):
            path = sample_path(self.scenario, self._seed + row, self.slots)
            plans_w[row], self.upper_bounds[row] = plan(self.scenario, path)
            strongest[row] = path.gains.max(axis=1)
        self._plans_w, self._strongest_gains, self._slot = plans_w, strongest, 0
