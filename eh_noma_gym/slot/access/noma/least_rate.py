"""NOMA's best least rate, with or without minimum rates and a residual of SIC.

For a least rate t, each user needs t or its own minimum rate, whichever is higher. The power P(t) that
gives them this is convex in t, with a kink at each minimum rate. So the best split solves P(t) = P, and the
best power at a price solves P′(t) = 1/price. Without minimum rates a weaker user always needs more power,
so the order constraints hold by themselves.
"""

import math
from typing import NamedTuple

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, within_bracket
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.common import NOT_CONVERGED
from eh_noma_gym.slot.access.noma.residual import tables
from eh_noma_gym.slot.state import Served, Slot

_PRECISION = 1e-12
_NOBODY = -1


class _Cost(NamedTuple):
    """P(t), and its first two derivatives towards higher t."""

    power_w: float
    slope_w: float
    curvature_w: float


@kernel
def _cost_of(slot: Slot, served: Served, nats: float, least_demand: float) -> _Cost:
    """Leaves the users' noises in the first scratch row, and their SINRs in the second."""
    noises_w, sinrs, is_raised = slot.scratch.first, slot.scratch.second[: served.count], slot.scratch.third
    sinr = max(math.expm1(nats), least_demand)
    for k in range(served.count):
        noises_w[k], sinrs[k] = sharing.noise_w(served.gains[k]), max(served.demands[k], sinr)
        is_raised[k] = served.demands[k] <= sinr
    bases, _, leaks = sharing.curve_jets(noises_w, sinrs, is_raised, _NOBODY, tables(slot).residual)
    (base_w, base_slope_w, base_curvature_w), (leak, leak_slope, leak_curvature) = bases, leaks
    if not leak < 1.0:  # the residual puts this rate out of reach
        return _Cost(math.inf, math.inf, math.inf)
    power_w = base_w / (1.0 - leak)
    slope_w = (base_slope_w + power_w * leak_slope) / (1.0 - leak)
    curvature_w = (base_curvature_w + 2.0 * slope_w * leak_slope + power_w * leak_curvature) / (1.0 - leak)
    return _Cost(power_w, slope_w, curvature_w)


@inlined
def _rate_bound(served: Served, power_w: float) -> float:
    """The weakest k users together get no more than the strongest of them would get alone."""
    bound = math.inf
    for k in range(served.count):
        bound = min(bound, math.log1p(power_w * served.gains[k]) / (k + 1))
    return bound


@kernel
def _solve(slot: Slot, served: Served, target_w: float, of_slope: bool, most_w: float) -> tuple[float, float]:
    """The t at which P(t), or else P′(t), reaches `target_w`, and P(t). It need not look beyond `most_w`.

    Newton's method on the logarithm, with bisection where a step leaves the bracket. It stops once the
    target or t is known to a relative 1e-12. The power is 0 if the minimum rates alone reach the target.
    """
    least_demand = math.inf
    for k in range(served.count):
        least_demand = min(least_demand, served.demands[k])
    low, high = math.log1p(least_demand), _rate_bound(served, most_w)
    cost = _cost_of(slot, served, low, least_demand)
    if (cost.slope_w if of_slope else cost.power_w) >= target_w:
        return low, 0.0
    nats = high = max(high, low)
    for _ in range(MAX_ITERATIONS):
        cost = _cost_of(slot, served, nats, least_demand)
        value_w, rise_w = (cost.slope_w, cost.curvature_w) if of_slope else (cost.power_w, cost.slope_w)
        excess = math.log(value_w / target_w)
        low, high = (low, nats) if excess > 0.0 else (nats, high)
        if abs(excess) <= _PRECISION or high - low <= _PRECISION * high:
            return nats, cost.power_w
        nats = within_bracket(nats - excess * value_w / rise_w, low, high)
    raise ArithmeticError(NOT_CONVERGED)


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """The weakest user takes what rounding leaves."""
    _solve(slot, served, power_w, False, power_w)
    noises_w, sinrs = slot.scratch.first, slot.scratch.second[: served.count]
    sharing.split(noises_w, sinrs, 0, tables(slot).residual, power_w, served.powers_w)


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    if served.count < slot.num_users:  # the least rate is 0 at any power
        return 0.0, 0.0
    nats, power_w = _solve(slot, served, 1.0 / price, True, 2.0 * high_w)
    return power_w, nats
