"""The best use of a slot once it is settled who is served, by dual decomposition.

The problem is convex. At a water level for the power and a price for the band, each pair answers on its own
in the mode that is its `trial`. The band's price is the root at which the pairs ask for the whole band, and
the level the root at which they ask for the whole budget. Any prices bound the set's value, so a set that
cannot beat `cutoff` is left at once, with the value −∞.
"""

import math
from typing import NamedTuple

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS
from eh_noma_gym.slot.access.cooperative import workspace
from eh_noma_gym.slot.access.cooperative.pair import ask, is_one_stream, set_level
from eh_noma_gym.slot.access.cooperative.roots import Bracket, next_trial, snr_for
from eh_noma_gym.slot.access.cooperative.workspace import NOBODY, ROUGH, Pairs, Share, copy_share, tried
from eh_noma_gym.slot.admission import ENOUGH

_POWER_PRECISION, _FIRST_PRECISION = 2e-5, 2e-2
# Where a pair's band grows without end as the excess vanishes, this share of the least price stands for 0.
LEAST_EXCESS = 1e-10


class Trial(NamedTuple):
    """The band that is left over at this excess of its price is the slope of the set's dual value."""

    excess: float
    left: float
    dual_w: float


@inlined
def _move_share(share: Share, other: Share, part: float) -> None:
    """This part of the way to the other, or away from it."""
    share.listen += part * (other.listen - share.listen)
    share.forward = max(share.forward + part * (other.forward - share.forward), 0.0)
    share.power_w += part * (other.power_w - share.power_w)
    share.relay_w = max(share.relay_w + part * (other.relay_w - share.relay_w), 0.0)
    share.net_nats += part * (other.net_nats - share.net_nats)


@inlined
def _demand(pairs: Pairs, band_price: float, excess: float) -> float:
    """Give each pair what it asks for. Returns the band in all."""
    pairs.excess, pairs.band_price, pairs.dual_w = excess, band_price, band_price
    band, least_price = 0.0, tried(pairs.each[max(pairs.top, 0)]).least_price
    for pair in pairs.each[: pairs.count]:
        mode, given = tried(pair), pair.given
        ask(pairs, mode, band_price, (least_price - mode.least_price) + excess)
        copy_share(given, pair.earlier)
        given.listen, given.forward, given.power_w = mode.listen, mode.forward, mode.power_w
        given.relay_w, given.net_nats = mode.relay_w, mode.nats + mode.bonus - mode.relay_price * mode.relay_w
        band, pairs.dual_w = band + mode.listen + mode.forward, pairs.dual_w + mode.dual_w
    return band


@inlined
def _first_excess(pairs: Pairs) -> float:
    """About the band's price at the least power."""
    root = nats = 0.0
    for pair in pairs.each[: pairs.count]:
        mode = tried(pair)
        own, gap = mode.strong_min + mode.weak_min, min(mode.gap, 100.0 / mode.gain)
        root, nats = root + math.sqrt(0.5 * (own * own / mode.gain + gap * mode.weak_min**2)), nats + own
    return root * root * (1.0 + 0.5 * nats)


