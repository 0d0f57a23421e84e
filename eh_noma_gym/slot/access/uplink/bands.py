"""The best bands of an OMA uplink, for given powers."""

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot.access.uplink.receiver import Receiver
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import Slot


@kernel
def for_sum_rate(receiver: Receiver, slot: Slot) -> None:
    """In proportion to the received SNRs, which gives ln(1 + Σ s_k)."""
    served = slot.served
    for k in range(served.count):
        served.bands[k] = served.powers_w[k] * served.gains[k]
    scale_to_total(served.bands[: served.count], 1.0)
