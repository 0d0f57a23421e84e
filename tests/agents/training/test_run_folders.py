import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

from stable_baselines3 import SAC

from eh_noma_agents import make_agent
from eh_noma_agents.cli import main
from eh_noma_agents.learned.policy_file import Policy
from eh_noma_agents.training import ALGORITHMS
from eh_noma_agents.training.curve import LearningCurve
from eh_noma_agents.training.run_folder import RunFolder
from eh_noma_gym import Scenario, UserError, make_scenario

FORMATS = Path(__file__).parents[2] / "formats"
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def steps_of(run):
    return Policy.load(run / "policy.npz").header.steps


def test_a_run_records_what_it_was(quick_train):
    scenario = make_scenario("EHOma-v0", num_users=2)
    stored = json.loads((quick_train(scenario, seed=9) / "run.json").read_text())
    assert Scenario.from_dict(stored["scenario"]) == scenario
    assert (stored["format"], stored["seed"], stored["recipe"]["steps"]) == (1, 9, 1024)
    assert stored["versions"]["numpy"] == np.__version__ and "torch" in stored["versions"]


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_resuming_restores_the_model_and_goes_on(quick_train, algo):
    run = quick_train(algo=algo)
    finished = dict(np.load(run / "policy.npz"))
    (run / "policy.npz").unlink()
    quick_train(algo=algo, resume=True)
    np.testing.assert_equal(dict(np.load(run / "policy.npz")), finished)
    if algo == "sac":
        assert SAC.load(run / "model.zip").log_ent_coef.item() != pytest.approx(np.log(0.01), abs=1e-3)
    quick_train(algo=algo, resume=True, steps=2048)
    assert steps_of(run) == 2048
    assert (np.load(run / "policy.npz")["weights_0"] != finished["weights_0"]).any()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed=0"),
        ({"algo": "sac"}, "algo=ppo"),
        ({"env": "EHOma-v0"}, "access=noma"),
        ({"recipe": {"gamma": 0.5}}, "gamma=0.9998"),
    ],
)
def test_resuming_with_other_settings_is_refused(quick_train, change, named):
    quick_train()
    with pytest.raises(UserError, match=f"was started with {named}"):
        quick_train(resume=True, **change)


def test_results_are_replaced_only_on_request_and_only_by_a_valid_run(quick_train):
    run = quick_train(steps=2048)
    (run / "notes.txt").write_text("mine")
    with pytest.raises(UserError, match="--overwrite"):
        quick_train()
    with pytest.raises(UserError, match="lyapunov"):
        quick_train(overwrite=True, warm_start="lyapunof")
    assert steps_of(run) == 2048
    quick_train(overwrite=True)
    assert steps_of(run) == 1024 and (run / "notes.txt").read_text() == "mine"
    assert not (run / "checkpoints" / "policy-0000002048.npz").exists()


def test_resuming_without_the_checkpoint_keeps_the_policy(quick_train):
    run = quick_train()
    (run / "model.zip").unlink()
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    with pytest.raises(UserError, match=r"no model\.zip to resume from"):
        quick_train(resume=True, steps=2048)
    assert {path: path.read_bytes() for path in before} == before


def test_two_trainings_cannot_share_a_folder(quick_train, tmp_path):
    with RunFolder(tmp_path / "run").locked(), pytest.raises(UserError, match="another training"):
        quick_train()


