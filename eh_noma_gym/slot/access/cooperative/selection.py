"""Who is served: a branch and bound over the pairs' ways.

At given prices the pairs decouple, so a table of each way's worth bounds every set at once. The set that the
table favours is solved, which gives better prices. Mostly it is then favoured again, which proves it the
best; if not, the few sets that the table cannot rule out are solved too.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access.cooperative.market import LEAST_EXCESS, best_value, value_bound
from eh_noma_gym.slot.access.cooperative.pair import ask, set_level
from eh_noma_gym.slot.access.cooperative.roots import band_gain, growth
from eh_noma_gym.slot.access.cooperative.tables import (
    REMEMBERED,
    Pair,
    Pairs,
    clear_band,
    copy_share,
    search,
    serve_most,
    spend_budget,
    tabulate,
)
from eh_noma_gym.slot.admission import ENOUGH

_FEW_SETS, _MOST_SETS = 32, 4096
_MOST_PROBES = 150
_CLOSE = 1e-8


@inlined
def _bound(pairs: Pairs, worth_w: float) -> float:
    worth_w += pairs.table_price
    is_least = pairs.price == math.inf
    return worth_w if is_least else value_bound(worth_w, pairs.table_level, pairs.price, pairs.budget_w)


@inlined
def _passes(bound: float, best: float) -> bool:
    return bound > best and (best == -math.inf or bound - best > _CLOSE * abs(best))


@kernel
def fill_table(pairs: Pairs, level: float, band_price: float) -> None:
    """Fill in the worths and prospects, and lower the ceilings."""
    for pair in pairs.each[: pairs.count]:
        way = pair.ways[pair.num_ways - 1]
        set_level(way, level)
        band_price = max(band_price, way.idle_price + LEAST_EXCESS * way.idle_price)
    pairs.table_level, pairs.table_price = level, band_price
    prospects, floors = pairs.prospects, pairs.num_floors
    for count in range(floors + 1):
        prospects[pairs.count, count] = -math.inf if count else 0.0
    for index in range(pairs.count - 1, -1, -1):
        pair = pairs.each[index]
        for count in range(floors + 1):
            prospects[index, count] = -math.inf
        for own in range(pair.num_ways):
            way = pair.ways[own]
            set_level(way, level)
            ask(pairs, way, band_price, band_price - way.idle_price)
            pair.worths_w[own] = way.worth_w
            for count in range(way.floors_met, floors + 1):
                worth_w = way.worth_w + prospects[index + 1, count - way.floors_met]
                prospects[index, count] = max(prospects[index, count], worth_w)
    for count in range(floors + 1):
        pairs.ceilings[count] = min(pairs.ceilings[count], _bound(pairs, prospects[0, count]))


@inlined
def _start(pairs: Pairs, level: float, band_price: float, price: float, budget_w: float) -> None:
    pairs.price, pairs.budget_w = price, budget_w
    for count in range(pairs.num_floors + 1):
        pairs.ceilings[count] = math.inf
    tabulate(pairs, level, band_price)


@inlined
def _prospect(pairs: Pairs, index: int, pair: Pair, own: int, count: int) -> float:
    """The highest worth from this pair on, if it is served in this way and `count` floors are to be met."""
    left = count - pair.ways[own].floors_met
    return pair.worths_w[own] + pairs.prospects[index + 1, left] if left >= 0 else -math.inf


@inlined
def _favour(pairs: Pairs, count: int) -> None:
    """Make the table's best set the trial."""
    for index in range(pairs.count):
        pair, best_w = pairs.each[index], -math.inf
        pair.trial = 0
        for own in range(pair.num_ways - 1, -1, -1):
            worth_w = _prospect(pairs, index, pair, own, count)
            if worth_w > best_w:
                pair.trial, best_w = own, worth_w
        count -= pair.ways[pair.trial].floors_met


