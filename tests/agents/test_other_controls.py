"""Policies that choose only the power, a level or the price, in tables of every control."""

import json
import math
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import LyapunovAgent, benchmark, evaluate, make_agent
from eh_noma_agents.evaluation.rollout import plays_blocks
from eh_noma_agents.learned.policy_file import Header, Policy
from eh_noma_agents.training.actions import header_fields
from eh_noma_gym import EHEnv, NotCoveredError, ScenarioWarning, UserError, make_scenario
from eh_noma_gym.simulation.observation import observation_space
from eh_noma_gym.slot.controls import price_range
from playing import play

STORED = Path(__file__).parents[1] / "formats" / "policy-v2.npz"
CONTROLS = ("power", "levels", "price")
RUN = {"slots": 300, "seeds": 2}
SETTINGS = {
    "plain": make_scenario("EHNoma-v0", battery_max_j=3),
    "outages": make_scenario("EHOmaOutage-v0", min_rate=(1, 0.5, 1, 0)),
    "circuits": make_scenario("EHNomaQoS-v0", circuit_power_w=0.3, amplifier_efficiency=0.6),
    "groups": make_scenario("EHHybridQoS-v0"),
    # Level 2 is exactly the power that the floor needs.
    "ties": make_scenario("EHNomaOutage-v0", num_users=1, channel={"kind": "constant", "snr_db": 10}),
}
pytestmark = pytest.mark.filterwarnings("error::eh_noma_gym.ScenarioWarning")


def policy_file(folder, scenario):
    """Spends more as the battery fills."""
    size = observation_space(scenario).shape[0]
    slopes, biases = {
        "power": ([0.6], [-0.95]),
        "price": ([-0.5], [0.6]),
        "levels": (np.arange(scenario.power_levels), -0.08 * np.arange(scenario.power_levels) ** 2),
    }[scenario.control]
    weights = np.pad(np.float32(slopes)[:, None], ((0, 0), (0, size - 1)))
    fixed = {"activation": "relu", "power_curvature": 0, "observation_clip": 10, "seed": 0, "steps": 0}
    header = Header(recipe={}, **fixed, **header_fields(scenario, "ppo"))
    Policy(header, np.zeros(size), np.ones(size), [(weights, np.float32(biases))]).save(folder / "mine.npz")
    return folder / "mine.npz"


def by_hand(agent, scenario, seed=1):
    agent.reset(seed)
    slots = play(EHEnv(scenario), lambda observation: agent.predict(observation)[0], RUN["slots"], seed=seed)
    assert all(action in agent.action_space for action in slots["action"])
    return slots


@pytest.mark.filterwarnings("ignore::eh_noma_gym.CaveatWarning")
@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("setting", SETTINGS)
def test_a_policy_file_scores_as_under_its_own_control(tmp_path, setting, control):
    own = SETTINGS[setting].replace(control=control)
    file = policy_file(tmp_path, own)
    expected = evaluate(file, own, **RUN)
    assert make_agent(file, own).note == "" and expected.sum_rate.min() > 0.1
    for table in {"full", "power"} - {control}:
        scenario = own.replace(control=table)
        agent = pickle.loads(pickle.dumps(make_agent(file, scenario)))
        assert plays_blocks(agent, scenario) and agent.note.startswith("chooses only")
        played = evaluate(agent, scenario, **RUN)
        np.testing.assert_allclose(played.reward, expected.reward, atol=2e-4)
        np.testing.assert_array_equal(played.outage_rate, expected.outage_rate)
        assert by_hand(agent, scenario)["reward"].mean() == pytest.approx(played.reward[1], rel=1e-12)


