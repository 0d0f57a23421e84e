"""The best use of a slot once it is settled who is served: the prices at which band and power run out.

Each function works on the ways that the pairs have as their `trial`. Any prices give a bound on the set's
value, so a set that cannot beat `cutoff` is left at once, with the value −∞.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS
from eh_noma_gym.slot.access.cooperative.pair import ask, is_flat, set_level
from eh_noma_gym.slot.access.cooperative.roots import Bracket, growth, next_trial
from eh_noma_gym.slot.access.cooperative.tables import (
    NOBODY,
    ROUGH,
    Pairs,
    clear_band,
    copy_share,
    move_share,
    spend_budget,
    tried,
)
from eh_noma_gym.slot.admission import ENOUGH

_POWER_PRECISION = 2e-5
_FIRST_PRECISION = 2e-2
# Where a pair's band grows without end as the excess vanishes, this share of the idle price stands for 0.
LEAST_EXCESS = 1e-10

# A trial's excess, the band that is left over at it, and the set's worth.
Trial = tuple[float, float, float]


@inlined
def _demand(pairs: Pairs, band_price: float, excess: float) -> float:
    """Give each pair what it asks for. Returns the band in all."""
    pairs.excess, pairs.band_price, pairs.worth_w = excess, band_price, band_price
    band, idle_price = 0.0, tried(pairs, max(pairs.top, 0)).idle_price
    for index in range(pairs.count):
        way, given = tried(pairs, index), pairs.each[index].given
        ask(pairs, way, band_price, (idle_price - way.idle_price) + excess)
        copy_share(given, pairs.each[index].earlier)
        given.listen, given.forward, given.power_w = way.listen, way.forward, way.power_w
        given.relay_w, given.net_nats = way.relay_w, way.nats + way.bonus - way.relay_price * way.relay_w
        band, pairs.worth_w = band + way.listen + way.forward, pairs.worth_w + way.worth_w
    return band


@inlined
def _first_excess(pairs: Pairs) -> float:
    """About the band's price at the least power."""
    root = floors = 0.0
    for index in range(pairs.count):
        way = tried(pairs, index)
        own = way.strong_floor + way.weak_floor
        root += math.sqrt(0.5 * (own * own / way.gain + min(way.gap, 100.0 / way.gain) * way.weak_floor**2))
        floors += own
    return root * root * (1.0 + 0.5 * floors)


@inlined
def _corner(cheap: Trial, dear: Trial) -> tuple[float, float]:
    """Where the tangents of the worth meet, and their height. The worth's slope is the band left over."""
    step = (dear[2] - cheap[2] - dear[1] * (dear[0] - cheap[0])) / (cheap[1] - dear[1])
    return cheap[0] + step, cheap[2] + cheap[1] * step


@inlined
def _find_excess(
    pairs: Pairs, idle_price: float, bracket: Bracket, first_price: float, cutoff_w: float
) -> None:
    """By the secant method, as 1/band² − 1 is nearly straight in the excess.

    The demand jumps where a relay's price is just worth paying. There the tangents find the corner, and the
    pairs get a mixture of both sides.
    """
    tolerance, unknown = 0.3 * pairs.precision**2, (math.nan, math.nan, math.nan)
    cheap, dear, earlier, excess = unknown, unknown, unknown, first_price - idle_price
    for iteration in range(MAX_ITERATIONS):
        left = 1.0 - _demand(pairs, idle_price + excess if iteration else first_price, excess)
        if not pairs.worth_w > cutoff_w or abs(left) <= tolerance:
            return
        if abs(left) <= pairs.precision and abs(left * earlier[1]) <= tolerance < abs(left - earlier[1]):
            part = left / (left - earlier[1])
            pairs.worth_w += 0.5 * left * part * (earlier[0] - excess)
            for pair in pairs.each[: pairs.count]:
                move_share(pair.given, pair.earlier, part)
            return
        earlier = (excess, left, pairs.worth_w)
        is_stuck = abs(left) > 0.5 * abs(dear[1] if left > 0.0 else cheap[1])
        cheap, dear = (cheap, earlier) if left > 0.0 else (earlier, dear)
        for pair in pairs.each[: pairs.count]:
            copy_share(pair.given, pair.dear if left > 0.0 else pair.cheap)
        bracket, excess = next_trial(bracket, excess, 1.0 / (1.0 - left) ** 2 - 1.0, iteration)
        corner, height_w = _corner(cheap, dear)
        is_tight = bracket[0] >= (1.0 - 1e-12) * bracket[1]
        if min(cheap[2], dear[2]) - height_w <= 0.03 * tolerance * pairs.band_price or is_tight:
            if not math.isnan(height_w):
                pairs.worth_w = min(cheap[2], dear[2])
                for pair in pairs.each[: pairs.count]:
                    copy_share(pair.dear, pair.given)
                    move_share(pair.given, pair.cheap, dear[1] / (dear[1] - cheap[1]))
                return
            if is_tight:
                return
        if is_stuck and bracket[0] < corner < bracket[1] < 4.0 * bracket[0]:
            excess = corner


