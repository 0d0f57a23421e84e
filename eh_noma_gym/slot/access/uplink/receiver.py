"""What the receiver makes of the devices' signals. The users of `slot.served` are all, in their own order."""

import math
from typing import Annotated

import numpy as np

from eh_noma_gym.kernels import lane_math
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, gather, load, store
from eh_noma_gym.kernels.methods import attachment, kernel_method
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import admission
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.access.oma import no_floors
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import power_limit
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.state import MAX_PART_VALUES, MAX_USERS, Row, Served, Slot

oma_rates = no_floors.rates


class Offers(Record):
    """What the devices offer at their prices, as best_use.py describes it, and the best answer so far."""

    costs: Row
    caps: Row
    fees: Row
    # The caps that the batteries set, whether so much would pay or not.
    limits: Row
    best: Row
    nats: float
    losses: Row
    ranked: Annotated[Integers, MAX_USERS]
    states: Annotated[Integers, MAX_USERS]
    path: Annotated[Integers, MAX_USERS]


class Packets(Record):
    """The items of OMA's knapsack problem."""

    users: Annotated[Integers, MAX_PART_VALUES]
    bands: Annotated[Floats, MAX_PART_VALUES]
    keys: Annotated[Floats, MAX_PART_VALUES]
    order: Annotated[Integers, MAX_PART_VALUES]
    taken: Annotated[Integers, MAX_PART_VALUES]


class Receiver(Record):
    """The scenario's constants, and scratch."""

    share_band: int
    buy_snrs: int
    # The places of those two kernels in the scheme's lists.
    band_rule: int
    problem: int
    # Whether `buy_snrs` assumes a better receiver than this one.
    is_relaxed: bool
    residual: float
    has_fixed_order: bool
    keys: Row
    snrs: Row
    disturbances: Row
    order: Annotated[Integers, MAX_USERS]
    spare: Annotated[Integers, MAX_USERS]
    costs: Row
    caps: Row
    bought: Row
    offers: Offers
    packets: Packets


@attachment
def tables(slot: Slot) -> Receiver:
    raise NotImplementedError


@kernel_method
def share_band(receiver: Receiver, slot: Slot) -> None:
    """Under OMA, fill in the bands that are best for the powers in `slot.served`."""


@kernel_method
def buy_snrs(receiver: Receiver, slot: Slot) -> float:
    """Fill in `bought`: the SNRs within `caps` that maximise the reward less their `costs`.

    Returns that reward, for a whole slot and weights whose highest is 1.
    """
    raise NotImplementedError


@inlined
def _order_strongest_first(receiver: Receiver, served: Served) -> None:
    for k in range(served.count):
        receiver.keys[k] = -served.powers_w[k] * served.gains[k]
    rising_order(receiver.keys, served.count, receiver.order)


@kernel
def noma_rates(slot: Slot, served: Served) -> None:
    """R_k = ln(1 + s_k / (1 + Σ_later s_i + ε Σ_earlier s_i)).

    With traffic, an earlier signal that carries no packet is not cancelled, and counts in full.
    """
    receiver, count = tables(slot), served.count
    snrs, sinrs, order = receiver.snrs, receiver.disturbances, receiver.order
    if receiver.has_fixed_order:
        for place in range(count):
            order[place] = place
    else:
        _order_strongest_first(receiver, served)
    later = 1.0
    for place in range(count - 1, -1, -1):
        k = np.uint64(order[place])
        snrs[k], sinrs[k] = served.powers_w[k] * served.gains[k], later
        later += snrs[k]
    if receiver.residual or slot.packet_nats:
        earlier, sending = 0.0, ENOUGH * (1.0 - slot.harvest_share)
        least_sinr = math.expm1(slot.packet_nats / sending) if sending > 0.0 else 0.0
        for place in range(count):
            k = np.uint64(order[place])
            sinrs[k] += earlier
            earlier += snrs[k] * (receiver.residual if snrs[k] >= least_sinr * sinrs[k] else 1.0)
    for first in range(0, count, WIDTH):
        store(served.rates, first, lane_math.log1p(gather(snrs, first) / gather(sinrs, first)))


@inlined
def admit(slot: Slot) -> None:
    """Limit the powers in the batteries' `power_w`, and silence the weakest beyond `max_senders`."""
    served, users, senders = slot.served, slot.num_users, 0
    admission.serve_all(slot, users)
    for k in range(users):
        cell = slot.batteries[k]
        served.powers_w[k] = cell.power_w = min(cell.power_w, power_limit(cell, slot.harvest_share))
        senders += cell.power_w > 0.0
    if senders > slot.max_senders:
        _order_strongest_first(tables(slot), served)
        for k in tables(slot).order[slot.max_senders : users]:
            served.powers_w[k] = slot.batteries[k].power_w = 0.0


@inlined
def decode(slot: Slot) -> float:
    """Once the powers and bands are set: fill in the rates. Returns the first device's power."""
    served = slot.served
    scheme.rates(slot, served)
    for first in range(0, served.count if slot.harvest_share else 0, WIDTH):
        store(served.rates, first, load(served.rates, first) * (1.0 - slot.harvest_share))
    return slot.battery.power_w


@inlined
def share_band_equally(slot: Slot) -> None:
    """Among those who send."""
    served, senders = slot.served, 0
    for k in range(slot.num_users if slot.splits_band else 0):
        senders += served.powers_w[k] > 0.0
    for k in range(slot.num_users if slot.splits_band else 0):
        served.bands[k] = 1.0 / senders if served.powers_w[k] > 0.0 else 0.0
