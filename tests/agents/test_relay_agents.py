"""Experts and yardsticks with several batteries."""

import copy
import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

from cooperative_model import LN2, random_setting, slot_model, solved
from eh_noma_agents import (
    GreedyAgent,
    LyapunovAgent,
    OracleAgent,
    PowerAgent,
    benchmark,
    evaluate,
    make_agent,
)
from eh_noma_agents.evaluation.report_charts import report_charts
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_agents.yardsticks.general import limits
from eh_noma_gym import EHEnv, EHVectorEnv, NotCoveredError, UserError, make_scenario, sample_path
from playing import play

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning", "ignore:Solution may be")
COOP = "EHCoop-v0"
ONE_PAIR = make_scenario(COOP, num_users=2, channel={"snr_db": [18, 8]}, min_rate=1)


def test_forwarding_removes_a_third_of_the_outages_and_the_experts_are_in_order():
    names = ["lyapunov-tuned", "adaptive", "lyapunov", "fixed-fraction", "greedy", "random-split"]
    results = benchmark(COOP, ["oracle", *names, "lyapunov-tuned[forward=false]"], slots=4000, seeds=2)
    oracle, tuned, adaptive, *others, alone = (result.rollout for result in results.results)
    assert tuned.outage_rate.mean() < 2 / 3 * alone.outage_rate.mean() and not alone.relay_powers_w.any()
    assert tuned.reward.mean() - 0.1 < adaptive.reward.mean() < oracle.reward.mean() <= results.oracle_bound
    assert np.all(np.diff([each.reward.mean() for each in (adaptive, *others)]) < 0)
    assert results["oracle"].share_of_oracle > 0.998
    assert any("optimal covers one pair" in note for note in results.notes)


def test_adaptive_does_not_empty_a_small_battery():
    scenario = make_scenario(COOP, num_users=2, channel={"snr_db": [18, 8]}, min_rate=1, battery_max_j=0.5)
    tuned, adaptive, greedy = (
        evaluate(name, scenario, slots=3000, seeds=2).reward.mean()
        for name in ("lyapunov-tuned", "adaptive", "greedy")
    )
    assert adaptive - greedy > 0.8 * (tuned - greedy)


@pytest.mark.parametrize("seed", range(6))
def test_mixed_settings_stay_under_the_oracles_bound_and_blocks_play_as_predict_does(seed):
    scenario = make_scenario(COOP, **random_setting(seed))
    names = ["oracle", "adaptive", "lyapunov", "fixed-fraction", "greedy", "random-split", "random"]
    agents = [make_agent(name, scenario, **({"slots": 150} if name == "oracle" else {})) for name in names]
    rewards = [evaluate(agent, scenario, slots=150, seeds=1, first_seed=4).reward[0] for agent in agents]
    assert max(rewards) <= agents[0].upper_bounds[0] and np.argmax(rewards) == 0
    for agent, reward in zip(agents, rewards, strict=True):
        agent.reset(4)
        twin = copy.deepcopy(agent)
        run = play(EHEnv(scenario), lambda observation, twin=twin: twin.predict(observation)[0], 150, seed=4)
        assert run["reward"].mean() == pytest.approx(reward, abs=1e-9)


def offline_optimum(scenario, seed, slots, sets):
    """In bit/s/Hz for each slot, if `sets` says who is served in each."""
    path, pairs = sample_path(scenario, seed, slots), scenario.num_relays
    arrivals_j = np.minimum(np.column_stack([path.arrivals_j, path.relay_arrivals_j]), [0.5] + [0.2] * pairs)
    powers, levels = cp.Variable((slots, 1 + pairs), nonneg=True), cp.Variable((slots + 1, 1 + pairs))
    sizes_j = np.tile([scenario.battery_max_j] + [0.5] * pairs, (slots + 1, 1))
    rules = [
        levels[0] == [scenario.start_battery_j] + [scenario.relay.battery_init_j] * pairs,
        powers <= levels[:-1],
        powers <= np.tile([1] + [0.2] * pairs, (slots, 1)),
        levels <= sizes_j,
        levels[1:] <= (1 - scenario.leakage_per_slot) * (levels[:-1] - powers) + arrivals_j,
    ]
    total = 0
    for gains, served, own in zip(path.gains, sets, powers, strict=True):
        nats, more = slot_model(gains, scenario.min_rates, served, own[0], own[1:])
        total, rules = total + nats - 7.5 * LN2 * list(served).count(False), rules + more
    return solved(total, rules) / (LN2 * slots)


