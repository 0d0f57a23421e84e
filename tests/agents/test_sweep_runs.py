"""Whole sweeps on local workers."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from eh_noma_agents import evaluate
from eh_noma_agents.cli import main
from eh_noma_agents.sweep import list_jobs, run_sweep
from eh_noma_agents.sweep.latex import latex_text
from eh_noma_agents.sweep.plan import make_plan
from eh_noma_agents.sweep.scores import Scores
from eh_noma_agents.sweep.worker import run_job
from eh_noma_gym import UserError, make_scenario
from sweeping import COMMAND, PageText, read_rows, wait_for, waiting_worker, write_study, write_trace

SHORT = 'envs = ["EHNoma-v0"]\nslots = 100\nseeds = 2\n'


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The file, its signals, and the folder of an undisturbed run on one worker."""
    folder = tmp_path_factory.mktemp("study")
    file, signals = write_study(folder)
    assert run_sweep(file, folder / "out", workers=1).ran == 12
    return file, signals, folder / "out"


def test_rows_are_tidy_and_equal_a_plain_evaluation(study):
    file, _, out = study
    rows = read_rows(out / "results.csv")
    assert len({(row["harvest.scale"], row["agent"], row["seed"]) for row in rows}) == len(rows) == 36
    scenario = make_scenario(harvest={"path": file.parent / "sun.csv", "scale": 2})
    with pytest.warns(UserWarning, match="not independent"):
        expected = evaluate("lyapunov", scenario, slots=200, seeds=3).sum_rate

    def chosen(name, column="agent", scale="harvest.scale"):
        return [row for row in read_rows(out / name) if row[column] == "lyapunov" and float(row[scale]) == 2]

    assert [float(row["sum_rate"]) for row in chosen("results.csv")] == expected.tolist()
    high = expected.mean() + 4.302653 * expected.std(ddof=1) / np.sqrt(3)
    assert float(chosen("summary.csv")[0]["sum_rate_ci95_high"]) == pytest.approx(high)
    assert float(chosen("sum-rate-over-harvest-scale.csv", "curve")[0]["ci95_high"]) == pytest.approx(high)


def test_a_yardstick_that_does_not_cover_a_point_gives_no_number(study):
    out = study[2]
    rows = [row for row in read_rows(out / "results.csv") if row["agent"] == "optimal"]
    assert {(row["sum_rate"], row["status"]) for row in rows} == {("", "not covered")}
    assert (out / "table.tex").read_text("utf-8").count("& not covered &") == 3
    assert any("optimal needs independent slots" in text for text in PageText(out / "index.html").texts)


def test_two_workers_give_the_same_file_and_a_second_run_does_nothing(study, tmp_path):
    file, _, out = study
    run_sweep(file, tmp_path, workers=2)
    assert (tmp_path / "results.csv").read_bytes() == (out / "results.csv").read_bytes()
    (tmp_path / "results.csv").unlink()
    again = run_sweep(file, tmp_path)
    assert (again.ran, again.reused) == (0, 12)
    assert (tmp_path / "results.csv").read_bytes() == (out / "results.csv").read_bytes()


def is_gone(process_id):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(process_id)], capture_output=True, text=True
    ).stdout
    return state.strip()[:1] in ("", "Z")


