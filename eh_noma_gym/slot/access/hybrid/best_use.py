"""The scheme's side of `interface`. What is found out about a slot is kept until another one comes.

Nothing that is kept changes an answer, so results do not depend on the order of the calls.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Integers
from eh_noma_gym.slot import admission, interface
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import rules, seating
from eh_noma_gym.slot.access.hybrid.seating import seats
from eh_noma_gym.slot.access.hybrid.tables import OUT, Choice, Work, find_best, find_cheapest, tables
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Served, Slot

# Where other users' floors come within reach f jumps, and a float32 action must not fall short of that.
_ABOVE_JUMP = 1.0 + 2e-5


@inlined
def forget(work: Work) -> None:
    work.search.is_listed, work.near.fewest = False, work.users + 1
    for count in range(work.users + 1):
        work.limits_w[count], work.caps_w[count] = -1.0, -1.0


@kernel
def _take_slot(slot: Slot, work: Work) -> None:
    work.has_slot, work.salt = True, slot.salt
    for index in range(slot.num_gains):
        work.gains[index] = slot.gains[index]
    for place in range(work.users):
        work.demands[place] = slot.demands[place]
    forget(work)
    if work.rule != rules.BEST:
        rules.group_by_rule(work)


@inlined
def meet(slot: Slot) -> Work:
    work = tables(slot)
    is_same = work.has_slot and (work.salt == slot.salt or work.rule != rules.RANDOM)
    for index in range(slot.num_gains):
        is_same &= work.gains[index] == slot.gains[index]
    for place in range(work.users):
        is_same &= work.demands[place] == slot.demands[place]
    if not is_same:
        _take_slot(slot, work)
    return work


@inlined
def give_groups(work: Work, labels: Integers) -> None:
    """From now on only these groups are searched."""
    for place in range(work.users):
        work.given[place] = labels[place]
    work.is_given = True
    forget(work)


@inlined
def free_groups(work: Work) -> None:
    if work.is_given:
        work.is_given = False
        forget(work)


@inlined
def _cheapest(slot: Slot, work: Work, count: int, limit_w: float) -> Choice:
    limit_w = max(limit_w, 1.01 * work.max_power_w)
    if work.limits_w[count] < limit_w:
        work.limits_w[count] = limit_w
        find_cheapest(work, count, limit_w)
        slot.search_was_cut |= work.was_cut
    return work.cheapest[count]


@kernel
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    """The served users are always the cheapest of their number, so that number is enough."""
    return _cheapest(slot, meet(slot), served.count, limit_w).power_w


@kernel
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    choice = _cheapest(slot, meet(slot), count + slot.num_users - slot.num_floors, limit_w)
    for place in range(slot.num_users if choice.power_w < math.inf else 0):
        slot.chosen[place] = choice.labels[place] != OUT or slot.demands[place] == 0.0


@kernel
def serve_labels(slot: Slot, work: Work) -> None:
    """Serve those who have a label in `work.labels`."""
    index = 0
    for place in range(work.users):
        admission.take_user(slot, index, place)
        work.indices[place] = index
        index += work.labels[place] != OUT
    slot.served.count = index


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    """Where the groups decide who is served, it may serve as many other users instead."""
    work = meet(slot)
    best, plan = work.best, work.plan
    least_w = _cheapest(slot, work, served.count, power_w).power_w
    find_best(work, served.count, math.inf, max(power_w, least_w))
    slot.search_was_cut |= work.was_cut
    seating.seat_the_rest(work, best.labels, False)
    seating.restore(work, best)
    for place in range(work.users):
        work.labels[place] = best.labels[place]
    serve_labels(slot, work)
    total_band = 0.0
    for group in plan.groups[: plan.count]:
        total_band += group.band
    for group in plan.groups[: plan.count]:
        places, sinrs, own_w = plan.places[group.first :], plan.sinrs[seats(group)], 0.0
        group.band = 1.0 / work.bins if not work.is_flat else group.band if total_band else 1.0 / plan.count
        for member in range(group.size):
            own_w = max(own_w, best.powers_w[places[member]])
            if work.is_flat and work.demands[places[member]] > 0.0:
                sinrs[member] = math.expm1(work.demands[places[member]] / group.band)
        density_w = own_w / group.band if own_w > 0.0 else 0.0
        sharing.split(plan.noises_w[seats(group)], sinrs, group.taker, work.residual, density_w, work.first)
        for member in range(group.size):
            index = work.indices[places[member]]
            served.powers_w[index], served.bands[index] = work.first[member] * group.band, group.band
    scale_to_total(served.powers_w[: served.count], power_w)


@inlined
def _is_outdone(slot: Slot, work: Work, count: int, price: float, high_w: float) -> bool:
    """Whether serving one more user, on the floors alone, is affordable and beats `work.best`."""
    if count == work.users or not work.groups_decide:
        return False
    more = _cheapest(slot, work, count + 1, high_w)
    surplus = more.nats + slot.outage_penalty * NATS_PER_BIT / slot.weight_scale - price * more.power_w
    return more.power_w <= high_w * 1.001 and surplus >= work.best.value and slot.power_step_w == 0.0


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """f is not concave, so where the free answer is too high the best power may still lie below the cap."""
    work, count, level_w = meet(slot), served.count, 1.0 / price
    best = work.best
    if count < work.users or not work.is_exact:
        _cheapest(slot, work, count, high_w)
    if work.caps_w[count] == high_w and level_w >= work.cap_levels_w[count]:
        return high_w, work.cap_nats[count]
    find_best(work, count, level_w, math.inf)
    if best.power_w > high_w and not _is_outdone(slot, work, count, price, high_w):
        cap_w = max(high_w, _cheapest(slot, work, count, high_w).power_w)
        if work.caps_w[count] != high_w:
            work.cap_levels_w[count] = find_best(work, count, math.inf, cap_w)
            work.caps_w[count], work.cap_nats[count] = high_w, best.nats
        if level_w >= work.cap_levels_w[count]:
            return high_w, work.cap_nats[count]
        find_best(work, count, level_w, cap_w)
    slot.search_was_cut |= work.was_cut
    may_jump = count < work.users and work.groups_decide and best.power_w * _ABOVE_JUMP < high_w
    if may_jump and best.power_w > work.cheapest[count].power_w * admission.ENOUGH:
        return best.power_w * _ABOVE_JUMP, best.nats
    return best.power_w, best.nats


@kernel
def rates(slot: Slot, served: Served) -> None:
    """Of the users in the plan's seats."""
    work = tables(slot)
    plan, gains, powers_w, nats = work.plan, work.first, work.second, work.third
    for group in plan.groups[: plan.count if served.count else 0]:
        places = plan.places[group.first :]
        for member in range(group.size):
            gains[member] = seating.gain_of(work, places[member], group.label)
            powers_w[member] = served.powers_w[work.indices[places[member]]]
        sharing.fill_rates(gains[: group.size], powers_w, group.band, work.residual, nats)
        for member in range(group.size):
            served.rates[work.indices[places[member]]] = nats[member]


@kernel
def report(slot: Slot) -> None:
    for place in range(slot.num_users):
        interface.report_whole(slot, 0, place, tables(slot).labels[place] if slot.served.count else OUT)
