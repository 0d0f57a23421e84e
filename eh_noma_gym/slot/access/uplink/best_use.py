"""The best bands for given powers, and the best powers at given prices: the kernels of a `JointUse`."""

import math

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot.access.uplink.receiver import admit, decode, share_band, tables
from eh_noma_gym.slot.battery import power_limit
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.state import Slot


@kernel
def spend(slot: Slot, asked_w: float) -> float:
    slot.battery.power_w = asked_w
    admit(slot)
    if slot.splits_band:
        share_band(tables(slot), slot)
    return decode(slot)


@kernel
def answer_prices(slot: Slot, price: float, margin: float) -> tuple[float, float]:
    """For the sum rate ln(1 + Σ s_k): buy received SNR from the cheapest device first, while it pays."""
    receiver, users, level = tables(slot), slot.num_users, 1.0
    slot.battery.price = slot.answer.price = price
    for k in range(users):
        cell = slot.batteries[k]
        worth = slot.gains[k] * cell.amplifier_efficiency * slot.weight_scale
        receiver.keys[k] = max(cell.price, 0.0) / worth if worth > 0.0 else math.inf
    rising_order(receiver.keys, users, receiver.order)
    for k in receiver.order[:users]:
        cell, cost = slot.batteries[k], receiver.keys[k]
        wanted_w = (1.0 / cost - level) / slot.gains[k] if cost * level < 1.0 else 0.0
        cell.power_w = min(wanted_w, power_limit(cell, slot.harvest_share))
        level += cell.power_w * slot.gains[k]
    return slot.battery.power_w, slot.weight_scale * math.log(level) * (1.0 - slot.harvest_share)