@pytest.mark.parametrize("control", CONTROLS)
def test_in_a_table_of_levels_it_keeps_to_those_levels(tmp_path, control):
    file = policy_file(tmp_path, make_scenario(control=control))
    table = make_scenario(control="levels", power_levels=11)
    agent = make_agent(file, table)
    slots = by_hand(agent, table)
    powers_w = slots["power_w"][slots["battery_j"] > slots["harvested_j"] + 1e-9]  # unless it spends all
    assert "rounded" in agent.note and np.ptp(powers_w) > 0
    np.testing.assert_allclose(10 * powers_w, (10 * powers_w).round(), atol=1e-9)


def test_a_power_joins_a_table_of_prices(tmp_path):
    own = make_scenario(control="power", channel={"min_db": 0})
    file = policy_file(tmp_path, own)
    expected, played = (evaluate(file, each, **RUN).reward for each in (own, own.replace(control="price")))
    np.testing.assert_allclose(played, expected, rtol=1e-5)


@pytest.mark.parametrize("table", ["full", "price"])
def test_a_price_keeps_the_scale_of_its_training(tmp_path, table):
    steady = {"num_users": 1, "channel": {"kind": "constant", "snr_db": 10}}
    trained = make_scenario(control="price", **steady)
    other = make_scenario(control=table, gain_max_db=30, **steady)
    with pytest.warns(ScenarioWarning, match="keep the scale of its training"):
        agent = make_agent(policy_file(tmp_path, trained), other)
    lowest, highest = price_range(trained)
    price = lowest * (highest / lowest) ** (0.5 * (1 + 0.6 - 0.5 * 0.5))
    assert by_hand(agent, other)["power_w"][0] == pytest.approx(1 / price - 1 / 10, rel=1e-4)


def test_a_file_of_format_2_gives_the_action_worked_by_hand():
    # One layer: the three levels get 0.4, the battery's share, and twice that less 0.7.
    levels = make_scenario(num_users=1, control="levels", power_levels=3)
    observations = [[0.3, 0, 0.5], [0.5, 0, 0.5], [0.8, 0, 0.5]]
    assert make_agent(STORED, levels).predict(observations)[0].tolist() == [0, 1, 2]
    actions = make_agent(STORED, make_scenario(num_users=1, control="power")).predict(observations)[0]
    assert actions.tolist() == [[-1], [0], [1]]


@pytest.mark.parametrize(("control", "version"), [("power", 1), ("levels", 2), ("price", 2)])
def test_only_files_that_need_it_have_format_2(tmp_path, control, version):
    header = json.loads(np.load(policy_file(tmp_path, make_scenario(control=control)))["header"].tobytes())
    assert header["format"] == version and bool({"choices", "price_range"} & set(header)) == (version == 2)


def dear_when_empty(observation):
    return np.array([0.9 - 0.4 * observation[0]])


def one_level_if_strong(observation):
    return int(observation[-1] > 0.7)


class Planner:
    """Forks the environment that it plays."""

    def __init__(self, env):
        self.env = env

    def predict(self, observation):
        rewards = [self.env.unwrapped.fork(0).step(level)[1] - 0.5 * level for level in range(3)]
        return int(np.argmax(rewards)), None


def test_a_users_function_joins_the_table_by_name_and_is_labelled():
    name = f"{__name__}:dear_when_empty[control=price]"
    expected = evaluate(dear_when_empty, make_scenario(control="price"), **RUN).reward
    results = benchmark("EHNoma-v0", [name], yardsticks=False, **RUN)
    np.testing.assert_array_equal(results[name].rollout.reward, expected)
    assert f"{name}: chooses only the price" in str(results)
    for control in ("full", "power"):
        scenario = make_scenario(control=control)
        agent = make_agent(name, scenario)
        assert by_hand(agent, scenario)["reward"].mean() == pytest.approx(expected[1], rel=1e-5)
        np.testing.assert_array_equal(evaluate(agent, scenario, **RUN).reward, expected)


def test_a_users_function_is_held_to_a_tables_levels():
    table = make_scenario(control="levels", power_levels=5)
    agent = make_agent(dear_when_empty, table, control="price")
    slots = by_hand(agent, table)
    assert evaluate(agent, table, **RUN).reward[1] == pytest.approx(slots["reward"].mean())
    assert set(slots["power_w"].round(9)) == {0, 0.25}