@inlined
def _is_new(pairs: Pairs) -> bool:
    """Whether the trial has not been solved yet. The first few are remembered, by a hash."""
    code = 0
    for index in range(pairs.count):
        code = code * 1_000_003 + pairs.each[index].trial
    for place in range(pairs.num_tried):
        if pairs.tried[place] == code:
            return False
    if pairs.num_tried < REMEMBERED:
        pairs.tried[pairs.num_tried] = code
        pairs.num_tried += 1
    return True


@kernel
def _try(pairs: Pairs, best: float) -> float:
    value = best_value(pairs, pairs.price, pairs.budget_w, best)
    if value > best:
        _keep(pairs)
    return max(best, value)


@inlined
def _keep(pairs: Pairs) -> None:
    pairs.kept_excess, pairs.kept_top, pairs.kept_w = pairs.excess, pairs.top, pairs.power_w
    for pair in pairs.each[: pairs.count]:
        pair.best = pair.trial
        copy_share(pair.given, pair.kept)


@inlined
def _return_to_best(pairs: Pairs) -> None:
    pairs.excess, pairs.top, pairs.power_w = pairs.kept_excess, pairs.kept_top, pairs.kept_w
    for pair in pairs.each[: pairs.count]:
        pair.trial = pair.best
        copy_share(pair.kept, pair.given)


@kernel
def search_count(pairs: Pairs, count: int, best: float) -> float:
    """The best value of a set that meets `count` floors, if that beats `best`."""
    pairs.num_tried = 0
    while pairs.num_tried < REMEMBERED and _passes(pairs.ceilings[count], best):
        _favour(pairs, count)
        if not _is_new(pairs):
            break
        best = _try(pairs, best)
        if count == 0 or (count == pairs.num_floors and pairs.price == math.inf):
            pairs.ceilings[count] = -math.inf  # it is the only such set
            break
        if pairs.level > 0.0 or pairs.price == math.inf:
            tabulate(pairs, pairs.level, pairs.band_price)
    for most_sets in (_FEW_SETS, _MOST_SETS):
        if not _passes(pairs.ceilings[count], best):
            break
        best, is_complete = _search_all(pairs, count, best, most_sets)
        if is_complete:
            break
        if most_sets == _MOST_SETS:
            pairs.shortfall = max(pairs.shortfall, pairs.ceilings[count] - best)
        else:
            best = _tighten(pairs, count, best)
    pairs.ceilings[count] = -math.inf
    return best


@inlined
def _tighten(pairs: Pairs, count: int, best: float) -> float:
    """Move the table to prices at which it bounds this count more closely, by a compass search."""
    level, band_price = pairs.table_level, pairs.table_price
    lowest, factor, misses = _bound(pairs, pairs.prospects[0, count]), 2.0, 0
    directions = 6 if pairs.price < math.inf and pairs.budget_w < math.inf else 2
    for probe in range(_MOST_PROBES):
        # The band's price alone, then both together, then the level alone.
        direction = probe % directions
        scale = factor if direction & 1 else 1.0 / factor
        trial = level * scale if direction > 1 else level
        if trial * pairs.price <= 1.0 or direction < 2:
            tabulate(pairs, trial, band_price * scale if direction < 4 else band_price)
        bound = _bound(pairs, pairs.prospects[0, count])
        misses = 0 if bound < lowest else misses + 1
        if bound < lowest:
            lowest, level, band_price = bound, pairs.table_level, pairs.table_price
        if misses == directions:
            factor, misses = math.sqrt(factor), 0
        if factor < 1.01 or not _passes(lowest, best):
            break
    tabulate(pairs, level, band_price)
    _favour(pairs, count)
    return _try(pairs, best)


