"""Training, run folders and resuming under `reward=`."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import make_agent
from eh_noma_agents.cli import main
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_gym import ScenarioWarning, UserError, make_scenario

FILE = (
    "open('imported', 'w').close()\ndef priced(info):\n    return info['sum_rate'] - {} * info['power_w']\n"
)


def test_scale_and_offset_do_not_change_what_is_learnt(quick_train):
    def weights(name, price, scale=1.0, offset=0.0):
        scenario = make_scenario(
            reward=lambda info: offset + scale * (info["sum_rate"] - price * info["power_w"])
        )
        return Policy.load(quick_train(scenario, name) / "policy.npz").layers[-1][0]

    plain = weights("plain", 0.5)
    other_reward = np.abs(weights("dear", 50.0) - plain).max()
    for scale, offset in ((1e-7, 0.0), (1.0, -1e8)):
        assert np.abs(weights(f"{scale}", 0.5, scale, offset) - plain).max() < 0.01 * other_reward


def test_a_run_plays_without_its_reward_and_resumes_only_with_it(quick_train, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(FILE.format(0.5))
    run = quick_train(make_scenario(reward="mine.py:priced"))
    assert json.loads((run / "run.json").read_text())["scenario"]["reward"] == "mine.py:priced"
    assert make_agent(run, make_scenario(reward="mine.py:priced")).note == ""

    Path("imported").unlink()
    Path("mine.py").write_text(FILE.format(0.25) + "\n")
    with pytest.warns(ScenarioWarning, match=r"trained on another scenario \(reward=mine\.py:priced\)"):
        assert make_agent(run, "EHNoma-v0").predict(np.full(6, 0.5))[0].shape == (5,)
    resume = ["train", "--resume", "--out", str(run), "--no-compare"]
    assert main(resume) == 2
    assert "--set reward=mine.py:priced" in capsys.readouterr().err and not Path("imported").exists()
    for reward, message in (("none", "was started with reward="), ("mine.py:priced", "gives other values")):
        assert main([*resume, "--set", f"reward={reward}"]) == 2
        assert message in capsys.readouterr().err
    Path("mine.py").write_text(FILE.format(0.5))
    quick_train(make_scenario(reward="mine.py:priced"), resume=True, steps=2048)
    assert Policy.load(run / "policy.npz").header.steps == 2048

    with pytest.raises(UserError, match="returned shape"):
        quick_train(make_scenario(reward=lambda info: 1.0), overwrite=True)
    assert (run / "policy.npz").exists()


def test_a_reward_wrapper_is_pointed_to_the_parameter(quick_train):
    with pytest.raises(UserError, match="pass reward="):
        quick_train(gym.wrappers.TransformReward(gym.make("EHNoma-v0"), lambda reward: -reward))


def test_with_circuit_power_a_new_network_is_on_the_edge_of_silence(quick_train):
    observations = np.random.default_rng(0).uniform(size=(8, 6))
    for reward, is_on_the_edge in (("energy_efficiency", True), (None, False)):
        scenario = make_scenario(reward=reward, circuit_power_w=0.1)
        first = quick_train(scenario, str(reward)) / "checkpoints" / "policy-0000000000.npz"
        assert (make_agent(first, scenario).predict(observations)[0][:, 0] < -0.99).all() == is_on_the_edge
