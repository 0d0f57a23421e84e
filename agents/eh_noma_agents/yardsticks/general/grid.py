"""A grid over the state. Between its points, a value is interpolated along each axis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers, clip

_BUCKETS = 1024
# A state this near to a point, as a share of the distance to the next, counts as that point.
_ON_POINT = 1e-7


class Grid(NamedTuple):
    """The last axis counts fastest in the index of a point.

    Attributes:
        points: The rising points of each axis, padded with infinity.
        first_guesses: For each axis, a point at or below each of `_BUCKETS` places, to start a search from.
    """

    points: Floats
    sizes: Integers
    first_guesses: Integers

    @classmethod
    def of(cls, axes: Sequence[Floats]) -> "Grid":
        points = np.full((len(axes), max(map(len, axes))), np.inf)
        guesses, shares = np.empty((len(axes), _BUCKETS), np.int64), np.linspace(0.0, 1.0, _BUCKETS) ** 2
        for own, guess, axis in zip(points, guesses, axes, strict=True):
            own[: axis.size] = axis
            guess[:] = np.clip(np.searchsorted(axis, axis[0] + np.ptp(axis) * shares) - 1, 0, axis.size - 2)
        return cls(points, np.array([axis.size for axis in axes]), guesses)

    @property
    def axes(self) -> list[Floats]:
        return [points[:size] for points, size in zip(self.points, self.sizes, strict=True)]

    @property
    def states(self) -> Floats:
        """One row for each point."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, self.sizes.size)

    def new_corners(self) -> "Corners":
        return Corners(np.empty(2**self.sizes.size, np.int64), np.empty(2**self.sizes.size))


class Corners(NamedTuple):
    """Scratch: the points around a state, and their weights."""

    points: Integers
    weights: Floats


@inlined
def find_corners(grid: Grid, state: Floats, corners: Corners) -> int:
    """Returns how many have a weight."""
    count, corners.points[0], corners.weights[0] = 1, 0, 1.0
    for axis in range(grid.sizes.size):
        size, low, high = grid.sizes[axis], grid.points[axis, 0], grid.points[axis, grid.sizes[axis] - 1]
        value = clip(state[axis], low, high)
        below = grid.first_guesses[axis, int(math.sqrt((value - low) / (high - low)) * (_BUCKETS - 1))]
        while below < size - 2 and grid.points[axis, below + 1] <= value:
            below += 1
        part = (value - grid.points[axis, below]) / (grid.points[axis, below + 1] - grid.points[axis, below])
        is_between = _ON_POINT < part < 1.0 - _ON_POINT
        for corner in range(count):
            point = corners.points[corner] * size + below
            corners.points[corner] = point if is_between or part < 0.5 else point + 1
            if is_between:
                corners.points[count + corner] = point + 1
                corners.weights[count + corner] = corners.weights[corner] * part
                corners.weights[corner] *= 1.0 - part
        count *= 2 if is_between else 1
    return count


@kernel
def add_values(
    grid: Grid, values: Floats, next_states: Floats, chances: Floats, corners: Corners, totals: Floats
) -> None:
    """Add to each total the mean value of the states that its action leads to."""
    for row in range(totals.shape[0]):
        for action in range(totals.shape[1]):
            for draw in range(chances.size):
                for corner in range(find_corners(grid, next_states[row, action, draw], corners)):
                    totals[row, action] += (
                        chances[draw] * corners.weights[corner] * values[corners.points[corner]]
                    )


@kernel
def add_moves(grid: Grid, next_states: Floats, chances: Floats, corners: Corners, moves: Floats) -> None:
    """Add to `moves` the chance of each point. `next_states` has one action, and `chances` (rows, draws)."""
    for row in range(chances.shape[0]):
        for draw in range(chances.shape[1]):
            for corner in range(find_corners(grid, next_states[row, 0, draw], corners)):
                moves[corners.points[corner]] += chances[row, draw] * corners.weights[corner]
