"""The slots' side of a known uplink path: what each asks of the batteries, and what it could earn."""

import math
from typing import NamedTuple

from eh_noma_agents.core.slots import load_users
from eh_noma_agents.yardsticks.uplink.flows import CHARGE, SPEND, Flows
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, joint_use
from eh_noma_gym.slot.state import Slot

# Over-relaxation, which speeds up ADMM.
_OVERSHOOT = 1.6
_LEAST_SENDING, _BISECTIONS, _MOST_ROOT_STEPS = 1e-7, 24, 60


class Path(NamedTuple):
    """The first three have one row for each slot.

    Attributes:
        whole_j: What a whole slot of harvesting would offer each battery, before its charging limit.
        most_w: The most that each device could ever draw while it sends.
        lag: 0 if a slot can spend its own harvest, and else 1.
    """

    users: Floats
    whole_j: Floats
    most_w: Floats
    lag: int
    shares_slot: bool
    is_sum_rate: bool


class Uses(NamedTuple):
    """For each slot: the mean powers drawn and the reward while it sends, and its harvesting share."""

    drawn_w: Floats
    nats: Floats
    harvest_shares: Floats


@inlined
def _answer(slot: Slot, most_w: Floats, drawn_w: Floats) -> float:
    """The best powers at the batteries' prices. Returns the reward."""
    for k in range(slot.num_users):
        slot.batteries[k].available_w = battery.radiated_power(slot.batteries[k], most_w[k])
    slot.battery.power_w, nats = joint_use.answer_prices(slot, slot.battery.price, 0.0)
    for k in range(slot.num_users):
        drawn_w[k] = battery.drawn_power(slot.batteries[k], slot.batteries[k].power_w)
    return nats


@kernel
def fill_surpluses(handle: Table[Slot], path: Path, prices: Floats, surpluses: Floats) -> None:
    """The most that each slot could earn, less the price of what it draws, if it sent all the time."""
    slot, drawn_w = handle[0], handle[0].scratch.decision[0]
    for row in range(surpluses.size):
        load_users(slot, path.users[row])
        for k in range(slot.num_users):
            slot.batteries[k].price = prices[k, row, SPEND] * slot.battery.slot_s
        surpluses[row] = _answer(slot, path.most_w[row], drawn_w) + slot.answer.shortfall
        for k in range(slot.num_users):
            surpluses[row] -= prices[k, row, SPEND] * slot.battery.slot_s * drawn_w[k]


@inlined
def _fill_water(slot: Slot, most_w: Floats, sending: float, drawn_w: Floats, nats: float) -> float:
    """The exact step for the sum rate: a safeguarded Newton search for m = 1 / (1 + Σ s_k)."""
    bases, rises = slot.scratch.decision[0], slot.scratch.decision[1]
    efficiency, low, high = slot.battery.amplifier_efficiency, 0.0, 1.0
    margin = math.exp(-nats / slot.weight_scale)
    for _ in range(_MOST_ROOT_STEPS):
        level, rise = 1.0, 0.0
        for k in range(slot.num_users):
            gain = slot.gains[k] * efficiency
            own_rise = rises[k] * slot.weight_scale * gain / sending
            free_w = own_rise * margin - rises[k] * bases[k] / sending
            drawn_w[k] = clip(free_w, 0.0, most_w[k])
            level, rise = level + gain * drawn_w[k], rise + gain * own_rise * (drawn_w[k] == free_w)
        if abs(margin * level - 1.0) < 1e-9:
            break
        low, high = (margin, high) if margin * level < 1.0 else (low, margin)
        linear = level - rise * margin
        root = math.sqrt(linear * linear + 4.0 * rise)
        margin = 2.0 / (linear + root) if linear > 0.0 else (root - linear) / (2.0 * rise)
        margin = margin if low < margin <= high else 0.5 * (low + high)
    return slot.weight_scale * math.log(level)


