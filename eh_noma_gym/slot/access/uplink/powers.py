"""Kernels for `buy_snrs`: the sum rate, and under NOMA the weighted sum and the least rate."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, Floats, log1p
from eh_noma_gym.slot.access.cooperative.roots import Bracket, next_trial
from eh_noma_gym.slot.access.uplink.receiver import Receiver
from eh_noma_gym.slot.packets import layer_snrs
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.state import Slot

# With more users than this, the search for the least rate skips orders that last for under 1% of the rate.
MOST_USERS_FOR_ALL_ORDERS = 12
_FEW_SENDERS = 4


@kernel
def buy_for_sum_rate(receiver: Receiver, slot: Slot) -> float:
    """Maximise ln(1 + Σ s_k) − Σ c_k s_k: buy from the cheapest device first, while it pays.

    Few devices send as a rule, so the first are picked without sorting.
    """
    users, keys, level = slot.num_users, receiver.keys, 1.0
    for k in range(users):
        receiver.bought[k], keys[k] = 0.0, receiver.costs[k] if receiver.caps[k] > 0.0 else math.inf
    for place in range(users):
        cheapest = 0
        for k in range(1, users if place < _FEW_SENDERS else 0):
            cheapest = k if keys[k] < keys[cheapest] else cheapest
        if place == _FEW_SENDERS:
            rising_order(keys, users, receiver.order)
        if place >= _FEW_SENDERS:
            cheapest = receiver.order[place - _FEW_SENDERS]
        if not keys[cheapest] * level < 1.0:
            break
        receiver.bought[cheapest] = min(1.0 / keys[cheapest] - level, receiver.caps[cheapest])
        level, keys[cheapest] = level + receiver.bought[cheapest], math.inf
        if receiver.bought[cheapest] < receiver.caps[cheapest]:
            break
    return math.log(level)


@inlined
def _slope(receiver: Receiver, weights: Floats, place: int, level: float) -> float:
    """What one more unit of SNR from the sender at this place brings, once those before it have answered."""
    slope = -receiver.costs[receiver.spare[place]]
    while place > 0:
        k, earlier = receiver.spare[place], receiver.spare[place - 1]
        slope += (weights[k] - weights[earlier]) / level
        target = receiver.snrs[earlier]
        if level < target < level + receiver.caps[earlier]:
            return slope + receiver.costs[earlier]
        place, level = place - 1, level + receiver.caps[earlier] * (target > level)
    return slope + weights[receiver.spare[0]] / level


@kernel
def buy_for_weights(receiver: Receiver, slot: Slot) -> float:
    """Maximise the weighted sum rate less Σ c_k s_k with perfect SIC, and the lowest weight decoded first.

    No other order gives more (Tse and Hanly), and this one makes the reward concave. Each device fills the
    noise and interference that it meets up to a level of its own, as far as its cap allows. The levels are
    found one after another in the order of decoding, by the secant method, to a relative 1e-10.
    """
    users, weights, targets, senders, top = slot.num_users, slot.weights, receiver.snrs, 0, 1.0
    rising_order(weights, users, receiver.order)
    for k in range(users):
        receiver.bought[k], top = 0.0, top + receiver.caps[k]
    for k in receiver.order[:users]:
        receiver.spare[senders] = k
        at_noise = _slope(receiver, weights, senders, 1.0) if receiver.caps[k] else 0.0
        if not at_noise > 0.0:
            continue
        # The slope is nearly linear in the inverse of the level.
        inverse = max(receiver.costs[k] / weights[k], 1.0 / top)
        bracket = Bracket(inverse, 1.0, 1.0, at_noise)
        for iteration in range(MAX_ITERATIONS):
            slope = _slope(receiver, weights, senders, 1.0 / inverse)
            if abs(slope) <= 1e-10 * inverse or bracket.high - bracket.low < 1e-10 * bracket.high:
                break
            if iteration == 0 and slope > 0.0:
                break
            bracket, inverse = next_trial(bracket, inverse, slope, iteration)
        targets[k], senders = 1.0 / inverse, senders + 1
    level, nats = 1.0, 0.0
    for place in range(senders - 1, -1, -1):
        k = receiver.spare[place]
        if targets[k] > level * (1.0 + 1e-9):
            receiver.bought[k] = min(targets[k] - level, receiver.caps[k])
            level, nats = level + receiver.bought[k], nats + weights[k] * log1p(receiver.bought[k] / level)
    return nats


@kernel
def _cost_of_rate(receiver: Receiver, users: int, nats: float) -> tuple[float, float]:
    """If the devices of `spare` take the layers from the lowest up: the cost, and the fullest cap's share."""
    (snr, growth), cost, load = layer_snrs(nats, receiver.residual, users), 0.0, 0.0
    for k in receiver.spare[:users]:
        cost, load, snr = cost + receiver.costs[k] * snr, max(load, snr / receiver.caps[k]), snr * growth
    return cost, load


