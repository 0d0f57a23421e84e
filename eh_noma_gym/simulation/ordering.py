"""Sorting the users of many slots at once."""

import numpy as np

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot.state import UNROLLED_USERS


def own_order(gains: Floats, users: int) -> Integers:
    """In place of `weakest_first`, for a scheme that does not sort its users."""
    return np.tile(np.arange(users), (*gains.shape[:-1], 1))


def weakest_first(gains: Floats) -> Integers:
    """The argsort along the last axis, with tied users in their own order. Gains must not be negative."""
    users = gains.shape[-1]
    if users == UNROLLED_USERS:
        orders = np.empty(gains.shape, np.int64)
        _rank_by_counting(gains.reshape(-1), orders.reshape(-1))
        return orders
    # Numpy's vectorised sort is many times faster than its stable argsort. Such floats sort as their bits
    # do, so each user's number rides in the last bits; gains that agree to 1e-13 count as tied.
    user_bits = (1 << users.bit_length()) - 1
    keys = gains.view(np.int64) & (np.iinfo(np.int64).max - user_bits)
    keys |= np.arange(users)
    keys.sort()
    keys &= user_bits
    return keys


@kernel
def _rank_by_counting(gains: Floats, orders: Integers) -> None:
    for row in range(gains.size // UNROLLED_USERS):
        start = row * UNROLLED_USERS
        for user in range(UNROLLED_USERS):
            own, rank = gains[start + user], 0
            for other in range(UNROLLED_USERS):
                rank += gains[start + other] <= own if other < user else gains[start + other] < own
            orders[start + rank] = user
