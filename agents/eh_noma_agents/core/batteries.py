"""Batteries as one array, the transmitter's first, and the answer to a price for each."""

from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.slot import battery, curve, joint_use
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.parts import batteries
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import is_finite_number


class Batteries(NamedTuple):
    """`top_j` is what a slot at the highest power draws."""

    lowest_j: Floats
    capacity_j: Floats
    start_j: Floats
    charge_limit_j: Floats
    top_j: Floats
    on_mains: Flags


def batteries_of(scenario: Scenario) -> Batteries:
    cells = np.asarray(batteries.battery_table(scenario))
    lowest_j, start_j = cells["battery_min_j"].copy(), cells["battery_init_j"].copy()
    top_j = scenario.slot_s * np.array([scenario.drawn_w(top_w) for top_w in cells["max_power_w"]])
    fed = scenario.on_mains * (len(cells) if scenario.is_uplink else 1)
    capacity_j, on_mains = cells["battery_max_j"] - lowest_j, np.arange(len(cells)) < fed
    return Batteries(lowest_j, capacity_j, start_j, cells["charge_limit_j"].copy(), top_j, on_mains)


def for_each_battery(name: str, given: Any, scenario: Scenario) -> Floats:
    """An agent's option: one finite number for all batteries, or one for each."""
    count, is_flat = scenario.num_batteries, isinstance(given, list | tuple) or np.ndim(given) == 1
    values = list(given) if is_flat else [given] * count
    if len(values) != count or not all(map(is_finite_number, values)):
        several = f", or one for each of the {count} batteries, the transmitter's first" * (count > 1)
        raise UserError(f"{name}={given!r} is not allowed: give one number that is finite{several}")
    return np.array(values, np.float64)


def as_attribute(values: Floats) -> Any:
    """One value for each battery, as agents show it: with one battery, a plain number."""
    return float(values[0]) if values.size == 1 else values


class KnownPath(NamedTuple):
    """Rows for `load_users`, and what each battery would take of each slot's arrival."""

    users: Floats
    chargeable_j: Floats


def known_path(scenario: Scenario, seed: int, slots: int) -> KnownPath:
    gains, inputs = draw_episode(scenario, seed, slots)
    arrivals_j = inputs[:, : scenario.num_batteries]
    return KnownPath(rows_of_path(scenario, gains), chargeable_j(scenario, arrivals_j))


@inlined
def answer(slot: Slot, prices: Floats, powers_w: Floats, margin: float) -> float:
    """Fill in the best powers at these prices, and return the reward in nats. It needs several batteries."""
    for index in range(slot.num_batteries):
        slot.batteries[index].price = prices[index]
    slot.battery.power_w, nats = joint_use.answer_prices(slot, prices[0], margin)
    for index in range(slot.num_batteries):
        powers_w[index] = slot.batteries[index].power_w
    return nats


@inlined
def decision_at(slot: Slot, prices: Floats) -> float:
    """The decision that answers these prices, for any number of batteries."""
    if not slot.answer_prices:
        return curve.answer_price(slot, prices[0], SAFE_MARGIN)
    answer(slot, prices, slot.scratch.second, SAFE_MARGIN)
    return slot.scratch.second[0]


@inlined
def play_prices(slot: Slot, prices: Floats, chargeable_j: Floats, levels_j: Floats) -> float:
    """Answer the loaded slot, advance the levels, and return the reward in nats."""
    powers_w = slot.scratch.second
    batteries.prepare(slot, slot.num_batteries, levels_j)
    nats = answer(slot, prices, powers_w, SAFE_MARGIN)
    for index in range(levels_j.size):
        cell = slot.batteries[index]
        levels_j[index] = battery.advance(cell, levels_j[index], powers_w[index], chargeable_j[index])[0]
    return nats


@kernel
def answer_path(
    handle: Table[Slot], users: Floats, levels_j: Floats, prices: Floats, drawn_w: Floats
) -> float:
    """What each slot would draw at its prices from batteries at these levels.

    Returns a bound on the sum of the rewards less those prices.
    """
    slot, surplus = handle[0], 0.0
    batteries.prepare(slot, slot.num_batteries, levels_j)
    for row in range(len(users)):
        load_users(slot, users[row])
        surplus += answer(slot, prices[row], drawn_w[row], 0.0) + slot.answer.shortfall
        for index in range(prices.shape[1]):
            drawn_w[row, index] = battery.drawn_power(slot.batteries[index], drawn_w[row, index])
            surplus -= prices[row, index] * drawn_w[row, index]
    return surplus
