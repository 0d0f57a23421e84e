"""Who is served, and in which groups, when those that were asked for cannot meet every floor."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot import admission
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import seating
from eh_noma_gym.slot.access.hybrid.bands import least_bands, start_apart
from eh_noma_gym.slot.access.hybrid.best_use import free_groups, give_groups
from eh_noma_gym.slot.access.hybrid.seating import seats
from eh_noma_gym.slot.access.hybrid.tables import OUT, Group, Work
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.state import Slot


@inlined
def need_on_subchannel(work: Work, group: Group) -> float:
    plan = work.plan
    return (
        sharing.least_power(plan.noises_w[seats(group)], plan.sinrs[seats(group)], work.residual) / work.bins
    )


@kernel
def least_on_subchannels(work: Work) -> float:
    """P_th of the plan. It leaves each group's band and need."""
    total_w = 0.0
    for group in work.plan.groups[: work.plan.count]:
        group.band, group.need_w = 1.0 / work.bins, need_on_subchannel(work, group)
        total_w += group.need_w
    return total_w


@kernel
def least_flat(work: Work) -> float:
    """P_th of the plan. It leaves each group on its band for that."""
    start_apart(work)
    return least_bands(work)


@inlined
def _affords(work: Work, budget_w: float) -> bool:
    seating.seat(work, work.labels)
    return (least_flat(work) if work.is_flat else least_on_subchannels(work)) <= budget_w * ENOUGH


@inlined
def _label_served(slot: Slot, work: Work) -> None:
    for place in range(work.users):
        work.labels[place] = OUT
    for place in slot.served.places[: slot.served.count]:
        work.labels[place] = work.asked[place]


@kernel
def regroup(slot: Slot, work: Work, budget_w: float) -> None:
    """Into `work.labels`: whom the cheapest grouping can serve, in the requested groups if they will do."""
    free_groups(work)
    admission.serve_most(slot, budget_w)
    _label_served(slot, work)
    if slot.served.count and (slot.served.count == work.users or not _affords(work, budget_w)):
        for place in range(work.users):
            work.labels[place] = work.cheapest[slot.served.count].labels[place]
        seating.seat_the_rest(work, work.labels, False)


@inlined
def _find_dearest(work: Work, group: Group) -> None:
    """Leave as the taker the member without whom the group needs least, and as its step what that saves."""
    sinrs, least_w, group.step = work.plan.sinrs[seats(group)], math.inf, -1.0
    for member in range(group.size):
        sinr = sinrs[member]
        if sinr > 0.0:
            sinrs[member] = 0.0
            need_w, sinrs[member] = need_on_subchannel(work, group), sinr
            if need_w < least_w or group.step < 0.0:
                least_w, group.taker, group.density_w = need_w, member, need_w
                group.step = group.need_w - need_w if group.need_w < math.inf else math.inf


@kernel
def _thin_out(work: Work, budget_w: float) -> None:
    """On subchannels: drop the user who saves most, until the rest are affordable.

    For pairs, and for equal floors, that leaves the most users and of those the cheapest.
    """
    plan = work.plan
    for group in plan.groups[: plan.count]:
        _find_dearest(work, group)
    while True:
        total_w, chosen = 0.0, 0
        for index in range(plan.count):
            total_w += plan.groups[index].need_w
            chosen = index if plan.groups[index].step > plan.groups[chosen].step else chosen
        if total_w <= budget_w * ENOUGH:
            return
        group = plan.groups[chosen]
        seat, group.need_w = group.first + group.taker, group.density_w
        work.labels[plan.places[seat]], plan.sinrs[seat] = OUT, 0.0
        _find_dearest(work, group)


@kernel
def drop_users(slot: Slot, work: Work, budget_w: float) -> None:
    """Into `work.labels`: as many as the requested groups can serve. The plan must be that of all users.

    They are the cheapest, unless the action gives power to just as many others who can be served.
    """
    if work.is_flat:
        give_groups(work, work.asked)
        admission.serve_most(slot, budget_w)
        _label_served(slot, work)
    else:
        _thin_out(work, budget_w)
    spare = 0
    for place in range(work.users):
        is_wished = slot.entries[1 + place] > -1.0 or work.demands[place] == 0.0
        work.order[place] = work.asked[place] if is_wished else OUT
        spare += int(is_wished) - int(work.labels[place] != OUT)
    for _ in range(2 if spare == 0 else 0):  # the second swap undoes the first
        for place in range(work.users):
            work.labels[place], work.order[place] = work.order[place], work.labels[place]
        if _affords(work, budget_w):
            return
