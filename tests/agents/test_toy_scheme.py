"""A whole new scheme in one file: the strongest user is served alone, at half the Shannon rate."""

import math

import numpy as np
import pytest

from eh_noma_agents import benchmark
from eh_noma_gym import make_scenario, sample_path
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot.access import SCHEMES, register_scheme
from eh_noma_gym.slot.interface import BestUse, Projection, Scheme
from eh_noma_gym.slot.projection import project_without_floors


@kernel
def rates(slot, served):
    for k in range(served.count):
        served.rates[k] = 0.0
    served.rates[served.count - 1] = 0.5 * math.log1p(served.powers_w[: served.count].sum() * served.gains[k])


@kernel
def best_split(slot, served, power_w):
    for k in range(served.count):
        served.powers_w[k] = power_w / served.count


@kernel
def power_at_price(slot, served, price, high_w):
    return 0.5 / price - 1.0 / served.gains[served.count - 1], math.nan


class Half(Scheme):
    name = "half"

    def projection(self, rules):
        return Projection(rates, project_without_floors)

    def best_use(self, rules):
        return BestUse(best_split, power_at_price)


@pytest.fixture
def scenario():
    register_scheme(Half())
    yield make_scenario(access="half")
    del SCHEMES["half"]


def test_the_experts_and_yardsticks_need_nothing_else(scenario):
    agents, slots = ["oracle", "optimal", "lyapunov", "greedy"], 4000
    results = benchmark(scenario, agents, slots=slots, seeds=1)
    oracle, optimal, lyapunov, greedy = (results[agent].sum_rate.mean for agent in agents)
    assert oracle > optimal > 0.98 * oracle and optimal > lyapunov > greedy

    # It is one user with the strongest gain, at half the rate.
    gains, arrivals_j = sample_path(scenario, 0, slots)
    alone = make_scenario(num_users=1, channel=gains.max(axis=1, keepdims=True), harvest=arrivals_j)
    twice = benchmark(alone, ["oracle", "greedy"], slots=slots, seeds=1)
    np.testing.assert_allclose(
        [2 * oracle, 2 * greedy], [each.sum_rate.mean for each in twice.results], rtol=1e-6
    )