def test_damaged_and_newer_runs_get_a_clear_error(quick_train):
    run = quick_train()
    model = (run / "model.zip").read_bytes()
    (run / "model.zip").write_bytes(model[: len(model) // 2])
    with pytest.raises(UserError, match=r"model\.zip is damaged"):
        quick_train(resume=True)
    for text, message in (('{"format": 4}', "upgrade"), ("[1", "damaged"), ('{"format": 1}', "damaged")):
        (run / "run.json").write_text(text)
        with pytest.raises(UserError, match=message):
            quick_train(resume=True)


def test_a_run_of_format_1_resumes(tmp_path):
    run = shutil.copytree(FORMATS / "run-v1", tmp_path / "run")
    assert main(["train", "--resume", "--out", str(run), "--steps", "512", "--no-compare"]) == 0
    assert sorted(path.name for path in (run / "checkpoints").iterdir()) == [
        "policy-0000000256.npz",
        "policy-0000000512.npz",
    ]


def test_a_run_of_the_first_release_may_name_its_column_to_resume(quick_train, tmp_path):
    (tmp_path / "rf.csv").write_text("t_s,power (W)\n0,0.1\n1,0.2\n")
    scenario = make_scenario(harvest=tmp_path / "rf.csv")
    named, file = scenario.replace(**{"harvest.column": 1}), quick_train(scenario) / "run.json"
    stored = json.loads(file.read_text())
    file.write_text(json.dumps(stored | {"versions": {"eh-noma-gym": "0.2.0"}}))
    with pytest.raises(UserError, match="keep that to resume"):
        quick_train(named, resume=True)
    file.write_text(json.dumps(stored | {"versions": {"eh-noma-gym": "0.1.0"}}))
    assert quick_train(named, resume=True) == file.parent


def test_under_markov_harvest_the_curve_has_both_yardsticks():
    assert set(LearningCurve(make_scenario("EHNomaBursty-v0"), []).lines) == {"optimal", "oracle", "lyapunov"}


def test_a_scenario_with_a_custom_model_trains_resumes_and_plays(quick_train):
    class Drizzle:
        def draw(self, rng, slots):
            return rng.uniform(0, 0.2, slots)

    scenario = make_scenario("EHNoma-v0", harvest=Drizzle())
    quick_train(scenario)
    run = quick_train(scenario, resume=True, steps=3072)
    assert steps_of(run) == 3072 and make_agent(run, scenario).note == ""


@posix_only
def test_ctrl_c_leaves_a_run_that_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = tmp_path / "runs" / "EHOma-v0-ppo-1"
    command = [sys.executable, "-m", "eh_noma_agents.cli", "train", "--env", "EHOma-v0", "--seed", "3"]
    with subprocess.Popen(
        [*command, "--steps", "1000000000"],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background of a shell would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            deadline = time.monotonic() + 200
            while not (run / "vecnormalize.pkl").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            time.sleep(1.5)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=100)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    assert "eh-noma train --resume --out runs/EHOma-v0-ppo-1" in errors
    stopped_at = steps_of(run)
    assert stopped_at > 0
    assert main(["train", "--resume", "--steps", str(stopped_at + 8192), "--no-compare"]) == 0
    header = Policy.load(run / "policy.npz").header
    assert (header.steps, header.seed, header.scenario["access"]) == (stopped_at + 8192, 3, "oma")


KILLED_WHILE_SAVING = """
import os, signal, sys
from stable_baselines3 import PPO
from eh_noma_agents.training import train

save = PPO.save

def save_half(model, path):
    save(model, path)
    if model.num_timesteps > 10_000:
        os.truncate(path, os.path.getsize(path) // 2)
        os.kill(os.getpid(), signal.SIGKILL)

PPO.save = save_half
train("EHNoma-v0", sys.argv[1], steps=24_576, evaluate=False, progress=False)
"""


@posix_only
def test_a_kill_during_a_checkpoint_keeps_the_previous_one(tmp_path):
    from eh_noma_agents.training import train

    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, tmp_path]).returncode == -signal.SIGKILL
    assert zipfile.ZipFile(tmp_path / "model.zip").testzip() is None and steps_of(tmp_path) == 8192
    shutil.rmtree(tmp_path / "checkpoints")
    train("EHNoma-v0", tmp_path, resume=True, evaluate=False, progress=False)
    assert min((tmp_path / "checkpoints").iterdir()).name == "policy-0000008192.npz"
    assert steps_of(tmp_path) == 24_576 and not list(tmp_path.glob(".partial-*"))


def test_training_leaves_the_global_generators_as_they_were(quick_train):
    torch = pytest.importorskip("torch")

    def draws_after(work):
        pytest.importorskip("stable_baselines3.common.utils").set_random_seed(123)
        work()
        return random.random(), np.random.rand(), torch.rand(1).item(), torch.initial_seed()  # noqa: NPY002

    quick_train(name="first")  # its imports may draw
    assert draws_after(quick_train) == draws_after(lambda: None)


def test_a_seed_repeats_in_two_threads(quick_train):
    alone = Policy.load(quick_train() / "policy.npz")
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda name: quick_train(name=name), "ab"))
    for run in runs:
        np.testing.assert_equal(Policy.load(run / "policy.npz").layers, alone.layers)
