"""Training on the uplink and with traffic, where one network serves all users."""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import stable_baselines3
import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents import Team, evaluate, make_agent
from eh_noma_agents.learned.agent import PolicyAgent
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_agents.training import EHVecEnv, recipe_for, train
from eh_noma_agents.training.models import actor_of, export
from eh_noma_agents.training.shared_policy import JointCategorical
from eh_noma_gym import NotCoveredError, make_scenario

ROOT = Path(__file__).parents[3]
DOWNLINK = {"traffic": {"deadline_slots": 3}, "num_users": 3}
UNEQUAL = {"battery_max_j": (1, 2, 3, 1, 2, 3), "recent_harvest_slots": (4,), "observe_time_of_day": True}
pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


def observations_of(agent):
    return np.random.default_rng(0).uniform(0, 1, (100, *agent.observation_space.shape)).astype(np.float32)


@pytest.mark.parametrize(
    ("env_id", "changes", "algo", "recipe"),
    [
        ("EHUplink-v0", {"access": "oma", **UNEQUAL}, "ppo", {"activation": "tanh", "actor_layers": (40, 5)}),
        ("EHUplink-v0", {"reward": "proportional_fair"}, "ppo", {"network": "local"}),
        ("EHUplink-v0", {}, "ppo", {"network": "plain"}),
        ("EHUplink-v0", {}, "sac", {}),
        ("EHWirelessPowered-v0", {"control": "price"}, "ppo", {"activation": "silu"}),
        ("EHWirelessPowered-v0", {"control": "user_levels", "harvest_time": "after"}, "ppo", {}),
        ("EHDeadline-v0", {}, "ppo", {}),
        ("EHNoma-v0", {**DOWNLINK, "control": "schedule"}, "ppo", {}),
        ("EHOma-v0", DOWNLINK, "ppo", {}),
        ("EHNoma-v0", {**DOWNLINK, "control": "levels"}, "dqn", {}),
    ],
)
def test_a_run_resumes_and_its_policy_acts_as_its_model(quick_train, env_id, changes, algo, recipe):
    scenario = make_scenario(env_id, **changes)
    quick_train(scenario, algo=algo, recipe=recipe, steps=256)
    run = quick_train(scenario, algo=algo, recipe=recipe, steps=768, resume=True)
    is_shared = algo == "ppo" and recipe.get("network") != "plain"
    assert json.loads((run / "run.json").read_text())["format"] == 2 + is_shared
    model = getattr(stable_baselines3, algo.upper()).load(run / "model.zip")
    normaliser = VecNormalize.load(run / "vecnormalize.pkl", EHVecEnv(scenario))
    observations = observations_of(model)
    seen = normaliser.normalize_obs(observations)
    expected = model.predict(seen, deterministic=True)[0]
    for source in (run, run / "model.zip"):
        np.testing.assert_allclose(make_agent(source, scenario).predict(observations)[0], expected, atol=1e-4)
    # After so few steps the action hardly varies. With random weights it depends on every input.
    torch.manual_seed(0)
    for parameter in actor_of(model).parameters():
        torch.nn.init.normal_(parameter, std=parameter.shape[-1] ** -0.5 * (parameter.ndim - 1))
    expected = model.predict(seen, deterministic=True)[0]
    assert len(np.unique(expected, axis=0)) > 2
    policy = export(model, normaliser, Policy.load(run / "policy.npz").header)
    np.testing.assert_allclose(PolicyAgent(scenario, policy).predict(observations)[0], expected, atol=1e-4)


def test_a_saved_model_scores_as_its_policy_file_under_another_control(quick_train):
    run = quick_train(make_scenario("EHUplink-v0", control="price"))
    scores = [evaluate(each, "EHUplink-v0", slots=40, seeds=3).reward for each in (run, run / "model.zip")]
    np.testing.assert_allclose(*scores, rtol=1e-4)


def test_the_joint_law_is_that_of_stable_baselines3():
    torch.manual_seed(0)
    sizes, logits = [3, 3, 5], torch.randn(1, 11).expand(20_000, -1)
    ours, theirs = (
        law(sizes).proba_distribution(logits) for law in (JointCategorical, MultiCategoricalDistribution)
    )
    actions = ours.sample()
    torch.testing.assert_close(ours.log_prob(actions), theirs.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())
    torch.testing.assert_close(ours.mode(), theirs.mode())
    for entry, law in zip(actions.T, theirs.distribution, strict=True):
        np.testing.assert_allclose(entry.bincount() / len(entry), law.probs[0], atol=0.015)


@pytest.mark.parametrize(
    ("env_id", "changes", "algo", "network", "named"),
    [
        ("EHNoma-v0", {}, "ppo", "shared", "needs a row for each user"),
        ("EHNoma-v0", {**DOWNLINK, "control": "power"}, "ppo", "shared", "only the total power"),
        ("EHNoma-v0", DOWNLINK, "ppo", "local", "direction='uplink'"),
        ("EHWirelessPowered-v0", {}, "ppo", "local", "harvest_time='always'"),
        ("EHUplink-v0", {}, "dqn", "plain", "each of several batteries"),
        ("EHNoma-v0", DOWNLINK, "dqn", "plain", "with traffic, set control='levels'"),
        ("EHDeadline-v0", {}, "sac", "plain", "needs continuous actions"),
    ],
)
def test_what_cannot_be_trained_is_refused_by_name(env_id, changes, algo, network, named):
    with pytest.raises(NotCoveredError, match=named):
        recipe_for(make_scenario(env_id, **changes), algo, network=network)


def test_a_run_of_format_3_acts_and_resumes(tmp_path):
    run = shutil.copytree(ROOT / "tests" / "formats" / "run-v3", tmp_path / "run")
    scenario = make_scenario("EHUplink-v0", num_users=2, channel={"snr_db": (15, 5)})
    agent = make_agent(run / "model.zip", scenario)
    stored = agent.predict(observations := observations_of(agent))[0]
    train(scenario, run, resume=True, progress=False, evaluate=False)
    np.testing.assert_allclose(make_agent(run, scenario).predict(observations)[0], stored, atol=1e-5)


def test_devices_that_see_only_themselves_learn_to_beat_aloha(tmp_path, monkeypatch, capsys):
    arguments = ["--env=EHAge-v0", "--steps=400000", "--slots=400", "--seeds=2", f"--out={tmp_path}"]
    monkeypatch.setattr(sys, "argv", ["example", *arguments])
    runpy.run_path(str(ROOT / "examples" / "devices_learn_alone.py"), run_name="__main__")
    printed = dict(re.findall(r"^(\S+) +[-−]?(\d+\.\d+) ±", capsys.readouterr().out, re.MULTILINE))
    assert float(printed["learned-alone"]) < float(printed["aloha"])  # mean ages
    # The network gains nothing from the other devices' rows, which a team hides from it.
    scenario = make_scenario("EHAge-v0", control="layers")
    whole, team = (evaluate(each, scenario, slots=200, seeds=2) for each in (tmp_path, Team(device=tmp_path)))
    np.testing.assert_array_equal(whole.reward, team.reward)