@inlined
def _best_rate_in_order(receiver: Receiver, users: int, low: float, high: float) -> tuple[float, bool]:
    """Where a cap is reached or one more nat costs one, and whether it is a cap."""
    bracket, nats, is_capped = Bracket(low, high, math.nan, math.nan), max(low, 0.5 * high), False
    for iteration in range(MAX_ITERATIONS):
        cost, load = _cost_of_rate(receiver, users, nats)
        marginal = (cost - _cost_of_rate(receiver, users, nats * (1.0 - 1e-6))[0]) / (1e-6 * nats)
        is_capped = not marginal > load
        excess = math.log(load if is_capped else marginal)
        if abs(excess) < (1e-10 if is_capped else 1e-7):
            break
        if bracket.high - bracket.low < 1e-11 * bracket.high:
            return bracket.low, is_capped
        bracket, nats = next_trial(bracket, nats, excess, iteration)
    return nats, is_capped


@inlined
def _assign_layers(receiver: Receiver, users: int, nats: float) -> bool:
    """From the top layer down, each goes to the cheapest device left that can reach it, if there is one."""
    (snr, growth), is_free = layer_snrs(nats, receiver.residual, users), receiver.keys
    for layer in range(users):
        receiver.snrs[layer], is_free[layer], snr = snr, 1.0, snr * growth
    for layer in range(users - 1, -1, -1):
        for k in receiver.order[:users]:
            may_take = not receiver.has_fixed_order or k == users - 1 - layer
            if is_free[k] and may_take and receiver.snrs[layer] <= receiver.caps[k]:
                receiver.spare[layer], is_free[k] = k, 0.0
                break
        else:
            return False
    return True


@kernel
def buy_for_least_rate(receiver: Receiver, slot: Slot) -> float:
    """Maximise t − Σ c_k s_k, where every device has the rate t, so that the SNRs are the layers for t.

    As t grows, the cheapest order stays the same until it reaches a cap. Within each order the cost is
    convex. The search stops at the first order whose best t is below its caps, since later ones cost more.
    """
    users, all_costs, least_cap = slot.num_users, 0.0, math.inf
    for k in range(users):
        receiver.bought[k] = 0.0
        receiver.keys[k] = receiver.costs[k] if receiver.costs[k] else -receiver.caps[k]
        all_costs, least_cap = all_costs + receiver.costs[k], min(least_cap, receiver.caps[k])
    if not (all_costs < 1.0 - 1e-6 and least_cap > 1e-100):
        return 0.0
    rising_order(receiver.keys, users, receiver.order)
    step = 1e-8 if users <= MOST_USERS_FOR_ALL_ORDERS else 1e-2
    low, high, best, most, is_capped = 0.0, log1p(least_cap) * (1.0 + 1e-9), 0.0, 0.0, True
    while is_capped and low < high and _assign_layers(receiver, users, low):
        nats, is_capped = _best_rate_in_order(receiver, users, low, high)
        surplus = nats - _cost_of_rate(receiver, users, nats)[0]
        if surplus > most:
            best, most = nats, surplus
            snr, growth = layer_snrs(nats, receiver.residual, users)
            for k in receiver.spare[:users]:
                receiver.bought[k], snr = min(snr, receiver.caps[k]), snr * growth
        low = max(nats, 1e-100) * (1.0 + step)
        if is_capped and users > MOST_USERS_FOR_ALL_ORDERS:
            slot.answer.shortfall = step * nats
    return best
