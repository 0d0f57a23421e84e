"""OMA: each user has a share of the band to itself.

A user's demand is its floor in nats. Every optimum with floors is fixed by one number, the band
price c in watts: a user of gain γ then has the SNR s that solves (1 + s) ln(1 + s) − s = γc.
"""

import math

from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import MAX_ITERATIONS, NATS_PER_BIT, Floats, expm1, log1p, within_bracket
from eh_noma_gym.slot.access.workspace import LEAST_BANDS, TEMP_A, TEMP_B

# Floors that add up to more need over e^300 W; stopping here keeps every square finite.
_MOST_NATS = 300.0


def demands_of(min_rates: Floats) -> Floats:
    return min_rates * NATS_PER_BIT


@inlined
def rates(gains: Floats, powers_w: Floats, bands: Floats, out: Floats) -> None:
    """Equation (7)."""
    for k in range(gains.size):
        out[k] = bands[k] * log1p(powers_w[k] * gains[k] / bands[k]) if bands[k] > 1e-200 else 0.0


@inlined
def equal_share_slope(gains: Floats, power_w: float) -> tuple[float, float]:
    """The first and second derivative of the sum rate in the total power, at equal shares."""
    slope, curvature = 0.0, 0.0
    for k in range(gains.size):
        own = gains[k] / (1.0 + gains[k] * power_w)
        slope += own
        curvature -= own * own
    return slope / gains.size, curvature / gains.size


@inlined
def band_value(snr: float) -> float:
    """(1 + s) ln(1 + s) − s: the gain times the band price at which a user chooses this SNR."""
    if snr < 1e-3:
        return snr * snr * (0.5 - snr * (1.0 / 6.0 - snr / 12.0))
    return (1.0 + snr) * math.log(1.0 + snr) - snr


@inlined
def snr_at(value: float, guess: float) -> tuple[float, float]:
    """The inverse of `band_value`, s = exp(1 + W₀((value − 1)/e)) − 1, and ln(1 + s).

    Halley's method, from `guess` if that is positive.
    """
    snr = guess
    if value < 5e-5 or snr <= 0.0:
        root = math.sqrt(2.0 * value)
        if value < 5e-5:
            snr = root * (1.0 + root * (1.0 / 6.0 - root / 72.0))
            return snr, log1p(snr)
        snr = root + value * (root + 22.0) / (4.0 * root + 66.0)
    for _ in range(MAX_ITERATIONS):
        level = 1.0 + snr
        nats = math.log(level)
        excess = level * nats - snr - value
        curved = 2.0 * level * nats * nats
        relative_step = -2.0 * excess * nats / (curved - max(excess, -curved))
        snr += relative_step * level
        if abs(relative_step) * level < 2e-3 * snr:
            step = relative_step
            nats += step * (1.0 - step * (0.5 - step * (1.0 / 3.0 - 0.25 * step)))
            break
    return snr, nats


@kernel
def least_power(gains: Floats, demands: Floats, work: Floats) -> tuple[float, float]:
    """P_th (problem P20) and its band price. The bands are left in the row LEAST_BANDS."""
    bands, snrs, snr_slopes = work[LEAST_BANDS], work[TEMP_A], work[TEMP_B]
    total_nats, weakness = 0.0, 0.0
    for k in range(gains.size):
        bands[k], snrs[k], snr_slopes[k] = 0.0, 0.0, 0.0
        if demands[k] > 0.0:
            total_nats += demands[k]
            weakness += demands[k] / math.sqrt(gains[k])
    if total_nats == 0.0:
        return 0.0, 0.0
    if total_nats > _MOST_NATS or weakness > 1e50:
        return math.inf, math.inf
    # Exact for equal gains. Then Newton on 1 / (band used), which is concave in the price.
    price = band_value(expm1(total_nats)) * (weakness / total_nats) ** 2
    step = 0.0
    for _ in range(MAX_ITERATIONS):
        used, used_slope, cost_w = 0.0, 0.0, 0.0
        for k in range(gains.size):
            if demands[k] > 0.0:
                snr, nats = snr_at(gains[k] * price, snrs[k] + snr_slopes[k] * step)
                per_nat = 1.0 / nats
                snrs[k], snr_slopes[k], bands[k] = snr, gains[k] * per_nat, demands[k] * per_nat
                level_w = (1.0 + snr) / gains[k]
                used += bands[k]
                used_slope += bands[k] * per_nat * per_nat / level_w
                cost_w += demands[k] * level_w
        # P_th is a minimum, so its error is the square of this one.
        if abs(used - 1.0) * max(total_nats, 3.0) < 3e-6:
            break
        step = max((used - 1.0) * used / used_slope, -0.9 * price)
        price += step
    for k in range(gains.size):
        bands[k] /= used
    return cost_w - price, price


@kernel
def _allocate_at(
    gains: Floats, demands: Floats, band_price: float, powers_w: Floats, bands: Floats
) -> tuple[float, float, float]:
    """Lemma 8, corrected: fill in the weaker users at this band price, the strongest taking the rest.

    Returns the total power, its derivative in the band price, and the strongest user's rate.
    """
    last = gains.size - 1
    band_left, total_w, band_slope = 1.0, 0.0, 0.0
    for k in range(last):
        powers_w[k], bands[k] = 0.0, 0.0
        if demands[k] > 0.0:
            snr, nats = snr_at(gains[k] * band_price, 0.0)
            bands[k] = demands[k] / nats
            powers_w[k] = bands[k] * snr / gains[k]
            band_left -= bands[k]
            total_w += powers_w[k]
            band_slope += bands[k] * gains[k] / ((1.0 + snr) * nats * nats)
    snr, nats = snr_at(gains[last] * band_price, 0.0)
    slope = band_left / nats + (1.0 + snr) / gains[last] * nats * band_slope
    return total_w + band_left * snr / gains[last], slope, band_left * nats


