"""One transmitter pays for all powers, so it scales them down together if it must."""

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.user_levels.serving import ask_levels, send


@inlined
def _sum_of_levels_w(slot: Slot) -> float:
    return float(slot.entries[: slot.num_users].sum()) * slot.power_step_w


@kernel
def asked_power(slot: Slot) -> float:
    return min(_sum_of_levels_w(slot), slot.battery.available_w)


@kernel
def scale_levels(slot: Slot) -> float:
    """Give each user the power of its entry, within the battery's limit. Returns the total."""
    ask_levels(slot)
    wanted_w, power_w = _sum_of_levels_w(slot), asked_power(slot)
    for k in range(slot.num_users if power_w < wanted_w else 0):
        slot.served.powers_w[k] *= power_w / wanted_w
    return power_w


@kernel
def play(slot: Slot) -> float:
    power_w = scale_levels(slot)
    send(slot, ENOUGH)
    return power_w
