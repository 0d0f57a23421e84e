"""Dynamic programming along a known path, where circuit power, levels or outages make energy come in lumps.

Prices alone then let a slot wake for a part of its time, which flatters a small battery. Here the battery's
range is cut into cells, and for each slot and cell we bound the best reward to come, less the charge at the
slot's price. Rounding to cells can then move the battery, but never makes energy for free. The cells shift
with the arrivals, so that without a leak only spending is rounded. One pass backwards gives the bounds, and
one forwards a schedule.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.yardsticks.curves import Curves, Node, tabulate, up_to_budget
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Floats32
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.state import Slot

# Longer paths are worked through twice, in stretches, which keeps the memory bounded.
_STRETCH_SLOTS = 10_000


class Refined(NamedTuple):
    """A schedule, its total reward in nats (−∞ if it breaks floors), and a bound on that of any schedule."""

    powers_w: Floats
    nats: float
    most_nats: float


class _Stretch(NamedTuple):
    """Prices are per joule. They and the cells' offsets have one more entry, for the slot that follows."""

    curves: Curves
    income_j: Floats
    reserves_j: Floats
    prices: Floats
    offsets_j: Floats
    width_j: float
    # For each slot, the bound for each cell after its transmission, up to a constant.
    values: Floats32


def refine(
    scenario: Scenario, users: Floats, income_j: Floats, reserves_j: Floats, prices: Floats, cells: int
) -> Refined:
    """Any `prices`, in nats per watt drawn, give a true bound; those of the relaxed optimum a tight one.

    `reserves_j` is what each slot must leave for later floors, which the cells would round away.
    """
    handle, slots = Engine(scenario, for_agent=True).handle, len(users)
    prices, offsets_j = np.append(prices / scenario.slot_s, 0.0), np.zeros(slots + 1)
    width_j = scenario.capacity_j / cells
    _fill_offsets(handle, income_j, width_j, offsets_j)
    values = np.empty((min(slots, _STRETCH_SLOTS), cells + 1), np.float32)

    def bound_stretch(first: int, bounds: Floats) -> _Stretch:
        """Turns the bounds at the stretch's end into those at its start."""
        stop_if_abandoned()
        rows, ends = slice(first, first + _STRETCH_SLOTS), slice(first, first + _STRETCH_SLOTS + 1)
        curves = tabulate(scenario, users[rows], float(income_j.mean()) / scenario.slot_s)
        grid = offsets_j[ends], width_j, values
        stretch = _Stretch(curves, income_j[rows], reserves_j[rows], prices[ends], *grid)
        start_j = scenario.start_battery_j if first == 0 else scenario.battery_max_j
        _bound_backwards(handle, stretch, start_j, bounds, np.empty((3, cells + 1)))
        return stretch

    firsts, bounds, at_ends = range(0, slots, _STRETCH_SLOTS), np.zeros(cells + 1), {}
    for first in reversed(firsts):
        at_ends[first] = bounds.copy()
        stretch = bound_stretch(first, bounds)
    charge_j = scenario.start_battery_j - scenario.battery_min_j
    most_nats = bounds[min(math.ceil(charge_j / width_j), cells)] + prices[0] * charge_j

    powers_w, battery_j, nats = np.zeros(slots), scenario.start_battery_j, 0.0
    for first in firsts:
        stretch = bound_stretch(first, at_ends[first]) if first else stretch
        battery_j, earned = _spend_forwards(handle, stretch, battery_j, first == 0, powers_w[first:])
        nats += earned
    return Refined(powers_w, nats, float(most_nats))


@inlined
def _cell_of(stretch: _Stretch, row: int, charge_j: float) -> int:
    """Cell i ends at the offset plus i widths."""
    index = math.ceil((charge_j - stretch.offsets_j[row]) / stretch.width_j)
    return min(max(index, 0), stretch.values.shape[1] - 1)


@inlined
def _next_charge_j(cell: Battery, left_j: float, income_j: float) -> float:
    return battery.advance(cell, cell.battery_min_j + left_j, 0.0, income_j)[0] - cell.battery_min_j


