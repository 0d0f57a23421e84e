import itertools

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import OracleAgent, benchmark, evaluate, make_agent
from eh_noma_gym import EHEnv, EHVectorEnv, NotCoveredError, UserError, make_scenario, sample_path
from paper_model import best_path
from playing import PAPER_IDS, play


def replay(scenario, seed, slots):
    agent = OracleAgent(scenario, seed, slots)
    return play(EHEnv(scenario), lambda observation: agent.predict(observation)[0], slots, seed), agent


def tight(env_id):
    """A battery small enough to fill and empty within 50 slots."""
    if "QoS" in env_id:
        bursts = {"floor_j": 0.7, "rate": 0.5, "packet_j": 1.0}
        return {"battery_max_j": 4, "battery_init_j": 3, "charge_limit_j": 3, "harvest": bursts}
    return {"battery_max_j": 0.8, "harvest": {"rate": 0.8}}


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("env_id", PAPER_IDS)
@pytest.mark.parametrize("case", ["default", "tight", "lossy", "odd", "abundant"])
def test_it_agrees_with_a_general_solver(env_id, case):
    floors = [0.2, 0.0, 1.3] if "QoS" in env_id else 0
    changes = {
        "default": {},
        "tight": tight(env_id),
        "lossy": {"leakage_per_slot": 0.04, "charge_efficiency": 0.95, "harvest": {"rate": 2}},
        "odd": {"slot_s": 0.4, "battery_min_j": 2, "battery_max_j": 3.5, "num_users": 3, "min_rate": floors},
        "abundant": {"charge_limit_j": 20, "harvest": {"packet_j": 8}},
    }[case]
    scenario, fills, empties, compared = make_scenario(env_id, **changes), 0, 0, 0
    for seed in range(4):
        try:
            run, agent = replay(scenario, seed, 50)
        except NotCoveredError:
            with pytest.raises(AssertionError):  # the solver must find it infeasible too
                best_path(scenario, *sample_path(scenario, seed, 50))
            continue
        assert not run["outage"].any()
        assert run["reward"].mean() == pytest.approx(
            best_path(scenario, *sample_path(scenario, seed, 50)), rel=1e-5
        )
        assert agent.exact and agent.upper_bounds[0] == pytest.approx(run["reward"].mean(), rel=1e-6)
        compared += 1
        fills += (run["battery_j"] > scenario.battery_max_j - 1e-5).sum()
        empties += (run["battery_j"] - run["harvested_j"] < scenario.battery_min_j + 1e-5)[:-1].sum()
    assert compared >= 2
    assert case != "tight" or (fills and empties)


@pytest.mark.parametrize(
    "changes", [{}, {"leakage_per_slot": 0.2}, {"channel": {"snr_db": -20}}, {"harvest": [0.0]}]
)
def test_on_a_long_path_it_attains_its_own_dual_bound(changes):
    run, agent = replay(make_scenario(**changes), 0, 5000)
    assert agent.upper_bounds[0] == pytest.approx(run["reward"].mean(), rel=2e-5)


@pytest.mark.parametrize("env_id", ["EHNomaOutage-v0", "EHOmaOutage-v0"])
@pytest.mark.parametrize("seed", range(3))
def test_with_outages_brute_force_lies_under_the_bound(env_id, seed):
    scenario = make_scenario(env_id, control="power", battery_max_j=0.5, max_power_w=0.4, harvest={"rate": 1})
    schedules = np.array(list(itertools.product(np.linspace(-1, 1, 21), repeat=3)))
    env = EHVectorEnv(len(schedules), scenario)
    env.reset(seed=[seed] * len(schedules))
    best = np.mean([env.step(schedules[:, [slot]])[1] for slot in range(3)], axis=0).max()
    run, agent = replay(scenario, seed, 3)
    assert not agent.exact and max(best, run["reward"].mean()) <= agent.upper_bounds[0] + 1e-9


@pytest.mark.parametrize("env_id", ["EHNomaOutage-v0", "EHOmaOutage-v0"])
@pytest.mark.parametrize("channel", [{}, {"snr_db": 30}, [[10, 20, 40, 80]]])  # the last two are full of ties
def test_with_outages_the_bound_is_tight_on_a_long_path(env_id, channel):
    run, agent = replay(make_scenario(env_id, channel=channel), 0, 3000)
    assert 0 <= agent.upper_bounds[0] - run["reward"].mean() < 0.02


def test_an_empty_start_costs_only_the_first_slot():
    run, _ = replay(make_scenario("EHNomaQoS-v0", battery_init_j=0), 0, 50)
    assert run["outage"][0].all() and not run["outage"][1:].any()


def test_it_gives_no_bound_where_it_has_none():
    with pytest.raises(NotCoveredError, match="no schedule meets the minimum rates"):
        evaluate("oracle", make_scenario(min_rate=1.0), slots=500, seeds=1)
    scenario = make_scenario("EHNomaQoS-v0", harvest={"floor_j": 0.9})
    result = benchmark(scenario, ["greedy", "oracle"], slots=300, seeds=2, yardsticks=False)["greedy"]
    assert result.share_of_oracle is None and "misses minimum rates" in result.note


def test_it_notices_other_arrivals_under_the_same_gains():
    env = EHEnv(channel=[[1, 2, 3, 4]])
    agent = make_agent("oracle", env)
    with pytest.raises(NotCoveredError, match="sees another"):
        play(env, lambda observation: agent.predict(observation)[0], 50, seed=3)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_it_finds_the_time_limit_of_a_wrapped_vector_environment(mode):
    env = gym.make_vec("EHNoma-v0", 2, vectorization_mode=mode, max_episode_steps=30)
    assert make_agent("oracle", gym.wrappers.vector.RecordEpisodeStatistics(env)).slots == 30


def test_it_refuses_an_episode_that_it_did_not_plan():
    env = gym.make("EHNoma-v0", max_episode_steps=3)
    agent = make_agent("oracle", env, seed=1)
    with pytest.raises(UserError, match="seed=1"):
        agent.predict(env.reset(seed=0)[0])
    with pytest.raises(UserError, match="planned 3 slots"):
        play(env, lambda observation: agent.predict(observation)[0], 4, seed=1)
