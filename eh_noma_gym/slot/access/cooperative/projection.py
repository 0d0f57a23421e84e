"""From any bands and shares of power to feasible ones, and their rates.

No set of users is solved if the dual bounds show who is served and the action can pay for them.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, log1p
from eh_noma_gym.slot import admission, interface
from eh_noma_gym.slot.access.cooperative import dual_prices, selection, workspace
from eh_noma_gym.slot.access.cooperative.roots import Bracket, next_trial, snr_for
from eh_noma_gym.slot.access.cooperative.workspace import NOBODY, Pair, Pairs, relay_of, tables, tried
from eh_noma_gym.slot.projection import asked_power, unit_interval
from eh_noma_gym.slot.state import Served, Slot

BANDS, POWERS, PHASES = range(3)
_MIX_PRECISION, _ROUNDING = 1e-6, 1.0 + 1e-12


@inlined
def first_entry(slot: Slot, part: int) -> int:
    """Of the pairs' band weights, relay powers or phases in the full action."""
    return 1 + slot.num_users + part * (slot.num_users >> 1)


@inlined
def ask_powers(slot: Slot, first: int) -> float:
    """What the action asks of each battery, within its limit: the relays' from entry `first` on."""
    for index in range(tables(slot).count):
        relay = relay_of(slot, index)
        relay.power_w = min(unit_interval(slot.entries[first + index]) * relay.max_power_w, relay.available_w)
    return asked_power(slot)


@inlined
def _pair_power(pair: Pair, listen: float, forward: float) -> float:
    """The least power that meets the pair's minimum rates on these bands."""
    mode = tried(pair)
    pair.strong_sinr = pair.decoding_sinr = pair.direct_sinr = pair.least_w = 0.0
    if mode.floors_met == 0 or listen <= 0.0:
        return math.inf if mode.floors_met else 0.0
    pair.strong_sinr = snr_for(mode.strong_min / listen)
    if mode.weak_min > 0.0:
        sinr = pair.strong_sinr if mode.weak_min == mode.strong_min else snr_for(mode.weak_min / listen)
        pair.direct_sinr = pair.decoding_sinr = sinr
        if forward > 0.0:
            forwarded = forward * log1p(mode.link_snr / forward)
            pair.direct_sinr = snr_for(max(mode.weak_min - forwarded, 0.0) * (1.0 / listen))
    noise = (1.0 + pair.strong_sinr) / mode.gain
    weak = max(pair.decoding_sinr * noise, pair.direct_sinr * (noise + mode.gap))
    pair.least_w = listen * (pair.strong_sinr / mode.gain + weak)
    return pair.least_w


@kernel
def needed_power(pairs: Pairs, part: float) -> float:
    """The least power on bands that are this part the `given` ones, and for the rest the `least` ones."""
    total_w = 0.0
    for pair in pairs.each[: pairs.count]:
        listen = part * pair.given.listen + (1.0 - part) * pair.least.listen
        total_w += _pair_power(pair, listen, part * pair.given.forward + (1.0 - part) * pair.least.forward)
    return total_w


@inlined
def keep_least_bands(pairs: Pairs) -> float:
    """Take the given bands as those of the least power, and return that power."""
    fill_band(pairs)
    for pair in pairs.each[: pairs.count]:
        pair.least.listen, pair.least.forward = pair.given.listen, pair.given.forward
    return needed_power(pairs, 1.0)


@inlined
def fill_band(pairs: Pairs) -> None:
    """Stretch the listening phases to what is left, since a far user may depend on all that is forwarded."""
    listen = forward = 0.0
    for pair in pairs.each[: pairs.count]:
        listen, forward = listen + pair.given.listen, forward + pair.given.forward
    for pair in pairs.each[: pairs.count if listen > 0.0 else 0]:
        pair.given.listen *= (1.0 - forward) / listen


@inlined
def admit(slot: Slot, asked_w: float) -> tuple[float, float]:
    """Choose among the listed modes, and keep their bands of least power. Returns the power and P_th."""
    pairs, budget_w = tables(slot), admission.budget_for_floors(slot, asked_w)
    workspace.serve_most(pairs, budget_w)
    slot.search_was_cut |= pairs.shortfall > 0.0
    least_w = keep_least_bands(pairs)
    if least_w > budget_w:  # it is just enough, so the bands must be just right
        pairs.precision = workspace.FINE
        for pair in pairs.each[: pairs.count]:
            tried(pair).band_price = math.nan
        dual_prices.least_power(pairs, math.inf)
        least_w, pairs.precision = keep_least_bands(pairs), workspace.ROUGH
    return (0.0 if pairs.top == NOBODY else min(max(asked_w, least_w), budget_w)), least_w


