"""From an action's weights to shares that obey the paper's order constraints."""

from eh_noma_gym.access.workspace import TEMP_A, TEMP_B
from eh_noma_gym.jit import inlined
from eh_noma_gym.numerics import Floats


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
def make_non_increasing(values: Floats, work: Floats) -> None:
    """The Euclidean projection onto x₁ ≥ x₂ ≥ …, in place, by pooling adjacent violators."""
    sums, sizes = work[TEMP_A], work[TEMP_B]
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
