"""Who sends, if circuits draw power or `max_senders` is below the number of users."""

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import log1p
from eh_noma_gym.slot.access.uplink.receiver import Receiver, buy_snrs
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.state import Slot

# Branch and bound may visit this many nodes, over the number of users. For so many users that is all nodes.
_WORK, MOST_USERS_FOR_ALL_SETS = 4096, 8
_OPEN, _SENDS, _SILENT = range(3)


@inlined
def rank_alone(receiver: Receiver, slot: Slot) -> None:
    """List the devices in `ranked` by the surplus that each would earn alone, which `losses` has negated."""
    offers = receiver.offers
    for k in range(slot.num_users):
        snr = offers.caps[k]
        surplus = slot.weights[k] * log1p(snr) - offers.costs[k] * snr - offers.fees[k] if snr else 0.0
        offers.losses[k] = -max(surplus, 0.0)
    rising_order(offers.losses, slot.num_users, offers.ranked)


@kernel
def _relax(receiver: Receiver, slot: Slot, most: float) -> tuple[float, float, int]:
    """Solve a node, in which an open device spreads its fee over its cap, and any number may send.

    Returns the node's bound, the best surplus so far, and the device to branch on, or −1.
    """
    offers, users, sending = receiver.offers, slot.num_users, 0
    for k in range(users):
        sending += offers.states[k] == _SENDS
    for k in range(users):
        is_open = offers.states[k] == _OPEN and sending < slot.max_senders and offers.losses[k] < 0.0
        receiver.caps[k] = offers.caps[k] if is_open or offers.states[k] == _SENDS else 0.0
        receiver.costs[k] = offers.costs[k] + (offers.fees[k] / offers.caps[k] if is_open else 0.0)
    nats = buy_snrs(receiver, slot)
    bound, surplus, senders, branch = nats, nats, 0, -1
    for k in range(users):
        snr, bound = receiver.bought[k], bound - offers.fees[k] * (offers.states[k] == _SENDS)
        if snr > 0.0:
            bound, senders = bound - receiver.costs[k] * snr, senders + 1
            surplus -= offers.costs[k] * snr + offers.fees[k]
    for k in offers.ranked[:users]:
        is_cut = senders > slot.max_senders or (offers.fees[k] > 0.0 and receiver.bought[k] < offers.caps[k])
        if offers.states[k] == _OPEN and receiver.bought[k] > 0.0 and is_cut:
            branch = k
            break
    if senders <= slot.max_senders and surplus > most:
        most, offers.nats = surplus, nats
        for k in range(users):
            offers.best[k] = receiver.bought[k]
    return bound, most, branch


@kernel
def choose_senders(receiver: Receiver, slot: Slot) -> float:
    """Fill in `offers.best` by depth-first branch and bound. Returns by how much it may miss the best.

    It stops when no node is left, or after 4,096 / K nodes. A device adds no more to a set than it earns
    alone, which gives a second bound.
    """
    offers, users, all_alone = receiver.offers, slot.num_users, 0.0
    rank_alone(receiver, slot)
    for place, k in enumerate(offers.ranked[:users]):
        offers.best[k], offers.states[k] = 0.0, _OPEN if place < slot.max_senders else _SILENT
        all_alone -= offers.losses[k] * (place < slot.max_senders)
    first, offers.nats = offers.ranked[0], 0.0
    if all_alone == 0.0:
        return 0.0
    most, offers.best[first] = -offers.losses[first], offers.caps[first]
    offers.nats = slot.weights[first] * log1p(offers.caps[first])
    if all_alone == most:
        return 0.0
    if slot.max_senders < users:
        most = _relax(receiver, slot, most)[1]
        for k in range(users):
            offers.states[k] = _OPEN
    depth, highest = 0, all_alone
    for node in range(_WORK // users):
        bound, most, branch = _relax(receiver, slot, most)
        highest = min(highest, bound) if node == 0 else highest
        if branch >= 0 and bound > most * (1.0 + 1e-10):
            offers.path[depth], offers.states[branch], depth = branch, _SENDS, depth + 1
            continue
        while depth and offers.states[offers.path[depth - 1]] == _SILENT:
            depth -= 1
            offers.states[offers.path[depth]] = _OPEN
        if depth == 0:
            return 0.0
        offers.states[offers.path[depth - 1]] = _SILENT
    return max(highest - most, 0.0)
