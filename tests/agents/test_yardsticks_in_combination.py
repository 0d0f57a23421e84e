"""The yardsticks against the other agents, on mixes of parameters and in other units."""

import numpy as np
import pytest

from eh_noma_agents import AGENT_NAMES, OptimalAgent, evaluate
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import make_scenario, sample_path
from playing import random_setting

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
UNTRAINED = [name for name in AGENT_NAMES if not name.startswith("ppo")]


def settled_rewards(agent, scenario, worth_of_joule):
    """After the first slots, and with credit for the charge that the agent has added by the end."""
    history = evaluate(agent, scenario, slots=6000, seeds=4, record=True).history
    saved_j = history["battery_j"][-1] - history["battery_j"][999]
    return (history["reward"][1000:].sum(axis=0) + worth_of_joule * saved_j) / 5000


@pytest.mark.parametrize("seed", range(0, 24, 3))
def test_no_causal_agent_passes_optimal(seed):
    scenario = make_scenario(**random_setting(seed, solvable=True))
    rich, poor = (OptimalAgent(scenario.replace(charge_efficiency=share)) for share in (1.0, 0.98))
    lost_j = 0.02 * sample_path(scenario, 0, 10_000).arrivals_j.mean()
    worth_of_joule = (rich.long_run_reward - poor.long_run_reward) / lost_j
    optimal = settled_rewards(rich, scenario, worth_of_joule)
    for rival in ("lyapunov-tuned", "adaptive", "fixed-fraction", "greedy"):
        assert estimate(settled_rewards(rival, scenario, worth_of_joule) - optimal).low <= 1e-6, rival


@pytest.mark.parametrize("agent", ["oracle", "optimal", "lyapunov", "adaptive", "fixed-fraction", "greedy"])
def test_a_price_loses_nothing_where_the_reward_is_concave(agent):
    by_power, by_price = (
        evaluate(agent, make_scenario(control=control), slots=1000, seeds=2).reward
        for control in ("power", "price")
    )
    assert by_price == pytest.approx(by_power, rel=1e-5)


def in_units(watt, second, changes):
    """The same problem, with `watt` W for each watt and `second` s for each second."""
    joule, decibels = watt * second, -10 * np.log10(watt)
    return make_scenario(
        **{**changes, "circuit_power_w": changes.get("circuit_power_w", 0) * watt},
        slot_s=second,
        max_power_w=watt,
        battery_max_j=4 * joule,
        charge_limit_j=0.5 * joule,
        gain_max_db=20 + decibels,
        channel={"snr_db": 15 + decibels},
        **{"harvest.packet_j": 0.2 * joule},
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"control": "levels", "circuit_power_w": 0.05, "amplifier_efficiency": 0.6},
        {"control": "price", "min_rate": 0.5, "floors_raise_power": False, "outage_penalty": 3},
    ],
    ids=["plain", "levels", "price"],
)
def test_microwatts_and_milliseconds_give_the_same_rates(changes):
    plain, small = in_units(1, 1, changes), in_units(1e-6, 1e-3, changes)
    rewards = [
        {agent: evaluate(agent, scenario, slots=1500, seeds=1).reward[0] for agent in UNTRAINED}
        for scenario in (plain, small)
    ]
    assert rewards[1] == pytest.approx(rewards[0], rel=1e-4)