@inlined
def _afford(pairs: Pairs, least_w: float, power_w: float, need_w: float) -> float:
    """Move the bands in a straight line towards those of least power, until they need just `power_w`.

    It is the secant method on √ln(need/least), which is nearly straight, to a relative `_MIX_PRECISION`.
    Returns what they then need.
    """
    aim_w, is_met = power_w * (1.0 - _MIX_PRECISION), False
    target = math.sqrt(max(math.log(aim_w / least_w), 0.0))
    bracket, part = Bracket(0.0, 1.0, 0.0, -target), 0.0
    if target > 0.0:
        part = min(target / math.sqrt(math.log(need_w / least_w)), 1.0 - 1e-9) if need_w < 1e30 else 0.5
        for iteration in range(MAX_ITERATIONS):
            need_w = needed_power(pairs, part)
            is_met = abs(need_w - aim_w) <= _MIX_PRECISION * power_w
            if is_met:
                break
            miss = math.sqrt(max(math.log(need_w * (1.0 / least_w)), 0.0)) - target
            bracket, part = next_trial(bracket, part, miss, iteration)
            if bracket.high - bracket.low <= 1e-14:
                part = bracket.low
                break
    for pair in pairs.each[: pairs.count]:
        pair.given.listen = part * pair.given.listen + (1.0 - part) * pair.least.listen
        pair.given.forward = part * pair.given.forward + (1.0 - part) * pair.least.forward
    return need_w if is_met else needed_power(pairs, 1.0)


@kernel
def make_feasible(pairs: Pairs, slot: Slot, least_w: float, power_w: float, need_w: float) -> None:
    """Make the given bands, whose `needed_power` is `need_w`, and the powers feasible. Fills `slot.served`.

    Pairs short of their minimum rates are raised to them, and the others pay in proportion to their surplus.
    Within a pair the strong user has its `strong_share`, clipped so that both keep their minimum rates.
    """
    if need_w > power_w * _ROUNDING:
        need_w = _afford(pairs, least_w, power_w, need_w)
    served, spare_w, surplus_w, slot.served.count = slot.served, power_w - need_w, 0.0, 0
    for pair in pairs.each[: pairs.count]:
        surplus_w += max(pair.given.power_w - pair.least_w, 0.0)
    for index, pair in enumerate(pairs.each[: pairs.count]):
        mode, given = tried(pair), pair.given
        if spare_w > 0.0 and surplus_w > 0.0:
            pair_w = pair.least_w + max(given.power_w - pair.least_w, 0.0) * (spare_w / surplus_w)
        else:  # the minimum rates take all, but for rounding
            pair_w = pair.least_w * (power_w / need_w) if need_w > 0.0 else power_w * (index == pairs.top)
        given.power_w, strong_w, noise_w = pair_w, pair_w, given.listen / mode.gain
        if mode.weak != NOBODY:
            decodable_w = (pair_w - pair.decoding_sinr * noise_w) / (1.0 + pair.decoding_sinr)
            audible_w = pair_w - pair.direct_sinr * (noise_w + given.listen * mode.gap)
            most_w = min(decodable_w, audible_w / (1.0 + pair.direct_sinr))
            strong_w = max(min(pair.strong_share * pair_w, most_w), min(pair.strong_sinr * noise_w, pair_w))
        for place in range(2 * index, 2 * index + 2):
            if place == mode.strong or place == mode.weak:
                served.places[served.count], served.weights[served.count] = place, slot.weights[place]
                served.powers_w[served.count] = strong_w if place == mode.strong else pair_w - strong_w
                served.bands[served.count] = given.listen + given.forward
                served.count += 1
        if given.forward == 0.0:
            relay_of(slot, index).power_w = 0.0
    interface.rates(slot, served)


@inlined
def _nats(band: float, signal: float, interference: float) -> float:
    return band * log1p(signal / (band + interference)) if band > 0.0 else 0.0


