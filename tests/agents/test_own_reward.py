"""Benchmarks, reports and sweeps under `reward=`."""

import functools
import json
import math
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_agents.cli import main
from eh_noma_agents.evaluation.gaps import Earnings, why_oracle_is_no_bound
from eh_noma_agents.evaluation.report import write_report
from eh_noma_agents.sweep import list_jobs, run_sweep
from eh_noma_agents.sweep.plan import make_plan
from eh_noma_agents.sweep.worker import run_job
from eh_noma_gym import EHEnv, UserError, make_scenario
from sweeping import PageText, read_rows

FILE = (
    "from prices import PRICE\n\ndef priced(info):\n    return info['sum_rate'] - PRICE * info['power_w']\n"
)
SHORT = {"slots": 200, "seeds": 2}
EXPERTS_NOTE = "only optimal and oracle maximise this reward"
# The general solver is quick for few actions.
SMALL = {"num_users": 2, "control": "levels", "power_levels": 3, "battery_max_j": 1.0}


def priced(info, price=0.5):
    return info["sum_rate"] - price * info["power_w"]


def by_user(info):
    return (np.arange(4) * info["rates"] + 0.01 * info["gains"] - info["outage"]).sum(axis=1) + info[
        "battery_j"
    ]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mine.py").write_text(FILE)
    Path("prices.py").write_text("PRICE = 0.5\n")
    yield tmp_path
    for name in ("mine", "prices"):
        sys.modules.pop(name, None)


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_blocks_and_a_users_policy_score_as_a_plain_loop():
    scenario = make_scenario("EHNomaOutage-v0", reward=by_user)
    agent, expected = make_agent("greedy", scenario.replace(reward=None)), np.empty((300, 3))
    for seed in range(3):
        env = EHEnv("EHNomaOutage-v0")
        observation, _ = env.reset(seed=seed)
        for slot in range(300):
            observation, *_, info = env.step(agent.predict(observation)[0])
            expected[slot, seed] = by_user({key: np.array([each]) for key, each in info.items()})[0]
    for player in ("greedy", agent, lambda observation: agent.predict(observation)[0]):
        rollout = evaluate(player, scenario, slots=300, seeds=3, record=True)
        np.testing.assert_allclose(rollout.history["reward"], expected, rtol=1e-12)
        np.testing.assert_allclose(rollout.reward, expected.mean(axis=0))


@pytest.mark.parametrize("env_id", ["EHNoma-v0", "EHNomaOutage-v0"])
def test_experts_play_as_without_it_and_the_table_says_so_once(env_id):
    agents = ["ppo", "ppo-price", "adaptive", "lyapunov-tuned", "fixed-fraction", "greedy", "random"]
    plain, own = (
        benchmark(gym.make(env_id, reward=reward), agents, yardsticks=False, **SHORT)
        for reward in (None, priced)
    )
    for name in agents:
        before, after = plain[name].rollout, own[name].rollout
        assert np.array_equal(before.user_rates, after.user_rates)
        np.testing.assert_allclose(after.reward, before.sum_rate - 0.5 * before.power_w)
    assert str(own).count(EXPERTS_NOTE) == 1 and EXPERTS_NOTE not in str(plain)
    assert ("for the sum rate minus outage penalty" in str(own)) == (env_id == "EHNomaOutage-v0")
    assert own["ppo"].note == plain["ppo"].note


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_a_share_is_given_only_where_the_zero_is_known():
    def row(reward):
        table = benchmark(
            make_scenario(reward=reward, circuit_power_w=0.1, **SMALL), ["greedy", "optimal"], **SHORT
        )
        greedy, optimal = json.loads(table.to_json())["results"]
        assert f"reward={table.scenario.reward}" in table.cells().title
        assert greedy["gap_to_optimal"] == pytest.approx(optimal["reward"] - greedy["reward"])
        return greedy, optimal["reward"], str(table)

    own, _, text = row(priced)
    assert own["share_of_optimal"] is own["share_of_oracle"] is own["share_offset"] is None
    assert "gap to optimal" in text and "zero of your own reward is not known" in text
    for name, silence in (("energy_efficiency", 0.0), ("proportional_fair", 2 * math.log(0.01))):
        greedy, best, text = row(name)
        assert greedy["share_offset"] == pytest.approx(silence)
        assert greedy["share_of_optimal"] == pytest.approx((greedy["reward"] - silence) / (best - silence))
        assert ("of optimal" in text.splitlines()[2]) == ("bit/J/Hz" in text) == (silence == 0.0)


@pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
def test_the_cause_of_a_low_sum_rate_is_not_the_reward_that_an_expert_ignores():
    outages = {"min_rate": 0.5, "floors_raise_power": False, "outage_penalty": 50, "harvest.rate": 10}
    outages |= {"channel.snr_db": [25, 0, 0, 0], "battery_max_j": 2}
    for agent, parameters in (("fixed-fraction[fraction=0.001]", {}), ("adaptive", outages)):
        plain, own = (
            benchmark(
                make_scenario(reward=reward, **parameters), [agent, "greedy"], yardsticks=False, **SHORT
            )[agent].note
            for reward in (None, functools.partial(priced, price=1000))
        )
        assert "of greedy's sum rate, because" in plain and ("trades" in plain) == (agent == "adaptive")
        assert own == plain.replace("for reward", "for the sum rate minus outage penalty")


