"""NOMA with floors. A user's demand is the SINR that meets its floor."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import clip
from eh_noma_gym.slot import admission, projection
from eh_noma_gym.slot.state import Served, Slot


@inlined
def _with_weaker_user(stronger_w: float, gain: float, demand: float) -> float:
    """The least total power once one more user joins below the stronger ones: equation (39)."""
    return stronger_w + demand * (stronger_w + 1.0 / gain) if demand > 0.0 else stronger_w


@inlined
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """P_th of equation (38)."""
    total_w = 0.0
    for k in range(served.count - 1, -1, -1):
        total_w = _with_weaker_user(total_w, served.gains[k], served.demands[k])
    return total_w


@inlined
def _floor_power(remaining_w: float, gain: float, demand: float) -> float:
    """What a user needs of the power that it shares with the stronger users: equation (46)."""
    return demand / (1.0 + demand) * (remaining_w + 1.0 / gain) if demand > 0.0 else 0.0


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Lemma 5: the weaker users get exactly their floors and the strongest the rest."""
    remaining_w = power_w
    for k in range(served.count - 1):
        served.powers_w[k] = min(_floor_power(remaining_w, served.gains[k], served.demands[k]), remaining_w)
        remaining_w -= served.powers_w[k]
    served.powers_w[served.count - 1] = remaining_w


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    growth = 1.0
    for k in range(served.count):
        growth *= 1.0 + served.demands[k]
    strongest = served.gains[served.count - 1]
    if strongest <= price * growth:
        return 0.0, 0.0
    return least_power(slot, served, high_w) + 1.0 / price - growth / strongest, math.log(strongest / price)


@inlined
def _meet_floors(slot: Slot, served: Served, power_w: float) -> None:
    """Project a requested split of `power_w` ≥ P_th onto the floors, in place.

    From the weakest up, each user takes the fraction that it asked for of the power that is left,
    clipped between its own floor and what leaves the stronger users theirs.
    """
    gains, demands, powers_w = served.gains, served.demands, served.powers_w
    stronger_need_w, fractions = slot.scratch.first, slot.scratch.second
    need_w, asked_w = 0.0, 0.0
    for k in range(served.count - 1, -1, -1):
        stronger_need_w[k] = need_w
        need_w = _with_weaker_user(need_w, gains[k], demands[k])
        asked_w += powers_w[k]
        fractions[k] = powers_w[k] / asked_w if asked_w > 0.0 else 0.0
    remaining_w = power_w
    for k in range(served.count - 1):
        # Clipping what is passed on, not what is taken, keeps the strong users' tiny powers exact.
        most_passed_w = remaining_w - _floor_power(remaining_w, gains[k], demands[k])
        passed_w = max(min(remaining_w * (1.0 - fractions[k]), most_passed_w), stronger_need_w[k])
        passed_w = clip(passed_w, 0.0, remaining_w)
        powers_w[k] = remaining_w - passed_w
        remaining_w = passed_w
    powers_w[served.count - 1] = remaining_w


@kernel
def project(slot: Slot) -> float:
    asked_w = projection.asked_power(slot)
    power_w = admission.admit(slot, asked_w)[0]
    if slot.served.count == 0:
        return 0.0
    projection.shares_of_served(slot, 1, power_w, slot.served.powers_w)
    _meet_floors(slot, slot.served, power_w)
    return projection.transmit(slot, power_w, asked_w)


@kernel
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    """By dynamic programming over the users, from the strongest down, and the size of the set."""
    least_w, joined = slot.scratch.first, slot.scratch.joined
    for size in range(count + 1):
        least_w[size] = math.inf if size else 0.0
    for k in range(slot.num_users - 1, -1, -1):
        for size in range(count, 0, -1):
            candidate_w = _with_weaker_user(least_w[size - 1], slot.gains[k], slot.demands[k])
            joined[k, size] = slot.demands[k] > 0.0 and candidate_w < least_w[size]
            if joined[k, size]:
                least_w[size] = candidate_w
    for k in range(slot.num_users):
        if count > 0 and joined[k, count]:
            slot.chosen[k] = True
            count -= 1
