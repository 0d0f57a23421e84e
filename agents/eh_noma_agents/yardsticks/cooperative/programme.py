"""Average-reward policy iteration over the two batteries of one pair.

The best powers change slowly with the levels. So they are found on a coarse grid, for each number of floors
met, and blended in between: a blend is affordable, and earns at least the blend of the rewards.
"""

import math

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import (
    KnownPath,
    batteries_of,
    known_path,
)
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.decision import agent_engine
from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.core.slots import load_users
from eh_noma_agents.yardsticks.cooperative.choice import (
    COLUMNS,
    ROWS,
    Two,
    best_meeting,
    fewest_floors,
    place_after,
    silent_nats,
    value_at,
)
from eh_noma_agents.yardsticks.grid import grid_charge_j, grid_shares
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.parts import batteries
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.progress import report

_ROW_STRIDE, _COLUMN_STRIDE = 4, 3
_SLOTS, _STRATUM, _ROUGH_STRIDE = 1024, 256, 8
_MOST_ROUNDS = 30
# The sample is always cut into this many parts, so that the sums do not depend on the number of cores.
_PARTS = 2
_STATES = ROWS * COLUMNS


def solve(scenario: Scenario, forward: bool) -> tuple[float, Floats]:
    """The long-run reward in bit/s/Hz, and the values that a choice is judged by."""
    sample, cells = _typical_slots(scenario), batteries_of(scenario)
    shares = np.add.outer(np.sqrt(grid_shares(ROWS)), 0.2 * np.sqrt(grid_shares(COLUMNS)))
    income_j = max(float(sample.chargeable_j[:, 0].mean()), 1e-3 * cells.capacity_j[0])
    values, gain = (shares * cells.capacity_j[0] / income_j).ravel(), math.nan
    rough = KnownPath(*(each[_ROUGH_STRIDE // 2 :: _ROUGH_STRIDE].copy() for each in sample))
    for path in (rough, sample):
        for round_number in range(_MOST_ROUNDS):
            report(f"policy iteration on {len(path.users)} slots, round {round_number + 1}")
            earlier, (gain, values, reach) = gain, _round(scenario, forward, path, values)
            if round_number and abs(gain - earlier) <= 1e-4 * reach:
                break
        else:
            raise NotCoveredError(
                "optimal does not cover this scenario: its policy iteration did not converge"
            )
    return gain * BITS_PER_NAT, _outlook(scenario, sample, values)


def _typical_slots(scenario: Scenario) -> KnownPath:
    """Stratified by the weaker user's gain, which decides what a slot costs, and by each arrival."""
    users, chargeable_j = known_path(scenario, PRIVATE_SEEDS, _SLOTS * _STRATUM)
    ranks = np.argsort(users[:, :2].min(axis=1), kind="stable")[_STRATUM // 2 :: _STRATUM]
    means_j = np.sort(chargeable_j, axis=0).reshape(_SLOTS, _STRATUM, 2).mean(axis=1)
    orders = np.argsort(
        np.argsort(np.outer(np.arange(_SLOTS), (GOLDEN_FRACTION, math.sqrt(2.0))) % 1.0, axis=0), axis=0
    )
    return KnownPath(users[ranks], np.take_along_axis(means_j, orders, axis=0))


def _outlook(scenario: Scenario, path: KnownPath, values: Floats) -> Floats:
    """Where the arrivals are not seen, a choice is judged by the mean value over them."""
    if scenario.observe_arrival:
        return values
    table, arrivals = values.reshape(ROWS, COLUMNS), path.chargeable_j / batteries_of(scenario).capacity_j
    for own in arrivals.T:
        grid = grid_shares(len(table))
        table = np.array([np.interp(grid[:, None] + own, grid, line).mean(axis=1) for line in table.T])
    return table.ravel()


def _round(scenario: Scenario, forward: bool, path: KnownPath, values: Floats) -> tuple[float, Floats, float]:
    """The gain and the values of the policy that is greedy for `values`, and the range of its rewards."""
    outlook = _outlook(scenario, path, values)

    def improve(part: int) -> tuple[Floats, Floats]:
        engine, moves, earned = (
            agent_engine(scenario, forward),
            np.zeros((_STATES, _STATES)),
            np.zeros(_STATES),
        )
        choices = np.empty((ROWS // _ROW_STRIDE + 1, COLUMNS // _COLUMN_STRIDE + 1, 3))
        own, best = KnownPath(*(each[part::_PARTS].copy() for each in path)), np.empty((_STATES, 4))
        _improve(engine.handle, own, (outlook, scenario.observe_arrival), (choices, best), moves, earned)
        return moves, earned

    moves, earned = (
        sum(each) / len(path.users) for each in zip(*spread(improve, range(_PARTS)), strict=True)
    )
    # The trace of discounting keeps the system regular when some levels never reach the others.
    system = np.eye(_STATES) - (1.0 - 1e-9) * moves
    system[:, 0] = 1.0  # empty batteries have value 0, so their unknown stands for the gain
    values = np.linalg.solve(system, earned)
    gain, values[0] = float(values[0]), 0.0
    return gain, values, float(np.ptp(earned))


@inlined
def _levels_j(slot: Slot, row: int, column: int) -> Two:
    own = slot.batteries[0]
    return own.battery_min_j + grid_charge_j(own, row, ROWS), grid_charge_j(
        slot.batteries[1], column, COLUMNS
    )


@inlined
def _offer(
    slot: Slot, values: Floats, state: tuple[Two, Two], choice: tuple[float, float, float], best: Floats
) -> None:
    """Keep in `best` the total, the reward and the powers of this choice, if it is better."""
    (levels_j, arrivals_j), (nats, own_w, relay_w) = state, choice
    total = nats + value_at(values, place_after(slot, levels_j, (own_w, relay_w), arrivals_j))
    if total > best[0]:
        best[0], best[1], best[2], best[3] = total, nats, own_w, relay_w


@inlined
def _offer_blend(slot: Slot, values: Floats, arrivals_j: Two, choices: Floats, best: Floats) -> None:
    """To every state the blend of the coarse ones around it; or else those that it can afford."""
    for row in range(ROWS):
        top = min(row // _ROW_STRIDE, len(choices) - 2)
        down = ((row / _ROW_STRIDE) ** 2 - top * top) / (2 * top + 1)
        for column in range(COLUMNS):
            left = min(column // _COLUMN_STRIDE, choices.shape[1] - 2)
            across = ((column / _COLUMN_STRIDE) ** 2 - left * left) / (2 * left + 1)
            state, nats, own_w, relay_w = (_levels_j(slot, row, column), arrivals_j), 0.0, 0.0, 0.0
            for corner in range(4):
                weight = (down if corner & 1 else 1.0 - down) * (across if corner & 2 else 1.0 - across)
                if weight > 0.0:
                    own = choices[top + (corner & 1), left + (corner >> 1)]
                    nats, own_w, relay_w = (
                        nats + weight * own[0],
                        own_w + weight * own[1],
                        relay_w + weight * own[2],
                    )
            _offer(slot, values, state, (nats, own_w, relay_w), best[row * COLUMNS + column])
            for corner in range(4 if nats == -math.inf else 0):
                own = choices[top + (corner & 1), left + (corner >> 1)]
                if own[1] <= battery.available_power(slot.batteries[0], state[0][0]) and own[
                    2
                ] <= battery.available_power(slot.batteries[1], state[0][1]):
                    _offer(slot, values, state, (own[0], own[1], own[2]), best[row * COLUMNS + column])


@kernel
def _improve(
    handle: Table[Slot],
    path: KnownPath,
    outlook: tuple[Floats, bool],
    scratch: tuple[Floats, Floats],
    moves: Floats,
    earned: Floats,
) -> None:
    """Add up the transitions and the rewards."""
    slot, (values, sees_arrival), (choices, best) = handle[0], outlook, scratch
    levels = slot.scratch.fourth
    for sampled in range(len(path.users)):
        load_users(slot, path.users[sampled])
        arrivals_j = path.chargeable_j[sampled, 0], path.chargeable_j[sampled, 1]
        seen_j = arrivals_j if sees_arrival else (0.0, 0.0)
        for state in range(_STATES):
            best[state, 0] = -math.inf
            levels_j = _levels_j(slot, state // COLUMNS, state % COLUMNS)
            _offer(slot, values, (levels_j, seen_j), (silent_nats(slot), 0.0, 0.0), best[state])
        for floors in range(fewest_floors(slot), slot.num_floors + 1):
            for row in range(len(choices)):
                for column in range(choices.shape[1]):
                    levels[0], levels[1] = levels_j = _levels_j(
                        slot, row * _ROW_STRIDE, column * _COLUMN_STRIDE
                    )
                    batteries.prepare(slot, slot.num_batteries, levels)
                    total, nats, own_w, relay_w = best_meeting(slot, values, levels_j, seen_j, floors)
                    own = choices[row, column]
                    own[0], own[1], own[2] = nats if total > -math.inf else total, own_w, relay_w
            _offer_blend(slot, values, seen_j, choices, best)
        for state in range(_STATES):
            levels_j, powers_w = (
                _levels_j(slot, state // COLUMNS, state % COLUMNS),
                (best[state, 2], best[state, 3]),
            )
            row, column, down, across = place_after(slot, levels_j, powers_w, arrivals_j)
            for corner in range(4):
                weight = (down if corner & 1 else 1.0 - down) * (across if corner & 2 else 1.0 - across)
                moves[state, (row + (corner & 1)) * COLUMNS + column + (corner >> 1)] += weight
            earned[state] += best[state, 1]
