"""Average-reward policy iteration over the battery's level and what is known of the harvest.

It solves g + V(b) = E[max over P of f(P) + V(b′)] for the long-run reward g and the value function V. It
stops when Odoni's bounds on g differ by 1e-5 of the rewards' range, and raises after 60 rounds without that.
"""

from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.cores import spread
from eh_noma_agents.yardsticks import curves as tables
from eh_noma_agents.yardsticks.curves import Choices, Curves, ValueFunction, choose_at_every_level
from eh_noma_agents.yardsticks.grid import concave_envelope, grid_charge_j, grid_shares, locate
from eh_noma_agents.yardsticks.typical import typical_slots
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.parts.batteries import battery_table
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.progress import report

_MOST_LEVELS, _FEWEST_LEVELS = 257, 65
# Each round solves a dense system with one unknown for each level in each mode.
_UNKNOWNS = 1650
_MOST_ROUNDS = 60
_ROUGH_STRIDE = 4
# The sample is always cut into this many parts, so that the sums do not depend on the number of cores.
_PARTS = 4


class Solution(NamedTuple):
    """The long-run reward in nats per slot, and the relative value of the battery: shape (modes, levels).

    The battery is valued after the slot's arrival if that is seen, and otherwise before it.
    """

    gain: float
    values: Floats