@inlined
def _spent_j(cell: Battery, power_w: float) -> float:
    return battery.drawn_power(cell, power_w) * cell.slot_s


@kernel
def _fill_offsets(handle: Table[Slot], income_j: Floats, width_j: float, offsets_j: Floats) -> None:
    cell = handle[0].battery
    for row in range(income_j.size):
        offsets_j[row + 1] = _next_charge_j(cell, offsets_j[row], income_j[row]) % width_j


@inlined
def _open_pieces(slot: Slot, curves: Curves, row: int, battery_j: float) -> tuple[int, int]:
    """The range of pieces to choose from. Floors that raise the power leave only the best affordable one."""
    if not slot.floors_raise_power:
        return 0, curves.piece_counts[row]
    index, budget_w = 0, battery.available_power(slot.battery, battery_j)
    while curves.nodes[row, curves.starts[row, index]].power_w > budget_w * ENOUGH:
        index += 1
    return index, index + 1


@inlined
def _slope(nodes: Table[Node], at: int) -> float:
    return (nodes[at + 1].reward - nodes[at].reward) / (nodes[at + 1].power_w - nodes[at].power_w)


@inlined
def _bulge(nodes: Table[Node], at: int) -> float:
    """How far f can lie above the chord from this node to the next: it is under the neighbouring chords."""
    has_left, has_right = at > 0, at + 2 < len(nodes)
    left = abs(_slope(nodes, at - 1) - _slope(nodes, at)) if has_left else 0.0
    right = abs(_slope(nodes, at + 1) - _slope(nodes, at)) if has_right else 0.0
    return max(left, right) * (nodes[at + 1].power_w - nodes[at].power_w) / (1 + (has_left and has_right))


@inlined
def _note(surpluses: Floats, cells: int, surplus: float) -> None:
    """Spending between `cells` and `cells` + 1 widths takes the battery down by either number of cells."""
    for drop in range(cells, min(cells + 2, surpluses.size)):
        surpluses[drop] = max(surpluses[drop], surplus)


@kernel
def _note_piece(
    cell: Battery, nodes: Table[Node], price: float, width_j: float, surpluses: tuple[Floats, Floats]
) -> None:
    """The best surplus for each drop in cells: of the powers that are offered, and of all powers."""
    offered, anywhere = surpluses
    for at in range(len(nodes)):
        node = nodes[at]
        from_j = _spent_j(cell, node.power_w)
        if node.power_w == 0.0:
            offered[0], anywhere[0] = max(offered[0], node.reward), max(anywhere[0], node.reward)
            from_j = cell.circuit_power_w * cell.slot_s
        else:
            _note(anywhere, int(from_j / width_j), node.reward - price * from_j)
            if node.offered:
                _note(offered, int(from_j / width_j), node.reward - price * from_j)
        to_j = _spent_j(cell, nodes[min(at + 1, len(nodes) - 1)].power_w)
        if to_j > from_j:
            start = node.reward + _bulge(nodes, at) - price * from_j
            slope = (nodes[at + 1].reward - node.reward) / (to_j - from_j) - price
            for cells in range(int(from_j / width_j), int(to_j / width_j) + 1):
                best_j = min((cells + 1) * width_j, to_j) if slope > 0.0 else max(cells * width_j, from_j)
                _note(anywhere, cells, start + slope * (best_j - from_j))


@inlined
def _bound_after_spending(cell: Battery, stretch: _Stretch, row: int, bounds: Floats, after: Floats) -> None:
    price, next_price, income_j = stretch.prices[row], stretch.prices[row + 1], stretch.income_j[row]
    width_j, capacity_j = stretch.width_j, battery.capacity_j(cell)
    filling_j = (capacity_j - income_j) / (1.0 - cell.leakage_per_slot)
    low_j, next_low_j = 0.0, _next_charge_j(cell, 0.0, income_j)
    for index in range(bounds.size):
        high_j = min(stretch.offsets_j[row] + index * width_j, capacity_j)
        next_high_j = _next_charge_j(cell, high_j, income_j)
        gain = max(next_price * next_low_j - price * low_j, next_price * next_high_j - price * high_j)
        if low_j < filling_j < high_j:
            gain = max(gain, next_price * capacity_j - price * filling_j)
        # A border belongs to both of its cells, so either one bounds it.
        lowest = _cell_of(stretch, row + 1, next_low_j + 1e-9 * width_j)
        highest = _cell_of(stretch, row + 1, next_high_j - 1e-9 * width_j)
        after[index] = gain + max(bounds[lowest], bounds[highest])
        low_j, next_low_j = high_j, next_high_j


