"""Every column and chart of a benchmark or a sweep, against a count made from `info`."""

import json
import re

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import cooperative_model
from eh_noma_agents import benchmark, make_agent
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.evaluation.statistics import ratio_estimate
from eh_noma_agents.sweep import run_sweep
from eh_noma_gym import EHEnv, make_scenario
from playing import play, random_setting
from sweeping import read_rows

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")

SLOTS, SEEDS = 60, 3
# On some of the seeds 0 to 5 the user is too far away for its floor, and nothing is sent.
FAR_DROPS = {
    "num_users": 1,
    "bandwidth_hz": 1e6,
    "channel": {"kind": "constant", "distance_m": {"min": 50, "max": 2000}},
    "min_rate": 3.3,
    "floors_raise_power": False,
    "outage_penalty": 1.0,
}


def columns_of(results):
    cells = results.cells()
    return dict(zip(cells.header, zip(*cells.rows, strict=True), strict=True))


def interval(samples):
    half = stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples)
    return [np.mean(samples) - half, np.mean(samples) + half]


def runs_of(name, scenario, slots, seeds):
    """Each key of `info`, with shape (seeds, slots, ...)."""
    runs = []
    for seed in range(seeds):
        agent = make_agent(name, scenario)
        agent.reset(seed)
        runs.append(play(EHEnv(scenario), lambda seen, agent=agent: agent.predict(seen)[0], slots, seed))
    return {key: np.array([run[key] for run in runs]) for key in runs[0]}


