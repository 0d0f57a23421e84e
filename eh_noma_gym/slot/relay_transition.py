"""The one transition, with the relays' batteries moved along beside the transmitter's.

Levels and arrivals have one more axis here: the transmitter's comes first, then each relay's.
"""

import numpy as np

from eh_noma_gym.kernels.jit import brief_kernel, inlined
from eh_noma_gym.kernels.numerics import Flags, Floats, Floats32, Integers
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.relays import RELAY_KEYS, relays, set_level
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.transition import (
    PER_USER,
    PLAYED,
    PLAYED_WITH_CUT_SEARCH,
    REFUSED,
    Results,
    are_actions,
    play_slot,
)

POWERS, BATTERIES, ARRIVALS = range(len(PER_USER), len(PER_USER) + len(RELAY_KEYS))


@inlined
def play_relay_slot(
    slot: Slot, path: tuple[Floats, Integers, Floats], levels_j: Floats, results: Results, place: int
) -> None:
    """`play_slot`, which also advances `levels_j`."""
    (gains, order, arrivals_j), fleet = path, relays(slot)
    for index in range(fleet.count):
        set_level(fleet, index, levels_j[1 + index])
    levels_j[0] = play_slot(slot, slot.num_users, (gains, order, arrivals_j[0]), levels_j[0], results, place)
    for index in range(fleet.count):
        relay, arrival_j = fleet.each[index], arrivals_j[1 + index]
        chargeable_j = battery.chargeable(relay.battery, arrival_j)
        levels_j[1 + index] = battery.advance(relay.battery, relay.level_j, relay.power_w, chargeable_j)[0]
        results.per_user[POWERS, place, index] = relay.power_w
        results.per_user[BATTERIES, place, index] = levels_j[1 + index]
        results.per_user[ARRIVALS, place, index] = arrival_j


@inlined
def show_levels(slot: Slot, levels_j: Floats, observation: Floats32 | Floats) -> None:
    """The relays' batteries follow the gains, which follow the transmitter's battery and arrival."""
    fleet = relays(slot)
    observation[0] = np.float32(battery.share_of_range(slot.battery, levels_j[0]))
    for index in range(fleet.count):
        share = battery.share_of_range(fleet.each[index].battery, levels_j[1 + index])
        observation[first_relay_column(slot) + index] = np.float32(share)


@inlined
def first_relay_column(slot: Slot) -> int:
    return 2 + slot.num_gains


@brief_kernel
def play_relay_slots(
    handle: Table[Slot],
    gains: Floats,
    orders: Integers,
    arrivals_j: Floats,
    row: int,
    actions: Floats,
    levels_j: Floats,
    next_observations: Floats32,
    totals: Floats,
    per_user: Floats,
    outage: Flags,
    first_place: int,
) -> int:
    """As `play_slots`."""
    slot = handle[0]
    if not are_actions(slot, actions):
        return REFUSED
    results, width = Results(totals, per_user, outage), next_observations.size // len(levels_j)
    for copy in range(len(levels_j)):
        for index in range(slot.num_entries):
            slot.entries[index] = actions[copy * slot.num_entries + index]
        path = (gains[row, copy], orders[row, copy], arrivals_j[row, copy])
        play_relay_slot(slot, path, levels_j[copy], results, first_place + copy)
        show_levels(slot, levels_j[copy], next_observations[copy * width :])
    return PLAYED_WITH_CUT_SEARCH if slot.search_was_cut else PLAYED
