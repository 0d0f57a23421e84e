"""NOMA's rates, and its best use of a slot without floors: at equal shares, or by weight."""

import math

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, first_lanes, gather, store, where
from eh_noma_gym.slot.access.common import PowerSearch, towards_price
from eh_noma_gym.slot.state import Served, Slot


@kernel
def rates(slot: Slot, served: Served) -> None:
    """Equation (3), from the strongest users down."""
    above_w = 0.0
    for k in range((served.count - 1) & -WIDTH, -1, -WIDTH):
        powers_w = where(first_lanes(served.count - k), gather(served.powers_w, k), 0.0)
        gains, (a, b, c, d) = gather(served.gains, k), lanes.unpack(powers_w)
        stronger_w = lanes.pack(above_w + d + c + b, above_w + d + c, above_w + d, above_w)
        store(served.rates, k, lane_math.log1p(powers_w * gains / (1.0 + stronger_w * gains)))
        above_w = above_w + d + c + b + a


@inlined
def _equal_share_slopes(served: Served, power_w: float) -> tuple[float, float]:
    """The first and second derivative of the sum rate in the total power."""
    slope, curvature = 0.0, 0.0
    share = 1.0 / served.count
    for k in range(served.count):
        with_own = served.gains[k] * (served.count - k) * share
        without_own = served.gains[k] * (served.count - k - 1) * share
        first = with_own / (1.0 + with_own * power_w)
        second = without_own / (1.0 + without_own * power_w)
        slope += first - second
        curvature += second * second - first * first
    return slope, curvature


@kernel
def equal_share_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    search = PowerSearch(0.0, 0.0, high_w, 0, False)
    while not search.is_done:
        slope, curvature = _equal_share_slopes(served, search.power_w)
        search = towards_price(search, slope, curvature, price, high_w)
    return search.power_w, math.nan


@kernel
def weighted_split(slot: Slot, served: Served, power_w: float) -> None:
    """The watt that lies above z watts of stronger signals brings a user w / (1/γ + z) nats.

    Each goes to whoever values it most. Two users' curves cross at most once, and the weaker wins above it.
    """
    owner, gains, weights = served.count - 1, served.gains, served.weights
    for k in range(served.count - 1, -1, -1):
        served.powers_w[k] = 0.0
        if weights[k] * gains[k] > weights[owner] * gains[owner]:
            owner = k
    given_w = 0.0
    while True:
        successor, until_w = owner, power_w
        for k in range(owner):
            if weights[k] > weights[owner] and gains[k] > 0.0:
                lead_w = weights[owner] / gains[k] - weights[k] / gains[owner]
                crossing_w = lead_w / (weights[k] - weights[owner])
                if crossing_w < until_w:
                    successor, until_w = k, max(crossing_w, given_w)
        served.powers_w[owner] = until_w - given_w
        if successor == owner:
            return
        owner, given_w = successor, until_w


@kernel
def weighted_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """Up to the last watt that anybody values at its price."""
    power_w = 0.0
    for k in range(served.count):
        power_w = max(power_w, served.weights[k] / price - 1.0 / served.gains[k])
    return power_w, math.nan
