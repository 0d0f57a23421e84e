"""Users' own stable-baselines3 models as agents."""

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

from stable_baselines3 import A2C, DDPG, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents import benchmark, make_agent
from eh_noma_agents.training import EHVecEnv
from eh_noma_gym import UserError

OBSERVATIONS = np.random.default_rng(0).uniform(0, 1, (20, 6)).astype(np.float32)


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3, DDPG])
def test_a_plain_model_acts_as_it_does_itself(tmp_path, algorithm):
    model = algorithm("MlpPolicy", gym.make("EHNoma-v0"), policy_kwargs={"net_arch": [8]}, device="cpu")
    model.save(tmp_path / "mine.zip")
    actions = make_agent(tmp_path / "mine.zip", "EHNoma-v0").predict(OBSERVATIONS)[0]
    np.testing.assert_array_equal(actions, model.predict(OBSERVATIONS, deterministic=True)[0])
    with pytest.raises(UserError, match=r"\(6,\).*\(5,\).*\(6,\).*\(9,\)"):
        make_agent(tmp_path / "mine.zip", "EHOma-v0")


def test_a_model_that_was_normalised_needs_its_normaliser(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normaliser = VecNormalize(EHVecEnv("EHNoma-v0", 4))
    model = PPO("MlpPolicy", normaliser, n_steps=16, seed=0, device="cpu").learn(64)
    model.save("mine.zip")
    normaliser.save("mine.pkl")
    with pytest.raises(UserError, match=r"mine\.zip\[normaliser="):
        make_agent("mine.zip", "EHNoma-v0")
    name = "mine.zip[normaliser=mine.pkl]"
    expected = model.predict(normaliser.normalize_obs(OBSERVATIONS), deterministic=True)[0]
    np.testing.assert_allclose(make_agent(name, "EHNoma-v0").predict(OBSERVATIONS)[0], expected, atol=1e-6)
    assert benchmark("EHNoma-v0", name, slots=20, yardsticks=False)[name].sum_rate.mean > 0

    VecNormalize(EHVecEnv("EHNoma-v0", num_users=2)).save("mine.pkl")
    with pytest.raises(UserError, match=r"\(4,\).*\(6,\)"):
        make_agent(name, "EHNoma-v0")


def test_a_zip_that_is_no_model_gets_a_clear_error(tmp_path):
    (tmp_path / "mine.zip").write_text("hello")
    with pytest.raises(UserError, match="not a stable-baselines3 model"):
        make_agent(tmp_path / "mine.zip", "EHNoma-v0")
