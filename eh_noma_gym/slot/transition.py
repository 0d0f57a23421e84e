"""One slot's transition. Every environment, and every agent's compiled play, goes through it."""

from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import brief_kernel, inlined
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Flags, Floats, Floats32, Integers, clip
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import controls, interface
from eh_noma_gym.slot.objective import objective, penalty_bits, sum_rate
from eh_noma_gym.slot.parts import batteries, declaration
from eh_noma_gym.slot.results import (
    PER_USER,
    REWARD,
    SUM_RATE,
    TOTALS,
    USER_BANDS,
    USER_POWERS,
    USER_RATES,
    Results,
)
from eh_noma_gym.slot.state import UNROLLED_USERS, Shown, Slot

PLAYED, PLAYED_WITH_CUT_SEARCH, REFUSED = range(3)
_FIRST_OUTPUT = len(TOTALS)


class Counts(NamedTuple):
    """The lengths of the transition's loops. Given as constants, they let the compiler unroll the loops."""

    users: int
    batteries: int
    extra_parts: int
    outputs: int
    shown: int
    is_uplink: bool


class Draws(NamedTuple):
    """What chance brings: the gains, the order of the users, and the parts' random inputs."""

    gains: Floats
    order: Integers
    inputs: Floats


@inlined
def counts_of(slot: Slot) -> Counts:
    parts, outputs, shown = slot.num_extra_parts, slot.num_outputs, slot.num_shown
    return Counts(slot.num_users, slot.num_batteries, parts, outputs, shown, slot.is_uplink)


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
        # Where each user's level is played as it is asked for, users in outage have their signals too.
        for k in range(served.count, users if slot.power_step_w and not slot.best_split else 0):
            user = np.uint64(order[np.uint64(served.places[k])])
            per_user[USER_POWERS, place, user] = served.powers_w[k]
            per_user[USER_BANDS, place, user] = served.bands[k]
    for k in range(users):
        if k < served.count:
            user = np.uint64(order[np.uint64(served.places[k])])
            results.outage[place, user] = False
            per_user[USER_RATES, place, user] = served.rates[k] * BITS_PER_NAT
            per_user[USER_POWERS, place, user] = served.powers_w[k]
            if slot.splits_band:
                per_user[USER_BANDS, place, user] = served.bands[k]


@inlined
def play_slot(slot: Slot, counts: Counts, draws: Draws, state: Floats, results: Results, place: int) -> None:
    """Play the action in `slot.entries`, and advance one copy's `state`."""
    reward = serve_slot(slot, counts, draws, state, results, place)
    results.totals[REWARD, place] = reward + finish_slot(slot, counts, draws.inputs, state, results, place)


@inlined
def serve_slot(
    slot: Slot, counts: Counts, draws: Draws, state: Floats, results: Results, place: int
) -> float:
    """The first half of a slot, which changes no state. Returns its reward.

    It depends on no random input, unless the devices harvest before they send.
    """
    for k in range(counts.users):
        user = np.uint64(draws.order[k])  # unsigned, which spares the check for an index from the end
        slot.gains[k], slot.demands[k] = draws.gains[user], slot.own_demands[user]
        slot.weights[k] = slot.own_weights[user]
    for k in range(counts.users, slot.num_gains):
        slot.gains[k] = draws.gains[k]
    batteries.prepare(slot, counts.batteries, state)
    if counts.is_uplink:
        batteries.offer(slot, draws.inputs)
    for index in range(counts.extra_parts):
        part = slot.extra_parts[index]
        if part.prepare:
            declaration.prepare(part, slot, state[part.first_state :])

    slot.battery.power_w = controls.play(slot)
    _report_users(slot, counts.users, draws.order, results, place)
    if slot.num_info_keys:
        _report_scheme(slot, counts.users, draws.order, results, place)
    nats = sum_rate(slot.served)
    results.totals[SUM_RATE, place] = nats * BITS_PER_NAT
    if counts.extra_parts and slot.packet_nats:  # then the queues give the whole reward
        return 0.0
    return objective(slot, slot.served, nats) * BITS_PER_NAT - penalty_bits(slot, slot.served)


