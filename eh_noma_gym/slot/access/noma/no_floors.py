"""NOMA's rates, and its best use of a slot without floors: at equal shares, by weight, or fairly."""

import math

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, first_lanes, gather, store, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1, log1p, within_bracket
from eh_noma_gym.slot.access.common import towards_price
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
    bracket = (0.0, 0.0, high_w)
    for _ in range(MAX_ITERATIONS):
        bracket, found = towards_price(bracket, _equal_share_slopes(served, bracket[1]), price, high_w)
        if found:
            break
    return bracket[1], math.nan


@kernel
def weighted_split(slot: Slot, served: Served, power_w: float) -> None:
    """The watt that lies above z watts of stronger signals is worth w / (1/γ + z) to a user.

    Each goes to whoever values it most. Two users' curves cross at most once, and the weaker wins above it.
    """
    owner, gains, weights = served.count - 1, served.gains, served.weights
    for k in range(served.count - 1, -1, -1):
        served.powers_w[k] = 0.0
        if weights[k] * gains[k] > weights[owner] * gains[owner]:
            owner = k
    given_w = 0.0
    while True:
        heir, until_w = owner, power_w
        for k in range(owner):
            if weights[k] > weights[owner] and gains[k] > 0.0:
                crossing_w = (weights[owner] / gains[k] - weights[k] / gains[owner]) / (
                    weights[k] - weights[owner]
                )
                if crossing_w < until_w:
                    heir, until_w = k, max(crossing_w, given_w)
        served.powers_w[owner] = until_w - given_w
        if heir == owner:
            return
        owner, given_w = heir, until_w


@kernel
def weighted_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """Up to the last watt that anybody values at its price."""
    power_w = 0.0
    for k in range(served.count):
        power_w = max(power_w, served.weights[k] / price - 1.0 / served.gains[k])
    return power_w, math.nan


@inlined
def _fair_cost(served: Served, nats: float) -> tuple[float, float, float]:
    """The power that gives everybody this rate, and its first two derivatives in the rate.

    That is (e^R − 1) Σ e^(kR) / γ_k, with k counted from the weakest user.
    """
    sinr, growth = expm1(nats), 1.0
    power_w, slope, curvature = 0.0, 0.0, 0.0
    for k in range(served.count):
        term = growth / served.gains[k]
        power_w += term * sinr
        slope += term * (1.0 + (k + 1) * sinr)
        curvature += term * (2 * k + 1 + (k + 1) * (k + 1) * sinr)
        growth *= 1.0 + sinr
    return power_w, slope, curvature


@inlined
def _fair_rate_bound(served: Served, power_w: float) -> float:
    """The weakest k users together get no more than the strongest of them would get alone."""
    bound = math.inf
    for k in range(served.count):
        bound = min(bound, log1p(power_w * served.gains[k]) / (k + 1))
    return bound


@kernel
def fair_split(slot: Slot, served: Served, power_w: float) -> None:
    """Equal rates. The cost is convex in the rate, so Newton's method from above never overshoots."""
    nats = _fair_rate_bound(served, power_w)
    for _ in range(MAX_ITERATIONS if nats > 0.0 else 0):
        cost_w, slope, _curvature = _fair_cost(served, nats)
        step = (cost_w - power_w) / slope
        nats -= step
        if step <= 1e-8 * nats:
            break
    sinr, stronger_w = expm1(nats), 0.0
    for k in range(served.count - 1, 0, -1):
        served.powers_w[k] = sinr * (stronger_w + 1.0 / served.gains[k]) if nats > 0.0 else 0.0
        stronger_w += served.powers_w[k]
    served.powers_w[0] = max(power_w - stronger_w, 0.0)


@kernel
def fair_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """Newton's method on the logarithm of the cost's slope, which is convex and nearly straight."""
    if served.gains[0] <= 0.0 or _fair_cost(served, 0.0)[1] * price >= 1.0:
        return 0.0, 0.0
    low, high = 0.0, _fair_rate_bound(served, 1.0 / price)
    nats = high
    for _ in range(MAX_ITERATIONS):
        _cost_w, slope, curvature = _fair_cost(served, nats)
        step = math.log(slope * price) * slope / curvature
        if abs(step) <= 1e-10 * nats or high - low <= 1e-15 * high:
            break
        low, high = (low, nats) if step > 0.0 else (nats, high)
        nats = within_bracket(nats - step, low, high)
    return _fair_cost(served, nats)[0], nats
