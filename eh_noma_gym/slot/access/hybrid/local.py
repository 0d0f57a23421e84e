"""Good groupings of many users, for the problem of `exact`.

Method: local search. At fixed prices, users move or swap while a score rises; then the prices follow. A slot
is searched once, for the least power and for two high powers, and each power takes the best of those
groupings. Where not everybody can be served, the user whose floor costs most leaves first.
Stop: when no move gains, or after 50 passes at each of three pairs of prices. The result may not be the best.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import plans, tables
from eh_noma_gym.slot.access.hybrid.bands import band_apart, guess_band_price_w, price_alone_w, set_prices
from eh_noma_gym.slot.access.hybrid.tables import OUT, Choice, Group, HybridData, LocalSearch

_ROUNDS = 3
_MOST_PASSES = 50
# The high powers, as shares of the way from the least power to P_max.
_HIGH_POWERS = (0.2, 1.0)


@kernel
def _best_taker(data: HybridData, group: Group) -> float:
    """Score the group with its best taker. Floors that are out of reach count as very costly."""
    tries_all = data.residual > 0.0 and data.level_w > 0.0
    if data.is_flat and not data.is_given and group.users == 2:
        tries_all = False
    best_w, best, band = -math.inf, group.users - 1, 1.0
    for taker in range(group.users - 1, -1 if tries_all else group.users - 2, -1):
        group.taker = taker
        score_w = tables.score(data, group)
        if score_w > best_w:
            best_w, best, band = score_w, taker, group.band
    group.taker, group.band = best, band
    return max(best_w, -1e4 * (data.max_power_w + data.band_price_w) * group.users)


@kernel
def _score(data: HybridData, label: int, leaving: int, joining: int) -> float:
    """Of a group once one user has left it and one has joined. Either may be OUT."""
    local, size, one, other = data.local, 0, joining, joining
    for member in local.members[label, : local.sizes[label]]:
        if member != leaving:
            size, one, other = size + 1, member, member if one == OUT else one
    if one == OUT:
        return 0.0
    is_kept = data.is_flat and size + (joining != OUT) <= 2
    if is_kept and not math.isnan(local.pair_scores_w[one, other]):
        return local.pair_scores_w[one, other]
    group = plans.open_trial(data, label)
    for member in local.members[label, : local.sizes[label]]:
        if member != leaving:
            plans.add_member(data, group, member)
    if joining != OUT:
        plans.add_member(data, group, joining)
    score_w = _best_taker(data, group)
    if is_kept:
        local.pair_scores_w[one, other] = local.pair_scores_w[other, one] = score_w
    return score_w


@kernel
def _start_from(data: HybridData, choice: Choice, level_w: float, band_price_w: float) -> None:
    """Make this grouping the present one, scored at these prices."""
    local = data.local
    for label in range(data.bins):
        local.sizes[label] = 0
    for place in range(data.users):
        label = local.labels[place] = choice.labels[place]
        local.is_unsettled[place] = False
        if label != OUT:
            local.members[label, local.sizes[label]] = place
            local.sizes[label] += 1
            if data.is_flat:
                band_price_w = max(band_price_w, price_alone_w(sharing.noise_w(data.gains[place]), level_w))
        for other in range(data.users if data.is_flat else 0):
            local.pair_scores_w[place, other] = math.nan
    set_prices(data, level_w, band_price_w)
    for label in range(data.bins):
        local.scores_w[label] = _score(data, label, OUT, OUT)


@inlined
def _relabel(local: LocalSearch, place: int, label: int) -> None:
    old, local.labels[place] = local.labels[place], label
    if old != OUT:
        local.sizes[old] -= 1
        for at in range(local.sizes[old]):
            if local.members[old, at] == place:
                local.members[old, at] = local.members[old, local.sizes[old]]
    if label != OUT:
        local.members[label, local.sizes[label]] = place
        local.sizes[label] += 1


@inlined
def _unsettle(data: HybridData, label: int) -> None:
    local = data.local
    local.scores_w[label] = _score(data, label, OUT, OUT)
    for member in local.members[label, : local.sizes[label]]:
        local.is_unsettled[member] = True


@kernel
def _move_best(data: HybridData, place: int) -> bool:
    """Make this user's best move or swap, if one gains."""
    local, own = data.local, data.local.labels[place]
    best_w, best, partner = 1e-9 * abs(local.scores_w[own]) + 1e-300, OUT, OUT
    without_w = _score(data, own, place, OUT)
    for label in range(data.bins):
        is_closed = label == own or (local.pinned != OUT and label == local.labels[local.pinned])
        size = -1 if is_closed else local.sizes[label]
        for at in range(min(size + 1, data.most_members)):
            other = local.members[label, at] if at < size else OUT
            left_w = without_w if other == OUT else _score(data, own, place, other)
            gain_w = left_w + _score(data, label, other, place) - local.scores_w[own] - local.scores_w[label]
            if gain_w > best_w + 1e-9 * abs(local.scores_w[label]):
                best_w, best, partner = gain_w, label, other
    if best != OUT:
        _relabel(local, place, OUT)
        if partner != OUT:
            _relabel(local, partner, own)
        _relabel(local, place, best)
        _unsettle(data, own)
        _unsettle(data, best)
    return best != OUT


