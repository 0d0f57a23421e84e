"""The decision rules of `greedy` and `fixed-fraction` on the uplink."""

import math

from eh_noma_agents.core.batteries import answer_with_share, surplus_at_share
from eh_noma_agents.core.decision import OWN_ACTION
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import battery, controls, joint_use
from eh_noma_gym.slot.battery import AFTER, ALWAYS, BEFORE
from eh_noma_gym.slot.state import Slot

# They leave the share within 1e-5 of the best, since this optimum is a result in its own right.
_FINE_STEPS = 22


@inlined
def _answer_for_free(slot: Slot, chooses_share: bool) -> float:
    """Returns the reward."""
    prices = slot.scratch.first
    for k in range(slot.num_users):
        prices[k] = 0.0
    if chooses_share:
        return answer_with_share(slot, prices, _FINE_STEPS)[1]
    return surplus_at_share(slot, prices, slot.harvest_share)[1]


@kernel
def _choose_share_from_empty(slot: Slot) -> None:
    """The share that would be best if the slot had to live on its own harvest: Ju and Zhang's."""
    levels_j, harvest_time = slot.scratch.third, slot.battery.harvest_time
    for k in range(slot.num_users):
        cell = slot.batteries[k]
        levels_j[k], cell.level_j, cell.harvest_time = cell.level_j, cell.battery_min_j, BEFORE
    if _answer_for_free(slot, True) == 0.0:  # what arrives is of no use alone: take it only if there is any
        slot.harvest_share = 0.0
        for k in range(slot.num_users):
            slot.harvest_share = 0.5 if slot.batteries[k].chargeable_j > 0.0 else slot.harvest_share
    for k in range(slot.num_users):
        slot.batteries[k].level_j, slot.batteries[k].harvest_time = levels_j[k], harvest_time


@kernel
def spend_all_in_shares(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """Devices that harvest after they send would never harvest for this slot's sake."""
    if slot.battery.harvest_time == AFTER:
        _choose_share_from_empty(slot)
    _answer_for_free(slot, slot.battery.harvest_time == BEFORE)
    return slot.battery.power_w


@kernel
def spend_fractions(slot: Slot, observation: Floats, fractions: Floats, saved_j: Floats) -> float:
    """Each device sets its fraction aside, and spends that once the circuits would take under half of it.

    What the slot does not take of it stays set aside.
    """
    if slot.battery.harvest_time != ALWAYS:
        _choose_share_from_empty(slot)
    share, slot.answer.price = slot.harvest_share, math.nan
    sending_s = slot.battery.slot_s * (1.0 - share)
    for k in range(slot.num_users):
        cell = slot.batteries[k]
        offered_j = cell.chargeable_j * (1.0 if cell.harvest_time == ALWAYS else share)
        charge_j = cell.level_j - cell.battery_min_j
        overflows = fractions[k] > 0.0 and charge_j + offered_j > battery.capacity_j(cell)
        if cell.harvest_time == BEFORE:
            charge_j = min(charge_j + offered_j, battery.capacity_j(cell))
        saved_j[k] = min(saved_j[k] + fractions[k] * (charge_j - saved_j[k]), charge_j)
        cell.power_w = battery.radiated_power(cell, saved_j[k] / sending_s) if sending_s else 0.0
        least_w = min(cell.circuit_power_w * cell.amplifier_efficiency, cell.max_power_w)
        if cell.power_w < least_w:
            cell.power_w = least_w if overflows else 0.0
    controls.express(slot, slot.battery.power_w)
    slot.battery.power_w = joint_use.spend(slot, controls.asked_power(slot))
    for k in range(slot.num_users):
        cell = slot.batteries[k]
        saved_j[k] = max(saved_j[k] - battery.drawn_power(cell, cell.power_w) * sending_s, 0.0)
    return OWN_ACTION