@inlined
def _find_excess(pairs: Pairs, least_price: float, bracket: Bracket, price: float, cutoff_w: float) -> None:
    """The secant method from this price, as 1/band² − 1 is nearly straight in the excess.

    It stops when the band left over is within the square of `pairs.precision`, or a blend of two trials is.
    The demand jumps where forwarding just begins to pay. There the tangents of the dual value find the
    corner, and the pairs get a mixture of both sides.
    """
    tolerance, excess = 0.3 * pairs.precision**2, price - least_price
    below = above = earlier = Trial(math.nan, math.nan, math.nan)
    for iteration in range(MAX_ITERATIONS):
        left = 1.0 - _demand(pairs, least_price + excess if iteration else price, excess)
        if not pairs.dual_w > cutoff_w or abs(left) <= tolerance:
            return
        if abs(left) <= pairs.precision and abs(left * earlier.left) <= tolerance < abs(left - earlier.left):
            part = left / (left - earlier.left)
            pairs.dual_w += 0.5 * left * part * (earlier.excess - excess)
            for pair in pairs.each[: pairs.count]:
                _move_share(pair.given, pair.earlier, part)
            return
        earlier = Trial(excess, left, pairs.dual_w)
        is_stuck = abs(left) > 0.5 * abs(above.left if left > 0.0 else below.left)
        below, above = (below, earlier) if left > 0.0 else (earlier, above)
        for pair in pairs.each[: pairs.count]:
            copy_share(pair.given, pair.above if left > 0.0 else pair.below)
        bracket, excess = next_trial(bracket, excess, 1.0 / (1.0 - left) ** 2 - 1.0, iteration)
        rise_w = above.dual_w - below.dual_w - above.left * (above.excess - below.excess)
        to_corner, lowest_w = rise_w / (below.left - above.left), min(below.dual_w, above.dual_w)
        corner_w = below.dual_w + below.left * to_corner
        is_tight = bracket.low >= (1.0 - 1e-12) * bracket.high
        if is_tight and math.isnan(corner_w):
            return
        if is_tight or lowest_w - corner_w <= 0.03 * tolerance * pairs.band_price:
            pairs.dual_w = lowest_w
            for pair in pairs.each[: pairs.count]:
                copy_share(pair.above, pair.given)
                _move_share(pair.given, pair.below, above.left / (above.left - below.left))
            return
        if is_stuck and bracket.low < below.excess + to_corner < bracket.high < 4.0 * bracket.low:
            excess = below.excess + to_corner


@kernel
def find_band_price(pairs: Pairs, level: float, cutoff_w: float) -> int:
    """Share out the band at this level. Returns whether the set's dual value is above `cutoff_w`."""
    pairs.level, pairs.top, is_wanted, is_answered = level, NOBODY, False, True
    for index in range(pairs.count):
        mode = tried(pairs.each[index])
        set_level(mode, level)
        is_wanted |= mode.floors_met > 0
        is_answered &= mode.strong == NOBODY or mode.band_price == pairs.table_price
        if mode.strong != NOBODY and (pairs.top == NOBODY or mode.gain > tried(pairs.each[pairs.top]).gain):
            pairs.top = index
    top = pairs.each[max(pairs.top, 0)]
    least_price = tried(top).least_price
    least, price = LEAST_EXCESS * least_price, pairs.table_price
    if not (is_answered and price - least_price > 1e3 * least):
        price = least_price + max(pairs.excess if pairs.excess > 1e3 * least else _first_excess(pairs), least)
    bracket, band = Bracket(least, math.inf, 0.0, -1.0), math.inf
    if not is_wanted or (least_price > 0.0 and is_one_stream(tried(top))):
        band = _demand(pairs, least_price + least, least)
        bracket = Bracket(least, math.inf, least, 1.0 / (band * band) - 1.0)
    if band > 1.0:
        _find_excess(pairs, least_price, bracket, price, cutoff_w)
    spare, pairs.power_w = 1.0, 0.0
    for pair in pairs.each[: pairs.count]:
        spare -= pair.given.listen + pair.given.forward
        pairs.power_w += pair.given.power_w
    if spare > 1e-6 and pairs.top != NOBODY:  # the band that nobody asked for goes to the top pair
        more_w = spare * max(level - 1.0 / tried(top).gain, 0.0)
        top.given.listen, top.given.power_w = top.given.listen + spare, top.given.power_w + more_w
        pairs.power_w += more_w
    return int(pairs.dual_w > cutoff_w)


@inlined
def least_power(pairs: Pairs, limit_w: float) -> float:
    """P_th with the relays' budgets spent, or infinity if that is above the limit."""
    return -pairs.dual_w if workspace.clear_band(pairs, 0.0, -limit_w) else math.inf


@inlined
def value_bound(dual_w: float, level: float, price: float, budget_w: float) -> float:
    """What a dual value at this level says of the nats less the price of power, within the budget."""
    return dual_w / level + ((1.0 / level - price) * budget_w if budget_w < math.inf else 0.0)


