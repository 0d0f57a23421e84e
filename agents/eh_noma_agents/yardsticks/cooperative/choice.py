"""The best powers of one pair, given the value function of its two batteries."""

import math
from typing import NamedTuple

from eh_noma_agents.core.batteries import answer
from eh_noma_agents.yardsticks.grid import grid_charge_j, locate
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.joint_use import ANY_NUMBER
from eh_noma_gym.slot.state import Slot

# Of the grid of values: the transmitter's levels, and the relay's. The values are flat, row after row.
ROWS, COLUMNS = 65, 25
_MOST_STEPS, _CLOSE = 12, 0.01


class State(NamedTuple):
    """The levels of the transmitter's battery and of the relay's, and what will arrive in each."""

    own_j: float
    relay_j: float
    own_arrival_j: float
    relay_arrival_j: float


class Place(NamedTuple):
    """A cell of the grid, and how far into it."""

    row: int
    column: int
    down: float
    across: float


class Choice(Record):
    total: float  # the reward, `nats`, and the value of what is left
    nats: float
    own_w: float
    relay_w: float


@inlined
def place_after(slot: Slot, state: State, own_w: float, relay_w: float) -> Place:
    own, relay = slot.batteries[0], slot.batteries[1]
    row, down = locate(own, battery.advance(own, state.own_j, own_w, state.own_arrival_j)[0], ROWS)
    relay_j = battery.advance(relay, state.relay_j, relay_w, state.relay_arrival_j)[0]
    column, across = locate(relay, relay_j, COLUMNS)
    return Place(row, column, down, across)


@inlined
def _value_at(values: Floats, place: Place, down: float, across: float) -> float:
    at = place.row * COLUMNS + place.column
    low = values[at] + across * (values[at + 1] - values[at])
    high = values[at + COLUMNS] + across * (values[at + COLUMNS + 1] - values[at + COLUMNS])
    return low + down * (high - low)


@inlined
def _price_at(slot: Slot, values: Floats, place: Place, index: int) -> float:
    """The slope of the values in one battery, for each watt drawn. What would overflow is free."""
    (row, column, down, across), cell = place, slot.batteries[index]
    level, levels, part = (column, COLUMNS, across) if index else (row, ROWS, down)
    if level == levels - 2 and part > 1.0 - 1e-9:
        return 0.0
    upper = _value_at(values, place, down, 1.0) if index else _value_at(values, place, 1.0, across)
    lower = _value_at(values, place, down, 0.0) if index else _value_at(values, place, 0.0, across)
    width_j = grid_charge_j(cell, level + 1, levels) - grid_charge_j(cell, level, levels)
    return max(upper - lower, 0.0) * cell.slot_s * (1.0 - cell.leakage_per_slot) / width_j


@inlined
def offer(
    slot: Slot, values: Floats, state: State, best: Choice, nats: float, own_w: float, relay_w: float
) -> Place:
    """Keep these powers in `best` if they are better. Returns where they lead."""
    place = place_after(slot, state, own_w, relay_w)
    total = nats + _value_at(values, place, place.down, place.across)
    if total > best.total:
        best.total, best.nats, best.own_w, best.relay_w = total, nats, own_w, relay_w
    return place


@inlined
def start_silent(slot: Slot, values: Floats, state: State, best: Choice) -> None:
    best.total = -math.inf
    offer(slot, values, state, best, -slot.outage_penalty * slot.num_floors * NATS_PER_BIT, 0.0, 0.0)


@kernel
def offer_best(slot: Slot, values: Floats, state: State, best: Choice, floors: int) -> None:
    """Offer the best powers that meet this many minimum rates, if there are any.

    There each price is the slope of the values where the answer leaves the batteries. The prices move towards
    those slopes, by steps that halve whenever they turn round, until no step is above 1%.
    """
    prices, powers_w, work = slot.scratch.first, slot.scratch.second, slot.scratch.third
    place, steps, misses = place_after(slot, state, 0.0, 0.0), work[:2], work[2:]
    slot.answer.floors_to_meet = floors
    for index in range(2):
        prices[index], steps[index], misses[index] = _price_at(slot, values, place, index), 1.0, 0.0
    for _ in range(_MOST_STEPS):
        nats = answer(slot, prices, powers_w, SAFE_MARGIN)
        if slot.answer.floors_met != floors:
            break
        place, is_close = offer(slot, values, state, best, nats, powers_w[0], powers_w[1]), True
        for index in range(2):
            miss = _price_at(slot, values, place, index) - prices[index]
            steps[index] *= 0.5 if miss * misses[index] < 0.0 else 1.0
            is_close &= abs(steps[index] * miss) <= _CLOSE * prices[index]
            prices[index], misses[index] = prices[index] + steps[index] * miss, miss
        if is_close:
            break
    slot.answer.floors_to_meet = ANY_NUMBER


@inlined
def fewest_floors(slot: Slot) -> int:
    """Meeting no minimum rate is silence, unless some user has none."""
    return int(slot.num_floors == slot.num_users)
