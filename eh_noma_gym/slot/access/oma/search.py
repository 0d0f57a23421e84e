"""Which users with unequal floors are cheapest to serve together by OMA: a branch and bound.

At any band price c, a set needs at least the sum of its users' costs less c. Near the best c that
bound leaves few sets to try, unless all costs are nearly equal there. The search ends when no set is
left to try, or else after `_MOST_WORK` with a warning.
"""

import math
from typing import NamedTuple

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import admission
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.access.oma.band_price import snr_at
from eh_noma_gym.slot.state import Slot

_PRICE_ROUNDS = 16
# A branch counts one, and a set that is tried its size. This is enough for all sets among 16 users.
_MOST_WORK = 200_000


class _Ranking(NamedTuple):
    """The users by rising cost, the sum of the costs before each place, and the places that are picked."""

    costs: Floats
    users: Floats
    cost_sums: Floats
    picks: Floats


@inlined
def _ranking(slot: Slot) -> _Ranking:
    rows = slot.scratch.search
    return _Ranking(rows[0], rows[1], rows[2], rows[3])


@kernel
def _rank_by_cost(slot: Slot, band_price: float) -> int:
    """Sort the users who have a floor and a channel by their cost. Returns how many there are."""
    (costs, users, cost_sums, picks), ranked = _ranking(slot), 0
    for k in range(slot.num_users):
        if slot.demands[k] > 0.0 and slot.gains[k] > 0.0:
            cost = slot.demands[k] * (1.0 + snr_at(slot.gains[k] * band_price, 0.0)[0]) / slot.gains[k]
            place = ranked
            while place > 0 and costs[place - 1] >= cost:
                costs[place], users[place] = costs[place - 1], users[place - 1]
                place -= 1
            costs[place], users[place] = cost, k
            ranked += 1
    cost_sums[0] = 0.0
    for place in range(ranked):
        cost_sums[place + 1], picks[place] = cost_sums[place] + costs[place], place
    return ranked


@kernel
def _try_picks(slot: Slot, count: int, best_w: float, limit_w: float) -> float:
    """Mark the picked users if they beat `best_w`, and return the better power."""
    ranking, served = _ranking(slot), slot.served
    served.count = count
    for level in range(count):
        admission.take_user(slot, level, int(ranking.users[int(ranking.picks[level])]))
    power_w = scheme.least_power(slot, served, limit_w)
    if power_w < best_w:
        for k in range(slot.num_users):
            slot.chosen[k] = slot.demands[k] == 0.0
        for level in range(count):
            slot.chosen[served.places[level]] = True
    return min(power_w, best_w)


@kernel
def _next_different(slot: Slot, place: int, ranked: int) -> int:
    """The next place in the ranking, skipping users who are interchangeable with this one."""
    user = int(_ranking(slot).users[place])
    while place < ranked:
        other = int(_ranking(slot).users[place])
        if slot.gains[other] != slot.gains[user] or slot.demands[other] != slot.demands[user]:
            break
        place += 1
    return place


@kernel
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    ranking = _ranking(slot)
    best_w, band_price, low, high = limit_w, limit_w, 0.0, math.inf
    for round_number in range(_PRICE_ROUNDS):
        ranked = _rank_by_cost(slot, band_price)
        if ranked < count or ranking.cost_sums[count] - band_price >= best_w:
            return
        best_w, own_price = _try_picks(slot, count, best_w, math.inf), slot.served.hint
        if own_price == band_price or round_number == _PRICE_ROUNDS - 1:
            break
        low, high = (band_price, high) if own_price > band_price else (low, band_price)
        own_price = min(own_price, 1e6 * band_price)
        band_price = own_price if low < own_price < high else math.sqrt(low * high)

    level, place, picked_cost, work = 0, 0, 0.0, 0
    while work < _MOST_WORK:
        end = place + count - level
        work += count if level == count else 1
        if level == count:
            best_w = _try_picks(slot, count, best_w, best_w)
        elif end <= ranked:
            bound_w = picked_cost + ranking.cost_sums[end] - ranking.cost_sums[place] - band_price
            if bound_w < best_w * (1.0 - 1e-10):
                ranking.picks[level] = place
                picked_cost += ranking.costs[place]
                level, place = level + 1, place + 1
                continue
        if level == 0:
            return
        level -= 1
        place = int(ranking.picks[level])
        picked_cost -= ranking.costs[place]
        place = _next_different(slot, place, ranked)
    slot.search_was_cut = True
