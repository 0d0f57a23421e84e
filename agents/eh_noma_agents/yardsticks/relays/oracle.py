"""The agent that knows the future of every battery."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.batteries import batteries_of, decision_at, known_path
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.relay_agent import RelayAgent, stands_for
from eh_noma_agents.yardsticks.oracle import (
    FAULT,
    OTHER_PATH,
    PLAN,
    PLAYED,
    RAN_OUT,
    SAME_WITHIN,
    OracleAgent,
    Planner,
)
from eh_noma_agents.yardsticks.relays.offline import plan
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.progress import report
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.state import Slot


@stands_for(OracleAgent)
class RelayOracleAgent(RelayAgent, Planner):
    """As `OracleAgent`. The offline optimum lies between its reward and `upper_bounds`."""

    exact = False

    def __init__(self, env: Any, seed: int = 0, slots: int | None = None, forward: bool = True) -> None:
        super().__init__(env, forward)
        self._set_episode(env, seed, slots)
        self.decision = _follow_plan
        if self.scenario.has_floors and self.scenario.floors_raise_power:
            self.note = "its bound lets slots skip floors that would raise the power, so it may be far off"

    def constants(self) -> Floats:
        return np.append(math.log1p(self.scenario.max_gain), batteries_of(self.scenario).start_j)

    def new_memories(self, rows: int) -> Floats:
        """After the header, each slot's signature and its prices."""
        scenario, limits_j = self.scenario, batteries_of(self.scenario).charge_limit_j
        memories = np.zeros((rows, PLAN + self.slots * (1 + limits_j.size)))

        def plan_row(row: int) -> float:
            report(f"planning path {row + 1} of {rows}")
            path = known_path(scenario, self._seed + row, self.slots)
            prices, upper_bound = plan(scenario, path, self.forward)
            arrivals = (path.chargeable_j / limits_j).mean(axis=1)
            arrivals = arrivals if scenario.observe_arrival else np.append(0.0, arrivals[:-1])
            gains = np.log1p(path.users[:, : scenario.num_gains]).mean(axis=1) / math.log1p(scenario.max_gain)
            memories[row, PLAN:] = np.column_stack([gains + arrivals, prices]).ravel()
            return upper_bound

        self.upper_bounds = np.array(spread(plan_row, range(rows)))
        return memories


@kernel
def _follow_plan(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    count = slot.num_batteries
    place, signature, start_error = PLAN + (1 + count) * int(memory[PLAYED]), 0.0, 0.0
    if place >= memory.size:
        memory[FAULT] = max(memory[FAULT], RAN_OUT)
        return 0.0
    for gain in slot.gains[: slot.num_gains]:
        signature += math.log1p(gain) / (constants[0] * slot.num_gains)
    for index in range(count):
        cell, (level_j, chargeable_j) = (
            slot.batteries[index],
            (slot.batteries[index].level_j, slot.batteries[index].chargeable_j),
        )
        signature += chargeable_j / (cell.charge_limit_j * count)
        start_error = max(start_error, abs(level_j - constants[1 + index]) / battery.capacity_j(cell))
    if max(abs(signature - memory[place]), start_error * (place == PLAN)) > SAME_WITHIN:
        memory[FAULT] = OTHER_PATH
        return 0.0
    memory[PLAYED] += 1.0
    return decision_at(slot, memory[place + 1 :])
