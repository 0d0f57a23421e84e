"""NOMA: all users share the whole band, and each cancels the signals of the weaker ones.

A user's demand is the SINR that meets its floor, the paper's M_k = 2^R − 1.
"""

import math

import numpy as np

from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats, clip, log1p
from eh_noma_gym.slot.access.workspace import IS_SERVED, SEARCH, TEMP_A


def demands_of(min_rates: Floats) -> Floats:
    return np.exp2(min_rates) - 1.0


@inlined
def rates(gains: Floats, powers_w: Floats, out: Floats) -> None:
    """Equation (3)."""
    stronger_w = 0.0
    for k in range(gains.size - 1, -1, -1):
        out[k] = powers_w[k] * gains[k] / (1.0 + stronger_w * gains[k])
        stronger_w += powers_w[k]
    for k in range(gains.size):
        out[k] = log1p(out[k])


@inlined
def equal_share_slope(gains: Floats, power_w: float) -> tuple[float, float]:
    """The first and second derivative of the sum rate in the total power, at equal shares."""
    slope, curvature = 0.0, 0.0
    share = 1.0 / gains.size
    for k in range(gains.size):
        with_own = gains[k] * (gains.size - k) * share
        without_own = gains[k] * (gains.size - k - 1) * share
        first = with_own / (1.0 + with_own * power_w)
        second = without_own / (1.0 + without_own * power_w)
        slope += first - second
        curvature += second * second - first * first
    return slope, curvature


@inlined
def _with_weaker_user(stronger_w: float, gain: float, demand: float) -> float:
    """The least total power once one more user joins below the stronger ones: equation (39)."""
    return stronger_w + demand * (stronger_w + 1.0 / gain) if demand > 0.0 else stronger_w


@inlined
def least_power(gains: Floats, demands: Floats) -> float:
    """P_th of equation (38)."""
    total_w = 0.0
    for k in range(gains.size - 1, -1, -1):
        total_w = _with_weaker_user(total_w, gains[k], demands[k])
    return total_w


@inlined
def _floor_power(remaining_w: float, gain: float, demand: float) -> float:
    """What a user needs of the power that it shares with the stronger users: equation (46)."""
    return demand / (1.0 + demand) * (remaining_w + 1.0 / gain) if demand > 0.0 else 0.0


@kernel
def best_split(gains: Floats, demands: Floats, power_w: float, powers_w: Floats) -> None:
    """Lemma 5: the weaker users get exactly their floors and the strongest the rest."""
    remaining_w = power_w
    for k in range(gains.size - 1):
        powers_w[k] = min(_floor_power(remaining_w, gains[k], demands[k]), remaining_w)
        remaining_w -= powers_w[k]
    powers_w[gains.size - 1] = remaining_w


@kernel
def power_at_price(gains: Floats, demands: Floats, price: float) -> tuple[float, float]:
    """The power at which the best sum rate has slope `price`, and that rate; P_th is not enforced."""
    growth = 1.0
    for k in range(gains.size):
        growth *= 1.0 + demands[k]
    strongest = gains[gains.size - 1]
    if strongest <= price * growth:
        return 0.0, 0.0
    return least_power(gains, demands) + 1.0 / price - growth / strongest, math.log(strongest / price)


@kernel
def meet_floors(gains: Floats, demands: Floats, power_w: float, powers_w: Floats, work: Floats) -> None:
    """Mend a requested split of `power_w` ≥ P_th in place.

    From the weakest up, each user takes the fraction that it asked for of the power that is left,
    clipped between its own floor and what leaves the stronger users theirs.
    """
    stronger_need_w, fractions = work[TEMP_A], powers_w
    need_w, asked_w = 0.0, 0.0
    for k in range(gains.size - 1, -1, -1):
        stronger_need_w[k] = need_w
        need_w = _with_weaker_user(need_w, gains[k], demands[k])
        asked_w += powers_w[k]
        fractions[k] = powers_w[k] / asked_w if asked_w > 0.0 else 0.0
    remaining_w = power_w
    for k in range(gains.size - 1):
        # Clipping what is passed on, not what is taken, keeps the strong users' tiny powers exact.
        most_passed_w = remaining_w - _floor_power(remaining_w, gains[k], demands[k])
        passed_w = max(min(remaining_w * (1.0 - fractions[k]), most_passed_w), stronger_need_w[k])
        passed_w = clip(passed_w, 0.0, remaining_w)
        powers_w[k] = remaining_w - passed_w
        remaining_w = passed_w
    powers_w[gains.size - 1] = remaining_w


@kernel
def mark_cheapest(gains: Floats, demands: Floats, count: int, work: Floats) -> None:
    """Mark the `count` users with floors who need the least power together, by dynamic programming."""
    least_w, joined = work[SEARCH], work[SEARCH + 1 :]
    for size in range(count + 1):
        least_w[size] = math.inf if size else 0.0
    for k in range(gains.size - 1, -1, -1):
        for size in range(count, 0, -1):
            candidate_w = _with_weaker_user(least_w[size - 1], gains[k], demands[k])
            better = demands[k] > 0.0 and candidate_w < least_w[size]
            joined[k, size] = better
            if better:
                least_w[size] = candidate_w
    for k in range(gains.size):
        if count > 0 and joined[k, count] > 0.0:
            work[IS_SERVED, k] = 1.0
            count -= 1