@kernel
def find_band_price(pairs: Pairs, level: float, cutoff_w: float) -> int:
    """Share out the band at this level. Returns whether the set's worth is above `cutoff_w`."""
    top, is_wanted, is_answered = NOBODY, False, True
    for index in range(pairs.count):
        way = tried(pairs, index)
        set_level(way, level)
        is_wanted |= way.floors_met > 0
        is_answered &= way.strong == NOBODY or way.band_price == pairs.table_price
        if way.strong != NOBODY and (top == NOBODY or way.gain > tried(pairs, top).gain):
            top = index
    pairs.level, pairs.top = level, top
    idle_price = tried(pairs, max(top, 0)).idle_price
    least = LEAST_EXCESS * idle_price
    first_price = idle_price + max(
        pairs.excess if pairs.excess > 1e3 * least else _first_excess(pairs), least
    )
    if is_answered and pairs.table_price - idle_price > 1e3 * least:
        first_price = pairs.table_price
    bracket, band = (least, math.inf, 0.0, -1.0), math.inf
    if not is_wanted or (idle_price > 0.0 and is_flat(tried(pairs, top))):
        band = _demand(pairs, idle_price + least, least)
        bracket = (least, math.inf, least, 1.0 / (band * band) - 1.0)
    if band > 1.0:
        _find_excess(pairs, idle_price, bracket, first_price, cutoff_w)
    _add_up(pairs)
    return int(pairs.worth_w > cutoff_w)


@inlined
def _add_up(pairs: Pairs) -> None:
    """The band that nobody asked for goes to the top pair."""
    spare, pairs.power_w = 1.0, 0.0
    for pair in pairs.each[: pairs.count]:
        spare -= pair.given.listen + pair.given.forward
        pairs.power_w += pair.given.power_w
    if spare > 1e-6 and pairs.top != NOBODY:
        given, gain = pairs.each[pairs.top].given, tried(pairs, pairs.top).gain
        more_w = spare * max(pairs.level - 1.0 / gain, 0.0)
        given.listen, given.power_w = given.listen + spare, given.power_w + more_w
        pairs.power_w += more_w


@inlined
def least_power(pairs: Pairs, limit_w: float) -> float:
    """P_th with the relays' budgets spent, or infinity if that is above the limit."""
    return -pairs.worth_w if clear_band(pairs, 0.0, -limit_w) else math.inf


@inlined
def value_bound(worth_w: float, level: float, price: float, budget_w: float) -> float:
    """What a worth at this level says of the nats less the price of power, within the budget."""
    return worth_w / level + ((1.0 / level - price) * budget_w if budget_w < math.inf else 0.0)


@inlined
def _mix_levels(pairs: Pairs, part: float) -> None:
    for pair in pairs.each[: pairs.count]:
        move_share(pair.given, pair.other_level, part)


