"""Users who share one band by NOMA, where cancellation leaves a residual ε of each weaker user's signal.

Rows hold the users weakest first. Powers and rates are for a unit of band, a noise is 1/γ, and `sinrs` are
those that meet the floors. At a given power the sum rate is quasi-convex in a transfer between two users
above their floors, so the best split leaves all but one, the taker, exactly on theirs.
"""

import math
from typing import Any, Generic, NamedTuple, TypeVar

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.lanes import Lanes
from eh_noma_gym.kernels.numerics import Floats, clip, log1p

# More than this counts as out of reach, and a dead channel needs more. Its square is still a number.
MOST_W = 1e60
_LEAST_GAIN = 1e-70

T = TypeVar("T", float, Lanes)


class Jet(NamedTuple, Generic[T]):
    """A number, or four in lanes, with its first two derivatives in a factor t on all floors."""

    value: T
    first: T
    second: T


class Curve(NamedTuple):
    """A taker with SINR s needs the total power (base + slope × s) / (1 − leak × (1 + s))."""

    base_w: float
    slope_w: float
    leak: float


@inlined
def noise_w(gain: float) -> float:
    return 1.0 / max(gain, _LEAST_GAIN)


@inlined
def times(x: Jet[Any], y: Jet[Any]) -> Jet[Any]:
    second = x.second * y.value + 2.0 * x.first * y.first + x.value * y.second
    return Jet(x.value * y.value, x.first * y.value + x.value * y.first, second)


@inlined
def plus(x: Jet[Any], factor: Any, y: Jet[Any]) -> Jet[Any]:
    return Jet(x.value + factor * y.value, x.first + factor * y.first, x.second + factor * y.second)


@inlined
def load_jet(sinr: Any, floor: Any, residual: float) -> Jet[Any]:
    """A user's load w = s / (1 + εs), where its SINR s is exp(floor × t) − 1."""
    damping = 1.0 / (1.0 + residual * sinr)
    rise = floor * (1.0 + sinr) * damping
    return Jet(sinr * damping, rise * damping, rise * damping * (floor - 2.0 * residual * rise))


@inlined
def curve_jets(
    noises_w: Floats, sinrs: Floats, floors: Floats, taker: int, residual: float
) -> tuple[Jet[float], Jet[float], Jet[float]]:
    """The terms of the taker's `Curve`. With a load w and a total X, the power of a user and all stronger
    ones is (1 + (1 − ε) w) T + w (noise + εX), where T is that of the stronger ones.
    """
    zero, kept = Jet(0.0, 0.0, 0.0), 1.0 - residual
    base, slope, loads = zero, zero, zero
    for k in range(sinrs.size - 1, -1, -1):
        if k == taker:
            slope = plus(Jet(noises_w[k], 0.0, 0.0), kept, base)
        else:
            load = load_jet(sinrs[k], floors[k], residual)
            growth = plus(Jet(1.0, 0.0, 0.0), kept, load)
            base = plus(times(growth, base), noises_w[k], load)
            slope, loads = times(growth, slope), plus(times(growth, loads), 1.0, load)
    return base, plus(slope, residual, base), plus(zero, residual, loads)


@inlined
def curve_of(noises_w: Floats, sinrs: Floats, taker: int, residual: float) -> Curve:
    base, slope, leak = curve_jets(noises_w, sinrs, sinrs, taker, residual)
    return Curve(base.value, slope.value, leak.value)


@inlined
def power_for(curve: Curve, sinr: float) -> float:
    """Infinite where the residual puts this SINR out of reach."""
    room = 1.0 - curve.leak * (1.0 + sinr)
    power_w = (curve.base_w + curve.slope_w * sinr) / room
    return power_w if room > 0.0 and power_w < MOST_W else math.inf


@inlined
def sinr_from(curve: Curve, power_w: float) -> float:
    """The inverse of `power_for`."""
    return max((power_w * (1.0 - curve.leak) - curve.base_w) / (curve.slope_w + curve.leak * power_w), 0.0)


@inlined
def _steepness_w(curve: Curve) -> float:
    return curve.slope_w * (1.0 - curve.leak) + curve.base_w * curve.leak