def test_levels_planners_wrappers_and_time_limits_go_with_a_control():
    def scaled(env):
        return gym.wrappers.TransformObservation(env, np.sqrt, None)

    own = gym.make("EHOma-v0", control="levels", power_levels=9, max_episode_steps=20)
    table = gym.make("EHOma-v0", max_episode_steps=20)
    for target, options in ((one_level_if_strong, {"wrap": scaled}), (Planner, {})):
        expected = evaluate(make_agent(target, own, **options), own, slots=50, seeds=1).reward
        agent = make_agent(target, "EHOma-v0", control="levels", power_levels=9, **options)
        assert evaluate(agent, table, slots=50, seeds=1).reward == expected > 0
    with pytest.raises(NotCoveredError, match="TransformObservation"):
        make_agent(dear_when_empty, own, control="price", wrap=scaled)


def test_under_a_tables_wrappers_it_sees_what_they_show():
    delayed = gym.wrappers.DelayObservation(gym.make("EHNoma-v0"), 1)
    agent = make_agent(dear_when_empty, "EHNoma-v0", control="price")
    expected = play(delayed, lambda observation: agent.predict(observation)[0], RUN["slots"], seed=1)[
        "reward"
    ]
    late = evaluate(make_agent(dear_when_empty, delayed, control="price"), delayed, **RUN).reward[1]
    assert late == pytest.approx(expected.mean()) and late < evaluate(agent, "EHNoma-v0", **RUN).reward[1]


def test_an_agent_made_for_prices_is_not_read_as_powers():
    prices = make_scenario(control="price")
    played = evaluate(LyapunovAgent(prices), prices.replace(control="power"), **RUN).reward
    np.testing.assert_allclose(played, evaluate("lyapunov", prices, **RUN).reward, rtol=1e-4)


def test_a_factory_keeps_an_option_of_its_own_called_control():
    def factory(env, control):
        return lambda _observation: np.full(5, control)

    assert make_agent(factory, "EHNoma-v0", control=0.5).predict(np.zeros(6))[0].tolist() == [0.5] * 5


def test_what_cannot_be_translated_is_refused_by_name(tmp_path):
    file = policy_file(tmp_path, make_scenario(control="price"))
    assert "price" in make_agent(file, "EHNoma-v0", control="price").note
    with pytest.raises(UserError, match="knows its own control"):
        make_agent(file, "EHNoma-v0", control="power")
    with pytest.raises(UserError, match="power, levels, price"):
        make_agent(dear_when_empty, "EHNoma-v0", control="prices")
    with pytest.raises(UserError, match="power_levels has no effect"):
        make_agent(dear_when_empty, "EHNoma-v0", control="price", power_levels=5)
    with pytest.raises(UserError, match="option of lyapunov"):
        make_agent("lyapunov[control=price]", "EHNoma-v0")
    with pytest.raises(NotCoveredError, match="best power allocation"):
        make_agent(file, make_scenario(rate_weights=(1, 2, 3, 4)))
    for control, action in (("levels", 21), ("levels", 0.5), ("price", [math.nan])):
        agent = make_agent(lambda _observation, action=action: action, "EHNoma-v0", control=control)
        with pytest.raises(UserError, match="not in"):
            agent.predict(np.zeros(6))


def test_prices_for_several_batteries_are_translated_together():
    def prices(observation):
        return np.array([0.7 - 0.3 * observation[0], 0.55, 0.7])

    table = make_scenario("EHCoop-v0")
    expected = by_hand(make_agent(prices, table.replace(control="price")), table.replace(control="price"))
    played = by_hand(make_agent(prices, table, control="price"), table)
    assert expected["relay_powers_w"].max(axis=0).min() > 0
    np.testing.assert_allclose(played["reward"].mean(), expected["reward"].mean(), atol=1e-3)
