"""Sorting inside a kernel."""

import numpy as np

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.lanes import WIDTH, where
from eh_noma_gym.kernels.numerics import Floats, Integers


@inlined
def rising_order(keys: Floats, count: int, order: Integers) -> None:
    """The argsort of the first `count` keys, with ties in their own order. `keys` needs room for three more.

    It counts the lower keys of four at once. Without branches, that beats sorting up to about 500 keys.
    """
    for first in range(0, count, WIDTH):
        own, places = lanes.gather(keys, first), lanes.pack(0.0, 1.0, 2.0, 3.0) + float(first)
        ranks = lanes.spread(0.0)
        for other in range(first):
            ranks += where(own >= keys[other], 1.0, 0.0)
        for other in range(first, min(first + WIDTH, count)):
            ranks += where((own > keys[other]) | ((own >= keys[other]) & (places > float(other))), 1.0, 0.0)
        for other in range(first + WIDTH, count):
            ranks += where(own > keys[other], 1.0, 0.0)
        for lane, rank in enumerate(lanes.unpack(ranks)):
            if first + lane < count:
                order[np.uint64(rank)] = first + lane
