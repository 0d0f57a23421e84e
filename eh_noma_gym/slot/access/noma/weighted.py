"""NOMA's best weighted sum rate with minimum rates. A user's demand is the SINR of its minimum rate.

Count the users from the weakest, with noises n_k = 1/γ_k. The rates R_k, in nats, cost the power

    P = Σ_k (n_k − n_(k+1)) exp(R_1 + … + R_k) − n_1,

which is convex in them. Write each rate as its minimum d_k plus an extra rate. Then P − P_th is the same
function of the extra rates, with the noises N_k = Σ_(j ≥ k) (n_j − n_(j+1)) exp(d_1 + … + d_j).
So the problem is the one without minimum rates, for those noises and the power P − P_th. The form is closed.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.access.noma import floors, no_floors
from eh_noma_gym.slot.access.sharing import noise_w
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Served, Slot


@inlined
def _fill_extra_noises(served: Served, noises_w: Floats) -> None:
    """N_k, the power that the first extra nat of each user costs."""
    growth, total_w = 1.0, 0.0
    for k in range(served.count):
        growth *= 1.0 + served.demands[k]
        stronger_noise_w = noise_w(served.gains[k + 1]) if k + 1 < served.count else 0.0
        noises_w[k] = (noise_w(served.gains[k]) - stronger_noise_w) * growth
    for k in range(served.count - 1, -1, -1):
        total_w += noises_w[k]
        noises_w[k] = total_w


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Find the extra rates, and then the powers that give each user its whole rate."""
    noises_w, own_gains = slot.scratch.first, slot.scratch.second
    spare_w = max(power_w - floors.least_power(slot, served, power_w), 0.0)
    _fill_extra_noises(served, noises_w)
    for k in range(served.count):
        own_gains[k], served.gains[k] = served.gains[k], 1.0 / noises_w[k]
    no_floors.weighted_split(slot, served, spare_w)
    stronger_spare_w, stronger_w = 0.0, 0.0
    for k in range(served.count - 1, -1, -1):
        extra_sinr = served.powers_w[k] / (noises_w[k] + stronger_spare_w)
        stronger_spare_w += served.powers_w[k]
        sinr = served.demands[k] + extra_sinr * (1.0 + served.demands[k])
        served.gains[k], served.powers_w[k] = own_gains[k], sinr * (noise_w(own_gains[k]) + stronger_w)
        stronger_w += served.powers_w[k]
    scale_to_total(served.powers_w[: served.count], power_w)


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """P_th + max_k (w_k / price − N_k)."""
    noises_w, spare_w = slot.scratch.first, 0.0
    _fill_extra_noises(served, noises_w)
    for k in range(served.count):
        spare_w = max(spare_w, served.weights[k] / price - noises_w[k])
    return (floors.least_power(slot, served, high_w) + spare_w if spare_w > 0.0 else 0.0), math.nan