@kernel
def _improve(data: HybridData, everybody: bool) -> bool:
    """Move the users whose groups have changed, or all. Returns whether any moved."""
    local, moves = data.local, 0
    for _ in range(0 if data.is_given else _MOST_PASSES):
        earlier = moves
        for place in range(data.users):
            if (
                local.labels[place] != OUT
                and place != local.pinned
                and (everybody or local.is_unsettled[place] != 0)
            ):
                local.is_unsettled[place] = False
                moves += _move_best(data, place)
        if moves == earlier:
            break
    return moves > 0


@kernel
def _solve_present(data: HybridData, level_w: float, cap_w: float) -> float:
    """With the takers and the bands that score best."""
    plan = data.plan
    plans.make_plan(data, data.local.labels)
    for group in plan.groups[: plan.count]:
        _best_taker(data, group)
    return tables.solve(data, level_w, cap_w)


@kernel
def _refine(data: HybridData, choice: Choice, level_w: float, cap_w: float) -> None:
    """Search at the choice's own prices. A gain that is lost once they follow is undone."""
    at_level_w, at_price_w = choice.level_w, choice.band_price_w
    for _ in range(_ROUNDS):
        _start_from(data, choice, at_level_w, at_price_w)
        if not _improve(data, True) and (data.residual == 0.0 or level_w == 0.0):
            return
        value, plan = _solve_present(data, level_w, cap_w), data.plan
        if value > choice.value + 1e-9 * abs(value):
            plans.keep(data, value, choice)
            at_level_w, at_price_w = plan.level_w, plan.band_price_w
        elif value > -math.inf and value < choice.value - 1e-9 * abs(value):
            at_level_w = math.sqrt(at_level_w * plan.level_w)
            at_price_w = math.sqrt(at_price_w * plan.band_price_w)
        else:
            return


@kernel
def _keep_cheapest(data: HybridData, count: int) -> None:
    """The present grouping, which is searched in full when it first comes near P_max."""
    local, choice = data.local, data.cheapest[count]
    plans.make_plan(data, local.labels)
    if data.is_flat:
        set_prices(data, 0.0, guess_band_price_w(data, local.labels))
        for group in data.plan.groups[: data.plan.count]:
            group.band = band_apart(data, group)
    value, guess_w = tables.solve(data, 0.0, math.inf), data.band_price_w
    plans.keep(data, value, choice)
    if value == -math.inf:
        choice.power_w, choice.level_w, choice.band_price_w = math.inf, 0.0, guess_w
    if not local.was_thorough and choice.power_w <= 4.0 * data.max_power_w:
        _refine(data, choice, 0.0, math.inf)
        local.was_thorough = choice.power_w <= data.max_power_w
    local.fewest = count


