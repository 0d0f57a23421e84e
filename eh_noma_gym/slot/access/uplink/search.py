"""Local searches that start from `offers.best` and improve it, by the rates that the receiver gives."""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.access.uplink.receiver import Receiver
from eh_noma_gym.slot.access.uplink.senders import rank_alone
from eh_noma_gym.slot.objective import objective, sum_rate
from eh_noma_gym.slot.state import Slot

_MOST_MOVERS, _MOST_ROUNDED, _MOST_SWEEPS = 8, 32, 40
# Two signals keep this far apart, so that float32 cannot swap their order.
_APART = 1.0 + 1e-3


@inlined
def _seat(receiver: Receiver, slot: Slot, k: int) -> None:
    """Add a device to `slot.served`, whose powers stand for received SNRs in these searches."""
    served, seat = slot.served, slot.served.count
    served.places[seat], served.gains[seat], served.weights[seat] = k, 1.0, slot.weights[k]
    served.powers_w[seat], served.count = receiver.offers.best[k], seat + 1


@inlined
def _seat_senders(receiver: Receiver, slot: Slot) -> None:
    slot.served.count = 0
    for k in range(slot.num_users):
        if receiver.offers.best[k] > 0.0:
            _seat(receiver, slot, k)


@kernel
def _surplus(receiver: Receiver, slot: Slot) -> float:
    """Under OMA the senders share the band equally."""
    served, offers, senders, paid = slot.served, receiver.offers, 0, 0.0
    for seat in range(served.count):
        if served.powers_w[seat] > 0.0:
            k, senders = served.places[seat], senders + 1
            paid += offers.costs[k] * served.powers_w[seat] + offers.fees[k]
    if senders > slot.max_senders:
        return -math.inf
    for seat in range(served.count if slot.splits_band else 0):
        served.bands[seat] = 1.0 / senders if served.powers_w[seat] > 0.0 else 0.0
    scheme.rates(slot, served)
    return objective(slot, served, sum_rate(served)) / slot.weight_scale - paid


@kernel
def _keep(receiver: Receiver, slot: Slot) -> float:
    """Make the seated SNRs the answer, and return their surplus."""
    served, offers, surplus = slot.served, receiver.offers, _surplus(receiver, slot)
    offers.nats = objective(slot, served, sum_rate(served)) / slot.weight_scale
    for k in range(slot.num_users):
        offers.best[k] = 0.0
    for seat in range(served.count):
        offers.best[served.places[seat]] = served.powers_w[seat]
    return surplus


@kernel
def _try(receiver: Receiver, slot: Slot, seat: int, snr: float, most: float) -> float:
    """Move one device to this SNR if that beats `most`. Returns the surplus afterwards."""
    snrs = slot.served.powers_w
    old = snrs[seat]
    snrs[seat] = min(snr, receiver.offers.limits[slot.served.places[seat]])
    surplus = _surplus(receiver, slot) if snrs[seat] != old else most
    snrs[seat] = snrs[seat] if surplus > most else old
    return max(surplus, most)


@kernel
def _try_together(receiver: Receiver, slot: Slot, seat: int, factor: float, most: float) -> float:
    """The same for a device and those whose signals are next to its own, all scaled alike."""
    served, old, moved = slot.served, receiver.offers.losses, 0
    snrs, own, limits = served.powers_w, served.powers_w[seat], receiver.offers.limits
    for other in range(served.count):
        old[other] = snrs[other]
        if abs(snrs[other] - own) < 4.0 * (_APART - 1.0) * own:
            factor, moved = min(factor, limits[served.places[other]] / snrs[other]), moved + 1
    for other in range(served.count):
        snrs[other] *= factor if abs(snrs[other] - own) < 4.0 * (_APART - 1.0) * own else 1.0
    surplus = _surplus(receiver, slot) if moved > 1 else most
    for other in range(0 if surplus > most else served.count):
        snrs[other] = old[other]
    return max(surplus, most)


@kernel
def _climb(receiver: Receiver, slot: Slot, step: float, last_step: float) -> float:
    """A compass search on the logs of the SNRs. While its step is long, it also tries jumps."""
    served, snrs, most = slot.served, slot.served.powers_w, _surplus(receiver, slot)
    for _ in range(_MOST_SWEEPS):
        before, factor = most, math.exp(step)
        for seat in range(served.count):
            if step > 0.1:
                cap = receiver.offers.caps[served.places[seat]]
                for snr in (0.0, cap, cap if snrs[seat] else 0.25 * cap):
                    most = _try(receiver, slot, seat, snr, most)
                for other in range(served.count if slot.is_weighted and not receiver.has_fixed_order else 0):
                    if other != seat and snrs[other] > 0.0:
                        most = _try(receiver, slot, seat, snrs[other] / _APART, most)
                        most = _try(receiver, slot, seat, snrs[other] * _APART, most)
            for change in (factor, 1.0 / factor):
                if snrs[seat] > 0.0:
                    most = _try(receiver, slot, seat, snrs[seat] * change, most)
                    most = _try_together(receiver, slot, seat, change, most)
        if most - before <= 1e-3 * step * step * abs(most):
            step /= 3.0
            if step < last_step:
                break
    return most


@kernel
def search_powers(receiver: Receiver, slot: Slot, bound: float) -> float:
    """For NOMA where its reward is not concave. Returns the surplus.

    It searches among the 8 devices that earn most alone: from the given answer, and from each one alone.
    It stops at once if the given answer reaches the bound.
    """
    served, offers, users = slot.served, receiver.offers, slot.num_users
    _seat_senders(receiver, slot)
    most = _keep(receiver, slot)
    if most >= bound * (1.0 - 1e-9):
        return most
    rank_alone(receiver, slot)
    served.count, last = 0, offers.ranked[min(_MOST_MOVERS, users) - 1]
    for k in range(users):
        if offers.losses[k] < 0.0 and (offers.losses[k], k) <= (offers.losses[last], last):
            _seat(receiver, slot, k)
    for start in range(-1, served.count):
        for seat in range(0 if start < 0 else served.count):
            served.powers_w[seat] = offers.caps[served.places[seat]] * (seat == start)
        if _climb(receiver, slot, 0.6, 0.1) > most * (1.0 + 1e-9):
            _climb(receiver, slot, 0.06, 0.005)
            most = _keep(receiver, slot)
    return most


@kernel
def round_to_levels(receiver: Receiver, slot: Slot) -> float:
    """For control="user_levels". Returns the surplus.

    All powers start at the level above. Then each sender in turn tries the level below, and silence.
    """
    served, offers = slot.served, receiver.offers
    _seat_senders(receiver, slot)
    steps, strongest = offers.losses, 0
    for seat in range(served.count):
        k = served.places[seat]
        steps[seat] = slot.gains[k] * slot.batteries[k].max_power_w / (slot.entry_choices[k] - 1)
        above = math.ceil(offers.best[k] / steps[seat] - 1e-9) * steps[seat]
        served.powers_w[seat] = min(above, offers.limits[k])
        strongest = seat if offers.best[k] > offers.best[served.places[strongest]] else strongest
    most = _surplus(receiver, slot)
    for _ in range(2 if served.count <= _MOST_ROUNDED else 0):
        for turn in range(served.count):
            seat = (strongest + 1 + turn) % served.count
            below = max(math.ceil(served.powers_w[seat] / steps[seat] - 1e-9) - 1.0, 0.0) * steps[seat]
            most = _try(receiver, slot, seat, 0.0, _try(receiver, slot, seat, below, most))
    served.count *= most > 0.0
    return _keep(receiver, slot)
