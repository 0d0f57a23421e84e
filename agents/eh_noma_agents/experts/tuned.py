"""The paper's policy with V and C searched for the scenario."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from eh_noma_agents.core import curve
from eh_noma_agents.core.base import PRIVATE_SEEDS, scenario_of
from eh_noma_agents.core.study import held_out_scenarios, is_self_contained
from eh_noma_agents.experts.lyapunov import QueuePricedAgent
from eh_noma_gym import EHVectorEnv, Scenario, UserError
from eh_noma_gym.numerics import Floats

_SEEDS = 4
_SLOTS = 8760
# Slots that are played but not scored, so that spending the starting charge earns nothing.
_SETTLING_SLOTS = 1000
_REFINEMENTS = 4


class TunedLyapunovAgent(QueuePricedAgent):
    """`lyapunov` without its guarantee: the projection keeps it feasible.

    Args:
        tune_on: Scenarios or environments to search on. By default this one, on seeds of its own; for a
            test part the training part; for Sand Point the other two sites.
    """

    def __init__(self, env: Any, tune_on: Sequence[Any] | None = None) -> None:
        scenario = scenario_of(env)
        if tune_on is not None and (not isinstance(tune_on, list | tuple) or not tune_on):
            raise UserError("tune_on must be a list of at least one id, scenario or environment")
        studied, note = (
            held_out_scenarios(scenario) if tune_on is None else (list(map(scenario_of, tune_on)), "")
        )
        search = _search if all(map(is_self_contained, studied)) else _search.__wrapped__
        super().__init__(scenario, *search(tuple(each.replace(control="power") for each in studied)))
        self.note = note


@functools.lru_cache(maxsize=32)
def _search(scenarios: tuple[Scenario, ...]) -> tuple[float, float]:
    """A shrinking grid over the logs of the price at half charge and of its relative rise towards empty.

    Those two are nearly independent in their effect, unlike V and C.
    """
    lowest, highest = np.log(curve.price_range(scenarios[0]))
    prices, price_step = np.linspace(lowest, highest, 20, retstep=True)
    points = np.column_stack([prices, np.full(len(prices), np.log(0.7))])
    steps = np.array([price_step, 2.0])
    stencil = np.array([(x, y) for x in (0, -1, -0.5, 0.5, 1) for y in (0, -0.5, 0.5)])
    for round_number in range(_REFINEMENTS + 1):
        rewards = sum(_mean_rewards(scenario, points, _SEEDS // len(scenarios)) for scenario in scenarios)
        best = points[np.argmax(rewards)]
        points = best + stencil * steps * (0.5**round_number, 0.7**round_number)
    v, c = _v_and_c(scenarios[0], best)
    return float(v), float(c)


def _v_and_c(scenario: Scenario, points: Floats) -> tuple[Floats, Floats]:
    price, rise = np.exp(points).T
    half_j = 0.5 * scenario.capacity_j
    return scenario.slot_s * half_j / (price * rise), scenario.battery_min_j + half_j * (1.0 + 1.0 / rise)


def _mean_rewards(scenario: Scenario, points: Floats, seeds: int) -> Floats:
    """Every point plays the same sample paths."""
    seeds = max(seeds, 1)
    agent = QueuePricedAgent(scenario, *_v_and_c(scenario, np.repeat(points, seeds, axis=0)))
    env = EHVectorEnv(len(points) * seeds, scenario, max_episode_steps=None)
    observations, _ = env.reset(seed=[PRIVATE_SEEDS + seed for seed in range(seeds)] * len(points))
    totals = np.zeros(env.num_envs)
    for slot in range(_SETTLING_SLOTS + _SLOTS):
        observations, rewards, *_rest = env.step(agent.act(observations.astype(np.float64)))
        totals += rewards * (slot >= _SETTLING_SLOTS)
    return totals.reshape(-1, seeds).mean(axis=1) / _SLOTS
