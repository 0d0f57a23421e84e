"""The best bands for given powers, and the best powers at given prices: the kernels of a `JointUse`.

An answer to prices is found in terms of received SNRs. Device k offers up to a cap, at a cost c_k for each
unit and a fee for waking its circuits. All are in nats, for weights whose highest is 1.
"""

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.access.uplink.receiver import Receiver, admit, buy_snrs, decode, share_band, tables
from eh_noma_gym.slot.access.uplink.search import round_to_levels, search_powers
from eh_noma_gym.slot.access.uplink.senders import choose_senders
from eh_noma_gym.slot.battery import power_limit
from eh_noma_gym.slot.state import Slot


@kernel
def spend(slot: Slot, asked_w: float) -> float:
    slot.battery.power_w = asked_w
    admit(slot)
    if slot.splits_band:
        share_band(tables(slot), slot)
    return decode(slot)


@inlined
def _list_offers(receiver: Receiver, slot: Slot, price: float) -> None:
    """For a sum of rates, no device sends more than it would alone."""
    offers, slot.battery.price, slot.answer.price, slot.answer.shortfall = receiver.offers, price, price, 0.0
    for k in range(slot.num_users):
        cell, gain = slot.batteries[k], slot.gains[k]
        own = max(cell.price, 0.0) / slot.weight_scale
        cost = own / (gain * cell.amplifier_efficiency)
        cap = offers.limits[k] = gain * power_limit(cell, slot.harvest_share)
        if not cost < slot.weights[k]:
            own, cost, cap = 0.0, 1.0, 0.0
        elif not slot.counts_least_rate:
            cap = min(cap, slot.weights[k] / cost - 1.0)
        receiver.costs[k], receiver.caps[k] = offers.costs[k], offers.caps[k] = cost, cap
        offers.fees[k] = own * cell.circuit_power_w


@inlined
def _buy_from_all(receiver: Receiver, slot: Slot) -> None:
    receiver.offers.nats = buy_snrs(receiver, slot)
    for k in range(slot.num_users):
        receiver.offers.best[k] = receiver.bought[k]


@inlined
def _surplus(receiver: Receiver, slot: Slot) -> float:
    offers, surplus = receiver.offers, receiver.offers.nats
    for k in range(slot.num_users):
        surplus -= offers.costs[k] * offers.best[k] + offers.fees[k] * (offers.best[k] > 0.0)
    return surplus


@inlined
def _as_powers(receiver: Receiver, slot: Slot) -> tuple[float, float]:
    for k in range(slot.num_users):
        cell, snr = slot.batteries[k], receiver.offers.best[k]
        if snr >= receiver.offers.limits[k] > 0.0:  # exactly, so that the action spends all
            cell.power_w = power_limit(cell, slot.harvest_share)
        else:
            cell.power_w = snr / slot.gains[k] if snr > 0.0 else 0.0
    scale = slot.weight_scale * (1.0 - slot.harvest_share)
    slot.answer.shortfall *= scale
    return slot.battery.power_w, scale * receiver.offers.nats


@kernel
def answer_without_search(slot: Slot, price: float, margin: float) -> tuple[float, float]:
    """Where `buy_snrs` solves the whole problem."""
    receiver = tables(slot)
    _list_offers(receiver, slot, price)
    _buy_from_all(receiver, slot)
    return _as_powers(receiver, slot)


@kernel
def answer_with_search(slot: Slot, price: float, margin: float) -> tuple[float, float]:
    """Chooses the senders, and then mends what `buy_snrs` has left out: NOMA's order and residual, or levels.

    Those only lower the best surplus, so the first result bounds what the last one may miss.
    """
    receiver, is_limited = tables(slot), slot.max_senders < slot.num_users
    _list_offers(receiver, slot, price)
    if slot.counts_least_rate or not (is_limited or slot.battery.circuit_power_w):
        _buy_from_all(receiver, slot)
    else:
        slot.answer.shortfall = choose_senders(receiver, slot)
    surplus = _surplus(receiver, slot)
    if surplus < 0.0 or is_limited * slot.counts_least_rate:  # the least rate needs all to send
        receiver.offers.best[: slot.num_users], receiver.offers.nats, surplus = 0.0, 0.0, 0.0
    bound = surplus + slot.answer.shortfall
    if receiver.is_relaxed:
        surplus = search_powers(receiver, slot, surplus)
    if slot.is_discrete:
        surplus = round_to_levels(receiver, slot)
    slot.answer.shortfall = bound - surplus if bound - surplus > 1e-9 * bound else 0.0
    return _as_powers(receiver, slot)
