"""The value of the battery, kept on a grid of levels."""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery


@inlined
def grid_charge_j(cell: Battery, level: int, levels: int) -> float:
    """The usable charge at a level of the grid. Levels crowd towards empty, where the value bends most."""
    return battery.capacity_j(cell) * (level / (levels - 1)) ** 2


def grid_shares(levels: int) -> Floats:
    """`grid_charge_j` of every level, as a share of the battery's range."""
    return np.linspace(0.0, 1.0, levels) ** 2


@inlined
def locate(cell: Battery, battery_j: float, levels: int) -> tuple[int, float]:
    """The grid level below `battery_j`, and how far it lies towards the next."""
    squared = battery.share_of_range(cell, battery_j) * (levels - 1) ** 2
    below = min(int(math.sqrt(squared)), levels - 2)
    return below, (squared - below * below) / (2 * below + 1)


@inlined
def between(values: Floats, below: int, part: float) -> float:
    return values[below] + part * (values[below + 1] - values[below])


@kernel
def fill_envelope(places: Floats, heights: Floats, corners: Integers, out: Floats) -> None:
    """The least concave function above `heights`, at the rising `places`. `corners` is scratch."""
    count = 0
    for index in range(heights.size):
        while count > 1:
            first, middle = corners[count - 2], corners[count - 1]
            rise = (heights[middle] - heights[first]) * (places[index] - places[first])
            if rise > (heights[index] - heights[first]) * (places[middle] - places[first]):
                break
            count -= 1
        corners[count], out[index] = index, heights[index]
        count += 1
    for corner in range(1, count):
        left, right = corners[corner - 1], corners[corner]
        for index in range(left + 1, right if places[right] > places[left] else 0):
            part = (places[index] - places[left]) / (places[right] - places[left])
            out[index] = heights[left] + part * (heights[right] - heights[left])


def concave_envelope(values: Floats) -> Floats:
    """The least function above the values that is concave and never falls, along the last axis.

    Searches use it in place of the values, which are not concave near outages or with circuit power.
    """
    levels, out = values.shape[-1], np.empty(values.shape)
    for heights, row in zip(values.reshape(-1, levels), out.reshape(-1, levels), strict=True):
        fill_envelope(grid_shares(levels), np.maximum.accumulate(heights), np.empty(levels, np.int64), row)
    return out