def test_the_oracle_of_a_reward_bounds_an_agent_that_has_more_outage():
    own, oracle = Earnings(np.array([1.0]), np.array([0.5])), Earnings(np.array([2.0]), np.array([0.0]))
    scenario = make_scenario("EHNomaQoS-v0")
    assert why_oracle_is_no_bound(scenario, own, oracle, oracle.reward)
    assert not why_oracle_is_no_bound(scenario.replace(reward=priced), own, oracle, oracle.reward)
    assert "above the" in why_oracle_is_no_bound(scenario.replace(reward=priced), oracle, own, own.reward)


def test_a_reward_wrapper_is_pointed_to_the_parameter():
    env = gym.wrappers.TransformReward(gym.make("EHNoma-v0"), lambda reward: -reward)
    assert "pass it as reward=" in str(benchmark(env, ["greedy"], yardsticks=False, **SHORT))


def test_a_bad_reward_is_not_blamed_on_an_agent():
    with pytest.raises(UserError, match=r"^the reward .* returned shape"):
        benchmark(make_scenario(reward=lambda info: info["rates"]), **SHORT)


def test_a_report_names_the_reward_as_text_and_gives_it_no_unit(tmp_path):
    def odd(info):
        return priced(info)

    odd.__qualname__ = r"<b>$\bad$"
    table = benchmark(make_scenario(reward=odd), ["greedy"], yardsticks=False, record=True, **SHORT)
    page = PageText(write_report(table, tmp_path))
    assert "b" not in page.tags and any(odd.__qualname__ in text for text in page.texts)
    assert (
        f"Running mean reward ({__name__}:{odd.__qualname__})"
        in read_rows(tmp_path / "running-mean-reward.csv")[0]
    )


def test_the_commands_take_it_by_name(folder, capsys):
    reward = ["--set", "reward=mine:priced"]
    assert (
        main(["benchmark", "--agents", "greedy", "--no-yardsticks", "--slots", "50", "--json", *reward]) == 0
    )
    printed = json.loads(capsys.readouterr().out)
    expected = evaluate("greedy", make_scenario(reward=priced), slots=50).reward.tolist()
    assert (
        printed["results"][0]["seed_rewards"] == expected and printed["scenario"]["reward"] == "mine:priced"
    )
    assert main(["watch", "--text", "--slots", "1", *reward]) == 0
    shown = capsys.readouterr()
    assert "reward mine:priced" in shown.out and "acts as it would for the sum rate" in shown.err
    Path("broken.py").write_text("1 / 0")
    assert main(["benchmark", "--set", "reward=broken:f"]) == 2
    assert "ZeroDivisionError" in capsys.readouterr().err


def write_sweep(table):
    Path("study.toml").write_text(
        f'envs = ["EHNoma-v0"]\nagents = ["greedy"]\nslots = 200\nseeds = 2\n{table}\n'
    )
    return Path("study.toml").resolve()


def test_a_sweep_over_rewards_reruns_only_those_whose_code_changed(folder):
    file = write_sweep('[grid]\nreward = ["mine:priced", "mine.py:priced", "proportional_fair"]')
    summary = run_sweep(file, "out", workers=1)
    assert summary.failures == [] and summary.table.count(EXPERTS_NOTE) == 1
    assert "Reward (each point's own)" in summary.table and "mine" not in sys.modules
    rows = read_rows(folder / "out" / "results.csv")
    assert [row["reward_name"] for row in rows[::2]] == ["mine:priced", "mine.py:priced", "proportional_fair"]
    for row in rows[:4]:
        assert float(row["reward"]) == pytest.approx(float(row["sum_rate"]) - 0.5 * float(row["power_w"]))
    latex = (folder / "out" / "table-reward.tex").read_text()
    assert r"proportional\_fair" in latex and EXPERTS_NOTE in latex.partition(r"\begin")[2]
    assert "bit/s/Hz" not in latex
    assert [is_done for _, is_done in list_jobs(file, "out")] == [True] * 3
    Path("prices.py").write_text("PRICE = 2.25\n")
    assert [is_done for _, is_done in list_jobs(file, "out")] == [False, False, True]


def test_a_job_plays_the_copy_of_the_reward(folder):
    plan = make_plan(write_sweep(f"[set]\nreward = '{folder / 'mine.py'}:priced'"), folder / "copies")
    Path("prices.py").write_text("PRICE = 2.25\n")
    metrics = run_job(plan.entries[0].job, plan.root, None).outcome.metrics
    assert metrics["reward"] == pytest.approx(priced({key: np.array(each) for key, each in metrics.items()}))


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ("'mine:missing'", "missing"),
        ("'nowhere:f'", "no module"),
        ("'bad:f'", "returned shape"),
        ("1", "give a"),
    ],
)
def test_a_sweep_refuses_a_bad_reward_before_any_job(folder, reward, message):
    Path("bad.py").write_text("def f(info):\n    return 1.0\n")
    with pytest.raises(UserError, match=f"set, at EHNoma-v0: .*{message}"):
        list_jobs(write_sweep(f"[set]\nreward = {reward}"))
