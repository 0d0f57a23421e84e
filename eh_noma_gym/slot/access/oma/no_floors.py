"""OMA's rates, and its best use of a slot without floors: at equal shares, by weight, or fairly."""

import math
from typing import NamedTuple

from eh_noma_gym.kernels import lane_math
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, gather, store, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, clip, log1p, within_bracket
from eh_noma_gym.slot.access.common import NOT_CONVERGED, PowerSearch, towards_price
from eh_noma_gym.slot.access.oma.band_price import band_value, snr_at
from eh_noma_gym.slot.state import Served, Slot


@kernel
def rates(slot: Slot, served: Served) -> None:
    """Equation (7)."""
    for k in range(0, served.count, WIDTH):
        bands = gather(served.bands, k)
        snrs = gather(served.powers_w, k) * gather(served.gains, k) / bands
        store(served.rates, k, where(bands > 1e-200, bands * lane_math.log1p(snrs), 0.0))


@inlined
def _equal_share_slopes(served: Served, power_w: float) -> tuple[float, float]:
    """The first and second derivative of the sum rate in the total power."""
    slope, curvature = 0.0, 0.0
    for k in range(served.count):
        own = served.gains[k] / (1.0 + served.gains[k] * power_w)
        slope += own
        curvature -= own * own
    return slope / served.count, curvature / served.count


@kernel
def equal_share_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    search = PowerSearch(0.0, 0.0, high_w, 0, False)
    while not search.is_done:
        slope, curvature = _equal_share_slopes(served, search.power_w)
        search = towards_price(search, slope, curvature, price, high_w)
    return search.power_w, math.nan


@inlined
def _density_w(served: Served, user: int, price: float) -> float:
    """Water-filling: the power that a user puts on the whole band at this price."""
    return max(served.weights[user] / price - 1.0 / served.gains[user], 0.0)


@inlined
def _best_alone(served: Served, price: float) -> int:
    """Who gains most from the whole band at this price of power. The stronger wins a tie."""
    best, best_surplus, heaviest = served.count - 1, -1.0, 0.0
    for k in range(served.count - 1, -1, -1):
        if served.weights[k] > heaviest:  # else a stronger user with no less weight beats it
            heaviest, level = served.weights[k], served.weights[k] * served.gains[k] / price
            surplus = heaviest * band_value(level - 1.0) / level if level > 1.0 else level - 1.0
            if surplus > best_surplus:
                best, best_surplus = k, surplus
    return best


@kernel
def weighted_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """The surplus is linear in the bands, so one user takes all."""
    user = _best_alone(served, price)
    power_w = _density_w(served, user, price)
    return power_w, served.weights[user] * log1p(power_w * served.gains[user])


@kernel
def weighted_split(slot: Slot, served: Served, power_w: float) -> None:
    """Bisects the price to 1e-13. Where the best user changes, the two share the band to spend `power_w`."""
    cheap, dear = math.inf, 0.0
    for k in range(served.count):
        served.powers_w[k], served.bands[k] = 0.0, 0.0
        slope = served.weights[k] / (power_w + 1.0 / served.gains[k])
        if slope > 0.0:
            cheap, dear = min(cheap, slope), max(dear, slope)
    high_user = low_user = served.count - 1
    if dear > 0.0:
        high_user, low_user = _best_alone(served, cheap), _best_alone(served, dear)
    while high_user != low_user and dear - cheap > 1e-13 * dear:
        price = math.sqrt(cheap * dear)
        user = _best_alone(served, price)
        if _density_w(served, user, price) > power_w:
            cheap, high_user = price, user
        else:
            dear, low_user = price, user
    if high_user != low_user:
        low_w, high_w = _density_w(served, low_user, dear), _density_w(served, high_user, cheap)
        band = clip((power_w - low_w) / (high_w - low_w), 0.0, 1.0) if high_w > low_w else 0.0
        served.bands[high_user], served.powers_w[high_user] = band, min(band * high_w, power_w)
    served.bands[low_user] = 1.0 - served.bands[high_user]
    served.powers_w[low_user] = power_w - served.powers_w[high_user]


class _EqualRates(NamedTuple):
    """`marginal_w` is the power's derivative in the rate. The slopes are derivatives in the band price."""

    rate: float
    power_w: float
    marginal_w: float
    rate_slope: float
    marginal_slope: float


@kernel
def _fair_at(served: Served, band_price: float) -> _EqualRates:
    """Fill in equal rates over the whole band at this band price."""
    per_nat, per_nat_slope, cost_w, marginal_w = 0.0, 0.0, 0.0, 0.0
    for k in range(served.count):
        snr, nats = snr_at(served.gains[k] * band_price, 0.0)
        served.bands[k], served.powers_w[k] = 1.0 / nats, snr / (served.gains[k] * nats)
        per_nat += served.bands[k]
        per_nat_slope += served.gains[k] / ((1.0 + snr) * nats * nats * nats)
        cost_w += served.powers_w[k]
        marginal_w += (1.0 + snr) / served.gains[k]
    rate = 1.0 / per_nat
    for k in range(served.count):
        served.bands[k] *= rate
        served.powers_w[k] *= rate
    return _EqualRates(rate, cost_w * rate, marginal_w, per_nat_slope * rate * rate, per_nat)


@kernel
def fair_split(slot: Slot, served: Served, power_w: float) -> None:
    """Equal rates, at the band price that spends `power_w` to 1e-10: Newton's method on their logarithms."""
    gains, last = served.gains, served.count - 1
    if not power_w * gains[0] > 1e-100:
        for k in range(served.count):
            served.powers_w[k], served.bands[k] = power_w / served.count, 1.0 / served.count
        return
    # The strongest user has the lowest power density and the weakest the highest.
    low, high = band_value(power_w * gains[0]) / gains[0], band_value(power_w * gains[last]) / gains[last]
    price = math.sqrt(low * high)
    for _ in range(MAX_ITERATIONS):
        fair = _fair_at(served, price)
        if abs(fair.power_w - power_w) <= 1e-10 * power_w or high - low <= 1e-15 * high:
            break
        low, high = (low, price) if fair.power_w > power_w else (price, high)
        exponent = fair.power_w / (price * fair.marginal_w * fair.rate_slope)
        price = within_bracket(price * (power_w / fair.power_w) ** exponent, low, high)
    else:
        raise ArithmeticError(NOT_CONVERGED)
    for k in range(served.count):
        served.powers_w[k] *= power_w / fair.power_w


@kernel
def fair_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """One more nat for everybody costs Σ (1 + s_k)/γ_k, and Newton's method makes that 1/price to 1e-9."""
    gains, spare_w = served.gains, 1.0 / price
    for k in range(served.count):
        spare_w -= 1.0 / gains[k]
    if not spare_w > 0.0:
        return 0.0, 0.0
    density_w, strongest = spare_w / served.count, gains[served.count - 1]
    low, high = band_value(density_w * gains[0]) / gains[0], band_value(density_w * strongest) / strongest
    band_price = math.sqrt(low * high)
    for _ in range(MAX_ITERATIONS):
        fair = _fair_at(served, band_price)
        excess_w = fair.marginal_w - 1.0 / price
        if abs(excess_w) <= 1e-9 * spare_w or high - low <= 1e-15 * high:
            return fair.power_w, fair.rate
        low, high = (low, band_price) if excess_w > 0.0 else (band_price, high)
        band_price = within_bracket(band_price - excess_w / fair.marginal_slope, low, high)
    raise ArithmeticError(NOT_CONVERGED)
