"""NOMA's rates, and its best use of a slot without floors: at equal shares, by weight, or fairly."""

import math
from typing import NamedTuple

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, first_lanes, gather, store, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1, log1p, within_bracket
from eh_noma_gym.slot.access.common import NOT_CONVERGED, PowerSearch, towards_price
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


class _Cost(NamedTuple):
    """A power, and its first two derivatives in the rate."""

    power_w: float
    slope: float
    curvature: float


@inlined
def _fair_cost(served: Served, nats: float) -> _Cost:
    """Giving everybody the rate R takes (e^R − 1) Σ e^(kR) / γ_k, with k counted from the weakest user."""
    sinr, growth = expm1(nats), 1.0
    power_w, slope, curvature = 0.0, 0.0, 0.0
    for k in range(served.count):
        term = growth / served.gains[k]
        power_w += term * sinr
        slope += term * (1.0 + (k + 1) * sinr)
        curvature += term * (2 * k + 1 + (k + 1) * (k + 1) * sinr)
        growth *= 1.0 + sinr
    return _Cost(power_w, slope, curvature)


@inlined
def _fair_rate_bound(served: Served, power_w: float) -> float:
    """The weakest k users together get no more than the strongest of them would get alone."""
    bound = math.inf
    for k in range(served.count):
        bound = min(bound, log1p(power_w * served.gains[k]) / (k + 1))
    return bound


@kernel
def fair_split(slot: Slot, served: Served, power_w: float) -> None:
    """Equal rates, by Newton's method from above until a step is under 1e-8 of the rate.

    The cost is convex in the rate, so no step overshoots.
    """
    nats = _fair_rate_bound(served, power_w)
    for _ in range(MAX_ITERATIONS):
        cost = _fair_cost(served, nats)
        step = (cost.power_w - power_w) / cost.slope if nats > 0.0 else 0.0
        nats -= step
        if step <= 1e-8 * nats:
            break
    else:
        raise ArithmeticError(NOT_CONVERGED)
    sinr, stronger_w = expm1(nats), 0.0
    for k in range(served.count - 1, 0, -1):
        served.powers_w[k] = sinr * (stronger_w + 1.0 / served.gains[k]) if nats > 0.0 else 0.0
        stronger_w += served.powers_w[k]
    served.powers_w[0] = max(power_w - stronger_w, 0.0)


@kernel
def fair_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """The cost's slope must equal 1/price. Newton's method on its logarithm finds the rate to 1e-10."""
    if served.gains[0] <= 0.0 or _fair_cost(served, 0.0).slope * price >= 1.0:
        return 0.0, 0.0
    low, high = 0.0, _fair_rate_bound(served, 1.0 / price)
    nats = high
    for _ in range(MAX_ITERATIONS):
        cost = _fair_cost(served, nats)
        step = math.log(cost.slope * price) * cost.slope / cost.curvature
        if abs(step) <= 1e-10 * nats or high - low <= 1e-15 * high:
            break
        low, high = (low, nats) if step > 0.0 else (nats, high)
        nats = within_bracket(nats - step, low, high)
    else:
        raise ArithmeticError(NOT_CONVERGED)
    return cost.power_w, nats
