"""The relaxed problem of the NOMA uplink with traffic: the upper bound and `index`; and `aloha`."""

import csv
import io
import json

import numpy as np
import pytest

from eh_noma_agents import benchmark, evaluate, make_agent, upper_bound
from eh_noma_agents.evaluation import report
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.experts.relaxation import laws
from eh_noma_agents.registry import default_agents
from eh_noma_agents.sweep import run_sweep
from eh_noma_gym import EHEnv, NotCoveredError, make_scenario, sample_path
from eh_noma_gym.slot.parts.columns import Layout
from playing import play
from sweeping import PageText, read_rows

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")


def whole_joules(chance, battery_j, **changes):
    """Gains of 1 and energy in packets of 1 J, so that the grid is exact."""
    harvest = {"kind": "bernoulli", "probability": chance, "packet_j": 1}
    setting = {"channel": {"kind": "constant", "snr_db": 0}, "harvest": harvest, "battery_max_j": battery_j}
    setting |= {"charge_limit_j": 1, "max_power_w": 4, "observe_arrival": False, "control": "schedule"}
    return make_scenario(direction="uplink", **setting | changes)


def test_for_one_device_the_bound_is_the_least_age():
    scenario = whole_joules(0.1, 1, num_users=1, traffic="always", objective="age")
    assert -9.2130 <= upper_bound(scenario) <= -9.2130 * 0.997


@pytest.mark.parametrize(("senders", "optimum"), [(1, 0.93907), (2, 1.00893)])
def test_the_bound_is_above_the_optimum_of_two_devices(senders, optimum):
    traffic = {"probability": 0.6, "deadline_slots": 2}
    scenario = whole_joules(0.6, 3, num_users=2, max_senders=senders, traffic=traffic)
    assert optimum <= upper_bound(scenario) <= 1.07 * optimum


@pytest.mark.parametrize(
    "changes",
    [
        {"traffic": {"rate": 0.7, "buffer": 3, "loss_penalty": 0.5}, "objective": "delay"},
        {"traffic": {"probability": 0.8, "deadline_slots": 2}, "rate_weights": 2, "observe_arrival": True},
        {"traffic": {"buffer": 2, "deadline_slots": 3, "drop": "oldest"}, "objective": "age"},
    ],
)
def test_for_one_device_the_bound_is_the_general_solvers_optimum(changes):
    scenario = whole_joules(0.5, 2, num_users=1, **changes)
    assert upper_bound(scenario) == pytest.approx(make_agent("optimal", scenario).long_run_reward, rel=1e-3)


def test_on_mains_the_bound_is_the_number_of_layers_within_reach():
    """A gain of 2.5 at 1 W reaches the SNRs 1 and 2, but not 4."""
    channel = {"kind": "constant", "snr_db": 4}
    scenario = make_scenario(direction="uplink", harvest="mains", channel=channel, traffic="always")
    assert upper_bound(scenario) == pytest.approx(2.0, rel=1e-3)


@pytest.mark.parametrize(("residual", "packets"), [(0.0, 3), (0.1, 2), (0.9, 1)])
def test_imperfect_sic_puts_layers_out_of_reach(residual, packets):
    """The gain of 5 at 1 W reaches the SNR 4 of a third layer. A residual of 0.1 raises that to 6.8."""
    setting = {"harvest": "mains", "channel": {"kind": "constant", "snr_db": 7}, "traffic": "always"}
    scenario = make_scenario(direction="uplink", control="schedule", sic_residual=residual, **setting)
    assert upper_bound(scenario) == pytest.approx(packets, rel=1e-3)
    assert evaluate("index", scenario, slots=20, seeds=1).reward[0] == packets


def test_a_large_battery_that_leaks_is_a_small_one():
    """A packet takes 1.45 J, and half of the charge leaks. So only two arrivals in a row pay for one."""
    traffic = {"kind": "always", "rate_per_packet": np.log2(2.45)}
    scenario = whole_joules(0.5, 100, num_users=1, traffic=traffic, leakage_per_slot=0.5, battery_init_j=0)
    index, greedy = (
        evaluate(name, scenario, slots=5000, seeds=2).reward.mean() for name in ("index", "greedy")
    )
    assert 0.97 * greedy < index and 0.95 * index < upper_bound(scenario) < 1.1 * index