@inlined
def _mix_in_answer(slot: Slot, most_w: Floats, sending: float, drawn_w: Floats, nats: float) -> float:
    """One Frank-Wolfe step for any reward: the best time sharing with the answer to the marginal prices."""
    bases, rises, new_w = slot.scratch.decision[0], slot.scratch.decision[1], slot.scratch.decision[2]
    for k in range(slot.num_users):
        slot.batteries[k].price = max(bases[k] + sending * drawn_w[k] / rises[k], 0.0)
    more_nats = _answer(slot, most_w, new_w) - nats
    gain, bend = more_nats, 1e-300
    for k in range(slot.num_users):
        gain -= (bases[k] + sending * drawn_w[k] / rises[k]) * (new_w[k] - drawn_w[k])
        bend += sending * (new_w[k] - drawn_w[k]) ** 2 / rises[k]
    weight = clip(gain / bend, 0.0, 1.0)
    for k in range(slot.num_users):
        drawn_w[k] += weight * (new_w[k] - drawn_w[k])
    return nats + weight * more_nats


@inlined
def _best_share(slot: Slot, whole_j: Floats, drawn_w: Floats, nats: float) -> float:
    """The harvesting share for these powers, by bisection on the derivative."""
    bases, rises = slot.scratch.decision[0], slot.scratch.decision[1]
    wanted_j, worths = slot.scratch.decision[3], slot.scratch.decision[4]
    surplus, bend = nats, 0.0
    for k in range(slot.num_users):
        surplus, bend = surplus - bases[k] * drawn_w[k], bend + drawn_w[k] ** 2 / rises[k]
    share, width = 0.0, 1.0
    for _ in range(_BISECTIONS):
        width *= 0.5
        trial = share + width
        slope = bend * (1.0 - trial) - surplus
        for k in range(slot.num_users):
            offered_j = trial * whole_j[k]
            is_taken = offered_j < slot.batteries[k].charge_limit_j
            slope += is_taken * worths[k] * max(wanted_j[k] - offered_j, 0.0)
        share += width * (slope > 0.0)
    return share


@kernel
def ask(handle: Table[Slot], path: Path, flows: Flows, uses: Uses) -> None:
    """Each slot maximises its reward less Σ price × flow + (flow − granted)² / (2 slope)."""
    slot, (asked_j, granted_j, prices, slopes) = handle[0], flows
    slot_s, scratch = slot.battery.slot_s, slot.scratch.decision
    # The price of a watt is its base, plus the mean power over its rise.
    bases, rises, wanted_j, worths = scratch[0], scratch[1], scratch[3], scratch[4]
    for row in range(len(path.users)):
        load_users(slot, path.users[row])
        drawn_w, share, later = uses.drawn_w[row], uses.harvest_shares[row], row + path.lag
        for k in range(slot.num_users):
            bases[k] = slot_s * (prices[k, row, SPEND] - granted_j[k, row, SPEND] / slopes[k, row, SPEND])
            rises[k] = slopes[k, row, SPEND] / (slot_s * slot_s)
        sending = max(1.0 - share, _LEAST_SENDING)
        if path.is_sum_rate:
            uses.nats[row] = _fill_water(slot, path.most_w[row], sending, drawn_w, uses.nats[row])
        else:
            uses.nats[row] = _mix_in_answer(slot, path.most_w[row], sending, drawn_w, uses.nats[row])
        if path.shares_slot:
            for k in range(slot.num_users):
                slope = slopes[k, later, CHARGE]
                wanted_j[k] = slope * prices[k, later, CHARGE] - granted_j[k, later, CHARGE]
                worths[k] = path.whole_j[row, k] / slope
            uses.harvest_shares[row] = share = _best_share(slot, path.whole_j[row], drawn_w, uses.nats[row])
            for k in range(slot.num_users):
                taken_j = min(share * path.whole_j[row, k], slot.batteries[k].charge_limit_j, wanted_j[k])
                asked_j[k, later, CHARGE] = _overshoot(-taken_j, granted_j[k, later, CHARGE])
        for k in range(slot.num_users):
            asked_j[k, row, SPEND] = _overshoot((1.0 - share) * slot_s * drawn_w[k], granted_j[k, row, SPEND])


@inlined
def _overshoot(asked_j: float, granted_j: float) -> float:
    return granted_j + _OVERSHOOT * (asked_j - granted_j)
