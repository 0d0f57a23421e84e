"""The best grouping of a few users.

Problem: maximise the value of `tables.solve` over all groupings and takers.
Method: branch and bound. At any prices, a grouping's value is at most the sum of its groups' scores plus the
price of the band and of the cap. Dynamic programming over sets of users finds the best sum. Only groupings
whose sum could beat the best so far are solved, and at that one's own prices these are few.
Stop: when no sum exceeds the best value by 1e-9, or with a warning after 200,000 groupings.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import options, plans, tables
from eh_noma_gym.slot.access.hybrid.bands import guess_band_price_w, price_alone_w
from eh_noma_gym.slot.access.hybrid.options import subsets
from eh_noma_gym.slot.access.hybrid.tables import OUT, Choice, HybridData, Prices, Search

_ROUNDS = 6
_PRECISION = 1e-9
# Only ties among many subchannels come near this.
_MOST_SOLVED = 200_000


@inlined
def _below(search: Search, level: int) -> int:
    return level if search.is_unordered else level - 1


@inlined
def _may_form(search: Search, group: int, mask: int) -> bool:
    """Freely formed flat groups have no order, so the next one takes the first user who is left."""
    return not search.is_unordered or group & mask & -mask != 0


@inlined
def _room(data: HybridData, level: int) -> int:
    """How many users the levels up to this one can hold."""
    return data.users if data.search.is_unordered else level * data.most_members


@inlined
def _group_sizes(data: HybridData, level: int, size: int) -> tuple[int, int]:
    return max(size - _room(data, level - 1), 0), min(size, data.most_members)


@kernel
def _add_up(data: HybridData, fewest: int, most: int) -> None:
    """The best totals, for placing between `fewest` and `most` users of the pool."""
    search, placed = data.search, 0
    search.totals_w[0, 0] = 0.0
    for level in range(1, search.levels + 1):
        allowed, below = search.allowed[level] & search.pool, _below(search, level)
        scores_w, lower_w, placed = search.scores_w[level], search.totals_w[below], placed | allowed
        start = 0 if search.is_unordered else max(fewest - (search.levels - level) * data.most_members, 0)
        for size in range(start, min(most, _room(data, level)) + 1):
            if search.has_totals[level, size]:
                continue
            search.has_totals[level, size] = True
            smallest, largest = _group_sizes(data, level, size)
            for mask in search.masks[search.mask_starts[size] : search.mask_starts[size + 1]]:
                best_w = -math.inf if mask else 0.0
                for group in search.subsets[
                    subsets(search, mask & allowed, smallest, largest if mask & ~placed == 0 else -1)
                ]:
                    if _may_form(search, group, mask):
                        best_w = max(best_w, scores_w[group] + lower_w[mask ^ group])
                search.totals_w[level, mask] = best_w


@inlined
def _list_targets(data: HybridData, floored: int, pool: int, floors: int) -> int:
    """The sets of `floors` users of `floored` and any of `pool` without a floor. Returns their top size."""
    search, most = data.search, floors
    search.num_targets, optional = 0, pool & ~search.floored
    last = min(floors + search.sizes[optional], _room(data, search.levels))
    for mask in search.masks[search.mask_starts[floors] : search.mask_starts[max(last + 1, floors)]]:
        if search.sizes[mask & floored] == floors and mask & ~(floored | optional) == 0:
            search.targets[search.num_targets], most = mask, search.sizes[mask]
            search.num_targets += 1
    return most


@inlined
def _sum_to_beat(data: HybridData, best: Choice, level_w: float, cap_w: float) -> float:
    """The sum of scores that a grouping needs if it is to be better."""
    if best.value == -math.inf:
        return -math.inf
    if level_w == 0.0:
        return best.value * (1.0 - _PRECISION) - data.band_price_w
    capped_w = cap_w * (1.0 - data.level_w / level_w) if data.level_w < level_w else 0.0
    return data.level_w * (best.value + _PRECISION * best.nats) - capped_w - data.band_price_w


@inlined
def _plan_from_stack(data: HybridData, depths: int) -> None:
    search, plan, first = data.search, data.plan, 0
    plan.count = 0
    for depth in range(depths):
        mask = search.subsets[search.cursors[depth]]
        if mask:
            group, option = plan.groups[plan.count], search.options[search.picks[depth]]
            plans.open_group(
                group, depth if search.is_unordered else search.labels[search.levels - depth], first
            )
            options.add_members(data, group, mask)
            group.taker, group.band = option.taker, option.band
            plan.count += 1
            first += group.users


@inlined
def _is_new(search: Search, depths: int, remember: bool) -> bool:
    """Whether the grouping on the stack is none of those that the rounds have solved."""
    key = 0
    for depth in range(depths):
        key = key * 1_000_003 + search.picks[depth] + 2
    for index in range(search.num_solved):
        if search.solved[index] == key:
            return False
    search.solved[search.num_solved] = key
    search.num_solved += remember
    return True


@inlined
def _advance(data: HybridData, depth: int, needed_w: float) -> bool:
    """Move on to the next group and taker at this depth with which the sum can exceed `needed_w`."""
    search, mask = data.search, data.search.left[depth]
    level = 1 if search.is_unordered else search.levels - depth
    smallest, largest = _group_sizes(data, level, search.sizes[mask])
    starts = search.subset_starts[mask & search.allowed[level]]
    cursor, pick = max(search.cursors[depth], starts[smallest]), search.picks[depth]
    is_repeat = depth > 0 and not search.is_unordered and search.repeats[level + 1] != 0
    while cursor < starts[largest + 1]:
        group = search.subsets[cursor]
        if _may_form(search, group, mask) and not (
            is_repeat and group > search.subsets[search.cursors[depth - 1]]
        ):
            rest_w = search.sums_w[depth] + search.totals_w[_below(search, level), mask ^ group]
            # An empty group has one option, which is numbered −1.
            first, end = (search.firsts[level, group], search.ends[level, group]) if group else (-1, 0)
            for index in range(max(pick + 1, first), end):
                score_w = search.options[index].score_w if group else 0.0
                if rest_w + score_w > needed_w:
                    search.cursors[depth], search.picks[depth] = cursor, index
                    search.left[depth + 1] = mask ^ group
                    search.sums_w[depth + 1] = search.sums_w[depth] + score_w
                    return True
        cursor, pick = cursor + 1, -2
    return False


@kernel
def _branch(data: HybridData, best: Choice, level_w: float, cap_w: float, top_w: float) -> bool:
    """Solve the first grouping whose sum is `top_w`; if that is NaN, all that could be better.

    Returns whether one was.
    """
    search, only_one, improved, solved = data.search, not math.isnan(top_w), False, 0
    rounding_w = 1e-12 * (abs(top_w) + data.band_price_w) + 1e-300
    needed_w = top_w - rounding_w if only_one else _sum_to_beat(data, best, level_w, cap_w)
    for target in search.targets[: search.num_targets]:
        depth = 0 if search.totals_w[search.levels, target] > needed_w else -1
        search.left[0], search.sums_w[0], search.cursors[0], search.picks[0] = target, 0.0, 0, -2
        while depth >= 0:
            if search.left[depth] == 0:
                if _is_new(search, depth, only_one):
                    _plan_from_stack(data, depth)
                    value, solved = tables.solve(data, level_w, cap_w), solved + 1
                    if value > best.value:
                        plans.keep(data, value, best)
                        improved, needed_w = True, _sum_to_beat(data, best, level_w, cap_w)
                if only_one or solved == _MOST_SOLVED:
                    data.was_cut |= not only_one
                    return improved
                depth -= 1
            elif _advance(data, depth, needed_w):
                depth += 1
                search.cursors[depth], search.picks[depth] = 0, -2
            else:
                depth -= 1
    return improved


@inlined
def _lowest_noise_w(data: HybridData, pool: int) -> float:
    gain = 0.0
    for place in range(data.users):
        for label in range((1 if data.is_flat else data.bins) if pool >> place & 1 else 0):
            gain = max(gain, plans.gain_of(data, place, label))
    return sharing.noise_w(gain)


@kernel
def _search(
    data: HybridData, floored: int, floors: int, level_w: float, cap_w: float, prices: Prices, best: Choice
) -> None:
    """Improve `best`, with `floors` of the users in `floored`, starting at `prices`."""
    search, everybody = data.search, (1 << data.users) - 1
    pool = floored | (everybody & ~search.floored if level_w > 0.0 else 0)
    most, search.num_solved = _list_targets(data, floored, pool, floors), 0
    noise_w = _lowest_noise_w(data, pool) if data.is_flat else math.inf
    for _ in range(_ROUNDS):
        band_price_w, top_w = max(prices.band_price_w, price_alone_w(noise_w, prices.level_w)), -math.inf
        options.score_options(data, pool if data.is_flat else everybody, prices.level_w, band_price_w)
        _add_up(data, floors, most)
        for target in search.targets[: search.num_targets]:
            top_w = max(top_w, search.totals_w[search.levels, target])
        if top_w <= _sum_to_beat(data, best, level_w, cap_w):
            return
        improved = _branch(data, best, level_w, cap_w, top_w)
        if top_w <= _sum_to_beat(data, best, level_w, cap_w):
            return
        earlier, prices = prices, Prices(best.level_w, best.band_price_w)
        is_stuck = not improved and (best.power_w == math.inf or prices == earlier)
        distance_w = abs(best.level_w - data.level_w) + abs(best.band_price_w - data.band_price_w)
        if is_stuck or not 1e-6 * data.level_w < distance_w < math.inf:
            break
    _branch(data, best, level_w, cap_w, math.nan)


@inlined
def _strongest_if_best(data: HybridData, floors: int) -> int:
    """Of flat users with equal floors the strongest are the best to serve. Otherwise all with a floor."""
    search, mask, demand = data.search, 0, 0.0
    for place in range(data.users - 1, -1, -1):
        if data.demands[place] > 0.0:
            if not search.is_unordered or demand not in (0.0, data.demands[place]):
                return search.floored
            mask |= (search.sizes[mask] < floors) << place
            demand = data.demands[place]
    return mask


@inlined
def _floors_among(data: HybridData, count: int) -> int:
    if not data.search.is_listed:
        options.list_options(data)
    return count - data.users + data.search.sizes[data.search.floored]


@kernel
def find_cheapest(data: HybridData, count: int, limit_w: float) -> None:
    floors, best = _floors_among(data, count), data.cheapest[count]
    floored, taken = _strongest_if_best(data, floors), 0
    for place in range(data.users - 1, -1, -1):
        data.plan_labels[place] = 0 if floored >> place & 1 and taken < floors else OUT
        taken += floored >> place & 1
    plans.clear(best, -limit_w)
    _search(
        data, floored, floors, 0.0, math.inf, Prices(0.0, guess_band_price_w(data, data.plan_labels)), best
    )


@kernel
def find_best(data: HybridData, count: int, level_w: float, cap_w: float) -> None:
    floors, cheapest, best = _floors_among(data, count), data.cheapest[count], data.best
    floored = _strongest_if_best(data, floors)
    if not data.groups_decide and data.search.sizes[floored] > floors:  # the cheapest users are served
        for place in range(data.users):
            floored &= ~((cheapest.labels[place] == OUT) << place)
    plans.clear(best, -math.inf)
    prices = Prices(level_w, 0.0)
    if cap_w < math.inf:
        plans.keep(data, plans.solve_again(data, cheapest, level_w, cap_w), best)
        prices = Prices(best.level_w, best.band_price_w)
        if best.level_w == math.inf:  # nobody has a floor, so the plan is empty
            prices = Prices(cap_w + _lowest_noise_w(data, -1), 0.0)
    _search(data, floored, floors, level_w, cap_w, prices, best)