@kernel
def rates(slot: Slot, served: Served) -> None:
    pairs, first = tables(slot), 0
    for index, pair in enumerate(pairs.each[: pairs.count]):
        mode, given = tried(pair), pair.given
        if mode.strong == NOBODY:
            continue
        swaps = mode.weak != NOBODY and mode.weak < mode.strong
        strong, weak, gain = first + swaps, first + 1 - swaps, slot.gains[mode.strong]
        strong_w = served.powers_w[strong]
        served.rates[strong] = _nats(given.listen, strong_w * gain, 0.0)
        if mode.weak != NOBODY:
            weak_w, weak_gain = served.powers_w[weak], slot.gains[mode.weak]
            heard = _nats(given.listen, weak_w * weak_gain, strong_w * weak_gain)
            if given.forward > 0.0:
                heard += _nats(given.forward, relay_of(slot, index).power_w * mode.link_gain, 0.0)
                heard = min(heard, _nats(given.listen, weak_w * gain, strong_w * gain))
            served.rates[weak] = heard
        first += 1 + (mode.weak != NOBODY)


@kernel
def _read_action(slot: Slot, power_w: float) -> float:
    """Give those who are served the action's shares, and return the power that these bands need.

    Weights that are all zero count as equal.
    """
    pairs, entries = tables(slot), slot.entries
    bands = weights = users = active = 0.0
    for index, pair in enumerate(pairs.each[: pairs.count]):
        mode, given = tried(pair), pair.given
        given.listen = given.forward = given.power_w = 0.0
        if mode.strong != NOBODY:
            strong = unit_interval(entries[1 + mode.strong])
            given.power_w = strong + (0.0 if mode.weak == NOBODY else unit_interval(entries[1 + mode.weak]))
            pair.strong_share = strong / given.power_w if given.power_w > 0.0 else 0.5
            given.listen = unit_interval(entries[first_entry(slot, BANDS) + index])
            bands, weights = bands + given.listen, weights + given.power_w
            active, users = active + 1, users + 1 + (mode.weak != NOBODY)
    for index, pair in enumerate(pairs.each[: pairs.count]):
        mode, given = tried(pair), pair.given
        if mode.strong != NOBODY:
            share = given.power_w / weights if weights > 0.0 else (1 + (mode.weak != NOBODY)) / users
            band = given.listen / bands if bands > 0.0 else 1.0 / active
            phase = unit_interval(entries[first_entry(slot, PHASES) + index]) if mode.link_snr > 0.0 else 1.0
            given.power_w, given.listen, given.forward = share * power_w, band * phase, band * (1.0 - phase)
    return needed_power(pairs, 1.0)


@inlined
def serves_nobody(slot: Slot, asked_w: float) -> bool:
    """Whether every user has a minimum rate and there is no power. If so, the slot is settled."""
    if admission.budget_for_floors(slot, asked_w) > 0.0 or slot.num_floors < slot.num_users:
        return False
    pairs = tables(slot)
    pairs.level, slot.served.count = 0.0, 0
    for index, pair in enumerate(pairs.each[: pairs.count]):
        pair.given.listen = pair.given.forward = relay_of(slot, index).power_w = 0.0
    return True


@inlined
def _need_without_search(slot: Slot, power_w: float) -> float:
    """What the action needs if the bounds alone show which set is the cheapest. Otherwise infinity."""
    pairs, budget_w = tables(slot), admission.budget_for_floors(slot, power_w)
    others_w = selection.guess_most(pairs, budget_w) if power_w > 0.0 else 0.0
    need_w = _read_action(slot, power_w) if others_w > 0.0 else math.inf
    if need_w > power_w or need_w * 1.0001 < others_w:
        return need_w if need_w <= power_w else math.inf
    for pair in pairs.each[: pairs.count]:
        pair.given.listen, pair.given.forward = tried(pair).listen, tried(pair).forward
    return _read_action(slot, power_w) if keep_least_bands(pairs) * 1.0001 < others_w else math.inf


@kernel
def project(slot: Slot) -> float:
    pairs, power_w, least_w = tables(slot), ask_powers(slot, first_entry(slot, POWERS)), 0.0
    if serves_nobody(slot, power_w):
        return 0.0
    workspace.list_modes(slot, 0.0, False)
    pairs.top, need_w = 0, _read_action(slot, power_w)
    if not need_w <= power_w * _ROUNDING:
        need_w = _need_without_search(slot, power_w)
    if not need_w <= power_w * _ROUNDING:  # only now are the bands of least power needed
        power_w, least_w = admit(slot, power_w)
        need_w = _read_action(slot, power_w)
    workspace.transmit(pairs, slot, least_w, power_w, need_w)
    return power_w


@kernel
def report(slot: Slot) -> None:
    for index in range(tables(slot).count):
        slot.info[0, index] = tables(slot).each[index].given.listen
