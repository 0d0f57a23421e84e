"""Serving the users in turn while the energy lasts: the most urgent first, or in a random order."""

from eh_noma_agents.core.queues import age_of, read_queues, wait_of
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.packets import serve_ranks
from eh_noma_gym.slot.state import Slot


@kernel
def rank_admitted(slot: Slot) -> float:
    """Turn any positive keys in `slot.entries` into ranks up to `max_senders` that admit the same users."""
    keys, served, count = slot.scratch.decision[0], slot.served, 0
    serve_ranks(slot)
    for index in range(served.count):
        user = served.places[index]
        slot.entries[user] *= served.powers_w[index] > 0.0
        keys[count] = slot.entries[user]
        count += served.powers_w[index] > 0.0
    for user in range(slot.num_users):
        rank = 1.0
        for other in range(count):
            rank += keys[other] < slot.entries[user]
        slot.entries[user] = rank if slot.entries[user] else 0.0
    return 0.0


@kernel
def most_urgent_first(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """The highest age if that is the objective, else the nearest deadline, else the longest queue."""
    setting = read_queues(slot, observation, constants)
    for user in range(slot.num_users):
        urgency = wait_of(slot, observation, setting, user, 0) if setting.has_deadline else slot.queued[user]
        slot.entries[user] = 1.0 / (
            2.0 + (age_of(slot, observation, user) if setting.counts_age else urgency)
        )
    return rank_admitted(slot)
