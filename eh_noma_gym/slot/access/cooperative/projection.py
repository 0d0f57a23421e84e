"""From any bands and shares of power to feasible ones, and their rates."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, log1p
from eh_noma_gym.slot import admission
from eh_noma_gym.slot.access.cooperative.market import least_power
from eh_noma_gym.slot.access.cooperative.roots import growth, next_trial
from eh_noma_gym.slot.access.cooperative.tables import (
    FINE,
    NOBODY,
    ROUGH,
    Pair,
    Pairs,
    Way,
    copy_share,
    list_ways,
    num_pairs,
    relay_of,
    serve_most,
    tables,
    transmit,
    tried,
)
from eh_noma_gym.slot.projection import asked_power, unit_interval
from eh_noma_gym.slot.state import Served, Slot

BANDS, POWERS, PHASES = range(3)
_MIX_PRECISION = 1e-6


@inlined
def first_entry(slot: Slot, part: int) -> int:
    """Of the pairs' band weights, relay powers or phases in the full action."""
    return 1 + slot.num_users + part * (slot.num_users >> 1)


@inlined
def ask_relays(slot: Slot, first: int) -> None:
    """Set each relay's power to what its entry asks for, within its battery's limit."""
    for index in range(num_pairs(slot)):
        relay = relay_of(slot, index)
        asked_w = unit_interval(slot.entries[first + index]) * relay.max_power_w
        relay.power_w = min(asked_w, relay.available_w)


@inlined
def _set_needs(pair: Pair, way: Way, listen: float, forward: float) -> float:
    """The least power that meets the pair's floors on these bands."""
    pair.strong_sinr = pair.decoding_sinr = pair.direct_sinr = pair.least_w = 0.0
    if way.floors_met == 0:
        return 0.0
    if listen <= 0.0:
        return math.inf
    pair.strong_sinr = growth(way.strong_floor / listen)
    if way.weak_floor > 0.0:
        pair.direct_sinr = pair.decoding_sinr = growth(way.weak_floor / listen)
        if forward > 0.0:
            forwarded = forward * log1p(way.reach / forward)
            pair.direct_sinr = growth(max(way.weak_floor - forwarded, 0.0) / listen)
    noise = (1.0 + pair.strong_sinr) / way.gain
    weak = max(pair.decoding_sinr * noise, pair.direct_sinr * (noise + way.gap))
    pair.least_w = listen * (pair.strong_sinr / way.gain + weak)
    return pair.least_w


@kernel
def _needs(pairs: Pairs, own_part: float) -> float:
    """The least power on bands that are this part the pairs' own, and for the rest the anchor's."""
    total_w = 0.0
    for index in range(pairs.count):
        pair = pairs.each[index]
        listen = own_part * pair.given.listen + (1.0 - own_part) * pair.anchor.listen
        forward = own_part * pair.given.forward + (1.0 - own_part) * pair.anchor.forward
        total_w += _set_needs(pair, tried(pairs, index), listen, forward)
    return total_w


@inlined
def fill_band(pairs: Pairs) -> None:
    """Stretch the listening phases to what is left, since a far user may depend on all that is forwarded."""
    listen = forward = 0.0
    for index in range(pairs.count):
        listen, forward = listen + pairs.each[index].given.listen, forward + pairs.each[index].given.forward
    for index in range(pairs.count if listen > 0.0 else 0):
        pairs.each[index].given.listen *= (1.0 - forward) / listen


@inlined
def anchor_bands(pairs: Pairs) -> float:
    """At the bands that the pairs are given. Returns the least power on them."""
    fill_band(pairs)
    for pair in pairs.each[: pairs.count]:
        copy_share(pair.given, pair.anchor)
    return _needs(pairs, 1.0)


@inlined
def admit(slot: Slot, asked_w: float) -> tuple[float, float]:
    """Choose whom to serve, and anchor the bands at their least power. Returns the power, and that P_th.

    The ways must have been listed.
    """
    pairs, budget_w = tables(slot), admission.budget_for_floors(slot, asked_w)
    serve_most(pairs, budget_w)
    slot.search_was_cut |= pairs.shortfall > 0.0
    least_w = anchor_bands(pairs)
    if least_w > budget_w:  # it is just enough, so the bands must be just right
        pairs.precision = FINE
        for index in range(pairs.count):
            tried(pairs, index).band_price = math.nan
        least_power(pairs, math.inf)
        least_w, pairs.precision = anchor_bands(pairs), ROUGH
    return (0.0 if pairs.top == NOBODY else min(max(asked_w, least_w), budget_w)), least_w


