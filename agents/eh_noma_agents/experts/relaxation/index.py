"""The index policy, which applies the solution of the relaxed problem under the real rules."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.queues import (
    SETTING_SIZE,
    age_of,
    limits_of_ranks,
    read_queues,
    setting_of,
    wait_of,
)
from eh_noma_agents.experts.relaxation.bound import relax
from eh_noma_agents.experts.relaxation.device import Device
from eh_noma_agents.experts.traffic import assignment
from eh_noma_gym.kernels.jit import inlined, kernel, python_function
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.state import Slot


class _Chain(Record):
    """The constants are the setting, this, a `_Device` for each user, the states' keys, and the tables."""

    states: int
    most_age: int
    most_wait: int


class _Device(Record):
    """Its table starts at `first`, with the shape (states, whether it sends, `steps` + 1 up to `range_j`)."""

    first: int
    steps: int
    range_j: float
    joule_price: float


_CHAIN, _CHAIN_SIZE = _Chain.dtype, _Chain.packed().size
_DEVICE, _DEVICE_SIZE = _Device.dtype, _Device.packed().size


@inlined
def _key(earlier: int, value: int) -> int:
    """A hash of a queue's age and waits, one value at a time. A float holds it exactly."""
    return (earlier * 2053 + value + 1) % (2**50 - 27)


@inlined
def _at_level(row: Floats, steps: int, share: float) -> float:
    place = min(max(share, 0.0), 1.0) * steps
    below = int(place)
    return row[below] + (place - below) * (row[min(below + 1, steps)] - row[below])


@kernel
def _decide(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    setting, users, own = read_queues(slot, observation, constants), slot.num_users, constants[SETTING_SIZE:]
    chain: _Chain = own[:_CHAIN_SIZE].view(_CHAIN)[0]
    first_key = _CHAIN_SIZE + users * _DEVICE_SIZE
    devices, keys = own[_CHAIN_SIZE:first_key].view(_DEVICE), own[first_key : first_key + chain.states]
    tables, states, best = own[first_key + chain.states :], slot.scratch.decision[0], 0.0
    for user in range(users):
        key = _key(0, min(max(int(age_of(slot, observation, user)), 1), chain.most_age))
        for place in range(int(slot.queued[user])):
            key = _key(key, min(int(wait_of(slot, observation, setting, user, place)), chain.most_wait))
        low, high = 0, chain.states - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
        states[user] = low
    for senders in range(1, assignment.most_layers(slot) + 1):
        first_new = assignment.open_layers(slot, setting.residual, senders)
        for user in range(users):
            device, cell = devices[user], slot.batteries[user]
            rows = tables[device.first + int(states[user]) * 2 * (device.steps + 1) :]
            share = (cell.level_j - cell.battery_min_j) / device.range_j
            silent = _at_level(rows, device.steps, share)
            for layer in range(first_new, senders):
                spent_j, surplus = assignment.drawn_on_layer(slot, user, layer) * cell.slot_s, -math.inf
                if spent_j < math.inf:
                    sent = _at_level(rows[device.steps + 1 :], device.steps, share - spent_j / device.range_j)
                    # A price that falls as the battery fills keeps one without a grid near half charge.
                    surplus = sent - silent - device.joule_price * 2.0 * max(1.0 - share, 0.0) * spent_j
                assignment.set_surplus(slot, layer, user, surplus)
        total = assignment.assign_layers(slot, first_new, senders, best)
        if total <= best:
            break
        best = total
    return 0.0


def _range_j(device: Device, leakage: float) -> float:
    """Without a grid the values know no leak. At half of this range, a tenth of the income leaks away."""
    is_blind = leakage and not device.grid.steps
    return float(min(device.capacity_j, 0.2 * device.income_j / leakage if is_blind else math.inf))


class IndexAgent(CompiledAgent):
    """The agent `index`, which schedules a NOMA uplink with traffic by a value function for each device.

    In each slot it assigns devices to layers so that the sum of their values is highest. The value functions
    come from the computation of `upper_bound`, so the agent covers the same scenarios. It knows the
    distributions of the gains, the energy and the packets. It does not use the coming energy arrival.

    Args:
        env: An environment, an id or a `Scenario`.

    Examples:
        >>> from eh_noma_gym import EHEnv
        >>> env = EHEnv("EHDeadline-v0", num_users=2, max_senders=2, channel={"snr_db": 10})
        >>> observation, _ = env.reset(seed=0)
        >>> IndexAgent(env).predict(observation)[0].tolist()  # both queues are empty
        [0, 0]
    """

    decision = staticmethod(_decide)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        chain, devices, kinds, prices, _ = relax(self.scenario)
        keys = np.zeros(len(chain.states), np.int64)
        for values in chain.states[:, 1:].astype(np.int64).T:
            keys = np.where(values < 0, keys, python_function(_key)(keys, values))
        order = np.argsort(keys)
        tables = [each.worths().swapaxes(0, 1)[order].ravel() for each in devices]
        records = _Device.packed(
            len(devices),
            first=np.cumsum([0, *map(len, tables)])[:-1],
            steps=[each.grid.steps for each in devices],
            range_j=[_range_j(each, self.scenario.leakage_per_slot) for each in devices],
            joule_price=prices[:, -1] / [each.income_j for each in devices],
        )
        head = _Chain.packed(states=len(keys), most_age=chain.most_age, most_wait=chain.most_wait)
        parts = setting_of(self.scenario), head, records[kinds].ravel(), keys[order], *tables
        self._constants, notes = np.concatenate(parts), [limits_of_ranks(self.scenario)]
        if not (self.scenario.on_mains or all(each.grid.steps for each in devices)):
            notes.append("its value functions treat large batteries as unlimited, which can lower its reward")
        self.note = "; ".join(filter(None, notes))

    def constants(self) -> Floats:
        return self._constants
