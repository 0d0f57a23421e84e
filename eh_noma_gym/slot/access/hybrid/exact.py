"""The best grouping of a few users, by branch and bound.

At any prices, a grouping's value is at most the sum of its groups' scores plus what the band and the cap are
worth. Dynamic programming over sets of users finds the best sum, and only groupings whose sum could beat
the best one so far are solved. At that one's own prices these are seldom more than a few.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import options, seating, tables
from eh_noma_gym.slot.access.hybrid.bands import guess_band_price_w, worth_alone_w
from eh_noma_gym.slot.access.hybrid.options import subsets
from eh_noma_gym.slot.access.hybrid.tables import OUT, Choice, Search, Work

_ROUNDS = 6
_PRECISION = 1e-9
# Only ties among many subchannels come near this.
_MOST_SOLVED = 200_000


@inlined
def _below(search: Search, level: int) -> int:
    return level if search.is_unlevelled else level - 1


@inlined
def _may_form(search: Search, group: int, mask: int) -> bool:
    """Freely formed flat groups have no order, so the next one takes the first user who is left."""
    return not search.is_unlevelled or group & mask & -mask != 0


@inlined
def _room(work: Work, level: int) -> int:
    """How many users the levels up to this one can seat."""
    return work.users if work.search.is_unlevelled else level * work.most_members


@inlined
def _group_sizes(work: Work, level: int, size: int) -> tuple[int, int]:
    return max(size - _room(work, level - 1), 0), min(size, work.most_members)


@kernel
def _add_up(work: Work, fewest: int, most: int) -> None:
    """The best totals, for seating between `fewest` and `most` users of the pool."""
    search, seated = work.search, 0
    search.totals_w[0, 0] = 0.0
    for level in range(1, search.levels + 1):
        allowed, below = search.allowed[level] & search.pool, _below(search, level)
        scores_w, lower_w, seated = search.scores_w[level], search.totals_w[below], seated | allowed
        start = 0 if search.is_unlevelled else max(fewest - (search.levels - level) * work.most_members, 0)
        for size in range(start, min(most, _room(work, level)) + 1):
            if search.has_totals[level, size]:
                continue
            search.has_totals[level, size] = True
            smallest, largest = _group_sizes(work, level, size)
            for mask in search.masks[search.mask_starts[size] : search.mask_starts[size + 1]]:
                best_w = -math.inf if mask else 0.0
                for group in search.subsets[
                    subsets(search, mask & allowed, smallest, largest if mask & ~seated == 0 else -1)
                ]:
                    if _may_form(search, group, mask):
                        best_w = max(best_w, scores_w[group] + lower_w[mask ^ group])
                search.totals_w[level, mask] = best_w


@inlined
def _list_targets(work: Work, floored: int, pool: int, floors: int) -> int:
    """The sets of `floors` users of `floored` and any of `pool` without a floor. Returns their top size."""
    search, most = work.search, floors
    search.num_targets, optional = 0, pool & ~search.floored
    last = min(floors + search.sizes[optional], _room(work, search.levels))
    for mask in search.masks[search.mask_starts[floors] : search.mask_starts[max(last + 1, floors)]]:
        if search.sizes[mask & floored] == floors and mask & ~(floored | optional) == 0:
            search.targets[search.num_targets], most = mask, search.sizes[mask]
            search.num_targets += 1
    return most


@inlined
def _sum_to_beat(work: Work, best: Choice, level_w: float, cap_w: float) -> float:
    """The sum of scores that a grouping needs if it is to be better."""
    if best.value == -math.inf:
        return -math.inf
    if level_w == 0.0:
        return best.value * (1.0 - _PRECISION) - work.band_price_w
    capped_w = cap_w * (1.0 - work.level_w / level_w) if work.level_w < level_w else 0.0
    return work.level_w * (best.value + _PRECISION * best.nats) - capped_w - work.band_price_w


@inlined
def _seat_stack(work: Work, depths: int) -> None:
    search, plan, first = work.search, work.plan, 0
    plan.count = 0
    for depth in range(depths):
        mask = search.subsets[search.cursors[depth]]
        if mask:
            group, option = plan.groups[plan.count], search.options[search.picks[depth]]
            seating.open_group(
                group, depth if search.is_unlevelled else search.labels[search.levels - depth], first
            )
            options.add_members(work, group, mask)
            group.taker, group.band = option.taker, option.band
            plan.count += 1
            first += group.size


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
def _advance(work: Work, depth: int, needed_w: float) -> bool:
    """Move on to the next group and taker at this depth with which the sum can exceed `needed_w`."""
    search, mask = work.search, work.search.left[depth]
    level = 1 if search.is_unlevelled else search.levels - depth
    smallest, largest = _group_sizes(work, level, search.sizes[mask])
    starts = search.subset_starts[mask & search.allowed[level]]
    cursor, pick = max(search.cursors[depth], starts[smallest]), search.picks[depth]
    is_twin = depth > 0 and not search.is_unlevelled and search.repeats[level + 1] != 0
    while cursor < starts[largest + 1]:
        group = search.subsets[cursor]
        if _may_form(search, group, mask) and not (
            is_twin and group > search.subsets[search.cursors[depth - 1]]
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
def _walk(work: Work, best: Choice, level_w: float, cap_w: float, top_w: float) -> bool:
    """Solve the first grouping whose sum is `top_w`; if that is NaN, all that could be better.

    Returns whether one was.
    """
    search, only_one, improved, solved = work.search, not math.isnan(top_w), False, 0
    rounding_w = 1e-12 * (abs(top_w) + work.band_price_w) + 1e-300
    needed_w = top_w - rounding_w if only_one else _sum_to_beat(work, best, level_w, cap_w)
    for target in search.targets[: search.num_targets]:
        depth = 0 if search.totals_w[search.levels, target] > needed_w else -1
        search.left[0], search.sums_w[0], search.cursors[0], search.picks[0] = target, 0.0, 0, -2
        while depth >= 0:
            if search.left[depth] == 0:
                if _is_new(search, depth, only_one):
                    _seat_stack(work, depth)
                    value, solved = tables.solve(work, level_w, cap_w), solved + 1
                    if value > best.value:
                        seating.keep(work, value, best)
                        improved, needed_w = True, _sum_to_beat(work, best, level_w, cap_w)
                if only_one or solved == _MOST_SOLVED:
                    work.was_cut |= not only_one
                    return improved
                depth -= 1
            elif _advance(work, depth, needed_w):
                depth += 1
                search.cursors[depth], search.picks[depth] = 0, -2
            else:
                depth -= 1
    return improved


@inlined
def _lowest_noise_w(work: Work, pool: int) -> float:
    gain = 0.0
    for place in range(work.users):
        for label in range((1 if work.is_flat else work.bins) if pool >> place & 1 else 0):
            gain = max(gain, seating.gain_of(work, place, label))
    return sharing.noise_w(gain)


@kernel
def _top(work: Work, pool: int, sizes: tuple[int, int], level_w: float, band_price_w: float) -> float:
    """Score at these prices, and return the best sum."""
    search, top_w = work.search, -math.inf
    options.score_options(work, pool, level_w, band_price_w)
    _add_up(work, sizes[0], sizes[1])
    for target in search.targets[: search.num_targets]:
        top_w = max(top_w, search.totals_w[search.levels, target])
    return top_w


@kernel
def _search(
    work: Work,
    floored: int,
    floors: int,
    goal: tuple[float, float],
    prices: tuple[float, float],
    best: Choice,
) -> float:
    """Improve `best`, with `floors` of the users in `floored`. `goal` holds the level and the cap.

    Returns the level of prices that proved it best without a walk, or else infinity.
    """
    search, (level_w, cap_w), everybody = work.search, goal, (1 << work.users) - 1
    pool = floored | (everybody & ~search.floored if level_w > 0.0 else 0)
    most, search.num_solved = _list_targets(work, floored, pool, floors), 0
    noise_w = _lowest_noise_w(work, pool) if work.is_flat else math.inf
    sizes, pool = (floors, most), pool if work.is_flat else everybody
    for _ in range(_ROUNDS):
        top_w = _top(work, pool, sizes, prices[0], max(prices[1], worth_alone_w(noise_w, prices[0])))
        if top_w <= _sum_to_beat(work, best, level_w, cap_w):
            return work.level_w
        improved = _walk(work, best, level_w, cap_w, top_w)
        if top_w <= _sum_to_beat(work, best, level_w, cap_w):
            return work.level_w
        is_stuck = not improved and (best.power_w == math.inf or prices == (best.level_w, best.band_price_w))
        distance_w = abs(best.level_w - work.level_w) + abs(best.band_price_w - work.band_price_w)
        if is_stuck or not 1e-6 * work.level_w < distance_w < math.inf:
            break
        prices = (best.level_w, best.band_price_w)
    _walk(work, best, level_w, cap_w, math.nan)
    return math.inf


@inlined
def _strongest_if_best(work: Work, floors: int) -> int:
    """Of flat users with equal floors the strongest are the best to serve. Otherwise all with a floor."""
    search, mask, demand = work.search, 0, 0.0
    for place in range(work.users - 1, -1, -1):
        if work.demands[place] > 0.0:
            if not search.is_unlevelled or demand not in (0.0, work.demands[place]):
                return search.floored
            mask |= (search.sizes[mask] < floors) << place
            demand = work.demands[place]
    return mask


@inlined
def _floors_among(work: Work, count: int) -> int:
    if not work.search.is_listed:
        options.list_options(work)
    return count - work.users + work.search.sizes[work.search.floored]


@kernel
def find_cheapest(work: Work, count: int, limit_w: float) -> None:
    floors, best = _floors_among(work, count), work.cheapest[count]
    floored, total_nats, weakness, taken = _strongest_if_best(work, floors), 0.0, 0.0, 0
    for place in range(work.users - 1 if work.is_flat else -1, -1, -1):
        if floored >> place & 1 and taken < floors:
            total_nats, taken = total_nats + work.demands[place], taken + 1
            weakness += work.demands[place] * math.sqrt(sharing.noise_w(work.gains[place]))
    seating.clear(best, -limit_w)
    _search(work, floored, floors, (0.0, math.inf), (0.0, guess_band_price_w(total_nats, weakness)), best)


@kernel
def find_best(work: Work, count: int, level_w: float, cap_w: float) -> float:
    floors, cheapest, best = _floors_among(work, count), work.cheapest[count], work.best
    floored = _strongest_if_best(work, floors)
    if not work.groups_decide and work.search.sizes[floored] > floors:  # the cheapest users are served
        for place in range(work.users):
            floored &= ~((cheapest.labels[place] == OUT) << place)
    seating.clear(best, -math.inf)
    prices = (level_w, 0.0)
    if cap_w < math.inf:
        work.level_w, work.band_price_w = 0.0, math.inf
        seating.restore(work, cheapest)
        seating.keep(work, tables.solve(work, level_w, cap_w), best)
        prices = (best.level_w, best.band_price_w)
        if best.level_w == math.inf:  # nobody has a floor, so nobody was seated
            prices = (cap_w + _lowest_noise_w(work, -1), 0.0)
    return _search(work, floored, floors, (level_w, cap_w), prices, best)
