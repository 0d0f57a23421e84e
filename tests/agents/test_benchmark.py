import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from eh_noma_agents import AGENT_NAMES, benchmark, evaluate
from eh_noma_agents.cli import main
from eh_noma_agents.evaluation.statistics import estimate, jain_index
from eh_noma_agents.settings import parse_settings
from eh_noma_gym import ENV_IDS, EHEnv, NotCoveredError, make_scenario
from eh_noma_gym.support.errors import MissingExtraError, require
from playing import play

QUICK = ["benchmark", "--slots", "200", "--seeds", "3"]


def run(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_the_interval_is_students_and_fairness_is_jains():
    samples = np.random.default_rng(0).normal(size=5)
    value = estimate(samples)
    assert (value.low, value.high) == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())
    np.testing.assert_allclose(
        jain_index(np.array([[1, 1], [3, 0], [1, 3], [0, 0.0]])), [1, 0.5, 0.8, np.nan]
    )


def test_a_rollout_holds_the_means_of_the_single_environment():
    scenario = make_scenario("EHOmaOutage-v0", harvest={"rate": 3})
    rollout = evaluate(lambda observation: np.zeros(9), scenario, slots=100, seeds=2, first_seed=7)
    single = play(EHEnv(scenario), lambda observation: np.zeros(9), 100, seed=8)
    assert rollout.outage_rate[1] == pytest.approx(single["outage"].mean()) and single["outage"].any()
    np.testing.assert_allclose(rollout.user_rates[1], single["rates"].mean(axis=0))
    for key in ("reward", "sum_rate", "power_w", "arrival_j", "wasted_j"):
        assert getattr(rollout, key)[1] == pytest.approx(single[key].mean())


def test_shares_and_paired_intervals_need_no_listed_yardstick():
    results = benchmark("EHNoma-v0", ["greedy"], slots=300, seeds=4)
    own, optimal, oracle, lyapunov = (
        evaluate(name, "EHNoma-v0", slots=300, seeds=4).reward
        for name in ("greedy", "optimal", "oracle", "lyapunov")
    )
    (result,) = results.results
    assert result.share_of_optimal == pytest.approx(own.mean() / optimal.mean())
    assert result.share_of_oracle == pytest.approx(own.mean() / oracle.mean())
    gain = result.gain_over_lyapunov
    assert (gain.low, gain.high) == pytest.approx(stats.ttest_rel(own, lyapunov).confidence_interval())


def test_json_keeps_every_key_of_format_1(capsys):
    stored = json.loads((Path(__file__).parents[1] / "formats" / "benchmark-v1.json").read_text())
    printed = json.loads(
        run(capsys, *QUICK, "--agents", "lyapunov,greedy", "--set", "harvest.rate=1.5", "--json")
    )
    assert printed["format"] == 1 and printed.keys() >= stored.keys()
    assert make_scenario(stored["scenario"]) == make_scenario(harvest={"rate": 1.5})
    for new, old in zip(printed["results"], stored["results"], strict=True):
        assert new.keys() >= old.keys() and (new["env"], new["agent"]) == ("EHNoma-v0", old["agent"])
        assert new["sum_rate"] == pytest.approx(old["sum_rate"]) and new["ci95"] == pytest.approx(old["ci95"])


def test_the_table_and_the_csv_name_what_was_changed(capsys):
    changed = [
        *QUICK,
        "--agents",
        "greedy",
        "--no-yardsticks",
        "--set",
        "access=oma",
        "--set",
        "harvest=markov",
    ]
    assert run(capsys, *changed).startswith("EHNoma-v0 with access=oma, harvest.kind=markov: ")
    assert '"access=oma, harvest.kind=markov"' in run(capsys, *changed, "--csv")


def test_repeated_flags_lose_nothing(capsys, tmp_path):
    np.save(tmp_path / "gains.npy", np.full((5, 4), 3.0))
    typed = [*QUICK, "--no-yardsticks", "--agents", "greedy", "--agents", "random", "--json"]
    typed += ["--channel", str(tmp_path / "gains.npy"), "--set", "channel={start:0}"]
    printed = json.loads(run(capsys, *typed, "--set", "harvest={rate:2}", "--set", "harvest={packet_j:0.1}"))
    channel, harvest = (printed["scenario"][role] for role in ("channel", "harvest"))
    assert (channel["kind"], channel["start"], harvest["rate"], harvest["packet_j"]) == ("file", 0, 2, 0.1)
    assert [row["agent"] for row in printed["results"]] == ["greedy", "random"]
    assert "None" not in printed["results"][0]["changes"]
    assert main([*typed, "--set", "channel=uniform"]) == 2
    assert "channel is given twice" in capsys.readouterr().err


