"""One pair's answer to prices: a water level L for nats, a price c for the band, and its relay's own price.

All are in watts of the transmitter. Let γ be the strong user's gain, D the `gap`, R the strong user's rate
and r the weak one's floor, which it never pays to exceed. If h of r is forwarded, a listening band β needs

    P = β max{(e^((R + r − h)/β) − 1)/γ + D (e^((r − h)/β) − 1), (e^((R + r)/β) − 1)/γ},

the first for the weak user to hear the rest and the second for the relay to decode. At the optimum the first
always binds. κ is the cost of one more forwarded nat: constant, until the relay's budget is used up.
"""

import math
from typing import NamedTuple

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, log1p
from eh_noma_gym.slot.access.cooperative.roots import (
    MOST_NATS,
    band_gain,
    efficiency_at,
    growth,
    nats_for_band_gain,
    nats_for_share,
    next_trial,
)
from eh_noma_gym.slot.access.cooperative.tables import NOBODY, Pairs, Way, answer
from eh_noma_gym.slot.access.oma.band_price import band_value


class Supply(NamedTuple):
    """While the relay's budget lasts: z, w, κ, and the nats that the whole budget carries."""

    nats: float
    snr: float
    worth: float
    most: float


@inlined
def is_flat(way: Way) -> bool:
    """Whether it is one stream to the strong user's gain, which could take any band at its idle price."""
    return way.weak_floor == 0.0 or way.gap * way.gain < 1e-9


@inlined
def set_level(way: Way, level: float) -> None:
    if way.level != level:
        way.level, way.band_price = level, math.nan
        way.idle_price = band_value(level * way.gain - 1.0) / way.gain if level * way.gain > 1.0 else 0.0


@inlined
def ask(pairs: Pairs, way: Way, band_price: float, excess: float) -> None:
    if way.band_price != band_price and way.strong != NOBODY:
        answer(pairs, way, band_price, excess)


@kernel
def answer_prices(pairs: Pairs, way: Way, band_price: float, excess: float) -> None:
    """`excess` is what the band's price has over the way's `idle_price`, given apart for its precision."""
    way.band_price = band_price
    if is_flat(way):
        way.nats = way.strong_floor + way.weak_floor
        snr, nats = efficiency_at(way.gain * band_price)
        way.listen = way.nats / nats if way.nats > 0.0 else 0.0
        way.power_w = way.listen * snr / way.gain
    else:
        supply = _supply(way)
        # The likelier case first. If it proves wrong, the other is the answer.
        may_be_above = way.idle_price > 0.0
        at_floor = way.floor_level > way.level or (math.isnan(way.floor_level) and excess > way.idle_price)
        for attempt in range(3):
            if may_be_above and attempt == at_floor:
                if _answer_above_floor(way, supply, excess, pairs.precision):
                    way.floor_level = 0.0
                    break
            else:
                _answer_at_floors(way, supply, pairs.precision)
                if way.floor_level >= 1.002 * way.level or not may_be_above or attempt:
                    break
    cost_w = way.power_w + band_price * (way.listen + way.forward)
    way.worth_w = way.level * (way.nats + way.bonus - way.relay_price * way.relay_w) - cost_w


@inlined
def _supply(way: Way) -> Supply:
    price = way.relay_price * way.level
    if way.reach == 0.0 or price == 0.0:
        return Supply(MOST_NATS, math.inf, 0.0 if way.reach > 0.0 else math.inf, 0.0)
    snr, nats = efficiency_at(way.band_price * way.link_gain / price)
    return Supply(nats, snr, price * (1.0 + snr) / way.link_gain, way.reach * nats / snr)


@inlined
def _set_forwarding(way: Way, forwarded: float, link_nats: float) -> None:
    way.forward = way.relay_w = 0.0
    if forwarded > 0.0:
        way.forward = forwarded / link_nats
        way.relay_w = way.forward * growth(link_nats) / way.link_gain


