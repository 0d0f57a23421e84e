"""The actions that set the devices' powers. With a `harvest_time`, the last entry is the harvesting share."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot import controls, joint_use
from eh_noma_gym.slot.access.uplink.receiver import admit, decode, share_band_equally
from eh_noma_gym.slot.battery import ALWAYS, power_limit
from eh_noma_gym.slot.interface import ControlKernels
from eh_noma_gym.slot.projection import describe_shares, shares_of_served, unit_interval
from eh_noma_gym.slot.state import Slot


@inlined
def _share_of_entry(slot: Slot, index: int) -> float:
    entry = slot.entries[index]
    return entry / (slot.entry_choices[index] - 1) if slot.is_discrete else unit_interval(entry)


@inlined
def _read_harvest_share(slot: Slot) -> None:
    if slot.battery.harvest_time != ALWAYS:
        slot.harvest_share = _share_of_entry(slot, slot.num_entries - 1)


@inlined
def _write_harvest_share(slot: Slot) -> None:
    """The share becomes what the entry stands for."""
    if slot.battery.harvest_time != ALWAYS:
        last = slot.num_entries - 1
        steps = slot.entry_choices[last] - 1 if slot.is_discrete else 2**24
        nearest = math.floor(slot.harvest_share * steps + 0.5)
        slot.entries[last] = nearest if slot.is_discrete else 2.0 * nearest / steps - 1.0
        _read_harvest_share(slot)


@inlined
def ask_powers(slot: Slot) -> float:
    _read_harvest_share(slot)
    for k in range(slot.num_users):
        slot.batteries[k].power_w = _share_of_entry(slot, k) * slot.batteries[k].max_power_w
    return slot.battery.power_w


@kernel
def play_full(slot: Slot) -> float:
    ask_powers(slot)
    admit(slot)
    if slot.splits_band:
        shares_of_served(slot, slot.num_users, 1.0, slot.served.bands)
    return decode(slot)


@kernel
def _play_levels(slot: Slot) -> float:
    ask_powers(slot)
    admit(slot)
    share_band_equally(slot)
    return decode(slot)


@kernel
def _play_with_best_bands(slot: Slot) -> float:
    return joint_use.spend(slot, controls.asked_power(slot))


@kernel
def _powers_of_prices(slot: Slot) -> float:
    """At +1 a price is infinite."""
    _read_harvest_share(slot)
    for k in range(slot.num_users):
        slot.batteries[k].price = (
            math.inf if slot.entries[k] >= 1.0 else controls.price_of(slot, slot.entries[k])
        )
    return joint_use.answer_prices(slot, slot.battery.price, 0.0)[0]


@kernel
def express_powers(slot: Slot, power_w: float) -> None:
    """Levels are rounded to the nearest, unless the plan is to spend all. Any band weights are the best."""
    slot.battery.power_w = power_w
    _write_harvest_share(slot)
    for k in range(slot.num_users):
        cell = slot.batteries[k]
        limit_w = power_limit(cell, slot.harvest_share)
        if cell.power_w <= 0.0:
            slot.entries[k] = 0.0 if slot.is_discrete else -1.0
        elif slot.is_discrete:
            level = min(cell.power_w, limit_w) / cell.max_power_w * (slot.entry_choices[k] - 1)
            spends_all = cell.power_w * (1.0 + 1e-6) >= limit_w
            slot.entries[k] = math.ceil(level - 1e-6) if spends_all else math.floor(level + 0.5)
        else:
            slot.entries[k] = controls.power_entry(cell, cell.power_w, limit_w)
    if slot.num_entries - (slot.battery.harvest_time != ALWAYS) > slot.num_users:
        joint_use.spend(slot, ask_powers(slot))
        describe_shares(slot, slot.served.bands, slot.num_users)


@kernel
def _express_prices(slot: Slot, power_w: float) -> None:
    """Powers that answer prices give those. Of other powers, only all and nothing can be asked for."""
    slot.battery.power_w = power_w
    _write_harvest_share(slot)
    for k in range(slot.num_users):
        cell = slot.batteries[k]
        if math.isnan(slot.answer.price):
            cell.price = 0.0 if 2.0 * cell.power_w > power_limit(cell, slot.harvest_share) else math.inf
        slot.entries[k] = controls.price_entry(slot, cell.price)


CONTROLS = {
    "full": ControlKernels(play_full, ask_powers, express_powers),
    "power": ControlKernels(_play_with_best_bands, ask_powers, express_powers),
    "price": ControlKernels(_play_with_best_bands, _powers_of_prices, _express_prices),
    "user_levels": ControlKernels(_play_levels, ask_powers, express_powers),
}