@inlined
def _afford(pairs: Pairs, least_w: float, power_w: float, own_w: float) -> None:
    """Move the bands in a straight line towards the anchor, just until the power pays for the floors."""
    # The power has its minimum at the anchor, so the root of its logarithm is nearly straight.
    aim_w = power_w * (1.0 - _MIX_PRECISION)
    target = math.sqrt(max(math.log(aim_w / least_w), 0.0))
    bracket, part = (0.0, 1.0, 0.0, -target), 0.0
    if target > 0.0:
        part = min(target / math.sqrt(math.log(own_w / least_w)), 1.0 - 1e-9) if own_w < 1e30 else 0.5
        for iteration in range(MAX_ITERATIONS):
            need_w = _needs(pairs, part)
            if abs(need_w - aim_w) <= _MIX_PRECISION * power_w:
                break
            miss = math.sqrt(max(math.log(need_w / least_w), 0.0)) - target
            bracket, part = next_trial(bracket, part, miss, iteration)
            if bracket[1] - bracket[0] <= 1e-14:
                part = bracket[0]
                break
    for index in range(pairs.count):
        pair = pairs.each[index]
        pair.given.listen = part * pair.given.listen + (1.0 - part) * pair.anchor.listen
        pair.given.forward = part * pair.given.forward + (1.0 - part) * pair.anchor.forward


@kernel
def make_feasible(pairs: Pairs, slot: Slot, least_w: float, power_w: float) -> None:
    """Make the pairs' bands and powers feasible, and fill in `slot.served` but for its rates.

    Pairs short of their floors are raised to them, and the others pay in proportion to their surplus. Within
    a pair the strong user has its `strong_share`, clipped between its floor and what leaves the weak one's.
    """
    served = slot.served
    need_w = _needs(pairs, 1.0)
    if need_w > power_w * (1.0 + 1e-12):
        _afford(pairs, least_w, power_w, need_w)
        need_w = _needs(pairs, 1.0)
    surplus_w = 0.0
    for index in range(pairs.count):
        surplus_w += max(pairs.each[index].given.power_w - pairs.each[index].least_w, 0.0)
    spare_w, served.count = power_w - need_w, 0
    for index in range(pairs.count):
        pair, way = pairs.each[index], tried(pairs, index)
        if spare_w > 0.0 and surplus_w > 0.0:
            pair.given.power_w = pair.least_w + max(pair.given.power_w - pair.least_w, 0.0) * (
                spare_w / surplus_w
            )
        else:  # the floors take all, but for rounding
            pair.given.power_w = (
                pair.least_w * (power_w / need_w) if need_w > 0.0 else power_w * (index == pairs.top)
            )
        strong_w, noise_w = pair.given.power_w, pair.given.listen / way.gain
        if way.weak != NOBODY:
            decodable_w = (strong_w - pair.decoding_sinr * noise_w) / (1.0 + pair.decoding_sinr)
            audible_w = strong_w - pair.direct_sinr * (noise_w + pair.given.listen * way.gap)
            most_w = min(decodable_w, audible_w / (1.0 + pair.direct_sinr))
            strong_w = max(
                min(pair.strong_share * strong_w, most_w), min(pair.strong_sinr * noise_w, strong_w)
            )
        for place in range(2 * index, 2 * index + 2):
            if place == way.strong or place == way.weak:
                served.places[served.count], served.weights[served.count] = place, slot.weights[place]
                served.powers_w[served.count] = (
                    strong_w if place == way.strong else pair.given.power_w - strong_w
                )
                served.bands[served.count] = pair.given.listen + pair.given.forward
                served.count += 1
        if pair.given.forward == 0.0:
            relay_of(slot, index).power_w = 0.0


@inlined
def _nats(band: float, signal: float, interference: float) -> float:
    return band * log1p(signal / (band + interference)) if band > 0.0 else 0.0


