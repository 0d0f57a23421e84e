"""A grid over the state. Between its points, a value is interpolated along each axis."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers, clip
from eh_noma_gym.slot.parts.declaration import Axis

_BUCKETS = 1024
# A state this near to a point, as a share of the distance to the next, counts as that point.
_ON_POINT = 1e-7


class Grid(NamedTuple):
    """The last axis counts fastest in the index of a point.

    A state's key on an axis is a weighted sum of its numbers at the axis's places. For one place that is the
    number itself. For several, the weights are large and random, so that every row has a key of its own.

    Attributes:
        points: The rising keys of each axis, padded with infinity.
        first_guesses: For each axis, a point at or below each of `_BUCKETS` places, to start a search from.
        widths: How many `places` and `weights` each axis has.
        states: One whole state for each point.
    """

    points: Floats
    sizes: Integers
    first_guesses: Integers
    places: Integers
    weights: Floats
    widths: Integers
    states: Floats

    @classmethod
    def of(cls, axes: Sequence[Axis], start: Floats) -> "Grid":
        """The places count from the start of the whole state. Numbers on no axis are taken from `start`."""
        sizes = np.array([len(axis.points) for axis in axes])
        widths = np.array([len(axis.places) for axis in axes])
        points, guesses = np.full((len(axes), sizes.max()), np.inf), np.empty((len(axes), _BUCKETS), np.int64)
        places = np.zeros((len(axes), widths.max()), np.int64)
        weights = np.array(np.random.default_rng(0).integers(2**34, size=places.shape), np.float64)
        weights[widths == 1] = 1.0
        states, shares = np.tile(start, (sizes.prod(), 1)), np.linspace(0.0, 1.0, _BUCKETS) ** 2
        for index, (axis, ranks) in enumerate(zip(axes, np.indices(tuple(sizes)), strict=True)):
            rows = np.reshape(axis.points, (sizes[index], widths[index]))
            keys = rows @ weights[index, : widths[index]]
            rows, keys = rows[keys.argsort()], np.sort(keys)
            points[index, : keys.size], places[index, : widths[index]] = keys, axis.places
            below = np.searchsorted(keys, keys[0] + np.ptp(keys) * shares) - 1
            guesses[index], states[:, list(axis.places)] = below.clip(0, keys.size - 2), rows[ranks.ravel()]
        return cls(points, sizes, guesses, places, weights, widths, states)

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
        value = 0.0
        for index in range(grid.widths[axis]):
            value += grid.weights[axis, index] * state[np.uint64(grid.places[axis, index])]
        value = clip(value, low, high)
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


def moves_of(grid: Grid, next_states: Floats, chances: Floats) -> Any:
    """A sparse matrix of the chances of going to each point. `next_states` is (rows, chances, numbers)."""
    from scipy.sparse import csr_matrix

    rows, count = len(next_states), len(grid.states)
    room = rows * min(count, chances.size * 2**grid.sizes.size)
    listed, starts = Corners(np.empty(room, np.int64), np.empty(room)), np.zeros(rows + 1, np.int64)
    _list_moves(grid, next_states, chances, grid.new_corners(), np.zeros(count), listed, starts)
    points, weights = (each[: starts[-1]].copy() for each in listed)
    return csr_matrix((weights, points, starts), shape=(rows, count))


@kernel
def _list_moves(
    grid: Grid,
    next_states: Floats,
    chances: Floats,
    corners: Corners,
    sums: Floats,
    listed: Corners,
    starts: Integers,
) -> None:
    end = 0
    for row in range(len(next_states)):
        for draw in range(chances.size):
            for corner in range(find_corners(grid, next_states[row, draw], corners)):
                point, chance = corners.points[corner], chances[draw] * corners.weights[corner]
                if sums[point] == 0.0 < chance:
                    listed.points[end] = point
                    end += 1
                sums[point] += chance
        for index in range(starts[row], end):
            listed.weights[index], sums[listed.points[index]] = sums[listed.points[index]], 0.0
        starts[row + 1] = end
