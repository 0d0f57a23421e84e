"""Who is served: a branch and bound over the pairs' modes, for the set of the best value or the least power.

At given prices the pairs decouple, so a table of each mode's dual value bounds every set at once. The table's
best set is solved, which gives better prices. Mostly it is then the table's best again, which proves it
optimal. If not, the other sets are solved until no bound is above the best value, or `_MOST_SETS` have been.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access.cooperative import workspace
from eh_noma_gym.slot.access.cooperative.dual_prices import LEAST_EXCESS, best_value, value_bound
from eh_noma_gym.slot.access.cooperative.pair import ask, set_level
from eh_noma_gym.slot.access.cooperative.roots import band_slope, snr_for
from eh_noma_gym.slot.access.cooperative.workspace import REMEMBERED, Pairs, both_served, copy_share, tried
from eh_noma_gym.slot.admission import ENOUGH

_FEW_SETS, _MOST_SETS, _MOST_PROBES = 32, 4096, 150
_CLOSE = 1e-8


@inlined
def _bound(pairs: Pairs, dual_w: float) -> float:
    dual_w += pairs.table_price
    is_least = pairs.price == math.inf
    return dual_w if is_least else value_bound(dual_w, pairs.table_level, pairs.price, pairs.budget_w)


@inlined
def _passes(bound: float, best: float) -> bool:
    return bound > best and (best == -math.inf or bound - best > _CLOSE * abs(best))


@inlined
def _least_price(pairs: Pairs, level: float) -> float:
    """Below it, some strong user wants all of the band."""
    price = 0.0
    for pair in pairs.each[: pairs.count]:
        set_level(both_served(pair), level)
        price = max(price, both_served(pair).least_price)
    return price


@kernel
def fill_table(pairs: Pairs, level: float, band_price: float) -> None:
    """Fill in the dual values, combine them by dynamic programming over the pairs, and lower the bounds."""
    least_price, tails_w, floors = _least_price(pairs, level), pairs.tail_duals_w, pairs.num_floors
    band_price = max(band_price, least_price + LEAST_EXCESS * least_price)
    pairs.table_level, pairs.table_price = level, band_price
    for count in range(floors + 1):
        tails_w[pairs.count, count] = -math.inf if count else 0.0
    for index in range(pairs.count - 1, -1, -1):
        pair = pairs.each[index]
        for own in range(pair.num_modes):
            mode = pair.modes[own]
            set_level(mode, level)
            ask(pairs, mode, band_price, band_price - mode.least_price)
            pair.duals_w[own] = mode.dual_w
        for count in range(floors + 1):
            best_w = -math.inf
            for own in range(pair.num_modes):
                best_w = max(best_w, _tail_dual(pairs, index, own, count))
            tails_w[index, count] = best_w
    for count in range(floors + 1):
        pairs.bounds[count] = min(pairs.bounds[count], _bound(pairs, tails_w[0, count]))


@inlined
def _start(pairs: Pairs, level: float, band_price: float, price: float, budget_w: float) -> None:
    pairs.price, pairs.budget_w = price, budget_w
    for count in range(pairs.num_floors + 1):
        pairs.bounds[count] = math.inf
    workspace.tabulate(pairs, level, band_price)


@inlined
def _tail_dual(pairs: Pairs, index: int, own: int, count: int) -> float:
    """The highest dual value from this pair on, with it in this mode and `count` minimum rates to meet."""
    pair = pairs.each[index]
    left = count - pair.modes[own].floors_met
    return pair.duals_w[own] + pairs.tail_duals_w[index + 1, left] if left >= 0 else -math.inf


@inlined
def _pick_best(pairs: Pairs, count: int) -> float:
    """Make the table's best set the trial. Returns a bound on all other sets of this count."""
    head_w, second_w = 0.0, -math.inf
    for index in range(pairs.count):
        pair = pairs.each[index]
        pair.trial, best_w = 0, -math.inf
        for own in range(pair.num_modes - 1, -1, -1):
            dual_w = _tail_dual(pairs, index, own, count)
            second_w = max(second_w, head_w + min(dual_w, best_w))
            if dual_w > best_w:
                pair.trial, best_w = own, dual_w
        count, head_w = count - tried(pair).floors_met, head_w + pair.duals_w[pair.trial]
    return _bound(pairs, second_w)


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
    """The best value of a set that meets `count` minimum rates, if that beats `best`."""
    pairs.num_tried, given, is_least = 0, best, pairs.price == math.inf
    while pairs.num_tried < REMEMBERED and _passes(pairs.bounds[count], best):
        others = _pick_best(pairs, count)
        if not _is_new(pairs):
            break
        best = _try(pairs, best)
        if count == 0 or (is_least and (count == pairs.num_floors or (best > given and others < best))):
            pairs.bounds[count] = -math.inf  # no other set can be better
        elif pairs.level > 0.0 or is_least:
            workspace.tabulate(pairs, pairs.level, pairs.band_price)
    for most_sets in (_FEW_SETS, _MOST_SETS):
        if not _passes(pairs.bounds[count], best):
            break
        best, is_complete = _search_all(pairs, count, best, most_sets)
        if is_complete:
            break
        if most_sets == _MOST_SETS:
            pairs.shortfall = max(pairs.shortfall, pairs.bounds[count] - best)
        else:
            best = _tighten(pairs, count, best)
    pairs.bounds[count] = -math.inf
    return best


