"""What a slot's rates are worth."""

import math

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.lanes import WIDTH, first_lanes, where
from eh_noma_gym.slot.state import Served, Slot


@inlined
def sum_rate(served: Served) -> float:
    nats = 0.0
    for k in range(0, served.count, WIDTH):
        nats += lanes.total(where(first_lanes(served.count - k), lanes.load(served.rates, k), 0.0))
    return nats


@inlined
def objective(slot: Slot, served: Served, sum_of_rates: float) -> float:
    """The reward before the outage penalty, in nats."""
    if slot.counts_least_rate:
        least = math.inf if served.count == slot.num_users else 0.0
        for k in range(served.count):
            least = min(least, served.rates[k])
        return least
    if not slot.is_weighted:
        return slot.weight_scale * sum_of_rates
    total = 0.0
    for k in range(served.count):
        total += served.weights[k] * served.rates[k]
    return slot.weight_scale * total


@inlined
def penalty_bits(slot: Slot, served: Served) -> float:
    return slot.outage_penalty * (slot.num_users - served.count)
