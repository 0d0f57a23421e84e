"""The agent that knows the future.

`offline` makes its plan for one battery, `offline_joint` for several, and `uplink.offline` on the uplink.
"""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.batteries import KnownPath, batteries_of, decision_at
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.decision import OWN_ACTION
from eh_noma_agents.core.slots import chargeable_j, rows_of_path, strongest_gain
from eh_noma_agents.yardsticks import offline, offline_joint
from eh_noma_agents.yardsticks.fallback import Yardstick
from eh_noma_agents.yardsticks.general.offline import GeneralOracle, another_path, ran_out
from eh_noma_agents.yardsticks.uplink import offline as offline_uplink
from eh_noma_gym import SamplePath, Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.scenario.ids import EPISODE_SLOTS
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.engine import action_space, is_concave
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import check_whole_number
from eh_noma_gym.support.progress import report

_SAME_WITHIN, _EXACT_WITHIN = 1e-6, 2e-4


class _Memory(Record):
    """The start of a row's memory. The plan follows.

    For each slot the plan has the path's signature, and a value for each battery: the power if there is only
    one, and else the price. On the uplink the whole action follows the signature.
    """

    log_max_gain: float
    played_slots: int
    ran_out: bool
    saw_other_path: bool


_MEMORY, _MEMORY_SIZE = _Memory.dtype, _Memory.packed().size


class OracleAgent(Yardstick):
    """The offline optimum: the best actions for one episode whose gains and arrivals are known in advance.

    It plans the episode that follows `env.reset(seed=seed)`, and then applies the plan. It is not causal, so
    no real transmitter can match it. It also computes an upper bound on the reward of any schedule. If it
    observes another episode than the planned one, it raises `NotCoveredError`.

    Args:
        env: An environment, an id or a `Scenario`.
        seed: The seed of the episode. Row i of a batch has the seed `seed` + i. `reset` changes it.
        slots: The length of the episode. The default is the time limit of `env`.
        forward: Under cooperation, False turns forwarding off.

    Attributes:
        exact: Whether the plan is meant to reach the bound. If not, the offline optimum lies between the two.
        upper_bounds: A mean reward that no schedule exceeds, for each row. It is set by the first `predict`.
            It stays empty if the general solver makes the plan.

    Examples:
        >>> from eh_noma_agents import evaluate
        >>> oracle = OracleAgent("EHNoma-v0", slots=100)
        >>> reward = evaluate(oracle, "EHNoma-v0", slots=100, seeds=1).reward[0]
        >>> bool(abs(oracle.upper_bounds[0] - reward) < 1e-4)
        True
    """

    causal = False

    def __init__(self, env: Any, seed: int = 0, slots: int | None = None, forward: bool = True) -> None:
        self.slots = _episode_slots(env) if slots is None else slots
        for name, value, least in (("slots", self.slots, 1), ("seed", seed, 0)):
            check_whole_number(name, value, least)
        self._seed, self.upper_bounds = seed, np.empty(0)
        self._choose_solver(env, forward, lambda _: None, lambda own: GeneralOracle(own, seed, self.slots))
        scenario = self.scenario
        if self.general is not None:
            self.exact = self.general.is_exact
            return
        self.exact = offline_uplink.is_exact(scenario) if scenario.is_uplink else is_concave(scenario)
        self.decision = _follow_plan
        if scenario.num_batteries > 1 and scenario.has_floors and scenario.floors_raise_power:
            self.note = "its bound ignores that minimum rates raise the power, so it may be far too high"

    def _check_exact(self) -> None:
        """The uplink's bound holds even where a slot's best powers are only searched for."""
        if not self.scenario.is_uplink:
            super()._check_exact()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._seed = self._seed if seed is None else seed

    def forget(self, rows: Flags) -> None:
        if self.general is not None:
            self.general.forget(rows)
        elif self._memories is not None:
            _heads(self._memories)["played_slots"] = 0

    def new_memories(self, rows: int) -> Floats:
        scenario, limits_j = self.scenario, batteries_of(self.scenario).charge_limit_j
        memories = np.zeros((rows, _MEMORY_SIZE + self.slots * (1 + planned_values(scenario))))
        _heads(memories)["log_max_gain"] = log_max_gain = math.log1p(scenario.max_gain)

        def plan_row(row: int) -> float:
            report(f"planning path {row + 1} of {rows}")
            gains, inputs = draw_episode(scenario, self._seed + row, self.slots)
            seen_j = chargeable_j(scenario, inputs[:, : limits_j.size])
            if scenario.is_uplink:
                planned, upper_bound = offline_uplink.plan(scenario, gains, inputs)
            elif limits_j.size == 1:
                path = SamplePath(gains.reshape(self.slots, *scenario.gain_shape), inputs[:, 0].copy())
                planned, upper_bound = offline.plan(scenario, path)
            else:
                known = KnownPath(rows_of_path(scenario, gains), seen_j)
                planned, upper_bound = offline_joint.plan(scenario, known, self.forward)
            # One number for each slot, on the observation's scale, to recognise the path by.
            arrivals = (seen_j / limits_j).mean(axis=1)
            signatures = arrivals if scenario.observe_arrival else np.append(0.0, arrivals[:-1])
            signatures += np.log1p(gains.max(axis=1)) / log_max_gain
            memories[row, _MEMORY_SIZE:] = np.column_stack([signatures, planned]).ravel()
            return upper_bound

        self.upper_bounds = np.array(spread(plan_row, range(rows)))
        return memories

    def check_memories(self, memories: Floats) -> None:
        heads = _heads(memories)
        saw_other_path, has_run_out = heads["saw_other_path"].any(), heads["ran_out"].any()
        heads["saw_other_path"] = heads["ran_out"] = False
        if saw_other_path:
            raise another_path(self._seed)
        if has_run_out:
            raise ran_out(self.slots)


def planned_values(scenario: Scenario) -> int:
    """How many numbers a plan has for each slot, besides the signature."""
    return math.prod(action_space(scenario).shape or ()) if scenario.is_uplink else scenario.num_batteries


def _heads(memories: Floats) -> Any:
    return memories[:, :_MEMORY_SIZE].view(_MEMORY)[:, 0]


@kernel
def _follow_plan(slot: Slot, observation: Floats, constants: Floats, row: Floats) -> float:
    memory: _Memory = row[:_MEMORY_SIZE].view(_MEMORY)[0]
    count = slot.num_batteries
    width = slot.num_entries if slot.is_uplink else count
    plan = row[_MEMORY_SIZE + (1 + width) * memory.played_slots :]
    if plan.size == 0:
        memory.ran_out = True
        return 0.0
    signature, start_error = math.log1p(strongest_gain(slot)) / memory.log_max_gain, 0.0
    for cell in slot.batteries[:count]:
        signature += cell.chargeable_j / (cell.charge_limit_j * count)
        start_error = max(start_error, abs(cell.level_j - cell.battery_init_j) / battery.capacity_j(cell))
    if max(abs(signature - plan[0]), start_error * (memory.played_slots == 0)) > _SAME_WITHIN:
        memory.saw_other_path = True
        return 0.0
    memory.played_slots += 1
    if slot.is_uplink:
        for index in range(width):
            slot.entries[index] = plan[1 + index]
        return OWN_ACTION
    return plan[1] if count == 1 else decision_at(slot, plan[1:])


def unreached_bounds(agent: object, rewards: Floats) -> Floats | None:
    """An oracle's bounds, unless it is exact and these rewards of its play prove that."""
    if not isinstance(agent, OracleAgent) or agent.general is not None:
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
