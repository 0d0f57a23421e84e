"""OMA's rates, and its best use of a slot at equal shares."""

import math

from eh_noma_gym.kernels import lane_math
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, gather, store, where
from eh_noma_gym.slot.access.common import PowerSearch, towards_price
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
