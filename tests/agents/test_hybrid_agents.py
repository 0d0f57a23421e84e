"""Experts, yardsticks and their tables under hybrid access."""

import csv
import json
import subprocess

import numpy as np
import pytest

import group_model
from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_agents.core.groups import group_counts
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import (
    EHEnv,
    EHVectorEnv,
    NotCoveredError,
    UserError,
    make_scenario,
    sample_path,
    scenario_caveats,
)
from eh_noma_gym.slot.access.hybrid import penalty_that_always_pays
from playing import play
from sweeping import COMMAND

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
FLAT, CARRIERS = "EHHybridQoS-v0", "EHMulticarrier-v0"
RULES = ("near-far", "adjacent", "random")


@pytest.mark.parametrize("env_id", [FLAT, CARRIERS])
def test_the_yardsticks_stand_above_every_expert(env_id):
    experts = ["adaptive", "fixed-fraction", "greedy", "greedy[grouping=near-far]", "random-split"]
    results = benchmark(env_id, ["oracle", "optimal", *experts], slots=1000, seeds=3)
    oracle, optimal = (results[name].rollout.reward for name in ("oracle", "optimal"))
    assert 0.997 * results.oracle_bound <= oracle.mean() <= results.oracle_bound + 1e-9
    assert (optimal <= oracle + 0.003 * results.oracle_bound).all()
    for name in experts:
        assert estimate(results[name].rollout.reward - optimal).low < 0


def test_hybrid_beats_both_plain_schemes_at_its_residual():
    plain = (make_scenario("EHNomaQoS-v0", sic_residual=0.01), "EHOmaQoS-v0")
    hybrid, *others = (evaluate("optimal", env, slots=500, seeds=3).reward for env in (FLAT, *plain))
    assert all((hybrid > other + 0.03).all() for other in others)


def test_on_the_multicarrier_id_pairing_and_timing_both_matter():
    agents = ("fixed-fraction", "fixed-fraction[grouping=near-far]", "greedy", "optimal")
    steady, paired, greedy, optimal = (
        evaluate(each, CARRIERS, slots=1000, seeds=3).reward for each in agents
    )
    assert (paired < 0.9 * steady).all() and (greedy < steady).all() and (steady < 0.95 * optimal).all()


def test_serving_always_pays_on_the_multicarrier_id():
    """The last slot has one user at the cap, and a second whose floor takes all the power."""
    scenario = make_scenario(CARRIERS, control="power")
    assert 10 < penalty_that_always_pays(scenario) < scenario.outage_penalty
    edge = np.zeros((1, 6, 3))
    edge[0, 0], edge[0, 1] = scenario.max_gain, 0.3
    for gains in (*sample_path(scenario, 0, 20).gains[:, None], edge):
        copies = EHVectorEnv(200, scenario.replace(channel=gains, gain_max_db=scenario.cap_db))
        copies.reset(seed=0)
        _, rewards, _, _, info = copies.step(2 * np.geomspace(1e-4, 1, 200)[:, None] - 1)
        assert (np.diff(rewards) >= -1e-9).all()
    assert np.diff(info["sum_rate"]).min() < -1  # so without the penalty it would not


def test_a_low_penalty_is_named_by_the_scenario_and_the_yardsticks():
    scenario = make_scenario(CARRIERS, outage_penalty=2)
    assert "groups that cause an outage" in scenario_caveats(scenario)[0]
    assert "outage_penalty under 10" in make_agent("oracle", scenario).note
    assert scenario_caveats(scenario.replace(control="power")) == []


@pytest.mark.parametrize("env_id", [FLAT, CARRIERS])
def test_no_rule_beats_the_best_grouping_in_any_slot(env_id):
    scenario = make_scenario(env_id, harvest=np.array([9.0]), charge_limit_j=9)
    best, *rules = (
        evaluate(f"greedy[grouping={rule}]", scenario, slots=200, seeds=1, record=True).history["reward"][1:]
        for rule in ("best", *RULES)
    )
    assert all((rule <= best + 1e-5).all() and rule.mean() < 0.99 * best.mean() for rule in rules)


@pytest.mark.parametrize("rule", ["near-far", "random"])
@pytest.mark.parametrize("changes", [{"sic_residual": 0.1}, {"sic_residual": 0.3, "subchannels": 3}])
def test_where_a_rule_misses_the_floors_the_full_action_still_has_the_best_split(rule, changes):
    """Under control="groups" the environment itself splits the groups that it plays."""
    scenario = make_scenario(FLAT, harvest=np.array([9.0]), charge_limit_j=9, min_rate=0.9, **changes)
    full, groups = (
        evaluate(
            f"greedy[grouping={rule}]", scenario.replace(control=control), slots=100, seeds=1, record=True
        )
        for control in ("full", "groups")
    )
    np.testing.assert_allclose(full.history["reward"], groups.history["reward"], atol=1e-4)
    assert "least power are used" in make_agent("greedy", scenario, grouping=rule).note


