"""The full action. The groups' bands and powers are mended as OMA mends its users', and each group's split
as NOMA does, so that one group is NOMA and groups of one are OMA for any action.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, within_bracket
from eh_noma_gym.slot import admission, curve, projection
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import bins, outage, seating
from eh_noma_gym.slot.access.hybrid.bands import set_slopes
from eh_noma_gym.slot.access.hybrid.best_use import give_groups, meet, serve_labels
from eh_noma_gym.slot.access.hybrid.powers import pour, set_band, sum_rate
from eh_noma_gym.slot.access.hybrid.seating import seats
from eh_noma_gym.slot.access.hybrid.tables import Group, Work, tables
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.state import Served, Slot


@inlined
def _seat_request(slot: Slot, work: Work) -> None:
    first_entry = slot.num_entries - work.users
    for place in range(work.users):
        work.first[place] = projection.unit_interval(slot.entries[first_entry + place]) * work.bins
    bins.settle(work, work.first)
    for place in range(work.users):
        work.labels[place] = work.asked[place]
    _seat_labels(slot, work)


@inlined
def _seat_labels(slot: Slot, work: Work) -> None:
    seating.seat(work, work.labels)
    serve_labels(slot, work)


@inlined
def _settle_outage(slot: Slot, work: Work, budget_w: float) -> None:
    if work.groups_decide:
        outage.drop_users(slot, work, budget_w)
    else:
        outage.regroup(slot, work, budget_w)
    _seat_labels(slot, work)


@kernel
def _share_power(slot: Slot, work: Work, power_w: float) -> None:
    """Groups short of their need are raised to it, and the others pay in proportion to their surplus."""
    served, plan, shares = slot.served, work.plan, work.first
    projection.shares_of_served(slot, 1, power_w, served.powers_w)
    need_w, surplus_w = 0.0, 0.0
    for group in plan.groups[: plan.count]:
        asked_w = 0.0
        for place in plan.places[seats(group)]:
            asked_w += served.powers_w[work.indices[place]]
        group.step = max(asked_w - group.need_w, 0.0)
        need_w, surplus_w = need_w + group.need_w, surplus_w + group.step
    has_surplus = need_w < power_w and surplus_w > 0.0
    kept = (power_w - need_w) / surplus_w if has_surplus else 0.0
    stretched = 1.0 if has_surplus or need_w == 0.0 else power_w / need_w
    for group in plan.groups[: plan.count]:
        places, own_w = plan.places[group.first :], group.need_w * stretched + group.step * kept
        for member in range(group.size):
            shares[member] = served.powers_w[work.indices[places[member]]]
        band = group.band if group.floor_nats > 0.0 else 1.0
        noises_w, sinrs = plan.noises_w[seats(group)], plan.sinrs[seats(group)]
        sharing.meet_floors(noises_w, sinrs, work.residual, own_w / band, shares, work.second)
        for member in range(group.size):
            index = work.indices[places[member]]
            served.powers_w[index], served.bands[index] = shares[member] * band, group.band


@kernel
def project_on_subchannels(slot: Slot) -> float:
    work, asked_w = meet(slot), projection.asked_power(slot)
    budget_w = admission.budget_for_floors(slot, asked_w)
    _seat_request(slot, work)
    least_w = outage.least_on_subchannels(work)
    if not least_w <= budget_w * ENOUGH:
        _settle_outage(slot, work, budget_w)
        if slot.served.count == 0:
            return 0.0
        least_w = outage.least_on_subchannels(work)
    power_w = max(asked_w, least_w)
    _share_power(slot, work, power_w)
    return projection.transmit(slot, power_w, asked_w)


@inlined
def _need_on(work: Work, group: Group, band: float) -> float:
    set_band(work, group, band)
    group.need_w = band * group.floor_density_w if group.floor_density_w < math.inf else math.inf
    return group.need_w


@kernel
def _need_on_requested_bands(slot: Slot, work: Work) -> float:
    """It leaves each group's requested band as its kept one."""
    plan, total_w = work.plan, 0.0
    projection.shares_of_served(slot, 1 + work.users, 1.0, work.first)
    for group in plan.groups[: plan.count]:
        group.kept_band = 0.0
        for place in plan.places[seats(group)]:
            group.kept_band += work.first[work.indices[place]]
        total_w += _need_on(work, group, group.kept_band)
    return total_w


