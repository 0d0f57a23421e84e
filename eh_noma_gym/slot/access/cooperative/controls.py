"""The three kinds of action, for several batteries."""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import clip, log1p
from eh_noma_gym.slot import controls, joint_use, projection
from eh_noma_gym.slot.access.cooperative.best_use import play_shares
from eh_noma_gym.slot.access.cooperative.projection import (
    BANDS,
    PHASES,
    POWERS,
    anchor_bands,
    ask_relays,
    first_entry,
    project,
)
from eh_noma_gym.slot.access.cooperative.roots import band_gain
from eh_noma_gym.slot.access.cooperative.tables import (
    copy_share,
    list_ways,
    num_pairs,
    relay_of,
    serve_most,
    tables,
    tried,
)
from eh_noma_gym.slot.admission import budget_for_floors
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.interface import ControlKernels
from eh_noma_gym.slot.projection import ENTRY_STEP
from eh_noma_gym.slot.state import Slot

_BISECTIONS = 16


@kernel
def _play_best_split(slot: Slot) -> float:
    return joint_use.spend(slot, controls.asked_power(slot))


@kernel
def _asked_in_full(slot: Slot) -> float:
    ask_relays(slot, first_entry(slot, POWERS))
    return projection.asked_power(slot)


@kernel
def _asked_powers(slot: Slot) -> float:
    ask_relays(slot, 1)
    return projection.asked_power(slot)


@kernel
def _powers_of_prices(slot: Slot) -> float:
    """At +1 a relay's price is infinite."""
    for index in range(num_pairs(slot)):
        entry = slot.entries[1 + index]
        relay_of(slot, index).price = math.inf if entry >= 1.0 else controls.price_of(slot, entry)
    return joint_use.answer_prices(slot, controls.price_of(slot, slot.entries[0]), SAFE_MARGIN)[0]


@kernel
def _play_answer(slot: Slot) -> float:
    """As `_play_best_split`; but where the answer's own set is the one that is served, so is its split."""
    pairs, power_w = tables(slot), controls.asked_power(slot)
    if power_w == 0.0:
        return joint_use.spend(slot, power_w)
    users = slot.chosen
    for index in range(num_pairs(slot)):
        way = tried(pairs, index)
        users[2 * index], users[2 * index + 1] = way.strong + 1, way.weak + 1
        copy_share(pairs.each[index].given, pairs.each[index].anchor)
    list_ways(slot, 0.0, False)
    serves_all = True
    for index in range(num_pairs(slot)):
        pairs.each[index].trial = pairs.each[index].num_ways - 1
        serves_all &= users[2 * index + 1] > 0
    if not serves_all:
        serve_most(pairs, budget_for_floors(slot, power_w))
    is_same = pairs.shortfall == 0.0
    for index in range(num_pairs(slot)):
        way = tried(pairs, index)
        is_same &= users[2 * index] == way.strong + 1 and users[2 * index + 1] == way.weak + 1
        copy_share(pairs.each[index].anchor, pairs.each[index].given)
    least_w = anchor_bands(pairs) if is_same else math.inf
    return play_shares(slot, least_w, power_w) if least_w <= power_w else joint_use.spend(slot, power_w)


@inlined
def _write_powers(slot: Slot, power_w: float, first: int) -> None:
    slot.entries[0] = controls.power_entry(slot.battery, power_w, slot.battery.available_w)
    for index in range(num_pairs(slot)):
        relay = relay_of(slot, index)
        entry = controls.power_entry(relay, relay.power_w, relay.available_w)
        slot.entries[first + index] = entry if relay.power_w > 0.0 else -1.0


@kernel
def _express_powers(slot: Slot, power_w: float) -> None:
    _write_powers(slot, power_w, 1)


