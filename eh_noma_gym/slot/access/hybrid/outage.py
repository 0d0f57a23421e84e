"""Who is served, and in which groups, when those that were asked for cannot meet every floor."""

import math

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH
from eh_noma_gym.slot import admission
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import plans
from eh_noma_gym.slot.access.hybrid.bands import guess_band_price_w, set_prices
from eh_noma_gym.slot.access.hybrid.best_use import free_groups, give_groups
from eh_noma_gym.slot.access.hybrid.least_power import minimise
from eh_noma_gym.slot.access.hybrid.plans import members
from eh_noma_gym.slot.access.hybrid.rows import arrange
from eh_noma_gym.slot.access.hybrid.tables import OUT, Group, HybridData, find_least_power
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.state import Slot


@kernel
def least_on_subchannels(data: HybridData) -> float:
    plans.make_plan(data, data.labels)
    total_w = 0.0
    for group in data.plan.groups[: data.plan.count]:
        noises_w, sinrs = data.plan.noises_w[members(group)], data.plan.sinrs[members(group)]
        group.need_w = sharing.least_power(noises_w, sinrs, data.residual) / data.bins
        total_w += group.need_w
    return total_w


@kernel
def least_of_rows(data: HybridData, power_w: float) -> float:
    """`least_flat`, of groups that are arranged already. Each starts on the bands of its members alone."""
    set_prices(data, 0.0, guess_band_price_w(data, data.labels))
    for k in range(0, data.bins, WIDTH):
        lanes.store(data.rows.bands, k, lanes.spread(0.0))
    for place in range(data.users):  # OUT adds to an entry that is no label
        data.rows.bands[data.labels[place]] += data.alone_bands[place]
    return minimise(data.rows, power_w)


@kernel
def least_flat(data: HybridData) -> float:
    arrange(data, data.labels)
    return least_of_rows(data, 0.0)


@inlined
def _label_served(slot: Slot, data: HybridData) -> None:
    for place in range(data.users):
        data.labels[place] = OUT
    for place in slot.served.places[: slot.served.count]:
        data.labels[place] = data.asked[place]


@kernel
def regroup(data: HybridData, slot: Slot, budget_w: float) -> None:
    """Into `data.labels`: whom the cheapest grouping can serve, in the requested groups if they will do."""
    free_groups(data)
    admission.serve_most(slot, budget_w)
    _label_served(slot, data)
    if slot.served.count and (slot.served.count == data.users or find_least_power(data) > budget_w * ENOUGH):
        for place in range(data.users):
            data.labels[place] = data.cheapest[slot.served.count].labels[place]
        plans.label_the_rest(data, data.labels, False)
    if not data.is_flat:
        find_least_power(data)


@inlined
def _find_costliest(data: HybridData, group: Group) -> None:
    """Leave as the taker the member without whom the group needs least, and as `saving_w` what that saves."""
    noises_w, sinrs = data.plan.noises_w[members(group)], data.plan.sinrs[members(group)]
    least_w, group.saving_w = math.inf, -1.0
    for member in range(group.users):
        sinr = sinrs[member]
        if sinr > 0.0:
            sinrs[member] = 0.0
            need_w, sinrs[member] = sharing.least_power(noises_w, sinrs, data.residual) / data.bins, sinr
            if need_w < least_w or group.saving_w < 0.0:
                least_w, group.taker, group.density_w = need_w, member, need_w
                group.saving_w = group.need_w - need_w if group.need_w < math.inf else math.inf


@kernel
def drop_on_subchannels(data: HybridData, slot: Slot, budget_w: float) -> None:
    """Drop the user who saves most, until the rest are affordable.

    For pairs, and for equal floors, that leaves the most users and of those the cheapest.
    """
    plan = data.plan
    for group in plan.groups[: plan.count]:
        _find_costliest(data, group)
    while True:
        total_w, chosen = 0.0, 0
        for index in range(plan.count):
            total_w += plan.groups[index].need_w
            chosen = index if plan.groups[index].saving_w > plan.groups[chosen].saving_w else chosen
        if total_w <= budget_w * ENOUGH:
            return _prefer_asked_users(data, slot, budget_w)
        group = plan.groups[chosen]
        at, group.need_w = group.first + group.taker, group.density_w
        data.labels[plan.places[at]], plan.sinrs[at] = OUT, 0.0
        _find_costliest(data, group)


@kernel
def drop_flat(data: HybridData, slot: Slot, budget_w: float) -> None:
    """Serve the cheapest users, as many as the requested groups can."""
    give_groups(data, data.asked)
    admission.serve_most(slot, budget_w)
    _label_served(slot, data)
    _prefer_asked_users(data, slot, budget_w)


@inlined
def _prefer_asked_users(data: HybridData, slot: Slot, budget_w: float) -> None:
    """If the action gives power to just as many others who can be served, those are."""
    spare = 0
    for place in range(data.users):
        is_asked = slot.entries[1 + place] > -1.0 or data.demands[place] == 0.0
        data.order[place] = data.asked[place] if is_asked else OUT
        spare += int(is_asked) - int(data.labels[place] != OUT)
    for _ in range(2 if spare == 0 else 0):  # the second swap undoes the first
        for place in range(data.users):
            data.labels[place], data.order[place] = data.order[place], data.labels[place]
        if find_least_power(data) <= budget_w * ENOUGH:
            return