def test_a_large_battery_is_bound_by_its_income():
    """Two devices with 0.3 J for each slot: 0.6 packets on the first layer, which costs 1 J."""
    scenario = whole_joules(0.3, 1000, num_users=2, traffic="always", battery_init_j=500)
    assert upper_bound(scenario) == pytest.approx(0.6, rel=1e-3)
    assert "unlimited" in make_agent("index", scenario).note


@pytest.mark.parametrize("control", ["full", "power", "user_levels", "schedule", "layers"])
def test_whoever_index_lets_send_delivers_a_packet(control):
    setting = {"num_users": 3, "channel": {"snr_db": 10}, "sic_residual": 0.02, "control": control}
    env = EHEnv("EHDeadline-v0", traffic={"probability": 0.8, "deadline_slots": 1}, **setting)
    agent = make_agent("index", env)
    slots = play(env, lambda observation: agent.predict(observation)[0], 60)
    assert ((slots["powers_w"] > 0) == (slots["delivered"] > 0)).all() and agent.note == ""
    assert slots["delivered"].sum(axis=1).max() > 1


@pytest.mark.parametrize(
    ("channel", "harvest"),
    [
        ({"min_db": 5}, {"rate": 1.5, "floor_j": 0.01}),
        ({"kind": "rician", "k_factor": 3}, {"kind": "exponential"}),
        ({"kind": "uniform"}, {"kind": "uniform"}),
    ],
)
def test_the_laws_are_those_of_the_sample_paths(channel, harvest):
    scenario = make_scenario(direction="uplink", num_users=1, channel=channel, harvest=harvest)
    gains = laws.gain_law(scenario, laws.mean_gains(scenario)[0], 0.002)
    for law, drawn in zip((gains, laws.arrival_law(scenario)), sample_path(scenario, 0, 50_000), strict=True):
        for value in np.quantile(drawn, [0.3, 0.6, 0.95]):
            assert law.chances @ (law.values > value) == pytest.approx((drawn > value).mean(), abs=0.01)


def test_index_is_near_the_bound_and_the_table_shows_the_gaps():
    found = benchmark("EHDeadline-v0", ["index", "greedy"], slots=5000)
    index, greedy = found["index"], found["greedy"]
    assert greedy.reward.high < 0.94 * found.upper_bound < index.reward.mean < found.upper_bound
    assert index.gap_to_upper_bound.mean == pytest.approx(found.upper_bound - index.reward.mean)
    cells, row = found.cells(), next(csv.DictReader(io.StringIO(found.to_csv())))
    assert cells.rows[0][:2] == ["upper bound", f"{found.upper_bound:.3f}"]
    assert cells.header[1:3] == ["throughput", "gap to upper bound"]
    assert float(row["gap_to_upper_bound"]) == pytest.approx(index.gap_to_upper_bound.mean)
    assert json.loads(found.to_json())["upper_bound"] == found.upper_bound


def test_index_is_near_the_bound_on_the_age():
    assert 1.0 < evaluate("index", "EHAge-v0").reward.mean() / upper_bound("EHAge-v0") < 1.07


def test_a_report_shows_the_bound_and_says_when_the_starting_charge_exceeds_it(tmp_path, monkeypatch):
    """The income pays for 0.6 packets in a slot, and the charge for 2 during all 200 slots."""
    scenario = whole_joules(0.3, 1000, num_users=2, traffic="always", battery_init_j=500, control="power")
    found = benchmark(scenario, ["greedy"], slots=200, seeds=2, record=True)
    line = report_charts(found)[0].panels[0].curves[-1]
    assert {point.mean for point in line.points} == {found.upper_bound}
    monkeypatch.setattr(report, "report_charts", lambda _: [])  # drawing is slow
    texts = PageText(report.write_report(found, tmp_path / "report")).texts
    assert {"upper", "0.600", "-1.400"} <= {*" ".join(texts).split()} and "gap to upper bound" in texts
    assert "above the upper bound" in found["greedy"].note and "battery of 1e+03 J" in str(found)


