"""The literature's rules for grouping, which experts take as `grouping=`."""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.seating import gain_of
from eh_noma_gym.slot.access.hybrid.tables import Work

GROUPINGS = ("best", "near-far", "adjacent", "random")
BEST, NEAR_FAR, ADJACENT, RANDOM = range(len(GROUPINGS))


@inlined
def sort_places(keys: Floats, users: int, order: Integers) -> None:
    """Tied users keep their own order."""
    for place in range(users):
        rank = place
        while rank > 0 and keys[order[rank - 1]] > keys[place]:
            order[rank] = order[rank - 1]
            rank -= 1
        order[rank] = place


@inlined
def _stir(state: np.uint64, number: float) -> np.uint64:
    for _ in range(2):
        state = (state ^ np.float64(number).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
        state ^= state >> np.uint64(29)
        number = 0.0
    return state


@inlined
def _throw_keys(work: Work, stream: float, keys: Floats) -> None:
    """Random numbers that depend on nothing but the slot, so that every way of playing gives the same."""
    state = _stir(_stir(np.uint64(0), stream), work.salt)
    for index in range(work.users * (1 if work.is_flat else work.bins)):
        state = _stir(state, work.gains[index])
    for index in range(max(work.users, work.bins)):
        state = _stir(state, 1.0)
        keys[index] = float(state >> np.uint64(11))


@inlined
def _fit(work: Work, label: int, subchannel: int) -> float:
    total = 0.0
    for place in range(work.users):
        if work.given[place] == label:
            total -= math.log(sharing.noise_w(gain_of(work, place, subchannel)))
    return total


@kernel
def _match_subchannels(work: Work) -> None:
    """Groups swap subchannels while that raises the product of all users' gains."""
    has_swapped = True
    while has_swapped:
        has_swapped = False
        for one in range(work.bins):
            for other in range(one):
                now = _fit(work, one, one) + _fit(work, other, other)
                if _fit(work, one, other) + _fit(work, other, one) > now + 1e-9:
                    has_swapped = True
                    for place in range(work.users):
                        if work.given[place] in (one, other):
                            work.given[place] = one + other - work.given[place]


@kernel
def group_by_rule(work: Work) -> None:
    """Into `work.given`: as few flat groups as may be, or one for each subchannel, all of nearly one size."""
    keys, users = work.first, work.users
    groups = -(-users // work.most_members) if work.is_flat else min(work.bins, users)
    for place in range(users):
        keys[place] = 0.0
        for label in range(1 if work.is_flat else work.bins):
            keys[place] += gain_of(work, place, label)
    if work.rule == RANDOM:
        _throw_keys(work, 0.0, keys)
    sort_places(keys, users, work.order)
    if work.rule == RANDOM and not work.is_flat:
        _throw_keys(work, 1.0, keys)
        sort_places(keys, work.bins, work.indices)
    for rank in range(users):
        lap, label = divmod(rank, groups)
        if work.rule == ADJACENT:
            label = rank * groups // users
        elif lap % 2:  # to and fro, and a short lap starts at the weakest, who so meets the strongest
            label = min(groups, users - lap * groups) - 1 - label
        is_thrown = work.rule == RANDOM and not work.is_flat
        work.given[work.order[rank]] = work.indices[label] if is_thrown else label
    if work.rule != RANDOM and not work.is_flat:
        _match_subchannels(work)
