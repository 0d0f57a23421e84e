"""The offline optimum of a known sample path, from the structure of its prices.

At the optimum every slot answers a price of energy that falls only where the battery is empty and rises
only where it is full. One pass over the path tells, for each slot, whether its price lies above a trial
value, so all prices are bisected at once in a fixed number of passes: the time is linear in the slots.

With circuit power, levels or outages, prices let a slot send for a part of its time. If that leaves a gap
above 0.2%, `path_programme` improves the schedule and the bound on 512 cells, and above 0.5% on 2,048.

With groups, or with imperfect SIC, each slot's best power takes a search. It is then interpolated, at last to
2 parts in a million. The schedule and the bound use exact powers at the final prices, so the bound holds.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_agents.yardsticks.curves import is_concave_on_pieces
from eh_noma_agents.yardsticks.path_programme import refine
from eh_noma_gym import NotCoveredError, SamplePath, Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats, Integers, clip
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.controls import price_range
from eh_noma_gym.slot.engine import Engine, is_concave, most_pieces, power_decides_service
from eh_noma_gym.slot.state import Piece, Slot

_LOG_PRICE_PRECISION, _FINEST = 1e-12, 0.2
_TIE_BREAK, _TIED = 1e-6, 1e-9
_PRICE_ROUNDING, _PREDICTED = 2e-5, 2e-6
# While the bound lies this share above the schedule, both are refined on this many cells.
_REFINEMENTS = ((2e-3, 512), (5e-3, 2048))


class Plan(NamedTuple):
    """A feasible schedule, and a bound on the mean reward of any schedule, in bit/s/Hz.

    The bound is the Lagrangian dual at the schedule's prices. Where the slot's reward is concave the
    schedule attains it, which proves it optimal; otherwise the optimum lies between the two, and with
    circuit power, levels or outages `path_programme` brings them closer.
    """

    powers_w: Floats
    upper_bound: float


class _Path(NamedTuple):
    """Each slot has room for the same number of pieces, one slot after the other."""

    users: Floats
    budgets_w: Floats
    pieces: Table[Piece]
    piece_counts: Integers


def plan(scenario: Scenario, path: SamplePath) -> Plan:
    engine, slots = Engine(scenario, for_agent=True), len(path.arrivals_j)
    users, pieces = rows_of_path(scenario, path.gains), Piece.table(slots * most_pieces(scenario))
    known = _Path(users, np.empty(slots), pieces, np.empty(slots, np.int64))
    start_j, kept = scenario.start_battery_j - scenario.battery_min_j, 1.0 - scenario.leakage_per_slot
    income_j = np.minimum(chargeable_j(scenario, path.arrivals_j), scenario.capacity_j)
    # The most that may be left after a slot's transmission without wasting any of its arrival.
    room_j = np.minimum((scenario.capacity_j - income_j) / kept, scenario.capacity_j)

    _find_all_pieces(engine.handle, scenario.start_battery_j, curve.SAFE_MARGIN, known)
    short_slot = _first_short_slot(engine.handle, scenario.start_battery_j, income_j, known)
    if short_slot >= 0:
        raise NotCoveredError(
            f"oracle does not cover this path: no schedule meets the minimum rates up to slot {short_slot}. "
            "With floors_raise_power=False it gives a bound"
        )
    prices = _bisect_prices(scenario, engine, known, start_j, income_j, room_j)
    powers_w, drawn_w, values = np.empty((3, slots))
    is_lumpy = (
        scenario.circuit_power_w > 0.0 or engine.slot.power_step_w > 0.0 or power_decides_service(scenario)
    )
    _answer_prices(engine.handle, prices, known, powers_w, drawn_w, values if is_lumpy else values[:0])
    nats = float(values.sum()) if is_lumpy else math.nan
    if is_concave(scenario) and scenario.has_unequal_weights:
        more_w = np.empty(slots)
        _answer_prices(engine.handle, prices * (1.0 - _TIED), known, more_w, np.empty(slots), values[:0])
        _fill_ties(engine.handle, start_j, (prices, income_j, room_j), more_w, powers_w, np.zeros(slots))
    if scenario.control == "price" and scenario.has_floors and scenario.floors_raise_power:
        # A price in float32 must not overspend, or a floor that is funded exactly would be missed.
        _answer_prices(engine.handle, prices * (1.0 + _PRICE_ROUNDING), known, powers_w, drawn_w, values[:0])

    if not is_concave(scenario):
        # The bound must keep neither the schedule's margin from the jumps nor its levels, since a battery
        # that runs out gives the powers between them.
        engine.slot.power_step_w = 0.0
        _find_all_pieces(engine.handle, scenario.start_battery_j, 0.0, known)
    _answer_prices(engine.handle, prices, known, np.empty(slots), drawn_w, values)
    surpluses = values - prices * drawn_w
    most_nats = float(
        surpluses.sum() + energy_value(prices, start_j, kept, income_j, room_j) / scenario.slot_s
    )
    silence = -slots * scenario.outage_penalty * engine.slot.num_floors / BITS_PER_NAT
    for share, cells in _REFINEMENTS if is_lumpy else ():
        if most_nats - nats > share * min(abs(nats), nats - silence):
            reserves_j = np.zeros(slots)
            _fill_reserves(engine.handle, income_j, known, reserves_j)
            refined = refine(scenario, users, income_j, reserves_j, prices, cells)
            powers_w, nats = (refined.powers_w, refined.nats) if refined.nats > nats else (powers_w, nats)
            most_nats = min(most_nats, refined.most_nats)
    return Plan(powers_w, most_nats * BITS_PER_NAT / slots)


def energy_value(prices: Floats, start_j: float, kept: float, income_j: Floats, room_j: Floats) -> float:
    """A battery's term of the dual: the most that its energy could be sold for at these prices."""
    rises = np.maximum(kept * prices[1:] - prices[:-1], 0.0)
    return float(prices[0] * start_j + prices[1:] @ income_j[:-1] + rises @ room_j[:-1])


