"""Forks, parameters that change at a reset, and what other libraries expect of an environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

from eh_noma_gym import EHEnv, EHVectorEnv, ScenarioWarning, UserError, make_scenario

pytestmark = pytest.mark.filterwarnings("ignore::eh_noma_gym.support.errors.CaveatWarning")
ACTION = np.array([-0.7, 0, 0, 0, 0], np.float32)
RAMP = np.linspace(0.0, 0.4, 500)


class Uniform:
    independent = True

    def draw(self, rng, slots):
        return rng.uniform(0, 0.3, slots)


def after(slots, **parameters):
    env = EHEnv(**parameters)
    env.reset(seed=1)
    for _ in range(slots):
        env.step(ACTION)
    return env


def future(env, slots=30):
    steps = [env.step(ACTION) for _ in range(slots)]
    seen = {key: np.array([step[4][key] for step in steps]) for key in ("gains", "arrival_j", "battery_j")}
    return {**seen, "observation": np.array([step[0] for step in steps])}


@pytest.mark.parametrize("slots", [0, 511, 700])
@pytest.mark.parametrize(
    "parameters",
    [
        {"harvest": {"rate": 2}},
        {"harvest": {"rates": [1, 2]}, "channel": {"doppler_hz": 0.05}, "recent_harvest_slots": (4,)},
        {"harvest": "uniform", "channel": {"doppler_hz": 0.05, "correlation": "gauss-markov"}},
        {"harvest": {"values": RAMP, "start": "random"}, "channel": {"shadowing_db": 3}},
        {"harvest": Uniform(), "observe_arrival": False},
    ],
)
def test_a_fork_keeps_the_present_and_draws_the_future_anew(parameters, slots):
    env = after(slots, **parameters)
    first, again, other = (future(env.fork(seed)) for seed in (5, 5, 6))
    twice, copied, unpickled = future(env.fork(5).fork(6)), future(copy.deepcopy(env)), pickle.dumps(env)
    true = future(env)
    np.testing.assert_equal(true, future(after(slots, **parameters)))  # forking changed nothing
    np.testing.assert_equal(copied, true)
    np.testing.assert_equal(future(pickle.loads(unpickled)), true)
    np.testing.assert_equal(first, again)
    for key in ("gains", "arrival_j", "battery_j"):
        for forked in (first, other, twice):
            np.testing.assert_array_equal(forked[key][0], true[key][0])
    for key in ("gains", "arrival_j"):
        assert (first[key][1:] != true[key][1:]).mean() > 0.5 < (first[key][1:] != other[key][1:]).mean()


def test_a_fork_goes_on_with_the_observed_history():
    env = after(600, harvest="uniform", observe_arrival=False, recent_harvest_slots=(4, 50))
    forked, true = env.fork(0).step(ACTION)[0], env.step(ACTION)[0]
    np.testing.assert_array_equal(forked[[0, 1, -2, -1]], true[[0, 1, -2, -1]])


@pytest.mark.parametrize("correlation", ["jakes", "gauss-markov"])
def test_forked_fading_has_the_law_given_the_present_gain(correlation):
    channel = {"doppler_hz": 0.1, "correlation": correlation, "snr_db": 0}
    env = EHVectorEnv(3000, num_users=1, channel=channel, control="power")
    env.reset(seed=0)
    idle = -np.ones((3000, 1))
    for _ in range(7):
        env.step(idle)
    fork = env.fork(10**6)
    now, then = (fork.step(idle)[4]["gains"][:, 0] for _ in range(2))
    squared = j0(2 * np.pi * 0.1) ** 2
    assert np.polyfit(now, then, 1) == pytest.approx([squared, 1 - squared], abs=0.04)


def test_a_forked_chain_moves_on_from_its_present_state():
    harvest = {"rates": [0, 30], "transition": [[0.7, 0.3], [0.3, 0.7]], "packet_j": 0.001}
    env = EHVectorEnv(4000, num_users=1, harvest=harvest, control="power")
    env.reset(seed=0)
    fork, idle = env.fork(10**6), -np.ones((4000, 1))
    (now, then), (_, true) = ([each.step(idle)[4]["arrival_j"] > 0 for _ in range(2)] for each in (fork, env))
    assert (now == then).mean() == pytest.approx(0.7, abs=0.025)
    assert (then == true).mean() == pytest.approx(0.7**2 + 0.3**2, abs=0.025)


def test_a_fork_of_sunshine_keeps_the_time_of_day():
    pytest.importorskip("pvlib")
    env = after(30, scenario="EHNomaSolar-v0")
    forked, true = future(env.fork(3), 48), future(env, 48)
    np.testing.assert_allclose(forked["observation"][:, 6:8], true["observation"][:, 6:8], atol=1e-6)
    assert (forked["arrival_j"] != true["arrival_j"]).any()


def test_what_cannot_be_drawn_anew_says_so():
    with pytest.warns(ScenarioWarning, match="true future"):
        after(3, harvest=RAMP).fork(0)
    remembering = Uniform()
    remembering.independent = False
    with pytest.raises(UserError, match="independent = True"):
        after(3, harvest=remembering).fork(0)
    with pytest.raises(UserError, match="reset"):
        EHEnv().fork(0)


def test_parameters_change_from_a_reset_on():
    changes = {"harvest.rate": 1.5, "battery_max_j": 4.0, "circuit_power_w": 0.01}
    env, fresh = gym.make("EHNoma-v0"), EHEnv(**changes)
    np.testing.assert_array_equal(
        env.reset(seed=3, options={"parameters": changes})[0], fresh.reset(seed=3)[0]
    )
    assert env.unwrapped.scenario == fresh.scenario
    np.testing.assert_equal(env.step(ACTION), fresh.step(ACTION))
    env.reset(), fresh.reset()
    np.testing.assert_equal(future(env), future(fresh))
    copies = EHVectorEnv(2)
    observations, _ = copies.reset(seed=3, options={"parameters": changes, "battery_j": 1.0})
    np.testing.assert_array_equal(observations[0], fresh.reset(seed=3, options={"battery_j": 1.0})[0])
    assert "drawn_w" in copies.step([ACTION] * 2)[4]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"num_users": 5}, "spaces"),
        ({"access": "oma"}, "spaces"),
        ({"battery_max_j": -1}, "battery_max_j"),
        ({"harvst.rate": 1}, "did you mean"),
        ([1], "must be a dict"),
    ],
)
def test_a_refused_change_leaves_the_episode_as_it_was(changes, words):
    env = after(5)
    with pytest.raises(UserError, match=words):
        env.reset(options={"parameters": changes})
    np.testing.assert_equal(future(env), future(after(5)))


@pytest.mark.parametrize("env", [EHEnv, EHVectorEnv])
def test_the_scenario_cannot_be_assigned(env):
    with pytest.raises(UserError, match="parameters"):
        env().scenario = make_scenario("EHOma-v0")


def test_a_library_can_probe_for_a_keyword_and_read_the_autoreset_mode():
    for make in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
            make("EHNoma-v0", frameskip=1, harvest=RAMP)
        assert isinstance(caught.value, UserError) and "\n" not in str(caught.value)
    for mode in gym.vector.AutoresetMode.NEXT_STEP, gym.vector.AutoresetMode.SAME_STEP:
        assert gym.make_vec("EHNoma-v0", 2, autoreset_mode=mode).autoreset_mode is mode


@pytest.mark.parametrize(("copies", "users"), [(10**9, 4), (10**5, 512)])
def test_more_copies_than_memory_holds_are_refused_at_once(copies, users):
    with pytest.raises(UserError, match=r"num_envs.*at most"):
        EHVectorEnv(copies, num_users=users)
