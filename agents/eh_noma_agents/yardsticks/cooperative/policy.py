"""The best causal policy for one pair."""

import functools
import math

import numpy as np

from eh_noma_agents.core.held_out import is_self_contained
from eh_noma_agents.yardsticks.cooperative import choice
from eh_noma_agents.yardsticks.cooperative.choice import COLUMNS, ROWS, Choice, State
from eh_noma_agents.yardsticks.cooperative.programme import solve
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.state import Slot

_solve_once = functools.lru_cache(maxsize=32)(solve)
_CHOICE = Choice.dtype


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
            return f"needs independent slots, and this {role} ({model.kind}) is time-correlated"
    if scenario.varies_by_episode:
        return "needs the same mean SNRs in every episode, as episode_scenario(scenario, seed) gives"
    if scenario.has_floors and scenario.floors_raise_power:
        return "needs floors_raise_power=False"
    most_bits = math.log2(1.0 + scenario.max_gain * scenario.max_power_w) - scenario.min_rates.sum()
    if scenario.has_floors and scenario.outage_penalty < (enough := scenario.weights[0] * most_bits):
        least = math.ceil(100 * enough) / 100
        return f"needs an outage_penalty of at least {least:g}, so that serving a user is always better"
    return ""


@kernel
def choose(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    own, relay = slot.batteries[0], slot.batteries[1]
    values, seen = constants[:-1], constants[-1]  # 1 if the arrivals are observed, or else 0
    state = State(own.level_j, relay.level_j, seen * own.chargeable_j, seen * relay.chargeable_j)
    best: Choice = slot.scratch.fourth[:4].view(_CHOICE)[0]
    choice.start_silent(slot, values, state, best)
    for floors in range(choice.fewest_floors(slot), slot.num_floors + 1):
        choice.offer_best(slot, values, state, best, floors)
    slot.answer.price, relay.power_w = math.nan, best.relay_w
    return best.own_w