def test_a_schedule_far_below_its_bound_gets_a_note():
    def notes(levels):
        scenario = make_scenario(control="levels", power_levels=levels)
        return " ".join(benchmark(scenario, "greedy", slots=1000, seeds=1).notes)

    assert "its upper bound" in notes(3) and "of its bound" not in notes(21)


def test_one_seed_has_no_interval(capsys):
    printed = json.loads(run(capsys, *QUICK, "--seeds", "1", "--agents", "greedy", "--json"))
    assert printed["results"][0]["ci95"] == [None, None]


def test_csv_keeps_names_as_text():
    results = benchmark("EHNoma-v0", {"=cmd(),x": "greedy", "[bold]": "random"}, slots=50, seeds=2)
    first, _ = csv.DictReader(io.StringIO(results.to_csv()))
    assert first["agent"] == "'=cmd(),x" and float(first["ci95_low"]) == results["=cmd(),x"].sum_rate.low
    assert "[bold]" in str(results)


def test_the_outage_table_shows_reward_rate_and_outage_and_labels_the_bound(capsys):
    table = run(capsys, *QUICK, "--env", "EHOmaOutage-v0", "--agents", "oracle,greedy")
    assert table.splitlines()[2].split()[:5] == ["agent", "reward", "sum", "rate", "outage"]
    assert "oracle (non-causal)" in table and "gap to oracle bound" in table


def test_a_yardstick_that_does_not_apply_says_so(capsys):
    table = run(capsys, *QUICK, "--agents", "optimal,greedy", "--set", "channel.doppler_hz=0.1")
    assert "optimal needs independent slots" in table and "of optimal" not in table and "of oracle" in table


def test_the_reason_survives_a_colon_in_the_only_agents_label():
    with pytest.raises(NotCoveredError, match="no best: causal: optimal needs independent slots"):
        benchmark(make_scenario(harvest=[0.1, 0.2]), {"best: causal": "optimal"}, slots=10, yardsticks=False)


def test_a_run_too_short_for_the_battery_says_so():
    short, long = (
        benchmark("EHNoma-v0", "greedy", slots=n, seeds=1, yardsticks=False) for n in (1000, 10_000)
    )
    assert "Use more slots" in str(short) and not long.notes


def test_a_users_module_in_the_current_folder(capsys, tmp_path, monkeypatch):
    (tmp_path / "idle_policy.py").write_text("def act(observation):\n    return [-1] * 5\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    printed = json.loads(run(capsys, *QUICK, "--agents", "idle_policy:act,lyapunov[V=0.02,C=3]", "--json"))
    idle, lyapunov = printed["results"]
    assert idle["sum_rate"] == 0 and lyapunov["agent"] == "lyapunov[V=0.02,C=3]" and lyapunov["sum_rate"] > 1


def test_list_shows_ids_and_agents(capsys):
    names = {line.split()[0] for line in run(capsys, "list").splitlines()}
    assert names >= {*ENV_IDS, *AGENT_NAMES}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--env", "EHNoma"], "EHNoma-v0"),
        (["--agents", "gready"], "greedy"),
        (["--agents", ""], "no agents"),
        (["--set", "harvest.rate"], "name=value"),
        (["--set", "harvest.rate=fast"], "harvest.rate"),
        (["--slots", "0"], "at least 1"),
        (["--slots", "many"], "--slots"),
        (["--slot", "5"], "--slots"),
        (["--json", "--csv"], "choose one"),
        (["--harvest", "no-such-file.csv"], "no-such-file.csv"),
        (["--agents", "optimal", "--set", "channel.doppler_hz=0.1"], "independent"),
        (["--agents", "lyapunov", "--set", "battery_max_j=1"], "V_max"),
    ],
)
def test_a_mistake_ends_in_one_line_and_status_2(capsys, arguments, message):
    assert main([*QUICK, *arguments]) == 2
    printed = capsys.readouterr()
    assert not printed.out.strip() and len(printed.err.splitlines()) == 1 and message in printed.err


def test_settings_are_read_as_users_type_them():
    typed = [
        "a=1e-3",
        "b=[1, 2]",
        "c=false",
        "d=miami",
        "e=[x.csv,y.csv]",
        'f={"k": null}',
        "g={kind: uniform}",
    ]
    expected = [1e-3, [1, 2], False, "miami", ["x.csv", "y.csv"], {"k": None}, {"kind": "uniform"}]
    assert list(parse_settings(typed).values()) == expected


def test_a_missing_extra_names_its_install_command():
    with pytest.raises(MissingExtraError, match=r'pip install ".\[train\]"'):
        require("no_such_package", "train")


def test_the_benchmark_imports_no_extra():
    code = """
import sys
from eh_noma_agents.cli import main
assert main(["benchmark", "--agents", "ppo,lyapunov", "--slots", "20"]) == 0
assert not {"torch", "stable_baselines3", "pandas", "ray"} & set(sys.modules)
"""
    assert "lyapunov" in subprocess.check_output([sys.executable, "-c", code], text=True)
