"""The three kinds of action, for several batteries."""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import log1p
from eh_noma_gym.slot import controls, joint_use
from eh_noma_gym.slot.access.cooperative import best_use, projection, roots, workspace
from eh_noma_gym.slot.access.cooperative.projection import BANDS, PHASES, POWERS, ask_powers, first_entry
from eh_noma_gym.slot.access.cooperative.workspace import NOBODY, copy_share, relay_of, tables, tried
from eh_noma_gym.slot.admission import budget_for_floors
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.interface import ControlKernels
from eh_noma_gym.slot.projection import describe_shares
from eh_noma_gym.slot.state import Slot

_BISECTIONS = 16


@kernel
def _apply_best_split(slot: Slot) -> float:
    return joint_use.spend(slot, controls.asked_power(slot))


@kernel
def _asked_in_full(slot: Slot) -> float:
    return ask_powers(slot, first_entry(slot, POWERS))


@kernel
def _asked_powers(slot: Slot) -> float:
    return ask_powers(slot, 1)


@kernel
def _powers_of_prices(slot: Slot) -> float:
    """At +1 a relay's price is infinite."""
    for index in range(1, slot.num_batteries):
        entry = slot.entries[index]
        slot.batteries[index].price = math.inf if entry >= 1.0 else controls.price_of(slot, entry)
    return joint_use.answer_prices(slot, controls.price_of(slot, slot.entries[0]), SAFE_MARGIN)[0]


@kernel
def _apply_answer(slot: Slot) -> float:
    """As `_apply_best_split`; but where the answer's own set is the one that is served, so is its split."""
    pairs, power_w = tables(slot), controls.asked_power(slot)
    if power_w == 0.0:
        return joint_use.spend(slot, power_w)
    serves_all = True
    for pair in pairs.each[: pairs.count]:
        pair.answered_strong, pair.answered_weak = tried(pair).strong, tried(pair).weak
        serves_all &= pair.answered_weak != NOBODY
        copy_share(pair.given, pair.answered)
    workspace.list_modes(slot, 0.0, False)
    if not serves_all:
        workspace.serve_most(pairs, budget_for_floors(slot, power_w))
    is_same = pairs.shortfall == 0.0
    for pair in pairs.each[: pairs.count]:
        is_same &= pair.answered_strong == tried(pair).strong and pair.answered_weak == tried(pair).weak
        copy_share(pair.answered, pair.given)
    least_w = projection.keep_least_bands(pairs) if is_same else math.inf
    if not least_w <= power_w:
        return joint_use.spend(slot, power_w)
    return best_use.apply_shares(slot, least_w, power_w)


@inlined
def _write_powers(slot: Slot, power_w: float, first: int) -> None:
    slot.entries[0] = controls.power_entry(slot.battery, power_w, slot.battery.available_w)
    for index, relay in enumerate(slot.batteries[1 : slot.num_batteries]):
        entry = controls.power_entry(relay, relay.power_w, relay.available_w)
        slot.entries[first + index] = entry if relay.power_w > 0.0 else -1.0


@kernel
def _express_powers(slot: Slot, power_w: float) -> None:
    _write_powers(slot, power_w, 1)


@kernel
def _express_split(slot: Slot, power_w: float) -> None:
    _write_powers(slot, power_w, first_entry(slot, POWERS))
    joint_use.spend(slot, controls.asked_power(slot))
    describe_shares(slot, slot.served.powers_w, 1)
    pairs, widest = tables(slot), 0.0
    for pair in pairs.each[: pairs.count]:
        widest = max(widest, pair.given.listen + pair.given.forward)
    for index, pair in enumerate(pairs.each[: pairs.count]):
        band = pair.given.listen + pair.given.forward
        slot.entries[first_entry(slot, BANDS) + index] = 2.0 * band / widest - 1.0 if band > 0.0 else -1.0
        phase = 2.0 * pair.given.listen / band - 1.0 if pair.given.forward > 0.0 else 1.0
        slot.entries[first_entry(slot, PHASES) + index] = phase


@inlined
def _write_prices(slot: Slot, price: float) -> None:
    slot.entries[0] = controls.price_entry(slot, price)
    for index, relay in enumerate(slot.batteries[1 : slot.num_batteries]):
        slot.entries[1 + index] = controls.price_entry(slot, relay.price) if relay.available_w > 0.0 else 1.0


@kernel
def _express_prices(slot: Slot, power_w: float) -> None:
    """Powers that answer prices give those. Others give the value of one more watt in their best split.

    If that makes the transmitter serve other users, its price is bisected until its power is nearest.
    """
    pairs, gives_all, is_all = tables(slot), slot.scratch.first, power_w >= slot.battery.available_w
    if not math.isnan(slot.answer.price):
        _write_prices(slot, slot.answer.price)
        return
    for index, relay in enumerate(slot.batteries[1 : slot.num_batteries]):
        gives_all[index] = 0.0 < relay.available_w <= relay.power_w
        relay.power_w = min(relay.power_w, relay.available_w)
    price, power_w = slot.highest_price, joint_use.spend(slot, min(power_w, slot.battery.available_w))
    if power_w > 0.0 and pairs.level > 0.0:
        price = slot.weight_scale * slot.battery.amplifier_efficiency / pairs.level
    for index, pair in enumerate(pairs.each[: pairs.count]):
        relay = relay_of(slot, index)
        relay.price = 0.0 if gives_all[index] else math.inf
        if pair.given.forward > 0.0 and not gives_all[index]:
            snr = tried(pair).link_snr / pair.given.forward
            band_per_watt = tried(pair).link_gain / ((1.0 + snr) * roots.band_slope(log1p(snr), snr))
            relay.price = price * pairs.band_price * band_per_watt
    _write_prices(slot, 0.0 if is_all else price)
    low, high, best_entry, best_miss_w = -1.0, 1.0, slot.entries[0], math.inf
    for _ in range(0 if is_all else _BISECTIONS):
        slot.entries[0] = entry = np.float64(np.float32(slot.entries[0]))
        miss_w = controls.asked_power(slot) - power_w
        if abs(miss_w) < best_miss_w:
            best_entry, best_miss_w = entry, abs(miss_w)
        if abs(miss_w) <= 1e-4 * power_w:
            break
        low, high = (entry, high) if miss_w > 0.0 else (low, entry)
        slot.entries[0] = 0.5 * (low + high)
    slot.entries[0] = best_entry


CONTROLS = {
    "full": ControlKernels(projection.project, _asked_in_full, _express_split),
    "power": ControlKernels(_apply_best_split, _asked_powers, _express_powers),
    "price": ControlKernels(_apply_answer, _powers_of_prices, _express_prices),
}