@inlined
def _answer_above_floor(way: Way, supply: Supply, excess: float, precision: float) -> bool:
    """Leave the strong user's floor aside. Returns whether it is met all the same."""
    level, gain, gap = way.level, way.gain, way.gap
    direct_snr, direct_nats = efficiency_at(excess / gap)
    worth, forwarded, link_nats = level + gap * (1.0 + direct_snr), 0.0, MOST_NATS
    if worth > supply.worth:  # then the relay offers all it has
        link_nats = nats_for_band_gain(way.band_price / worth)
        forwarded = way.reach * link_nats / growth(link_nats)
    listen = (way.weak_floor - forwarded) / direct_nats
    if forwarded == 0.0 or (listen > 0.0 and level * growth(forwarded / listen) <= gap * direct_snr):
        way.listen, way.nats = listen, listen * math.log(level * gain) + forwarded
        way.power_w = listen * (level - 1.0 / gain + gap * direct_snr)
        _set_forwarding(way, forwarded, link_nats)
    else:
        if way.far == 0.0:
            way.near = max(level * gain / (1.0 + direct_snr), 1.0)
            way.far = direct_snr * (way.near + gain * gap)
        _answer_while_decoding_binds(way, supply, link_nats, 30.0 * precision * precision)
    return way.nats >= way.strong_floor + way.weak_floor


@inlined
def _listen_above_floor(way: Way, worth: float, tolerance: float) -> float:
    """Serve with the least cost for each decoded nat, where a directly heard one is `worth` κ.

    That cost is a ratio, so Dinkelbach's method finds it from any `near` and `far`. Returns the nats that
    must then be forwarded.
    """
    level, gain, apart = way.level, way.gain, way.gain * way.gap
    near, far, cost = way.near, way.far, math.inf
    for _ in range(MAX_ITERATIONS):
        logs = lane_math.log1p(lanes.pack(far / near, far / (near + apart), near - 1.0, 0.0))
        decoded, heard, own = lanes.unpack(logs)[:3]
        spent = (near + far - 1.0) / gain + way.band_price - level * own
        earlier, cost = cost, max((spent - worth * heard) / decoded, 0.0)
        if not earlier - cost > 0.1 * tolerance * (cost + worth) * min(decoded, 1.0):
            break
        middle = gain * (worth + cost) - apart
        root = math.sqrt(middle * middle + 4.0 * cost * gain * apart)
        total = 0.5 * (middle + root) if middle > 0.0 else 2.0 * cost * gain * apart / (root - middle)
        next_near = max((level - cost) * apart / (worth + cost - level), 1.0)
        if not total > next_near or not worth + cost > level:  # by rounding only
            break
        near, far = next_near, total - next_near
    way.near, way.far, way.listen = near, far, way.weak_floor / decoded
    way.nats, way.power_w = way.listen * own + way.weak_floor, way.listen * (near + far - 1.0) / gain
    return way.weak_floor - way.listen * heard


@inlined
def _answer_while_decoding_binds(way: Way, supply: Supply, low_nats: float, tolerance: float) -> None:
    """`low_nats` is a z at which the relay offers more than is wanted."""
    if supply.most > 0.0:
        forwarded = _listen_above_floor(way, supply.worth, tolerance)
        if forwarded <= supply.most:
            way.forward = forwarded / supply.nats
            way.relay_w = way.forward * supply.snr / way.link_gain
            return
    trial = link_nats = way.link_nats if low_nats < way.link_nats < supply.nats else low_nats
    bracket, forwarded = (low_nats, supply.nats, math.nan, math.nan), 0.0
    for iteration in range(MAX_ITERATIONS):
        forwarded = _listen_above_floor(way, way.band_price / band_gain(trial, growth(trial)), tolerance)
        link_nats = nats_for_share(forwarded / way.reach, link_nats)
        if abs(trial - link_nats) <= tolerance * trial or bracket[1] - bracket[0] <= tolerance * trial:
            break
        bracket, proposal = next_trial(bracket, trial, trial - link_nats, iteration)
        trial = link_nats if iteration == 0 and bracket[0] < link_nats < bracket[1] else proposal
    way.link_nats = link_nats
    _set_forwarding(way, forwarded, link_nats)


