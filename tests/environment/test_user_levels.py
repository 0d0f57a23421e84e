"""control="user_levels", against a model written by hand."""

import itertools
import re
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_agents.core.power_agent import check_exact
from eh_noma_gym import (
    EHEnv,
    FlattenAction,
    NotCoveredError,
    UserError,
    make_scenario,
    sample_path,
    scenario_caveats,
)


def by_hand(scenario, gains, levels, battery_j):
    """Powers, bands, rates and outages in the users' own order, and the reward."""
    order, powers_w = np.argsort(gains, kind="stable"), np.zeros(len(gains))
    powers_w[order] = np.linspace(0.0, scenario.max_power_w, scenario.power_levels)[levels]
    affordable_w = (battery_j / scenario.slot_s - scenario.circuit_power_w) * scenario.amplifier_efficiency
    limit_w = np.clip(affordable_w, 0.0, scenario.max_power_w)
    if powers_w.sum() > limit_w:
        powers_w *= limit_w / powers_w.sum()
    bands, rates = (powers_w > 0) / max(np.count_nonzero(powers_w), 1), np.zeros(len(gains))
    for rank, user in enumerate(order):
        if scenario.access == "noma":
            heard_w = powers_w[order[rank + 1 :]].sum() + scenario.sic_residual * powers_w[order[:rank]].sum()
            rates[user] = np.log2(1 + powers_w[user] * gains[user] / (1 + heard_w * gains[user]))
        elif bands[user]:
            rates[user] = bands[user] * np.log2(1 + powers_w[user] * gains[user] / bands[user])
    outage = rates < scenario.min_rates
    rates[outage] = 0.0
    earned = rates.min() if scenario.objective == "min_rate" else rates @ scenario.weights
    return powers_w, bands, rates, outage, earned - scenario.outage_penalty * outage.sum()


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
@pytest.mark.parametrize("scheme", [{"access": "noma"}, {"sic_residual": 0.07}, {"access": "oma"}], ids=str)
def test_slots_follow_the_model(scheme):
    rng, outages_with_power, scaled = np.random.default_rng(0), 0, set()
    for seed in range(24):
        users = int(rng.integers(1, 8))
        aims = [{}, {"rate_weights": rng.uniform(0.1, 2, users)}, {"objective": "min_rate"}]
        env = EHEnv(
            control="user_levels",
            num_users=users,
            power_levels=int(rng.integers(2, 9)),
            max_power_w=rng.uniform(0.3, 3),
            slot_s=rng.uniform(0.5, 2),
            circuit_power_w=rng.choice([0, 0.1]),
            amplifier_efficiency=rng.choice([1, 0.6]),
            min_rate=rng.choice([0, 0.3, 1.1], users) * (seed % 2),
            outage_penalty=1.5,
            harvest="mains" if seed % 4 == 0 else {"rate": 2},
            **scheme,
            **aims[seed % 3],
        )
        env.reset(seed=seed)
        scenario, battery_j = env.scenario, env.scenario.start_battery_j
        for _ in range(25):
            levels = rng.integers(scenario.power_levels, size=users) * (rng.random(users) < 0.7)
            _, reward, _, _, info = env.step(levels)
            powers_w, bands, rates, outage, earned = by_hand(scenario, info["gains"], levels, battery_j)
            got = [
                *info["powers_w"],
                *info.get("band_shares", bands),
                *info["rates"],
                info["power_w"],
                reward,
            ]
            np.testing.assert_allclose(got, [*powers_w, *bands, *rates, powers_w.sum(), earned], atol=1e-9)
            np.testing.assert_array_equal(info["outage"], outage)
            battery_j = info["battery_j"]
            outages_with_power += np.count_nonzero(powers_w[outage])
            scaled.add(
                bool(
                    powers_w.sum() < 0.99 * levels.sum() * scenario.max_power_w / (scenario.power_levels - 1)
                )
            )
    assert outages_with_power > 20 and scaled == {True, False}


