"""f(P) of many slots as a table, and the best tabulated power at each level of the battery."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_noma_agents.core.slots import load_users, strongest_gain
from eh_noma_agents.yardsticks.grid import between, fill_envelope, grid_charge_j, locate
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.state import Slot

_MOST_POWERS, _FEWEST_POWERS = 96, 6
# A power this close to a level gives way to it, or the chord between the two would have no slope.
_DISTINCT = 1.0 + 1e-9


class Node(Record):
    power_w: float
    reward: float
    # The concave envelope of the piece's rewards, over the power drawn.
    envelope: float
    # Whether an action asks for this power. The others only serve to value spending the whole battery.
    offered: bool


class Curves(NamedTuple):
    """A row for each slot. Its pieces are kept from the most users down; `starts` says where each begins."""

    piece_counts: Integers
    starts: Integers
    nodes: NDArray[np.void]


class ValueFunction(NamedTuple):
    """Of the battery after the slot, at each level of the grid, and its concave envelope."""

    values: Floats
    envelope: Floats


class Choices(NamedTuple):
    """For each level of the battery: the best total, the slot's reward in it, and where the battery ends."""

    totals: Floats
    rewards: Floats
    belows: Integers
    parts: Floats


def new_choices(levels: int) -> Choices:
    return Choices(np.empty(levels), np.empty(levels), np.empty(levels, np.int64), np.empty(levels))


def is_concave_on_pieces(scenario: Scenario) -> bool:
    return scheme_of(scenario).best_use(scenario).concave


