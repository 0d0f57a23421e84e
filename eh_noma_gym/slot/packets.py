"""What the schemes with traffic share: the packets that a rate carries, and the order of a schedule."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.methods import kernel_method
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.state import Slot

# An agent that sets powers aims at this many times a packet's rate, since it sees the gains in float32.
AGENT_MARGIN = 1.0 + 1e-4
# For the same reason, a level of power counts as enough if it seems to be short by this share.
LEVEL_SLACK = 2e-6


@kernel_method
def serve_ranks(slot: Slot) -> float:
    """Play the ranks in `slot.entries` as control="schedule" does, whatever the scenario's control.

    Fills in `slot.served` and each battery's `power_w`, and returns the first one's.
    """
    raise NotImplementedError


@kernel
def keep_ranks(slot: Slot, power_w: float) -> None:
    """With traffic, `controls.express` turns the ranks in `slot.entries` into an action. These are one."""


@inlined
def layer_snrs(nats: float, residual: float, layers: int) -> tuple[float, float]:
    """On the NOMA uplink: the least received SNR of the first layer, and the factor from each to the next.

    Each layer then has just the SINR Γ of this rate. The first is infinite if the residual rules that out.
    """
    sinr, above, step = math.expm1(nats), 0.0, 1.0
    growth = (1.0 + sinr) / (1.0 + sinr * residual)
    for _ in range(layers - 1 if residual else 0):
        step *= growth
        above += step
    left = 1.0 - sinr * residual * above
    return (sinr / left if left > 0.0 else math.inf), growth


@inlined
def needed_snrs(slot: Slot, nats: float, residual: float, senders: int) -> tuple[float, float]:
    """As `layer_snrs`, on either uplink. Under OMA so many senders share the band equally."""
    if slot.splits_band:
        return math.expm1(senders * nats) / senders, 1.0
    return layer_snrs(nats, residual, senders)


@inlined
def packets_carried(slot: Slot, nats: float) -> float:
    return math.floor(nats * ENOUGH / slot.packet_nats)


@inlined
def order_of_ranks(slot: Slot, order: Integers, spare: Integers, keys: Floats) -> int:
    """List the users who ask to send a packet: from the lowest rank up, the weaker first in a tie.

    Returns how many they are. `spare` and `keys` are scratch.
    """
    users, count = slot.num_users, 0
    rising_order(slot.gains, users, spare)
    for place in range(users):
        user = spare[place]
        spare[count], keys[count] = user, slot.entries[user]
        count += (slot.entries[user] > 0.0) & (slot.sendable[user] > 0.0)
    rising_order(keys, count, order)
    for place in range(count):
        order[place] = spare[order[place]]
    return count