@kernel
def find_level(pairs: Pairs, least_w: float, price: float, budget_w: float, cutoff: float) -> float:
    """The best value where the transmitter spends `budget_w`, by the secant method on the level.

    It starts from the set's least power; or, with an `excess` of 0, from any bands, the power that they need
    and the pair `top`. It stops within `_POWER_PRECISION` of the budget, or at a blend of two trials.
    """
    low, net_nats, is_priced = math.inf, 0.0, False
    for pair in pairs.each[: pairs.count]:
        mode = tried(pair)
        net_nats, is_priced = net_nats + pair.given.net_nats, is_priced or mode.relay_price > 0.0
        if mode.strong != NOBODY:  # below this level its strong user stays at the minimum rate
            low = min(low, (1.0 + snr_for(mode.strong_min / max(pair.given.listen, 1e-300))) / mode.gain)
    if low == math.inf or budget_w <= least_w * ENOUGH:
        pairs.power_w = least_w
        return net_nats - price * least_w
    high = 1.0 / price if price > 0.0 else math.inf
    level, low = low + 1.2 * (budget_w - least_w), 0.0 if is_priced else low
    bracket = Bracket(low, high, low, least_w - budget_w)
    if pairs.excess == 0.0:  # the top pair will take most of the band, at about the water level's power
        top = tried(pairs.each[pairs.top])
        level, bracket = 0.95 * budget_w + 1.0 / top.gain, Bracket(0.0, high, 0.0, -budget_w)
        pairs.excess = min(0.4 * top.gap * top.weak_min**2, 0.1 * level) + 1e-3 * level
    # It aims just short, since relays that are priced may leave nothing above the minimum rates.
    short_w = 0.5 * min(_POWER_PRECISION * budget_w, -bracket.last_value)
    level, earlier_excess = min(level, 0.999 * high), pairs.excess
    for iteration in range(MAX_ITERATIONS):
        pairs.precision = ROUGH if iteration else _FIRST_PRECISION
        is_better = workspace.clear_band(pairs, level, level * cutoff - (1.0 - level * price) * budget_w)
        pairs.precision, miss_w, earlier_w = ROUGH, pairs.power_w + short_w - budget_w, bracket.last_value
        if not is_better:
            return -math.inf
        if iteration and abs(miss_w) <= max(short_w, 1e-6 * budget_w):
            break
        part, is_tight = miss_w / (miss_w - earlier_w), bracket.low >= (1.0 - 1e-6) * bracket.high
        is_near = not is_priced and abs(miss_w * earlier_w) <= 1e-6 * budget_w**2 and abs(part) < 1.0
        # Across a jump of the power, the best is a mixture of both sides.
        if iteration > 1 and (is_near or (is_tight and miss_w * earlier_w < 0.0)):
            for pair in pairs.each[: pairs.count]:
                _move_share(pair.given, pair.other_level, part)
            break
        for pair in pairs.each[: pairs.count]:
            copy_share(pair.given, pair.other_level)
        narrowed, proposal = next_trial(bracket, level, miss_w, iteration)
        narrows = iteration > 0 and not is_tight  # the first trial is too rough
        bracket = narrowed if narrows else Bracket(bracket.low, bracket.high, level, miss_w)
        if is_tight:
            level *= 1.0 - math.copysign(2e-6, miss_w)
            continue
        level, excess = proposal, pairs.excess
        if iteration and abs(part) < 1.0:
            pairs.excess = max(excess + part * (earlier_excess - excess), 0.5 * excess)
        earlier_excess = excess
    pairs.power_w = budget_w
    return value_bound(pairs.dual_w, pairs.level, price, budget_w)


@inlined
def best_value(pairs: Pairs, price: float, budget_w: float, cutoff: float) -> float:
    """The most nats less all prices. At an infinite price it is −P_th, so that one search serves for both."""
    if price == math.inf:
        return -least_power(pairs, -cutoff)
    if price > 0.0:
        if not workspace.clear_band(pairs, 1.0 / price, cutoff / price):
            return -math.inf
        if pairs.power_w <= budget_w:
            return pairs.dual_w * price
    least_w = least_power(pairs, budget_w * ENOUGH)
    if least_w == math.inf:
        return -math.inf
    return workspace.spend_budget(pairs, least_w, price, budget_w, cutoff)
