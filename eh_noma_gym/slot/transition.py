"""One slot's transition. Every face of the environment, and every agent's compiled play, goes through it."""

from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import brief_kernel, inlined
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Flags, Floats, Floats32, Integers
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, controls, interface
from eh_noma_gym.slot.interface import InfoKey
from eh_noma_gym.slot.objective import objective, penalty_bits, sum_rate
from eh_noma_gym.slot.state import UNROLLED_USERS, Slot, unrolled_users

# The rows of a slot's results, named as in `info`.
TOTALS = (
    "reward",
    "sum_rate",
    "power_w",
    "battery_j",
    "arrival_j",
    "harvested_j",
    "wasted_j",
    "leaked_j",
    "drawn_w",
)
PER_USER = ("rates", "powers_w", "band_shares")
_REWARD, _SUM_RATE, _POWER, _BATTERY, _ARRIVAL, _HARVESTED, _WASTED, _LEAKED, _DRAWN = range(len(TOTALS))
_USER_RATES, _USER_POWERS, _USER_BANDS = range(len(PER_USER))
PLAYED, PLAYED_WITH_CUT_SEARCH, REFUSED = range(3)


class Results(NamedTuple):
    """Shapes (TOTALS, places), (PER_USER, places, K) and (places, K), with the users in their own order.

    The scheme's own keys of `info` follow the rows of PER_USER.
    """

    totals: Floats
    per_user: Floats
    outage: Flags


def new_results(places: int, num_users: int, info_keys: int = 0) -> Results:
    return Results(
        np.empty((len(TOTALS), places)),
        np.empty((len(PER_USER) + info_keys, places, num_users)),
        np.empty((places, num_users), np.bool_),
    )


def scheme_info(results: Results, keys: tuple[InfoKey, ...]) -> dict[str, Floats | Integers]:
    """Views of what the scheme adds to `info`, each with the places as its first axis."""
    return {
        key.name: (row.view(np.int64) if key.is_whole else row)[:, : key.size]
        for key, row in zip(keys, results.per_user[len(PER_USER) :], strict=True)
    }


@inlined
def _report_scheme(slot: Slot, users: int, order: Integers, results: Results, place: int) -> None:
    interface.report(slot)
    for key in range(slot.num_info_keys):
        for k in range(users):
            results.per_user[len(PER_USER) + key, place, np.uint64(order[k])] = slot.info[key, k]


@inlined
def _report_users(slot: Slot, users: int, order: Integers, results: Results, place: int) -> None:
    served, per_user = slot.served, results.per_user
    for k in range(users):
        results.outage[place, k] = served.count < users
    if served.count < users:
        for k in range(users):
            for row in range(len(PER_USER)):
                per_user[row, place, k] = 0.0
    for k in range(users):
        if k < served.count:
            user = np.uint64(order[np.uint64(served.places[k])])
            results.outage[place, user] = False
            per_user[_USER_RATES, place, user] = served.rates[k] * BITS_PER_NAT
            per_user[_USER_POWERS, place, user] = served.powers_w[k]
            if slot.splits_band:
                per_user[_USER_BANDS, place, user] = served.bands[k]


@inlined
def play_slot(
    slot: Slot,
    users: int,
    path: tuple[Floats, Integers, float],
    level_j: float,
    results: Results,
    place: int,
) -> float:
    """Play the action in `slot.entries`, and return the battery's next level.

    `path` holds the slot's gains, the order of its users, and its arrival.
    """
    gains, order, arrival_j = path
    for k in range(users):
        user = np.uint64(order[k])  # unsigned, which spares the check for an index from the end
        slot.gains[k], slot.demands[k] = gains[user], slot.own_demands[user]
        slot.weights[k] = slot.own_weights[user]
    for k in range(users, slot.num_gains):
        slot.gains[k] = gains[k]
    cell, served, totals = slot.battery, slot.served, results.totals
    slot.available_w = battery.available_power(cell, level_j)
    power_w = controls.play(slot)
    _report_users(slot, users, order, results, place)
    if slot.num_info_keys:
        _report_scheme(slot, users, order, results, place)
    level_j, harvested_j, leaked_j = battery.advance(
        cell, level_j, power_w, battery.chargeable(cell, arrival_j)
    )
    nats = sum_rate(served)
    totals[_REWARD, place] = objective(slot, served, nats) * BITS_PER_NAT - penalty_bits(slot, served)
    totals[_SUM_RATE, place] = nats * BITS_PER_NAT
    totals[_POWER, place] = power_w
    totals[_BATTERY, place] = level_j
    totals[_ARRIVAL, place] = arrival_j
    totals[_HARVESTED, place] = harvested_j
    totals[_WASTED, place] = arrival_j - harvested_j
    totals[_LEAKED, place] = leaked_j
    totals[_DRAWN, place] = battery.drawn_power(cell, power_w)
    return level_j


@inlined
def are_actions(slot: Slot, actions: Floats) -> bool:
    faults = 0
    for index in range(actions.size):
        faults += actions[index] != actions[index]
    for index in range(actions.size if slot.is_discrete else 0):
        entry = actions[index]
        faults += not (
            0.0 <= entry < slot.entry_choices[index % slot.num_entries] and entry == np.floor(entry)
        )
    return faults == 0


@inlined
def _play_copies(
    slot: Slot,
    users: int,
    path: tuple[Floats, Integers, Floats],
    copies: tuple[Floats, Floats, Floats32],
    results: Results,
    first_place: int,
) -> None:
    gains, orders, arrivals_j = path
    actions, levels_j, next_observations = copies
    width, entries = next_observations.size // levels_j.size, slot.num_entries
    for copy in range(levels_j.size):
        for index in range(entries):
            slot.entries[index] = actions[np.uint64(copy * entries + index)]
        own_path = (gains[copy], orders[copy], arrivals_j[copy])
        levels_j[copy] = play_slot(slot, users, own_path, levels_j[copy], results, first_place + copy)
        next_observations[copy * width] = battery.share_of_range(slot.battery, levels_j[copy])


@brief_kernel
def play_slots(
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
    """Play one row of a block of slots in every copy. Actions and observations are flat.

    If an action is refused, nothing is touched. The arrays come one by one, since a tuple is slow to cross
    from Python.
    """
    slot = handle[0]
    if not are_actions(slot, actions):
        return REFUSED
    path, copies = (gains[row], orders[row], arrivals_j[row]), (actions, levels_j, next_observations)
    results = Results(totals, per_user, outage)
    if slot.num_users == UNROLLED_USERS:
        _play_copies(slot, unrolled_users(), path, copies, results, first_place)
    else:
        _play_copies(slot, slot.num_users, path, copies, results, first_place)
    return PLAYED_WITH_CUT_SEARCH if slot.search_was_cut else PLAYED
