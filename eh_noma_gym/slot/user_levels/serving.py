"""What given powers bring, whichever batteries pay for them. Nothing is repaired."""

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import log1p
from eh_noma_gym.slot import admission
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.state import Slot


@inlined
def ask_levels(slot: Slot) -> None:
    """Serve everybody, each with the power of its entry."""
    admission.serve_all(slot, slot.num_users)
    for k in range(slot.num_users):
        slot.served.powers_w[k] = slot.entries[k] * slot.power_step_w


@inlined
def min_nats(slot: Slot, place: int) -> float:
    """A user's minimum rate. NOMA states it as an SINR."""
    return slot.demands[place] if slot.splits_band else log1p(slot.demands[place])


@kernel
def send(slot: Slot, enough: float) -> None:
    """Fill in the bands and rates. Users whose rate × `enough` is below their minimum are in outage.

    Their signals were sent all the same, so they follow the served users in the rows of `slot.served`.
    """
    served, users, senders = slot.served, slot.num_users, 0
    for k in range(users):
        senders += served.powers_w[k] > 0.0
    for k in range(users):
        served.bands[k] = 1.0 / senders if served.powers_w[k] > 0.0 else 0.0
    scheme.rates(slot, served)
    if slot.num_floors == 0:
        return
    powers_w, bands, rates = slot.scratch.first, slot.scratch.second, slot.scratch.third
    for k in range(users):
        powers_w[k], bands[k], rates[k] = served.powers_w[k], served.bands[k], served.rates[k]
    served.count = 0
    for k in range(users):
        is_met = rates[k] * enough >= min_nats(slot, k)
        index = served.count if is_met else users - 1 - (k - served.count)
        admission.take_user(slot, index, k)
        served.powers_w[index], served.bands[index], served.rates[index] = powers_w[k], bands[k], rates[k]
        served.count += is_met
