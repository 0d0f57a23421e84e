"""Slots in bulk, in the form that agents' kernels take: one row of numbers for each."""

import math

import numpy as np

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.simulation.ordering import own_order, weakest_first
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.parts.batteries import battery_table
from eh_noma_gym.slot.state import Slot


def user_rows(gains: Floats, demands: Floats, weights: Floats) -> Floats:
    """Users who are in the slot's order already, as rows for `load_users`."""
    flat_gains = gains.reshape(*demands.shape[:-1], math.prod(gains.shape[demands.ndim - 1 :]))
    return np.concatenate([flat_gains, demands, weights], axis=-1, dtype=np.float64)


def rows_of_path(scenario: Scenario, gains: Floats) -> Floats:
    """A sample path's gains as rows for `load_users`."""
    gains = np.ascontiguousarray(gains).reshape(len(gains), scenario.num_gains)
    if scenario.keeps_user_order:
        order = own_order(gains, scenario.num_users)
    else:
        order = weakest_first(gains)
        gains = np.take_along_axis(gains, order, axis=1)
    demands, weights = scheme_of(scenario).demands(scenario.min_rates), scenario.weights
    return user_rows(gains, demands[order], weights[order] / weights.max())


@inlined
def load_users(slot: Slot, row: Floats) -> None:
    users, gains = slot.num_users, slot.num_gains
    for k in range(users):
        slot.gains[k], slot.demands[k], slot.weights[k] = row[k], row[gains + k], row[gains + users + k]
    for k in range(users, gains):
        slot.gains[k] = row[k]


@inlined
def strongest_gain(slot: Slot) -> float:
    strongest = slot.gains[slot.num_gains - 1]
    for k in range(slot.num_gains - 1 if slot.keeps_user_order else 0):
        strongest = max(strongest, slot.gains[k])
    return strongest


def chargeable_j(scenario: Scenario, arrivals_j: Floats) -> Floats:
    """What a battery would take of each arrival if it had room: the first one, or each of its own column."""
    out = np.array(arrivals_j, dtype=np.float64, order="C")
    _limit(battery_table(scenario), out if out.ndim == 2 else out[:, None])
    return out


@kernel
def _limit(cells: Table[Battery], arrivals_j: Floats) -> None:
    for row in arrivals_j:
        for index in range(row.size):
            row[index] = battery.chargeable(cells[index], row[index])
