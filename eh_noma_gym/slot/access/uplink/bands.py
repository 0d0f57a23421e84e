"""The OMA uplink's convex problems, each a kernel for `buy_snrs`, and the best bands for given powers."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, log1p
from eh_noma_gym.slot.access.cooperative import roots
from eh_noma_gym.slot.access.cooperative.roots import Bracket, band_slope, next_trial
from eh_noma_gym.slot.access.uplink.receiver import Receiver, buy_snrs, share_band_equally
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Slot

_PRECISION = 1e-9


@kernel
def for_sum_rate(receiver: Receiver, slot: Slot) -> None:
    """In proportion to the received SNRs, which gives ln(1 + Σ s_k)."""
    served = slot.served
    for k in range(served.count):
        served.bands[k] = served.powers_w[k] * served.gains[k]
    scale_to_total(served.bands[: served.count], 1.0)


@kernel
def equally(receiver: Receiver, slot: Slot) -> None:
    share_band_equally(slot)


@kernel
def for_objective(receiver: Receiver, slot: Slot) -> None:
    """Given powers are what would be bought if they were free, and no more were to be had."""
    served = slot.served
    for k in range(served.count):
        receiver.costs[k], receiver.caps[k] = 0.0, served.powers_w[k] * served.gains[k]
    if buy_snrs(receiver, slot) > 0.0:
        scale_to_total(served.bands[: served.count], 1.0)
    else:
        for_sum_rate(receiver, slot)


@kernel
def _bands_at_caps(receiver: Receiver, slot: Slot, senders: int, band_price: float) -> float:
    """What the first devices of `order` take at this price of the band, if they send at their caps."""
    total = 0.0
    for k in receiver.order[:senders]:
        snr = roots.snr_for(roots.nats_for_band_slope(band_price / slot.weights[k]))
        slot.served.bands[k] = receiver.caps[k] / snr
        total += slot.served.bands[k]
    return total


@inlined
def _fill_band(receiver: Receiver, slot: Slot, senders: int) -> None:
    """Find the price at which those devices take the whole band."""
    all_snr = weighted = 0.0
    for k in receiver.order[:senders]:
        all_snr, weighted = all_snr + receiver.caps[k], weighted + receiver.caps[k] * slot.weights[k]
    slope = band_slope(log1p(all_snr), all_snr)
    price, bracket = slope * weighted / all_snr, Bracket(0.0, 1.01 * slope, math.nan, math.nan)
    for iteration in range(MAX_ITERATIONS):
        spare = -math.log(_bands_at_caps(receiver, slot, senders, price))
        if abs(spare) < _PRECISION or bracket.high - bracket.low < 1e-14 * bracket.high:
            break
        bracket, price = next_trial(bracket, price, spare, iteration)


@kernel
def buy_for_weights(receiver: Receiver, slot: Slot) -> float:
    """Maximise Σ w_k α_k ln(1 + s_k/α_k) − c_k s_k with Σ α_k = 1, through the price μ of the band.

    A unit of band is worth v_k = w_k ln(w_k/c_k) − w_k + c_k to a device. It sends at its cap if v_k > μ, and
    not at all if v_k < μ. Bisection finds the last sender, and the secant method finds μ to 1e-9.
    """
    users, bands, keys, wanting = slot.num_users, slot.served.bands, receiver.keys, 0
    for k in range(users):
        weight, cost = slot.weights[k], receiver.costs[k]
        receiver.bought[k] = bands[k] = keys[k] = 0.0
        if receiver.caps[k] > 0.0 and cost < weight:
            snr = (weight - cost) / cost
            keys[k] = -weight * band_slope(log1p(snr), snr) if snr < 1e100 else -math.inf
            wanting += keys[k] < 0.0
    if wanting == 0:
        return 0.0
    rising_order(keys, users, receiver.order)
    # Between these lies the last device that would find some band left at its own v_k.
    low, high = 0, wanting
    while high - low > 1:
        middle = (low + high) // 2
        worth = -keys[receiver.order[middle]]
        has_room = worth == math.inf or _bands_at_caps(receiver, slot, middle, worth) < 1.0
        low, high = (middle, high) if has_room else (low, middle)
    last, left = receiver.order[low], 0.0
    for k in receiver.order[:high]:
        receiver.bought[k] = receiver.caps[k]
    if keys[last] > -math.inf:
        left = 1.0 - _bands_at_caps(receiver, slot, low, -keys[last])
    wanted = left * (slot.weights[last] / receiver.costs[last] - 1.0) if left else math.inf
    if wanted < receiver.caps[last]:
        receiver.bought[last], bands[last] = wanted, left
    else:
        _fill_band(receiver, slot, high)
    nats = 0.0
    for k in receiver.order[:wanting]:
        bands[k] *= receiver.bought[k] > 0.0
        nats += slot.weights[k] * bands[k] * log1p(receiver.bought[k] / bands[k]) if bands[k] else 0.0
    return nats


@kernel
def _band_for_rate(receiver: Receiver, slot: Slot, nats: float) -> float:
    """The total band at the price μ at which one more nat for all would cost just one. Fills in the answer.

    A device carries z nats on each unit of its band. That z is the cheapest at μ, unless its cap forbids it.
    One more nat then costs it μ / `band_slope`(z).
    """
    users, most_nats, most_snrs, all_per_nat = slot.num_users, receiver.keys, receiver.snrs, 0.0
    for k in range(users):
        most_snrs[k], most_nats[k] = roots.efficiency_for_share(nats / receiver.caps[k])
        all_per_nat += roots.band_per_nat(most_nats[k], most_snrs[k])
    price, bracket, total = 1.0 / all_per_nat, Bracket(0.0, 1.01 / all_per_nat, 0.0, -1.0), 0.0
    for iteration in range(MAX_ITERATIONS):
        total = marginal = 0.0
        for k in range(users):
            snr, per_band, cost = most_snrs[k], most_nats[k], receiver.costs[k]
            if price < cost * (1.0 + snr) * band_slope(per_band, snr):
                snr, per_band = roots.efficiency_at(price / cost)
            slot.served.bands[k], receiver.bought[k] = nats / per_band, nats / per_band * snr
            total, marginal = total + nats / per_band, marginal + price * roots.band_per_nat(per_band, snr)
        if abs(marginal - 1.0) < 1e-8 or bracket.high - bracket.low < 1e-12 * bracket.high:
            break
        bracket, price = next_trial(bracket, price, marginal - 1.0, iteration)
    return total


@kernel
def buy_for_least_rate(receiver: Receiver, slot: Slot) -> float:
    """Maximise t − Σ c_k s_k, where every device has the rate t.

    The secant method finds the t whose bands add up to 1 within 1e-7.
    """
    users, all_costs, least_cap = slot.num_users, 0.0, math.inf
    for k in range(users):
        receiver.bought[k] = 0.0
        all_costs, least_cap = all_costs + receiver.costs[k], min(least_cap, receiver.caps[k])
    if not (all_costs < 1.0 - 1e-6 and least_cap > 1e-100):
        return 0.0
    nats = log1p(users * least_cap) / users
    bracket, total = Bracket(0.0, least_cap, 0.0, -1.0), 1.0
    for iteration in range(MAX_ITERATIONS):
        total = _band_for_rate(receiver, slot, nats)
        if abs(total - 1.0) < 1e-7 or bracket.high - bracket.low < 1e-12 * bracket.high:
            break
        bracket, nats = next_trial(bracket, nats, total - 1.0, iteration)
    return nats / max(total, 1.0)
