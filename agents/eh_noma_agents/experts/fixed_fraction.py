"""The decision rules of `fixed-fraction`. Their constants are the fractions, one for each battery."""

from eh_noma_agents.core.decision import OWN_ACTION
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import battery, controls, curve, joint_use
from eh_noma_gym.slot.state import Slot

_MOST_DESCENTS = 8
# At its own reward for each joule a power ties with silence, so the price stays just below that.
_BELOW_TIE = 1.0 - 1e-6


@kernel
def spend(slot: Slot, observation: Floats, fractions: Floats, memory: Floats) -> float:
    cell = slot.battery
    return battery.radiated_power(cell, fractions[0] * (cell.level_j - cell.battery_min_j) / cell.slot_s)


@inlined
def _efficient_power(slot: Slot, enough_w: float) -> float:
    """The power with the most reward for each joule, by Dinkelbach's method; 0 if no power earns anything.

    The method descends from the highest power, and stops early at or below `enough_w`. After
    `_MOST_DESCENTS` steps it keeps the last power, which is then a little higher than the most efficient.
    """
    cell, budget_w = slot.battery, slot.battery.available_w
    pieces = slot.pieces[: curve.find_pieces(slot, budget_w, curve.SAFE_MARGIN, slot.pieces[:])]
    idle_w = pieces[0].low_w
    idle_value = curve.value_at(slot, pieces[0], idle_w)
    price, efficient_w = 0.0, 0.0
    for _ in range(_MOST_DESCENTS):
        power_w, value = curve.valued_response(slot, pieces, price, budget_w)
        if power_w <= idle_w or value <= idle_value or power_w == efficient_w:
            break
        efficient_w = power_w
        if power_w <= enough_w:
            break
        extra_w = battery.drawn_power(cell, power_w) - battery.drawn_power(cell, idle_w)
        price = _BELOW_TIE * (value - idle_value) / extra_w
    return efficient_w


@kernel
def save_up(slot: Slot, observation: Floats, fractions: Floats, saved: Floats) -> float:
    """Sets the fraction aside, and sleeps until that pays for the slot's most efficient power.

    A battery that would overflow spends that power at once. What a level rounds off stays set aside.
    """
    cell = slot.battery
    charge_j = slot.battery.level_j - cell.battery_min_j
    saved[0] = min(saved[0] + fractions[0] * (charge_j - saved[0]), charge_j)
    power_w = min(battery.radiated_power(cell, saved[0] / cell.slot_s), slot.battery.available_w)
    efficient_w = _efficient_power(slot, power_w)
    if power_w < efficient_w or efficient_w == 0.0:
        overflows = fractions[0] > 0.0 and charge_j + slot.battery.chargeable_j > battery.capacity_j(cell)
        power_w = efficient_w if overflows else 0.0
    if slot.power_step_w > 0.0:
        controls.express_level(slot, power_w)
        power_w = controls.power_of_level(slot)
    spent_w = max(power_w, slot.pieces[0].low_w)  # floors may raise the power
    saved[0] = max(saved[0] - battery.drawn_power(cell, spent_w) * cell.slot_s, 0.0)
    return power_w


@kernel
def save_up_jointly(slot: Slot, observation: Floats, fractions: Floats, saved_j: Floats) -> float:
    """For several batteries. An allowance stays set aside while the slot serves nobody, or while the circuits
    would take over half of it.
    """
    first = slot.battery
    for index in range(slot.num_batteries):
        cell = slot.batteries[index]
        charge_j = cell.level_j - cell.battery_min_j
        saved_j[index] = min(saved_j[index] + fractions[index] * (charge_j - saved_j[index]), charge_j)
        power_w = battery.radiated_power(cell, saved_j[index] / cell.slot_s)
        least_w = min(cell.circuit_power_w * cell.amplifier_efficiency, cell.max_power_w)
        if power_w < least_w:
            overflows = fractions[index] > 0.0 and charge_j + cell.chargeable_j > battery.capacity_j(cell)
            power_w = least_w if overflows else 0.0
        cell.power_w = min(power_w, cell.available_w) if index else power_w
    controls.express(slot, first.power_w)
    if joint_use.spend(slot, controls.asked_power(slot)) > 0.0:
        for index in range(slot.num_batteries):
            if index == 0 or slot.batteries[index].power_w > 0.0 or first.circuit_power_w == 0.0:
                saved_j[index] = 0.0
    elif fractions[0] > 0.0:  # what overflows meanwhile makes the next offer larger
        saved_j[0] += max(first.level_j + first.chargeable_j - first.battery_max_j, 0.0)
    return OWN_ACTION