@inlined
def _spent_link_nats(way: Way, worth: float, crowding: float, precision: float) -> float:
    """The z at which the whole budget is best sent, where the first forwarded nat is `worth` so much."""
    nats = way.link_nats if way.link_nats > 0.0 else nats_for_band_gain(way.band_price / worth)
    for _ in range(MAX_ITERATIONS):
        snr = growth(nats)
        gain, load = band_gain(nats, snr), crowding * way.reach / snr
        excess = math.log(worth * gain / way.band_price) - load * nats
        step = excess / (snr / ((1.0 + snr) * gain) + load * gain * (1.0 + snr) / snr)
        earlier, nats = nats, min(max(nats - step, 0.25 * nats), MOST_NATS)
        if abs(nats - earlier) <= precision * min(nats, 1.0):
            break
    return nats


@inlined
def _spend_all(way: Way, worths: tuple[float, float], most: float, precision: float) -> tuple[float, float]:
    """The z and w of the whole budget, of which at most `most` nats are of use.

    `worths` are those of the first and of the last such nat. The case that held last time is tried first.
    """
    is_tried = way.decoding_binds and most < way.reach
    if is_tried:
        way.link_nats = nats_for_share(most / way.reach, way.link_nats)
        snr = growth(way.link_nats)
        if way.band_price <= worths[1] * band_gain(way.link_nats, snr):
            return way.link_nats, snr
    way.link_nats = _spent_link_nats(way, worths[0], 1.0 / way.listen, precision)
    snr = growth(way.link_nats)
    way.decoding_binds = way.reach * way.link_nats > most * snr
    if way.decoding_binds:
        way.link_nats = nats_for_share(most / way.reach, way.link_nats)
        snr = growth(way.link_nats)
    return way.link_nats, snr


@inlined
def _listen_at_floors(
    way: Way, supply: Supply, crowding: float, precision: float
) -> tuple[float, float, float]:
    """Serve with β = 1/`crowding` and the best forwarding.

    Returns the watts that more listening saves, their elasticity, and the slope of the forwarding band in β.
    """
    gain, gap, apart = way.gain, way.gap, way.gain * way.gap
    near_nats, weak_nats = way.strong_floor * crowding, way.weak_floor * crowding
    near_snr = growth(near_nats)
    weak_snr = near_snr if weak_nats == near_nats else growth(weak_nats)
    near, total_snr = 1.0 + near_snr, near_snr + weak_snr * (1.0 + near_snr)
    total, first_worth = 1.0 + total_snr, (1.0 + weak_snr) * (near / gain + gap)
    way.listen, way.forward, way.relay_w = 1.0 / crowding, 0.0, 0.0
    forwarded, most, worth, stiffness, band_per_nat = 0.0, math.inf, supply.worth, math.inf, 0.0
    if first_worth > worth:
        most = way.listen * log1p(apart * weak_snr / (total + apart))
        forwarded = min(way.listen * math.log(first_worth / worth), most) if worth > 0.0 else most
        link_nats, snr, stiffness, band_per_nat = supply.nats, supply.snr, 0.0, 1.0 / supply.nats
        if forwarded > supply.most:
            link_nats, snr = _spend_all(way, (first_worth, total / gain + gap), most, precision)
            forwarded = most if way.decoding_binds else way.reach * link_nats / snr
            band_per_nat = 1.0 / band_gain(link_nats, snr)
            worth = way.band_price * band_per_nat
            stiffness = worth * (band_per_nat * snr / (1.0 + snr)) ** 2 * snr / way.reach
        way.forward = forwarded / link_nats
        way.relay_w = way.forward * snr / way.link_gain
    if forwarded >= most:
        total_nats, upper, lower = near_nats + weak_nats, total / (total + apart), near / (near + apart)
        heard = log1p(lower * weak_snr) - total_nats * upper + near_nats * lower
        bend = total_nats**2 * upper * (1.0 - upper) - near_nats**2 * lower * (1.0 - lower)
        way.power_w, way.floor_level = way.listen * total_snr / gain, total / gain - worth * (upper - lower)
        saving = total * band_gain(total_nats, total_snr) / gain + worth * heard
        curvature = total_nats**2 * total / gain - worth * bend + stiffness * heard**2 * way.listen
        return saving, curvature / saving, -heard * band_per_nat
    direct_nats = weak_nats - forwarded * crowding
    direct_snr = growth(direct_nats) if forwarded > 0.0 else weak_snr
    both_nats, both_snr = near_nats + direct_nats, near_snr + direct_snr * near
    both, direct = (1.0 + both_snr) / gain, gap * (1.0 + direct_snr)
    way.power_w, way.floor_level = way.listen * (both_snr / gain + gap * direct_snr), both
    saving = both * band_gain(both_nats, both_snr) + direct * band_gain(direct_nats, direct_snr)
    pull = both * both_nats + direct * direct_nats
    heard = pull / (both + direct + stiffness * way.listen)
    curvature = both * both_nats**2 + direct * direct_nats**2 - pull * heard
    return saving, curvature / saving, -heard * band_per_nat


