"""`eh-noma trace`."""

import inspect
import json
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from eh_noma_agents.cli.trace import trace
from eh_noma_gym.processes.measured import ReadOptions
from eh_noma_gym.support.errors import UserError

LOG = "time (s),snr (dB),power (mW)\n0,-2,1\n1,-,2\n2,4,3\n3,7,-1\n40,7,5\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG)
    app = typer.Typer()
    app.command()(trace)
    runner = CliRunner()
    runner.mix_stderr = False  # as from click 8.2 on
    return lambda line: runner.invoke(app, line.split(), catch_exceptions=False)


def test_json_is_alone_on_stdout_and_describes_the_file_before_clean_up(run):
    result = run("log.csv --column snr --json")
    summary = json.loads(result.stdout)
    expected = {"rows": 5, "missing": 1, "step_s": 1.0, "column": "snr (dB)", "unit": "dB", "mean": 4.0}
    assert {key: summary[key] for key in expected} == expected
    assert (summary["cleaned"]["samples"], summary["cleaned"]["long_gaps"]) == (5, 1)
    assert "cut out 1 gap" in result.stderr


def test_text_gives_the_mean_in_watts(run):
    assert "0.002 W before clean-up" in run("log.csv --column power").stdout


def test_the_time_column_and_each_users_series_are_shown(run):
    Path("users.csv").write_text("t_s,user,snr_db\n0,a,1\n0,b,11\n1,a,3\n1,b,13\n")
    text = run("users.csv --plot").stdout
    assert "time    t_s" in text and "user a: 2 rows, mean 2 dB" in text
    summary = json.loads(run("users.csv --json --ids b").stdout)
    assert (summary["format"], summary["time_column"], summary["mean"]) == (1, "t_s", 12)


def test_a_file_that_an_environment_refuses_still_has_statistics(run):
    result = run("log.csv --column snr --long-gaps error --json --plot")
    summary = json.loads(result.stdout)
    assert (summary["mean"], summary["cleaned"]) == (4, None)
    assert "would refuse" in result.stderr


@pytest.mark.parametrize(
    ("line", "figure", "signature"),
    [
        ("log.csv --plot", "log.png", b"\x89PNG"),
        ("log.csv --plot out/snr.pdf", "out/snr.pdf", b"%PDF"),
        ("--plot snr.png log.csv", "snr.png", b"\x89PNG"),
    ],
)
def test_plot_with_and_without_a_name(run, line, figure, signature):
    run(f"{line} --column snr")
    assert Path(figure).read_bytes().startswith(signature)


def test_a_figure_is_replaced_only_when_asked(run):
    Path("log.png").write_text("mine")
    with pytest.raises(UserError, match="--overwrite"):
        run("log.csv --column snr --plot")
    assert Path("log.png").read_text() == "mine"
    run("log.csv --column snr --plot --overwrite")
    assert Path("log.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("log.csv", "--column"),
        ("log.csv other.csv", "one file at a time"),
        ("log.csv --plot log.csv --overwrite", "cannot save a figure"),
        ("log.csv --date-order backwards", "date_order.*dmy"),
    ],
)
def test_mistakes(run, line, message):
    with pytest.raises(UserError, match=message):
        run(line)


def test_every_reading_option_has_a_flag():
    assert set(ReadOptions.model_fields) <= set(inspect.signature(trace).parameters)
