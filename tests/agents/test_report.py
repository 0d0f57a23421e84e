import base64
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from eh_noma_agents import benchmark
from eh_noma_agents.cli import main
from eh_noma_agents.evaluation.charts import Chart, Curve, Panel, exact, running_mean
from eh_noma_agents.evaluation.drawing import draw, save_chart
from eh_noma_agents.evaluation.report import write_report
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.evaluation.style import line_style, paper_style
from eh_noma_gym import UserError
from sweeping import PageText, read_rows

ODD_NAME = r"=<script>alert(1)</script> $\nope{$ & co"
FIGURES = ("running-mean-sum-rate", "battery-level", "power-against-battery", "rate-per-user")


@pytest.fixture(scope="module")
def results():
    agents = {"oracle": "oracle", "greedy": "greedy", ODD_NAME: "lyapunov"}
    return benchmark("EHNoma-v0", agents, slots=1500, seeds=3, yardsticks=False, record=True)


@pytest.fixture(scope="module")
def page(results, tmp_path_factory):
    return write_report(results, tmp_path_factory.mktemp("report"))


def test_the_page_holds_its_table_and_figures_and_needs_no_other_file(results, page):
    html = page.read_text(encoding="utf-8")
    assert f"{results['greedy'].sum_rate.mean:.3f} ±\xa0{results['greedy'].sum_rate.half_width:.3f}" in html
    pictures = re.findall(r'(?:src|href)="([^"]*)"', html)
    embedded = [base64.b64decode(picture.removeprefix("data:image/png;base64,")) for picture in pictures]
    assert embedded == [(page.parent / f"{name}.png").read_bytes() for name in FIGURES]
    for name in FIGURES:
        pdf = (page.parent / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf


def test_names_stay_text_and_the_oracle_is_labelled_everywhere(page):
    parsed = PageText(page)
    assert ODD_NAME in parsed.texts and "oracle (non-causal)" in parsed.texts
    assert "script" not in parsed.tags
    for name in FIGURES:
        curves = {row["curve"] for row in read_rows(page.parent / f"{name}.csv")}
        assert curves == {"oracle (non-causal)", "greedy", "'" + ODD_NAME}


def test_the_figures_show_the_benchmarks_numbers(results):
    running, battery, power, users = (
        {curve.label: curve for panel in chart.panels for curve in panel.curves}["greedy"]
        for chart in report_charts(results)
    )
    rollout = results["greedy"].rollout
    assert running.x[-1] == 1500
    assert running.points[-1] == pytest.approx(results["greedy"].sum_rate)
    assert sum(point.mean for point in users.points) == pytest.approx(rollout.sum_rate.mean())
    levels_j = [point.mean for point in battery.points]
    assert levels_j[0] == 5.0 and min(levels_j) == rollout.history["battery_j"][:, 0].min()
    # Below 1 J greedy spends in a slot exactly what the battery held before it.
    assert [point.mean for point in power.points] == pytest.approx(power.x, abs=1e-6)


def test_running_mean_by_hand():
    slots, means = running_mean(np.array([[1.0, 3.0], [3.0, 5.0], [8.0, 10.0]]))
    assert slots.tolist() == [1, 2, 3]
    assert [mean.mean for mean in means] == [2.0, 3.0, 5.0]
    assert [mean.half_width for mean in means] == pytest.approx([12.706] * 3, abs=1e-3)


def test_a_report_is_not_overwritten_unasked_and_needs_a_record(results, page, tmp_path):
    with pytest.raises(UserError, match="--overwrite"):
        write_report(results, page.parent)
    bare = [replace(result, rollout=replace(result.rollout, history=None)) for result in results.results]
    with pytest.raises(UserError, match="record=True"):
        write_report(replace(results, results=bare), tmp_path)
    assert not any(tmp_path.iterdir())


def test_the_command_reports_the_smallest_run_and_keeps_other_files(tmp_path):
    (tmp_path / "mine.txt").write_text("kept")
    options = "--env EHNomaOutage-v0 --agents random --slots 1 --seeds 1 --no-yardsticks --set num_users=1"
    assert main(["benchmark", *options.split(), "--report", str(tmp_path), "--overwrite"]) == 0
    assert (tmp_path / "mine.txt").read_text() == "kept"
    assert read_rows(tmp_path / "running-mean-reward.csv")[0]["ci95_low"] == ""


def test_curves_differ_without_colour():
    assert len({(line_style(index)["linestyle"], line_style(index)["marker"]) for index in range(55)}) == 55


def test_drawing_takes_names_verbatim_and_leaves_the_users_settings(tmp_path):
    curves = [Curve(label, [1, 2], exact([1, 2])) for label in ("_hidden", "$x^2$")]
    chart = Chart("chart", "", "x", "y", [Panel(curves, r"$\broken{$")], log_x=True)
    with paper_style():
        texts = draw(chart).legends[0].get_texts()
    assert [(text.get_text(), text.get_parse_math()) for text in texts] == [
        ("_hidden", False),
        ("$x^2$", False),
    ]
    with matplotlib.rc_context({"text.usetex": True}):
        save_chart(chart, tmp_path)
        assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["text.parse_math"]
