"""From an action's weights to shares that obey the paper's order constraints."""

from eh_noma_gym.jit import inlined
from eh_noma_gym.numerics import Floats
from eh_noma_gym.slot.state import UNROLLED_USERS, Scratch


@inlined
def scale_to_total(weights: Floats, total: float) -> None:
    """Scale weights in place so that they add up to `total`. All zero means equal."""
    weight_sum = 0.0
    for k in range(weights.size):
        weight_sum += weights[k]
    factor = total / weight_sum if weight_sum > 0.0 else 0.0
    even = 0.0 if weight_sum > 0.0 else total / weights.size
    for k in range(weights.size):
        weights[k] = weights[k] * factor + even


@inlined
def make_non_increasing(values: Floats, scratch: Scratch) -> None:
    """The Euclidean projection onto x₁ ≥ x₂ ≥ … (isotonic regression), in place."""
    if values.size <= UNROLLED_USERS:
        _min_max_of_means(values, scratch)
    else:
        _pool_adjacent_violators(values, scratch)


@inlined
def _min_max_of_means(values: Floats, scratch: Scratch) -> None:
    """x_k = min over i ≤ k of max over j ≥ k of mean(i..j): K² steps, but no branch to mispredict."""
    sums = scratch.first
    sums[0] = 0.0
    for k in range(values.size):
        sums[k + 1] = sums[k] + values[k]
    for first in range(values.size):
        highest = 0.0
        for last in range(values.size - 1, -1, -1):
            if last >= first:
                highest = max(highest, (sums[last + 1] - sums[first]) * (1.0 / (last + 1 - first)))
                values[last] = min(values[last], highest) if first else highest


@inlined
def _pool_adjacent_violators(values: Floats, scratch: Scratch) -> None:
    sums, sizes = scratch.first, scratch.second
    pools = 0
    for k in range(values.size):
        total, size = values[k], 1.0
        while pools > 0 and sums[pools - 1] * size < total * sizes[pools - 1]:
            pools -= 1
            total += sums[pools]
            size += sizes[pools]
        sums[pools], sizes[pools] = total, size
        pools += 1
    pool, left = 0, sizes[0]
    for k in range(values.size):
        values[k] = sums[pool] / sizes[pool]
        left -= 1.0
        pool += left == 0.0
        left = sizes[pool] if left == 0.0 else left