def random_scenario(number):
    """NOMA or OMA, flat groups, subchannels and relays take turns."""
    rng, form = np.random.default_rng(number), number % 4
    if form == 3:
        return make_scenario("EHCoop-v0", **cooperative_model.random_setting(number), bandwidth_hz=2e5)
    if form == 0:
        return make_scenario(**random_setting(5 * number // 4, solvable=True), bandwidth_hz=2e5)
    return make_scenario(
        access="hybrid",
        num_users=int(rng.integers(2, 5)),
        subchannels=None if form == 1 else 2,
        control=str(rng.choice(["full", "groups", "power"])),
        min_rate=rng.choice([0, 0.4, 0.8]),
        floors_raise_power=bool(rng.integers(2)),
        outage_penalty=rng.choice([0, 12]),
        sic_residual=rng.choice([0, 0.01]),
        circuit_power_w=rng.choice([0, 0.05]),
        harvest={"rate": rng.uniform(0.2, 2)},
        bandwidth_hz=2e5,
    )


def counted(scenario, run):
    """The keys of JSON."""
    powers_w = np.concatenate(
        [run["power_w"][..., None], run.get("relay_powers_w", run["rates"][..., :0])], 2
    )
    drawn_w = np.where(powers_w > 0, powers_w / scenario.amplifier_efficiency + scenario.circuit_power_w, 0)
    rates = run["rates"].mean(axis=1)
    row = {
        "sum_rate": rates.sum(axis=1).mean(),
        "ci95": interval(rates.sum(axis=1)),
        "reward": run["reward"].mean(),
        "reward_ci95": interval(run["reward"].mean(axis=1)),
        "bit_per_s": scenario.bandwidth_hz * rates.sum(axis=1).mean(),
        "bit_per_j": scenario.bandwidth_hz * run["rates"].sum() / drawn_w.sum() if drawn_w.any() else None,
        "outage_rate": run["outage"].mean(),
        "wasted_j": (run["arrival_j"] - run["harvested_j"]).mean(),
        "user_rates": rates.mean(axis=0),
    }
    indices = [each.mean() ** 2 / (each**2).mean() for each in rates if each.any()]
    row["fairness"] = np.mean(indices) if indices else None
    if "relay_powers_w" in run:
        row["relay_power_w"] = run["relay_powers_w"].mean()
    if "groups" in run:
        row["noma_share"] = shares_band(run).mean()
    return row


def shares_band(run):
    sent, groups = (run["powers_w"] > 0) & (run["band_shares"] > 0), run["groups"]
    return sent & (((groups[..., None] == groups[..., None, :]) & sent[..., None, :]).sum(axis=-1) > 1)


def check_against_info(scenario, names):
    stepped = make_agent("greedy", scenario)
    agents = {name: name for name in names} | {"stepped": lambda seen: stepped.predict(seen)[0]}
    results = benchmark(scenario, agents, slots=SLOTS, seeds=SEEDS, yardsticks=False, record=True)
    charts, shown = {chart.name: chart for chart in report_charts(results)}, columns_of(results)
    for index, row in enumerate(json.loads(results.to_json())["results"]):
        run = runs_of(row["agent"].replace("stepped", "greedy"), scenario, SLOTS, SEEDS)
        for key, value in counted(scenario, run).items():
            assert row[key] == (None if value is None else pytest.approx(value, rel=1e-6, abs=1e-9)), key
        assert float(shown["sum rate"][index].split()[0]) == pytest.approx(row["sum_rate"], abs=5e-4)
        assert float(shown["outage"][index][:-1]) == pytest.approx(100 * row["outage_rate"], abs=6e-3)

        def drawn(name, panel=0, curve=index):
            line = charts[name].panels[panel].curves[curve]
            return np.array(line.x), np.array([point.mean for point in line.points])

        slots, means = drawn("running-mean-sum-rate")
        assert means == pytest.approx([run["sum_rate"][:, : int(slot)].mean() for slot in slots])
        assert drawn("rate-per-user")[1] == pytest.approx(run["rates"].mean(axis=(0, 1)))
        levels_j = np.insert(run["battery_j"], 0, scenario.start_battery_j, axis=1)
        slots, means = drawn("battery-level", index, 0)
        assert means == pytest.approx(levels_j[0, slots])
        edges_j = np.linspace(scenario.battery_min_j, scenario.battery_max_j, 41)[1:-1]
        for level_j, power_w in zip(*drawn("power-against-battery"), strict=True):
            bins = np.digitize(levels_j[:, :-1], edges_j)
            own = min(np.unique(bins), key=lambda each: abs(levels_j[:, :-1][bins == each].mean() - level_j))
            assert power_w == pytest.approx(run["power_w"][bins == own].mean())
        if "groups" in run:
            ranks = run["gains"].reshape(*run["groups"].shape, -1).mean(axis=-1).argsort(kind="stable")
            by_rank = np.take_along_axis(shares_band(run), ranks, axis=-1).mean(axis=(0, 1))
            assert drawn("noma-share-by-rank")[1] == pytest.approx(by_rank)


@pytest.mark.parametrize("number", range(8))
def test_columns_and_charts_are_counts_of_info(number):
    check_against_info(random_scenario(number), ["greedy"])


def test_a_penalty_that_is_never_paid_moves_no_gap_and_hides_the_shares():
    plain, penalised = (
        benchmark(make_scenario("EHNomaQoS-v0", outage_penalty=penalty), "random,optimal", slots=300, seeds=3)
        for penalty in (0, 10)
    )
    own, optimal = (penalised[name].rollout for name in ("random", "optimal"))
    assert not own.outage_rate.any()
    before, after = (json.loads(each.to_json())["results"][0] for each in (plain, penalised))
    assert after["gap_to_optimal_ci95"] == pytest.approx(interval(optimal.reward - own.reward))
    for key in ("gap_to_optimal", "gap_to_oracle"):
        assert after[key] == pytest.approx(before[key], abs=1e-3) and 0.8 < after[key] < 1
    assert (before["share_offset"], after["share_offset"]) == (0, -40)
    assert after["share_of_optimal"] == pytest.approx((own.reward.mean() + 40) / (optimal.reward.mean() + 40))
    assert "of optimal" in columns_of(plain) and "gap_to_oracle_ci95_high" in penalised.to_csv()
    shown = columns_of(penalised)
    assert shown["gap to optimal"][0].startswith(f"{after['gap_to_optimal']:.3f} ± ")
    assert [name for name, cells in shown.items() if "%" in "".join(cells)] == ["outage"]


def test_the_gap_to_an_inexact_oracle_is_to_its_bound():
    results = benchmark("EHNomaOutage-v0", "oracle,greedy", slots=200, seeds=2, yardsticks=False)
    for result in results.results:
        assert result.gap_to_oracle.mean == pytest.approx(results.oracle_bound - result.reward.mean)


def test_a_large_penalty_does_not_hide_a_schedule_far_below_its_bound():
    coarse = {"control": "levels", "power_levels": 3, "min_rate": 1e-4, "outage_penalty": 1000}
    results = benchmark(make_scenario(**coarse, harvest={"floor_j": 0.01}), "oracle", slots=500, seeds=1)
    (note,) = (note for note in results.notes if "its upper bound" in note)
    assert results["oracle"].share_of_oracle > 0.99
    assert f"is {results['oracle'].gap_to_oracle.mean:.3g} below" in note and "%" not in note


def test_the_caveat_of_a_yardstick_shows_though_it_is_not_listed():
    results = benchmark(make_scenario(num_users=1), "greedy", slots=50, seeds=1)
    assert "optimal: sees the coming arrival" in str(results)


def test_a_band_with_one_signal_is_not_noma():
    scenario = make_scenario(access="hybrid", subchannels=2, ordered_shares=False)
    results = benchmark(scenario, "lyapunov", slots=100, seeds=2, yardsticks=False, record=True)
    assert columns_of(results)["in NOMA"] == ("0.0%",)
    assert "partners-by-rank" not in [chart.name for chart in report_charts(results)]


def test_drops_that_send_nothing_count_in_neither_bits_per_joule_nor_fairness(tmp_path):
    scenario = make_scenario(**FAR_DROPS)
    run = runs_of("greedy", scenario, SLOTS, 6)
    silent, expected = int((run["power_w"].sum(axis=1) == 0).sum()), counted(scenario, run)["bit_per_j"]
    assert 0 < silent < 5
    results = benchmark(scenario, "greedy", slots=SLOTS, seeds=6, yardsticks=False)
    (row,) = json.loads(results.to_json())["results"]
    assert row["bit_per_j"] == pytest.approx(expected) and row["bit_per_j_ci95"][1] > expected
    assert np.isnan(results["greedy"].rollout.fairness).sum() == silent
    assert f"sends nothing on {silent} of 6" in str(results)

    settings = "\n".join(f"{name} = {json.dumps(value)}" for name, value in FAR_DROPS.items())
    settings = re.sub(r'"(\w+)":', r"\1 =", settings)
    study, out = tmp_path / "study.toml", tmp_path / "out"
    study.write_text(
        f'envs = ["EHNoma-v0"]\nslots = {SLOTS}\nseeds = 6\nagents = ["greedy", "oracle"]\n[set]\n{settings}'
    )
    run_sweep(study, out, workers=1)
    done = []
    run_sweep(study, out, workers=1, progress=done.append)
    assert done == ["2 jobs: 2 done already, 0 to run"], "jobs with undefined values must open again"
    summary, seeds = read_rows(out / "summary.csv")[0], read_rows(out / "results.csv")[:6]
    assert float(summary["bit_per_j"]) == pytest.approx(expected) and float(summary["fairness"]) == 1
    assert float(summary["bit_per_j_ci95_high"]) == pytest.approx(row["bit_per_j_ci95"][1])
    assert [each["fairness"] for each in seeds].count("") == silent
    gap = benchmark(scenario, "greedy,oracle", slots=SLOTS, seeds=6, yardsticks=False)["greedy"].gap_to_oracle
    assert float(summary["gap_to_oracle_ci95_low"]) == pytest.approx(gap.low)
    assert rf"{gap.mean:.3f} $\pm$ {gap.half_width:.3f}" in (out / "table-gap-to-oracle.tex").read_text()


def test_an_agent_that_never_sends_has_no_fairness_and_no_bits_per_joule():
    agents = {"idle": lambda _: -np.ones(5), "greedy": "greedy"}
    results = benchmark(make_scenario(bandwidth_hz=1e3), agents, slots=20, seeds=2, yardsticks=False)
    idle = json.loads(results.to_json())["results"][0]
    assert (idle["fairness"], idle["bit_per_j"], idle["bit_per_j_ci95"]) == (None, None, [None, None])
    assert columns_of(results)["fairness"][0] == columns_of(results)["kbit/J"][0] == "-"


def test_the_interval_of_a_ratio_covers_the_true_one():
    rng = np.random.default_rng(0)
    joules = rng.uniform(0.5, 2, (1000, 30)) * (rng.random((1000, 30)) < 0.7)
    bits = joules * rng.uniform(1, 5, joules.shape)
    covers = [abs(each.mean - 3) < each.half_width for each in map(ratio_estimate, bits, joules)]
    assert 0.92 < np.mean(covers) < 0.97


def test_small_rates_keep_three_digits():
    results = benchmark(make_scenario(channel={"snr_db": -30}), "greedy", slots=50, seeds=2, yardsticks=False)
    rate = results["greedy"].sum_rate.mean
    assert rate < 0.005 and float(columns_of(results)["sum rate"][0].split()[0]) == pytest.approx(
        rate, rel=5e-3
    )


def test_the_battery_chart_starts_anew_with_each_episode():
    env = gym.make("EHNoma-v0", max_episode_steps=10)
    results = benchmark(env, "greedy", slots=30, seeds=1, record=True)
    (chart,) = (chart for chart in report_charts(results) if chart.name == "battery-level")
    levels_j = [point.mean for point in chart.panels[0].curves[0].points]
    assert levels_j[:30:10] == [5, 5, 5] and levels_j[9] < 2


def test_a_sweep_warns_of_a_file_once_and_names_a_loss_to_greedy(tmp_path):
    (tmp_path / "log.csv").write_text("time (s),snr\n" + "".join(f"{k},{k % 9}\n" for k in range(90)))
    (study := tmp_path / "study.toml").write_text(
        'envs = ["EHNoma-v0"]\nslots = 300\nseeds = 2\nagents = ["greedy", "lyapunov"]\n'
        '[set]\nchannel = "log.csv"\nleakage_per_slot = 0.05'
    )
    run_sweep(study, tmp_path / "out", workers=1)
    notes = (tmp_path / "out" / "table.tex").read_text()
    assert notes.count("dB is assumed") == notes.count("outside the paper's guarantee") == 1
    assert "lyapunov: it has under 90% of greedy's sum rate" in notes