def _bisect_prices(
    scenario: Scenario, engine: Engine, known: _Path, start_j: float, income_j: Floats, room_j: Floats
) -> Floats:
    """Each slot's price from above, so that answering it never overspends. It stops at a relative 1e-12.

    Where each answer takes a search, it is interpolated: by a parabola through the ends of the slot's bracket
    and of the one before. That starts once parabolas have predicted two answers in a row, since one may be
    right by chance across a kink or a jump.
    """
    slots, kept = len(income_j), 1.0 - scenario.leakage_per_slot
    # Leakage makes stored energy dearer by a fixed factor in each slot; what is bisected is net of that.
    growth = -math.log(kept) * np.arange(slots)
    if not is_concave(scenario):
        # Equal slots would all jump at one price. Parting them slightly lets some jump and others not.
        growth += _TIE_BREAK * (np.arange(slots) * GOLDEN_FRACTION % 1.0)
    cheap, dear = price_range(scenario)
    # The brackets are finest near the price at which water-filling would spend the mean income.
    centre = -math.log(np.clip(income_j.mean() / scenario.slot_s, 1.0 / dear, 1.0 / cheap))
    width = 2.0 * math.asinh((math.log(dear / (1e-9 * cheap)) + growth.max()) / _FINEST)
    highs = np.full(slots, 0.5 * width)

    def prices_at(places: Floats) -> Floats:
        return np.exp(np.minimum(centre + _FINEST * np.sinh(places) + growth, math.log(dear)))

    pins_j = np.append(np.full(slots - 1, np.nan), 0.0)
    powers_w, sides = np.empty(slots), np.empty(slots, np.int64)
    tolerance = 0.0 if is_concave_on_pieces(scenario) or engine.slot.power_step_w else _PREDICTED
    more_w, less_w = np.full(slots, scenario.drawn_w(scenario.max_power_w)), np.zeros(slots)
    bends_w = np.full(slots, np.nan)
    errors_w = misses_w = np.full(slots, np.inf)
    while width * _FINEST * math.cosh(abs(highs).max() + width) > _LOG_PRICE_PRECISION:
        width *= 0.5
        trials, chords_w = prices_at(highs - width), 0.5 * (more_w + less_w)
        stop_if_abandoned()
        guesses_w = chords_w + 0.25 * bends_w
        is_known, drawn_w = errors_w < tolerance * guesses_w, guesses_w.copy()
        trials[is_known] = np.nan
        _answer_prices(engine.handle, trials, known, powers_w, drawn_w, np.empty(0))
        bends_w, earlier_w, misses_w = drawn_w - chords_w, misses_w, abs(drawn_w - guesses_w)
        errors_w = np.where(is_known, errors_w, np.maximum(misses_w, earlier_w / 16.0))
        # Later errors are an eighth of that one. Twice as much is added, so that none leads to overspending.
        spent_j = np.where(is_known, drawn_w + 0.25 * errors_w, drawn_w) * scenario.slot_s
        compare_with_trials(start_j, kept, spent_j, income_j, room_j, pins_j, sides)
        highs[sides < 0] -= width
        more_w, less_w = np.where(sides > 0, drawn_w, more_w), np.where(sides < 0, drawn_w, less_w)
    return prices_at(highs)


