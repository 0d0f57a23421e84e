"""The scheme's side of `interface`. What is found out about a slot is kept until another one comes.

Nothing that is kept from an earlier decision changes an answer, so results do not depend on their order.
"""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Integers
from eh_noma_gym.slot import admission, interface
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import plans, rules
from eh_noma_gym.slot.access.hybrid import tables as methods
from eh_noma_gym.slot.access.hybrid.plans import members
from eh_noma_gym.slot.access.hybrid.rows import arrange, fill_rates
from eh_noma_gym.slot.access.hybrid.tables import OUT, Choice, HybridData, tables
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Served, Slot

# Where other users' floors come within reach f jumps, and a float32 action must not fall short of that.
_ABOVE_JUMP = 1.0 + 2e-5


@inlined
def forget(data: HybridData) -> None:
    data.search.is_listed, data.local.fewest, data.answered_w = False, data.users + 1, 0.0
    for count in range(data.users + 1):
        data.limits_w[count] = -1.0


@kernel
def _take_slot(slot: Slot, data: HybridData) -> None:
    data.has_slot, data.salt = True, slot.salt
    for index in range(slot.num_gains):
        data.gains[index] = slot.gains[index]
    for place in range(data.users):
        data.demands[place] = slot.demands[place]
    forget(data)
    if data.rule != rules.BEST:
        methods.apply_rule(data)


@inlined
def data_for(slot: Slot) -> HybridData:
    data = tables(slot)
    is_same = data.has_slot and (data.salt == slot.salt or data.rule != rules.RANDOM)
    for index in range(slot.num_gains if is_same and data.gains[0] == slot.gains[0] else 1):
        is_same &= data.gains[index] == slot.gains[index]
    for place in range(data.users if is_same else 0):
        is_same &= data.demands[place] == slot.demands[place]
    if not is_same:
        _take_slot(slot, data)
    data.answered_w, data.salt = data.answered_w * (data.salt == slot.salt), slot.salt
    return data


@inlined
def give_groups(data: HybridData, labels: Integers) -> None:
    """From now on only these groups are searched."""
    for place in range(data.users):
        data.given[place] = labels[place]
    data.is_given = True
    forget(data)


@inlined
def free_groups(data: HybridData) -> None:
    if data.is_given:
        data.is_given = False
        forget(data)


@inlined
def _cheapest(slot: Slot, data: HybridData, count: int, limit_w: float) -> Choice:
    limit_w = max(limit_w, 1.01 * data.max_power_w)
    if data.limits_w[count] < limit_w:
        data.limits_w[count] = limit_w
        methods.find_cheapest(data, count, limit_w)
        slot.search_was_cut |= data.was_cut
    return data.cheapest[count]


@kernel
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """The served users are always the cheapest of their number, so that number is enough."""
    return _cheapest(slot, data_for(slot), served.count, limit_w).power_w


@kernel
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    choice = _cheapest(slot, data_for(slot), count + slot.num_users - slot.num_floors, limit_w)
    for place in range(slot.num_users if choice.power_w < math.inf else 0):
        slot.chosen[place] = choice.labels[place] != OUT or slot.demands[place] == 0.0


