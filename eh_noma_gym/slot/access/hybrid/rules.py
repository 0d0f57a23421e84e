"""The literature's rules for grouping, which experts take as `grouping=`."""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.plans import gain_of
from eh_noma_gym.slot.access.hybrid.tables import HybridData

GROUPINGS = ("best", "near-far", "adjacent", "random")
BEST, NEAR_FAR, ADJACENT, RANDOM = range(len(GROUPINGS))


@inlined
def sort_places(keys: Floats, users: int, order: Integers) -> None:
    """By counting, which has no branch to mispredict. Tied users keep their own order."""
    for place in range(users):
        rank, key = 0, keys[place]
        for other in range(place):
            rank += keys[other] <= key
        for other in range(place + 1, users):
            rank += keys[np.uint64(other)] < key
        order[rank] = place


@inlined
def _hash(state: np.uint64, number: float) -> np.uint64:
    for _ in range(2):
        state = (state ^ np.float64(number).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
        state ^= state >> np.uint64(29)
        number = 0.0
    return state


@inlined
def _random_keys(data: HybridData, stream: float, keys: Floats) -> None:
    """Random numbers that depend on nothing but the slot, so that every way of playing gives the same."""
    state = _hash(_hash(np.uint64(0), stream), data.salt)
    for index in range(data.users * (1 if data.is_flat else data.bins)):
        state = _hash(state, data.gains[index])
    for index in range(max(data.users, data.bins)):
        state = _hash(state, 1.0)
        keys[index] = float(state >> np.uint64(11))


@inlined
def _fit(data: HybridData, label: int, subchannel: int) -> float:
    total = 0.0
    for place in range(data.users):
        if data.given[place] == label:
            total -= math.log(sharing.noise_w(gain_of(data, place, subchannel)))
    return total


@kernel
def _match_subchannels(data: HybridData) -> None:
    """Groups swap subchannels while that raises the product of all users' gains."""
    has_swapped = True
    while has_swapped:
        has_swapped = False
        for one in range(data.bins):
            for other in range(one):
                now = _fit(data, one, one) + _fit(data, other, other)
                if _fit(data, one, other) + _fit(data, other, one) > now + 1e-9:
                    has_swapped = True
                    for place in range(data.users):
                        if data.given[place] in (one, other):
                            data.given[place] = one + other - data.given[place]


@kernel
def group_by_rule(data: HybridData) -> None:
    """Into `data.given`: as few flat groups as may be, or one for each subchannel, all of nearly one size."""
    keys, users = data.first, data.users
    groups = -(-users // data.most_members) if data.is_flat else min(data.bins, users)
    for place in range(users):
        keys[place] = 0.0
        for label in range(1 if data.is_flat else data.bins):
            keys[place] += gain_of(data, place, label)
    if data.rule == RANDOM:
        _random_keys(data, 0.0, keys)
    sort_places(keys, users, data.order)
    if data.rule == RANDOM and not data.is_flat:
        _random_keys(data, 1.0, keys)
        sort_places(keys, data.bins, data.indices)
    for rank in range(users):
        lap, label = divmod(rank, groups)
        if data.rule == ADJACENT:
            label = rank * groups // users
        elif lap % 2:  # to and fro, and a short lap starts at the weakest, who so meets the strongest
            label = min(groups, users - lap * groups) - 1 - label
        is_random = data.rule == RANDOM and not data.is_flat
        data.given[data.order[rank]] = data.indices[label] if is_random else label
    if data.rule != RANDOM and not data.is_flat:
        _match_subchannels(data)