def grid_levels(scenario: Scenario, modes: int) -> int:
    # Steps of power put kinks into the value, which interpolation follows less closely than a curve.
    most = 2 * _MOST_LEVELS - 1 if control_of(scenario).power_step_w(scenario) else _MOST_LEVELS
    return min(max(_UNKNOWNS // modes, _FEWEST_LEVELS), most)


def solve(scenario: Scenario, sees_state: bool = False) -> Solution:
    """With `sees_state`, the hidden state of each arrival is shown together with it."""
    programme = _Programme(scenario, sees_state)
    levels = grid_levels(scenario, programme.modes)
    # Most rounds are spent far from the answer, where a rough grid will do.
    values = np.zeros((programme.modes, levels // _ROUGH_STRIDE + 1))
    if programme.iterate(values) is None:
        values[:] = 0.0
    rough_shares = grid_shares(values.shape[1])
    solution = programme.iterate(np.array([np.interp(grid_shares(levels), rough_shares, v) for v in values]))
    if solution is None:
        raise NotCoveredError("optimal does not cover this scenario: its policy iteration did not converge")
    return solution


class _Programme:
    def __init__(self, scenario: Scenario, sees_state: bool) -> None:
        self._scenario, self._engine = scenario, Engine(scenario, for_agent=True)
        self._slots = users, arrivals_j, chances = typical_slots(scenario, sees_state)
        self.modes, count, income_w = len(chances), len(users), float(arrivals_j.mean()) / scenario.slot_s
        self._parts = [slice(count * part // _PARTS, count * (part + 1) // _PARTS) for part in range(_PARTS)]
        self._curves = spread(lambda rows: tables.tabulate(scenario, users[rows], income_w), self._parts)

    def iterate(self, values: Floats) -> Solution | None:
        """Improves `values`, those of the battery at the start of a slot, in place."""
        charging = None if self._scenario.observe_arrival else self._charging(values.shape[1])
        flat = values.reshape(-1)
        for round_number in range(_MOST_ROUNDS):
            report(f"policy iteration on {values.shape[1]} levels, round {round_number + 1}")
            if charging is None:
                later, (system, earned) = values, self._improve_seeing_arrival(values)
            else:
                later = charging @ flat
                system, earned = self._improve_before_arrival(later, charging)
            # The trace of discounting keeps the system regular when some levels never reach the others.
            system *= -(1.0 - 1e-9)
            system[np.diag_indices(flat.size)] += 1.0
            # The optimal gain lies between the least and the greatest of these (Odoni's bounds).
            improvements = earned - system @ flat
            if np.ptp(improvements) <= 1e-5 * np.ptp(earned) + 1e-12:
                return Solution(float(improvements.mean()), later)
            system[:, 0] = 1.0  # an empty battery has value 0, so its unknown stands for the gain
            flat[:] = np.linalg.solve(system, earned)
            flat[0] = 0.0
        return None

    def _improve_seeing_arrival(self, values: Floats) -> tuple[Floats, Floats]:
        """The transitions and the rewards of the policy that is greedy for `values`."""
        _, arrivals_j, chances = self._slots
        moves, earned = self._greedy(values, arrivals_j, chances)
        return moves.transpose(1, 2, 0, 3).reshape(values.size, -1), earned.sum(axis=0).ravel()

    def _improve_before_arrival(self, later: Floats, charging: Floats) -> tuple[Floats, Floats]:
        count = len(self._slots.users)
        moves, earned = self._greedy(later, np.zeros(count), np.full((self.modes, count, 1), 1.0 / count))
        return (moves[:, 0] @ charging).reshape(later.size, -1), earned.ravel()

    def _greedy(self, values: Floats, arrivals_j: Floats, chances: Floats) -> tuple[Floats, Floats]:
        """Shapes (next mode, mode, level, next level) and (next mode, mode, level)."""
        levels, envelope = values.shape[1], concave_envelope(values)
        # With many modes, those are what is spread over the cores.
        groups = _PARTS if self.modes == 1 else 1
        earned = np.zeros((groups, self.modes, chances.shape[2], levels))
        moves = np.zeros((*earned.shape, levels))

        def add_up(task: tuple[int, ...]) -> None:
            group, mode = task
            later, sums = ValueFunction(values[mode], envelope[mode]), (moves[task], earned[task])
            for rows, curves in list(zip(self._parts, self._curves, strict=True))[group::groups]:
                slots = (arrivals_j[rows], chances[mode, rows])
                _add_choices(self._engine.handle, curves, slots, later, tables.new_choices(levels), sums)

        spread(add_up, np.ndindex(groups, self.modes))
        return (moves[0] if groups == 1 else moves.sum(axis=0)), earned.sum(axis=0)

    def _charging(self, levels: int) -> Floats:
        """Where an arrival takes the battery and the mode: shape (mode, level, next mode and level)."""
        cells, moves = battery_table(self._scenario), np.zeros((self.modes, levels, self.modes, levels))
        cells[0].leakage_per_slot = 0.0  # it has leaked by then
        _add_arrivals(cells, self._slots.arrivals_j, self._slots.chances, moves)
        return moves.reshape(self.modes, levels, -1)


@kernel
def _add_choices(
    handle: Table[Slot],
    curves: Curves,
    slots: tuple[Floats, Floats],
    later: ValueFunction,
    choices: Choices,
    sums: tuple[Floats, Floats],
) -> None:
    (arrivals_j, chances), (moves, earned) = slots, sums
    for row in range(arrivals_j.size):
        is_chosen = False
        for mode in range(len(earned)):
            chance = chances[row, mode]
            if chance == 0.0:
                continue
            if not is_chosen:
                choose_at_every_level(handle[0], curves, row, arrivals_j[row], later, choices)
                is_chosen = True
            for level in range(choices.totals.size):
                below, upper = choices.belows[level], chance * choices.parts[level]
                moves[mode, level, below] += chance - upper
                moves[mode, level, below + 1] += upper
                earned[mode, level] += chance * choices.rewards[level]


@kernel
def _add_arrivals(cells: Table[Battery], arrivals_j: Floats, chances: Floats, moves: Floats) -> None:
    cell, (modes, levels) = cells[0], moves.shape[:2]
    for following in range(modes):
        for mode in range(modes):
            for row in range(arrivals_j.size):
                chance = chances[following, row, mode]
                for level in range(levels if chance else 0):
                    battery_j = cell.battery_min_j + grid_charge_j(cell, level, levels)
                    battery_j = battery.advance(cell, battery_j, 0.0, arrivals_j[row])[0]
                    below, part = locate(cell, battery_j, levels)
                    moves[mode, level, following, below] += chance * (1.0 - part)
                    moves[mode, level, following, below + 1] += chance * part
