"""Average-reward policy iteration over the battery level, for independent slots."""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path, strongest_gain
from eh_noma_agents.core.study import GOLDEN_FRACTION
from eh_noma_gym import NotCoveredError, Scenario, sample_path
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats, Integers
from eh_noma_gym.progress import report
from eh_noma_gym.records import Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.state import Slot

_LEVELS = 257
_SAMPLED_SLOTS = 2048
_MOST_POWERS, _FEWEST_POWERS = 96, 6
_GAINS_IN_POOL = 2**22
_MOST_ROUNDS = 60
_ROUGH_STRIDE = 8
# The sample is always cut into this many parts, so that the sums do not depend on the number of cores.
_PARTS = 4


class Solution(NamedTuple):
    """The long-run reward in nats per slot, and the relative value of each level of `grid_charge_j`."""

    gain: float
    values: Floats


class _Table(NamedTuple):
    """Sampled slots. Their pieces are kept from the most users down; `starts` says where each begins."""

    arrivals_j: Floats
    piece_counts: Integers
    powers_w: Floats
    rewards: Floats

    def part(self, rows: slice) -> "_Table":
        return _Table._make(np.ascontiguousarray(column[rows]) for column in self)


def solve(scenario: Scenario) -> Solution:
    engine = Engine(scenario, for_agent=True)
    users, arrivals_j = _typical_slots(scenario)
    # The first piece is the widest and gets the most powers.
    nodes = np.maximum(_MOST_POWERS // np.arange(1, engine.slot.num_floors + 2), _FEWEST_POWERS)
    starts, income_w = np.append(0, np.cumsum(nodes)), float(arrivals_j.mean()) / scenario.slot_s
    table = _Table(arrivals_j, np.empty(len(users), np.int64), *np.zeros((2, len(users), starts[-1])))

    def tabulate(rows: slice) -> None:
        _tabulate(Engine(scenario, for_agent=True).handle, users[rows], income_w, starts, table.part(rows))

    spread(tabulate, _parts(len(users)))
    # Most rounds are spent far from the answer, where a part of the sample will do.
    sample = table.part(slice(None, None, _ROUGH_STRIDE))
    rough = _iterate(engine, starts, sample, np.zeros(_LEVELS))
    solution = _iterate(engine, starts, table, np.zeros(_LEVELS) if rough is None else rough.values)
    if solution is None:
        raise NotCoveredError("optimal does not cover this scenario: its policy iteration did not converge")
    return solution


def _parts(rows: int) -> list[slice]:
    return [slice(rows * part // _PARTS, rows * (part + 1) // _PARTS) for part in range(_PARTS)]


def _iterate(engine: Engine, starts: Integers, table: _Table, values: Floats) -> Solution | None:
    def improve(rows: slice) -> tuple[Floats, Floats]:
        moves, earned = np.zeros((_LEVELS, _LEVELS)), np.zeros(_LEVELS)
        _improve(engine.handle, starts, table.part(rows), values, moves, earned)
        return moves, earned

    slots = len(table.arrivals_j)
    for round_number in range(_MOST_ROUNDS):
        report(f"policy iteration on {slots} slots, round {round_number + 1}")
        moves, earned = (
            np.sum(each, axis=0) / slots for each in zip(*spread(improve, _parts(slots)), strict=True)
        )
        # The trace of discounting keeps the system regular when some levels never reach the others.
        system = np.eye(_LEVELS) - (1.0 - 1e-9) * moves
        # The optimal gain lies between the least and the greatest of these (Odoni's bounds).
        improvements = earned - system @ values
        if np.ptp(improvements) <= 1e-5 * np.ptp(earned) + 1e-12:
            return Solution(float(improvements.mean()), values)
        system[:, 0] = 1.0  # an empty battery has value 0, so its unknown stands for the gain
        values[:] = np.linalg.solve(system, earned)
        values[0] = 0.0
    return None


def _typical_slots(scenario: Scenario) -> tuple[Floats, Floats]:
    """A stratified sample of slots: their users, and arrivals with the right mean."""
    count = _SAMPLED_SLOTS if scenario.num_users <= 32 else _SAMPLED_SLOTS // 4
    stratum = _GAINS_IN_POOL // (count * max(scenario.num_gains, 4))
    pool = sample_path(scenario, PRIVATE_SEEDS, count * stratum)
    gains = pool.gains[
        np.argsort(np.log1p(pool.gains).reshape(count * stratum, -1).sum(axis=1), kind="stable")[
            stratum // 2 :: stratum
        ]
    ]
    arrivals_j = np.sort(chargeable_j(scenario, pool.arrivals_j)).reshape(count, stratum).mean(axis=1)
    pairing = np.argsort(np.arange(count) * GOLDEN_FRACTION % 1.0)
    return rows_of_path(scenario, gains), arrivals_j[pairing]


@kernel
def _tabulate(handle: Table[Slot], users: Floats, income_w: float, starts: Integers, table: _Table) -> None:
    """f on each piece of each slot, at powers spaced geometrically from the scale on which it bends."""
    slot = handle[0]
    top_w = battery.available_power(slot.battery, slot.battery.battery_max_j)
    for row in range(len(users)):
        load_users(slot, users[row])
        count = table.piece_counts[row] = curve.list_all_pieces(slot, top_w, 0.0, slot.pieces[:])
        scale_w = max(min(1.0 / strongest_gain(slot), income_w), 1e-9 * top_w)
        for index in range(count):
            piece, nodes = slot.pieces[count - 1 - index], starts[index + 1] - starts[index]
            step = math.log1p((piece.high_w - piece.low_w) / scale_w) / (nodes - 1)
            for node in range(nodes):
                power_w = min(piece.low_w + scale_w * math.expm1(node * step), piece.high_w)
                table.powers_w[row, starts[index] + node] = power_w
                table.rewards[row, starts[index] + node] = curve.value_at(slot, piece, power_w)


@inlined
def grid_charge_j(cell: Battery, level: int, levels: int) -> float:
    """The usable charge at a level of the grid. Levels crowd towards empty, where the value bends most."""
    return battery.capacity_j(cell) * (level / (levels - 1)) ** 2


@inlined
def locate(cell: Battery, battery_j: float, levels: int) -> tuple[int, float]:
    """The grid level below `battery_j`, and how far it lies towards the next."""
    squared = battery.share_of_range(cell, battery_j) * (levels - 1) ** 2
    below = min(int(math.sqrt(squared)), levels - 2)
    return below, (squared - below * below) / (2 * below + 1)


@inlined
def value_after(cell: Battery, values: Floats, battery_j: float, power_w: float, arrival_j: float) -> float:
    below, part = locate(cell, battery.advance(cell, battery_j, power_w, arrival_j)[0], values.size)
    return values[below] + part * (values[below + 1] - values[below])


@inlined
def _best_on_piece(
    cell: Battery, values: Floats, battery_j: float, arrival_j: float, powers_w: Floats, rewards: Floats
) -> tuple[float, float, float]:
    """The best total, its power and its reward, among the tabulated powers and the whole battery."""
    budget_w = battery.available_power(cell, battery_j)
    best, best_w, best_reward = -math.inf, 0.0, 0.0
    for node in range(powers_w.size):
        power_w, reward = powers_w[node], rewards[node]
        if node and power_w > budget_w * ENOUGH:
            part = (budget_w - powers_w[node - 1]) / (power_w - powers_w[node - 1])
            power_w, reward = budget_w, rewards[node - 1] + part * (reward - rewards[node - 1])
        total = reward + value_after(cell, values, battery_j, power_w, arrival_j)
        if total > best:
            best, best_w, best_reward = total, power_w, reward
        if power_w >= budget_w:
            break
    return best, best_w, best_reward


@kernel
def _improve(
    handle: Table[Slot], starts: Integers, table: _Table, values: Floats, moves: Floats, earned: Floats
) -> None:
    """Add up the transitions and the rewards of the policy that is greedy for `values`."""
    cell, compulsory = handle[0].battery, handle[0].floors_raise_power
    for row in range(table.arrivals_j.size):
        arrival_j = table.arrivals_j[row]
        for level in range(values.size):
            battery_j = cell.battery_min_j + grid_charge_j(cell, level, values.size)
            best = (-math.inf, 0.0, 0.0)
            for index in range(table.piece_counts[row]):
                own_w = table.powers_w[row, starts[index] : starts[index + 1]]
                if own_w[0] <= battery.available_power(cell, battery_j) * ENOUGH:
                    own_rewards = table.rewards[row, starts[index] :]
                    found = _best_on_piece(cell, values, battery_j, arrival_j, own_w, own_rewards)
                    best = found if found[0] > best[0] else best
                    if compulsory:  # then nobody affordable may be left out
                        break
            below, part = locate(cell, battery.advance(cell, battery_j, best[1], arrival_j)[0], values.size)
            moves[level, below] += 1.0 - part
            moves[level, below + 1] += part
            earned[level] += best[2]
