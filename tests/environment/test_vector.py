import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from eh_noma_gym import ENV_IDS, EHVectorEnv, UserError
from playing import skip_without_weather


class Drift:
    """A user's model with a memory."""

    level = 10.0

    def draw(self, rng, slots, num_users):
        self.level *= 1.1
        return self.level * rng.random((slots, num_users))


MODELS = [
    {"channel": {"kind": "rician", "k_factor": 3, "doppler_hz": 0.02}, "harvest": "markov"},
    {
        "channel": {"doppler_hz": 0.02, "correlation": "gauss-markov"},
        "num_users": 7,
        "min_rate": [0.1] * 6 + [1],
    },
    {"channel": Drift(), "harvest": {"values": np.arange(37) / 50, "start": "random"}},
    {
        "bandwidth_hz": 1e6,
        "channel": {"distance_m": {"min": 35, "max": 500}, "shadowing_db": 8, "doppler_hz": 0.02},
        "harvest": "exponential",
    },
    {"channel": {"kind": "constant", "shadowing_db": 4}, "harvest": "bernoulli"},
]


def assert_same_info(native, stock):
    assert native.keys() == stock.keys()
    for key, value in native.items():
        if key == "final_info":
            assert_same_info(value, stock[key])
        else:
            np.testing.assert_array_equal(np.stack(value), np.stack(stock[key]), err_msg=key)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    ("env_id", "parameters"), [(i, {}) for i in ENV_IDS] + [("EHOma-v0", m) for m in MODELS]
)
def test_copy_i_plays_as_a_single_environment_seeded_s_plus_i(env_id, parameters, mode):
    skip_without_weather(env_id)
    # With 17 copies the blocks of slots are shorter than an episode, and than those of a single copy.
    shared = {"num_envs": 17, "max_episode_steps": 260, **parameters}
    native = gym.make_vec(env_id, autoreset_mode=mode, **shared)
    stock = gym.make_vec(env_id, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **shared)
    assert isinstance(native, EHVectorEnv) and native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (stock.observation_space, stock.action_space)
    np.testing.assert_array_equal(native.reset(seed=11)[0], stock.reset(seed=11)[0])
    native.action_space.seed(0)
    for slot in range(270):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), stock.step(actions)
        assert all(np.array_equal(mine, other) for mine, other in zip(ours, theirs, strict=True))
        if slot > 250:
            assert_same_info(our_info, their_info)


def test_stock_wrappers_count_episodes():
    env = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("EHNoma-v0", 3, max_episode_steps=5))
    env.reset(seed=0)
    steps = [env.step(env.action_space.sample()) for _ in range(5)]
    np.testing.assert_allclose(steps[-1][-1]["episode"]["r"], sum(step[1] for step in steps))


def test_a_nan_in_one_copy_moves_no_copy():
    env, twin = EHVectorEnv(3), EHVectorEnv(3)
    env.reset(seed=[5, 5, 9])
    twin.reset(seed=[5, 5, 9])
    actions = np.zeros((3, 5))
    with pytest.raises(UserError, match="NaN"):
        env.step(np.vstack([actions[:2], np.full(5, np.nan)]))
    observations = env.step(actions)[0]
    np.testing.assert_array_equal(observations, twin.step(actions)[0])
    np.testing.assert_array_equal(observations[0], observations[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EHVectorEnv(0), "num_envs"),
        (lambda: EHVectorEnv(2, max_episode_steps=0), "max_episode_steps"),
        (lambda: EHVectorEnv(2, autoreset_mode=AutoresetMode.DISABLED), "NextStep"),
        (lambda: EHVectorEnv(2, render_mode="human"), "sync"),
        (lambda: EHVectorEnv(2).reset(seed=[1]), "1 seeds for 2"),
        (lambda: EHVectorEnv(2).reset(options={"reset_mask": np.array([True, False])}), "sync"),
    ],
)
def test_what_it_cannot_do_is_refused(call, message):
    with pytest.raises(UserError, match=message):
        call()
