"""harvest="mains": a plain power budget."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import benchmark
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_gym import ENV_IDS, EHEnv, Scenario, UserError, make_scenario, sample_path, scenario_caveats

BATTERY = {
    "battery_min_j": 0.0,
    "battery_max_j": 10.0,
    "battery_init_j": 0.5,
    "charge_limit_j": 0.5,
    "charge_efficiency": 0.9,
    "leakage_per_slot": 0.1,
}


def test_every_slot_may_use_the_highest_power():
    rng = np.random.default_rng(0)
    for _ in range(30):
        top_w, circuit_w, slot_s = 10.0 ** rng.uniform(-4, 4, 3)
        efficiency = rng.uniform(0.05, 1.0)
        env = EHEnv(
            harvest="mains",
            max_power_w=top_w,
            circuit_power_w=circuit_w,
            slot_s=slot_s,
            amplifier_efficiency=efficiency,
        )
        env.reset(seed=0)
        for share in (1.0, 1.0, 0.25, 1.0, 0.0, 1.0):
            observation, *_, info = env.step(np.full(5, 2.0 * share - 1.0))
            assert info["power_w"] == share * top_w
            drawn_j = (share * top_w / efficiency + circuit_w) * slot_s if share else 0.0
            assert info["arrival_j"] == info["harvested_j"] == pytest.approx(drawn_j, rel=1e-12)
            assert (info["wasted_j"], info["leaked_j"], *observation[:2]) == (0, 0, 1, 1)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_battery_of_an_id_gives_way_and_the_scenario_is_stored(env_id):
    scenario = make_scenario(env_id, harvest="mains", harvest_time="always")
    stored = json.loads(json.dumps(scenario.to_dict()))
    assert "battery_max_j" not in stored | scenario.settings()
    assert make_scenario(stored) == scenario == pickle.loads(pickle.dumps(scenario))
    assert Scenario(**dict(scenario)) == scenario
    assert scenario_caveats(scenario, 10_000) == []


@pytest.mark.parametrize("name", BATTERY)
def test_a_parameter_of_the_battery_is_refused(name):
    given, refusal = {name: BATTERY[name]}, f"no battery, so it cannot take {name}"
    with pytest.raises(UserError, match=refusal):
        gym.make("EHNoma-v0", harvest="mains", **given)
    with pytest.raises(UserError, match=refusal):
        make_scenario(harvest={"kind": "mains"}).replace(**given)
    with pytest.raises(ValueError, match=refusal):
        Scenario(harvest="mains", **{name: 0.25})


@pytest.mark.parametrize("size", [0, 0.0, None, np.inf, "inf"])
def test_no_battery_points_to_mains(size):
    with pytest.raises(UserError, match="set harvest='mains'"):
        make_scenario(battery_max_j=size)


def test_a_reset_switches_to_mains_and_back():
    env = EHEnv(battery_init_j=0.0)
    for parameters, power_w in (
        ({"harvest": "mains"}, 1.0),
        ({"max_power_w": 30.0}, 30.0),
        ({"harvest": "poisson", "battery_init_j": 0.5}, 0.5),
    ):
        env.reset(seed=0, options={"parameters": parameters})
        assert env.step(np.ones(5))[4]["power_w"] == power_w
    assert env.scenario == make_scenario(max_power_w=30.0, battery_init_j=0.5)
    with pytest.raises(UserError, match="reset cannot take battery_j"):
        env.reset(options={"parameters": {"harvest": "mains"}, "battery_j": 0.5})


def test_relays_keep_their_batteries():
    scenario = make_scenario("EHCoop-v0", harvest="mains", leakage_per_slot=0.1)
    assert make_scenario(scenario.to_dict()).leakage_per_slot == 0.1
    with pytest.raises(UserError, match=r"relay\.harvest='mains' is not allowed"):
        scenario.replace(**{"relay.harvest": "mains"})


@pytest.mark.parametrize("channel", [{}, {"doppler_hz": 0.05}])
def test_experts_and_yardsticks_reach_the_closed_form(channel):
    scenario = make_scenario(
        harvest="mains",
        channel=channel,
        ordered_shares=False,
        max_power_w=3.0,
        circuit_power_w=0.2,
        slot_s=0.01,
        observe_arrival=False,
    )
    names = "oracle,optimal,lyapunov,lyapunov-tuned,adaptive,fixed-fraction,greedy"
    table = benchmark(scenario, names, slots=100, seeds=1, record=True)
    best = np.log2(1.0 + 3.0 * sample_path(scenario, 0, 100).gains.max(axis=1)).mean()
    assert {result.label.split()[0]: result.rollout.reward[0] for result in table.results} == dict.fromkeys(
        names.split(","), pytest.approx(best, rel=1e-6)
    )
    assert not any(word in str(table) for word in ("wasted", "battery", "guarantee"))
    assert not any("battery" in chart.caption for chart in report_charts(table))


def test_a_frame_shows_no_battery():
    env = EHEnv(harvest="mains", render_mode="ansi")
    env.reset(seed=0)
    env.step(np.ones(5))
    assert "mains power" in env.render() and "battery" not in env.render()
