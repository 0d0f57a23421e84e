import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from eh_noma_gym import ENV_IDS, Decoder, EHEnv, UserError, sample_path
from playing import play, random_policy, skip_without_weather


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_gymnasiums_checker_passes(env_id):
    skip_without_weather(env_id)
    check_env(gym.make(env_id).unwrapped)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_episodes_are_truncated_at_1000_slots_and_the_spec_is_json(env_id):
    skip_without_weather(env_id)
    env = gym.make(EnvSpec.from_json(gym.make(env_id).spec.to_json()))
    env.reset(seed=0)
    ends = [env.step(np.zeros(env.action_space.shape))[2:4] for _ in range(1000)]
    assert ends == [(False, False)] * 999 + [(False, True)]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"channel": {"doppler_hz": 0.01}, "harvest": "markov", "recent_harvest_slots": [5]},
        {"harvest": [0.1, 0.4]},
    ],
)
def test_a_copy_made_in_mid_episode_plays_on_alike(duplicate, parameters):
    env = gym.make("EHOmaQoS-v0", **parameters)
    policy = random_policy(env)
    play(env, policy, 500)
    twin = duplicate(env)
    for _ in range(40):
        action = policy(None)
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("slots_before", [3, 511])  # 511 is the last slot of a block
@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0, np.nan, 0, 0, 0], "NaN"),
        (np.zeros(4), r"\(4,\).*\(5,\)"),
        (np.zeros((1, 5)), "shape"),
        ("up", "numbers"),
    ],
)
def test_a_bad_action_raises_and_changes_nothing(slots_before, action, message):
    env, twin = EHEnv(), EHEnv()
    for each in (env, twin):
        play(each, random_policy(each), slots_before)
    with pytest.raises(UserError, match=message):
        env.step(action)
    for _ in range(3):
        assert data_equivalence(env.step(np.zeros(5)), twin.step(np.zeros(5)), exact=True)


def test_actions_outside_the_box_are_clipped():
    wild = play(EHEnv(), lambda _: np.array([7, -3, 0.5, np.inf, -1.5]), 5)
    tame = play(EHEnv(), lambda _: np.array([1, -1, 0.5, 1, -1]), 5)
    np.testing.assert_array_equal(wild["powers_w"], tame["powers_w"])


def test_the_path_depends_on_the_seed_alone():
    env = EHEnv()
    idle, busy = play(env, lambda _: -np.ones(5), 600, seed=4), play(env, random_policy(env), 600, seed=4)
    path = sample_path(env.scenario, 4, 600)
    for run in (idle, busy):
        np.testing.assert_array_equal(run["gains"], path.gains)
        np.testing.assert_array_equal(run["arrival_j"], path.arrivals_j)
    np.testing.assert_array_equal(
        sample_path(env.scenario.replace(harvest="markov"), 4, 600).gains, path.gains
    )
    assert not np.array_equal(sample_path(env.scenario, 5, 600).gains, path.gains)


def test_the_observation_describes_the_slot_about_to_be_played():
    floors = np.array([0.3, 0.0, 1.1, 0.7])
    env = EHEnv(min_rate=floors, battery_min_j=2, charge_efficiency=0.9, harvest={"rate": 2})
    run = play(env, random_policy(env), 600)
    order = np.argsort(run["gains"], axis=1, kind="stable")
    gains, levels_j = np.sort(run["gains"]), np.append(6, run["battery_j"][:-1])
    chargeable_j = np.minimum(0.9 * run["arrival_j"], 0.5)
    columns = [(levels_j - 2) / 8, chargeable_j / 0.5, np.log1p(gains) / np.log(101), floors[order] / 1.1]
    np.testing.assert_allclose(run["observation"], np.column_stack(columns), atol=1e-7)
    state = Decoder(env.scenario)(run["observation"])
    for decoded, true in zip(state, (levels_j, chargeable_j, gains, floors[order]), strict=True):
        np.testing.assert_allclose(decoded, true, rtol=1e-6, atol=1e-7)


def test_time_of_day_and_recent_harvest_worked_by_hand():
    env = EHEnv(slot_s=6 * 3600, harvest=[0.5, 0.0, 0.25], observe_time_of_day=True, recent_harvest_slots=[2])
    seen = play(env, random_policy(env), 3)["observation"][:, 6:]
    np.testing.assert_allclose(seen, [[0.5, 1, 1], [1, 0.5, 1 / 3], [0.5, 0, 3 / 7]], atol=1e-6)


def test_nothing_of_a_later_slot_is_visible():
    rng = np.random.default_rng(0)
    gains, arrivals_j = rng.uniform(0, 100, (2, 20, 4)), rng.uniform(0, 1, (2, 20))
    gains[1, :10], arrivals_j[1, :10] = gains[0, :10], arrivals_j[0, :10]
    envs = [
        EHEnv(channel=g, harvest=a, recent_harvest_slots=[3]) for g, a in zip(gains, arrivals_j, strict=True)
    ]
    first, second = (play(env, random_policy(env), 11) for env in envs)
    for key in first:
        np.testing.assert_array_equal(first[key][:10], second[key][:10])
    assert (first["observation"][10, 1:] != second["observation"][10, 1:]).any()


def test_the_battery_worked_by_hand():
    battery = {"battery_min_j": 1, "battery_max_j": 3, "battery_init_j": 2, "charge_limit_j": 1.2}
    losses = {"leakage_per_slot": 0.1, "charge_efficiency": 0.5}
    env = EHEnv(harvest=[1.0, 4.0, 4.0], slot_s=2, control="power", **battery, **losses)
    entries = iter([1.0, -1.0, -1.0])
    run = play(env, lambda _: [next(entries)], 3)
    # The first slot cannot spend its own arrival; the second meets the charging limit, the third the top.
    np.testing.assert_allclose(run["power_w"], [0.5, 0, 0])
    np.testing.assert_allclose(run["leaked_j"], [0, 0.05, 0.165])
    np.testing.assert_allclose(run["harvested_j"], [0.5, 1.2, 0.515])
    np.testing.assert_allclose(run["wasted_j"], [0.5, 2.8, 3.485])
    np.testing.assert_allclose(run["battery_j"], [1.5, 2.65, 3])


def test_writing_into_returned_arrays_harms_nothing():
    env, twin = EHEnv(channel=np.ones((1, 4))), EHEnv(channel=np.ones((1, 4)))
    env.reset(seed=0)[0][:] = 9
    twin.reset(seed=0)
    for _ in range(520):
        result = env.step(np.zeros(5))
        assert data_equivalence(result, twin.step(np.zeros(5)), exact=True)
        result[0][:] = result[-1]["gains"][:] = result[-1]["rates"][:] = 9


def test_reset_options():
    env = EHEnv()
    with pytest.raises(UserError, match="reset"):
        env.step(np.zeros(5))
    assert env.reset(options={"battery_j": 2.5})[0][0] == 0.25
    with pytest.raises(UserError, match="battery_max_j=10"):
        env.reset(options={"battery_j": 11})
    with pytest.warns(UserWarning, match="battery_j"):
        env.reset(options={"battery": 1})


def test_the_environment_imports_nothing_heavy():
    code = """
import sys, gymnasium as gym
env = gym.make("eh_noma_gym:EHNoma-v0", render_mode="rgb_array")
env.reset()
env.step(env.action_space.sample())
print({"eh_noma_agents", "torch", "pandas", "matplotlib", "pvlib"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
