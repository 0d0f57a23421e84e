"""Between labels, plans and choices."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Integers
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.tables import MOST_USERS, OUT, Choice, Group, HybridData, solve


@inlined
def gain_of(data: HybridData, place: int, label: int) -> float:
    return data.gains[place if data.is_flat else place * data.bins + label]


@inlined
def open_group(group: Group, label: int, first: int) -> None:
    group.label, group.first, group.users, group.floor_nats = label, first, 0, 0.0


@inlined
def open_trial(data: HybridData, label: int) -> Group:
    open_group(data.plan.trial, label, MOST_USERS)
    return data.plan.trial


@inlined
def add_member(data: HybridData, group: Group, place: int) -> None:
    """The strongest becomes the taker. Of tied users, the earlier counts as the weaker."""
    plan, at = data.plan, group.first + group.users
    noise_w = sharing.noise_w(gain_of(data, place, group.label))
    while at > group.first and (plan.noises_w[at - 1], place) < (noise_w, plan.places[at - 1]):
        plan.places[at], plan.noises_w[at] = plan.places[at - 1], plan.noises_w[at - 1]
        plan.demands[at], plan.sinrs[at] = plan.demands[at - 1], plan.sinrs[at - 1]
        at -= 1
    plan.places[at], plan.noises_w[at] = place, noise_w
    plan.demands[at], plan.sinrs[at] = data.demands[place], data.floor_sinrs[place]
    group.taker = group.users
    group.users += 1
    group.floor_nats += data.demands[place]


@inlined
def members(group: Group) -> slice:
    return slice(group.first, group.first + group.users)


@kernel
def make_plan(data: HybridData, labels: Integers) -> None:
    """Make the plan of these labels."""
    plan, counts, first = data.plan, data.counts, 0
    for label in range(data.bins):
        counts[label] = 0
    for place in range(data.users):
        counts[labels[place]] += 1  # OUT counts in the last entry, which is no label
    plan.count = 0
    for label in range(data.bins):
        size, counts[label] = counts[label], plan.count
        open_group(plan.groups[plan.count], label, first)
        plan.count += size > 0
        first += size
    for place in range(data.users):
        if labels[place] != OUT:
            add_member(data, plan.groups[counts[labels[place]]], place)


@kernel
def keep(data: HybridData, value: float, choice: Choice) -> None:
    """Store the solved plan."""
    plan = data.plan
    choice.value, choice.power_w, choice.nats = value, plan.power_w, plan.nats
    choice.level_w, choice.band_price_w = plan.level_w, plan.band_price_w
    for place in range(data.users):
        choice.labels[place], choice.is_taker[place] = OUT, False
        choice.bands[place], choice.powers_w[place] = 0.0, 0.0
    for group in plan.groups[: plan.count]:
        for member in range(group.users):
            place = plan.places[group.first + member]
            choice.labels[place], choice.is_taker[place] = group.label, member == group.taker
            choice.bands[place], choice.powers_w[place] = group.band, group.band * group.density_w


@kernel
def restore(data: HybridData, choice: Choice) -> None:
    """The inverse of `keep`, for the groups, their takers and their bands."""
    plan = data.plan
    make_plan(data, choice.labels)
    for group in plan.groups[: plan.count]:
        group.band = 0.0
        for member in range(group.users):
            place = plan.places[group.first + member]
            group.band = max(group.band, choice.bands[place])
            if choice.is_taker[place]:
                group.taker = member


@inlined
def solve_again(data: HybridData, choice: Choice, level_w: float, cap_w: float) -> float:
    data.level_w, data.band_price_w = 0.0, math.inf
    restore(data, choice)
    return solve(data, level_w, cap_w)


@inlined
def clear(choice: Choice, value: float) -> None:
    """Nothing is found yet, and only what beats `value` is wanted."""
    choice.value, choice.power_w = value, math.inf


@kernel
def label_the_rest(data: HybridData, labels: Integers, everybody: bool) -> None:
    """Give a label to the users without a floor, or to everybody, who has none. There is room for all."""
    counts = data.counts
    for label in range(data.bins):
        counts[label] = 0
    for place in range(data.users):
        counts[labels[place]] += 1
    label, room = 0, 1 if data.is_flat else data.most_members
    for place in range(data.users):
        if labels[place] == OUT and (everybody or data.demands[place] == 0.0):
            if data.is_given and data.given[place] != OUT:
                labels[place] = data.given[place]
            else:
                while counts[label] >= room:
                    label += 1
                labels[place] = label
            counts[labels[place]] += 1