@inlined
def _search_all(pairs: Pairs, count: int, best: float, most_sets: int) -> tuple[float, bool]:
    """Depth first through the sets that the table leaves a chance. Also returns whether it saw them all."""
    index, left, worth_w, sets = 0, count, 0.0, 0
    pairs.each[0].cursor = pairs.each[0].num_ways
    while True:
        pair = pairs.each[index]
        pair.cursor -= 1
        if pair.cursor < 0:
            if index == 0:
                return best, True
            index -= 1
            pair = pairs.each[index]
            left, worth_w = left + pair.ways[pair.cursor].floors_met, worth_w - pair.worths_w[pair.cursor]
        elif _passes(_bound(pairs, worth_w + _prospect(pairs, index, pair, pair.cursor, left)), best):
            pair.trial = pair.cursor
            if index + 1 < pairs.count:
                left, worth_w = left - pair.ways[pair.cursor].floors_met, worth_w + pair.worths_w[pair.cursor]
                index += 1
                following = pairs.each[index]
                following.cursor = pair.cursor + 1 if following.is_twin else following.num_ways
            elif _is_new(pairs):
                best, sets = _try(pairs, best), sets + 1
                if sets == most_sets:
                    return best, False


@inlined
def _start_cheapest(pairs: Pairs, budget_w: float) -> None:
    """At about the band price of a set that needs all of the budget."""
    nats = 0.0
    for index in range(pairs.count):
        way = pairs.each[index].ways[pairs.each[index].num_ways - 1]
        nats += 0.7 * (way.strong_floor + way.weak_floor)
    snr = growth(nats)
    band_price = budget_w * (1.0 + snr) * band_gain(nats, snr) / snr if nats > 0.0 else 0.0
    _start(pairs, 0.0, band_price, math.inf, budget_w)


@inlined
def _serve_none(pairs: Pairs) -> None:
    """No floor is met."""
    for pair in pairs.each[: pairs.count]:
        for own in range(pair.num_ways):
            if pair.ways[own].floors_met == 0:
                pair.trial = own
    clear_band(pairs, 0.0, -math.inf)


@kernel
def find_most(pairs: Pairs, budget_w: float) -> int:
    """Leave solved the cheapest of the largest sets that the budget pays for. Returns its floors."""
    if budget_w > 0.0 and pairs.num_floors:
        limit = -budget_w * ENOUGH
        _start_cheapest(pairs, budget_w)
        for count in range(pairs.num_floors, 0, -1):
            pairs.excess = 0.0
            if pairs.ceilings[count] > limit and search(pairs, count, limit) > limit:
                _return_to_best(pairs)
                return count
    _serve_none(pairs)
    return 0


@inlined
def _search_counts(pairs: Pairs, fewest: int, most: int, best: float) -> float:
    while True:
        count = fewest
        for other in range(fewest + 1, most + 1):
            count = other if pairs.ceilings[other] > pairs.ceilings[count] else count
        if not _passes(pairs.ceilings[count], best):
            return best
        best = search(pairs, count, best)


@inlined
def serve_best(pairs: Pairs, fewest: int, most: int, price: float, budget_w: float) -> float:
    """Leave solved the set of the best value among those that meet `fewest` to `most` floors; return it."""
    if price > 0.0:
        level, idle_price = 1.0 / price, 0.0
        for pair in pairs.each[: pairs.count]:
            set_level(pair.ways[pair.num_ways - 1], level)
            idle_price = max(idle_price, pair.ways[pair.num_ways - 1].idle_price)
        _start(pairs, level, 1.1 * idle_price + 0.15 * level, price, math.inf)  # a usual price of the band
        best = _search_counts(pairs, fewest, most, -math.inf)
        _return_to_best(pairs)
        if best > -math.inf and pairs.power_w <= budget_w:
            return best
    affordable = serve_most(pairs, budget_w)
    pairs.price, pairs.budget_w, most = price, budget_w, min(most, affordable)
    least_w = pairs.power_w
    _keep(pairs)
    if price > 0.0 and clear_band(pairs, 1.0 / price, -math.inf) and pairs.power_w <= budget_w:
        best = pairs.worth_w * price
    else:
        _return_to_best(pairs)
        best = spend_budget(pairs, least_w, price, budget_w, -math.inf)
    _keep(pairs)
    level = pairs.level if pairs.level > 0.0 else min(budget_w, 1.0 / price)
    _start(pairs, level, pairs.band_price, price, budget_w)
    best = _search_counts(pairs, min(fewest, most), most, best if most == affordable else -math.inf)
    _return_to_best(pairs)
    return best