@inlined
def finish_slot(
    slot: Slot, counts: Counts, inputs: Floats, state: Floats, results: Results, place: int
) -> float:
    """The second half: advance every part. Returns what they add to the reward."""
    if counts.is_uplink:
        batteries.advance_devices(slot, state, inputs, results.totals, place)
    else:
        batteries.advance(slot, counts.batteries, state, inputs, results.totals, place)
    reward = 0.0
    for index in range(counts.extra_parts):
        part = slot.extra_parts[index]
        own_inputs, outputs = inputs[part.first_input :], slot.outputs[part.first_output :]
        reward += declaration.advance(part, slot, state[part.first_state :], own_inputs, outputs)
    for index in range(counts.outputs):
        results.totals[_FIRST_OUTPUT + index, place] = slot.outputs[index]
    return reward


@inlined
def shown_value(shown: Shown, value: float) -> float:
    """As the observation has it."""
    above = shown.scale * value - shown.low
    share = above / (shown.span + above if shown.is_unbounded else shown.span)
    return np.float32(clip(share, 0.0, 1.0))  # type: ignore[return-value]


@inlined
def show_state(slot: Slot, count: int, state: Floats, observations: Floats | Floats32, first: int) -> None:
    """Write the state's `count` columns of the observation that starts at `first`."""
    for index in range(count):
        shown = slot.shown[index]
        observations[np.uint64(first + shown.column)] = shown_value(shown, state[np.uint64(shown.index)])


@brief_kernel
def show_states(handle: Table[Slot], states: Floats, observations: Floats32) -> None:
    for copy in range(len(states)):
        show_state(handle[0], handle[0].num_shown, states[copy], observations[copy], 0)


@inlined
def are_actions(slot: Slot, actions: Floats) -> bool:
    faults = 0
    for index in range(actions.size):
        faults += actions[index] != actions[index]
    for first in range(0, actions.size if slot.is_discrete else 0, slot.num_entries):
        for index in range(slot.num_entries):
            entry = actions[np.uint64(first + index)]
            faults += (entry < 0.0) | (entry >= slot.entry_choices[index]) | (entry != np.floor(entry))
    return faults == 0


@inlined
def _play_copies(
    slot: Slot,
    counts: Counts,
    draws: Draws,
    copies: tuple[Floats, Floats, Floats32],
    results: Results,
    first_place: int,
) -> None:
    actions, states, next_observations = copies
    width, entries = next_observations.size // len(states), slot.num_entries
    for copy in range(len(states)):
        for index in range(entries):
            slot.entries[index] = actions[np.uint64(copy * entries + index)]
        own, state = Draws(draws.gains[copy], draws.order[copy], draws.inputs[copy]), states[copy]
        play_slot(slot, counts, own, state, results, first_place + copy)
        show_state(slot, counts.shown, state, next_observations, copy * width)


@brief_kernel
def play_slots(
    handle: Table[Slot],
    gains: Floats,
    orders: Integers,
    inputs: Floats,
    row: int,
    actions: Floats,
    states: Floats,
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
    draws, copies = Draws(gains[row], orders[row], inputs[row]), (actions, states, next_observations)
    results = Results(totals, per_user, outage)
    if slot.num_users == UNROLLED_USERS and slot.num_batteries == 1 and slot.num_extra_parts == 0:
        counts = Counts(UNROLLED_USERS, batteries=1, extra_parts=0, outputs=0, shown=1, is_uplink=False)
        _play_copies(slot, counts, draws, copies, results, first_place)
    else:
        _play_copies(slot, counts_of(slot), draws, copies, results, first_place)
    return PLAYED_WITH_CUT_SEARCH if slot.search_was_cut else PLAYED
