"""Caveats reach every output, and sizes that cannot work are refused at once."""

import csv
import io

import gymnasium as gym
import pytest

from eh_noma_agents import benchmark, evaluate
from eh_noma_agents.cli import main
from eh_noma_agents.evaluation.report import write_report
from eh_noma_agents.sweep import list_jobs, run_sweep
from eh_noma_agents.sweep.plan import make_plan
from eh_noma_agents.sweep.worker import run_job
from eh_noma_gym import UserError, make_scenario
from own_loops import own_loop, unit_actions
from sweeping import PageText, read_rows

MINE = """
import gymnasium as gym

def unit(env):
    return gym.wrappers.RescaleAction(env, 0.0, 1.0)

def act(observation):
    return [0.2 * observation[0], 1, 1, 1, 1]
"""
SAMPLING = """
def act(observation):
    import torch
    return 2 * torch.rand(5).numpy() - 1
"""


@pytest.fixture
def sweep(tmp_path):
    def run(text, out="out"):
        (tmp_path / "study.toml").write_text('envs = ["EHNoma-v0"]\nslots = 200\nseeds = 3\n' + text)
        summary = run_sweep(tmp_path / "study.toml", tmp_path / out, workers=1)
        assert not summary.failures
        return summary

    return run


@pytest.mark.filterwarnings("error::eh_noma_gym.CaveatWarning")
def test_a_benchmark_gives_its_caveats_in_every_form(tmp_path):
    scenario = make_scenario(channel={"snr_db": 30}, harvest={"packet_j": 2})
    results = benchmark(scenario, "greedy", slots=100, seeds=2, yardsticks=False, record=True)
    page = "".join(PageText(write_report(results, tmp_path / "report")).texts)
    (row,) = csv.DictReader(io.StringIO(results.to_csv()))
    for text in (" ".join(results.notes), str(results), results.to_json(), row["notes"], page):
        assert "raise gain_max_db" in text and "raise charge_limit_j" in text


def test_a_run_that_cannot_fill_the_battery_is_named_however_much_arrives():
    scenario = make_scenario(harvest={"packet_j": 20}, battery_max_j=1500)
    results = benchmark(scenario, ["greedy", "random-split"], slots=1000, seeds=3)
    assert results["greedy"].share_of_optimal > 1 and "beats optimal" in results["greedy"].note
    assert any("can be stored in an episode" in note for note in results.notes)
    assert benchmark("EHNoma-v0", "greedy", slots=1000, seeds=3)["greedy"].note == ""


def test_a_sweep_gives_its_caveats_in_every_form_and_goes_on_without_lyapunov(sweep, tmp_path):
    summary = sweep(
        'agents = ["greedy", "optimal", "lyapunov"]\n[set]\nchannel.snr_db = 30\n'
        "[grid]\nbattery_max_j = [1, 2000]"
    )
    out = tmp_path / "out"
    tex = "".join(line for line in (out / "table.tex").read_text().splitlines() if not line.startswith("%"))
    for text in (summary.table, "".join(PageText(out / "index.html").texts), tex.replace("\\_", "_")):
        assert text.count("raise gain_max_db") == 1 and "battery_max_j=2000: it beats optimal" in text
    for name in ("results.csv", "summary.csv"):
        rows = {(row["battery_max_j"], row["agent"]): row for row in read_rows(out / name)}
        assert all("raise gain_max_db" in row["caveats"] for row in rows.values())
        assert "beats" in rows["2000", "greedy"]["caveats"] and "beats" not in rows["1", "greedy"]["caveats"]
        assert rows["1", "lyapunov"]["status"] == "not covered" and "V_max" in rows["1", "lyapunov"]["note"]
        assert rows["2000", "lyapunov"]["status"] == "ok"


def test_a_sweep_plays_through_wrap_and_notices_an_edit_of_it(sweep, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "wraps.py").write_text(MINE)
    sweep('agents = ["mine.py:act[wrap=wraps:unit]"]')
    env = unit_actions(gym.make("EHNoma-v0"))
    own = [own_loop(env, lambda seen: [0.2 * seen[0], 1, 1, 1, 1], 200, seed) for seed in range(3)]
    rows = read_rows(tmp_path / "out" / "results.csv")
    assert [float(row["sum_rate"]) for row in rows] == pytest.approx(own) and "Rescale" in rows[0]["note"]
    (tmp_path / "wraps.py").write_text(MINE.replace("0.0", "-0.5"))
    assert not list_jobs(tmp_path / "study.toml", tmp_path / "out")[0][1]
    with pytest.raises(UserError, match="did you mean 'unit'"):
        sweep('agents = ["mine.py:act[wrap=wraps:units]"]')


def test_a_sweep_seeds_torch(tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "sampling.py").write_text(SAMPLING)
    (tmp_path / "study.toml").write_text('envs = ["EHNoma-v0"]\nslots = 20\nagents = ["sampling:act"]')
    plan = make_plan(tmp_path / "study.toml", tmp_path / "copies")
    first, second = (run_job(plan.entries[0].job, plan.root, None).outcome for _ in range(2))
    assert first == second and len(set(first.metrics["reward"])) == 8


@pytest.mark.parametrize(
    "arguments",
    [
        "benchmark --seeds 1000000000",
        "benchmark --slots 1000000000 --agents oracle",
        "benchmark --slots 1000000000 --agents greedy --report report",
        "watch --agent oracle --skip 1000000000",
        "reproduce --slots 1000000000",
        "train --recipe rollout_slots=1000000000",
        "train --recipe num_envs=65536 --recipe rollout_slots=65536",
        "train --algo sac --recipe batch_size=1000000000",
    ],
)
def test_a_size_that_cannot_work_names_its_limit(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == 2
    error = capsys.readouterr().err
    assert "limit" in error and error.count("\n") == 1 and not list(tmp_path.glob("*/*"))


def test_the_limits_hold_in_python_and_in_sweeps(tmp_path):
    with pytest.raises(UserError, match="limit"):
        evaluate("greedy", "EHNoma-v0", slots=10**9, record=True)
    (tmp_path / "study.toml").write_text('envs = ["EHNoma-v0"]\nagents = ["oracle"]\nslots = 1_000_000_000')
    with pytest.raises(UserError, match="limit is 10,000,000 slots"):
        list_jobs(tmp_path / "study.toml")
