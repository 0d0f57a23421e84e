"""The full action. The groups' bands and powers are mended as OMA mends its users', and each group's split
as NOMA does, so that one group is NOMA and groups of one are OMA for any action.
"""

import math

import numpy as np

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, load, store, total, where
from eh_noma_gym.slot import admission, curve, projection
from eh_noma_gym.slot.access.hybrid import bins, least_power, outage
from eh_noma_gym.slot.access.hybrid.best_use import data_for, give_groups, serve_labels
from eh_noma_gym.slot.access.hybrid.plans import members
from eh_noma_gym.slot.access.hybrid.rows import meet_floors, total_need
from eh_noma_gym.slot.access.hybrid.tables import STRIDE, HybridData, find_least_power, serve_fewer, tables
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.state import Served, Slot


@inlined
def _label_request(slot: Slot, data: HybridData) -> None:
    first_entry = slot.num_entries - data.users
    for place in range(data.users):
        data.first[place] = projection.unit_interval(slot.entries[first_entry + place]) * data.bins
    bins.assign_bins(data, data.first)
    for place in range(data.users):
        data.labels[place] = data.asked[place]


@kernel
def _share_power(slot: Slot, data: HybridData, power_w: float) -> None:
    """Groups short of their need are raised to it, and the others pay in proportion to their surplus."""
    served, rows, need_w, surplus_w = slot.served, data.rows, 0.0, 0.0
    projection.shares_of_served(slot, 1, power_w, served.powers_w)
    for index in range(served.count):
        rows.powers_w[rows.cells[np.uint64(served.places[index])]] = served.powers_w[index]
    for k in range(0, rows.count, WIDTH):
        spare_w = 0.0 - lanes.gather(rows.needs_w, k)
        for rank in range(rows.ranks):
            spare_w += lanes.gather(rows.powers_w, k + rank * STRIDE)
        store(rows.steps, k, where(spare_w > 0.0, spare_w, 0.0))
        need_w, surplus_w = (
            need_w + total(lanes.gather(rows.needs_w, k)),
            surplus_w + total(load(rows.steps, k)),
        )
    has_surplus = need_w < power_w and surplus_w > 0.0
    kept = (power_w - need_w) / surplus_w if has_surplus else 0.0
    stretched = 1.0 if has_surplus or need_w == 0.0 else power_w / need_w
    for k in range(0, rows.count, WIDTH):
        bands = where(load(rows.floor_nats, k) > 0.0, load(rows.bands, k), 1.0)
        meet_floors(rows, k, (load(rows.needs_w, k) * stretched + load(rows.steps, k) * kept) / bands, bands)
    for index in range(served.count):
        place = np.uint64(served.places[index])
        served.powers_w[index] = rows.powers_w[rows.cells[place]]
        served.bands[index] = rows.bands[data.labels[place]]


@kernel
def project_on_subchannels(slot: Slot) -> float:
    data, asked_w = data_for(slot), projection.asked_power(slot)
    budget_w = admission.budget_for_floors(slot, asked_w)
    _label_request(slot, data)
    if not find_least_power(data) <= budget_w * ENOUGH:
        serve_fewer(data, slot, budget_w)
    serve_labels(slot, data)
    if slot.served.count == 0:
        return 0.0
    least_w = 0.0
    for group in data.plan.groups[: data.plan.count]:
        data.rows.needs_w[group.label], least_w = group.need_w, least_w + group.need_w
    power_w = max(asked_w, least_w)
    _share_power(slot, data, power_w)
    return projection.transmit(slot, power_w, asked_w)


@kernel
def _need_on_requested_bands(slot: Slot, data: HybridData) -> float:
    """Of those who have a label, who are served from now on."""
    served, rows = slot.served, data.rows
    serve_labels(slot, data)
    projection.shares_of_served(slot, 1 + data.users, 1.0, data.first)
    for index in range(served.count):
        rows.bands[data.labels[np.uint64(served.places[index])]] += data.first[index]
    for k in range(0, rows.count, WIDTH):
        store(rows.requested_bands, k, lanes.gather(rows.bands, k))
    return total_need(rows)


@kernel
def project_flat(slot: Slot) -> float:
    data, asked_w = data_for(slot), projection.asked_power(slot)
    budget_w, power_w = admission.budget_for_floors(slot, asked_w), asked_w
    _label_request(slot, data)
    if not _need_on_requested_bands(slot, data) <= asked_w:
        least_w, requested_w = outage.least_of_rows(data, asked_w), math.inf
        if not least_w <= budget_w * ENOUGH:
            serve_fewer(data, slot, budget_w)
            requested_w = _need_on_requested_bands(slot, data)
            if slot.served.count == 0:
                return 0.0
            least_w = 0.0 if requested_w <= asked_w else outage.least_of_rows(data, asked_w)
        if not requested_w <= asked_w:
            power_w = max(asked_w, least_w)
            least_power.move_towards_request(data.rows, least_w, power_w)
    _share_power(slot, data, power_w)
    return projection.transmit(slot, power_w, asked_w)


@kernel
def describe(slot: Slot, served: Served) -> None:
    data = tables(slot)
    plan = data.plan
    projection.describe_shares(slot, served.powers_w, 1)
    if data.is_flat:
        for group in plan.groups[: plan.count if served.count else 0]:
            for place in plan.places[members(group)]:
                data.first[data.indices[place]] = group.band / group.users
        projection.describe_shares(slot, data.first, 1 + data.users)
    bins.label_everybody(slot, data)
    for place in range(data.users):
        slot.entries[slot.num_entries - data.users + place] = (2 * data.asked[place] + 1) / data.bins - 1.0


@kernel
def describe_regrouped(slot: Slot, served: Served) -> None:
    """Where a rule's groups miss floors that raise the power: the best split of those that are played."""
    data = tables(slot)
    if served.count == data.users:
        describe(slot, served)
        return
    for place in range(data.users):
        data.asked[place] = data.given[place]
    outage.regroup(data, slot, slot.battery.available_w)
    give_groups(data, data.labels)
    curve.spend(slot, projection.asked_power(slot))
    describe(slot, served)
    data.has_slot = False  # the next slot gets the rule's groups again, even if its gains are the same
