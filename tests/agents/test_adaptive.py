"""`adaptive` away from the defaults, against the yardsticks."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_agents.core.block_play import play_blocks
from eh_noma_gym import EHVectorEnv, make_scenario

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

CHECK = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "adaptive_check.py"))


def reward(agent, scenario, slots=3000):
    return evaluate(agent, scenario, slots=slots, seeds=2).reward.mean()


@pytest.mark.parametrize(
    "changes",
    [
        {"battery_max_j": 0.6},
        {"leakage_per_slot": 0.05},
        {"gain_max_db": 60, "channel": {"snr_db": -20}},
        {"circuit_power_w": 0.3, "amplifier_efficiency": 0.4, "battery_max_j": 3},
    ],
)
def test_it_comes_close_to_the_best_causal_policy(changes):
    scenario = make_scenario(**changes)
    assert reward("adaptive", scenario) > 0.98 * reward("optimal", scenario)


@pytest.mark.parametrize("number", range(3))
def test_random_scenarios(number):
    assert CHECK["compare"](CHECK["draw_settings"](0, number), slots=3000, seeds=1)[0] > 0.97


@pytest.mark.parametrize(
    "changes",
    [
        {"observe_arrival": False},
        {"control": "levels", "power_levels": 41},
        {"control": "price", "circuit_power_w": 0.1},
    ],
)
def test_it_comes_close_to_the_oracle_with_other_senses_and_controls(changes):
    results = benchmark(
        make_scenario(**changes), ["adaptive", "oracle"], slots=3000, seeds=2, yardsticks=False
    )
    assert results["adaptive"].share_of_oracle > 0.97


def test_between_coarse_levels_it_finds_that_emptying_the_battery_is_finer():
    scenario = make_scenario(control="levels", power_levels=3)
    assert reward("adaptive", scenario) > 1.05 * reward("greedy", scenario)


def test_it_does_not_count_on_an_arrival_that_is_over():
    """Each packet fills the battery. Taking the last one for the next would spend it all at once."""
    packets = {"kind": "bernoulli", "probability": 0.2, "packet_j": 1.0}
    channel = {"kind": "constant", "snr_db": 20}
    scenario = make_scenario(
        num_users=1,
        battery_max_j=1,
        charge_limit_j=1,
        harvest=packets,
        channel=channel,
        observe_arrival=False,
    )
    # The best schedule between two packets is water-filling against the chance that none has come.
    chances = 0.2 * 0.8 ** np.arange(100)
    levels = np.linspace(0.5, 2.0, 3001)[:, None]
    powers_w = np.maximum(levels * chances - 0.01, 0.0)
    best = np.log2(1.0 + 100.0 * powers_w[powers_w.sum(axis=1) <= 1.0][-1]) @ chances
    assert reward("adaptive", scenario, slots=20_000) == pytest.approx(best, rel=0.03)


def test_spells_of_energy_make_it_careful():
    scenario = make_scenario("EHNomaSolar-v0", site="miami")
    assert reward("adaptive", scenario) > 0.95 * reward("oracle", scenario)


@pytest.mark.parametrize(("leak", "least_share"), [(0.0, 0.9), (0.2, 0.99)])
def test_a_battery_too_large_to_fill_does_no_harm(leak, least_share):
    usual = make_scenario(battery_init_j=0, leakage_per_slot=leak)
    assert reward("adaptive", usual.replace(battery_max_j=20_000)) > least_share * reward("optimal", usual)


def test_units_do_not_matter():
    watt, second = 1e-6, 1e-3
    small = make_scenario(
        slot_s=second,
        max_power_w=watt,
        battery_max_j=watt * second,
        charge_limit_j=0.5 * watt * second,
        gain_max_db=80,
        channel={"snr_db": 75},
        harvest={"packet_j": 0.2 * watt * second},
    )
    usual = make_scenario(battery_max_j=1)
    assert reward("adaptive", small) == pytest.approx(reward("adaptive", usual), rel=1e-4)


def test_a_short_memory_follows_a_change():
    gains = np.random.default_rng(0).exponential(np.repeat([20.0, 0.2], [2500, 500]))[:, None]
    scenario = make_scenario(num_users=1, battery_max_j=2, channel=gains)
    short, long = (
        evaluate(name, scenario, slots=3000, seeds=2, record=True).history["reward"][-400:].mean()
        for name in ("adaptive[memory_slots=100]", "adaptive")
    )
    assert short > 1.1 * long


@pytest.mark.parametrize("memory_slots", [1, 30.5, 5000])
def test_predict_and_block_play_agree(memory_slots):
    scenario = make_scenario("EHNomaOutage-v0", battery_max_j=1)
    agent, env = make_agent("adaptive", scenario, memory_slots=memory_slots), EHVectorEnv(2, scenario)
    observations, total = env.reset(seed=0)[0], 0.0
    for _ in range(600):
        observations, rewards, *_ = env.step(agent.predict(observations)[0])
        total += rewards
    agent.reset()
    np.testing.assert_allclose(play_blocks(agent, range(2), 600, ()).totals[0], total, rtol=1e-12)
