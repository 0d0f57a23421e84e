"""The agent that knows the future."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.power_agent import CompiledPowerAgent
from eh_noma_agents.core.slots import chargeable_j, strongest_gain
from eh_noma_agents.yardsticks.offline import plan
from eh_noma_gym import NotCoveredError, UserError, sample_path
from eh_noma_gym.errors import check_whole_number
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.progress import report
from eh_noma_gym.scenario.ids import EPISODE_SLOTS
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.engine import is_concave
from eh_noma_gym.slot.state import Slot

SAME_WITHIN = 1e-6
_EXACT_WITHIN = 2e-4
# A row's memory: the slots played and a fault, then each slot's power and the path's signature in turn.
PLAYED, FAULT, PLAN = range(3)
RAN_OUT, OTHER_PATH = 1, 2


class Planner(CompiledAgent):
    """Plans one episode for each row. A row's memory starts with the slots played and a fault."""

    causal = False

    def _set_episode(self, env: Any, seed: int, slots: int | None) -> None:
        self.slots = _episode_slots(env) if slots is None else slots
        for name, value, least in (("slots", self.slots, 1), ("seed", seed, 0)):
            check_whole_number(name, value, least)
        self._seed, self.upper_bounds = seed, np.empty(0)

    def reset(self, seed: int | None = None) -> None:
        super().reset()
        self._seed = self._seed if seed is None else seed

    def forget(self, rows: Flags) -> None:
        if self._memories is not None:
            self._memories[:, PLAYED] = 0.0

    def check_memories(self, memories: Floats) -> None:
        fault, memories[:, FAULT] = memories[:, FAULT].max(initial=0.0), 0.0
        if fault == OTHER_PATH:
            raise NotCoveredError(
                f"oracle planned the episode of env.reset(seed={self._seed}), but sees another: give both "
                "the same seed and starting battery, call predict once in each slot, and let your own models "
                "draw from the rng that they are given"
            )
        if fault == RAN_OUT:
            raise UserError(
                f"oracle planned {self.slots} slots: pass slots=, or call reset(seed) for a new episode"
            )


class OracleAgent(CompiledPowerAgent, Planner):
    """Non-causal: plans the episode that follows `env.reset(seed=seed)`, then plays the plan.

    It raises if what it observes is not that episode.

    Args:
        seed: The seed of the episode; row i of a batch has `seed` + i. `reset` changes it.
        slots: The episode's length. By default that of `env`.

    Attributes:
        exact: Whether the plan is the offline optimum. If not, that lies between its reward and the bound.
        upper_bounds: For each row, once it has acted: a mean reward that no schedule exceeds.
    """

    is_yardstick = True

    def __init__(self, env: Any, seed: int = 0, slots: int | None = None) -> None:
        super().__init__(env)
        self._set_episode(env, seed, slots)
        self.exact = is_concave(self.scenario)
        self.decision = _follow_plan

    def constants(self) -> Floats:
        return np.array([math.log1p(self.scenario.max_gain), self.scenario.start_battery_j])

    def new_memories(self, rows: int) -> Floats:
        scenario, memories = self.scenario, np.zeros((rows, PLAN + 2 * self.slots))

        def plan_row(row: int) -> float:
            report(f"planning path {row + 1} of {rows}")
            path = sample_path(scenario, self._seed + row, self.slots)
            memories[row, PLAN::2], upper_bound = plan(scenario, path)
            seen_j = chargeable_j(scenario, path.arrivals_j)
            seen_j = seen_j if scenario.observe_arrival else np.append(0.0, seen_j[:-1])
            # One number for each slot, on the observation's scale, to recognise the path by.
            gain_part = np.log1p(path.gains.reshape(self.slots, -1).max(axis=1)) / math.log1p(
                scenario.max_gain
            )
            memories[row, PLAN + 1 :: 2] = gain_part + seen_j / scenario.charge_limit_j
            return upper_bound

        self.upper_bounds = np.array(spread(plan_row, range(rows)))
        return memories


@kernel
def _follow_plan(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    place, cell = PLAN + 2 * int(memory[PLAYED]), slot.battery
    if place >= memory.size:
        memory[FAULT] = max(memory[FAULT], RAN_OUT)
        return 0.0
    signature = (
        math.log1p(strongest_gain(slot)) / constants[0] + slot.battery.chargeable_j / cell.charge_limit_j
    )
    start_error = (
        abs(slot.battery.level_j - constants[1]) / battery.capacity_j(cell) if place == PLAN else 0.0
    )
    if max(abs(signature - memory[place + 1]), start_error) > SAME_WITHIN:
        memory[FAULT] = OTHER_PATH
        return 0.0
    memory[PLAYED] += 1.0
    return memory[place]


def unreached_bounds(agent: object, rewards: Floats) -> Floats | None:
    """An oracle's bounds, unless it is exact and these rewards of its play prove that."""
    if not isinstance(agent, OracleAgent):
        return None
    bounds = agent.upper_bounds
    is_proved = agent.exact and (bounds - rewards).mean() <= _EXACT_WITHIN * np.abs(bounds).mean() + 1e-9
    return None if is_proved else bounds


def _episode_slots(env: Any) -> int:
    """The time limit of a single, native vector or stock vector environment, however it is wrapped."""
    inner = getattr(env, "unwrapped", env)
    first_copy = getattr(inner, "envs", [env])[0]
    holders = (inner, getattr(first_copy, "spec", None))
    limits = (getattr(holder, "max_episode_steps", None) for holder in holders)
    return next((limit for limit in limits if limit and limit > 0), EPISODE_SLOTS)
