"""The assignment of the uplink's devices to layers that gains most, by the Hungarian method.

A decision tries 1, 2, … senders until one more gains nothing. For each number it calls `open_layers`, gives
`set_surplus` what each device would gain on each layer that is new, and calls `assign_layers`.
Under OMA a layer is one of the equal bands.
"""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.battery import drawn_power
from eh_noma_gym.slot.packets import needed_snrs
from eh_noma_gym.slot.state import MAX_PART_VALUES, Slot

# Rows of `slot.scratch.decision`. The first is left to the decision.
_SNRS, _LAYER_DUALS, _USER_DUALS, _LAYERS, _PREVIOUS, _SLACKS, _REACHED = range(1, 8)


@inlined
def most_layers(slot: Slot) -> int:
    return min(slot.max_senders, MAX_PART_VALUES // slot.num_users)


@inlined
def set_surplus(slot: Slot, layer: int, user: int, surplus: float) -> None:
    """−∞ where the device cannot send."""
    slot.scratch.state[layer * slot.num_users + user] = surplus


@inlined
def open_layers(slot: Slot, residual: float, senders: int) -> int:
    """Returns the first layer whose SNR differs from what one sender less needed."""
    snr, growth = needed_snrs(slot, slot.packet_nats / (1.0 - slot.harvest_share), residual, senders)
    for layer in range(senders):
        slot.scratch.decision[_SNRS, layer], snr = snr, snr * growth
    return 0 if slot.splits_band or residual else senders - 1


@inlined
def drawn_on_layer(slot: Slot, user: int, layer: int) -> float:
    """The mean power over the slot that the battery would give; ∞ if the device cannot send there."""
    cell, power_w = slot.batteries[user], slot.scratch.decision[_SNRS, layer] / slot.gains[user]
    can_send = slot.queued[user] > 0.0 and power_w <= cell.available_w
    return drawn_power(cell, power_w) * (1.0 - slot.harvest_share) if can_send else math.inf


@kernel
def _add_layer(slot: Slot, new_layer: int) -> bool:
    """Along the shortest augmenting path. False if no device is left that can take part."""
    rows, users = slot.scratch.decision, slot.num_users
    layers, previous = rows[_LAYERS].view(np.int64), rows[_PREVIOUS].view(np.int64)
    for user in range(users + 1):
        rows[_SLACKS, user], rows[_REACHED, user] = math.inf, 0.0
    last = users  # a stand-in, which holds the new layer at first
    layers[last], rows[_LAYER_DUALS, new_layer] = new_layer, 0.0
    while layers[last] >= 0:
        layer, step, nearest = layers[last], math.inf, -1
        rows[_REACHED, last], gains = 1.0, slot.scratch.state[layer * users :]
        for user in range(users):
            if not rows[_REACHED, user]:
                slack = rows[_LAYER_DUALS, layer] + rows[_USER_DUALS, user] - gains[user]
                if slack < rows[_SLACKS, user]:
                    rows[_SLACKS, user], previous[user] = slack, last
                if rows[_SLACKS, user] < step:
                    step, nearest = rows[_SLACKS, user], user
        if nearest < 0:
            return False
        for user in range(users + 1):
            if rows[_REACHED, user]:
                rows[_LAYER_DUALS, layers[user]] -= step
                rows[_USER_DUALS, user] += step
            else:
                rows[_SLACKS, user] -= step
        last = nearest
    while last != users:
        layers[last], last = layers[previous[last]], previous[last]
    return True


@kernel
def assign_layers(slot: Slot, first_new: int, senders: int, best: float) -> float:
    """The most that so many senders gain together. If that is above `best`, their layers become the ranks."""
    layers, total = slot.scratch.decision[_LAYERS].view(np.int64), 0.0
    for user in range(0 if first_new else slot.num_users + 1):
        layers[user], slot.scratch.decision[_USER_DUALS, user] = -1, 0.0
    for layer in range(first_new, senders):
        if not _add_layer(slot, layer):
            return -math.inf
    for user in range(slot.num_users):
        total += slot.scratch.state[layers[user] * slot.num_users + user] if layers[user] >= 0 else 0.0
    for user in range(slot.num_users if total > best else 0):
        slot.entries[user] = layers[user] + 1
    return total
