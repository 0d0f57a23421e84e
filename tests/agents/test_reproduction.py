import contextlib
import io
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from eh_noma_agents.cli import main
from eh_noma_agents.reproduction.claims import Check, Claim, agrees, exceeds, monotone
from eh_noma_agents.reproduction.floors import floors_met
from eh_noma_agents.reproduction.gap import gap_bound_nats, queue_bounded, within_bound
from eh_noma_agents.reproduction.runs import Runs
from eh_noma_agents.reproduction.theorem import one_user_power_w
from eh_noma_gym import make_scenario
from sweeping import read_rows

NOISE = np.array([0.1, -0.1, 0.2, -0.2])


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    """A tenth of the default length, in the default folder."""
    home, printed = tmp_path_factory.mktemp("reproduction"), io.StringIO()
    with contextlib.chdir(home), contextlib.redirect_stdout(printed):
        assert main(["reproduce", "--slots", "1000", "--seeds", "8"]) == 0
    return home / "runs" / "reproduction", printed.getvalue()


def test_the_verdicts_are_printed_and_stored_with_the_failures(reproduction):
    folder, printed = reproduction
    rows = read_rows(folder / "claims.csv")
    verdicts = {row["claim"]: row["verdict"] for row in rows}
    holding = "beats-baselines-noma-wor beats-baselines-oma-wor split-matters rises-with-arrivals"
    holding += " noma-beats-oma floors-from-5-j theorem-1-oma-wor gap-is-bounded queue-is-bounded"
    failing = "floors-from-0-j theorem-1-noma-wor wins-at-any-snr beats-greedy-with-floors"
    failing += " oma-wins-at-any-rate gap-shrinks-past-v-max"
    # In 1,000 slots the starting charge is 5% of all energy, so this check shows that it can fail.
    failing += " start-is-forgotten"
    assert {verdicts[name] for name in holding.split()} == {"holds"}
    assert {verdicts[name] for name in failing.split()} == {"fails"}
    for row in rows:
        assert f"{row['verdict']}  {row['statement']}" in printed and row["evidence"] in printed
    assert "0.552 W against P7's 0.490 W" in printed


def test_the_page_names_the_runs_in_which_a_limit_binds(reproduction):
    page = (reproduction[0] / "index.html").read_text(encoding="utf-8")
    assert "raise gain_max_db" in page and "raise charge_limit_j" in page


def test_every_figure_is_written_with_units(reproduction):
    folder, _ = reproduction
    names = [f"figure-{number}" for number in range(3, 9)] + ["gap-against-v", "rate-against-snr"]
    for name in names:
        assert (folder / f"{name}.pdf").exists() and f"{name}.png" in (folder / "index.html").read_text(
            "utf-8"
        )
        assert list(read_rows(folder / f"{name}.csv")[0])[3].endswith("/s/Hz)")


def test_the_gap_is_drawn_in_the_unit_of_its_bound(reproduction):
    folder, _ = reproduction
    at_v_max = {
        row["curve"]: float(row["Sum rate (nat/s/Hz)"])
        for row in read_rows(folder / "gap-against-v.csv")
        if row["panel"].startswith("NOMA-WoR") and row["V / Vmax (ratio)"] == "1.0"
    }
    lyapunov_bits = float(read_rows(folder / "figure-5.csv")[0]["Long-run sum rate (bit/s/Hz)"])
    assert at_v_max["Sum rate of the optimal policy"] - at_v_max["Measured gap"] == pytest.approx(
        lyapunov_bits * math.log(2)
    )
    assert at_v_max["Bound φ/V, up to Vmax"] == pytest.approx(0.5 / 0.085)
    assert gap_bound_nats(make_scenario(slot_s=3.0, max_power_w=2.0), v=4.0) == 4.5


def test_nothing_is_overwritten_unasked_and_one_seed_is_refused(reproduction, tmp_path, capsys):
    assert main(["reproduce", "--out", str(reproduction[0])]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["reproduce", "--out", str(tmp_path), "--seeds", "1"]) == 2
    assert "at least 2 seeds" in capsys.readouterr().err


def test_comparisons_hold_only_beyond_their_interval():
    ones = np.ones(4)
    assert exceeds("", ones + 1 + NOISE, ones).holds
    assert exceeds("", 10 * NOISE + 0.01, 10 * NOISE).holds, "the interval is paired"
    assert not exceeds("", ones, ones + 1 + NOISE).holds
    assert not exceeds("", ones + 0.05 + NOISE, ones).holds
    assert agrees("", ones + NOISE / 100, ones, 0.01).holds
    assert not agrees("", ones + NOISE, ones, 0.01).holds
    assert monotone("", {"a": ones, "b": 2 * ones, "c": 3 + NOISE}, rising=True).holds
    assert monotone("", {"a": 3 + NOISE, "b": ones}, rising=False).holds
    dip = monotone("", {"a": ones, "b": 3 * ones, "c": 2 * ones, "d": 4 * ones}, rising=True)
    assert not dip.holds and "b to c" in dip.evidence
    assert Claim("", "", "", [Check(True, ""), Check(False, "")]).verdict == "fails"


def test_the_checks_of_bounds_can_fail():
    gaps = {0.5: 1 + NOISE, 1.0: 1 + NOISE}
    assert within_bound("", gaps, {0.5: 4.0, 1.0: 2.0}, np.ones(4)).holds
    assert not within_bound("", gaps, {0.5: 4.0, 1.0: 1.1}, np.ones(4)).holds
    runs = Runs(slots=300, seeds=2)
    run = runs.play("lyapunov[V=0.04]", "NOMA-WoR")
    assert queue_bounded("", run, 0.04).holds
    assert not queue_bounded("", replace(run, battery_j=run.battery_j + 1.0), 0.04).holds
    assert not queue_bounded("", runs.play("greedy", "NOMA-WoR"), 0.04).holds
    assert not floors_met("", runs.play("lyapunov", "NOMA-WR", harvest={"floor_j": 0.0})).holds


def test_the_one_user_power_solves_p7():
    rng = np.random.default_rng(0)
    levels_j, gains = rng.uniform(8.5, 10.0, 40), rng.uniform(0.5, 100.0, 40)
    for level_j, gain, power_w in zip(
        levels_j, gains, one_user_power_w(make_scenario(), levels_j, gains), strict=True
    ):
        best = minimize_scalar(
            lambda power, queue=level_j - 9.5, gain=gain: -queue * power - 0.085 * np.log1p(power * gain),
            bounds=(0.0, 1.0),
            options={"xatol": 1e-8},
        )
        assert power_w == pytest.approx(best.x, abs=1e-5)
