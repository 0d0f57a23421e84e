"""Average-reward policy iteration over the battery level, for independent slots."""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core import curve
from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.power_agent import Toolkit
from eh_noma_agents.core.study import GOLDEN_FRACTION, chargeable_j
from eh_noma_gym import NotCoveredError, Scenario, sample_path
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats, Integers
from eh_noma_gym.ordering import weakest_first
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access.admission import ENOUGH

_LEVELS = 257
_SAMPLED_SLOTS = 2048
_MOST_POWERS, _FEWEST_POWERS = 96, 6
_GAINS_IN_POOL = 2**22
_MOST_ROUNDS = 60
_ROUGH_STRIDE = 8


class Solution(NamedTuple):
    """The long-run reward in nats per slot, and the relative value of each level of `grid_charge_j`."""

    gain: float
    values: Floats


def solve(scenario: Scenario) -> Solution:
    kit = Toolkit(scenario)
    gains, min_rates, arrivals_j = _typical_slots(scenario)
    # A slot's pieces are kept from the most users down: the first is the widest and gets the most powers.
    nodes = np.maximum(_MOST_POWERS // np.arange(1, len(kit.pieces) + 1), _FEWEST_POWERS)
    starts = np.append(0, np.cumsum(nodes))
    powers_w, rewards = np.zeros((2, len(gains), starts[-1]))
    piece_counts, income_w = np.empty(len(gains), np.int64), float(arrivals_j.mean()) / scenario.slot_s
    demands = kit.demands(min_rates)
    _tabulate(
        kit.rules, gains, demands, income_w, starts, piece_counts, powers_w, rewards, kit.pieces, kit.work
    )

    # Most rounds are spent far from the answer, where a part of the sample will do.
    table = (arrivals_j, piece_counts, powers_w, rewards)
    rough = _iterate(kit, starts, [column[::_ROUGH_STRIDE].copy() for column in table], np.zeros(_LEVELS))
    solution = _iterate(kit, starts, table, np.zeros(_LEVELS) if rough is None else rough.values)
    if solution is None:
        raise NotCoveredError("optimal does not cover this scenario: its policy iteration did not converge")
    return solution


def _iterate(kit: Toolkit, starts: Integers, table: Any, values: Floats) -> Solution | None:
    arrivals_j, piece_counts, powers_w, rewards = table
    for _ in range(_MOST_ROUNDS):
        moves, earned = np.zeros((_LEVELS, _LEVELS)), np.zeros(_LEVELS)
        _improve(kit.rules, starts, arrivals_j, piece_counts, powers_w, rewards, values, moves, earned)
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


def _typical_slots(scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """A stratified sample of slots: sorted gains, their floors, and arrivals with the right mean."""
    count = _SAMPLED_SLOTS if scenario.num_users <= 32 else _SAMPLED_SLOTS // 4
    stratum = _GAINS_IN_POOL // (count * max(scenario.num_users, 4))
    pool = sample_path(scenario, PRIVATE_SEEDS, count * stratum)
    gains = pool.gains[np.argsort(np.log1p(pool.gains).sum(axis=1), kind="stable")[stratum // 2 :: stratum]]
    arrivals_j = np.sort(chargeable_j(scenario, pool.arrivals_j)).reshape(count, stratum).mean(axis=1)
    pairing = np.argsort(np.arange(count) * GOLDEN_FRACTION % 1.0)
    order = weakest_first(gains)
    return np.take_along_axis(gains, order, axis=1), scenario.min_rates[order], arrivals_j[pairing]


@kernel
def _tabulate(
    packed_rules: Any,
    gains: Floats,
    demands: Floats,
    income_w: float,
    starts: Integers,
    piece_counts: Integers,
    powers_w: Floats,
    rewards: Floats,
    pieces: Floats,
    work: Floats,
) -> None:
    """f on each piece of each slot, at powers spaced geometrically from the scale on which it bends."""
    rules = packed_rules[0]
    top_w = battery.available_power(rules, rules.battery_max_j)
    for slot in range(len(gains)):
        curve.load_slot(gains[slot], demands[slot], work)
        piece_counts[slot] = curve.list_counts(rules, top_w, 0.0, pieces, work)
        scale_w = max(min(1.0 / gains[slot, -1], income_w), 1e-9 * top_w)
        for index in range(piece_counts[slot]):
            piece, nodes = pieces[piece_counts[slot] - 1 - index], starts[index + 1] - starts[index]
            served = curve.enter_piece(rules, piece, work)
            step = math.log1p((piece[curve.HIGH_W] - piece[curve.LOW_W]) / scale_w) / (nodes - 1)
            for node in range(nodes):
                power_w = min(piece[curve.LOW_W] + scale_w * math.expm1(node * step), piece[curve.HIGH_W])
                powers_w[slot, starts[index] + node] = power_w
                rewards[slot, starts[index] + node] = curve.value_at(rules, served, power_w, work)


@inlined
def grid_charge_j(rules: Any, level: int, levels: int) -> float:
    """The usable charge at a level of the grid. Levels crowd towards empty, where the value bends most."""
    return (rules.battery_max_j - rules.battery_min_j) * (level / (levels - 1)) ** 2


@inlined
def locate(rules: Any, battery_j: float, levels: int) -> tuple[int, float]:
    """The grid level below `battery_j`, and how far it lies towards the next."""
    squared = battery.share_of_range(rules, battery_j) * (levels - 1) ** 2
    below = min(int(math.sqrt(squared)), levels - 2)
    return below, (squared - below * below) / (2 * below + 1)


@inlined
def value_after(rules: Any, values: Floats, battery_j: float, power_w: float, arrival_j: float) -> float:
    below, part = locate(rules, battery.advance(rules, battery_j, power_w, arrival_j)[0], values.size)
    return values[below] + part * (values[below + 1] - values[below])


@inlined
def _best_on_piece(
    rules: Any, values: Floats, battery_j: float, arrival_j: float, powers_w: Floats, rewards: Floats
) -> tuple[float, float, float]:
    """The best total, its power and its reward, among the tabulated powers and the whole battery."""
    budget_w = battery.available_power(rules, battery_j)
    best, best_w, best_reward = -math.inf, 0.0, 0.0
    for node in range(powers_w.size):
        power_w, reward = powers_w[node], rewards[node]
        if node and power_w > budget_w * ENOUGH:
            part = (budget_w - powers_w[node - 1]) / (power_w - powers_w[node - 1])
            power_w, reward = budget_w, rewards[node - 1] + part * (reward - rewards[node - 1])
        total = reward + value_after(rules, values, battery_j, power_w, arrival_j)
        if total > best:
            best, best_w, best_reward = total, power_w, reward
        if power_w >= budget_w:
            break
    return best, best_w, best_reward


@kernel
def _improve(
    packed_rules: Any,
    starts: Integers,
    arrivals_j: Floats,
    piece_counts: Integers,
    powers_w: Floats,
    rewards: Floats,
    values: Floats,
    moves: Floats,
    earned: Floats,
) -> None:
    """Add up the transition matrix and the mean reward of the policy that is greedy for `values`."""
    rules, weight = packed_rules[0], 1.0 / arrivals_j.size
    for slot in range(arrivals_j.size):
        for level in range(values.size):
            battery_j = rules.battery_min_j + grid_charge_j(rules, level, values.size)
            best = (-math.inf, 0.0, 0.0)
            for index in range(piece_counts[slot]):
                own_w = powers_w[slot, starts[index] : starts[index + 1]]
                if own_w[0] <= battery.available_power(rules, battery_j) * ENOUGH:
                    own_rewards = rewards[slot, starts[index] :]
                    found = _best_on_piece(rules, values, battery_j, arrivals_j[slot], own_w, own_rewards)
                    best = found if found[0] > best[0] else best
                    if rules.floors_raise_power:  # then nobody affordable may be left out
                        break
            below, part = locate(
                rules, battery.advance(rules, battery_j, best[1], arrivals_j[slot])[0], values.size
            )
            moves[level, below] += weight * (1.0 - part)
            moves[level, below + 1] += weight * part
            earned[level] += weight * best[2]
