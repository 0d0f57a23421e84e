"""OMA with floors: the least power and the best use of a slot. A user's demand is its floor in nats."""

import math

from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import MAX_ITERATIONS, expm1, within_bracket
from eh_noma_gym.slot.access.oma.band_price import band_value, snr_at
from eh_noma_gym.slot.state import Served, Slot

# Floors that add up to more need over e^300 W; stopping here keeps every square finite.
MOST_NATS = 300.0


@kernel
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """P_th (problem P20). It leaves its bands in `served.bands`, and its band price as the hint."""
    gains, demands, bands = served.gains, served.demands, served.bands
    snrs, snr_slopes = slot.scratch.first, slot.scratch.second
    total_nats, weakness = 0.0, 0.0
    for k in range(served.count):
        bands[k], snrs[k], snr_slopes[k] = 0.0, 0.0, 0.0
        if demands[k] > 0.0:
            total_nats += demands[k]
            weakness += demands[k] / math.sqrt(gains[k])
    served.hint = 0.0 if total_nats == 0.0 else math.inf
    if total_nats == 0.0 or total_nats > MOST_NATS or weakness > 1e50:
        return served.hint
    # Exact for equal gains. Then Newton on 1 / (band used), which is concave in the price.
    price = band_value(expm1(total_nats)) * (weakness / total_nats) ** 2
    step = 0.0
    for _ in range(MAX_ITERATIONS):
        used, used_slope, cost_w = 0.0, 0.0, 0.0
        for k in range(served.count):
            if demands[k] > 0.0:
                snr, nats = snr_at(gains[k] * price, snrs[k] + snr_slopes[k] * step)
                per_nat = 1.0 / nats
                snrs[k], snr_slopes[k], bands[k] = snr, gains[k] * per_nat, demands[k] * per_nat
                level_w = (1.0 + snr) / gains[k]
                used += bands[k]
                used_slope += bands[k] * per_nat * per_nat / level_w
                cost_w += demands[k] * level_w
        # At any price this is a lower bound; and P_th is a minimum, so its error is the square of the band's.
        if cost_w - price > limit_w or abs(used - 1.0) * max(total_nats, 3.0) < 3e-6:
            break
        step = max((used - 1.0) * used / used_slope, -0.9 * price)
        price += step
    for k in range(served.count):
        bands[k] /= used
    served.hint = price
    return cost_w - price


@kernel
def _allocate_at(served: Served, band_price: float) -> tuple[float, float, float]:
    """Lemma 8, corrected: fill in the weaker users at this band price, the strongest taking the rest.

    Returns the total power, its derivative in the band price, and the strongest user's rate.
    """
    gains, demands, powers_w, bands = served.gains, served.demands, served.powers_w, served.bands
    last = served.count - 1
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
    """Problem P22: the weaker users get exactly their floors and the strongest the rest."""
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