@kernel
def serve_labels(slot: Slot, data: HybridData) -> None:
    """Serve those who have a label in `data.labels`."""
    index = 0
    for place in range(data.users):
        admission.take_user(slot, index, place)
        data.indices[place] = index
        index += data.labels[place] != OUT
    slot.served.count = index
    arrange(data, data.labels)


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Where the groups decide who is served, it may serve as many other users instead."""
    data = data_for(slot)
    best, plan = data.best, data.plan
    least_w = _cheapest(slot, data, served.count, power_w).power_w
    cap_w, value = max(power_w, least_w), -math.inf
    # The groups that answered a price are the best at that power too, also once an action has rounded it.
    is_near = abs(cap_w - data.answered_w) < 2e-7 * data.max_power_w < 1e-4 * cap_w
    if is_near and served.count == data.answered_count:
        value = plans.solve_again(data, best, math.inf, cap_w)
        plans.keep(data, value, best)
    if value == -math.inf:
        methods.find_best(data, served.count, math.inf, cap_w)
        data.answered_w = 0.0
    slot.search_was_cut |= data.was_cut
    plans.label_the_rest(data, best.labels, False)
    plans.restore(data, best)
    for place in range(data.users):
        data.labels[place] = best.labels[place]
    serve_labels(slot, data)
    total_band = 0.0
    for group in plan.groups[: plan.count]:
        total_band += group.band
    for group in plan.groups[: plan.count]:
        places, sinrs, own_w = plan.places[group.first :], plan.sinrs[members(group)], 0.0
        group.band = 1.0 / data.bins if not data.is_flat else group.band if total_band else 1.0 / plan.count
        for member in range(group.users):
            own_w = max(own_w, best.powers_w[places[member]])
            if data.is_flat and data.demands[places[member]] > 0.0:
                sinrs[member] = math.expm1(data.demands[places[member]] / group.band)
        density_w = own_w / group.band if own_w > 0.0 else 0.0
        sharing.split(plan.noises_w[members(group)], sinrs, group.taker, data.residual, density_w, data.first)
        for member in range(group.users):
            index = data.indices[places[member]]
            served.powers_w[index], served.bands[index] = data.first[member] * group.band, group.band
    scale_to_total(served.powers_w[: served.count], power_w)


@inlined
def _is_outdone(slot: Slot, data: HybridData, count: int, price: float, high_w: float) -> bool:
    """Whether serving one more user, on the floors alone, is affordable and beats `data.best`."""
    if count == data.users or not data.groups_decide:
        return False
    more = _cheapest(slot, data, count + 1, high_w)
    surplus = more.nats + slot.outage_penalty * NATS_PER_BIT / slot.weight_scale - price * more.power_w
    return more.power_w <= high_w * 1.001 and surplus >= data.best.value and slot.power_step_w == 0.0


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """f is not concave, so where the free answer is too high the best power may still lie below the cap."""
    data, count, level_w = data_for(slot), served.count, 1.0 / price
    best = data.best
    if count < data.users or not data.is_exact:
        _cheapest(slot, data, count, high_w)
    # A search without the cap is quicker, unless the level is so high that it surely ends above it.
    is_high = data.is_flat and level_w - sharing.noise_w(data.gains[data.users - 1]) > 1.5 * high_w
    is_capped = is_high and (count == data.users or not data.groups_decide)
    if not is_capped:
        methods.find_best(data, count, level_w, math.inf)
    if is_capped or (best.power_w > high_w and not _is_outdone(slot, data, count, price, high_w)):
        methods.find_best(data, count, level_w, max(high_w, _cheapest(slot, data, count, high_w).power_w))
    data.answered_count, data.answered_w = count, best.power_w if data.is_exact else 0.0
    slot.search_was_cut |= data.was_cut
    may_jump = count < data.users and data.groups_decide and best.power_w * _ABOVE_JUMP < high_w
    if may_jump and best.power_w > data.cheapest[count].power_w * admission.ENOUGH:
        return best.power_w * _ABOVE_JUMP, best.nats
    return best.power_w, best.nats


@kernel
def rates(slot: Slot, served: Served) -> None:
    data, rows = tables(slot), tables(slot).rows
    for index in range(served.count):
        place = np.uint64(served.places[index])
        rows.powers_w[rows.cells[place]] = served.powers_w[index]
        rows.bands[data.labels[place]] = served.bands[index]
    for k in range(0, rows.count if served.count else 0, WIDTH):
        fill_rates(rows, k)
    for index in range(served.count):
        served.rates[index] = rows.scratch[rows.cells[np.uint64(served.places[index])]]


@kernel
def report(slot: Slot) -> None:
    for place in range(slot.num_users):
        interface.report_whole(slot, 0, place, tables(slot).labels[place] if slot.served.count else OUT)