@inlined
def level_at(curve: Curve, sinr: float) -> float:
    """What one more nat costs the taker, in watts: the water level, or the inverse of the price."""
    room = 1.0 - curve.leak * (1.0 + sinr)
    return (1.0 + sinr) * _steepness_w(curve) / (room * room)


@inlined
def sinr_at(curve: Curve, level_w: float) -> float:
    """The inverse of `level_at`. It is negative below the level at which the taker starts."""
    if curve.leak == 0.0:
        return level_w / curve.slope_w - 1.0
    steepness_w, leaked_w = _steepness_w(curve), 2.0 * curve.leak * level_w
    root_w = math.sqrt(steepness_w * (steepness_w + 2.0 * leaked_w))
    return 2.0 * level_w / (steepness_w + leaked_w + root_w) - 1.0


@inlined
def least_power(noises_w: Floats, sinrs: Floats, residual: float) -> float:
    last = sinrs.size - 1
    return power_for(curve_of(noises_w, sinrs, last, residual), sinrs[last])


@inlined
def with_weaker_user(stronger_w: T, disturbance_w: T, sinr: T, residual: float) -> T:
    """The least power once a user joins below the stronger ones. `disturbance_w` is its noise + εX."""
    return stronger_w + sinr / (1.0 + residual * sinr) * ((1.0 - residual) * stronger_w + disturbance_w)


@inlined
def floor_power(remaining_w: T, disturbance_w: T, sinr: T, residual: float) -> T:
    """What a user needs of the power that it shares with the stronger users."""
    return sinr / (1.0 + sinr) * ((1.0 - residual) * remaining_w + disturbance_w)


@inlined
def split(noises_w: Floats, sinrs: Floats, taker: int, residual: float, power_w: float, out: Floats) -> None:
    """Everybody's floor, and the rest to the taker."""
    leaked_w, stronger_w, remaining_w = residual * power_w, 0.0, power_w
    for k in range(sinrs.size - 1, taker, -1):
        joined_w = min(with_weaker_user(stronger_w, noises_w[k] + leaked_w, sinrs[k], residual), power_w)
        out[k], stronger_w = joined_w - stronger_w, joined_w
    for k in range(taker):
        needed_w = floor_power(remaining_w, noises_w[k] + leaked_w, sinrs[k], residual)
        out[k] = clip(remaining_w - stronger_w, 0.0, needed_w)
        remaining_w -= out[k]
    out[taker] = max(remaining_w - stronger_w, 0.0)


@inlined
def meet_floors(
    noises_w: Floats, sinrs: Floats, residual: float, power_w: float, shares: Floats, spare: Floats
) -> None:
    """Turn requested `shares` into a split of `power_w`, which is enough for the floors, as plain NOMA does.

    From the weakest up, each user takes the fraction that it asked for of the power that is left,
    clipped between its own floor and what leaves the stronger users theirs.
    """
    last, leaked_w, need_w, asked = sinrs.size - 1, residual * power_w, 0.0, 0.0
    for k in range(last, -1, -1):
        spare[k] = need_w
        need_w = with_weaker_user(need_w, noises_w[k] + leaked_w, sinrs[k], residual)
        asked += shares[k]
        shares[k] = shares[k] / asked if asked > 0.0 else 0.0
    remaining_w = power_w
    for k in range(last):
        most_w = remaining_w - floor_power(remaining_w, noises_w[k] + leaked_w, sinrs[k], residual)
        passed_w = clip(max(min(remaining_w * (1.0 - shares[k]), most_w), spare[k]), 0.0, remaining_w)
        shares[k], remaining_w = remaining_w - passed_w, passed_w
    shares[last] = remaining_w


@inlined
def fill_rates(gains: Floats, powers_w: Floats, band: float, residual: float, out: Floats) -> None:
    """Here the powers and the rates are those on all of `band`."""
    weaker_w, stronger_w = 0.0, 0.0
    for k in range(gains.size):
        out[k] = weaker_w
        weaker_w += powers_w[k]
    for k in range(gains.size - 1, -1, -1):
        sinr = powers_w[k] * gains[k] / (band + gains[k] * (stronger_w + residual * out[k]))
        out[k] = band * log1p(sinr) if band > 1e-200 else 0.0
        stronger_w += powers_w[k]
