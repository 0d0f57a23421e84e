"""What the arrivals tell of a Markov harvest's hidden state.

With two states, the belief is the chance that the first arrival not yet seen comes from the second.
"""

import math
from typing import Annotated

import numpy as np

from eh_noma_agents.core.slots import chargeable_j
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record

BELIEFS = 17
# What is seen of an arrival: no packet, one of equally wide bins, or the charging limit.
_BINS = 256
_OUTCOMES = _BINS + 2
_CELLS_PER_PACKET = 256
# Keeps the filter alive after an arrival that rounding makes impossible in both states.
_LEAST_CHANCE = 1e-13


class Filter(Record):
    """Bayes' filter for the hidden state.

    Attributes:
        low_j, high_j: The range of the bins.
        from_first, from_second: The chances of moving to the second state.
        chances: Of each outcome in each state.
    """

    low_j: float
    high_j: float
    from_first: float
    from_second: float
    grid: Annotated[Floats, BELIEFS]
    chances: Annotated[Floats, (2, _OUTCOMES)]


def outcomes(scenario: Scenario) -> tuple[Floats, Floats]:
    """The chargeable arrival of each outcome, rising, and its chance in each state: (states, outcomes)."""
    harvest = scenario.harvest
    rates, widest_j = np.array(harvest.rates)[:, None], 2.0 * harvest.packet_j
    most_packets = math.ceil(rates.max() + 7.0 * math.sqrt(rates.max()) + 7.0)
    ends_j = harvest.floor_j + np.array([0.0, most_packets * widest_j])
    low_j, high_j = chargeable_j(scenario, ends_j)
    edges_j = np.linspace(low_j, high_j, _BINS + 1)
    amounts_j = np.concatenate([[low_j], 0.5 * (edges_j[1:] + edges_j[:-1]), [high_j]])
    if high_j == low_j:
        return amounts_j, np.tile(np.eye(1, _OUTCOMES), (len(rates), 1))
    # The law of a Poisson sum is the inverse transform of exp(λ (φ − 1)), here on a lattice.
    size = 2 * most_packets * _CELLS_PER_PACKET
    packet = np.concatenate([[0.5], np.ones(_CELLS_PER_PACKET - 1), [0.5]]) / _CELLS_PER_PACKET
    masses = np.fft.irfft(np.exp(rates * (np.fft.rfft(packet, size) - 1.0)), size)
    cell_ends = np.append(0.0, np.arange(size) + 0.5) / _CELLS_PER_PACKET
    edges = (edges_j - low_j) / (scenario.charge_efficiency * widest_j)
    at_most = np.hstack([np.exp(-rates), masses.cumsum(axis=1)])
    at_edges = np.array([np.interp(edges, cell_ends, each) for each in at_most])
    return amounts_j, np.diff(at_edges, prepend=0.0, append=1.0).clip(_LEAST_CHANCE)


def belief_grid(scenario: Scenario) -> Floats:
    """All that a belief can be, with the points crowded towards certainty, where it mostly stays."""
    ends, softening = np.sort(np.array(scenario.harvest.transition)[:, 1]), 0.01
    lowest, highest = (ends + softening) / (1.0 - ends + softening)
    odds = np.geomspace(lowest, highest, BELIEFS)
    return (odds * (1.0 + softening) - softening) / (1.0 + odds)


def fill_filter(model: Filter, scenario: Scenario) -> None:
    amounts_j, model.chances = outcomes(scenario)
    model.low_j, model.high_j, model.grid = amounts_j[0], amounts_j[-1], belief_grid(scenario)
    model.from_first, model.from_second = np.array(scenario.harvest.transition)[:, 1]


@inlined
def next_belief(first: float, second: float, from_first: float, from_second: float) -> float:
    """Bayes' rule, given the joint chances of the arrival and each state; then one step of the chain."""
    return from_first + (from_second - from_first) * second / (first + second)


@inlined
def updated(model: Filter, belief: float, arrival_j: float) -> float:
    """The belief after a chargeable arrival that was observed in float32."""
    low_j, high_j, outcome = model.low_j, model.high_j, 0
    if high_j > low_j and arrival_j > low_j * (1.0 + 2e-7):
        outcome = min(1 + int(_BINS * (arrival_j - low_j) / (high_j - low_j) + 1e-9), _OUTCOMES - 1)
    first, second = (1.0 - belief) * model.chances[0, outcome], belief * model.chances[1, outcome]
    return next_belief(first, second, model.from_first, model.from_second)


@inlined
def locate_belief(model: Filter, belief: float) -> tuple[int, float]:
    """The grid point below `belief`, and how far it lies towards the next."""
    grid, below = model.grid, 0
    while below < BELIEFS - 2 and grid[below + 1] <= belief:
        below += 1
    return below, (belief - grid[below]) / (grid[below + 1] - grid[below])