@inlined
def _tighten(pairs: Pairs, count: int, best: float) -> float:
    """Move the table to prices that bound this count more closely, by a compass search to within 1%."""
    level, band_price = pairs.table_level, pairs.table_price
    lowest, factor, misses = _bound(pairs, pairs.tail_duals_w[0, count]), 2.0, 0
    directions = 6 if pairs.price < math.inf and pairs.budget_w < math.inf else 2
    for probe in range(_MOST_PROBES):
        direction = probe % directions  # the band's price alone, then both together, then the level alone
        scale = factor if direction & 1 else 1.0 / factor
        trial = level * scale if direction > 1 else level
        if trial * pairs.price <= 1.0 or direction < 2:
            workspace.tabulate(pairs, trial, band_price * scale if direction < 4 else band_price)
        bound, misses = _bound(pairs, pairs.tail_duals_w[0, count]), misses + 1
        if bound < lowest:
            lowest, level, band_price, misses = bound, pairs.table_level, pairs.table_price, 0
        if misses == directions:
            factor, misses = math.sqrt(factor), 0
        if factor < 1.01 or not _passes(lowest, best):
            break
    workspace.tabulate(pairs, level, band_price)
    _pick_best(pairs, count)
    return _try(pairs, best)


@inlined
def _search_all(pairs: Pairs, count: int, best: float, most_sets: int) -> tuple[float, bool]:
    """Depth first through the sets that the table leaves a chance. Also returns whether it saw them all."""
    index, left, head_w, sets = 0, count, 0.0, 0
    pairs.each[0].cursor = pairs.each[0].num_modes
    while sets < most_sets:
        pair = pairs.each[index]
        pair.cursor -= 1
        if pair.cursor < 0:
            if index == 0:
                return best, True
            index, pair = index - 1, pairs.each[index - 1]
            left, head_w = left + tried(pair).floors_met, head_w - pair.duals_w[pair.cursor]
        elif _passes(_bound(pairs, head_w + _tail_dual(pairs, index, pair.cursor, left)), best):
            pair.trial = pair.cursor
            if index + 1 < pairs.count:
                left, head_w = left - tried(pair).floors_met, head_w + pair.duals_w[pair.cursor]
                index, following = index + 1, pairs.each[index + 1]
                following.cursor = pair.cursor + 1 if following.equals_previous else following.num_modes
            elif _is_new(pairs):
                best, sets = _try(pairs, best), sets + 1
    return best, False


@inlined
def _start_cheapest(pairs: Pairs, budget_w: float) -> None:
    """Fill the table at about the band price of a set that needs all of the budget."""
    nats = 0.0
    for pair in pairs.each[: pairs.count]:
        nats += 0.7 * (both_served(pair).strong_min + both_served(pair).weak_min)
    snr = snr_for(nats)
    _start(pairs, 0.0, budget_w * (1.0 + snr) * band_slope(nats, snr) / snr, math.inf, budget_w)


@inlined
def guess_most(pairs: Pairs, budget_w: float) -> float:
    """Try the table's cheapest set of the largest size that it does not rule out, without solving it.

    Returns a power that all other sets of that size exceed, or 0 if the set meets no minimum rate or all.
    """
    _start_cheapest(pairs, budget_w)
    count = pairs.num_floors
    while count and not pairs.bounds[count] > -budget_w * ENOUGH:
        count -= 1
    return -_pick_best(pairs, count) if 0 < count < pairs.num_floors else 0.0


@kernel
def find_most(pairs: Pairs, budget_w: float) -> int:
    """Leave solved the cheapest of the largest sets that the budget pays for. Returns its `floors_met`."""
    if budget_w > 0.0 and pairs.num_floors:
        limit = -budget_w * ENOUGH
        if math.isnan(pairs.table_price) or pairs.price < math.inf:  # or else `guess_most` has filled it
            _start_cheapest(pairs, budget_w)
        for count in range(pairs.num_floors, 0, -1):
            pairs.excess = 0.0
            if pairs.bounds[count] > limit and workspace.search(pairs, count, limit) > limit:
                _return_to_best(pairs)
                return count
    for pair in pairs.each[: pairs.count]:
        for own in range(pair.num_modes):
            pair.trial = own if pair.modes[own].floors_met == 0 else pair.trial
    workspace.clear_band(pairs, 0.0, -math.inf)
    return 0


@inlined
def _search_counts(pairs: Pairs, fewest: int, most: int, best: float) -> float:
    """The count of the highest bound first. Leaves the best set solved."""
    while True:
        count = fewest
        for other in range(fewest + 1, most + 1):
            count = other if pairs.bounds[other] > pairs.bounds[count] else count
        if not _passes(pairs.bounds[count], best):
            _return_to_best(pairs)
            return best
        best = workspace.search(pairs, count, best)


@inlined
def serve_best(pairs: Pairs, fewest: int, most: int, price: float, budget_w: float) -> float:
    """Leave solved the best set of those that meet `fewest` to `most` minimum rates. Returns its value."""
    if price > 0.0:
        usual_price = 1.1 * _least_price(pairs, 1.0 / price) + 0.15 / price
        _start(pairs, 1.0 / price, usual_price, price, math.inf)
        best = _search_counts(pairs, fewest, most, -math.inf)
        if best > -math.inf and pairs.power_w <= budget_w:
            return best
    affordable = workspace.serve_most(pairs, budget_w)
    most, least_w = min(most, affordable), pairs.power_w
    _keep(pairs)
    if price > 0.0 and workspace.clear_band(pairs, 1.0 / price, -math.inf) and pairs.power_w <= budget_w:
        best = pairs.dual_w * price
    else:
        _return_to_best(pairs)
        best = workspace.spend_budget(pairs, least_w, price, budget_w, -math.inf)
    _keep(pairs)
    level = pairs.level if pairs.level > 0.0 else min(budget_w, 1.0 / price)
    _start(pairs, level, pairs.band_price, price, budget_w)
    return _search_counts(pairs, min(fewest, most), most, best if most == affordable else -math.inf)