@kernel
def best_split(gains: Floats, demands: Floats, power_w: float, powers_w: Floats, bands: Floats) -> None:
    """Problem P22: the weaker users get exactly their floors and the strongest the rest."""
    last = gains.size - 1
    for k in range(last):
        powers_w[k], bands[k] = 0.0, 0.0
    if power_w * gains[last] > 0.0:
        # The strongest user has the lowest power density, which bounds the price from above.
        low, high = 0.0, band_value(power_w * gains[last]) / gains[last]
        price = high
        for _ in range(MAX_ITERATIONS):
            total_w, slope, _nats = _allocate_at(gains, demands, price, powers_w, bands)
            if abs(total_w - power_w) <= 1e-11 * power_w or high - low <= 1e-15 * high:
                break
            low, high = (low, price) if total_w > power_w else (price, high)
            price = within_bracket(price - (total_w - power_w) / slope, low, high)
    powers_w[last], bands[last] = power_w, 1.0
    for k in range(last):
        # The minimum only guards against rounding, where the strongest user is left nothing.
        powers_w[k], bands[k] = min(powers_w[k], powers_w[last]), min(bands[k], bands[last])
        powers_w[last] -= powers_w[k]
        bands[last] -= bands[k]


@kernel
def power_at_price(gains: Floats, demands: Floats, price: float, work: Floats) -> tuple[float, float]:
    """The power at which the best sum rate has slope `price`, and that rate; P_th is not enforced."""
    last = gains.size - 1
    if gains[last] <= price:
        return 0.0, 0.0
    band_price = band_value(gains[last] / price - 1.0) / gains[last]
    power_w, _slope, nats = _allocate_at(gains, demands, band_price, work[TEMP_A], work[TEMP_B])
    for k in range(last):
        nats += demands[k]
    return power_w, nats


@inlined
def _needs_between(
    gains: Floats, demands: Floats, bands: Floats, reach: float, work: Floats
) -> tuple[float, float]:
    """The power that the floors need, and its derivative, at `reach` from the least bands to `bands`.

    Each user's own need is left in the row TEMP_A.
    """
    total_w, slope = 0.0, 0.0
    for k in range(gains.size):
        work[TEMP_A, k] = 0.0
        if demands[k] > 0.0:
            direction = bands[k] - work[LEAST_BANDS, k]
            band = (1.0 - reach) * work[LEAST_BANDS, k] + reach * bands[k]
            if band * _MOST_NATS < demands[k]:
                return math.inf, math.inf
            nats = demands[k] / band
            snr = expm1(nats)
            work[TEMP_A, k] = band * snr / gains[k]
            total_w += work[TEMP_A, k]
            slope += direction * (snr - (1.0 + snr) * nats) / gains[k]
    return total_w, slope


@kernel
def _affordable_reach(
    gains: Floats, demands: Floats, power_w: float, least_w: float, bands: Floats, work: Floats
) -> tuple[float, float]:
    """How far from the least bands towards `bands` the floors stay within `power_w`, and their need."""
    if least_w == 0.0:
        return 1.0, _needs_between(gains, demands, bands, 1.0, work)[0]
    target = math.sqrt(math.log(power_w / least_w))
    low, high = 0.0, 1.0
    reach = 1.0 if target > 3e-6 else 0.0
    for _ in range(MAX_ITERATIONS):
        need_w, slope = _needs_between(gains, demands, bands, reach, work)
        if reach == 0.0 or (reach == 1.0 and need_w <= power_w):
            break
        if abs(need_w - power_w) <= 1e-11 * power_w or high - low < 1e-15:
            break
        low, high = (low, reach) if need_w > power_w else (reach, high)
        # The need is flat at its minimum and then explodes; the root of its logarithm is nearly straight.
        level = math.sqrt(math.log(need_w / least_w))
        reach = within_bracket(reach - (level - target) * 2.0 * level * need_w / slope, low, high)
    return reach, need_w


@kernel
def meet_floors(
    gains: Floats,
    demands: Floats,
    power_w: float,
    least_w: float,
    powers_w: Floats,
    bands: Floats,
    work: Floats,
) -> None:
    """Mend a requested split of `power_w` ≥ P_th in place; LEAST_BANDS must hold the bands of P_th.

    The bands move in a straight line towards those of P_th until the floors are affordable. Users short
    of their floor are then raised to it, and the others pay in proportion to their surplus.
    """
    reach, need_w = _affordable_reach(gains, demands, power_w, least_w, bands, work)
    needs_w = work[TEMP_A]
    surplus_w = 0.0
    for k in range(gains.size):
        bands[k] = (1.0 - reach) * work[LEAST_BANDS, k] + reach * bands[k]
        powers_w[k] = max(powers_w[k] - needs_w[k], 0.0)
        surplus_w += powers_w[k]
    if need_w < power_w and surplus_w > 0.0:
        for k in range(gains.size):
            powers_w[k] = needs_w[k] + powers_w[k] * (power_w - need_w) / surplus_w
    else:
        for k in range(gains.size):
            powers_w[k] = needs_w[k] * (power_w / need_w) if need_w > 0.0 else 0.0
