"""Average-reward policy iteration over the two batteries of one pair.

The best powers change slowly with the levels. So they are found on a coarse grid, for each number of floors
met, and blended in between: a blend is affordable, and earns at least the blend of the rewards. The
iteration runs on a small sample of slots, then on all, until the gain moves by 1e-4 of the rewards' range.
"""

import math

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import KnownPath, batteries_of, known_path
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.decision import agent_engine
from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.core.slots import load_users
from eh_noma_agents.yardsticks.cooperative import choice
from eh_noma_agents.yardsticks.cooperative.choice import COLUMNS, ROWS, Choice, State
from eh_noma_agents.yardsticks.grid import grid_charge_j, grid_shares
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.progress import report

_ROW_STRIDE, _COLUMN_STRIDE = 4, 3
_SLOTS, _STRATUM, _ROUGH_STRIDE = 1024, 256, 8
_MOST_ROUNDS = 30
# The sample is always cut into this many parts, so that the sums do not depend on the number of cores.
_PARTS = 2
_NOT_CONVERGED = "optimal does not cover this scenario: its policy iteration did not converge"
_COARSE_ROWS, _COARSE_COLUMNS = ROWS // _ROW_STRIDE + 1, COLUMNS // _COLUMN_STRIDE + 1
_STATES, _COARSE_STATES = ROWS * COLUMNS, _COARSE_ROWS * _COARSE_COLUMNS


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
            raise NotCoveredError(_NOT_CONVERGED)
    return gain * BITS_PER_NAT, _expected_values(scenario, sample, values)


def _typical_slots(scenario: Scenario) -> KnownPath:
    """Stratified by the weaker user's gain, which decides what a slot costs, and by each arrival."""
    users, chargeable_j = known_path(scenario, PRIVATE_SEEDS, _SLOTS * _STRATUM)
    ranks = np.argsort(users[:, :2].min(axis=1), kind="stable")[_STRATUM // 2 :: _STRATUM]
    means_j = np.sort(chargeable_j, axis=0).reshape(_SLOTS, _STRATUM, 2).mean(axis=1)
    lattice = np.outer(np.arange(_SLOTS), (GOLDEN_FRACTION, math.sqrt(2.0))) % 1.0
    orders = lattice.argsort(axis=0).argsort(axis=0)
    return KnownPath(users[ranks], np.take_along_axis(means_j, orders, axis=0))


def _expected_values(scenario: Scenario, path: KnownPath, values: Floats) -> Floats:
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
    expected = _expected_values(scenario, path, values)

    def improve(part: int) -> tuple[Floats, Floats]:
        moves, earned = np.zeros((_STATES, _STATES)), np.zeros(_STATES)
        own = KnownPath(*(each[part::_PARTS].copy() for each in path))
        engine, choices = agent_engine(scenario, forward), Choice.table(_STATES + _COARSE_STATES)
        _improve(engine.handle, own, expected, scenario.observe_arrival, choices, moves, earned)
        return moves, earned

    parts = spread(improve, range(_PARTS))
    moves, earned = (sum(each) / len(path.users) for each in zip(*parts, strict=True))
    # The trace of discounting keeps the system regular when some levels never reach the others.
    system = np.eye(_STATES) - (1.0 - 1e-9) * moves
    system[:, 0] = 1.0  # empty batteries have value 0, so their unknown stands for the gain
    values = np.linalg.solve(system, earned)
    gain, values[0] = float(values[0]), 0.0
    return gain, values, float(np.ptp(earned))


@inlined
def _state_at(slot: Slot, row: int, column: int, arrivals_j: Floats, seen: bool) -> State:
    own_j = slot.battery.battery_min_j + grid_charge_j(slot.battery, row, ROWS)
    relay_j = grid_charge_j(slot.batteries[1], column, COLUMNS)
    return State(own_j, relay_j, seen * arrivals_j[0], seen * arrivals_j[1])


@inlined
def _corner_weight(corner: int, down: float, across: float) -> float:
    return (down if corner & 1 else 1.0 - down) * (across if corner & 2 else 1.0 - across)


@inlined
def _offer_blend(
    slot: Slot, values: Floats, state: State, at: int, coarse: Table[Choice], best: Choice
) -> None:
    """Offer the blend of the coarse choices around state number `at`; or else those that it can afford."""
    row, column = at // COLUMNS / _ROW_STRIDE, at % COLUMNS / _COLUMN_STRIDE
    top, left = min(int(row), _COARSE_ROWS - 2), min(int(column), _COARSE_COLUMNS - 2)
    down, across = (row**2 - top * top) / (2 * top + 1), (column**2 - left * left) / (2 * left + 1)
    nats = own_w = relay_w = 0.0
    for corner in range(4):
        own = coarse[(top + (corner & 1)) * _COARSE_COLUMNS + left + (corner >> 1)]
        weight = _corner_weight(corner, down, across)
        if weight > 0.0:
            nats += weight * own.nats
            own_w, relay_w = own_w + weight * own.own_w, relay_w + weight * own.relay_w
    choice.offer(slot, values, state, best, nats, own_w, relay_w)
    for corner in range(4 if nats == -math.inf else 0):
        own = coarse[(top + (corner & 1)) * _COARSE_COLUMNS + left + (corner >> 1)]
        has_own = own.own_w <= battery.available_power(slot.batteries[0], state.own_j)
        if has_own and own.relay_w <= battery.available_power(slot.batteries[1], state.relay_j):
            choice.offer(slot, values, state, best, own.nats, own.own_w, own.relay_w)


@kernel
def _improve(
    handle: Table[Slot],
    path: KnownPath,
    values: Floats,
    seen: bool,
    choices: Table[Choice],
    moves: Floats,
    earned: Floats,
) -> None:
    """Add up the transitions and the rewards. The arrivals may be `seen` before the choice."""
    slot, best, coarse = handle[0], choices[:_STATES], choices[_STATES:]
    for sampled, arrivals_j in enumerate(path.chargeable_j):
        load_users(slot, path.users[sampled])
        for at in range(_STATES):
            state = _state_at(slot, at // COLUMNS, at % COLUMNS, arrivals_j, seen)
            choice.start_silent(slot, values, state, best[at])
        for floors in range(choice.fewest_floors(slot), slot.num_floors + 1):
            for at, own in enumerate(coarse):
                row, column = divmod(at, _COARSE_COLUMNS)
                state = _state_at(slot, row * _ROW_STRIDE, column * _COLUMN_STRIDE, arrivals_j, seen)
                battery.set_level(slot.batteries[0], state.own_j)
                battery.set_level(slot.batteries[1], state.relay_j)
                own.total, own.nats, own.own_w, own.relay_w = -math.inf, -math.inf, 0.0, 0.0
                choice.offer_best(slot, values, state, own, floors)
            for at in range(_STATES):
                state = _state_at(slot, at // COLUMNS, at % COLUMNS, arrivals_j, seen)
                _offer_blend(slot, values, state, at, coarse, best[at])
        for at, own in enumerate(best):
            state = _state_at(slot, at // COLUMNS, at % COLUMNS, arrivals_j, True)
            row, column, down, across = choice.place_after(slot, state, own.own_w, own.relay_w)
            for corner in range(4):
                following = (row + (corner & 1)) * COLUMNS + column + (corner >> 1)
                moves[at, following] += _corner_weight(corner, down, across)
            earned[at] += own.nats
