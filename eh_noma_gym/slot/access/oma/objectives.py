"""OMA's best weighted sum rate and best least rate, with or without minimum rates, for unordered shares.

The rates α_k ln(1 + γ_k p_k / α_k) are concave in the bands α and the powers p, so both problems are convex.
At the optimum the band price c fixes every user's SNR s_k, whatever its weight, and so the band that its
minimum rate needs. One more nat then costs that user (1 + s_k)/γ_k watts. The rest of the band goes to

- the user whose weighted nat is cheapest, for the weighted sum;
- the users with the lowest rates, for the least rate. Without minimum rates a weaker user then has more
  band and more power, so the order constraints hold by themselves.

The total power rises with c. It jumps where the cheapest user changes, and there two users share the rest.
"""

import math
from typing import NamedTuple

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, first_lanes, store, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, clip, within_bracket
from eh_noma_gym.slot.access.common import NOT_CONVERGED, equal_split
from eh_noma_gym.slot.access.oma.band_price import band_value, snrs_at
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Served, Slot

_PRECISION = 1e-12
# A dead channel counts as this gain, and less than this power as none. Their squares are still numbers.
_LEAST_GAIN, _LEAST_POWER_W = 1e-70, 1e-60


class _Use(NamedTuple):
    """The best use of the band at one band price. Slopes are derivatives in that price."""

    power_w: float
    power_slope: float
    # What one more nat costs for all users who share the rest of the band.
    nat_cost_w: float
    nat_cost_slope: float


@inlined
def _band_price_at(gain: float, density_w: float) -> float:
    """The band price at which a user of this gain puts `density_w` on each unit of band."""
    gain = max(gain, _LEAST_GAIN)
    return band_value(density_w * gain) / gain


@inlined
def _common_rate(served: Served) -> float:
    """The t at which the rates max(t, minimum rate) fill the band; `served.bands` holds the band per nat.

    Each round drops the users whose minimum rate is above the last t, until none is dropped.
    """
    rate = math.inf
    while True:
        band_left, band_per_nat = 1.0, 0.0
        for k in range(served.count):
            if served.demands[k] <= rate:
                band_per_nat += served.bands[k]
            else:
                band_left -= served.demands[k] * served.bands[k]
        if not (band_per_nat > 0.0 and band_left / band_per_nat < rate):
            return rate
        rate = band_left / band_per_nat


@kernel
def _use_at(slot: Slot, served: Served, band_price: float) -> _Use:
    """Fill in the bands and powers.

    Below the band price of P_th the minimum rates need more than the whole band. The power that is returned
    then leaves out that excess band, so that it stays below P_th and smooth.
    """
    densities_w, nat_costs_w = slot.scratch.first, slot.scratch.second
    for k in range(0, served.count, WIDTH):
        gains = where(first_lanes(served.count - k), lanes.gather(served.gains, k), 1.0)
        gains = where(gains > _LEAST_GAIN, gains, _LEAST_GAIN)
        snrs, nats = snrs_at(gains * band_price, lanes.spread(0.0))
        store(densities_w, k, snrs / gains)
        store(nat_costs_w, k, (1.0 + snrs) / gains)
        store(served.bands, k, 1.0 / nats)
    cheapest, least_demand, band_left = served.count - 1, math.inf, 1.0
    for k in range(served.count - 1, -1, -1):
        band_left -= served.demands[k] * served.bands[k]
        least_demand = min(least_demand, served.demands[k])
        if served.weights[k] * nat_costs_w[cheapest] > served.weights[cheapest] * nat_costs_w[k]:
            cheapest = k
    if slot.counts_least_rate:
        rate = max(_common_rate(served), least_demand) if band_left > 0.0 else least_demand
    else:
        rate = served.demands[cheapest] + max(band_left, 0.0) / served.bands[cheapest]
    power_w, freed_band, band_per_nat, power_per_nat_w, nat_cost_w = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(served.count):
        per_nat = served.bands[k]
        is_raised = served.demands[k] <= rate if slot.counts_least_rate else k == cheapest
        served.bands[k] = (rate if is_raised else served.demands[k]) * per_nat
        served.powers_w[k] = served.bands[k] * densities_w[k]
        power_w += served.powers_w[k]
        freed_band += served.bands[k] * per_nat * (per_nat / nat_costs_w[k])
        if is_raised:
            band_per_nat += per_nat
            power_per_nat_w += per_nat * densities_w[k]
            nat_cost_w += nat_costs_w[k]
    density_w = power_per_nat_w / band_per_nat
    power_w += min(band_left, 0.0) * density_w
    return _Use(power_w, freed_band * (band_price + density_w), nat_cost_w, band_per_nat)


