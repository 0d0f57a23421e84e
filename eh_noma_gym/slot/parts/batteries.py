"""The N batteries as a part of the state: the transmitter's and any that a scheme adds, or the devices'."""

import numpy as np

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.battery import ALWAYS, Battery
from eh_noma_gym.slot.interface import num_batteries
from eh_noma_gym.slot.parts.declaration import Output, Part, RandomInput, State
from eh_noma_gym.slot.results import ARRIVAL, BATTERY, DRAWN, HARVESTED, LEAKED, POWER, WASTED
from eh_noma_gym.slot.rules import HARVEST_TIMES, Rules
from eh_noma_gym.slot.state import Slot

_COMMON = ("slot_s", "charge_efficiency", "leakage_per_slot", "circuit_power_w", "amplifier_efficiency")
_OWN = ("battery_min_j", "battery_max_j", "battery_init_j", "charge_limit_j", "max_power_w")


def declare(rules: Rules) -> Part:
    """The first battery is reported in the totals, and the users' batteries under their owners' name."""
    if rules.is_uplink:
        return _of_devices(rules)
    low_j, high_j, efficiency = rules.battery_min_j, rules.battery_max_j, rules.charge_efficiency
    limits = f"battery_min_j={low_j:g} and battery_max_j={high_j:g}"
    variables: list[State | RandomInput] = [
        State("battery_j", rules.start_battery_j, low_j, high_j, limits=limits),
        RandomInput("arrivals_j", "harvest", (), "chargeable_j", rules.charge_limit_j, efficiency),
    ]
    if (users := scheme_of(rules).user_batteries(rules)) is None:
        return Part(variables, (), None)
    owner, shape, limit_j = users.owner, users.battery_max_j.shape, users.charge_limit_j
    limits = f"0 and {owner}.battery_max_j={users.battery_max_j.tolist()}"
    variables += [
        State(f"{owner}_batteries_j", users.battery_init_j, 0.0, users.battery_max_j, limits=limits),
        RandomInput(
            f"{owner}_arrivals_j", f"{owner}.harvest", shape, f"{owner}_chargeable_j", limit_j, efficiency
        ),
    ]
    keys = ("powers_w", "batteries_j", "arrivals_j")
    return Part(variables, [Output(f"{owner}_{key}", shape) for key in keys], None)


def _of_devices(rules: Rules) -> Part:
    """The totals are sums over the devices."""
    cells, shape = np.asarray(battery_table(rules)), (rules.num_users,)
    start_j, high_j, limit_j = cells["battery_init_j"], cells["battery_max_j"], cells["charge_limit_j"]
    limits = f"battery_min_j={rules.battery_min_j:g} and battery_max_j={rules.battery_max_j}"
    levels = State("batteries_j", start_j, rules.battery_min_j, high_j, limits=limits, is_per_user=True)
    arrivals = RandomInput("arrivals_j", "harvest", shape, "chargeable_j", limit_j, rules.charge_efficiency)
    outputs = [Output(key, shape) for key in ("batteries_j", "arrivals_j", "wastes_j")]
    outputs += [Output("harvest_share")] * rules.shares_slot
    return Part([levels, arrivals._replace(is_per_user=True)], outputs, None)


def battery_table(rules: Rules) -> Table[Battery]:
    """All batteries. A table crosses from Python into a kernel faster than a record does."""
    scheme = scheme_of(rules)
    users, table = scheme.user_batteries(rules), np.zeros(num_batteries(scheme, rules), Battery.dtype)
    for name in (*_COMMON, *_OWN):
        table[name] = rules.start_battery_j if name == "battery_init_j" else getattr(rules, name)
    table["harvest_time"] = HARVEST_TIMES.index(rules.harvest_time)
    for name in _OWN if users else ():
        table[name][1:] = getattr(users, name)
    return table


@inlined
def prepare(slot: Slot, count: int, levels_j: Floats) -> None:
    for index in range(count):
        battery.set_level(slot.batteries[index], levels_j[index])


@inlined
def advance(slot: Slot, count: int, levels_j: Floats, arrivals_j: Floats, totals: Floats, place: int) -> None:
    for index in range(count):
        cell, arrival_j = slot.batteries[index], arrivals_j[index]
        level_j, harvested_j, leaked_j = battery.advance(
            cell, levels_j[index], cell.power_w, battery.chargeable(cell, arrival_j)
        )
        if arrival_j == np.inf:  # the mains deliver just what is drawn
            arrival_j = harvested_j = battery.drawn_power(cell, cell.power_w) * cell.slot_s
            level_j, leaked_j = cell.battery_max_j, 0.0
        levels_j[index] = level_j
        if index == 0:
            totals[POWER, place], totals[DRAWN, place] = cell.power_w, battery.drawn_power(cell, cell.power_w)
            totals[BATTERY, place], totals[LEAKED, place] = level_j, leaked_j
            totals[ARRIVAL, place], totals[HARVESTED, place] = arrival_j, harvested_j
            totals[WASTED, place] = arrival_j - harvested_j
        else:
            for key, value in enumerate((cell.power_w, level_j, arrival_j)):
                slot.outputs[key * (count - 1) + index - 1] = value


@inlined
def offer(slot: Slot, arrivals_j: Floats) -> None:
    """Devices that harvest before they send can spend this slot's arrival."""
    for index in range(0 if slot.battery.harvest_time == ALWAYS else slot.num_batteries):
        slot.batteries[index].chargeable_j = arrivals_j[index] * slot.battery.charge_efficiency


@inlined
def advance_devices(slot: Slot, levels_j: Floats, arrivals_j: Floats, totals: Floats, place: int) -> None:
    count, share, outputs = slot.num_batteries, slot.harvest_share, slot.outputs
    all_power_w = all_drawn_w = all_level_j = all_leaked_j = all_arrival_j = all_harvested_j = 0.0
    for index in range(count):
        cell, arrival_j = slot.batteries[index], arrivals_j[index]
        drawn_w = battery.drawn_power(cell, cell.power_w) * (1.0 - share)
        level_j, harvested_j, leaked_j = battery.advance_in_shares(
            cell, levels_j[index], cell.power_w, arrival_j * cell.charge_efficiency, share
        )
        arrival_j *= 1.0 if cell.harvest_time == ALWAYS else share
        if arrival_j == np.inf:  # the mains
            arrival_j = harvested_j = drawn_w * cell.slot_s
            level_j, leaked_j = cell.battery_max_j, 0.0
        levels_j[index] = outputs[index] = level_j
        outputs[np.uint64(count + index)] = arrival_j
        outputs[np.uint64(2 * count + index)] = arrival_j - harvested_j
        all_power_w, all_drawn_w = all_power_w + cell.power_w, all_drawn_w + drawn_w
        all_level_j, all_leaked_j = all_level_j + level_j, all_leaked_j + leaked_j
        all_arrival_j, all_harvested_j = all_arrival_j + arrival_j, all_harvested_j + harvested_j
    outputs[3 * count] = share  # if that is no output, the next part writes over it
    totals[POWER, place], totals[DRAWN, place] = all_power_w, all_drawn_w
    totals[BATTERY, place], totals[LEAKED, place] = all_level_j, all_leaked_j
    totals[ARRIVAL, place], totals[HARVESTED, place] = all_arrival_j, all_harvested_j
    totals[WASTED, place] = all_arrival_j - all_harvested_j
