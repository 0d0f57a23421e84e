"""The groups that the exact search may form in a slot, and their scores.

A user without a floor harms nobody and can sit anywhere, so it is part of an option only as its taker.
"""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import log1p
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid import tables
from eh_noma_gym.slot.access.hybrid.bands import set_prices
from eh_noma_gym.slot.access.hybrid.plans import add_member, gain_of, members, open_trial
from eh_noma_gym.slot.access.hybrid.tables import EXACT_USERS, Group, HybridData, Option, Search
from eh_noma_gym.slot.access.sharing import Curve


def list_subsets(search: Search, users: int, most_members: int) -> None:
    masks = np.arange(2**users)
    sizes = (masks[:, None] >> np.arange(users) & 1).sum(axis=1)
    by_size, all_sizes = np.argsort(sizes, kind="stable"), np.arange(EXACT_USERS + 2)
    search.sizes[: masks.size], search.masks[: masks.size] = sizes, by_size
    search.mask_starts[:] = np.searchsorted(sizes[by_size], all_sizes)
    small = by_size[sizes[by_size] <= most_members]
    owners, columns = np.nonzero(small & ~masks[:, None] == 0)
    search.subsets[: owners.size] = small[columns]
    keys = owners * all_sizes.size + sizes[small[columns]]
    search.subset_starts[: masks.size] = np.searchsorted(keys, masks[:, None] * all_sizes.size + all_sizes)


@inlined
def subsets(search: Search, mask: int, fewest: int, most: int) -> slice:
    return slice(search.subset_starts[mask, fewest], search.subset_starts[mask, most + 1])


@inlined
def add_members(data: HybridData, group: Group, mask: int) -> None:
    for place in range(data.users):
        if mask >> place & 1:
            add_member(data, group, place)


@inlined
def _curve(option: Option) -> Curve:
    return Curve(option.base_w, option.slope_w, option.leak)


@inlined
def _describe(data: HybridData, group: Group, option: Option) -> None:
    plan, at = data.plan, group.first + option.taker
    curve = sharing.curve_of(
        plan.noises_w[members(group)], plan.sinrs[members(group)], option.taker, data.residual
    )
    option.base_w, option.slope_w, option.leak = curve
    option.floor_nats, option.others_nats = group.floor_nats, group.floor_nats - plan.demands[at]
    option.floor_power_w = sharing.power_for(curve, plan.sinrs[at]) / data.bins
    is_reachable = option.floor_power_w < math.inf
    option.floor_level_w = sharing.level_at(curve, plan.sinrs[at]) if is_reachable else math.inf


@inlined
def _top_nats(data: HybridData, option: Option) -> float:
    return (
        option.others_nats
        + log1p(sharing.sinr_from(_curve(option), data.max_power_w * data.bins)) / data.bins
    )


@inlined
def _list_takers(data: HybridData, group: Group, first: int) -> int:
    """Without a residual the strongest is the best taker. So it is in a flat pair that could also part.

    On a subchannel two takers' rates cross at most once above the floors, so their ends decide.
    """
    search, last, end, floorless = data.search, group.users - 1, first, -1
    only_strongest = data.residual == 0.0 or (search.is_unordered and group.users == 2)
    for member in range(group.users):
        floorless = member if data.plan.demands[group.first + member] == 0.0 else floorless
    for taker in range(last, last - 1 if only_strongest else -1, -1):
        option = search.options[end]
        option.taker, is_useful = taker, floorless in (-1, taker)
        if is_useful and not data.is_flat:
            _describe(data, group, option)
            strongest = search.options[first]
            if end > first and option.floor_level_w >= strongest.floor_level_w:
                is_useful = _top_nats(data, option) > _top_nats(data, strongest)
        end += is_useful
    return end


@inlined
def _list_levels(data: HybridData) -> None:
    search = data.search
    search.is_unordered, search.levels, search.floored = data.is_flat and not data.is_given, 0, 0
    for place in range(data.users):
        search.floored |= (data.demands[place] > 0.0) << place
    for label in range(1 if search.is_unordered else data.bins):
        allowed, repeats = 0, label > 0 and not data.is_given
        for place in range(data.users):
            allowed |= (not data.is_given or data.given[place] == label) << place
            repeats = repeats and gain_of(data, place, label) == gain_of(data, place, label - 1)
        level = search.levels + 1
        search.labels[level], search.allowed[level], search.repeats[level] = label, allowed, repeats
        search.levels += allowed != 0


@kernel
def list_options(data: HybridData) -> None:
    """Levels count from 1."""
    search, end = data.search, 0
    _list_levels(data)
    for level in range(1, search.levels + 1):
        for mask in search.subsets[subsets(search, search.allowed[level], 1, data.most_members)]:
            search.firsts[level, mask] = end
            if search.sizes[mask & ~search.floored] <= 1:
                group = open_trial(data, search.labels[level])
                add_members(data, group, mask)
                end = _list_takers(data, group, end)
            search.ends[level, mask] = end
    search.is_listed, search.pool = True, -1


@inlined
def _score_on_subchannel(option: Option, level_w: float, band: float) -> float:
    if level_w <= option.floor_level_w:
        return level_w * option.floor_nats - option.floor_power_w
    sinr = sharing.sinr_at(_curve(option), level_w)
    return level_w * (option.others_nats + band * log1p(sinr)) - band * sharing.power_for(
        _curve(option), sinr
    )


@kernel
def score_options(data: HybridData, pool: int, level_w: float, band_price_w: float) -> None:
    """Of all groups within the pool of users, unless that was the last thing done."""
    search, band = data.search, 1.0 / data.bins
    set_prices(data, level_w, band_price_w)
    if pool == search.pool and level_w == search.scored_level_w and band_price_w == search.scored_price_w:
        return
    search.pool, search.scored_level_w, search.scored_price_w = pool, level_w, band_price_w
    for level in range(1, search.levels + 1):
        search.scores_w[level, 0] = 0.0
        for size in range(EXACT_USERS + 1):
            search.has_totals[level, size] = False
        for mask in search.subsets[subsets(search, search.allowed[level] & pool, 1, data.most_members)]:
            best_w = -math.inf
            if data.is_flat:
                add_members(data, open_trial(data, 0), mask)
            for index in range(search.firsts[level, mask], search.ends[level, mask]):
                option, group = search.options[index], data.plan.trial
                if data.is_flat:
                    group.taker = option.taker
                    option.score_w = tables.score(data, group)
                    option.band = group.band
                else:
                    option.score_w = _score_on_subchannel(option, level_w, band)
                best_w = max(best_w, option.score_w)
            search.scores_w[level, mask] = best_w