@kernel
def compare_with_trials(
    start_j: float,
    kept: float,
    spent_j: Floats,
    income_j: Floats,
    room_j: Floats,
    pins_j: Floats,
    sides: Integers,
) -> None:
    """Set `sides` to +1 where the true price is above the trial, else −1.

    Where two neighbours part, the energy left between them is known from then on, and kept in `pins_j`.
    """
    level_j = start_j
    for slot in range(sides.size):
        pinned = not math.isnan(pins_j[slot])
        least_j, most_j = (pins_j[slot], pins_j[slot]) if pinned else (0.0, room_j[slot])
        left_j = level_j - spent_j[slot]
        sides[slot] = 1 if left_j < least_j else -1 if pinned or left_j > most_j else 0
        level_j = kept * clip(left_j, least_j, most_j) + income_j[slot]
    for slot in range(sides.size - 2, -1, -1):
        if sides[slot] == 0:
            sides[slot] = sides[slot + 1]
        elif sides[slot] != sides[slot + 1] and math.isnan(pins_j[slot]):
            pins_j[slot] = 0.0 if sides[slot] > 0 else room_j[slot]


@kernel
def _find_all_pieces(handle: Table[Slot], start_j: float, margin: float, path: _Path) -> None:
    slot, room = handle[0], len(path.pieces) // len(path.users)
    for row in range(len(path.users)):
        load_users(slot, path.users[row])
        budget_w = battery.available_power(slot.battery, slot.battery.battery_max_j if row else start_j)
        path.piece_counts[row] = curve.find_pieces(slot, budget_w, margin, path.pieces[row * room :])
        path.budgets_w[row] = budget_w


@kernel
def _first_short_slot(handle: Table[Slot], battery_j: float, income_j: Floats, path: _Path) -> int:
    """The first slot whose floors even the thriftiest schedule cannot pay for, or −1."""
    cell, room = handle[0].battery, len(path.pieces) // len(path.users)
    for row in range(income_j.size):
        least_w = path.pieces[row * room].low_w
        if least_w > battery.available_power(cell, battery_j) * ENOUGH:
            return row
        battery_j = battery.advance(cell, battery_j, least_w, income_j[row])[0]
    return -1


@kernel
def _fill_reserves(handle: Table[Slot], income_j: Floats, path: _Path, reserves_j: Floats) -> None:
    """The charge that each slot must leave, for the thriftiest schedule to pay all later floors."""
    cell, room = handle[0].battery, len(path.pieces) // len(path.users)
    for row in range(income_j.size - 1, 0, -1):
        need_j = battery.drawn_power(cell, path.pieces[row * room].low_w) * cell.slot_s + reserves_j[row]
        reserves_j[row - 1] = max(need_j - income_j[row - 1], 0.0) / (1.0 - cell.leakage_per_slot)


@kernel
def _fill_ties(
    handle: Table[Slot],
    charge_j: float,
    path: tuple[Floats, Floats, Floats],
    more_w: Floats,
    powers_w: Floats,
    reserves_j: Floats,
) -> None:
    """Where two users share a band by weight f is straight, and any power up to `more_w` answers the price.

    Each slot takes what the later ones' least answers spare, and a battery stays full before a price rises.
    """
    cell, (prices, income_j, room_j) = handle[0].battery, path
    kept, joules_per_w = 1.0 - cell.leakage_per_slot, cell.slot_s / cell.amplifier_efficiency
    for row in range(prices.size - 1, 0, -1):
        need_j = max(powers_w[row] * joules_per_w + reserves_j[row] - income_j[row - 1], 0.0) / kept
        rises = kept * prices[row] > prices[row - 1] * (1.0 + _TIED)
        reserves_j[row - 1] = room_j[row - 1] if rises else need_j
    for row in range(prices.size):
        powers_w[row] = max(powers_w[row], min((charge_j - reserves_j[row]) / joules_per_w, more_w[row]))
        charge_j = kept * clip(charge_j - powers_w[row] * joules_per_w, 0.0, room_j[row]) + income_j[row]


@kernel
def _answer_prices(
    handle: Table[Slot], prices: Floats, path: _Path, powers_w: Floats, drawn_w: Floats, values: Floats
) -> None:
    """Each slot's best answer; its value too, unless `values` is empty. A price of NaN is skipped."""
    slot, room = handle[0], len(path.pieces) // len(path.users)
    for row in range(prices.size):
        if math.isnan(prices[row]):
            continue
        load_users(slot, path.users[row])
        own = path.pieces[row * room : row * room + path.piece_counts[row]]
        if values.size:
            powers_w[row], values[row] = curve.valued_response(slot, own, prices[row], path.budgets_w[row])
        else:
            powers_w[row] = curve.best_response(slot, own, prices[row], path.budgets_w[row])[0]
        drawn_w[row] = battery.drawn_power(slot.battery, powers_w[row])
