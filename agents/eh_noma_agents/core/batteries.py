"""Batteries as one array, the transmitter's first, and the answer to a price for each."""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.slot import battery, curve, joint_use
from eh_noma_gym.slot.battery import ALWAYS, BEFORE
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.objective import objective, sum_rate
from eh_noma_gym.slot.parts import batteries
from eh_noma_gym.slot.rules import PER_DEVICE
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import is_finite_number

# Steps of the search for the harvesting share. They leave it within 0.002 of the best.
_SHARE_STEPS = 11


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
        several = f", or one for each of the {count} batteries" * (count > 1)
        several += ", the transmitter's first" * scenario.is_cooperative
        raise UserError(f"{name}={given!r} is not allowed: give one number that is finite{several}")
    return np.array(values, np.float64)


def as_attribute(values: Floats) -> Any:
    """One value for each battery, as agents show it: with one battery, a plain number."""
    return float(values[0]) if values.size == 1 else values


def as_downlink(scenario: Scenario) -> Scenario:
    """For one device on an uplink, the downlink with the same slots. Any other scenario stays as it is.

    The experts for one battery can then decide. The result is not validated, and only serves an `Engine`.
    """
    is_plain = scenario.traffic is None and not scenario.shares_slot and scenario.leakage_per_slot < 1.0
    if not (scenario.is_uplink and scenario.num_users == 1 and is_plain):
        return scenario
    numbers = {name: value[0] for name in PER_DEVICE if isinstance(value := getattr(scenario, name), tuple)}
    control = {"full": "power", "user_levels": "levels"}.get(scenario.control, scenario.control)
    return scenario.model_copy(
        update={"direction": "downlink", "control": control, "sic_residual": 0.0, **numbers}
    )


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


@kernel
def surplus_at_share(slot: Slot, prices: Floats, share: float) -> tuple[float, float]:
    """Answer the prices at this harvesting share. Returns the reward plus the price of the net energy, and
    the reward.

    The prices are those of energy at the end of the slot, so what would leak by then costs nothing.
    """
    slot.harvest_share, kept = share, 1.0 - slot.battery.leakage_per_slot
    for index in range(slot.num_batteries):
        slot.batteries[index].price = kept * prices[index] if kept else 0.0
    slot.battery.power_w, nats = joint_use.answer_prices(slot, slot.battery.price, SAFE_MARGIN)
    surplus = nats
    for index in range(slot.num_batteries):
        cell = slot.batteries[index]
        stored_j = battery.advance_in_shares(cell, cell.level_j, cell.power_w, cell.chargeable_j, share)[1]
        stored_w = stored_j / cell.slot_s * (kept if cell.harvest_time == BEFORE else 1.0)
        net_w = stored_w - kept * (1.0 - share) * battery.drawn_power(cell, cell.power_w)
        surplus += max(prices[index], 0.0) * net_w if net_w else 0.0
    return surplus, nats


@kernel
def answer_with_share(slot: Slot, prices: Floats, steps: int) -> tuple[float, float]:
    """Maximise `surplus_at_share` over the share, and return it. The share and the powers stay in the slot.

    Each battery needs its level, and in `chargeable_j` a whole slot's arrival. Where the slot's problem is
    convex, the surplus is concave in the share. The method is a coarse grid, and then so many steps of
    golden-section search around its best point. A tie goes to the larger share. Levels are all tried.
    """
    cuts = 12 if slot.battery.circuit_power_w else 4
    cuts = slot.entry_choices[slot.num_entries - 1] - 1 if slot.is_discrete else cuts
    best, most = 1.0, -math.inf
    for cut in range(cuts + 1):
        surplus, _ = surplus_at_share(slot, prices, cut / cuts)
        if surplus >= most:
            best, most = cut / cuts, surplus
    low, high = max(best - 1.0 / cuts, 0.0), min(best + 1.0 / cuts, 1.0)
    for _ in range(0 if slot.is_discrete else steps):
        end = high if high - best > best - low else low
        trial = end + GOLDEN_FRACTION * (best - end)
        surplus, _ = surplus_at_share(slot, prices, trial)
        if surplus > most:
            best, most, trial = trial, surplus, best
        low, high = (low, trial) if trial > best else (trial, high)
    return surplus_at_share(slot, prices, best)


@inlined
def answer_slot(slot: Slot, prices: Floats, powers_w: Floats) -> float:
    """As `answer`, and it also chooses any harvesting share."""
    if slot.battery.harvest_time == ALWAYS:
        return answer(slot, prices, powers_w, SAFE_MARGIN)
    nats = answer_with_share(slot, prices, _SHARE_STEPS)[1]
    for index in range(slot.num_batteries):
        powers_w[index] = slot.batteries[index].power_w
    return nats


@inlined
def decision_at(slot: Slot, prices: Floats) -> float:
    """The decision that answers these prices, for any number of batteries."""
    if not slot.answer_prices:
        return curve.answer_price(slot, prices[0], SAFE_MARGIN)
    answer_slot(slot, prices, slot.scratch.second)
    return slot.scratch.second[0]


@kernel
def _reward_with_arrivals(slot: Slot, chargeable_j: Floats, planned_nats: float) -> float:
    """A device that harvests before it sends may have planned on more than arrives. It then sends less."""
    powers_w, is_short = slot.scratch.second, False
    for index in range(slot.num_batteries):
        cell = slot.batteries[index]
        planned_j, cell.chargeable_j = cell.chargeable_j, chargeable_j[index]
        limit_w = battery.power_limit(cell, slot.harvest_share)
        is_short |= limit_w < cell.power_w
        cell.chargeable_j, cell.power_w = planned_j, min(cell.power_w, limit_w)
        powers_w[index] = cell.power_w
    if not is_short:
        return planned_nats
    joint_use.spend(slot, powers_w[0])
    return objective(slot, slot.served, sum_rate(slot.served))


@inlined
def play_prices(slot: Slot, prices: Floats, chargeable_j: Floats, levels_j: Floats) -> float:
    """Answer the loaded slot, advance the levels, and return the reward in nats."""
    powers_w = slot.scratch.second
    batteries.prepare(slot, slot.num_batteries, levels_j)
    nats, share = answer_slot(slot, prices, powers_w), slot.harvest_share
    if slot.battery.harvest_time == BEFORE:
        nats = _reward_with_arrivals(slot, chargeable_j, nats)
    for index in range(levels_j.size):
        cell, power_w, whole_j = slot.batteries[index], powers_w[index], chargeable_j[index]
        levels_j[index] = battery.advance_in_shares(cell, cell.level_j, power_w, whole_j, share)[0]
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