@pytest.mark.parametrize(("pairs", "leak"), [(1, 0.0), (2, 0.02)])
def test_where_all_are_served_the_oracle_meets_a_solver_from_both_sides(pairs, leak):
    scenario = make_scenario(
        COOP,
        num_users=2 * pairs,
        channel={"snr_db": [18, 8] * pairs, "min_db": 6},
        harvest={"floor_j": 0.3},
        relay={"battery_init_j": 0.02},
        battery_max_j=1.0,
        leakage_per_slot=leak,
    )
    oracle = OracleAgent(scenario, slots=12)
    reward = evaluate(oracle, scenario, slots=12, seeds=1).reward[0]
    best = offline_optimum(scenario, 0, 12, np.ones((12, 2 * pairs), bool))
    assert 0.995 * best < reward <= best + 1e-6 and best - 1e-6 <= oracle.upper_bounds[0] < 1.005 * best


def test_with_outages_the_best_of_all_sets_lies_between_the_schedule_and_the_bound():
    scenario = ONE_PAIR.replace(battery_init_j=0.15, relay={"battery_init_j": 0.01})
    oracle = OracleAgent(scenario, slots=3)
    rollout = evaluate(oracle, scenario, slots=3, seeds=1, first_seed=1)
    gains = sample_path(scenario, 1, 3).gains
    choices = [[(False, False), (near >= far, near < far), (True, True)] for near, far, _ in gains]
    best = max(offline_optimum(scenario, 1, 3, sets) for sets in itertools.product(*choices))
    assert rollout.outage_rate[0] > 0 and rollout.reward[0] - 1e-6 <= best <= oracle.upper_bounds[0]


def test_the_oracle_notices_another_path():
    oracle, env = OracleAgent(COOP, seed=1, slots=5), EHEnv(COOP)
    with pytest.raises(NotCoveredError, match="sees another"):
        oracle.predict(env.reset(seed=1, options={"relay_batteries_j": 0.1})[0])


