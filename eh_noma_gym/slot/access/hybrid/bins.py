"""From an action's entries to groups of at most `max_group_size`, and back."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.access.hybrid import plans
from eh_noma_gym.slot.access.hybrid.rules import sort_places
from eh_noma_gym.slot.access.hybrid.tables import OUT, HybridData
from eh_noma_gym.slot.state import Slot


@inlined
def _nearest_room(data: HybridData, positions: Floats, full: int, first: int) -> int:
    """The bin with room that users must move least to reach. `first` is the rank of the bin's first user."""
    least, nearest = math.inf, full
    for direction in range(-1, 2, 2):
        distance, label, border = 0.0, full, first + data.counts[full] - 1 if direction > 0 else first
        while 0 <= label + direction < data.bins:
            distance += abs(positions[data.order[border]] - (label + (direction > 0)))
            label += direction
            if data.counts[label] < data.most_members:
                least, nearest = (distance, label) if distance < least else (least, nearest)
                break
            border += direction * data.counts[label]
    return nearest


@kernel
def assign_bins(data: HybridData, positions: Floats) -> None:
    """Into `data.asked`: each user's bin, where bin n holds the positions from n to n + 1.

    Users keep their order along that line. Those at the edge of an overfull bin move over, to the side on
    which room is nearer; so where every bin is full, only the order counts.
    """
    counts, is_overfull = data.counts, False
    for label in range(data.bins):
        counts[label] = 0
    for place in range(data.users):
        label = data.asked[place] = min(int(positions[place]), data.bins - 1)
        counts[label] += 1
        is_overfull |= counts[label] > data.most_members
    if not is_overfull:
        return
    sort_places(positions, data.users, data.order)
    has_room, first = data.users < data.bins * data.most_members, 0
    for label in range(data.bins):
        while has_room and counts[label] > data.most_members:
            nearest = _nearest_room(data, positions, label, first)
            counts[label] -= 1
            counts[nearest] += 1
            first += nearest < label
        first += counts[label]
    rank = 0
    for label in range(data.bins):
        for _ in range(counts[label] if has_room else data.most_members):
            data.asked[data.order[rank]] = label
            rank += 1


@inlined
def label_everybody(slot: Slot, data: HybridData) -> None:
    """Into `data.asked`: the labels of the split just made, with free places for those who are left out."""
    for place in range(data.users):
        data.asked[place] = data.labels[place] if slot.served.count else OUT
    plans.label_the_rest(data, data.asked, True)