@pytest.mark.skipif(os.name != "posix", reason="it signals processes")
@pytest.mark.parametrize(("stop", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_stopped_sweep_leaves_no_worker_or_lock_and_resumes(stop, status, study, tmp_path):
    file, signals, out = study
    (signals / "started").unlink()
    (signals / "gate").touch()
    with subprocess.Popen(
        [*COMMAND, file, "--out", tmp_path, "--workers", "2"],
        cwd=tmp_path,
        # A test run in the background hands down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as sweep:
        try:
            worker, imported_from = waiting_worker(signals)
            wait_for(lambda: len(list(tmp_path.glob("jobs/[!.]*.json"))) == 11)
            with pytest.raises(UserError, match="another sweep is writing"):
                run_sweep(file, tmp_path)
            sweep.send_signal(getattr(signal, stop))
            assert sweep.wait(60) == status
            wait_for(lambda: is_gone(worker), 30)
        finally:
            sweep.kill()
            (signals / "gate").unlink()
    assert not Path(imported_from).exists() and not (tmp_path / "results.csv").exists()
    (tmp_path / "jobs" / ".partial-0.json").write_text("{")
    resumed = run_sweep(file, tmp_path)
    assert (resumed.ran, resumed.reused) == (1, 11)
    assert (tmp_path / "results.csv").read_bytes() == (out / "results.csv").read_bytes()
    assert not list(tmp_path.rglob(".partial-*"))


def test_a_changed_trace_is_played_again_and_outdated_figures_go(tmp_path):
    file, out = tmp_path / "s.toml", tmp_path / "out"
    write_trace(tmp_path / "sun.csv")
    file.write_text(SHORT + "agents = ['greedy']\n[grid]\nharvest = ['poisson', 'sun.csv']")
    run_sweep(file, out, workers=1)
    before = float(read_rows(out / "results.csv")[-1]["sum_rate"])
    (out / "mine.txt").write_text("kept")
    write_trace(tmp_path / "sun.csv", peak_w=0.4)
    file.write_text(SHORT + "agents = ['greedy']\n[set]\nharvest = 'sun.csv'")
    assert run_sweep(file, out).ran == 1
    assert float(read_rows(out / "results.csv")[-1]["sum_rate"]) > before
    assert [path.name for path in out.glob("*.png")] == ["sum-rate-over-env.png"]
    assert (out / "mine.txt").exists()


def test_a_job_reads_the_copies_and_refuses_other_code(tmp_path):
    write_trace(tmp_path / "sun.csv")
    (tmp_path / "s.toml").write_text(SHORT + "agents = ['greedy']\n[set]\nharvest = 'sun.csv'")
    expected = evaluate("greedy", make_scenario(harvest=tmp_path / "sun.csv"), slots=100, seeds=2).sum_rate
    plan = make_plan(tmp_path / "s.toml", tmp_path / "copies")
    write_trace(tmp_path / "sun.csv", peak_w=0.4)
    job = plan.entries[0].job
    assert run_job(job, plan.root, None).outcome.metrics["sum_rate"] == expected.tolist()
    outcome = run_job(replace(job, versions={"eh-noma-gym": "older"}), plan.root, None).outcome
    assert outcome.status == "failed" and "not the code that the sweep started with" in outcome.note


def test_an_oracle_that_is_not_exact_says_so_and_gives_its_bound(tmp_path):
    (tmp_path / "s.toml").write_text(SHORT.replace("EHNoma", "EHNomaOutage") + "agents = ['oracle']")
    plan = make_plan(tmp_path / "s.toml", tmp_path / "copies")
    job = plan.entries[0].job
    for row in Scores(plan, {job.key: run_job(job, plan.root, None).outcome}).tidy_rows():
        assert "not exact" in row["note"] and not row["causal"]
        assert row["reward"] <= row["reward_bound"] < 0.0


def test_with_a_penalty_the_terminal_shows_the_rewards_and_rows_have_the_relays_power(tmp_path, capsys):
    (tmp_path / "s.toml").write_text('envs = ["EHCoop-v0"]\nagents = ["random"]\nslots = 50\nseeds = 2')
    assert main(["sweep", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out"), "--workers", "1"]) == 0
    played, printed = evaluate("random", "EHCoop-v0", slots=50, seeds=2), capsys.readouterr().out
    assert f"{played.reward.mean():.3f} ±" in printed and f"{played.sum_rate.mean():.3f} ±" in printed
    powers_w = [float(row["relay_power_w"]) for row in read_rows(tmp_path / "out" / "results.csv")]
    np.testing.assert_allclose(powers_w, played.relay_powers_w.mean(axis=1))


def test_failing_jobs_are_reported_and_the_rest_go_on(tmp_path, capsys):
    (tmp_path / "bad.py").write_text(
        "import os\ndef raises(observation): raise RuntimeError('on purpose')\n"
        "def dies(observation): os._exit(1)"
    )
    for name, power in (("idle", -1), ("eager", 1)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "agent.py").write_text(f"def act(observation): return [{power}] * 5")
    agents = "['bad:raises', 'bad:dies', 'idle/agent.py:act', 'eager/agent.py:act', 'greedy']"
    file, out = tmp_path / "s.toml", tmp_path / "out"
    file.write_text(f"{SHORT}agents = {agents}")
    assert main(["sweep", str(file), "--out", str(out), "--workers", "1"]) == 1
    error = capsys.readouterr().err
    assert "bad:raises on EHNoma-v0: failed: RuntimeError: on purpose" in error and "worker died" in error
    assert re.search(r"\[5/5, about 0:00:00 left\]", error)
    assert "in raises" in (out / "failures.log").read_text()
    raises, dies, idle, eager, greedy = (row["sum_rate"] for row in read_rows(out / "summary.csv"))
    # Two files of one name are two agents.
    assert (raises, dies, idle) == ("", "", "0.0") and float(eager) == pytest.approx(float(greedy))
    assert [is_done for _words, is_done in list_jobs(file, out)] == [False, False, True, True, True]


def test_a_folder_of_something_else_is_refused(study, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(UserError, match="--overwrite"):
        run_sweep(study[0], tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_names_stay_text_in_html_csv_and_latex(tmp_path):
    label, trace = r"=<b>x</b> & $\input{y}$ 5% #1", "@a_b.csv"
    write_trace(tmp_path / trace)
    (tmp_path / "s.toml").write_text(
        f"{SHORT}title = '<script>t</script>'\n[agents]\n'{label}' = 'greedy'\nbest = 'oracle'\n"
        f"[grid]\nharvest = ['poisson', '{trace}']"
    )
    run_sweep(tmp_path / "s.toml", tmp_path / "out", workers=1)
    page = PageText(tmp_path / "out" / "index.html")
    assert {label, trace, "<script>t</script>", "best (non-causal)"} <= set(page.texts)
    assert not {"b", "script"} & page.tags
    for name in ("results.csv", "summary.csv", "sum-rate-over-harvest.csv"):
        cells = {cell for row in read_rows(tmp_path / "out" / name) for cell in row.values()}
        assert {f"'{label}", f"'{trace}"} <= cells and not {label, trace} & cells
    latex = (tmp_path / "out" / "table.tex").read_text("utf-8")
    assert (
        r"=\textless{}b\textgreater{}x\textless{}/b\textgreater{} \& \$\textbackslash{}input\{y\}\$ 5\% \#1"
        in latex
    )
    assert r"@a\_b.csv" in latex and "best (non-causal)" in latex
    assert latex_text("[1]--a\n\n~^") == r"{[}1{]}-{}-a  \textasciitilde{}\textasciicircum{}"


def test_trained_agents_get_intervals_across_training_seeds_and_are_trained_once(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    file, out = tmp_path / "s.toml", tmp_path / "out"
    write_trace(tmp_path / "sun.csv")
    tables = "[set]\nharvest = 'sun.csv'\n[train.ppo]\nsteps = 512\nseeds = 2\n"
    tables += "recipe = {num_envs = 16, batch_size = 64}"
    file.write_text(SHORT + tables)
    assert run_sweep(file, out, workers=1).failures == []
    rows = read_rows(out / "results.csv")
    assert [(row["train_seed"], row["seed"]) for row in rows] == [
        ("0", "0"),
        ("0", "1"),
        ("1", "0"),
        ("1", "1"),
    ]
    means = np.array([float(row["sum_rate"]) for row in rows]).reshape(2, 2).mean(axis=1)
    (summary,) = read_rows(out / "summary.csv")
    assert means[0] != means[1]
    assert float(summary["sum_rate_ci95_high"]) == pytest.approx(means.mean() + 12.7062 * np.ptp(means) / 2)

    # More seeds score the same policies again. One of them also plays as a policy file, without training.
    written = {path: path.stat().st_mtime_ns for path in (out / "policies").iterdir()}
    policy = f"out/{rows[0]['policy']}"
    file.write_text(SHORT.replace("seeds = 2", f"seeds = 3\nagents = ['{policy}']") + tables)
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert run_sweep(file, out, workers=1).ran == 3
    assert {path: path.stat().st_mtime_ns for path in (out / "policies").iterdir()} == written
    again = read_rows(out / "results.csv")
    assert again[0]["sum_rate"] == again[3]["sum_rate"] == rows[0]["sum_rate"]
    assert not any("another scenario" in row["note"] for row in again)
    (tmp_path / policy).write_bytes((out / rows[2]["policy"]).read_bytes())
    assert [is_done for _words, is_done in list_jobs(file, out)] == [False, True, True]