@kernel
def _raise_to(bounds: Floats, others: Floats, added: float) -> None:
    """A kernel of its own, so that it is vectorised."""
    for index in range(bounds.size):
        other = others[index] + added
        bounds[index] = other if other > bounds[index] else bounds[index]


@kernel
def _bound_backwards(
    handle: Table[Slot], stretch: _Stretch, start_j: float, bounds: Floats, scratch: Floats
) -> None:
    """`start_j` is the most that the battery can hold in the first slot."""
    slot, curves, after, offered, anywhere = handle[0], stretch.curves, scratch[0], scratch[1], scratch[2]
    cell = slot.battery
    for row in range(stretch.income_j.size - 1, -1, -1):
        _bound_after_spending(cell, stretch, row, bounds, after)
        for index in range(bounds.size):
            stretch.values[row, index] = after[index] - after[bounds.size - 1]
            bounds[index], offered[index], anywhere[index] = -math.inf, -math.inf, -math.inf
        first, end = _open_pieces(slot, curves, row, cell.battery_max_j if row else start_j)
        for index in range(first, end):
            nodes = curves.nodes[row, curves.starts[row, index] : curves.starts[row, index + 1]]
            _note_piece(cell, nodes, stretch.prices[row], stretch.width_j, (offered, anywhere))
        surpluses = offered if slot.power_step_w else anywhere
        for drop in range(bounds.size):
            if surpluses[drop] > -math.inf:
                _raise_to(bounds[drop:], after, surpluses[drop])
        if slot.power_step_w:  # a battery that runs out gives the powers between the levels
            _raise_to(bounds, anywhere, after[0])


@kernel
def _spend_forwards(
    handle: Table[Slot], stretch: _Stretch, battery_j: float, is_start: bool, powers_w: Floats
) -> tuple[float, float]:
    """Act as if the bounds were the values. Returns the battery at the end, and the reward."""
    slot, curves, nats = handle[0], stretch.curves, 0.0
    cell = slot.battery
    for row in range(stretch.income_j.size):
        budget_w = battery.available_power(cell, battery_j)
        best_total, best_w, best_nats = -math.inf, 0.0, -math.inf
        most_j = battery_j if is_start and not row else cell.battery_max_j
        first, end = _open_pieces(slot, curves, row, most_j)
        for index in range(first, end):
            nodes = curves.nodes[row, curves.starts[row, index] : curves.starts[row, index + 1]]
            for at in range(len(nodes) if nodes[0].power_w <= budget_w * ENOUGH else 0):
                power_w, reward = up_to_budget(nodes, at, budget_w)
                if at == 0 and power_w > 0.0 and not slot.floors_raise_power and not slot.power_step_w:
                    power_w = min(power_w + curve.SAFE_MARGIN * (power_w + cell.max_power_w), budget_w)
                left_j = max(battery_j - cell.battery_min_j - _spent_j(cell, power_w), 0.0)
                if at > 0 and left_j < stretch.reserves_j[row]:
                    break
                total = reward + stretch.prices[row] * left_j
                total += stretch.values[row, _cell_of(stretch, row, left_j)]
                if total > best_total and (nodes[at].offered or power_w >= budget_w):
                    best_total, best_w, best_nats = total, power_w, reward
                if power_w >= budget_w:
                    break
        # Asking for more makes sure that rounding leaves nothing of a battery that is meant to run out.
        powers_w[row] = cell.max_power_w if best_w >= budget_w > 0.0 else best_w
        battery_j = battery.advance(cell, battery_j, best_w, stretch.income_j[row])[0]
        nats += best_nats
    return battery_j, nats
