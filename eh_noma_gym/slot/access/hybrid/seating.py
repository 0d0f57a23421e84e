"""Between labels, plans and choices."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Integers
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.tables import MOST_USERS, OUT, Choice, Group, Work


@inlined
def gain_of(work: Work, place: int, label: int) -> float:
    return work.gains[place if work.is_flat else place * work.bins + label]


@inlined
def open_group(group: Group, label: int, first: int) -> None:
    group.label, group.first, group.size, group.floor_nats = label, first, 0, 0.0


@inlined
def open_trial(work: Work, label: int) -> Group:
    open_group(work.plan.trial, label, MOST_USERS)
    return work.plan.trial


@inlined
def add_member(work: Work, group: Group, place: int) -> None:
    """The strongest becomes the taker. Of tied users, the earlier counts as the weaker."""
    plan, seat = work.plan, group.first + group.size
    noise_w = sharing.noise_w(gain_of(work, place, group.label))
    while seat > group.first and (plan.noises_w[seat - 1], place) < (noise_w, plan.places[seat - 1]):
        plan.places[seat], plan.noises_w[seat] = plan.places[seat - 1], plan.noises_w[seat - 1]
        plan.demands[seat], plan.sinrs[seat] = plan.demands[seat - 1], plan.sinrs[seat - 1]
        seat -= 1
    plan.places[seat], plan.noises_w[seat] = place, noise_w
    plan.demands[seat], plan.sinrs[seat] = work.demands[place], work.floor_sinrs[place]
    group.taker = group.size
    group.size += 1
    group.floor_nats += work.demands[place]


@inlined
def seats(group: Group) -> slice:
    return slice(group.first, group.first + group.size)


@kernel
def seat(work: Work, labels: Integers) -> None:
    """Make the plan of these labels."""
    plan, counts, first = work.plan, work.counts, 0
    for label in range(work.bins):
        counts[label] = 0
    for place in range(work.users):
        counts[labels[place]] += 1  # OUT counts in the last entry, which is no label
    plan.count = 0
    for label in range(work.bins):
        size, counts[label] = counts[label], plan.count
        open_group(plan.groups[plan.count], label, first)
        plan.count += size > 0
        first += size
    for place in range(work.users):
        if labels[place] != OUT:
            add_member(work, plan.groups[counts[labels[place]]], place)


@kernel
def keep(work: Work, value: float, choice: Choice) -> None:
    """Store the solved plan."""
    plan = work.plan
    choice.value, choice.power_w, choice.nats = value, plan.power_w, plan.nats
    choice.level_w, choice.band_price_w = plan.level_w, plan.band_price_w
    for place in range(work.users):
        choice.labels[place], choice.is_taker[place] = OUT, False
        choice.bands[place], choice.powers_w[place] = 0.0, 0.0
    for group in plan.groups[: plan.count]:
        for member in range(group.size):
            place = plan.places[group.first + member]
            choice.labels[place], choice.is_taker[place] = group.label, member == group.taker
            choice.bands[place], choice.powers_w[place] = group.band, group.band * group.density_w


@kernel
def restore(work: Work, choice: Choice) -> None:
    """The inverse of `keep`, for the groups, their takers and their bands."""
    plan = work.plan
    seat(work, choice.labels)
    for group in plan.groups[: plan.count]:
        group.band = 0.0
        for member in range(group.size):
            place = plan.places[group.first + member]
            group.band = max(group.band, choice.bands[place])
            if choice.is_taker[place]:
                group.taker = member


@inlined
def clear(choice: Choice, value: float) -> None:
    """Nothing is found yet, and only what beats `value` is wanted."""
    choice.value, choice.power_w = value, math.inf


@kernel
def seat_the_rest(work: Work, labels: Integers, everybody: bool) -> None:
    """Give a label to the users without a floor, or to everybody, who has none. There are seats enough."""
    counts = work.counts
    for label in range(work.bins):
        counts[label] = 0
    for place in range(work.users):
        counts[labels[place]] += 1
    label, room = 0, 1 if work.is_flat else work.most_members
    for place in range(work.users):
        if labels[place] == OUT and (everybody or work.demands[place] == 0.0):
            if work.is_given and work.given[place] != OUT:
                labels[place] = work.given[place]
            else:
                while counts[label] >= room:
                    label += 1
                labels[place] = label
            counts[labels[place]] += 1
