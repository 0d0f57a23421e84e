"""A schedule and a bound for a known sample path with several batteries.

Any prices give a bound: the Lagrangian dual. Good ones come from a proximal method. In each round every slot
answers its prices; each battery's demand is then taken to be linear in the log of its own price, which makes
it a problem of one battery, solved exactly. It stops after 14 rounds, and keeps the lowest bound.

The schedule uses those prices, adjusted to lead each battery back to its planned level.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.batteries import KnownPath, answer_path, batteries_of, play_prices
from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.core.decision import agent_engine
from eh_noma_agents.core.slots import load_users
from eh_noma_agents.yardsticks.offline import compare_with_trials, energy_value
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats, clip
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot.controls import price_range
from eh_noma_gym.slot.state import Slot

# The slopes of the linear demands, round by round: steeper ones move the prices less.
_STIFFNESS = (1.0, 1.0, 1.0, 1.0, 1.0, 1.5, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0)
_LOG_PRICE_PRECISION = 2e-4
# For the schedule: a price rises by a factor of e if its battery is this many slots' income behind the plan.
_SLACKS = (30.0, 100.0, 300.0)


class Plan(NamedTuple):
    """Prices of shape (slots, batteries) whose answers are a feasible schedule, and the bound in bit/s/Hz."""

    prices: Floats
    upper_bound: float


class _BatteryPath(NamedTuple):
    """One battery on one path. `room_j` is the most that a slot may leave without wasting its arrival."""

    start_j: float
    kept: float
    income_j: Floats
    room_j: Floats

    @property
    def mean_j(self) -> float:
        return max((self.start_j + float(self.income_j.sum())) / self.income_j.size, 1e-300)


def plan(scenario: Scenario, path: KnownPath, forward: bool) -> Plan:
    cells, kept, slots = batteries_of(scenario), 1.0 - scenario.leakage_per_slot, len(path.users)
    income_j = np.minimum(path.chargeable_j, cells.capacity_j)
    room_j = np.minimum((cells.capacity_j - income_j) / kept, cells.capacity_j)
    columns = zip(cells.start_j - cells.lowest_j, income_j.T.copy(), room_j.T.copy(), strict=True)
    stores = [_BatteryPath(start_j, kept, *own) for start_j, *own in columns][: None if forward else 1]
    (lowest, highest), count = price_range(scenario), cells.start_j.size
    # The bound lets a slot meet fewer floors than would raise its power: a schedule may have run too low.
    relaxed, drawn_w = agent_engine(scenario, forward), np.empty((slots, count))
    relaxed.slot.floors_raise_power = False
    prices = np.full((slots, count), np.clip(scenario.slot_s / stores[0].mean_j, lowest, highest))
    bound, best_prices, best_levels_j = math.inf, prices, np.zeros((slots, count))
    full_j = cells.lowest_j + cells.capacity_j
    for stiffness in _STIFFNESS:
        stop_if_abandoned()
        nats = answer_path(relaxed.handle, path.users[:1], cells.start_j, prices[:1], drawn_w[:1])
        nats += answer_path(relaxed.handle, path.users[1:], full_j, prices[1:], drawn_w[1:])
        following, planned_j = prices.copy(), np.zeros((slots, count))
        for index, store in enumerate(stores):
            own, spent_j = prices[:, index], drawn_w[:, index] * scenario.slot_s
            nats += energy_value(own, *store) / scenario.slot_s
            slopes_j = 0.5 * stiffness * (store.mean_j + spent_j)
            following[:, index] = _balance(store, own, spent_j, slopes_j, 1e-6 * lowest, 1e3 * highest)
            _fill_levels(store, spent_j + slopes_j * np.log(own / following[:, index]), planned_j[:, index])
        if nats < bound:
            bound, best_prices, best_levels_j = nats, following, planned_j + cells.lowest_j
        prices = following
    engine, means_j = agent_engine(scenario, forward), np.resize([each.mean_j for each in stores], count)
    schedules = [best_prices.copy() for _ in _SLACKS]
    rewards = [
        _follow(engine.handle, path, best_levels_j, slack * means_j, cells.start_j.copy(), own)
        for slack, own in zip(_SLACKS, schedules, strict=True)
    ]
    return Plan(schedules[int(np.argmax(rewards))], bound * BITS_PER_NAT / slots)


def _balance(
    store: _BatteryPath, prices: Floats, spent_j: Floats, slopes_j: Floats, low: float, high: float
) -> Floats:
    """The best prices for the linear demand, all bisected at once as in `yardsticks.offline`."""
    slots, lowest, highest = prices.size, math.log(low), math.log(high)
    growth, intercepts_j = -math.log(store.kept) * np.arange(slots), spent_j + slopes_j * np.log(prices)
    highs, width = np.full(slots, highest), highest - lowest + growth[-1]
    pins_j, sides = np.append(np.full(slots - 1, np.nan), 0.0), np.empty(slots, np.int64)
    while width > _LOG_PRICE_PRECISION:
        width *= 0.5
        trials_j = intercepts_j - slopes_j * (highs - width + growth)
        compare_with_trials(store.start_j, store.kept, trials_j, store.income_j, store.room_j, pins_j, sides)
        highs -= width * (sides < 0)
    return np.exp(np.clip(highs - 0.5 * width + growth, lowest, highest))


@kernel
def _fill_levels(store: _BatteryPath, spent_j: Floats, charges_j: Floats) -> None:
    charge_j = store.start_j
    for row in range(spent_j.size):
        charges_j[row] = charge_j
        charge_j = store.kept * clip(charge_j - spent_j[row], 0.0, store.room_j[row]) + store.income_j[row]


@kernel
def _follow(
    handle: Table[Slot], path: KnownPath, plan_j: Floats, slacks_j: Floats, levels_j: Floats, prices: Floats
) -> float:
    """Demand jumps with each user served, so the batteries leave the plan. Adjusts `prices` to return."""
    slot, nats = handle[0], 0.0
    for row in range(len(prices)):
        load_users(slot, path.users[row])
        for index in range(levels_j.size):
            behind_j = plan_j[row, index] - levels_j[index]
            prices[row, index] *= math.exp(clip(behind_j / slacks_j[index], -2.0, 2.0))
        nats += play_prices(slot, prices[row], path.chargeable_j[row], levels_j)
    return nats