@kernel
def _solve(
    slot: Slot, served: Served, target_w: float, of_nat_cost: bool, highest_price: float
) -> tuple[float, float, float]:
    """Find the band price at which the power, or else the cost of a nat, reaches `target_w`.

    Newton's method in the root of the price, in which both are nearly straight, with bisection where a step
    leaves the bracket. It stops once the target or that root is known to a relative 1e-12. Returns the last
    power, and two prices around the answer, which are equal unless the target lies in a jump.
    """
    low, high = 0.0, math.sqrt(highest_price)
    root = high
    for _ in range(MAX_ITERATIONS):
        use = _use_at(slot, served, root * root)
        value_w, slope = (
            (use.nat_cost_w, use.nat_cost_slope) if of_nat_cost else (use.power_w, use.power_slope)
        )
        if abs(value_w - target_w) <= _PRECISION * target_w:
            return use.power_w, root * root, root * root
        low, high = (low, root) if value_w > target_w else (root, high)
        if high - low <= _PRECISION * high:
            return use.power_w, low * low, high * high
        root = within_bracket(root - (value_w - target_w) / (2.0 * root * slope), low, high)
    raise ArithmeticError(NOT_CONVERGED)


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    if power_w < _LEAST_POWER_W:
        equal_split(slot, served, power_w)
        return
    # The strongest user has the lowest power density, which bounds the price from above.
    highest_price = _band_price_at(served.gains[served.count - 1], power_w)
    _, low_price, high_price = _solve(slot, served, power_w, False, highest_price)
    if low_price < high_price:  # a mix of two optima at one price is an optimum too
        low_bands, low_powers_w = slot.scratch.third, slot.scratch.fourth
        low_w = 0.0
        _use_at(slot, served, low_price)
        for k in range(served.count):
            low_bands[k], low_powers_w[k] = served.bands[k], served.powers_w[k]
            low_w += served.powers_w[k]
        high_w = _use_at(slot, served, high_price).power_w
        share = clip((power_w - low_w) / (high_w - low_w), 0.0, 1.0) if high_w > low_w else 1.0
        for k in range(served.count):
            served.bands[k] = (1.0 - share) * low_bands[k] + share * served.bands[k]
            served.powers_w[k] = (1.0 - share) * low_powers_w[k] + share * served.powers_w[k]
    scale_to_total(served.bands[: served.count], 1.0)
    scale_to_total(served.powers_w[: served.count], power_w)


@kernel
def weighted_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """Nothing is iterated: the band price is the highest that any user's water-filling would pay."""
    band_price, heaviest = 0.0, 0.0
    for k in range(served.count - 1, -1, -1):
        if served.weights[k] > heaviest:  # else a stronger user with no less weight pays more
            heaviest = served.weights[k]
            density_w = max(heaviest / price - 1.0 / served.gains[k], 0.0)
            band_price = max(band_price, _band_price_at(served.gains[k], density_w))
    if band_price <= served.hint:  # no more than P_th
        return 0.0, 0.0
    return _use_at(slot, served, band_price).power_w, math.nan


@kernel
def least_rate_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """One more nat for the users with the lowest rate must cost 1/price."""
    if served.count < slot.num_users:  # the least rate is 0 at any power
        return 0.0, 0.0
    strongest = served.gains[served.count - 1]
    idle_price = max(served.hint, _band_price_at(strongest, _LEAST_POWER_W))
    if _use_at(slot, served, idle_price).nat_cost_w * price >= 1.0:
        return 0.0, 0.0
    highest_price = _band_price_at(strongest, 1.0 / price - 1.0 / strongest)
    return _solve(slot, served, 1.0 / price, True, highest_price)[0], math.nan
