import importlib.util
import json
import os
import re
import runpy
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from eh_noma_agents import evaluate
from eh_noma_agents.cli import main
from eh_noma_gym import ENV_IDS, FadingChannel, make_scenario, sample_path

EXAMPLES = Path(__file__).parents[1] / "examples"

# Loaded by every Python process that Ray starts. It refuses any address but loopback before it is used.
LOOPBACK_ONLY = """
import os, pathlib, sys

def record(name, value):
    with pathlib.Path(__file__).with_name(name).open("a") as log:
        print(value, file=log)

def guard(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    record("hosts", repr(host))
    if host not in ("127.0.0.1", "::1", "localhost"):
        raise PermissionError(f"{host!r} is not loopback")

record("pids", os.getpid())
sys.addaudithook(guard)
"""


@pytest.fixture
def run_example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def sum_rates(table):
    return {name: float(rate) for name, rate in re.findall(r"^(\S+) +(\d\.\d+) ±", table, re.MULTILINE)}


def blocked_channel():
    return runpy.run_path(str(EXAMPLES / "custom_channel.py"))["BlockedChannel"]()


def test_custom_agent_beats_greedy_and_runs_from_the_command_line(run_example, capsys, monkeypatch):
    rates = sum_rates(run_example("custom_agent.py", "--slots", 500))
    assert rates["battery-aware"] > 1.3 * rates["greedy"]
    monkeypatch.setattr(sys, "path", list(sys.path))
    agent = f"{EXAMPLES / 'custom_agent.py'}:BatteryAware"
    assert main(["benchmark", "--agents", agent, "--slots", "500", "--no-yardsticks", "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert result["sum_rate"] == pytest.approx(rates["battery-aware"], abs=5e-4)


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_custom_channel_lowers_the_rate(run_example):
    rates = sum_rates(run_example("custom_channel.py", "--slots", 500))
    assert rates.keys() == {"adaptive", "lyapunov", "greedy"}
    assert 0.0 < rates["greedy"] < 0.95 * evaluate("greedy", "EHNoma-v0", slots=500).sum_rate.mean()


def test_custom_channel_follows_its_theory_and_its_seed():
    scenario = make_scenario(channel=blocked_channel(), gain_max_db=60, num_users=32)
    gains = sample_path(scenario, 0, 5000).gains
    clear, blocked = 10**1.5, 10**-0.5
    assert gains.mean() == pytest.approx(0.8 * clear + 0.2 * blocked, rel=0.02)
    covariance = np.mean(gains[1:] * gains[:-1]) - gains.mean() ** 2
    assert covariance == pytest.approx(0.8 * 0.2 * (clear - blocked) ** 2 * (1 - 0.02 - 0.08), rel=0.1)
    np.testing.assert_array_equal(sample_path(scenario, 0, 300).gains, gains[:300])


def assert_spec_survives_json(env):
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert twin.unwrapped.scenario.to_dict() == env.unwrapped.scenario.to_dict()
    action = np.zeros(env.action_space.shape, np.float32)
    np.testing.assert_equal(*([each.reset(seed=1), each.step(action)] for each in (env, twin)))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_spec_of_every_id_survives_json(env_id):
    if "Solar" in env_id:
        pytest.importorskip("pvlib")
    channel = {"snr_db": 12, "distance_m": None, "noise_figure_db": 0}
    changes = {"num_users": 2, "min_rate": [0.1, 0.2], "channel": channel}
    if (scenario := make_scenario(env_id)).is_uplink:
        changes = {"max_power_w": np.linspace(0.1, 0.2, scenario.num_users).tolist()}
    assert_spec_survives_json(gym.make(env_id, **changes))


@pytest.mark.parametrize("channel", [np.arange(1.0, 9.0).reshape(2, 4), FadingChannel(snr_db=7.0)])
def test_arrays_and_built_in_models_reach_json_through_the_scenario(channel):
    env = gym.make("EHNoma-v0", channel=channel)
    with pytest.raises(TypeError, match="not JSON serializable"):
        env.spec.to_json()
    assert_spec_survives_json(gym.make("EHNoma-v0", scenario=env.unwrapped.scenario.to_dict()))


def test_a_minari_data_set_replays_in_the_environment_that_it_recovers(run_example, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    out = run_example("minari_dataset.py", tmp_path, "--env", "EHOmaQoS-v0", "--episodes", 2)
    expected = evaluate("lyapunov", "EHOmaQoS-v0", slots=1000, seeds=2).reward.mean()
    assert f"2000 slots, mean reward {expected:.3f}" in out

    dataset = minari.load_dataset("eh-noma/expert-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    (metadata,) = dataset.storage.get_episode_metadata([1])
    first, _ = env.reset(seed=int(metadata["seed"]))
    observations, rewards, terminations, truncations, _ = zip(*map(env.step, episode.actions), strict=True)
    np.testing.assert_array_equal(episode.observations, [first, *observations])
    np.testing.assert_array_equal(episode.rewards, rewards)
    np.testing.assert_array_equal([episode.terminations, episode.truncations], [terminations, truncations])

    with pytest.raises(SystemExit, match="already exists"):
        run_example("minari_dataset.py", tmp_path, "--episodes", 1)
    assert minari.load_dataset("eh-noma/expert-v0").total_episodes == 2


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.mark.skipif(
    not all(map(importlib.util.find_spec, ("ray", "torch", "tree"))), reason="needs ray[rllib] and torch"
)
def test_rllib_trains_on_loopback_and_leaves_no_process(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY)
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    arguments = ["--iterations", "2", "--batch-slots", "512", "--slots", "100"]
    done = subprocess.run(
        [sys.executable, EXAMPLES / "rllib_training.py", *arguments],
        env={**os.environ, "PYTHONPATH": search_path},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert "iteration 2: 1024 slots sampled" in done.stdout
    assert sum_rates(done.stdout)["rllib-ppo"] > 0.5
    assert set((tmp_path / "hosts").read_text().split()) <= {"'127.0.0.1'", "'::1'", "'localhost'"}

    pids, deadline = (tmp_path / "pids").read_text().split(), time.monotonic() + 30
    assert len(pids) > 2  # the guard reached Ray's own processes
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert not list(filter(is_running, pids))
