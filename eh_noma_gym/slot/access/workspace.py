"""Kernels do not allocate: they borrow the named rows of one scratch matrix."""

import numpy as np

from eh_noma_gym.jit import inlined
from eh_noma_gym.numerics import Floats

# All users, weakest first.
GAINS, DEMANDS, IS_SERVED = range(3)
# The served users only, packed to the left.
SERVED_GAINS, SERVED_DEMANDS, LEAST_BANDS, POWERS, BANDS, RATES = range(3, 9)
# Free for any kernel that calls no other kernel which uses them.
TEMP_A, TEMP_B = range(9, 11)
# From here on: the search for the cheapest users, which only unequal floors need.
SEARCH = 11
_SEARCH_ROWS_BEYOND_USERS = 6

# The hot loops are compiled a second time with the ids' own number of users as a constant. The compiler
# then unrolls them, which nearly halves their cost.
UNROLLED_USERS = 4


@inlined
def is_unrolled(work: Floats) -> bool:
    # Asking the matrix, not the rules, also tells the compiler how long its slices are.
    return work.shape[1] == UNROLLED_USERS + 1


def new_workspace(num_users: int, unequal_floors: bool) -> Floats:
    rows = SEARCH + (num_users + _SEARCH_ROWS_BEYOND_USERS if unequal_floors else 0)
    return np.zeros((rows, num_users + 1))