@pytest.mark.parametrize("env_id", ["EHHybridQoS-v0", "EHCoop-v0"])
def test_other_schemes_are_refused(env_id):
    with pytest.raises(UserError, match="control='user_levels'"):
        make_scenario(env_id, control="user_levels")


def test_minimum_rates_without_a_penalty_earn_a_caveat():
    assert "give outage_penalty" in scenario_caveats(make_scenario("EHNomaQoS-v0", control="user_levels"))[0]
    assert scenario_caveats(make_scenario("EHNomaOutage-v0", control="user_levels")) == []


def test_the_special_yardsticks_do_not_cover_it():
    with pytest.raises(NotCoveredError, match="user_levels"):
        check_exact(make_scenario(control="user_levels"))


@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize(("min_rate", "share"), [(0.0, 1 - 1e-9), (0.7, 0.95)])
def test_an_expert_comes_near_the_best_levels(access, min_rate, share):
    scenario = make_scenario(
        access=access,
        control="user_levels",
        harvest="mains",
        num_users=3,
        power_levels=5,
        min_rate=min_rate,
        outage_penalty=5,
    )
    actions = np.array(list(itertools.product(range(5), repeat=3)))
    best = [
        max(by_hand(scenario, gains, levels, np.inf)[-1] for levels in actions)
        for gains in sample_path(scenario, 0, 40).gains
    ]
    agent = make_agent("greedy", scenario)
    assert share <= evaluate(agent, scenario, slots=40, seeds=1).reward[0] / np.mean(best) <= 1 + 1e-9
    assert "nearest levels" in agent.note


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_a_thrifty_expert_pays_for_the_minimum_rates():
    scenario = make_scenario("EHOmaQoS-v0", control="user_levels", battery_init_j=10)
    played = evaluate("lyapunov[C=1000]", scenario, slots=100, seeds=1)
    assert played.outage_rate[0] == 0.0 and played.power_w[0] < 1.0


def test_the_general_oracle_bounds_an_agent_with_more_outages():
    scenario = make_scenario(
        control="user_levels", harvest="mains", num_users=2, power_levels=3, min_rate=1, outage_penalty=2
    )
    (result,) = benchmark(scenario, "random", slots=50, seeds=2).results
    assert result.gap_to_oracle.mean == pytest.approx(result.gap_to_optimal.mean) and not result.note


def test_a_flat_action_is_one_combination_of_levels():
    parameters = {"control": "user_levels", "num_users": 2, "power_levels": 3}
    flat, plain = FlattenAction(gym.make("EHOma-v0", **parameters)), EHEnv("EHOma-v0", **parameters)
    copies = gym.wrappers.vector.VectorizeTransformAction(
        gym.make_vec("EHOma-v0", 1, **parameters), FlattenAction
    )
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(flat, skip_render_check=True)
    for env in (flat, plain, copies):
        env.reset(seed=0)
    assert flat.action_space == gym.spaces.Discrete(9)
    for number, levels in enumerate(itertools.product(range(3), repeat=2)):
        assert flat.step(number)[1] == plain.step(levels)[1] == copies.step(np.array([number]))[1][0]
    for action in (9, -1, 0.5, [1, 2]):
        with pytest.raises(UserError, match="from 0 to 8"):
            flat.step(action)
    with pytest.raises(UserError, match="needs a MultiDiscrete"):
        FlattenAction(EHEnv())
    with pytest.raises(UserError, match="lower power_levels"):
        FlattenAction(EHEnv(control="user_levels", num_users=40))


def test_the_example_of_dqn_learns(monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setattr(sys, "argv", ["dqn", "--steps", "2000", "--slots", "100"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "dqn_user_levels.py"), run_name="__main__")
    found = re.findall(r"^(\w+) +(-?\d\.\d+) ±", capsys.readouterr().out, re.MULTILINE)
    rewards = {name: float(reward) for name, reward in found}
    assert rewards["dqn"] > 0.5 * (rewards["greedy"] + rewards["random"])
