"""`lyapunov` with traffic: serve the users whose weights most exceed the price of their energy.

A user's weight is its share of the reward for a packet × backlog^a × (1 + its oldest packet's wait)^b. The
backlog is its queue, or its age if that is the objective. With a = 1 and b = 0 this is the max-weight rule.
A watt costs max(C − level, 0) Δt / V, as in the paper.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.queues import SETTING_SIZE, age_of, read_queues, setting_of, wait_of
from eh_noma_agents.experts.traffic import assignment
from eh_noma_gym import Scenario, sample_path
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats
from eh_noma_gym.slot.battery import drawn_power
from eh_noma_gym.slot.packets import serve_ranks
from eh_noma_gym.slot.ranking import rising_order
from eh_noma_gym.slot.state import Slot

_SEEDS, _SLOTS = 16, 256


class Weighting(NamedTuple):
    """The constants besides V and C: a, b, and the harvesting share of a slot in which a device sends."""

    backlog_power: float = 1.0
    wait_power: float = 0.0
    harvest_share: float = 0.5


def constants_of(scenario: Scenario, weighting: Weighting, v_and_c: Floats) -> Floats:
    return np.concatenate([setting_of(scenario, weighting.harvest_share), weighting[:2], v_and_c])


def median_gains(scenario: Scenario) -> Floats:
    """Of each device, or on a downlink of all users together."""
    gains = np.vstack([sample_path(scenario, PRIVATE_SEEDS + seed, _SLOTS).gains for seed in range(_SEEDS)])
    return np.atleast_1d(np.median(gains, axis=0 if scenario.is_uplink else None)).clip(1e-100)


def packet_energies_j(scenario: Scenario) -> Floats:
    """What a lone packet costs each battery at its median gain, or all that it can give if that is less."""
    powers_w = math.expm1(scenario.packet_rate * NATS_PER_BIT) / median_gains(scenario)
    cells, drawn_w = batteries_of(scenario), np.array([scenario.drawn_w(each) for each in powers_w])
    return np.minimum(drawn_w * scenario.slot_s, np.minimum(cells.capacity_j, cells.top_j))


@inlined
def _price(slot: Slot, v_and_c: Floats, index: int) -> float:
    cell = slot.batteries[index]
    return max(v_and_c[slot.num_batteries + index] - cell.level_j, 0.0) * cell.slot_s / v_and_c[index]


@kernel
def _choose_devices(slot: Slot, weights: Floats, v_and_c: Floats, residual: float) -> None:
    best = 0.0
    for senders in range(1, assignment.most_layers(slot) + 1):
        first_new = assignment.open_layers(slot, residual, senders)
        for layer in range(first_new, senders):
            for user in range(slot.num_users):
                drawn_w = assignment.drawn_on_layer(slot, user, layer)
                cost = _price(slot, v_and_c, user) * drawn_w if drawn_w < math.inf else math.inf
                assignment.set_surplus(slot, layer, user, weights[user] - cost)
        total = assignment.assign_layers(slot, first_new, senders, best)
        if total <= best:
            break
        best = total


@kernel
def _choose_receivers(slot: Slot, weights: Floats, price: float) -> None:
    """Try the users in the order of what each would gain alone, and keep those that add to the gain."""
    losses, order = slot.scratch.decision[1], slot.scratch.decision[2].view(np.int64)
    price_w, sinr = price / slot.battery.amplifier_efficiency, math.expm1(slot.packet_nats)
    for user in range(slot.num_users):
        losses[user] = price_w * sinr / max(slot.gains[user], 1e-100) - weights[user]
    rising_order(losses, slot.num_users, order)
    senders, total, used_w = 0, 0.0, 0.0
    for user in order[: slot.num_users]:
        if losses[user] < 0.0 and senders < slot.max_senders:
            slot.entries[user] = senders + 1
            power_w = serve_ranks(slot)
            if power_w > used_w and weights[user] > price_w * (power_w - used_w):
                senders, total, used_w = senders + 1, total + weights[user], power_w
            else:
                slot.entries[user] = 0.0
    if total <= price * drawn_power(slot.battery, used_w):  # the circuits cost more than all gain
        slot.entries[: slot.num_users] = 0.0


@kernel
def decide(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    setting, own = read_queues(slot, observation, constants), constants[SETTING_SIZE:]
    weights, backlog_power, wait_power, v_and_c = slot.scratch.decision[0], own[0], own[1], own[2:]
    penalty = setting.loss_penalty / slot.weight_scale
    for user in range(slot.num_users):
        weights[user] = 0.0
        if slot.queued[user] > 0.0:
            backlog = age_of(slot, observation, user) if setting.counts_age else slot.queued[user]
            wait = wait_of(slot, observation, setting, user, 0)
            urgency = backlog**backlog_power * (1.0 + wait) ** wait_power
            weights[user] = urgency * (slot.weights[user] + penalty) / (1.0 + penalty)
    if slot.is_uplink:
        _choose_devices(slot, weights, v_and_c, setting.residual)
    else:
        _choose_receivers(slot, weights, _price(slot, v_and_c, 0))
    return 0.0
