"""`optimal` with groups and with a relay, against general solvers and value iteration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import group_model
from battery_grid import Pick, grid_optimum
from cooperative_model import LN2, all_sets, slot_model
from eh_noma_agents import evaluate, make_agent
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import make_scenario

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning", "ignore:Solution may be")


def group_rewards(gains, floor, residual, penalty, powers_w):
    """At each power, the best of all sets of users and all their groupings."""
    users = len(gains)
    best = np.full(len(powers_w), -penalty * users, float)
    for count in range(1, users + 1):
        for served in itertools.combinations(range(users), count):
            own, floors = gains[list(served)], np.full(count, floor)
            rates = [group_model.best_of_all(own, 2, floors, residual, power_w) for power_w in powers_w]
            best = np.maximum(best, np.array(rates) - penalty * (users - count))
    return best


def pair_rewards(gains, floor, penalty, powers_w, relay_powers_w):
    """At each two powers, the best of all sets of users."""
    power_w, relay_w, floors = cp.Parameter(), cp.Parameter(1), np.full(2, floor)
    best = np.full((len(powers_w), len(relay_powers_w)), -2.0 * penalty)
    for served in filter(any, all_sets(floors)):
        nats, rules = slot_model(gains, floors, served, power_w, relay_w)
        problem = cp.Problem(cp.Maximize(nats), rules)
        for row, column in np.ndindex(best.shape):
            if row:
                power_w.value, relay_w.value = powers_w[row], relay_powers_w[column : column + 1]
                reward = problem.solve(cp.CLARABEL) / LN2 - penalty * served.count(False)
                best[row, column] = max(best[row, column], reward)
    return best


@pytest.mark.parametrize(
    ("gains", "sees_arrival"),
    [
        ([[2, 9, 50], [6, 20, 25]], True),
        ([[[2, 5], [30, 9], [50, 12]], [[6, 1], [20, 40], [3, 25]]], False),
    ],
    ids=["flat", "subchannels"],
)
def test_with_groups_it_meets_brute_force_on_the_same_powers(gains, sees_arrival):
    gains, step_j, arrivals = np.array(gains, float), 0.04, np.array([0, 0, 3, 8])
    scenario = make_scenario(
        access="hybrid",
        subchannels=2 if gains.ndim == 3 else None,
        sic_residual=0.02,
        num_users=3,
        channel=Pick(gains),
        harvest=Pick(step_j * arrivals),
        min_rate=0.4,
        floors_raise_power=False,
        outage_penalty=7,
        battery_max_j=16 * step_j,
        max_power_w=8 * step_j,
        control="levels",
        power_levels=9,
        observe_arrival=sees_arrival,
    )
    rewards = np.array([group_rewards(each, 0.4, 0.02, 7, step_j * np.arange(9)) for each in gains])
    expected, agent = grid_optimum(rewards, [17], [arrivals], sees_arrival), make_agent("optimal", scenario)
    played, reach = evaluate(agent, scenario, slots=4000, seeds=32).reward.mean(), expected + 3 * 7
    assert agent.long_run_reward == pytest.approx(expected, abs=0.002 * reach)
    assert played == pytest.approx(expected, abs=0.005 * reach)


def test_with_a_relay_it_lies_between_brute_force_with_powers_rounded_up_and_down():
    gains, links = np.array([[70.0, 2.0], [30.0, 9.0]]), np.array([[60.0]])
    step_j, arrivals = 0.005, np.array([0, 10, 50])
    relay_step_j, relay_arrivals = 0.002, np.array([0, 10])
    scenario = make_scenario(
        "EHCoop-v0",
        num_users=2,
        channel=Pick(gains),
        harvest=Pick(step_j * arrivals),
        battery_max_j=80 * step_j,
        max_power_w=50 * step_j,
        relay={
            "channel": Pick(links),
            "harvest": Pick(relay_step_j * relay_arrivals),
            "battery_max_j": 24 * relay_step_j,
            "max_power_w": 14 * relay_step_j,
        },
    )
    powers_w = step_j * np.arange(51), relay_step_j * np.arange(15)
    rewards = np.array([pair_rewards(np.append(each, links), 0.5, 7.5, *powers_w) for each in gains])
    # No policy earns more than one that is given a further step of each power for nothing.
    generous = np.pad(rewards[:, 1:, 1:], [(0, 0), (0, 1), (0, 1)], mode="edge")
    least, most, unhelped = (
        grid_optimum(each, [81, 25], [arrivals, relay_arrivals])
        for each in (rewards, generous, rewards[..., :1])
    )
    agent = make_agent("optimal", scenario)
    played = estimate(evaluate(agent, scenario, slots=4000, seeds=16).reward)
    assert unhelped < least - (most - least)
    assert least < played.high and played.low < most
    # The programme's estimate is no bound: it samples the slots and interpolates between levels.
    assert least - 0.001 * (least + 2 * 7.5) < agent.long_run_reward < most
