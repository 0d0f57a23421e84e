"""The best powers of one pair, given the value of what its two batteries are left with."""

import math

from eh_noma_agents.core.batteries import answer
from eh_noma_agents.yardsticks.grid import grid_charge_j, locate
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.joint_use import ANY_NUMBER
from eh_noma_gym.slot.state import Slot

# Of the grid of values: the transmitter's levels, and the relay's. The values are flat, row after row.
ROWS, COLUMNS = 65, 25
_MOST_STEPS = 12
_CLOSE = 0.01

Two = tuple[float, float]


@inlined
def place_after(slot: Slot, levels_j: Two, powers_w: Two, arrivals_j: Two) -> tuple[int, int, float, float]:
    """The grid's cell that the batteries end in, and how far into it."""
    own, relay = slot.batteries[0], slot.batteries[1]
    row, down = locate(own, battery.advance(own, levels_j[0], powers_w[0], arrivals_j[0])[0], ROWS)
    column, across = locate(
        relay, battery.advance(relay, levels_j[1], powers_w[1], arrivals_j[1])[0], COLUMNS
    )
    return row, column, down, across


@inlined
def value_at(values: Floats, place: tuple[int, int, float, float]) -> float:
    row, column, down, across = place
    at = row * COLUMNS + column
    low = values[at] + across * (values[at + 1] - values[at])
    high = values[at + COLUMNS] + across * (values[at + COLUMNS + 1] - values[at + COLUMNS])
    return low + down * (high - low)


@inlined
def _price_at(slot: Slot, values: Floats, place: tuple[int, int, float, float], index: int) -> float:
    """The slope of the values in one battery, for each watt drawn. What would overflow is free."""
    (row, column, down, across), cell = place, slot.batteries[index]
    level, levels, part = (column, COLUMNS, across) if index else (row, ROWS, down)
    if level == levels - 2 and part > 1.0 - 1e-9:
        return 0.0
    upper = value_at(values, (row, column, down, 1.0) if index else (row, column, 1.0, across))
    lower = value_at(values, (row, column, down, 0.0) if index else (row, column, 0.0, across))
    width_j = grid_charge_j(cell, level + 1, levels) - grid_charge_j(cell, level, levels)
    return max(upper - lower, 0.0) * cell.slot_s * (1.0 - cell.leakage_per_slot) / width_j


@kernel
def best_meeting(
    slot: Slot, values: Floats, levels_j: Two, arrivals_j: Two, floors: int
) -> tuple[float, float, float, float]:
    """The best total while this many floors are met, with its reward and its powers; −∞ if they cannot be.

    There each price is the slope of the values where the answer leaves the batteries. The prices move towards
    those slopes, by steps that halve whenever they turn round.
    """
    prices, powers_w, work = slot.scratch.first, slot.scratch.second, slot.scratch.third
    best, place = (-math.inf, 0.0, 0.0, 0.0), place_after(slot, levels_j, (0.0, 0.0), arrivals_j)
    slot.answer.floors_to_meet = floors
    for index in range(2):
        prices[index], work[index], work[2 + index] = _price_at(slot, values, place, index), 1.0, 0.0
    for _ in range(_MOST_STEPS):
        nats = answer(slot, prices, powers_w, SAFE_MARGIN)
        if slot.answer.floors_met != floors:
            break
        place, is_close = place_after(slot, levels_j, (powers_w[0], powers_w[1]), arrivals_j), True
        total = nats + value_at(values, place)
        best = (total, nats, powers_w[0], powers_w[1]) if total > best[0] else best
        for index in range(2):
            miss = _price_at(slot, values, place, index) - prices[index]
            work[index] *= 0.5 if miss * work[2 + index] < 0.0 else 1.0
            is_close &= abs(work[index] * miss) <= _CLOSE * prices[index]
            prices[index], work[2 + index] = prices[index] + work[index] * miss, miss
        if is_close:
            break
    slot.answer.floors_to_meet = ANY_NUMBER
    return best


@inlined
def fewest_floors(slot: Slot) -> int:
    """Meeting none is silence, unless some user has none."""
    return int(slot.num_floors == slot.num_users)


@inlined
def silent_nats(slot: Slot) -> float:
    return -slot.outage_penalty * slot.num_floors * math.log(2.0)