@inlined
def _find_level(
    pairs: Pairs, bracket: Bracket, level: float, aims: tuple[float, float, float], may_mix: bool
) -> bool:
    """By the secant method. `aims` are the price, the budget and the cutoff. Returns if that is beaten."""
    price, budget_w, cutoff = aims
    # It aims just short, since relays that are priced may leave nothing above the floors.
    short_w, earlier_excess = 0.5 * min(_POWER_PRECISION * budget_w, -bracket[3]), pairs.excess
    for iteration in range(MAX_ITERATIONS):
        pairs.precision = ROUGH if iteration else _FIRST_PRECISION
        is_better = clear_band(pairs, level, level * cutoff - (1.0 - level * price) * budget_w)
        pairs.precision, miss_w, earlier_w = ROUGH, pairs.power_w + short_w - budget_w, bracket[3]
        if not is_better or (iteration and abs(miss_w) <= max(short_w, 1e-6 * budget_w)):
            return is_better != 0
        part = miss_w / (miss_w - earlier_w)
        is_near = may_mix and abs(miss_w * earlier_w) <= 1e-6 * budget_w**2 and abs(part) < 1.0
        is_tight = bracket[0] >= (1.0 - 1e-6) * bracket[1]
        # Across a jump of the power, the best is a mixture of both sides.
        if iteration > 1 and (is_near or (is_tight and miss_w * earlier_w < 0.0)):
            _mix_levels(pairs, part)
            break
        for pair in pairs.each[: pairs.count]:
            copy_share(pair.given, pair.other_level)
        if is_tight:
            bracket, level = (
                (bracket[0], bracket[1], level, miss_w),
                level * (1.0 - math.copysign(2e-6, miss_w)),
            )
            continue
        narrowed, level = next_trial(bracket, level, miss_w, iteration)
        # The first trial is too rough to narrow the bracket.
        bracket = narrowed if iteration else (bracket[0], bracket[1], narrowed[2], narrowed[3])
        excess = pairs.excess
        if iteration and abs(part) < 1.0:
            pairs.excess = max(excess + part * (earlier_excess - excess), 0.5 * excess)
        earlier_excess = excess
    return True


@kernel
def find_level(pairs: Pairs, least_w: float, price: float, budget_w: float, cutoff: float) -> float:
    """The best value where the transmitter spends `budget_w`. It starts from the set's least power.

    Or else, with an `excess` of 0, from any bands and the power that they need, and the pair `top`.
    """
    low, net_nats, is_priced = math.inf, 0.0, False
    for index in range(pairs.count):
        way, given = tried(pairs, index), pairs.each[index].given
        net_nats, is_priced = net_nats + given.net_nats, is_priced or way.relay_price > 0.0
        if way.strong != NOBODY:  # below this level its strong user stays at the floor
            low = min(low, (1.0 + growth(way.strong_floor / max(given.listen, 1e-300))) / way.gain)
    if low == math.inf or budget_w <= least_w * ENOUGH:
        pairs.power_w = least_w
        return net_nats - price * least_w
    high = 1.0 / price if price > 0.0 else math.inf
    level, low = low + 1.2 * (budget_w - least_w), 0.0 if is_priced else low
    bracket = (low, high, low, least_w - budget_w)
    if pairs.excess == 0.0:  # the top pair will take most of the band, at about the water level's power
        top = tried(pairs, pairs.top)
        level, bracket = 0.95 * budget_w + 1.0 / top.gain, (0.0, high, 0.0, -budget_w)
        pairs.excess = min(0.4 * top.gap * top.weak_floor**2, 0.1 * level) + 1e-3 * level
    if not _find_level(pairs, bracket, min(level, 0.999 * high), (price, budget_w, cutoff), not is_priced):
        return -math.inf
    pairs.power_w = budget_w
    return value_bound(pairs.worth_w, pairs.level, price, budget_w)


@inlined
def best_value(pairs: Pairs, price: float, budget_w: float, cutoff: float) -> float:
    """The most nats less all prices. At an infinite price it is −P_th, so that one search serves for both."""
    if price == math.inf:
        return -least_power(pairs, -cutoff)
    if price > 0.0:
        if not clear_band(pairs, 1.0 / price, cutoff / price):
            return -math.inf
        if pairs.power_w <= budget_w:
            return pairs.worth_w * price
    least_w = least_power(pairs, budget_w * ENOUGH)
    return spend_budget(pairs, least_w, price, budget_w, cutoff) if least_w < math.inf else -math.inf
