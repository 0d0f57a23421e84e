"""The best split of given powers, and the best powers at given prices."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access.cooperative.projection import admit, anchor_bands, fill_band, rates, stay_silent
from eh_noma_gym.slot.access.cooperative.selection import serve_best
from eh_noma_gym.slot.access.cooperative.tables import (
    Pairs,
    list_ways,
    num_pairs,
    relay_of,
    serve_most,
    spend_budget,
    tables,
    transmit,
    tried,
)
from eh_noma_gym.slot.admission import budget_for_floors
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.joint_use import ANY_NUMBER
from eh_noma_gym.slot.state import Slot


@inlined
def play_shares(slot: Slot, least_w: float, power_w: float) -> float:
    """The weak users get just their floors."""
    pairs = tables(slot)
    for pair in pairs.each[: pairs.count]:
        pair.strong_share = 1.0
    transmit(pairs, slot, least_w, power_w)
    rates(slot, slot.served)
    return power_w


@inlined
def _needs_alone(pairs: Pairs) -> float:
    """Anchor everybody on plausible bands without forwarding. If that is affordable, no search is needed."""
    pairs.top = 0
    for index in range(pairs.count):
        pair = pairs.each[index]
        pair.trial = pair.num_ways - 1
        way = pair.ways[pair.trial]
        pairs.top = index if way.gain > tried(pairs, pairs.top).gain else pairs.top
        floors = way.strong_floor + way.weak_floor
        pair.given.listen, pair.given.forward = (
            math.sqrt(floors**2 / way.gain + way.gap * way.weak_floor**2),
            0.0,
        )
    return anchor_bands(pairs)


@kernel
def spend(slot: Slot, asked_w: float) -> float:
    if budget_for_floors(slot, asked_w) == 0.0 and slot.num_floors == slot.num_users:
        return stay_silent(slot)
    pairs = tables(slot)
    list_ways(slot, 0.0, False)
    power_w, least_w = asked_w, _needs_alone(pairs) if slot.num_floors else math.inf
    if not 1.1 * least_w < asked_w:
        power_w, least_w = admit(slot, asked_w)
    # An agent's margin from the least power needs no new split.
    if power_w > least_w * (1.0 + 2e-5):
        spend_budget(pairs, least_w, 0.0, power_w, -math.inf)
        fill_band(pairs)
    return play_shares(slot, least_w, power_w)


@inlined
def _with_margin(cell: Battery, power_w: float, margin: float) -> float:
    return power_w + margin * (power_w + 0.03 * cell.max_power_w) if power_w > 0.0 else 0.0


@inlined
def _less_margin(cell: Battery, power_w: float, margin: float) -> float:
    return max((power_w - margin * 0.03 * cell.max_power_w) / (1.0 + margin), 0.0)


@inlined
def _within(cell: Battery, power_w: float, available_w: float, margin: float) -> float:
    """With the margin, and all that is available if that is what was meant."""
    power_w = _with_margin(cell, power_w, margin)
    return available_w if power_w >= available_w * (1.0 - 2e-6) else power_w


@inlined
def _floors_that_must_be_met(slot: Slot) -> int:
    """Floors that raise the power leave no choice about those that the transmitter can meet alone."""
    for index in range(num_pairs(slot)):
        relay_of(slot, index).power_w = 0.0
    list_ways(slot, 0.0, False)
    return serve_most(tables(slot), slot.battery.available_w)


@kernel
def answer_prices(slot: Slot, price: float, margin: float) -> tuple[float, float]:
    pairs, cell, price = tables(slot), slot.battery, max(price, 0.0)
    fewest = _floors_that_must_be_met(slot) if slot.floors_raise_power and slot.num_floors else 0
    fewest, most = (
        (fewest, slot.num_floors)
        if slot.answer.floors_to_meet == ANY_NUMBER
        else (slot.answer.floors_to_meet, slot.answer.floors_to_meet)
    )
    for index in range(num_pairs(slot)):
        relay = relay_of(slot, index)
        relay.price = max(relay.price, 0.0)
        relay.power_w = _less_margin(relay, relay.available_w, margin)
    penalty, budget_w = (
        slot.outage_penalty * NATS_PER_BIT,
        _less_margin(cell, slot.battery.available_w, margin),
    )
    list_ways(slot, penalty / slot.weight_scale, True)
    surplus = 0.0
    if budget_w > 0.0:
        surplus = serve_best(
            pairs, fewest, most, price / (cell.amplifier_efficiency * slot.weight_scale), budget_w
        )
    surplus *= slot.weight_scale
    slot.search_was_cut |= pairs.shortfall > 0.0
    slot.answer.price, slot.answer.shortfall = price, pairs.shortfall * slot.weight_scale
    is_bound, slot.answer.floors_met = fewest > 0 or slot.answer.floors_to_meet != ANY_NUMBER, 0
    is_silent = not (surplus > price * cell.circuit_power_w or (is_bound and budget_w > 0.0))
    power_w = 0.0 if is_silent else min(pairs.power_w, budget_w)
    reward = (
        0.0 if is_silent else surplus + price * power_w / cell.amplifier_efficiency
    ) - penalty * slot.num_floors
    for index in range(num_pairs(slot)):
        relay = relay_of(slot, index)
        own_w = 0.0 if is_silent else pairs.each[index].given.relay_w
        slot.answer.floors_met += 0 if is_silent else tried(pairs, index).floors_met
        if own_w > 0.0:
            reward += relay.price * battery.drawn_power(relay, own_w)
        relay.power_w = _within(relay, own_w, relay.available_w, margin)
    return _within(cell, power_w, slot.battery.available_w, margin), reward
