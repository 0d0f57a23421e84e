"""A stratified sample of a scenario's slots, over which the dynamic programme takes its means."""

from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.core.slots import chargeable_j, rows_of_path
from eh_noma_agents.yardsticks import belief
from eh_noma_gym import SamplePath, Scenario, sample_path
from eh_noma_gym.kernels.jit import python_function
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.processes.textbook import BernoulliHarvest, ContinuousHarvest

_SAMPLED_SLOTS = 2048
_GAINS_IN_POOL = 2**22


class TypicalSlots(NamedTuple):
    """A mode is what is known of the harvest: a belief, a state that is seen, or nothing if there is one.

    Attributes:
        arrivals_j: What is chargeable in each slot.
        chances: At [next mode, slot, mode], the chance that this slot and that next mode follow the mode.
    """

    users: Floats
    arrivals_j: Floats
    chances: Floats


def typical_slots(scenario: Scenario, sees_state: bool) -> TypicalSlots:
    count = _SAMPLED_SLOTS if scenario.num_users <= 32 else _SAMPLED_SLOTS // 4
    stratum = _GAINS_IN_POOL // (count * max(scenario.num_gains, 4))
    pool = sample_path(scenario, PRIVATE_SEEDS, count * stratum)
    ranks = np.argsort(_reward_proxies(scenario, pool))
    users = rows_of_path(scenario, pool.gains[ranks[stratum // 2 :: stratum]])
    if scenario.harvest.independent:
        arrivals_j, weights = _independent_arrivals(scenario, pool.arrivals_j, count)
        chances = weights[None, :, None]
    else:
        arrivals_j, weights = _markov_arrivals(scenario, count)
        chances = (_moves_of_state if sees_state else _moves_of_belief)(scenario, weights)
    pairing = np.argsort(np.arange(count) * GOLDEN_FRACTION % 1.0)
    return TypicalSlots(users, arrivals_j[pairing], np.ascontiguousarray(chances[:, pairing]))


def _reward_proxies(scenario: Scenario, pool: SamplePath) -> Floats:
    """Something cheap that rises with a slot's reward: the more closely, the better the strata.

    Its powers are the scenario's own, so that units do not matter.
    """
    gains = pool.gains.reshape(len(pool.gains), -1)
    if scenario.objective == "min_rate":
        return -np.einsum("sk->s", 1.0 / gains.clip(1e-100))
    if not (scenario.ordered_shares or scenario.has_floors) and scenario.num_gains == scenario.num_users:
        income_w = pool.arrivals_j.mean() * scenario.amplifier_efficiency / scenario.slot_s
        return (np.log1p(gains * min(income_w, scenario.max_power_w)) * scenario.weights).max(axis=1)
    power_w = min(scenario.max_power_w, scenario.capacity_j / (10.0 * scenario.slot_s))
    return np.einsum("sk->s", np.log1p(gains * power_w))


def _independent_arrivals(scenario: Scenario, pool_j: Floats, count: int) -> tuple[Floats, Floats]:
    """The strata's means and chances. The textbook's laws are taken exactly, and others from the pool."""
    harvest = scenario.harvest
    if isinstance(harvest, BernoulliHarvest) and 0.0 < harvest.probability < 1.0:
        packets = min(max(round(harvest.probability * count), 1), count - 1)
        has_packet = np.arange(count) >= count - packets
        chance = harvest.probability
        weights = np.where(has_packet, chance / packets, (1.0 - chance) / (count - packets))
        return chargeable_j(scenario, harvest.exceeded_j(np.where(has_packet, 0.0, 1.0))), weights
    if isinstance(harvest, ContinuousHarvest):
        pool_j = harvest.exceeded_j((np.arange(pool_j.size) + 0.5) / pool_j.size)
    return np.sort(chargeable_j(scenario, pool_j)).reshape(count, -1).mean(axis=1), np.full(count, 1 / count)


def _markov_arrivals(scenario: Scenario, count: int) -> tuple[Floats, Floats]:
    """Strata of the states' even mixture: their means, and their chances in each state."""
    amounts_j, chances = belief.outcomes(scenario)
    mixture = chances.mean(axis=0)
    reached = np.append(0.0, mixture.cumsum())
    cuts = np.linspace(0.0, reached[-1], count + 1)

    def in_strata(masses: Floats) -> Floats:
        return np.diff(np.interp(cuts, reached, np.append(0.0, masses.cumsum())))

    weights = np.array([in_strata(each) for each in chances])
    return in_strata(mixture * amounts_j) / np.diff(cuts), weights / weights.sum(axis=1, keepdims=True)


def _moves_of_state(scenario: Scenario, weights: Floats) -> Floats:
    """The mode is the state of the last arrival that was seen."""
    transition = np.array(scenario.harvest.transition)
    return np.einsum("ij,js->jsi", transition / transition.sum(axis=1, keepdims=True), weights)


def _moves_of_belief(scenario: Scenario, weights: Floats) -> Floats:
    """A belief between two points of the grid is shared between them."""
    grid = belief.belief_grid(scenario)
    first, second = np.outer(weights[0], 1.0 - grid).clip(1e-300), np.outer(weights[1], grid).clip(1e-300)
    to_second = np.array(scenario.harvest.transition)[:, 1]
    following = python_function(belief.next_belief)(first, second, *to_second)
    return np.array([np.interp(following, grid, point) for point in np.eye(len(grid))]) * (first + second)