def tabulate(scenario: Scenario, users: Floats, income_w: float) -> Curves:
    engine = Engine(scenario, for_agent=True)
    # Schemes whose f is not concave search for it, which makes each power dear.
    most = _MOST_POWERS if is_concave_on_pieces(scenario) else _MOST_POWERS // 2
    # One user's f is cheap, and the textbook's thresholds hang on its slope at the lowest powers.
    most *= 4 if scenario.num_gains == 1 else 1
    # The first piece is the widest and gets the most powers.
    counts = np.maximum(most // np.arange(1, engine.slot.num_floors + 2), _FEWEST_POWERS)
    rows, width = len(users), counts.sum() + scenario.power_levels * (engine.slot.power_step_w > 0.0)
    starts, nodes = np.zeros((rows, len(counts) + 1), np.int64), np.zeros((rows, width), Node.dtype)
    curves = Curves(np.empty(rows, np.int64), starts, nodes)
    _tabulate(engine.handle, users, income_w, counts, curves)
    _add_envelopes(engine.handle, curves, np.empty((3, width)), np.empty(width, np.int64))
    return curves


@kernel
def _tabulate(handle: Table[Slot], users: Floats, income_w: float, counts: Integers, curves: Curves) -> None:
    """f on each piece, at powers spaced geometrically from the scale on which it bends, and at the levels."""
    slot = handle[0]
    top_w, step_w = battery.available_power(slot.battery, slot.battery.battery_max_j), slot.power_step_w
    for row in range(len(users)):
        load_users(slot, users[row])
        pieces = curves.piece_counts[row] = curve.list_all_pieces(slot, top_w, 0.0, slot.pieces[:])
        scale_w, filled = max(min(1.0 / strongest_gain(slot), income_w), 1e-9 * top_w), 0
        for index in range(pieces):
            piece = slot.pieces[pieces - 1 - index]
            low_w, high_w = piece.low_w, piece.high_w
            last = counts[index] - 1 if high_w > low_w else 0
            spacing = math.log1p((high_w - low_w) / scale_w) / max(last, 1)
            level_w = step_w * math.ceil(low_w / (step_w * ENOUGH)) if step_w else math.inf
            starts_on_level = level_w <= low_w * ENOUGH
            level_w += step_w * starts_on_level
            spaced = 0
            while spaced <= last:
                node = curves.nodes[row, filled]
                power_w = low_w + scale_w * math.expm1(spaced * spacing) if spaced < last else high_w
                if spaced and level_w < power_w * _DISTINCT and level_w * ENOUGH < high_w:
                    node.power_w, node.offered = level_w, True
                    spaced += spaced < last and power_w < level_w * _DISTINCT
                    level_w += step_w
                else:
                    node.power_w = power_w
                    node.offered = step_w == 0.0 or (spaced == 0 and (piece.compulsory or starts_on_level))
                    node.offered |= power_w * ENOUGH >= slot.battery.max_power_w  # the top level
                    spaced += 1
                node.reward = curve.value_at(slot, piece, node.power_w)
                filled += 1
            curves.starts[row, index + 1] = filled


@kernel
def _add_envelopes(handle: Table[Slot], curves: Curves, scratch: Floats, corners: Integers) -> None:
    drawn_w, rewards, envelope = scratch[0], scratch[1], scratch[2]
    for row in range(len(curves.nodes)):
        for index in range(curves.piece_counts[row]):
            nodes = curves.nodes[row, curves.starts[row, index] : curves.starts[row, index + 1]]
            for at in range(len(nodes)):
                drawn_w[at] = battery.drawn_power(handle[0].battery, nodes[at].power_w)
                rewards[at] = nodes[at].reward
            fill_envelope(drawn_w, rewards[: len(nodes)], corners, envelope)
            for at in range(len(nodes)):
                nodes[at].envelope = envelope[at]


@inlined
def up_to_budget(nodes: Table[Node], at: int, budget_w: float) -> tuple[float, float]:
    """The node's power and reward; or for the first node beyond the budget, those of the whole budget."""
    node = nodes[at]
    if at == 0 or node.power_w <= budget_w * ENOUGH:
        return node.power_w, node.reward
    lower = nodes[at - 1]
    share = (budget_w - lower.power_w) / (node.power_w - lower.power_w)
    return budget_w, lower.reward + share * (node.reward - lower.reward)


@inlined
def _best_node(
    cell: Battery, later: ValueFunction, now: tuple[float, float, float], nodes: Table[Node], at: int
) -> tuple[float, tuple[float, int, float, int]]:
    """The best total, its reward, the battery's place on the grid and the node, the whole battery included.

    The search goes both ways from the node `at`. The sum of the two envelopes is concave and no less than the
    total, so once it has fallen to the best total nothing further out can win, whatever the shape of either.
    """
    (values, envelope), (battery_j, budget_w, arrival_j) = later, now
    best_total, choice, start, step = -math.inf, (0.0, 0, 0.0, at), at, 1
    while at >= 0:
        node = nodes[at]
        power_w, reward = up_to_budget(nodes, at, budget_w)
        is_end = power_w >= budget_w
        if node.offered or is_end:
            below, part = locate(cell, battery.advance(cell, battery_j, power_w, arrival_j)[0], values.size)
            total = reward + between(values, below, part)
            if total > best_total:
                best_total, choice = total, (reward, below, part, at)
            elif node.envelope + between(envelope, below, part) <= best_total:
                if step < 0:
                    break
                is_end = True
        if step > 0 and (is_end or at == len(nodes) - 1):
            at, step = start, -1
        at += step
    return best_total, choice


@inlined
def choose_at_every_level(
    slot: Slot, curves: Curves, row: int, arrival_j: float, later: ValueFunction, choices: Choices
) -> None:
    cell, levels = slot.battery, choices.totals.size
    for level in range(levels):
        choices.totals[level] = -math.inf
    end = levels
    for index in range(curves.piece_counts[row]):
        nodes = curves.nodes[row, curves.starts[row, index] : curves.starts[row, index + 1]]
        at, first = 0, 0
        for level in range(end):
            battery_j = cell.battery_min_j + grid_charge_j(cell, level, levels)
            budget_w = battery.available_power(cell, battery_j)
            if nodes[0].power_w > budget_w * ENOUGH:
                first = level + 1
                continue
            # The best power moves little from one level to the next.
            now = battery_j, budget_w, arrival_j
            total, (reward, below, part, at) = _best_node(cell, later, now, nodes, at)
            if total > choices.totals[level]:
                choices.totals[level], choices.rewards[level] = total, reward
                choices.belows[level], choices.parts[level] = below, part
        if slot.floors_raise_power:  # then nobody affordable may be left out
            end = first
