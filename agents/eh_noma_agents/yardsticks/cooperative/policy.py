"""The best causal policy for one pair."""

import functools
import math

import numpy as np

from eh_noma_agents.core.held_out import is_self_contained
from eh_noma_agents.yardsticks.cooperative.choice import (
    COLUMNS,
    ROWS,
    best_meeting,
    fewest_floors,
    place_after,
    silent_nats,
    value_at,
)
from eh_noma_agents.yardsticks.cooperative.programme import solve
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.state import Slot

_solve_once = functools.lru_cache(maxsize=32)(solve)


def solved(scenario: Scenario, forward: bool) -> tuple[float, Floats]:
    """The long-run reward in bit/s/Hz, and the constants of `choose`."""
    solver = _solve_once if is_self_contained(scenario) else solve
    reward, values = solver(scenario.replace(control="power"), forward)
    return reward, np.append(values, scenario.observe_arrival)


def obstacle(scenario: Scenario) -> str:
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
def choose(slot: Slot, observation: Floats, values: Floats, memory: Floats) -> float:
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
