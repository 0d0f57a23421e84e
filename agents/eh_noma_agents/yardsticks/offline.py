"""The offline optimum of a known sample path, from the structure of its prices.

At the optimum every slot answers a price of energy that falls only where the battery is empty and rises
only where it is full. One pass over the path tells, for each slot, whether its price lies above a trial
value, so all prices are bisected at once in a fixed number of passes: the time is linear in the slots.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core import curve
from eh_noma_agents.core.power_agent import Toolkit
from eh_noma_agents.core.study import GOLDEN_FRACTION, chargeable_j
from eh_noma_gym import NotCoveredError, SamplePath, Scenario
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import BITS_PER_NAT, Floats, Integers, clip
from eh_noma_gym.ordering import weakest_first
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access.admission import ENOUGH

_LOG_PRICE_PRECISION = 1e-12
_TIE_BREAK = 1e-6


class Plan(NamedTuple):
    """A feasible schedule, and a bound on the mean reward of any schedule, in bit/s/Hz.

    The bound is the Lagrangian dual at the schedule's prices. Where the slot's reward is concave the
    schedule attains it, which proves it optimal; otherwise the optimum lies between the two.
    """

    powers_w: Floats
    upper_bound: float


class _Path(NamedTuple):
    gains: Floats
    demands: Floats
    pieces: Floats
    piece_counts: Integers


def is_concave(scenario: Scenario) -> bool:
    """Whether the slot's reward is concave in the power, so that `plan` is exact."""
    return scenario.floors_raise_power or not scenario.has_floors


def plan(scenario: Scenario, path: SamplePath) -> Plan:
    kit, slots = Toolkit(scenario), len(path.arrivals_j)
    order = weakest_first(np.ascontiguousarray(path.gains))
    most_pieces = 1 if is_concave(scenario) else len(kit.pieces)
    known = _Path(
        np.take_along_axis(path.gains, order, axis=1),
        kit.demands(scenario.min_rates[order]),
        np.zeros((slots, most_pieces, curve.COLUMNS)),
        np.empty(slots, np.int64),
    )
    start_j, kept = scenario.start_battery_j - scenario.battery_min_j, 1.0 - scenario.leakage_per_slot
    income_j = np.minimum(chargeable_j(scenario, path.arrivals_j), scenario.capacity_j)
    # The most that may be left after a slot's transmission without wasting any of its arrival.
    room_j = np.minimum((scenario.capacity_j - income_j) / kept, scenario.capacity_j)

    _find_all_pieces(kit.rules, scenario.start_battery_j, curve.SAFE_MARGIN, *known, kit.work)
    short_slot = _first_short_slot(kit.rules, scenario.start_battery_j, income_j, known.pieces)
    if short_slot >= 0:
        raise NotCoveredError(
            f"oracle does not cover this path: no schedule keeps the floors up to slot {short_slot}; "
            "with floors_raise_power=False it gives a bound"
        )
    prices = _bisect_prices(scenario, kit, known, start_j, income_j, room_j)
    powers_w, surpluses = np.empty(slots), np.empty(slots)
    _answer_prices(kit.rules, prices, *known, powers_w, kit.work)

    if not is_concave(scenario):  # the bound must not keep the schedule's margin from the jumps
        _find_all_pieces(kit.rules, scenario.start_battery_j, 0.0, *known, kit.work)
    _find_surpluses(kit.rules, prices, *known, surpluses, kit.work)
    rises = np.maximum(kept * prices[1:] - prices[:-1], 0.0)
    energy_worth = (prices[0] * start_j + prices[1:] @ income_j[:-1] + rises @ room_j[:-1]) / scenario.slot_s
    return Plan(powers_w, float(surpluses.sum() + energy_worth) * BITS_PER_NAT / slots)


def _bisect_prices(
    scenario: Scenario, kit: Toolkit, known: _Path, start_j: float, income_j: Floats, room_j: Floats
) -> Floats:
    """Each slot's price from above, so that answering it never overspends."""
    slots, kept = len(income_j), 1.0 - scenario.leakage_per_slot
    # Leakage makes stored energy dearer by a fixed factor in each slot; what is bisected is net of that.
    growth = -math.log(kept) * np.arange(slots)
    if not is_concave(scenario):
        # Equal slots would all jump at one price. Parting them slightly lets some jump and others not.
        growth += _TIE_BREAK * (np.arange(slots) * GOLDEN_FRACTION % 1.0)
    cheap, dear = curve.price_range(scenario)
    highs = np.full(slots, math.log(dear))
    width = math.log(dear / (1e-9 * cheap)) + growth.max()
    pins_j = np.append(np.full(slots - 1, np.nan), 0.0)
    powers_w, sides = np.empty(slots), np.empty(slots, np.int64)
    while width > _LOG_PRICE_PRECISION:
        width *= 0.5
        trials = np.exp(np.minimum(highs - width + growth, math.log(dear)))
        _answer_prices(kit.rules, trials, *known, powers_w, kit.work)
        _compare_with_trials(start_j, kept, powers_w * scenario.slot_s, income_j, room_j, pins_j, sides)
        highs[sides < 0] -= width
    return np.exp(np.minimum(highs + growth, math.log(dear)))


@kernel
def _compare_with_trials(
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
def _find_all_pieces(
    packed_rules: Any,
    start_j: float,
    margin: float,
    gains: Floats,
    demands: Floats,
    pieces: Floats,
    piece_counts: Integers,
    work: Floats,
) -> None:
    rules = packed_rules[0]
    for slot in range(piece_counts.size):
        curve.load_slot(gains[slot], demands[slot], work)
        budget_w = battery.available_power(rules, rules.battery_max_j if slot else start_j)
        piece_counts[slot] = curve.find_pieces(rules, budget_w, margin, pieces[slot], work)


@kernel
def _first_short_slot(packed_rules: Any, battery_j: float, income_j: Floats, pieces: Floats) -> int:
    """The first slot whose floors even the thriftiest schedule cannot pay for, or −1."""
    rules = packed_rules[0]
    for slot in range(income_j.size):
        least_w = pieces[slot, 0, curve.LOW_W]
        if least_w > battery.available_power(rules, battery_j) * ENOUGH:
            return slot
        battery_j = battery.advance(rules, battery_j, least_w, income_j[slot])[0]
    return -1


@inlined
def _answer(
    rules: Any, price: float, gains: Floats, demands: Floats, pieces: Floats, work: Floats
) -> tuple[float, int]:
    curve.load_slot(gains, demands, work)
    return curve.best_response(rules, pieces, price, work)


@kernel
def _answer_prices(
    packed_rules: Any,
    prices: Floats,
    gains: Floats,
    demands: Floats,
    pieces: Floats,
    piece_counts: Integers,
    powers_w: Floats,
    work: Floats,
) -> None:
    for slot in range(prices.size):
        own = pieces[slot, : piece_counts[slot]]
        powers_w[slot] = _answer(packed_rules[0], prices[slot], gains[slot], demands[slot], own, work)[0]


@kernel
def _find_surpluses(
    packed_rules: Any,
    prices: Floats,
    gains: Floats,
    demands: Floats,
    pieces: Floats,
    piece_counts: Integers,
    surpluses: Floats,
    work: Floats,
) -> None:
    """The maximum of f(P) − price × P in each slot."""
    rules = packed_rules[0]
    for slot in range(prices.size):
        own = pieces[slot, : piece_counts[slot]]
        power_w, index = _answer(rules, prices[slot], gains[slot], demands[slot], own, work)
        served = curve.enter_piece(rules, own[index], work)
        surpluses[slot] = curve.value_at(rules, served, power_w, work) - prices[slot] * power_w
