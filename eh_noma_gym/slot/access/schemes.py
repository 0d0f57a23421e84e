"""One interface over the access schemes. A new scheme adds a name, a code and a branch in each function."""

from eh_noma_gym.jit import inlined
from eh_noma_gym.numerics import Floats
from eh_noma_gym.slot.access import noma, oma, oma_search
from eh_noma_gym.slot.access.workspace import BANDS, POWERS, RATES

NOMA, OMA = range(2)
CODES = {"noma": NOMA, "oma": OMA}


def demands_of(scheme: int, min_rates: Floats) -> Floats:
    """Floors in bit/s/Hz, in the form that the scheme computes with. No floor is always 0."""
    return (noma if scheme == NOMA else oma).demands_of(min_rates)


def splits_band(scheme: int) -> bool:
    return scheme != NOMA


@inlined
def rates(scheme: int, gains: Floats, work: Floats) -> float:
    """Fill the row RATES from POWERS and BANDS, and return the sum rate."""
    powers_w, bands, out = work[POWERS], work[BANDS], work[RATES]
    if scheme == NOMA:
        noma.rates(gains, powers_w, out)
    else:
        oma.rates(gains, powers_w, bands, out)
    total = 0.0
    for k in range(gains.size):
        total += out[k]
    return total


@inlined
def equal_share_slope(scheme: int, gains: Floats, power_w: float) -> tuple[float, float]:
    if scheme == NOMA:
        return noma.equal_share_slope(gains, power_w)
    return oma.equal_share_slope(gains, power_w)


@inlined
def least_power(scheme: int, gains: Floats, demands: Floats, work: Floats) -> float:
    if scheme == NOMA:
        return noma.least_power(gains, demands)
    return oma.least_power(gains, demands, work)[0]


@inlined
def best_split(
    scheme: int, gains: Floats, demands: Floats, power_w: float, powers_w: Floats, bands: Floats
) -> None:
    if scheme == NOMA:
        noma.best_split(gains, demands, power_w, powers_w)
    else:
        oma.best_split(gains, demands, power_w, powers_w, bands)


@inlined
def power_at_price(
    scheme: int, gains: Floats, demands: Floats, price: float, work: Floats
) -> tuple[float, float]:
    if scheme == NOMA:
        return noma.power_at_price(gains, demands, price)
    return oma.power_at_price(gains, demands, price, work)


@inlined
def meet_floors(
    scheme: int,
    gains: Floats,
    demands: Floats,
    power_w: float,
    least_w: float,
    powers_w: Floats,
    bands: Floats,
    work: Floats,
) -> None:
    if scheme == NOMA:
        noma.meet_floors(gains, demands, power_w, powers_w, work)
    else:
        oma.meet_floors(gains, demands, power_w, least_w, powers_w, bands, work)


@inlined
def mark_cheapest(
    scheme: int, gains: Floats, demands: Floats, count: int, limit_w: float, work: Floats
) -> None:
    if scheme == NOMA:
        noma.mark_cheapest(gains, demands, count, work)
    else:
        oma_search.mark_cheapest(gains, demands, count, limit_w, work)
