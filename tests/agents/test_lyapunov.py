import json
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import LyapunovAgent, make_agent
from eh_noma_gym import EHEnv, ScenarioWarning, UserError, make_scenario
from paper_model import LN2, best_slot, least_power, most_served
from playing import PAPER_IDS, action_of, one_slot_env, play

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "lyapunov_slots.json").read_text())
quietly = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


@pytest.mark.parametrize("env_id", PAPER_IDS)
def test_it_matches_the_reference_slots(env_id):
    agent = make_agent("lyapunov", env_id)
    for slot in REFERENCE[env_id]:
        env, observation = one_slot_env(slot["gains"], slot["battery_j"], scenario=env_id)
        info = env.step(agent.predict(observation)[0])[-1]
        assert info["power_w"] == pytest.approx(slot["power_w"], abs=1e-4)
        assert info["sum_rate"] == pytest.approx(slot["sum_rate"], abs=1e-4)


@quietly
@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize("has_floors", [False, True])
@pytest.mark.parametrize("users", range(1, 9))
def test_it_solves_the_slot_as_a_general_solver_does(access, has_floors, users):
    rng = np.random.default_rng([users, has_floors])
    for _ in range(8):
        gains = rng.exponential(30, users).clip(12, 45)  # a narrow range makes ties common
        floors = rng.uniform(0, 5 / users, users) * (rng.random(users) < 0.8) * has_floors
        slot_s, v = rng.choice([0.2, 1.0, 2.5]), rng.uniform(0.05, 2)
        max_power_w = least_power(access, gains, floors) + rng.uniform(0.2, 2)
        price = rng.choice([-0.3, 1.0, 3.0, 8.0, 40.0]) * rng.uniform(0.3, 1)
        limits = {"slot_s": slot_s, "max_power_w": max_power_w, "battery_max_j": 64}
        env, observation = one_slot_env(gains, 48, access=access, min_rate=floors, **limits)
        agent = LyapunovAgent(env, V=v, C=48 + price * v / slot_s)
        info = env.step(agent.predict(observation)[0])[-1]

        order = np.argsort(gains, kind="stable")
        value, power_w = best_slot(access, gains[order], floors[order], price, max_power_w)
        assert info["sum_rate"] * LN2 - price * info["power_w"] == pytest.approx(value, rel=2e-6, abs=2e-6)
        assert info["power_w"] == pytest.approx(power_w, rel=1e-3, abs=1e-4)
        assert (info["rates"] >= floors - 1e-7).all()


@quietly
@pytest.mark.parametrize("env_id", ["EHNomaOutage-v0", "EHOmaOutage-v0"])
@pytest.mark.parametrize("penalty", [0.5, 5.0])
def test_with_outages_no_power_on_a_fine_grid_does_better(env_id, penalty):
    rng = np.random.default_rng(0)
    for _ in range(6):
        gains, price = rng.exponential(30, 4).clip(0, 100), rng.choice([0.5, 3, 10, 40])
        floors = rng.choice([0.0, 0.5, 1.0, 1.5], 4)
        settings = {"scenario": env_id, "outage_penalty": penalty, "min_rate": floors}
        env, observation = one_slot_env(gains, **settings)
        _, reward, *_, info = env.step(LyapunovAgent(env, V=1, C=5 + price).predict(observation)[0])
        assert (
            info["outage"].sum()
            == np.count_nonzero(floors) - most_served(env.scenario.access, gains, floors, info["power_w"])[0]
        )
        grid, _ = one_slot_env(gains, control="power", battery_j=1e4, battery_max_j=1e4, **settings)
        tried = [grid.step([entry]) for entry in np.linspace(-1, 1, 2001)]
        best = max(step[1] * LN2 - price * step[-1]["power_w"] for step in tried)
        assert reward * LN2 - price * info["power_w"] >= best - 1e-4


@pytest.mark.filterwarnings("error", "ignore::eh_noma_gym.CaveatWarning")
@pytest.mark.parametrize("env_id", PAPER_IDS)
@pytest.mark.parametrize("rate", [0.1, 2.5])
def test_its_actions_need_no_projection_and_keep_the_queue_bounds(env_id, rate):
    env = EHEnv(env_id, harvest={"rate": rate})
    scenario, agent = env.scenario, make_agent("lyapunov", env)
    run = play(env, lambda observation: agent.predict(observation)[0], 1500)
    for slot, asked in enumerate((run["action"].astype(float) + 1) / 2):
        played = (action_of(scenario, {key: run[key][slot] for key in run}) + 1) / 2
        assert played[0] == pytest.approx(asked[0], abs=1e-6)
        if played[0] > 0:
            weights = asked[1:].reshape(-1, 4)
            np.testing.assert_allclose(
                played[1:], (weights / weights.sum(1, keepdims=True)).ravel(), atol=1e-5
            )
    queue_j = run["battery_j"] - agent.C
    lowest_j = -agent.V * 100 - (0 if scenario.has_floors else scenario.max_power_w)
    assert lowest_j <= queue_j.min() and queue_j.max() <= scenario.charge_limit_j + 1e-6
    np.testing.assert_allclose(
        run["harvested_j"], np.minimum(run["arrival_j"], scenario.charge_limit_j), atol=1e-6
    )


def test_the_defaults_are_the_papers_constants():
    agent = make_agent("lyapunov", "EHNoma-v0")
    assert pytest.approx((0.085, 9.5)) == (agent.V, agent.C)
    agent = make_agent("lyapunov[V=0.01]", make_scenario(slot_s=2, battery_min_j=1))
    assert pytest.approx(2 + 1 + 0.01 * 100 / 2) == agent.C


@pytest.mark.parametrize(
    ("env_id", "parameters", "options", "condition"),
    [
        ("EHNoma-v0", {}, {"V": 1}, "exceeds V_max"),
        ("EHNoma-v0", {}, {"C": 5}, "not the paper's 9.5"),
        ("EHNoma-v0", {"charge_limit_j": 2}, {}, "charge_limit_j"),
        ("EHNoma-v0", {"leakage_per_slot": 0.1}, {}, "leaks"),
        ("EHNoma-v0", {"harvest": "markov"}, {}, "not independent"),
        ("EHNoma-v0", {"min_rate": 0.5}, {}, "A1"),
        ("EHOmaQoS-v0", {"channel": {"min_db": 5}}, {}, "A1 fails.*4.74"),
        ("EHOmaQoS-v0", {"harvest": {"floor_j": 1}}, {}, "A2 fails.*1.5 J"),
        ("EHOmaQoS-v0", {"channel": {"kind": "constant", "snr_db": 5, "min_db": None}}, {}, "A1 fails.*4.74"),
        ("EHOmaQoS-v0", {"harvest": {"probability": 1, "floor_j": 1}}, {}, "A2 fails.*only 1.2 J"),
        ("EHNomaQoS-v0", {"battery_init_j": 0}, {}, "first slot"),
        ("EHNomaQoS-v0", {}, {"V": 0.01}, "Theorem 2"),
    ],
)
def test_a_broken_condition_is_named(env_id, parameters, options, condition):
    with pytest.warns(ScenarioWarning, match=condition):
        make_agent("lyapunov", make_scenario(env_id, **parameters), **options)


def test_impossible_constants_are_errors():
    with pytest.raises(UserError, match=r"V_max=.* is not positive"):
        make_agent("lyapunov", make_scenario(battery_max_j=1.5))
    for options in ({"V": 0}, {"V": "big"}, {"C": float("nan")}):
        with pytest.raises(UserError, match="not allowed"):
            make_agent("lyapunov", "EHNoma-v0", **options)