def test_a_sweep_that_lists_index_has_the_bound_and_the_gaps(tmp_path):
    """On mains power each layer carries one packet. OMA has no bound."""
    (study := tmp_path / "study.toml").write_text(
        'envs = ["EHAge-v0"]\nslots = 50\nseeds = 2\nagents = ["index", "random"]\n'
        '[set]\nharvest = "mains"\nobjective = "throughput"\n[grid]\naccess = ["noma", "oma"]'
    )
    run_sweep(study, out := tmp_path / "out", workers=1)
    _, random, refused, without = read_rows(out / "summary.csv")
    assert float(random["upper_bound"]) == pytest.approx(2.0, abs=1e-3)
    assert float(random["gap_to_upper_bound"]) == pytest.approx(2.0 - float(random["reward"]), abs=1e-3)
    assert (
        refused["status"] == "not covered" and without["upper_bound"] == without["gap_to_upper_bound"] == ""
    )
    table = (out / "table.tex").read_text()
    assert "access & upper bound & index" in table and "noma & 2.000 &" in table and "oma & - &" in table
    assert "upper bound" in (out / "throughput-over-access.csv").read_text()
    assert (out / "table-gap-to-upper-bound.tex").exists()


def test_tables_without_traffic_say_nothing_of_its_agents_or_its_bound():
    assert not {"index", "aloha"} & {*default_agents(make_scenario("EHNoma-v0"))}
    assert "upper" not in benchmark("EHNoma-v0", ["greedy"], slots=20, seeds=2).to_json()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"access": "oma"}, "access='noma'"),
        ({"reward": "energy_efficiency"}, "reward="),
        ({"control": "power", "harvest_time": "after"}, "harvest_time"),
        ({"control": "layers", "traffic.max_per_slot": 2}, "max_per_slot"),
        ({"channel.doppler_hz": 0.01}, "doppler_hz"),
        ({"harvest": {"kind": "markov"}}, "harvest"),
        ({"channel.shadowing_db": 3}, "episode_scenario"),
        ({"traffic": {"values": np.eye(6)}}, "traffic.values"),
        ({"traffic.deadline_slots": 12}, "deadline_slots"),
    ],
)
def test_what_the_relaxation_does_not_cover_is_refused_by_name(changes, words):
    scenario = make_scenario("EHDeadline-v0", **changes)
    for build in (upper_bound, lambda each: make_agent("index", each)):
        with pytest.raises(NotCoveredError, match=words):
            build(scenario)


def test_aloha_on_one_layer_finds_the_textbooks_probability():
    """K devices that always have a packet: p = 1/K carries (1 − 1/K)^(K − 1) packets."""
    channel = {"kind": "constant", "snr_db": 10}
    setting = {"harvest": "mains", "channel": channel, "traffic": "always", "control": "layers"}
    scenario = make_scenario(direction="uplink", num_users=3, max_senders=1, **setting)
    agent = make_agent("aloha", scenario)
    sending = int((agent.thresholds <= 10).sum())  # a threshold may also silence a device for good
    assert agent.probabilities[0] == pytest.approx(1 / sending, abs=0.1)
    assert evaluate(agent, scenario).reward.mean() >= 4 / 9 - 0.01


def test_an_aloha_device_uses_only_its_own_row():
    env = EHEnv("EHDeadline-v0", control="layers", num_users=2, max_senders=2, channel={"snr_db": 8})
    agent, columns = make_agent("aloha", env), Layout(env.scenario).user_columns
    seen = play(env, lambda _: env.action_space.sample(), 200)["observation"]
    other = seen.copy()
    other[:, columns[1]] = seen[::-1, columns[1]]
    actions = []
    for observations in (seen, other):
        agent.reset(0)
        actions.append(agent.predict(observations)[0])
    assert (actions[0][:, 0] == actions[1][:, 0]).all() and len(set(actions[0][:, 0])) > 1
    with pytest.raises(NotCoveredError, match="control='layers'"):
        make_agent("aloha", "EHDeadline-v0")
