"""The laws of a device's gain and arrival as finite lists, with each value at the upper end of its bin."""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.processes.drops import unshadowed_snrs_db

HARVEST_KINDS = ("poisson", "bernoulli", "exponential", "uniform", "mains")
_CELLS_PER_PACKET, _QUANTILES = 2048, 16_384
_DEEPEST_FADE, _HIGHEST_PEAK = 1e-4, 12.0
# No uniform number of the environment is smaller.
_LEAST_CHANCE = 2.0**-53


class Law(NamedTuple):
    values: Floats
    chances: Floats


def mean_gains(scenario: Scenario) -> Floats:
    snrs_db = unshadowed_snrs_db(scenario.channel, scenario.bandwidth_hz)
    return np.full(scenario.num_users, 10.0 ** (snrs_db / 10.0))


def gain_law(scenario: Scenario, mean: float, width: float) -> Law:
    """In bins that are `width` wide on the scale of the natural logarithm."""
    channel: Any = scenario.channel
    if channel.kind == "constant":
        ends, chances = np.ones(1), np.ones(1)
    else:
        ends = np.exp(np.arange(math.log(_DEEPEST_FADE), math.log(_HIGHEST_PEAK), width))
        below = np.minimum(0.5 * ends, 1.0) if channel.kind == "uniform" else -np.expm1(-ends)
        if channel.kind == "rician":
            from scipy.special import chndtr

            below = chndtr(2.0 * (channel.k_factor + 1.0) * ends, 2.0, 2.0 * channel.k_factor)
        ends, chances = np.append(ends, np.inf), np.diff(below, prepend=0.0, append=1.0)
    lowest = 0.0 if channel.min_db is None else 10.0 ** (channel.min_db / 10.0)
    gains = np.minimum(np.maximum(mean * ends, lowest), scenario.max_gain)
    return Law(gains[chances > 0.0], chances[chances > 0.0])


def arrival_law(scenario: Scenario) -> Law:
    """In joules, before the battery's losses and limits."""
    harvest: Any = scenario.harvest
    if harvest.kind == "bernoulli":
        chances = np.array([1.0 - harvest.probability, harvest.probability])
        return Law(harvest.floor_j + np.array([0.0, harvest.packet_j]), chances)
    if harvest.kind != "poisson":
        exceeded = (np.arange(_QUANTILES) / _QUANTILES).clip(_LEAST_CHANCE)
        return Law(harvest.exceeded_j(exceeded), np.full(_QUANTILES, 1.0 / _QUANTILES))
    # The law of a Poisson sum is the inverse transform of exp(λ (φ − 1)).
    size = _CELLS_PER_PACKET * math.ceil(harvest.rate + 7.0 * math.sqrt(harvest.rate) + 7.0)
    packet = np.fft.rfft(np.append(0.0, np.full(_CELLS_PER_PACKET, 1.0 / _CELLS_PER_PACKET)), size)
    chances = np.fft.irfft(np.exp(harvest.rate * (packet - 1.0)), size).clip(0.0)
    return Law(harvest.floor_j + np.arange(size) * (2.0 * harvest.packet_j / _CELLS_PER_PACKET), chances)
