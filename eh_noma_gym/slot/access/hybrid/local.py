"""Good groupings of many users, by local search: at fixed prices, users move or swap while a score rises.

A slot is searched once, for the least power and for two ample powers. The best of those groupings is then
taken at each power. Where not everybody can be served, the user whose floor costs most leaves first.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import seating, tables
from eh_noma_gym.slot.access.hybrid.bands import set_prices, start_apart, worth_alone_w
from eh_noma_gym.slot.access.hybrid.tables import OUT, Choice, Group, Neighbourhood, Work

_ROUNDS = 3
_MOST_PASSES = 50
# The ample powers, as shares of the way from the least power to P_max.
_AMPLE = (0.2, 1.0)


@kernel
def _best_taker(work: Work, group: Group) -> float:
    """Score the group with its best taker. Floors that are out of reach count as very dear."""
    tries_all = work.residual > 0.0 and work.level_w > 0.0
    if work.is_flat and not work.is_given and group.size == 2:
        tries_all = False
    best_w, best, band = -math.inf, group.size - 1, 1.0
    for taker in range(group.size - 1, -1 if tries_all else group.size - 2, -1):
        group.taker = taker
        score_w = tables.score(work, group)
        if score_w > best_w:
            best_w, best, band = score_w, taker, group.band
    group.taker, group.band = best, band
    return max(best_w, -1e4 * (work.max_power_w + work.band_price_w) * group.size)


@kernel
def _score(work: Work, label: int, leaving: int, joining: int) -> float:
    """Of a group once one user has left it and one has joined. Either may be OUT."""
    near, size, one, other = work.near, 0, joining, joining
    for member in near.members[label, : near.sizes[label]]:
        if member != leaving:
            size, one, other = size + 1, member, member if one == OUT else one
    if one == OUT:
        return 0.0
    is_kept = work.is_flat and size + (joining != OUT) <= 2
    if is_kept and not math.isnan(near.pair_scores_w[one, other]):
        return near.pair_scores_w[one, other]
    group = seating.open_trial(work, label)
    for member in near.members[label, : near.sizes[label]]:
        if member != leaving:
            seating.add_member(work, group, member)
    if joining != OUT:
        seating.add_member(work, group, joining)
    score_w = _best_taker(work, group)
    if is_kept:
        near.pair_scores_w[one, other] = near.pair_scores_w[other, one] = score_w
    return score_w


@kernel
def _take_up(work: Work, choice: Choice, level_w: float, band_price_w: float) -> None:
    """Make this grouping the present one, scored at these prices."""
    near = work.near
    for label in range(work.bins):
        near.sizes[label] = 0
    for place in range(work.users):
        label = near.labels[place] = choice.labels[place]
        near.is_unsettled[place] = False
        if label != OUT:
            near.members[label, near.sizes[label]] = place
            near.sizes[label] += 1
            if work.is_flat:
                band_price_w = max(band_price_w, worth_alone_w(sharing.noise_w(work.gains[place]), level_w))
        for other in range(work.users if work.is_flat else 0):
            near.pair_scores_w[place, other] = math.nan
    set_prices(work, level_w, band_price_w)
    for label in range(work.bins):
        near.scores_w[label] = _score(work, label, OUT, OUT)


@inlined
def _relabel(near: Neighbourhood, place: int, label: int) -> None:
    old, near.labels[place] = near.labels[place], label
    if old != OUT:
        near.sizes[old] -= 1
        for seat in range(near.sizes[old]):
            if near.members[old, seat] == place:
                near.members[old, seat] = near.members[old, near.sizes[old]]
    if label != OUT:
        near.members[label, near.sizes[label]] = place
        near.sizes[label] += 1


@inlined
def _unsettle(work: Work, label: int) -> None:
    near = work.near
    near.scores_w[label] = _score(work, label, OUT, OUT)
    for member in near.members[label, : near.sizes[label]]:
        near.is_unsettled[member] = True


@kernel
def _move_best(work: Work, place: int) -> bool:
    """Make this user's best move or swap, if one gains."""
    near, own = work.near, work.near.labels[place]
    best_w, best, partner = 1e-9 * abs(near.scores_w[own]) + 1e-300, OUT, OUT
    without_w = _score(work, own, place, OUT)
    for label in range(work.bins):
        is_closed = label == own or (near.pinned != OUT and label == near.labels[near.pinned])
        size = -1 if is_closed else near.sizes[label]
        for seat in range(min(size + 1, work.most_members)):
            other = near.members[label, seat] if seat < size else OUT
            left_w = without_w if other == OUT else _score(work, own, place, other)
            gain_w = left_w + _score(work, label, other, place) - near.scores_w[own] - near.scores_w[label]
            if gain_w > best_w + 1e-9 * abs(near.scores_w[label]):
                best_w, best, partner = gain_w, label, other
    if best != OUT:
        _relabel(near, place, OUT)
        if partner != OUT:
            _relabel(near, partner, own)
        _relabel(near, place, best)
        _unsettle(work, own)
        _unsettle(work, best)
    return best != OUT


@kernel
def _improve(work: Work, everybody: bool) -> bool:
    """Move the users whose groups have changed, or all. Returns whether any moved."""
    near, moves = work.near, 0
    for _ in range(0 if work.is_given else _MOST_PASSES):
        earlier = moves
        for place in range(work.users):
            if (
                near.labels[place] != OUT
                and place != near.pinned
                and (everybody or near.is_unsettled[place] != 0)
            ):
                near.is_unsettled[place] = False
                moves += _move_best(work, place)
        if moves == earlier:
            break
    return moves > 0


@kernel
def _solve_present(work: Work, level_w: float, cap_w: float) -> float:
    """With the takers and the bands that score best."""
    plan = work.plan
    seating.seat(work, work.near.labels)
    for group in plan.groups[: plan.count]:
        _best_taker(work, group)
    return tables.solve(work, level_w, cap_w)


