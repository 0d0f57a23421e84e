"""Training with levels, prices, several choices and drops, and with DQN and DDPG."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import stable_baselines3
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents import evaluate, make_agent
from eh_noma_agents.cli import main
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_agents.sweep import run_sweep
from eh_noma_agents.training import EHVecEnv, recipe_for, start, train
from eh_noma_gym import NotCoveredError, ScenarioWarning, UserError, make_scenario
from eh_noma_gym.slot import controls
from sweeping import read_rows

OBSERVATIONS = np.random.default_rng(0).uniform(0, 1, (200, 6)).astype(np.float32)


def reward_of(agent, env="EHNoma-v0"):
    return evaluate(agent, env, slots=3000, seeds=4).reward.mean()


@pytest.mark.parametrize(
    ("algo", "control"),
    [
        ("ppo", "price"),
        ("ppo", "levels"),
        ("ppo", "groups"),
        ("dqn", "levels"),
        ("ddpg", "full"),
        ("td3", "price"),
    ],
)
def test_a_run_resumes_and_its_policy_acts_as_its_model(quick_train, algo, control):
    env_id = "EHHybridQoS-v0" if control == "groups" else "EHNoma-v0"
    scenario = make_scenario(env_id, control=control)
    earlier = Policy.load(quick_train(scenario, algo=algo, steps=512) / "policy.npz")
    run = quick_train(scenario, algo=algo, steps=2048, resume=True)
    assert (Policy.load(run / "policy.npz").layers[0][0] != earlier.layers[0][0]).any()
    assert json.loads((run / "run.json").read_text())["format"] == 2
    model = getattr(stable_baselines3, algo.upper()).load(run / "model.zip")
    normaliser = VecNormalize.load(run / "vecnormalize.pkl", EHVecEnv(scenario))
    expected = model.predict(normaliser.normalize_obs(OBSERVATIONS), deterministic=True)[0]
    for source in (run, run / "model.zip"):
        actions = make_agent(source, scenario).predict(OBSERVATIONS)[0]
        assert actions.shape == expected.shape and actions[0] in model.action_space
        np.testing.assert_allclose(actions, expected, rtol=0, atol=1e-5)
    if control == "groups":
        with pytest.raises(UserError, match="control=groups"):
            make_agent(run, env_id)
        return
    scores = [evaluate(source, "EHNoma-v0", slots=60, seeds=2).reward for source in (run, run / "model.zip")]
    np.testing.assert_allclose(scores, [evaluate(run, scenario, slots=60, seeds=2).reward] * 2, rtol=1e-4)


@pytest.mark.parametrize(("control", "steps"), [("price", 600_000), ("levels", 250_000)])
def test_ppo_learns_to_beat_lyapunov(tmp_path, control, steps):
    run = train(make_scenario(control=control), tmp_path, steps=steps, progress=False, evaluate=False)
    first = run / "checkpoints" / "policy-0000000000.npz"
    assert reward_of(first) < reward_of("lyapunov") < reward_of(run)


@pytest.mark.parametrize(("control", "name"), [("price", "ppo-price"), ("levels", "lyapunov")])
def test_a_warm_start_plays_like_its_expert(quick_train, control, name):
    scenario = make_scenario(control=control)
    cloned = quick_train(scenario, warm_start=name, steps=16) / "checkpoints" / "policy-0000000000.npz"
    assert reward_of(cloned, scenario) == pytest.approx(reward_of(name, scenario), rel=0.02)


def test_a_new_network_starts_at_the_share_that_it_is_given():
    # One user with a gain of 10 answers a price θ with 1/θ − 0.1 W.
    scenario = make_scenario(control="price", num_users=1, channel={"kind": "constant", "snr_db": 10})
    lowest, highest = controls.price_range(scenario)
    price = lowest * (highest / lowest) ** (0.5 + 0.5 * start.price_entry(scenario, 0.15))
    assert price == pytest.approx(4, rel=0.03)
    assert np.average(np.arange(101), weights=np.exp(start.level_logits(0.05, 101))) == pytest.approx(5, 1e-4)


def test_dqn_takes_levels_says_so_and_joins_the_ids_table(tmp_path, capsys):
    arguments = ["train", "--out", str(tmp_path / "run"), "--steps", "2048"]
    assert main([*arguments, "--algo", "dqn"]) == 0
    printed = capsys.readouterr()
    assert "control='levels'" in printed.err and "dqn (new): chooses only one of 21 powers" in printed.out
    assert main([*arguments[:-1], "4096", "--resume", "--no-compare"]) == 0
    assert Policy.load(tmp_path / "run" / "policy.npz").header.steps == 4096


def test_a_run_of_format_2_plays_and_resumes(tmp_path):
    run = shutil.copytree(Path(__file__).parents[2] / "formats" / "run-v2", tmp_path / "run")
    scenario = make_scenario(num_users=1, control="price")
    stored = make_agent(run / "model.zip", scenario).predict(OBSERVATIONS[:, :3])[0]
    train(scenario, run, resume=True, progress=False, evaluate=False)
    np.testing.assert_allclose(make_agent(run, scenario).predict(OBSERVATIONS[:, :3])[0], stored, atol=1e-6)


def test_what_an_algorithm_cannot_do_is_refused_by_name(quick_train):
    levels = make_scenario(control="levels")
    with pytest.raises(NotCoveredError, match="ddpg needs continuous actions"):
        recipe_for(levels, "ddpg")
    with pytest.raises(NotCoveredError, match="single choice"):
        recipe_for(make_scenario("EHHybridQoS-v0", control="groups"), "dqn")
    with pytest.raises(UserError, match="each of several batteries needs one"):
        recipe_for("EHCoop-v0", "dqn")
    with pytest.raises(NotCoveredError, match="best power allocation"):
        recipe_for(make_scenario(rate_weights=(1, 2, 3, 4)), "dqn")
    with pytest.raises(UserError, match=r"recipe\.noise with control='levels'"):
        recipe_for(levels, "ppo", noise=0.3)
    with pytest.raises(UserError, match="power_curvature"):
        recipe_for(make_scenario(control="price"), "ppo", power_curvature=3)
    with pytest.raises(UserError, match="leave warm_start out"):
        quick_train(levels, algo="dqn", warm_start="lyapunov")


@pytest.mark.parametrize("algo", ["ppo", "sac", "dqn"])
def test_training_sees_many_drops(algo):
    recipe = recipe_for(
        make_scenario(bandwidth_hz=1e6, channel={"distance_m": {"min": 50, "max": 500}}), algo
    )
    assert recipe.steps / recipe.episode_slots / recipe.copies_per_path > 1000


def test_a_live_model_is_known_by_its_environment_and_a_saved_one_by_its_option(tmp_path):
    prices = make_scenario(control="price")
    model = stable_baselines3.PPO("MlpPolicy", EHVecEnv(prices), policy_kwargs={"net_arch": [4]}, seed=0)
    model.policy.action_net.bias.data[:] = 0.6
    model.save(tmp_path / "mine.zip")
    expected = evaluate(model, prices, slots=40, seeds=2).reward
    for table in ("full", "power"):
        for agent in (model, f"{tmp_path / 'mine.zip'}[control=price]"):
            played = evaluate(agent, prices.replace(control=table), slots=40, seeds=2)
            np.testing.assert_allclose(played.reward, expected, rtol=1e-5)


def test_the_native_vec_env_takes_other_parameters_on_reset():
    copies, expected = EHVecEnv("EHNoma-v0", 2), EHVecEnv("EHNoma-v0", 2, battery_max_j=40, max_power_w=3)
    options = {"parameters": {"battery_max_j": 40, "max_power_w": 3}}
    copies.set_options([options, {**options, "battery_j": 30}])
    expected.set_options([{}, {"battery_j": 30}])
    copies.seed(2), expected.seed(2)
    np.testing.assert_array_equal(copies.reset(), expected.reset())
    np.testing.assert_equal(copies.step(np.ones((2, 5))), expected.step(np.ones((2, 5))))
    assert copies.scenario == expected.scenario
    copies.set_options([{"parameters": {"max_power_w": 2}}, {}])
    with pytest.raises(UserError, match="share one scenario"):
        copies.reset()
    assert copies.reset()[:, 0].tolist() == [0.5, 0.5]


def test_dqn_warns_from_python_too(quick_train):
    with pytest.warns(ScenarioWarning, match="in place of control='price'"):
        quick_train(make_scenario(control="price"), algo="dqn", steps=16)


def test_a_sweep_trains_dqn_and_scores_a_users_prices(tmp_path):
    (tmp_path / "mine.py").write_text("def price(observation):\n    return [0.6]\n")
    lines = [
        "envs = ['EHNoma-v0']",
        "slots = 50",
        "seeds = 2",
        "agents = {mine = 'mine.py:price[control=price]'}",
    ]
    file = tmp_path / "sweep.toml"
    file.write_text("\n".join([*lines, "[train.dqn]", "steps = 256", "seeds = 1", ""]))
    assert run_sweep(file, tmp_path / "out", workers=1).failures == []
    rows = read_rows(tmp_path / "out" / "results.csv")
    expected = evaluate(lambda _observation: [0.6], make_scenario(control="price"), slots=50, seeds=2).reward
    assert [float(row["reward"]) for row in rows if row["agent"] == "mine"] == pytest.approx(expected)
    summary = (tmp_path / "out" / "summary.csv").read_text()
    assert "chooses only the price" in summary and "chooses only one of 21 powers" in summary
    file.write_text(file.read_text() + "warm_start = 'lyapunov'")
    with pytest.raises(UserError, match="leave warm_start out"):
        run_sweep(file, tmp_path / "other", workers=1)