@kernel
def _express_split(slot: Slot, power_w: float) -> None:
    _write_powers(slot, power_w, first_entry(slot, POWERS))
    joint_use.spend(slot, controls.asked_power(slot))
    projection.describe_shares(slot, slot.served.powers_w, 1)
    pairs, widest = tables(slot), 0.0
    for index in range(pairs.count):
        widest = max(widest, pairs.each[index].given.listen + pairs.each[index].given.forward)
    for index in range(pairs.count):
        pair = pairs.each[index]
        band = pair.given.listen + pair.given.forward
        slot.entries[first_entry(slot, BANDS) + index] = 2.0 * band / widest - 1.0 if band > 0.0 else -1.0
        phase = 2.0 * pair.given.listen / band - 1.0 if pair.given.forward > 0.0 else 1.0
        slot.entries[first_entry(slot, PHASES) + index] = phase


@inlined
def _price_entry(slot: Slot, price: float) -> float:
    """The inverse of `controls.price_of`, within its range."""
    if price <= 0.0 or price == math.inf:
        return -1.0 if price <= 0.0 else 1.0
    share = math.log(price / slot.lowest_price) / math.log(slot.highest_price / slot.lowest_price)
    return clip(2.0 * share - 1.0, ENTRY_STEP - 1.0, 1.0 - ENTRY_STEP)


@inlined
def _write_prices(slot: Slot, price: float) -> None:
    slot.entries[0] = _price_entry(slot, price)
    for index in range(num_pairs(slot)):
        relay = relay_of(slot, index)
        slot.entries[1 + index] = _price_entry(slot, relay.price) if relay.available_w > 0.0 else 1.0


@kernel
def _express_prices(slot: Slot, power_w: float) -> None:
    """Powers that answer prices give those. Others give the worth of one more watt in their best split.

    If that makes the transmitter serve other users, its price is bisected until its power is nearest.
    """
    pairs, scratch = tables(slot), slot.scratch.first
    if not math.isnan(slot.answer.price):
        _write_prices(slot, slot.answer.price)
        return
    for index in range(num_pairs(slot)):
        relay = relay_of(slot, index)
        scratch[index] = 0.0 < relay.available_w <= relay.power_w
        relay.power_w = min(relay.power_w, relay.available_w)
    is_all, power_w = (
        power_w >= slot.battery.available_w,
        joint_use.spend(slot, min(power_w, slot.battery.available_w)),
    )
    price = slot.highest_price
    if power_w > 0.0 and pairs.level > 0.0:
        price = slot.weight_scale * slot.battery.amplifier_efficiency / pairs.level
    for index in range(num_pairs(slot)):
        relay, forward, way = relay_of(slot, index), pairs.each[index].given.forward, tried(pairs, index)
        relay.price = 0.0 if scratch[index] else math.inf
        if forward > 0.0 and not scratch[index]:
            snr = way.reach / forward
            relay.price = (
                price * pairs.band_price * way.link_gain / ((1.0 + snr) * band_gain(log1p(snr), snr))
            )
    _write_prices(slot, 0.0 if is_all else price)
    cheap, dear, best_entry, best_miss_w = -1.0, 1.0, slot.entries[0], math.inf
    for _ in range(0 if is_all else _BISECTIONS):
        slot.entries[0] = entry = np.float64(np.float32(slot.entries[0]))
        miss_w = controls.asked_power(slot) - power_w
        if abs(miss_w) < best_miss_w:
            best_entry, best_miss_w = entry, abs(miss_w)
        if abs(miss_w) <= 1e-4 * power_w:
            break
        cheap, dear = (entry, dear) if miss_w > 0.0 else (cheap, entry)
        slot.entries[0] = 0.5 * (cheap + dear)
    slot.entries[0] = best_entry


CONTROLS = {
    "full": ControlKernels(project, _asked_in_full, _express_split),
    "power": ControlKernels(_play_best_split, _asked_powers, _express_powers),
    "price": ControlKernels(_play_answer, _powers_of_prices, _express_prices),
}
