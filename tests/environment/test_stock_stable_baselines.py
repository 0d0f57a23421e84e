"""The environment under stable-baselines3's own tools, with none of our training code."""

import gymnasium as gym
import numpy as np
import pytest

from eh_noma_gym import ENV_IDS, EHEnv
from playing import skip_without_weather

sb3 = pytest.importorskip("stable_baselines3")
from stable_baselines3.common.env_checker import check_env  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.vec_env import SubprocVecEnv  # noqa: E402


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_checker_passes(env_id):
    skip_without_weather(env_id)
    check_env(gym.make(env_id, render_mode="rgb_array"), skip_render_check=False)


def test_stock_ppo_trains():
    model = sb3.PPO("MlpPolicy", gym.make("EHNoma-v0"), n_epochs=1, seed=0).learn(2048)
    assert len(model.ep_info_buffer) == 2 and all(episode["r"] > 0 for episode in model.ep_info_buffer)


@pytest.mark.parametrize("start_method", [None, "spawn", "forkserver"])
def test_make_vec_env_plays_the_seeds(start_method):
    processes = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": start_method}}
    env = make_vec_env("eh_noma_gym:EHOma-v0", n_envs=2, seed=3, **(processes if start_method else {}))
    env.reset()
    rewards = env.step(np.zeros((2, 9), np.float32))[1]
    env.close()
    single = EHEnv("EHOma-v0")
    single.reset(seed=4)
    assert rewards[1] == pytest.approx(single.step(np.zeros(9))[1])