@inlined
def _needs_at(work: Work, reach: float) -> tuple[float, float, float]:
    """The floors' need at `reach` from the least bands to the requested ones, and two derivatives."""
    plan, need_w, slope_w, curvature_w = work.plan, 0.0, 0.0, 0.0
    for group in plan.groups[: plan.count]:
        direction = group.kept_band - group.last_band
        need_w += _need_on(work, group, (1.0 - reach) * group.last_band + reach * group.kept_band)
        if 0.0 < group.need_w < math.inf:
            pour(plan, group, 0.0)
            sum_rate(plan, group)
            set_slopes(plan, group)
            slope_w -= direction * group.worth_w
            curvature_w += direction * direction * group.stiffness_w
    return need_w, slope_w, curvature_w


@kernel
def _move_bands(work: Work, least_w: float, power_w: float) -> None:
    """From the least bands towards the requested ones, until the floors need all of `power_w`."""
    plan, curvature_w, shrinkage = work.plan, 0.0, 0.0
    for group in plan.groups[: plan.count]:
        group.last_band, group.need_w = group.band, group.band * group.floor_density_w
        if group.band > 0.0:
            curvature_w += (group.kept_band - group.band) ** 2 * group.stiffness_w
            shrinkage = max(shrinkage, 1.0 - group.kept_band / group.band)
    log_ratio = math.log(power_w / least_w)
    if not log_ratio > 9e-12:
        return
    reach, target, low, high = (
        math.sqrt(2.0 * log_ratio * least_w / curvature_w),
        math.sqrt(log_ratio),
        0.0,
        1.0,
    )
    reach = within_bracket(reach / (1.0 + 0.6 * shrinkage * reach), low, high)
    for _ in range(MAX_ITERATIONS):
        need_w, slope_w, curvature_w = _needs_at(work, reach)
        if abs(need_w - power_w) <= 1e-10 * power_w:
            return
        low, high = (low, reach) if need_w > power_w else (reach, high)
        if high - low < 1e-15:
            break
        # The need is flat at its minimum and then explodes; Halley's method on the root of its logarithm.
        level, rise = math.sqrt(math.log(need_w / least_w)), slope_w / need_w
        newton = (target - level) * 2.0 * level / rise
        bend = curvature_w / slope_w - rise - 0.5 * rise / (level * level)
        reach = within_bracket(reach + newton / max(1.0 + 0.5 * newton * bend, 0.5), low, high)
    _needs_at(work, low)


@kernel
def project_flat(slot: Slot) -> float:
    work, asked_w = meet(slot), projection.asked_power(slot)
    budget_w, power_w = admission.budget_for_floors(slot, asked_w), asked_w
    _seat_request(slot, work)
    if not _need_on_requested_bands(slot, work) <= asked_w:
        least_w, requested_w = outage.least_flat(work), math.inf
        if not least_w <= budget_w * ENOUGH:
            _settle_outage(slot, work, budget_w)
            if slot.served.count == 0:
                return 0.0
            requested_w = _need_on_requested_bands(slot, work)
            least_w = 0.0 if requested_w <= asked_w else outage.least_flat(work)
        if not requested_w <= asked_w:
            power_w = max(asked_w, least_w)
            _move_bands(work, least_w, power_w)
    _share_power(slot, work, power_w)
    return projection.transmit(slot, power_w, asked_w)


@kernel
def describe(slot: Slot, served: Served) -> None:
    work = tables(slot)
    plan = work.plan
    projection.describe_shares(slot, served.powers_w, 1)
    if work.is_flat:
        for group in plan.groups[: plan.count if served.count else 0]:
            for place in plan.places[seats(group)]:
                work.first[work.indices[place]] = group.band / group.size
        projection.describe_shares(slot, work.first, 1 + work.users)
    bins.label_everybody(slot, work)
    for place in range(work.users):
        slot.entries[slot.num_entries - work.users + place] = (2 * work.asked[place] + 1) / work.bins - 1.0


@kernel
def describe_regrouped(slot: Slot, served: Served) -> None:
    """Where a rule's groups miss floors that raise the power: the best split of those that are played."""
    work = tables(slot)
    if served.count == work.users:
        describe(slot, served)
        return
    for place in range(work.users):
        work.asked[place] = work.given[place]
    outage.regroup(slot, work, slot.battery.available_w)
    give_groups(work, work.labels)
    curve.spend(slot, projection.asked_power(slot))
    describe(slot, served)
    work.has_slot = False  # the next slot gets the rule's groups again, even if its gains are the same
