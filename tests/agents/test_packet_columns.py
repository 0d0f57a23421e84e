"""The columns and charts of the uplink and of traffic, against a count made from `info`."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from device_model import random_traffic, random_uplink
from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.sweep import run_sweep
from eh_noma_gym import EHEnv, UserError, make_scenario
from playing import play
from sweeping import read_rows

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

SLOTS, SEEDS, BAND_HZ = 60, 3, 2e5


def runs_of(scenario, name="greedy"):
    """Each key of `info`, with shape (seeds, slots, ...)."""
    agent = make_agent(name, scenario)
    runs = [play(EHEnv(scenario), lambda seen: agent.predict(seen)[0], SLOTS, seed) for seed in range(SEEDS)]
    return {key: np.array([run[key] for run in runs]) for key in runs[0]}


def with_interval(above, below=None):
    """A ratio of totals over the seeds, and the ends of its interval by the delta method."""
    below = np.ones(SEEDS) if below is None else below
    ratio = above.sum() / below.sum()
    half = stats.t.ppf(0.975, SEEDS - 1) * stats.sem(above - ratio * below) / below.mean()
    return [ratio, ratio - half, ratio + half]


def counted(scenario, run):
    totals = {key: each.reshape(SEEDS, -1).sum(axis=1) for key, each in run.items()}
    slots, row = np.full(SEEDS, SLOTS), {}
    bits = totals["sum_rate"] if scenario.traffic is None else scenario.packet_rate * totals["delivered"]
    if scenario.bandwidth_hz:
        row["bit_per_s"] = with_interval(BAND_HZ * bits, slots)
        row["bit_per_j"] = with_interval(BAND_HZ * bits, totals.get("drawn_w", totals["power_w"]))
    if scenario.shares_slot:
        row["harvest_share"] = with_interval(totals["harvest_share"], slots)
    if scenario.traffic is not None:
        row["throughput"] = with_interval(totals["delivered"], slots)
        row["age_slots"] = with_interval(totals["ages"], slots * scenario.num_users)
        if scenario.traffic.kind != "always":
            row["loss_rate"] = with_interval(totals["lost"], totals["arrived"])
            row["delay_slots"] = with_interval(totals["delays"], totals["delivered"])
    return row


def random_scenario(number):
    setting = random_uplink(number) if number % 4 else {"num_users": 3, "control": "schedule"}
    if number % 4 != 3:
        setting |= random_traffic(number, setting["num_users"])
    return make_scenario(**setting, bandwidth_hz=BAND_HZ)


@pytest.mark.parametrize("number", range(8))
def test_columns_and_charts_are_counts_of_info(number):
    scenario = random_scenario(number)
    stepped, run = make_agent("greedy", scenario), runs_of(scenario)
    agents = {"greedy": "greedy", "stepped": lambda seen: stepped.predict(seen)[0]}
    results = benchmark(scenario, agents, slots=SLOTS, seeds=SEEDS, yardsticks=False, record=True)
    expected, header = counted(scenario, run), results.cells().header
    charts = {chart.name: chart for chart in report_charts(results)}
    assert "outage" not in header and ("sum rate" in header) == (scenario.traffic is None)
    for index, row in enumerate(json.loads(results.to_json())["results"]):
        for key in ("throughput", "loss_rate", "delay_slots", "age_slots", "harvest_share", *expected):
            found = [row[key], *row[f"{key}_ci95"]] if key in row else None
            assert found == (pytest.approx(expected[key], rel=1e-6, abs=1e-9) if key in expected else None), (
                key
            )
        assert not [key for key in row if key.startswith("mean_")]
        radiated_w = run["power_w"] * (1 - run.get("harvest_share", 0))
        assert results.results[index].rollout.power_w == pytest.approx(radiated_w.mean(axis=1))
        if scenario.traffic is not None:
            served = run["delivered"].sum(axis=1) / run["arrived"].sum(axis=1)
            assert row["fairness"] == pytest.approx(np.mean(served.mean(1) ** 2 / (served**2).mean(1)))
            assert row["outage_rate"] is None
            assert row["user_age_slots"] == pytest.approx(run["ages"].mean(axis=(0, 1)))
        if "loss_rate" in expected:
            shown = results.cells().rows[index][header.index("lost %")]
            assert float(shown.split()[0]) == pytest.approx(100 * expected["loss_rate"][0], abs=6e-3)
        if scenario.is_uplink:
            means = [point.mean for point in charts["battery-j-per-user"].panels[0].curves[index].points]
            assert means == row["user_battery_j"] == pytest.approx(run["batteries_j"].mean(axis=(0, 1)))
            last = charts["device-batteries"].panels[-1].curves[index].points
            assert [point.mean for point in last] == pytest.approx(run["batteries_j"][0, -51:, -1])


def test_a_user_without_packets_does_not_count_as_treated_unfairly():
    scenario = make_scenario(
        "EHDeadline-v0", harvest="mains", traffic={"probability": [0.6, 0.1, 0, 0, 0, 0]}
    )
    assert evaluate("greedy", scenario, slots=500, seeds=2).fairness == pytest.approx(1, abs=1e-3)


def test_an_agent_that_never_sends_has_no_delay_and_earns_two_remarks():
    scenario = make_scenario("EHDeadline-v0", traffic={"deadline_slots": None})
    results = benchmark(scenario, {"idle": lambda _: np.zeros(6)}, slots=100, seeds=2, yardsticks=False)
    (row,) = json.loads(results.to_json())["results"]
    assert (row["throughput"], row["delay_slots"], row["age_slots"]) == (0, None, 51.5)
    assert "still wait" in row["note"] and "delivers so rarely" in row["note"]


def test_the_title_says_that_traffic_was_added_or_removed():
    for env_id, changes, words in (
        ("EHUplink-v0", {"traffic": {"buffer": 4}}, "traffic.kind=bernoulli, traffic.buffer=4"),
        ("EHDeadline-v0", {"traffic": None, "control": "full"}, "traffic=None"),
    ):
        env = gym.make(env_id, **changes)
        assert benchmark(env, "greedy", slots=5, seeds=1, yardsticks=False).changes.endswith(words)


def test_the_limit_of_a_record_counts_each_devices_battery():
    with pytest.raises(UserError, match="keeping every slot"):
        evaluate("random", make_scenario(direction="uplink", num_users=256), slots=10**6, record=True)


def test_a_sweep_gives_the_same_counts(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        f'envs = ["EHDeadline-v0", "EHAge-v0"]\nslots = {SLOTS}\nseeds = {SEEDS}\nagents = ["greedy"]'
    )
    run_sweep(study, out := tmp_path / "out", workers=1)
    summary, users = read_rows(out / "summary.csv"), read_rows(out / "users.csv")
    run = runs_of(scenario := make_scenario("EHDeadline-v0"))
    for key, values in (expected := counted(scenario, run)).items():
        assert [float(summary[0][key + end]) for end in ("", "_ci95_low", "_ci95_high")] == pytest.approx(
            values
        )
    assert summary[0]["sum_rate"] == summary[0]["outage_rate"] == summary[1]["loss_rate"] == ""
    assert [float(row["battery_j"]) for row in users[:6]] == pytest.approx(run["batteries_j"].mean((0, 1)))
    assert float(users[5]["loss_rate"]) == pytest.approx(
        run["lost"][..., 5].sum() / run["arrived"][..., 5].sum()
    )
    for name, key, decimals in (("table.tex", "throughput", 3), ("table-loss-rate.tex", "loss_rate", 4)):
        assert rf"{expected[key][0]:.{decimals}f} $\pm$" in (out / name).read_text()


def test_bits_per_joule_say_that_they_leave_out_the_base_station():
    def table(**changes):
        scenario = make_scenario("EHWirelessPowered-v0", **changes)
        return str(benchmark(scenario, ["random"], slots=5, seeds=2, yardsticks=False))

    assert "base station radiates is not counted" in table()
    assert "base station" not in table(harvest=[1e-7])
