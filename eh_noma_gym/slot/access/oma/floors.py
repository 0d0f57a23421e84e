"""OMA with floors: the least power and the best use of a slot. A user's demand is its floor in nats."""

import math

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, Lanes, Mask, first_lanes, load, store, total, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1, within_bracket
from eh_noma_gym.slot.access.common import NOT_CONVERGED
from eh_noma_gym.slot.access.oma.band_price import band_value, snrs_at
from eh_noma_gym.slot.state import Served, Slot

# Floors that add up to more need over e^300 W; stopping here keeps every square finite.
MOST_NATS = 300.0
# Idle lanes are given a band value of 1, whose SNR they need not look for.
_SNR_AT_ONE = math.e - 1.0


@inlined
def floors_of(served: Served, first: int, count: int) -> tuple[Mask, Lanes, Lanes]:
    """Which of four users among the first `count` have a floor, their demands, and their gains.

    The others get no demand and a gain of 1, so that their lanes stay finite.
    """
    demands, gains = lanes.gather(served.demands, first), lanes.gather(served.gains, first)
    has_floor = first_lanes(count - first) & (demands > 0.0)
    return has_floor, where(has_floor, demands, 0.0), where(has_floor, gains, 1.0)


@kernel
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """P_th (problem P20). It leaves its bands in `served.bands`, and its band price as the hint.

    Newton's method moves that price until the bands add up to 1, or a lower bound on P_th passes `limit_w`.
    """
    snrs, snr_slopes = slot.scratch.first, slot.scratch.second
    total_nats, weakness = 0.0, 0.0
    for k in range(0, served.count, WIDTH):
        _, demands, gains = floors_of(served, k, served.count)
        total_nats += total(demands)
        weakness += total(demands / lanes.sqrt(gains))
        store(served.bands, k, lanes.spread(0.0))
        store(snrs, k, lanes.spread(0.0))
        store(snr_slopes, k, lanes.spread(0.0))
    served.hint = 0.0 if total_nats == 0.0 else math.inf
    if total_nats == 0.0 or total_nats > MOST_NATS or weakness > 1e50:
        return served.hint
    # Exact for equal gains. The steps are on 1 / (band used), which is concave in the price.
    price = band_value(expm1(total_nats)) * (weakness / total_nats) ** 2
    step = 0.0
    for _ in range(MAX_ITERATIONS):
        used, used_slope, cost_w = 0.0, 0.0, 0.0
        for k in range(0, served.count, WIDTH):
            has_floor, demands, gains = floors_of(served, k, served.count)
            guesses = where(has_floor, load(snrs, k) + load(snr_slopes, k) * step, _SNR_AT_ONE)
            snr, nats = snrs_at(where(has_floor, gains * price, 1.0), guesses)
            per_nat, level = 1.0 / nats, 1.0 + snr
            bands = demands * per_nat
            store(snrs, k, snr)
            store(snr_slopes, k, gains * per_nat)
            store(served.bands, k, bands)
            used += total(bands)
            used_slope += total(bands * per_nat * per_nat * (gains / level))
            cost_w += total(demands / gains * level)
        # At any price this is a lower bound; and P_th is a minimum, so its error is the square of the band's.
        if cost_w - price > limit_w or abs(used - 1.0) * max(total_nats, 3.0) < 3e-6:
            break
        step = max((used - 1.0) * used / used_slope, -0.9 * price)
        price += step
    else:
        raise ArithmeticError(NOT_CONVERGED)
    for k in range(0, served.count, WIDTH):
        store(served.bands, k, load(served.bands, k) / used)
    served.hint = price
    return cost_w - price


@kernel
def _allocate_at(served: Served, band_price: float) -> tuple[float, float, float]:
    """Lemma 8, corrected: fill in the weaker users at this band price, the strongest taking the rest.

    Returns the total power, its derivative in the band price, and the strongest user's rate.
    """
    last, weak_band, weak_w, band_slope, snr, nats = served.count - 1, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(0, served.count, WIDTH):
        has_floor, demands, gains = floors_of(served, k, last)
        is_last = lanes.one_lane(last - k)
        gains = where(is_last, served.gains[last], gains)
        snrs, rates = snrs_at(where(has_floor | is_last, gains * band_price, 1.0), lanes.spread(0.0))
        per_nat = where(has_floor, 1.0 / rates, 0.0)
        bands = demands * per_nat
        powers_w = bands * snrs / gains
        store(served.bands, k, bands)
        store(served.powers_w, k, powers_w)
        weak_band += total(bands)
        weak_w += total(powers_w)
        band_slope += total(bands * per_nat * per_nat * (gains / (1.0 + snrs)))
        snr, nats = total(where(is_last, snrs, 0.0)), total(where(is_last, rates, 0.0))
    band_left, strongest = 1.0 - weak_band, served.gains[last]
    slope = band_left / nats + (1.0 + snr) / strongest * nats * band_slope
    return weak_w + band_left * snr / strongest, slope, band_left * nats


@inlined
def _give_rest_to_strongest(served: Served, power_w: float) -> None:
    powers_w, bands, last = served.powers_w, served.bands, served.count - 1
    powers_w[last], bands[last] = power_w, 1.0
    for k in range(last):
        # The minimum only guards against rounding, where the strongest user is left nothing.
        powers_w[k], bands[k] = min(powers_w[k], powers_w[last]), min(bands[k], bands[last])
        powers_w[last] -= powers_w[k]
        bands[last] -= bands[k]


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Problem P22: the weaker users get exactly their floors and the strongest the rest.

    Newton's method finds the band price at which they spend `power_w`, to 1e-11.
    """
    last = served.count - 1
    for k in range(last):
        served.powers_w[k], served.bands[k] = 0.0, 0.0
    if last > 0 and power_w * served.gains[last] > 0.0:
        # The strongest user has the lowest power density, which bounds the price from above.
        low, high = 0.0, band_value(power_w * served.gains[last]) / served.gains[last]
        price = served.hint if 1e-3 * high < served.hint < high else high
        for _ in range(MAX_ITERATIONS):
            total_w, slope, _nats = _allocate_at(served, price)
            if abs(total_w - power_w) <= 1e-11 * power_w or high - low <= 1e-15 * high:
                break
            low, high = (low, price) if total_w > power_w else (price, high)
            price = within_bracket(price - (total_w - power_w) / slope, low, high)
        else:
            raise ArithmeticError(NOT_CONVERGED)
    _give_rest_to_strongest(served, power_w)


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    last = served.count - 1
    if served.gains[last] <= price:
        return 0.0, 0.0
    band_price = band_value(served.gains[last] / price - 1.0) / served.gains[last]
    if band_price <= served.hint:  # no more than P_th
        return 0.0, 0.0
    power_w, _slope, nats = _allocate_at(served, band_price)
    for k in range(last):
        nats += served.demands[k]
    return power_w, nats