@kernel
def rates(slot: Slot, served: Served) -> None:
    pairs, first = tables(slot), 0
    for index in range(pairs.count):
        pair, way = pairs.each[index], tried(pairs, index)
        if way.strong == NOBODY:
            continue
        swaps = way.weak != NOBODY and way.weak < way.strong
        strong, weak, gain = first + swaps, first + 1 - swaps, slot.gains[way.strong]
        strong_w = served.powers_w[strong]
        served.rates[strong] = _nats(pair.given.listen, strong_w * gain, 0.0)
        if way.weak != NOBODY:
            weak_w, weak_gain = served.powers_w[weak], slot.gains[way.weak]
            served.rates[weak] = _nats(pair.given.listen, weak_w * weak_gain, strong_w * weak_gain)
            if pair.given.forward > 0.0:
                heard = served.rates[weak] + _nats(
                    pair.given.forward, relay_of(slot, index).power_w * way.link_gain, 0.0
                )
                served.rates[weak] = min(heard, _nats(pair.given.listen, weak_w * gain, strong_w * gain))
        first += 1 + (way.weak != NOBODY)


@inlined
def _read_action(slot: Slot, power_w: float) -> None:
    """The shares that the action gives those who are served. Weights that are all zero count as equal."""
    pairs, entries = tables(slot), slot.entries
    bands = weights = users = active = 0.0
    for index in range(pairs.count):
        pair, way = pairs.each[index], tried(pairs, index)
        strong = 0.0 if way.strong == NOBODY else unit_interval(entries[1 + way.strong])
        pair.given.power_w = strong + (0.0 if way.weak == NOBODY else unit_interval(entries[1 + way.weak]))
        pair.strong_share = strong / pair.given.power_w if pair.given.power_w > 0.0 else 0.5
        pair.given.listen = (
            0.0 if way.strong == NOBODY else unit_interval(entries[first_entry(slot, BANDS) + index])
        )
        bands, weights = bands + pair.given.listen, weights + pair.given.power_w
        active, users = active + (way.strong != NOBODY), users + (way.strong != NOBODY) + (way.weak != NOBODY)
    for index in range(pairs.count):
        pair, way = pairs.each[index], tried(pairs, index)
        pair.given.forward = 0.0
        if way.strong != NOBODY:
            share = pair.given.power_w / weights if weights > 0.0 else (1 + (way.weak != NOBODY)) / users
            band = pair.given.listen / bands if bands > 0.0 else 1.0 / active
            phase = unit_interval(entries[first_entry(slot, PHASES) + index]) if way.reach > 0.0 else 1.0
            pair.given.power_w, pair.given.listen, pair.given.forward = (
                share * power_w,
                band * phase,
                band * (1.0 - phase),
            )


@inlined
def _serves_all_as_asked(slot: Slot, asked_w: float) -> bool:
    """Then no search is needed."""
    pairs = tables(slot)
    list_ways(slot, 0.0, False)
    for index in range(pairs.count):
        pairs.each[index].trial = pairs.each[index].num_ways - 1
        pairs.each[index].anchor.listen = pairs.each[index].anchor.forward = 0.0
    pairs.top = 0
    _read_action(slot, asked_w)
    return _needs(pairs, 1.0) <= asked_w * (1.0 + 1e-12)


@inlined
def stay_silent(slot: Slot) -> float:
    """Where every user has a floor, and there is no power."""
    pairs, slot.served.count = tables(slot), 0
    pairs.count, pairs.level = num_pairs(slot), 0.0
    for index in range(num_pairs(slot)):
        pairs.each[index].given.listen = pairs.each[index].given.forward = relay_of(slot, index).power_w = 0.0
    return 0.0


@kernel
def project(slot: Slot) -> float:
    power_w, least_w = asked_power(slot), 0.0
    ask_relays(slot, first_entry(slot, POWERS))
    if admission.budget_for_floors(slot, power_w) == 0.0 and slot.num_floors == slot.num_users:
        return stay_silent(slot)
    if not _serves_all_as_asked(slot, power_w):
        power_w, least_w = admit(slot, power_w)
        _read_action(slot, power_w)
    transmit(tables(slot), slot, least_w, power_w)
    rates(slot, slot.served)
    return power_w


@kernel
def report(slot: Slot) -> None:
    pairs = tables(slot)
    for index in range(pairs.count):
        slot.info[0, index] = pairs.each[index].given.listen