@pytest.mark.parametrize("agent", ["lyapunov", "adaptive", "fixed-fraction", "greedy"])
@pytest.mark.parametrize("control", ["full", "groups"])
def test_experts_play_their_rule_in_blocks_and_through_predict_alike(agent, control):
    scenario = make_scenario(CARRIERS, control=control)
    expert = make_agent(agent, scenario, grouping="random")
    blocks = evaluate(expert, scenario, slots=40, seeds=1)
    expert.reset(0)
    run = play(EHEnv(scenario), lambda observation: expert.predict(observation)[0], 40)
    assert run["reward"].mean() == pytest.approx(blocks.reward[0], rel=1e-12)
    np.testing.assert_allclose(
        group_counts(scenario, run["gains"], run["groups"], run["rates"]).mean(axis=0), blocks.groups[0]
    )
    assert blocks.reward[0] < evaluate(agent, scenario, slots=40, seeds=1).reward[0]


@pytest.mark.parametrize("agent", ["greedy[grouping=random]", "random-split"])
def test_random_groups_are_uniform_even_on_a_constant_channel(agent):
    scenario = make_scenario(CARRIERS, channel={"kind": "constant"}, min_rate=0, harvest={"kind": "uniform"})
    player = make_agent(agent, scenario)
    groups = play(EHEnv(scenario), lambda seen: player.predict(seen)[0], 900)
    together = (groups["groups"][:, 1:] == groups["groups"][:, :1]).mean(axis=0)
    np.testing.assert_allclose(together, 1 / 5, atol=0.05)
    np.testing.assert_allclose(np.bincount(groups["groups"][:, 0]) / 900, 1 / 3, atol=0.06)


@pytest.mark.parametrize(
    ("env_id", "changes", "grouping", "words"),
    [
        ("EHNoma-v0", {}, "near-far", "has no meaning under access='noma'"),
        (FLAT, {}, "nearfar", "did you mean 'near-far'"),
        (FLAT, {"control": "price"}, "random", "control='price' applies the best grouping"),
    ],
)
def test_a_grouping_that_cannot_be_played_is_refused(env_id, changes, grouping, words):
    for agent in ("lyapunov", "lyapunov-tuned", "adaptive", "fixed-fraction", "greedy"):
        with pytest.raises(UserError, match=words):
            make_agent(agent, make_scenario(env_id, **changes), grouping=grouping)


@pytest.mark.parametrize("subchannels", [None, 32])
def test_64_users_get_labelled_groups_and_no_yardstick(subchannels):
    scenario = make_scenario(FLAT, num_users=64, subchannels=subchannels, min_rate=1 / 16, sic_residual=0.002)
    env, rates = EHEnv(scenario), {}
    for rule in ("best", *RULES):
        agent = make_agent("greedy", scenario, grouping=rule)
        info = env.step(agent.predict(env.reset(seed=0)[0])[0])[-1]
        group_model.check_slot(scenario, info)
        rates[rule] = info["sum_rate"]
        assert "local search" in agent.note and not info["outage"].any()
    assert max(rates, key=rates.get) == "best"
    for yardstick in ("optimal", "oracle"):
        with pytest.raises(NotCoveredError, match=r"no optimum or bound is known.*local search"):
            make_agent(yardstick, scenario)


def test_tables_and_reports_show_the_groups():
    agents = ["greedy[grouping=near-far]", "greedy[grouping=adjacent]", "greedy"]
    results = benchmark(
        make_scenario(FLAT, min_rate=0.5), agents, slots=50, seeds=2, yardsticks=False, record=True
    )
    shares = [row["noma_share"] for row in json.loads(results.to_json())["results"]]
    assert shares[:2] == [1, 1] and 0 < shares[2] < 1 and "in NOMA" in str(results)
    near_far, adjacent, _ = report_charts(results)[-1].panels[0].curves
    assert [point.mean for point in near_far.points] == [3, 2, 1, 0]
    assert [point.mean for point in adjacent.points] == [1, 0, 3, 2]
    assert "in NOMA" not in str(benchmark("EHNoma-v0", "greedy", slots=5, seeds=1, yardsticks=False))


def test_a_sweep_shows_the_groups_where_there_are_any(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(f'envs = ["{FLAT}", "EHOmaQoS-v0"]\nslots = 30\nseeds = 2\nagents = ["greedy"]\n')
    subprocess.run([*COMMAND, study, "--out", tmp_path / "out"], check=True, capture_output=True)
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as file:
        hybrid, plain = (row["noma_share"] for row in csv.DictReader(file))
    assert 0 < float(hybrid) < 1 and plain == ""
    assert "Users in NOMA groups" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")


def test_frames_show_the_groups():
    gains = [[[9, 1], [9, 1], [1, 9]]]
    env = EHEnv(access="hybrid", num_users=3, subchannels=2, channel=gains, render_mode="ansi")
    env.reset(seed=0)
    env.step(np.array([1, 1, 1, 1, 1, -1, 1]))
    assert "subchannels 0: 1, 1: 0+2" in env.render()
    pictures = []
    for picks in ([-1, -1, 1], [1, 1, -1]):  # on equal subchannels, nothing else differs
        env = EHEnv(
            access="hybrid", num_users=3, subchannels=2, channel=np.ones((1, 3, 2)), render_mode="rgb_array"
        )
        env.reset(seed=0)
        env.step(np.array([1, 1, 1, 1, *picks]))
        pictures.append(env.render())
    assert (pictures[0] != pictures[1]).any()
