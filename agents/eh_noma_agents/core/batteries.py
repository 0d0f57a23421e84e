"""Several batteries as one array: the transmitter's first, then each relay's."""

from typing import NamedTuple, cast

import numpy as np

from eh_noma_agents.core.mind import Mind
from eh_noma_agents.core.slots import load_users, rows_of_path
from eh_noma_gym import Scenario, UserError, sample_path
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.scenario.paths import RelayPath
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.relays import answer_prices, relays, set_level
from eh_noma_gym.slot.state import Slot


class Batteries(NamedTuple):
    """`top_j` is what a slot at the highest power draws."""

    lowest_j: Floats
    capacity_j: Floats
    start_j: Floats
    charge_limit_j: Floats
    top_j: Floats


def batteries_of(scenario: Scenario) -> Batteries:
    def each(own: float, name: str) -> Floats:
        assert scenario.relay is not None
        return np.append(own, scenario.relay.each(name, scenario.num_relays))

    tops_w = each(scenario.max_power_w, "max_power_w")
    return Batteries(
        np.append(scenario.battery_min_j, np.zeros(scenario.num_relays)),
        each(scenario.capacity_j, "battery_max_j"),
        each(scenario.start_battery_j, "battery_init_j"),
        each(scenario.charge_limit_j, "charge_limit_j"),
        scenario.slot_s * np.array([scenario.drawn_w(top_w) for top_w in tops_w]),
    )


def for_each_battery(name: str, given: object, scenario: Scenario) -> Floats:
    """An agent's option: one finite number for all batteries, or one for each."""
    count = 1 + scenario.num_relays
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in ((), (count,)) or not np.isfinite(values).all():
        raise UserError(
            f"{name}={given!r} is not allowed: give one number, or one for each of the {count} batteries, "
            "the transmitter's first"
        )
    return np.full(count, values)


class KnownPath(NamedTuple):
    """Rows for `load_users`, and what each battery would take of each slot's arrival."""

    users: Floats
    chargeable_j: Floats


def known_path(scenario: Scenario, seed: int, slots: int) -> KnownPath:
    path, engine = cast(RelayPath, sample_path(scenario, seed, slots)), Engine(scenario, for_agent=True)
    arrivals_j = np.column_stack([path.arrivals_j, path.relay_arrivals_j])
    _limit(engine.handle, arrivals_j)
    return KnownPath(rows_of_path(scenario, path.gains), arrivals_j)


@kernel
def _limit(handle: Table[Slot], arrivals_j: Floats) -> None:
    for row in arrivals_j:
        for index in range(row.size):
            row[index] = battery.chargeable(cell_of(handle[0], index), row[index])


def thinking_engine(scenario: Scenario, forward: bool) -> Engine:
    """For studying a scenario, as an agent with this option would play it."""
    engine = Engine(scenario, for_agent=True)
    engine.fleet[0].are_silent = not forward
    return engine


@inlined
def num_batteries(slot: Slot) -> int:
    return 1 + relays(slot).count


@inlined
def cell_of(slot: Slot, index: int) -> Battery:
    return relays(slot).each[index - 1].battery if index else slot.battery


@inlined
def seen(mind: Mind, slot: Slot, index: int) -> tuple[float, float]:
    """A battery's level and chargeable arrival, as they were observed."""
    if index == 0:
        return mind.battery_j, mind.chargeable_j
    relay = relays(slot).each[index - 1]
    return relay.level_j, relay.chargeable_j


@inlined
def set_levels(slot: Slot, levels_j: Floats) -> None:
    fleet, slot.available_w = relays(slot), battery.available_power(slot.battery, levels_j[0])
    for index in range(fleet.count):
        set_level(fleet, index, levels_j[1 + index])


@inlined
def answer(slot: Slot, prices: Floats, powers_w: Floats, margin: float) -> float:
    """Fill in the best powers at these prices, and return the reward in nats."""
    fleet = relays(slot)
    for index in range(fleet.count):
        fleet.each[index].price = prices[1 + index]
    powers_w[0], nats = answer_prices(fleet, slot, prices[0], margin)
    for index in range(fleet.count):
        powers_w[1 + index] = fleet.each[index].power_w
    return nats


@inlined
def decision_at(slot: Slot, prices: Floats) -> float:
    """`answer`, as a decision."""
    answer(slot, prices, slot.scratch.second, SAFE_MARGIN)
    return slot.scratch.second[0]


@inlined
def play_prices(slot: Slot, prices: Floats, chargeable_j: Floats, levels_j: Floats) -> float:
    """Answer the loaded slot, advance the levels, and return the reward in nats."""
    powers_w = slot.scratch.second
    set_levels(slot, levels_j)
    nats = answer(slot, prices, powers_w, SAFE_MARGIN)
    for index in range(levels_j.size):
        cell = cell_of(slot, index)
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
    set_levels(slot, levels_j)
    for row in range(len(users)):
        load_users(slot, users[row])
        surplus += answer(slot, prices[row], drawn_w[row], 0.0) + relays(slot).shortfall
        for index in range(prices.shape[1]):
            drawn_w[row, index] = battery.drawn_power(cell_of(slot, index), drawn_w[row, index])
            surplus -= prices[row, index] * drawn_w[row, index]
    return surplus
