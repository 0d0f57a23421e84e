"""A whole new part of the state in one file: a temperature that rises with the power, and limits it."""

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_agents import benchmark, evaluate, make_agent
from eh_noma_gym import Decoder, EHEnv, NotCoveredError, Scenario, UserError, make_scenario, sample_path
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot.parts import PARTS, register_part
from eh_noma_gym.slot.parts.declaration import Output, Part, RandomInput, State

COOLING, HEATING_C_PER_W, LIMIT_C = 0.1, 20.0, 45.0


@kernel
def switch_off_if_hot(part, slot, state):
    if state[0] > LIMIT_C:
        slot.battery.available_w = 0.0


@kernel
def heat(part, slot, state, inputs, info):
    cooling, heating_c_per_w = part.constants[0], part.constants[1]
    state[0] += cooling * (inputs[0] - state[0]) + heating_c_per_w * slot.battery.power_w
    info[0] = state[0]
    return -0.01 * state[0]  # the reward pays for the heat


def temperature(rules):
    return Part(
        variables=[
            State("temperature_c", start=20.0, low=0.0, high=100.0),
            RandomInput("air_c", {"kind": "uniform", "mean_j": 15.0}, observed_as="air_c", high=30.0),
        ],
        outputs=[Output("temperature_c")],
        advance=heat,
        prepare=switch_off_if_hot,
        constants=[COOLING, HEATING_C_PER_W],
    )


@pytest.fixture(autouse=True)
def registered():
    register_part("temperature", temperature)
    yield
    del PARTS["temperature"]


def hot(env_id="EHNoma-v0", **parameters):
    return make_scenario(env_id, extra_parts=["temperature"], **parameters)


def played(env, actions):
    return [env.step(action) for action in actions]


@pytest.mark.parametrize("env_id", ["EHNoma-v0", "EHCoop-v0"])
def test_it_follows_its_equation_in_the_observation_info_and_reward(env_id):
    env, plain, decode = EHEnv(hot(env_id)), EHEnv(env_id), Decoder(hot(env_id))
    observation, without = env.reset(seed=3)[0], plain.reset(seed=3)[0]
    air_c, temperature_c, switched_off = sample_path(env.scenario, 3, 600).air_c, 20.0, 0
    for slot in range(600):
        assert observation[:-2].tolist() == without.tolist()
        np.testing.assert_allclose(observation[-2:], [temperature_c / 100, air_c[slot] / 30], atol=1e-7)
        assert decode.parts(observation)["temperature_c"] == pytest.approx(temperature_c, abs=1e-5)
        action = np.ones(env.action_space.shape)
        observation, reward, _, _, info = env.step(action)
        if temperature_c > LIMIT_C:
            action[0], switched_off = -1.0, switched_off + 1
            assert info["power_w"] == 0.0
        without, plain_reward = plain.step(action)[:2]
        temperature_c += COOLING * (air_c[slot] - temperature_c) + HEATING_C_PER_W * info["power_w"]
        assert info["temperature_c"] == pytest.approx(temperature_c)
        assert reward == pytest.approx(plain_reward - 0.01 * temperature_c)
    assert switched_off > 0


def test_its_input_has_a_stream_of_its_own():
    path = sample_path(hot(harvest={"kind": "uniform", "mean_j": 0.1}), 0, 4000)
    assert abs(np.corrcoef(path.air_c, path.arrivals_j)[0, 1]) < 0.05


def test_reset_sets_it_and_a_fork_keeps_it():
    env, action = EHEnv(hot()), np.zeros(5)
    assert env.reset(seed=0, options={"temperature_c": 40.0})[0][-2] == pytest.approx(0.4)
    with pytest.raises(UserError, match=r"temperature_c=101.* between 0.0 and 100.0"):
        env.reset(options={"temperature_c": 101})
    played(env, [action] * 7)
    own, forked = (played(each, [action] * 2) for each in (env, env.fork(seed=1)))
    assert own[0][4]["temperature_c"] == forked[0][4]["temperature_c"]
    assert own[1][4]["temperature_c"] != forked[1][4]["temperature_c"]


def test_copies_of_the_vector_environment_play_as_single_ones():
    copies = gym.make_vec("EHNoma-v0", 3, extra_parts=["temperature"])
    actions = np.random.default_rng(0).uniform(-1, 1, (50, 3, 5))
    copies.reset(seed=5)
    together = played(copies, actions)
    for copy in range(3):
        env = EHEnv(hot())
        env.reset(seed=5 + copy)
        for single, batch in zip(played(env, actions[:, copy]), together, strict=True):
            assert single[0].tolist() == batch[0][copy].tolist() and single[1] == batch[1][copy]
            assert single[4]["temperature_c"] == batch[4]["temperature_c"][copy]
            assert batch[4]["_temperature_c"][copy]


def test_a_benchmark_reports_it_and_experts_that_do_not_model_it_refuse_by_name():
    env, greedy = EHEnv(hot()), make_agent("greedy", hot())
    observation, temperatures_c = env.reset(seed=0)[0], []
    for _ in range(300):
        observation, _, _, _, info = env.step(greedy.predict(observation)[0])
        temperatures_c.append(info["temperature_c"])

    results = benchmark(hot(), slots=300, seeds=1)
    assert [result.agent for result in results.results] == ["greedy", "random-split", "random"]
    assert results["greedy"].rollout.parts["temperature_c"] == pytest.approx(np.mean(temperatures_c))
    assert "temperature_c" in str(results) and f"{np.mean(temperatures_c):.3g}" in str(results)
    assert any(note.startswith("no optimal") and "'temperature'" in note for note in results.notes)
    for name in ("optimal", "oracle", "lyapunov", "ppo"):
        with pytest.raises(NotCoveredError, match="temperature"):
            make_agent(name, hot())
    for agent in ("greedy", lambda observation: greedy.predict(observation)[0]):
        history = evaluate(agent, hot(), slots=300, seeds=1, record=True).history
        np.testing.assert_allclose(history["temperature_c"][:, 0], temperatures_c)


def test_the_table_says_that_the_reward_includes_it():
    table = str(benchmark(hot(), ["greedy"], slots=20, seeds=1, yardsticks=False))
    assert "The reward is the sum rate, plus what extra_parts add" in table


def test_a_stored_scenario_names_it_and_needs_it_registered():
    stored = hot().to_dict()
    assert Scenario.from_dict(stored) == hot() and "extra_parts" not in make_scenario().to_dict()
    with pytest.raises(UserError, match=r"register_part\('humidity'"):
        Scenario.from_dict({**stored, "extra_parts": ["humidity"]})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"outputs": [Output("power_w")]}, "power_w a second time"),
        ({"outputs": [Output("map", (20_000,))]}, "16,384 outputs"),
        ({"outputs": [Output("map", 3)]}, r"must be a tuple: write \(3,\)"),
        ({"variables": [State("flat", 1.0, 1.0, 1.0)]}, "not above its low"),
        ({"variables": [State("heat", np.zeros(4), 0.0, 1.0, is_per_user=True)]}, "sorts its users"),
        ({"advance": None}, "no kernel"),
    ],
)
def test_a_declaration_that_does_not_fit_is_refused(change, words):
    register_part("temperature", lambda rules: temperature(rules)._replace(**change))
    with pytest.raises(UserError, match=words):
        hot()
