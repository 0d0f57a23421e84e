"""From an action's entries to groups of at most `max_group_size`, and back."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.access.hybrid import seating
from eh_noma_gym.slot.access.hybrid.rules import sort_places
from eh_noma_gym.slot.access.hybrid.tables import OUT, Work
from eh_noma_gym.slot.state import Slot


@inlined
def _shift(work: Work, positions: Floats, full: int, first: int, direction: int) -> tuple[float, int]:
    """How far users must move in all to make room on this side of a bin, and the bin that has it.

    `first` is the rank of the bin's first user.
    """
    distance, label, border = 0.0, full, first + work.counts[full] - 1 if direction > 0 else first
    while 0 <= label + direction < work.bins:
        distance += abs(positions[work.order[border]] - (label + (direction > 0)))
        label += direction
        if work.counts[label] < work.most_members:
            return distance, label
        border += direction * work.counts[label]
    return math.inf, full


@kernel
def settle(work: Work, positions: Floats) -> None:
    """Into `work.asked`: each user's bin, where bin n holds the positions from n to n + 1.

    Users keep their order along that line. Those at the edge of an overfull bin move over, to the side on
    which room is nearer; so where every seat is taken, only the order counts.
    """
    counts, is_overfull = work.counts, False
    for label in range(work.bins):
        counts[label] = 0
    for place in range(work.users):
        label = work.asked[place] = min(int(positions[place]), work.bins - 1)
        counts[label] += 1
        is_overfull |= counts[label] > work.most_members
    if not is_overfull:
        return
    sort_places(positions, work.users, work.order)
    has_spare_seats, first = work.users < work.bins * work.most_members, 0
    for label in range(work.bins):
        while has_spare_seats and counts[label] > work.most_members:
            down, up = _shift(work, positions, label, first, -1), _shift(work, positions, label, first, 1)
            counts[label] -= 1
            counts[down[1] if down < up else up[1]] += 1
            first += down < up
        first += counts[label]
    rank = 0
    for label in range(work.bins):
        for _ in range(counts[label] if has_spare_seats else work.most_members):
            work.asked[work.order[rank]] = label
            rank += 1


@inlined
def label_everybody(slot: Slot, work: Work) -> None:
    """Into `work.asked`: the labels of the split just made, with free seats for those who are left out."""
    for place in range(work.users):
        work.asked[place] = work.labels[place] if slot.served.count else OUT
    seating.seat_the_rest(work, work.asked, True)
