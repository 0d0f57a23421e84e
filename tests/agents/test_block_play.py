"""Compiled play against `predict`, and the use of the cores."""

import threading
import time

import numpy as np
import pytest
from eh_noma_agents.policies.power_agent import PowerAgent

from eh_noma_agents import AGENT_NAMES, GreedyAgent, LyapunovAgent, benchmark, evaluate, make_agent
from eh_noma_agents.core.cores import spread, using_cores
from eh_noma_agents.evaluation.rollout import plays_blocks
from eh_noma_gym import EHEnv, NotCoveredError, UserError, make_scenario
from eh_noma_gym.support.progress import reporting_to
from playing import one_slot_env, play, random_setting

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.ScenarioWarning")
SLOTS = 600


def assert_scored_as_played(agent, scenario):
    scored = evaluate(agent, scenario, slots=SLOTS, seeds=2, first_seed=3, record=True)
    agent.reset(4)
    slots = play(EHEnv(scenario), lambda observation: agent.predict(observation)[0], SLOTS, seed=4)
    for key, values in scored.history.items():
        np.testing.assert_array_equal(values[:, 1], slots[key], err_msg=f"{type(agent).__name__}: {key}")
    np.testing.assert_allclose(scored.user_rates[1], slots["rates"].mean(axis=0), rtol=1e-12)
    assert scored.outage_rate[1] == pytest.approx(slots["outage"].mean())
    assert scored.drawn_w[1] == pytest.approx(slots.get("drawn_w", slots["power_w"]).mean())
    return slots


@pytest.mark.parametrize("setting", ["EHNoma-v0", "EHOmaOutage-v0", 0, 2, 5, 7, 11, 12, 18])
def test_blocks_give_the_results_of_predict(setting):
    is_id = isinstance(setting, str)
    scenario = make_scenario(setting) if is_id else make_scenario(**random_setting(setting, solvable=True))
    compared = []
    for name in AGENT_NAMES:
        try:
            agent = make_agent(name, scenario, **({"slots": SLOTS} if name == "oracle" else {}))
            slots = assert_scored_as_played(agent, scenario)
        except NotCoveredError:
            continue
        assert plays_blocks(agent, scenario)
        assert all(action in agent.action_space for action in slots["action"][:20])
        compared.append(name)
    assert len(compared) >= (len(AGENT_NAMES) if is_id else 6)


class Half(PowerAgent):
    def powers_w(self, slots):
        battery_j, _chargeable_j, _gains, _demands = slots
        return 0.5 * battery_j


class Timid(LyapunovAgent):
    def powers_w(self, slots):
        return 0.1 * super().powers_w(slots)


@pytest.mark.parametrize("control", ["full", "power", "price"])
def test_the_documented_power_agent_plays_under_every_continuous_control(control):
    scenario = make_scenario("EHOma-v0", control=control, battery_max_j=1.5, channel={"min_db": 0})
    slots = assert_scored_as_played(Half(scenario), scenario)
    np.testing.assert_allclose(slots["power_w"][1:], 0.5 * slots["battery_j"][:-1], atol=2e-5)


def test_a_subclass_or_a_changed_attribute_is_not_bypassed():
    scenario = make_scenario()
    plain, timid, patched = LyapunovAgent(scenario), Timid(scenario), GreedyAgent(scenario)
    patched.act = lambda observations: -np.ones((len(observations), 5))
    before = assert_scored_as_played(plain, scenario)["power_w"].mean()
    assert assert_scored_as_played(timid, scenario)["power_w"].max() <= 0.1
    assert not assert_scored_as_played(patched, scenario)["power_w"].any()
    plain.C = 2.0
    assert assert_scored_as_played(plain, scenario)["power_w"].mean() > before


@pytest.mark.parametrize("access", ["noma", "oma"])
@pytest.mark.parametrize("min_rate", [1e-15, 1e-10, 1e-8, 3e-7, 1e-5, 1e-3, (1e-9, 0, 1e-6, 1e-12)])
def test_a_tiny_floor_costs_greedy_next_to_nothing(access, min_rate):
    env, observation = one_slot_env([5, 10, 30, 60], access=access, min_rate=min_rate)
    _, reward, _, _, info = env.step(GreedyAgent(env).predict(observation)[0])
    assert reward == pytest.approx(np.log2(61), abs=1e-5 + 40 * np.max(min_rate))
    assert not info["outage"].any() and (info["rates"] >= env.scenario.min_rates * (1 - 1e-6)).all()


def test_experts_say_when_the_best_split_is_not_known():
    too_many_for_the_general_solver = make_scenario(num_users=13, rate_weights=np.arange(13.0))
    results = benchmark(too_many_for_the_general_solver, slots=50, seeds=1)
    assert {result.agent for result in results.results} <= {"random", "random-split", "ppo"}
    assert "no optimal: the best power allocation for unequal rate_weights under NOMA" in str(results)
    assert "weighted sum rate" in str(results) and "reward" in results.cells().header


def test_a_bandwidth_adds_bits_per_second_and_per_joule():
    radio = {"bandwidth_hz": 2e6, "circuit_power_w": 1.0, "amplifier_efficiency": 0.25, "num_users": 1}
    scenario = make_scenario(channel={"kind": "constant", "snr_db": 0}, battery_max_j=1000, **radio)
    results = benchmark(scenario, ["greedy"], slots=10, seeds=1, yardsticks=False)
    row, cells = results.to_dict()["results"][0], results.cells()
    assert (row["bit_per_s"], row["bit_per_j"]) == pytest.approx((2e6, 4e5))
    shown = dict(zip(cells.header, cells.rows[0], strict=True))
    assert (shown["Mbit/s"], shown["kbit/J"]) == ("2.000", "400.0")


def test_results_do_not_depend_on_the_cores_and_progress_is_reported():
    heard = []
    with reporting_to(heard.append):
        tables = [benchmark("EHNomaOutage-v0", slots=700, seeds=5, cores=n).to_json() for n in (1, 3)]
    assert tables[0] == tables[1] and "running oracle: planning path 5 of 5" in heard
    with pytest.raises(UserError, match="cores=0"):
        benchmark("EHNoma-v0", cores=0)


@pytest.mark.parametrize("cores", [1, 3])
def test_nested_work_never_takes_more_than_its_cores(cores):
    lock, busy, most = threading.Lock(), [0], [0]

    def work(item):
        with lock:
            busy[0] += 1
            most[0] = max(most[0], busy[0])
        time.sleep(0.01)
        with lock:
            busy[0] -= 1
        return item

    with using_cores(cores):
        assert spread(lambda n: spread(work, range(n)), [5, 1, 4]) == [[0, 1, 2, 3, 4], [0], [0, 1, 2, 3]]
        assert most[0] == cores
        with pytest.raises(ZeroDivisionError):
            spread(lambda n: 1 / work(n), [1, 0, 2, 3])