@inlined
def _start(data: HybridData) -> None:
    local, choice, count = data.local, data.best, 0
    local.pinned = OUT
    for place in range(data.users):
        choice.labels[place] = data.given[place] if data.is_given else place % data.bins
        local.labels[place] = choice.labels[place]
        count += choice.labels[place] != OUT
    for more in range(count + 1, data.users + 1):
        plans.clear(data.cheapest[more], -math.inf)
    if not data.is_flat:
        _start_from(data, choice, 0.0, 0.0)
        _improve(data, True)
    local.was_thorough, local.high_count = False, -1
    _keep_cheapest(data, count)


@inlined
def _drop_costliest(data: HybridData) -> None:
    local, last = data.local, data.cheapest[data.local.fewest]
    _start_from(data, last, 0.0, last.band_price_w)
    best, costliest = (-math.inf, 0.0), 0
    for place in range(data.users):
        label = local.labels[place]
        if label != OUT and data.demands[place] > 0.0:
            saving_w = _score(data, label, place, OUT) - local.scores_w[label]
            own = (saving_w, data.demands[place] * sharing.noise_w(plans.gain_of(data, place, label)))
            if own > best:
                best, costliest = own, place
    label = local.labels[costliest]
    _relabel(local, costliest, OUT)
    _unsettle(data, label)
    _improve(data, False)


@kernel
def find_cheapest(data: HybridData, count: int, limit_w: float) -> None:
    local = data.local
    if local.fewest > data.users:
        _start(data)
    while local.fewest > count:
        _drop_costliest(data)
        _keep_cheapest(data, local.fewest - 1)


@inlined
def _set_strongest_apart(data: HybridData, cheapest: Choice, power_w: float) -> float:
    """Solve the cheapest grouping with its strongest user alone, and pin that user."""
    local = data.local
    _start_from(data, cheapest, 0.0, cheapest.band_price_w)
    for place in range(data.users):
        local.pinned = place if local.labels[place] != OUT else local.pinned
    for label in range(data.bins):
        if local.sizes[label] == 0:
            _relabel(local, local.pinned, label)
            break
    return _solve_present(data, math.inf, power_w)


@kernel
def _search_high_powers(data: HybridData, count: int) -> None:
    """With a residual, scores overrate a flat pair with the surplus, so the strongest also tries alone."""
    local, cheapest = data.local, data.cheapest[count]
    local.high_count, local.num_high = count, 0
    for index in range(4 if data.is_flat and data.residual > 0.0 and not data.is_given else 2):
        power_w = cheapest.power_w + max(data.max_power_w - cheapest.power_w, 0.0) * _HIGH_POWERS[index % 2]
        if index < 2:
            value = plans.solve_again(data, local.at_high_power[0] if index else cheapest, math.inf, power_w)
        else:
            value = _set_strongest_apart(data, cheapest, power_w)
        if value > -math.inf:
            plans.keep(data, value, local.at_high_power[local.num_high])
            _refine(data, local.at_high_power[local.num_high], math.inf, power_w)
            local.num_high += 1
    local.pinned = OUT


@kernel
def find_best(data: HybridData, count: int, level_w: float, cap_w: float) -> None:
    """Fewer users than P_max can serve have only a narrow range of powers, where the cheapest will do."""
    local, best = data.local, data.best
    is_most = count == data.users or data.cheapest[count + 1].power_w > data.max_power_w
    if is_most and local.high_count != count:
        _search_high_powers(data, count)
    plans.keep(data, plans.solve_again(data, data.cheapest[count], level_w, cap_w), best)
    for choice in local.at_high_power[: local.num_high * is_most]:
        value = plans.solve_again(data, choice, level_w, cap_w)
        if value > best.value:
            plans.keep(data, value, best)
    if data.is_given and data.residual > 0.0:
        _refine(data, best, level_w, cap_w)