@inlined
def _moved(crowding: float, ratio: float, steepness: float) -> float:
    """Newton's step on logarithmic scales. Near the root a ratio stands in for the power."""
    if 0.5 < ratio < 2.0 and steepness > 1.0:
        step = (ratio - 1.0) / ((ratio + 1.0) * steepness)
        return crowding * (1.0 + step) / (1.0 - step)
    return crowding * ratio ** (1.0 / max(steepness, 0.1))


@inlined
def _answer_at_floors(way: Way, supply: Supply, precision: float) -> None:
    way.nats = floors = way.strong_floor + way.weak_floor
    if way.crowding > 0.0:
        crowding = _moved(way.crowding, way.band_price / way.crowding_price, way.steepness)
    else:
        crowding = math.sqrt(2.0 * way.band_price / (floors**2 / way.gain + way.gap * way.weak_floor**2))
        crowding /= 1.0 + 0.3 * crowding * floors
    low, high = 0.0, MOST_NATS / floors
    for iteration in range(MAX_ITERATIONS):
        if not low < crowding < high or (iteration > 8 and iteration & 1):
            crowding = math.sqrt(low * high) if low > 0.0 else 0.25 * high
        saving, steepness, follows = _listen_at_floors(way, supply, crowding, precision)
        low, high = (crowding, high) if saving < way.band_price else (low, crowding)
        way.crowding, way.crowding_price, way.steepness = crowding, saving, steepness
        if abs(saving - way.band_price) <= precision * way.band_price * min(steepness, 1.0):
            _take_last_step(way, saving, way.listen * (1.0 - way.band_price / saving) / steepness, follows)
            return
        if high - low <= 1e-12 * high:
            return
        crowding = _moved(crowding, way.band_price / saving, steepness)


@inlined
def _take_last_step(way: Way, saving: float, step: float, follows: float) -> None:
    """Widen the listening band by `step`, and let the rest follow along its slopes."""
    more_forward = max(follows * step, -way.forward)
    way.power_w -= 0.5 * (saving + way.band_price) * step + way.band_price * more_forward
    if way.relay_w * way.link_gain < way.reach * (1.0 - 1e-7) and way.forward > 0.0:
        more_w = way.relay_w * more_forward / way.forward
        way.relay_w, way.power_w = way.relay_w + more_w, way.power_w - way.level * way.relay_price * more_w
    way.listen, way.forward = way.listen + step, way.forward + more_forward
