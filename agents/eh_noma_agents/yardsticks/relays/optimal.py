"""The best causal policy for one pair."""

import functools
import math
from typing import Any

import numpy as np

from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER
from eh_noma_agents.core.relay_agent import RelayAgent, stands_for
from eh_noma_agents.core.study import is_self_contained
from eh_noma_agents.yardsticks.optimal import OptimalAgent
from eh_noma_agents.yardsticks.relays.choice import (
    COLUMNS,
    ROWS,
    best_meeting,
    fewest_floors,
    place_after,
    silent_nats,
    value_at,
)
from eh_noma_agents.yardsticks.relays.programme import solve
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.errors import check_whole_number
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.state import Slot

_solve_once = functools.lru_cache(maxsize=32)(solve)


@stands_for(OptimalAgent)
class RelayOptimalAgent(RelayAgent):
    """Maximises the slot's reward plus the value of both batteries, from dynamic programming.

    Args:
        seed: Unused, since drops are not covered; as `OptimalAgent` takes it.

    Attributes:
        long_run_reward: The programme's own estimate of the optimum, in bit/s/Hz.
    """

    def __init__(self, env: Any, seed: int = 0, forward: bool = True) -> None:
        super().__init__(env, forward)
        scenario, self.decision = self.scenario, _choose
        check_whole_number("seed", seed, 0)
        if obstacle := _obstacle(scenario):
            raise NotCoveredError(f"with relays optimal {obstacle}: compare with oracle instead")
        solver = _solve_once if is_self_contained(scenario) else solve
        self.long_run_reward, values = solver(scenario.replace(control="power"), self.forward)
        self._constants = np.append(values, scenario.observe_arrival)
        self.note = PLAYS_NEAREST_POWER if scenario.control == "price" else ""

    def constants(self) -> Floats:
        return self._constants


def _obstacle(scenario: Scenario) -> str:
    if scenario.num_relays > 1:
        return (
            f"covers one pair, since each further battery multiplies its {ROWS * COLUMNS:,} states by "
            f"{COLUMNS}, and this scenario has {scenario.num_relays} pairs"
        )
    for role, model in scenario.processes.items():
        if not getattr(model, "independent", False):
            return f"needs independent slots, and this {role} ({model.kind}) has memory"
    if scenario.varies_by_episode:
        return "needs the same mean SNRs in every episode, as episode_scenario(scenario, seed) gives"
    if scenario.has_floors and scenario.floors_raise_power:
        return "needs floors_raise_power=False"
    most_bits = math.log2(1.0 + scenario.max_gain * scenario.max_power_w) - scenario.min_rates.sum()
    if scenario.has_floors and scenario.outage_penalty < (enough := scenario.weights[0] * most_bits):
        return f"needs an outage_penalty at which serving always pays, here {math.ceil(100 * enough) / 100:g}"
    return ""


@kernel
def _choose(slot: Slot, observation: Floats, values: Floats, memory: Floats) -> float:
    (own_j, own_arrival_j), (relay_j, relay_arrival_j) = (
        (slot.batteries[0].level_j, slot.batteries[0].chargeable_j),
        (slot.batteries[1].level_j, slot.batteries[1].chargeable_j),
    )
    levels_j = own_j, relay_j
    arrivals_j = (own_arrival_j, relay_arrival_j) if values[ROWS * COLUMNS] else (0.0, 0.0)
    idle = silent_nats(slot) + value_at(values, place_after(slot, levels_j, (0.0, 0.0), arrivals_j))
    best = (idle, 0.0, 0.0, 0.0)
    for floors in range(fewest_floors(slot), slot.num_floors + 1):
        found = best_meeting(slot, values, levels_j, arrivals_j, floors)
        best = found if found[0] > best[0] else best
    slot.answer.price, slot.batteries[1].power_w = math.nan, best[3]
    return best[2]
