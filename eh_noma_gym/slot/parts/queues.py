"""The users' queues of packets, and their ages of information, as one part of the state.

A queue is the row of how many slots each of its packets has waited, oldest first, filled up with −1.
"""

import math
from functools import partial

import numpy as np

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.packets import packets_carried
from eh_noma_gym.slot.parts import queue_axes
from eh_noma_gym.slot.parts.declaration import Output, Part, RandomInput, State
from eh_noma_gym.slot.rules import TRAFFIC_OBJECTIVES, Rules
from eh_noma_gym.slot.state import PartRecord, Slot

NO_PACKET = -1.0
# The observation shows an age of this many slots as ½, and likewise a wait without a deadline.
HALF_SCALE_SLOTS = 8.0
KEYS = ("delivered", "lost", "queues", "ages", "arrived", "delays")
_NUM_KEYS = len(KEYS)
_THROUGHPUT, _DELAY, _AGE = range(len(TRAFFIC_OBJECTIVES))


class _Constants(Record):
    room: int
    max_per_slot: float
    deadline_slots: float
    drops_oldest: bool
    loss_penalty: float
    objective: int


_CONSTANTS, _SIZE = _Constants.dtype, _Constants.packed().size


def declare(rules: Rules) -> Part:
    traffic, users = rules.traffic, (rules.num_users,)
    room, deadline, is_full = traffic.room, traffic.deadline_slots, traffic.kind == "always"
    waits = np.full((*users, room), 0.0 if is_full else NO_PACKET)
    longest = 0.0 if is_full else deadline - 1.0 if deadline else HALF_SCALE_SLOTS - 1.0
    states = [
        State("queues", np.full(users, float(is_full)), 0.0, room, is_option=False),
        State("ages", np.ones(users), 0.0, HALF_SCALE_SLOTS, limits="0 and infinity", is_unbounded=True),
        State("waits", waits, NO_PACKET, longest, is_unbounded=not (is_full or deadline), is_option=False),
    ]
    constants = _Constants.packed(
        room=room,
        max_per_slot=traffic.max_per_slot or math.inf,
        deadline_slots=deadline or math.inf,
        drops_oldest=is_full or traffic.drop == "oldest",
        loss_penalty=traffic.loss_penalty,
        objective=TRAFFIC_OBJECTIVES.index(rules.objective),
    )
    variables = [each._replace(is_per_user=True, is_whole=True) for each in states]
    return Part(
        [*variables, RandomInput("packets", traffic, users)],
        [Output(key, users) for key in KEYS],
        advance,
        prepare,
        tuple(constants),
        partial(queue_axes.declare, rules),
    )


@kernel
def prepare(part: PartRecord, slot: Slot, state: Floats) -> None:
    """A device without a packet is silent. On the downlink the scheme sees to that."""
    constants: _Constants = part.constants[:_SIZE].view(_CONSTANTS)[0]
    for user in range(slot.num_users):
        slot.queued[user], slot.sendable[user] = state[user], min(state[user], constants.max_per_slot)
    for user in range(slot.num_users if slot.is_uplink else 0):
        slot.batteries[user].available_w *= state[user] > 0.0


@kernel
def advance(part: PartRecord, slot: Slot, state: Floats, arrivals: Floats, info: Floats) -> float:
    """Deliver, update the ages, let the packets grow older, and take in the new ones."""
    constants: _Constants = part.constants[:_SIZE].view(_CONSTANTS)[0]
    users, room, served = slot.num_users, constants.room, slot.served
    weighted = waiting = all_ages = all_lost = 0.0
    # The loops have fixed lengths and the indices no sign, so that there is no branch to guess wrongly.
    for index in range(users):
        user = served.places[index]
        own, waits = np.uint64(user), state[np.uint64(2 * users + user * room) :]
        queued, arrived = int(state[own]), int(arrivals[own])
        delivered = int(min(slot.sendable[own], packets_carried(slot, served.rates[index])))
        delays, age, expired = 0.0, state[np.uint64(users + user)] + 1.0, 0
        for place in range(room):
            wait = waits[place] + 1.0
            delays, age = delays + wait * (place < delivered), wait if place < delivered else age
            expired += wait >= constants.deadline_slots
        gone = max(delivered, expired)
        length = min(queued - gone + arrived, room)
        if constants.drops_oldest:
            gone = min(queued + arrived - length, queued)
        for place in range(room):
            older = waits[np.uint64(min(gone + place, room - 1))] + 1.0
            waits[place] = older * (gone + place < queued) + NO_PACKET * (place >= length)
        lost = queued + arrived - delivered - length
        state[own], state[np.uint64(users + user)] = length, age
        values = (float(delivered), float(lost), float(length), age, float(arrived), delays)
        for key in range(_NUM_KEYS):
            info[np.uint64(key * users + user)] = values[key]
        weighted, waiting = weighted + slot.own_weights[own] * delivered, waiting + queued - delivered
        all_ages, all_lost = all_ages + age, all_lost + lost
    penalty = constants.loss_penalty * all_lost
    if constants.objective == _THROUGHPUT:
        return slot.weight_scale * weighted - penalty
    return 0.0 - (waiting if constants.objective == _DELAY else all_ages / users) - penalty
