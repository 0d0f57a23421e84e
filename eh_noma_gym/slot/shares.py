"""From an action's weights to shares that obey the paper's order constraints."""

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.lanes import Lanes, pack, unpack
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.state import Scratch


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
    """The Euclidean projection onto x₁ ≥ x₂ ≥ … (isotonic regression), in place, by pooling."""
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


@inlined
def four_non_increasing(values: Lanes) -> Lanes:
    """The same without a branch: x_k = min over i ≤ k of max over j ≥ k of mean(i..j)."""
    a, b, c, d = unpack(values)
    ab, bc, cd = 0.5 * (a + b), 0.5 * (b + c), 0.5 * (c + d)
    abc, bcd, abcd = (a + b + c) * (1.0 / 3.0), (b + c + d) * (1.0 / 3.0), 0.5 * (ab + cd)
    a_past_c = max(abc, abcd)
    a_past_b, b_past_c = max(ab, a_past_c), max(bc, bcd)
    return pack(
        max(a, a_past_b),
        min(a_past_b, max(b, b_past_c)),
        min(a_past_c, min(b_past_c, max(c, cd))),
        min(min(abcd, bcd), min(cd, d)),
    )
