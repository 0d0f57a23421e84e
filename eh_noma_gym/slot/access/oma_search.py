"""Which users with unequal floors are cheapest to serve together by OMA: an exact branch and bound.

At any band price c, a set needs at least the sum of its users' costs less c. Near the best c that
bound leaves few sets to try.
"""

import math

from eh_noma_gym.jit import kernel
from eh_noma_gym.numerics import Floats
from eh_noma_gym.slot.access import oma
from eh_noma_gym.slot.access.workspace import IS_SERVED, SEARCH, SERVED_DEMANDS, SERVED_GAINS

_COSTS, _USERS, _COST_SUMS, _PICKS = range(SEARCH, SEARCH + 4)
_PRICE_ROUNDS = 16


@kernel
def _rank_by_cost(gains: Floats, demands: Floats, band_price: float, work: Floats) -> int:
    """Sort the users who have a floor and a channel by their cost. Returns how many there are."""
    costs, users = work[_COSTS], work[_USERS]
    ranked = 0
    for k in range(gains.size):
        if demands[k] > 0.0 and gains[k] > 0.0:
            cost = demands[k] * (1.0 + oma.snr_at(gains[k] * band_price, 0.0)[0]) / gains[k]
            place = ranked
            while place > 0 and costs[place - 1] >= cost:
                costs[place], users[place] = costs[place - 1], users[place - 1]
                place -= 1
            costs[place], users[place] = cost, k
            ranked += 1
    work[_COST_SUMS, 0] = 0.0
    for place in range(ranked):
        work[_COST_SUMS, place + 1] = work[_COST_SUMS, place] + costs[place]
        work[_PICKS, place] = place
    return ranked


@kernel
def _try_picks(
    gains: Floats, demands: Floats, count: int, best_w: float, work: Floats
) -> tuple[float, float]:
    """Mark the picked users if they beat `best_w`. Returns the better power and the picks' band price."""
    for level in range(count):
        user = int(work[_USERS, int(work[_PICKS, level])])
        work[SERVED_GAINS, level], work[SERVED_DEMANDS, level] = gains[user], demands[user]
    power_w, band_price = oma.least_power(work[SERVED_GAINS, :count], work[SERVED_DEMANDS, :count], work)
    if power_w < best_w:
        for k in range(gains.size):
            work[IS_SERVED, k] = demands[k] == 0.0
        for level in range(count):
            work[IS_SERVED, int(work[_USERS, int(work[_PICKS, level])])] = 1.0
    return min(power_w, best_w), band_price


@kernel
def _next_different(gains: Floats, demands: Floats, place: int, ranked: int, work: Floats) -> int:
    """The next place in the ranking, skipping users who are interchangeable with this one."""
    user = int(work[_USERS, place])
    while place < ranked:
        other = int(work[_USERS, place])
        if gains[other] != gains[user] or demands[other] != demands[user]:
            break
        place += 1
    return place


@kernel
def mark_cheapest(gains: Floats, demands: Floats, count: int, limit_w: float, work: Floats) -> None:
    """Mark the `count` users with floors who need the least power together, if that is under `limit_w`."""
    best_w, band_price, low, high = limit_w, limit_w, 0.0, math.inf
    for round_number in range(_PRICE_ROUNDS):
        ranked = _rank_by_cost(gains, demands, band_price, work)
        if ranked < count or work[_COST_SUMS, count] - band_price >= best_w:
            return
        best_w, own_price = _try_picks(gains, demands, count, best_w, work)
        if own_price == band_price or round_number == _PRICE_ROUNDS - 1:
            break
        low, high = (band_price, high) if own_price > band_price else (low, band_price)
        own_price = min(own_price, 1e6 * band_price)
        band_price = own_price if low < own_price < high else math.sqrt(low * high)

    level, place, picked_cost = 0, 0, 0.0
    while True:
        end = place + count - level
        if level == count:
            best_w = _try_picks(gains, demands, count, best_w, work)[0]
        elif end <= ranked:
            bound_w = picked_cost + work[_COST_SUMS, end] - work[_COST_SUMS, place] - band_price
            if bound_w < best_w * (1.0 - 1e-10):
                work[_PICKS, level] = place
                picked_cost += work[_COSTS, place]
                level, place = level + 1, place + 1
                continue
        if level == 0:
            return
        level -= 1
        place = int(work[_PICKS, level])
        picked_cost -= work[_COSTS, place]
        place = _next_different(gains, demands, place, ranked, work)