def test_no_causal_agent_passes_optimal_and_it_earns_what_its_programme_says():
    scenario = ONE_PAIR.replace(battery_max_j=4.0, observe_arrival=False)
    optimal = make_agent("optimal", scenario)
    best = evaluate(optimal, scenario, slots=4000, seeds=4).reward
    assert abs(best.mean() - optimal.long_run_reward) < 0.1
    for name in ("lyapunov-tuned", "adaptive", "fixed-fraction"):
        assert estimate(evaluate(name, scenario, slots=4000, seeds=4).reward - best).low <= 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"relay.harvest": "markov"}, r"relay.harvest \(markov\) is time-correlated"),
        ({"relay.channel.shadowing_db": 3}, "same mean SNRs"),
        ({"floors_raise_power": True}, "floors_raise_power=False"),
        ({"outage_penalty": 1}, "outage_penalty of at least 6.31"),
        ({"objective": "min_rate"}, "not known"),
    ],
)
def test_optimal_says_what_it_does_not_cover(changes, message, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BATTERIES", 1)  # or else the general solver takes over, for minutes
    with pytest.raises(NotCoveredError, match=message):
        make_agent("optimal", ONE_PAIR.replace(**changes))


def test_lyapunov_has_the_papers_constants_for_each_battery():
    agent, cap = LyapunovAgent(COOP), 10**2.5
    np.testing.assert_allclose(agent.V, np.array([10 - 0.5 - 1, 0.1, 0.1]) / cap)
    np.testing.assert_allclose(agent.C, [9.5, 0.3, 0.3])
    assert agent.drift_gap == pytest.approx(cap * (0.5 / 8.5 + 2 * 0.02 / 0.1) / math.log(2))
    assert agent.broken_conditions == [
        "with minimum rates no price is sure to keep a battery from running low"
    ]
    with pytest.raises(NotCoveredError, match="is not positive: a user's battery must hold more"):
        LyapunovAgent(make_scenario(COOP, relay={"battery_max_j": 0.3}))


def test_without_floors_lyapunov_is_the_papers_policy_for_the_strongest_user():
    scenario = make_scenario(COOP, min_rate=0)
    plain = scenario.replace(access="noma", ordered_shares=False)
    ours, theirs = (evaluate("lyapunov", each, slots=500, seeds=1) for each in (scenario, plain))
    assert ours.reward == pytest.approx(theirs.reward, rel=1e-4) and not ours.relay_powers_w.any()


@pytest.mark.parametrize("name", ["lyapunov", "adaptive[forward=false]"])
def test_an_expert_earns_the_same_under_every_control(name):
    scenarios = [make_scenario(COOP, control=control) for control in ("full", "power", "price")]
    full, power, price = (evaluate(name, each, slots=300, seeds=2) for each in scenarios)
    np.testing.assert_allclose([power.reward, price.reward], [full.reward] * 2, atol=0.02)
    assert price.relay_powers_w.any() == ("forward" not in name)


@pytest.mark.parametrize("control", ["power", "price"])
def test_a_policy_of_one_entry_for_each_battery_is_translated(control):
    def policy(observation):
        charges = observation[[0, 8, 9]]
        return 0.4 - 0.3 * charges if control == "price" else 0.6 * charges - 1

    own, full = (EHVectorEnv(100, COOP, control=each) for each in (control, "full"))
    levels = {"battery_j": np.linspace(0, 10, 100), "relay_batteries_j": np.linspace([0.5, 0], [0, 0.5], 100)}
    observations = own.reset(seed=0, options=levels)[0]
    full.reset(seed=0, options=levels)
    wanted = own.step(np.array([policy(each) for each in observations]))[-1]
    played = full.step(make_agent(policy, COOP, control=control).predict(observations)[0])[-1]
    for key in ("outage", "rates", "power_w", "relay_powers_w"):
        np.testing.assert_allclose(played[key], wanted[key], atol=2e-3, err_msg=key)
    assert played["relay_powers_w"].any()


def test_what_has_no_meaning_is_refused_by_name():
    class Half(PowerAgent):
        def powers_w(self, slots):
            return slots.battery_j / 2

    class Thrifty(GreedyAgent):
        powers_w = Half.powers_w

    for build, message in (
        (lambda: Half(COOP), "a PowerAgent chooses one power"),
        (lambda: Thrifty(COOP), "a PowerAgent chooses one power"),
        (lambda: make_agent("greedy[forward=false]", "EHNoma-v0"), "forward has no meaning"),
        (lambda: make_agent("greedy", COOP, forward="no"), "forward='no' is not allowed"),
        (lambda: make_agent("greedy", COOP, grouping="random"), "grouping"),
        (lambda: make_agent("lyapunov", COOP, V=[1, 2]), "each of the 3 batteries"),
        (lambda: make_agent("fixed-fraction", COOP, fraction=2), "between 0 and 1"),
        (lambda: make_agent("lyapunov-tuned", COOP, tune_on=["EHNoma-v0"]), "number of batteries, 3"),
    ):
        with pytest.raises(UserError, match=message):
            build()
    assert type(GreedyAgent(COOP)) is GreedyAgent


def test_results_and_reports_count_the_relays():
    scenario = make_scenario(COOP, bandwidth_hz=1e6, circuit_power_w=0.002, amplifier_efficiency=0.5)
    greedy = GreedyAgent(scenario)
    agents = {"compiled": "greedy", "stepped": lambda observation: greedy.predict(observation)[0]}
    results = benchmark(scenario, agents, slots=60, seeds=2, yardsticks=False, record=True)
    run = play(EHEnv(scenario), agents["stepped"], 60, seed=1)
    drawn_w = run["drawn_w"] + np.where(run["relay_powers_w"] > 0, 2 * run["relay_powers_w"] + 0.002, 0).sum(
        1
    )
    for result in results.results:
        np.testing.assert_allclose(
            result.rollout.history["relay_batteries_j"][:, 1], run["relay_batteries_j"]
        )
        expected = 1e6 * run["sum_rate"].mean() / drawn_w.mean()
        assert result.rollout.physical_rates["bit_per_j"][1] == pytest.approx(expected)
    assert "relay W" in str(results) and "relay_power_w" in results.to_csv()
    (chart,) = (chart for chart in report_charts(results) if chart.name == "relay-batteries")
    assert [curve.label for curve in chart.panels[0].curves] == ["relay 0", "relay 1"]


def test_adaptive_keeps_a_reserve_for_cheap_minimum_rates():
    small = {"battery_max_j": 0.04, "harvest": {"kind": "bernoulli", "probability": 0.5, "packet_j": 0.03}}
    scenario = make_scenario(COOP, num_users=2, channel={"snr_db": [1, -7]}, min_rate=1e-4, **small)
    adaptive, steady = (
        evaluate(name, scenario, slots=2000, seeds=2) for name in ("adaptive", "fixed-fraction")
    )
    assert adaptive.outage_rate.mean() < steady.outage_rate.mean() + 0.02
