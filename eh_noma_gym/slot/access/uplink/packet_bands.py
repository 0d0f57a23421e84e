"""With traffic: the bands of an OMA uplink that deliver the most weighted packets at given powers."""

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access.cooperative.roots import efficiency_for_share
from eh_noma_gym.slot.access.uplink.bands import for_sum_rate
from eh_noma_gym.slot.access.uplink.receiver import Receiver
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Slot

# A rate counts within a relative 1e-9, so a band that is short by this much is still enough.
_WHOLE_BAND = 1.0 + 5e-10
_MOST_STEPS = 20_000


@inlined
def _list_packets(receiver: Receiver, slot: Slot) -> int:
    """Those that could be sent, by the band that each adds for its weight. Returns how many they are."""
    items, served, count, sending = receiver.packets, slot.served, 0, 1.0 - slot.harvest_share
    for user in range(slot.num_users):
        snr, band = served.powers_w[user] * served.gains[user], 0.0
        for packet in range(int(slot.sendable[user]) if snr * sending > 0.0 else 0):
            nats = (packet + 1) * slot.packet_nats / sending
            more = nats / efficiency_for_share(nats / snr)[1] - band
            if nats >= snr or band + more > _WHOLE_BAND:
                break
            items.users[count], items.bands[count] = user, more
            items.keys[count] = more / max(slot.weights[user], 1e-12)
            count, band = count + 1, band + more
    rising_order(items.keys, count, items.order)
    return count


@kernel
def for_packets(receiver: Receiver, slot: Slot) -> None:
    """A knapsack problem, since each further packet of a user needs more band than the last.

    Branch and bound starts with the greedy choice, which is the best for equal weights. It stops when no
    branch is left, or after 20,000 steps. Band that is left over widens all shares alike.
    """
    items, served, count = receiver.packets, slot.served, _list_packets(receiver, slot)
    if count == 0:
        for_sum_rate(receiver, slot)
        return
    first, taken, left, value, most, steps = 0, 0, _WHOLE_BAND, 0.0, -1.0, 0
    while True:
        for place in range(first, count):
            item = items.order[place]
            if value + left / items.keys[item] <= most:
                break
            if items.bands[item] <= left:
                items.taken[taken], taken = place, taken + 1
                left, value = left - items.bands[item], value + items.bands[item] / items.keys[item]
            steps += 1
        if value > most:
            most = value + 1e-10
            for user in range(slot.num_users):
                served.bands[user] = 0.0
            for place in items.taken[:taken]:
                served.bands[items.users[items.order[place]]] += items.bands[items.order[place]]
        if taken == 0 or not slot.is_weighted or steps > _MOST_STEPS:
            break
        taken -= 1
        first, item = items.taken[taken] + 1, items.order[items.taken[taken]]
        left, value = left + items.bands[item], value - items.bands[item] / items.keys[item]
    scale_to_total(served.bands[: served.count], 1.0)