@kernel
def _polish(work: Work, choice: Choice, level_w: float, cap_w: float) -> None:
    """Search at the choice's own prices. A gain that is lost once they follow is undone."""
    prices = (choice.level_w, choice.band_price_w)
    for _ in range(_ROUNDS):
        _take_up(work, choice, prices[0], prices[1])
        if not _improve(work, True) and (work.residual == 0.0 or level_w == 0.0):
            return
        value, plan = _solve_present(work, level_w, cap_w), work.plan
        if value > choice.value + 1e-9 * abs(value):
            seating.keep(work, value, choice)
            prices = (plan.level_w, plan.band_price_w)
        elif value > -math.inf and value < choice.value - 1e-9 * abs(value):
            prices = (math.sqrt(prices[0] * plan.level_w), math.sqrt(prices[1] * plan.band_price_w))
        else:
            return


@kernel
def _keep_cheapest(work: Work, count: int) -> None:
    """The present grouping, which is searched in full when it first comes near P_max."""
    near, choice = work.near, work.cheapest[count]
    seating.seat(work, near.labels)
    if work.is_flat:
        start_apart(work)
    value, guess_w = tables.solve(work, 0.0, math.inf), work.band_price_w
    seating.keep(work, value, choice)
    if value == -math.inf:
        choice.power_w, choice.level_w, choice.band_price_w = math.inf, 0.0, guess_w
    if not near.was_thorough and choice.power_w <= 4.0 * work.max_power_w:
        _polish(work, choice, 0.0, math.inf)
        near.was_thorough = choice.power_w <= work.max_power_w
    near.fewest = count


@inlined
def _start(work: Work) -> None:
    near, choice, count = work.near, work.best, 0
    near.pinned = OUT
    for place in range(work.users):
        choice.labels[place] = work.given[place] if work.is_given else place % work.bins
        near.labels[place] = choice.labels[place]
        count += choice.labels[place] != OUT
    for more in range(count + 1, work.users + 1):
        seating.clear(work.cheapest[more], -math.inf)
    if not work.is_flat:
        _take_up(work, choice, 0.0, 0.0)
        _improve(work, True)
    near.was_thorough, near.rich_count = False, -1
    _keep_cheapest(work, count)


@inlined
def _drop_dearest(work: Work) -> None:
    near, last = work.near, work.cheapest[work.near.fewest]
    _take_up(work, last, 0.0, last.band_price_w)
    best, dearest = (-math.inf, 0.0), 0
    for place in range(work.users):
        label = near.labels[place]
        if label != OUT and work.demands[place] > 0.0:
            saving_w = _score(work, label, place, OUT) - near.scores_w[label]
            own = (saving_w, work.demands[place] * sharing.noise_w(seating.gain_of(work, place, label)))
            if own > best:
                best, dearest = own, place
    label = near.labels[dearest]
    _relabel(near, dearest, OUT)
    _unsettle(work, label)
    _improve(work, False)


@kernel
def find_cheapest(work: Work, count: int, limit_w: float) -> None:
    near = work.near
    if near.fewest > work.users:
        _start(work)
    while near.fewest > count:
        _drop_dearest(work)
        _keep_cheapest(work, near.fewest - 1)


@inlined
def _solve_again(work: Work, choice: Choice, level_w: float, cap_w: float) -> float:
    work.level_w, work.band_price_w = 0.0, math.inf
    seating.restore(work, choice)
    return tables.solve(work, level_w, cap_w)


@inlined
def _set_strongest_apart(work: Work, cheapest: Choice, power_w: float) -> float:
    """Solve the cheapest grouping with its strongest user alone, and pin that user."""
    near = work.near
    _take_up(work, cheapest, 0.0, cheapest.band_price_w)
    for place in range(work.users):
        near.pinned = place if near.labels[place] != OUT else near.pinned
    for label in range(work.bins):
        if near.sizes[label] == 0:
            _relabel(near, near.pinned, label)
            break
    return _solve_present(work, math.inf, power_w)


@kernel
def _find_rich(work: Work, count: int) -> None:
    """With a residual, scores overrate a flat pair with the surplus, so the strongest also tries alone."""
    near, cheapest = work.near, work.cheapest[count]
    near.rich_count, near.num_rich = count, 0
    for index in range(4 if work.is_flat and work.residual > 0.0 and not work.is_given else 2):
        power_w = cheapest.power_w + max(work.max_power_w - cheapest.power_w, 0.0) * _AMPLE[index % 2]
        if index < 2:
            value = _solve_again(work, near.rich[0] if index else cheapest, math.inf, power_w)
        else:
            value = _set_strongest_apart(work, cheapest, power_w)
        if value > -math.inf:
            seating.keep(work, value, near.rich[near.num_rich])
            _polish(work, near.rich[near.num_rich], math.inf, power_w)
            near.num_rich += 1
    near.pinned = OUT


@kernel
def find_best(work: Work, count: int, level_w: float, cap_w: float) -> float:
    """Fewer users than P_max can serve have only a narrow range of powers, where the cheapest will do."""
    near, best = work.near, work.best
    is_most = count == work.users or work.cheapest[count + 1].power_w > work.max_power_w
    if is_most and near.rich_count != count:
        _find_rich(work, count)
    seating.keep(work, _solve_again(work, work.cheapest[count], level_w, cap_w), best)
    for rich in near.rich[: near.num_rich * is_most]:
        value = _solve_again(work, rich, level_w, cap_w)
        if value > best.value:
            seating.keep(work, value, best)
    if work.is_given and work.residual > 0.0:
        _polish(work, best, level_w, cap_w)
    return math.inf
