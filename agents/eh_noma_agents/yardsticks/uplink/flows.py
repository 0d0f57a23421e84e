"""The energy that leaves and enters each device's battery on a known path, and the batteries' side of it."""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats

# A row of flows first charges the battery, and then spends from it. A charge is a negative flow.
CHARGE, SPEND = range(2)
_LEAST_KEPT, _LEAST_SCALE = 1e-9, 1e-60


class Flows(NamedTuple):
    """Each has shape (K, slots + 1, 2). Energy that is stored after a slot has sent counts in the next row.

    Attributes:
        asked_j, granted_j: The flows as the slots want them, and as the batteries can give them.
        prices: In nats per joule.
        slopes: The joules of disagreement between those two that move a price by 1.
    """

    asked_j: Floats
    granted_j: Floats
    prices: Floats
    slopes: Floats


class Stores(NamedTuple):
    """The batteries, counted from their lowest level. `kept` is the share that does not leak in a slot."""

    start_j: Floats
    capacity_j: Floats
    kept: float


def energy_worth(prices: Floats, stores: Stores) -> float:
    """The batteries' term of the dual: the most that they could earn by trading at these prices."""
    charging, spending = prices[..., CHARGE], prices[..., SPEND]
    rises = np.maximum(spending - charging, 0.0).sum(axis=1)
    rises += np.maximum(stores.kept * charging[:, 1:] - spending[:, :-1], 0.0).sum(axis=1)
    return float(charging[:, 0] @ stores.start_j + rises @ stores.capacity_j)


@kernel
def grant(flows: Flows, stores: Stores, user: int, knots: Floats, limits: Floats) -> None:
    """The nearest flows that one battery can give, and their prices, if each falls linearly with its price.

    Going forwards, the level is a rising, piecewise linear function of the present price. It is held as its
    two outer lines, and as `knots`: each a price and a change of slope. A full battery cuts it off on the
    right and an empty one on the left. Going backwards, those cuts are the `limits` of each price.
    """
    asked_j, granted_j = flows.asked_j[user], flows.granted_j[user]
    prices, slopes = flows.prices[user], flows.slopes[user]
    rows, capacity_j, kept = len(prices), stores.capacity_j[user], max(stores.kept, _LEAST_KEPT)
    first, end, scale = rows, rows, 1.0  # `scale` is the leakage that the knots have yet to undergo
    left_j, right_j, left_slope, right_slope = stores.start_j[user], stores.start_j[user], 0.0, 0.0
    for row in range(rows):
        for side in range(2):
            slope = slopes[row, side]
            granted_j[row, side] = free_j = asked_j[row, side] + slope * prices[row, side]
            left_j, right_j = left_j - free_j, right_j - free_j
            left_slope, right_slope = left_slope + slope, right_slope + slope
            if side == CHARGE:
                while end > first and right_slope * knots[end - 1, 0] > (capacity_j - right_j) * scale:
                    end -= 1
                    right_j += knots[end, 1] * knots[end, 0] * scale
                    right_slope -= knots[end, 1] * scale * scale
                if end == first:
                    right_j, right_slope = left_j, left_slope
                limits[row, side] = math.inf if right_j <= capacity_j else 0.0
                if right_slope > 0.0:
                    limits[row, side] = price = (capacity_j - right_j) / right_slope
                    knots[end, 0], knots[end, 1] = price * scale, -right_slope / (scale * scale)
                    end, right_j, right_slope = end + 1, capacity_j, 0.0
                elif end == first:
                    left_j = right_j = min(left_j, capacity_j)
            else:
                while end > first and left_slope * knots[first, 0] < -left_j * scale:
                    left_j -= knots[first, 1] * knots[first, 0] * scale
                    left_slope += knots[first, 1] * scale * scale
                    first += 1
                if end == first:
                    left_j, left_slope = right_j, right_slope
                limits[row, side] = price = -left_j / left_slope
                first -= 1
                knots[first, 0], knots[first, 1] = price * scale, left_slope / (scale * scale)
        left_j, left_slope, scale = 0.0, 0.0, scale * kept
        right_j, right_slope = right_j * kept, right_slope * kept * kept
        if scale < _LEAST_SCALE:
            for knot in knots[first:end]:
                knot[0], knot[1] = knot[0] / scale, knot[1] * scale * scale
            scale = 1.0
    price = 0.0
    for row in range(rows - 1, -1, -1):
        prices[row, SPEND] = price = max(kept * price, limits[row, SPEND])
        prices[row, CHARGE] = price = max(min(price, limits[row, CHARGE]), 0.0)
        for side in range(2):
            granted_j[row, side] -= slopes[row, side] * prices[row, side]
