"""joblib hands its workers large arrays as read-only memory maps. Here every array is one."""

import copy

import joblib
import numpy as np
import pytest

from eh_noma_agents import make_agent
from eh_noma_gym import Decoder, EHEnv, EHVectorEnv


@pytest.fixture
def as_in_a_worker(tmp_path):
    def hand_over(value):
        path = tmp_path / str(len(list(tmp_path.iterdir())))
        joblib.dump(value, path)
        return joblib.load(path, mmap_mode="r")

    return hand_over


@pytest.mark.parametrize(
    ("copies", "parameters"),
    [
        (1024, {"channel.doppler_hz": 0.05}),
        (64, {"channel": {"doppler_hz": 0.05, "correlation": "gauss-markov"}, "recent_harvest_slots": [4]}),
        (64, {"harvest": np.array([0.0, 0.1, 0.4]), "channel": np.arange(1.0, 29.0).reshape(7, 4)}),
        (None, {"channel.doppler_hz": 0.05}),
    ],
)
@pytest.mark.filterwarnings("ignore:a fork knows the true future")
def test_an_environment_goes_on_as_the_original(as_in_a_worker, copies, parameters):
    env = EHEnv(**parameters) if copies is None else EHVectorEnv(copies, **parameters)
    env.reset(seed=0)
    action = np.full(env.action_space.shape, -0.5)
    env.step(action)
    twin, frozen_action = as_in_a_worker((env, action))
    for _ in range(520 if copies is None else 70):  # past the end of a block
        np.testing.assert_equal(twin.step(frozen_action)[:2], env.step(action)[:2])
    np.testing.assert_equal(twin.fork(1).step(action)[:2], env.fork(1).step(action)[:2])
    np.testing.assert_equal(twin.reset(), env.reset())


@pytest.mark.parametrize("name", ["greedy", "adaptive", "optimal", "ppo", "random", "oracle[slots=20]"])
def test_an_agent_goes_on_as_the_original(as_in_a_worker, name):
    env, agent = EHVectorEnv(3), make_agent(name, "EHNoma-v0")
    agent.reset(0)
    seen = env.step(agent.predict(env.reset(seed=0)[0])[0])[0].astype(np.float64)
    twin, frozen = as_in_a_worker((agent, seen))
    np.testing.assert_equal(twin.predict(frozen), copy.deepcopy(agent).predict(seen))
    np.testing.assert_equal(Decoder(env.scenario)(frozen), Decoder(env.scenario)(seen))
