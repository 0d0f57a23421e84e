import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from eh_noma_agents import evaluate, make_agent
from eh_noma_agents.training import EHVecEnv
from eh_noma_gym import ENV_IDS, Decoder, UserError


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_copy_plays_as_a_single_environment_across_episodes(env_id):
    if "Solar" in env_id:
        pytest.importorskip("pvlib")
    copies = EHVecEnv(env_id, 3, max_episode_steps=5)
    singles = [gym.make(env_id, max_episode_steps=5) for _ in range(3)]
    copies.seed(11)
    np.testing.assert_array_equal(
        copies.reset(), [env.reset(seed=11 + i)[0] for i, env in enumerate(singles)]
    )
    copies.action_space.seed(0)
    for actions in np.array([[copies.action_space.sample() for _ in singles] for _ in range(12)]):
        observations, rewards, dones, infos = copies.step(actions)
        for i, env in enumerate(singles):
            observation, reward, _, truncated, info = env.step(actions[i])
            info["TimeLimit.truncated"] = truncated
            if truncated:
                info["terminal_observation"], observation = observation, env.reset()[0]
            np.testing.assert_equal(infos[i], info)
            np.testing.assert_array_equal(observations[i], observation)
            assert (rewards[i], dones[i]) == (np.float32(reward), truncated)


@pytest.mark.parametrize("slot_info", [True, False])
def test_ppo_bootstraps_from_the_last_observation(slot_info):
    model = PPO(
        "MlpPolicy", EHVecEnv("EHNoma-v0", 2, 3, slot_info=slot_info), n_steps=4, batch_size=8, seed=5
    )
    _, callback = model._setup_learn(8)
    model.collect_rollouts(model.env, callback, model.rollout_buffer, 4)
    buffer = model.rollout_buffer
    for i in range(2):
        env = gym.make("EHNoma-v0")
        env.reset(seed=5 + i)
        played = [env.step(buffer.actions[slot, i]) for slot in range(3)]
        value = model.policy.predict_values(torch.as_tensor(played[2][0][None])).item()
        assert abs(value) > 1e-3
        expected = [played[0][1], played[1][1], played[2][1] + model.gamma * value]
        np.testing.assert_allclose(buffer.rewards[:3, i], expected, atol=1e-5)
    assert buffer.episode_starts[:, 0].tolist() == [1, 0, 0, 1]


def test_evaluate_policy_agrees_with_our_own_evaluation():
    copies = VecMonitor(EHVecEnv("EHOmaQoS-v0", 4, max_episode_steps=50))
    copies.seed(3)
    returns, lengths = evaluate_policy(make_agent("lyapunov", copies), copies, 4, return_episode_rewards=True)
    assert lengths == [50] * 4
    ours = evaluate("lyapunov", "EHOmaQoS-v0", slots=50, seeds=4, first_seed=3)
    np.testing.assert_allclose(returns, 50 * ours.reward, rtol=1e-5)


def test_takes_parameters_environments_seed_lists_and_options():
    copies = EHVecEnv(gym.make("EHOma-v0", num_users=2), 3, battery_max_j=20.0)
    assert copies.action_space.shape == (5,)
    assert make_agent("greedy", VecMonitor(copies)).scenario.battery_max_j == 20.0
    copies.seed([7, 7, 8])
    copies.set_options([{"battery_j": 5.0}, {}, {"battery_j": 20.0}])
    observations = copies.reset()
    assert observations[:, 0].tolist() == [0.25, 0.5, 1.0]
    assert (observations[0, 1:] == observations[1, 1:]).all()
    assert (observations[0, 2:] != observations[2, 2:]).any()
    assert copies.reset()[:, 0].tolist() == [0.5] * 3


def test_each_copy_starts_with_its_own_relay_levels():
    copies = EHVecEnv("EHCoop-v0", 3)
    copies.set_options([{"relay_batteries_j": 0.1}, {}, {"relay_batteries_j": (0.0, 0.5)}])
    levels_j = Decoder(copies.scenario).relays(copies.reset())[0]
    np.testing.assert_allclose(levels_j, [[0.1, 0.1], [0.25, 0.25], [0.0, 0.5]], atol=1e-7)


def test_copies_made_in_mid_episode_play_alike():
    copies, actions = EHVecEnv("EHNoma-v0", 2), np.zeros((2, 5))
    copies.reset()
    copies.step(actions)
    twins = [copy.deepcopy(copies), pickle.loads(pickle.dumps(copies))]
    expected = copies.step(actions)
    for twin in twins:
        np.testing.assert_equal(twin.step(actions), expected)


def test_refuses_what_it_cannot_do():
    copies = EHVecEnv("EHNoma-v0", 2)
    copies.reset()
    with pytest.raises(UserError, match=r"\(2, 4\).*\(2, 5\)"):
        copies.step(np.zeros((2, 4)))
    with pytest.raises(UserError, match="make a new EHVecEnv"):
        copies.set_attr("scenario", None)
    with pytest.raises(UserError, match="make_vec_env"):
        copies.env_method("render")
    with pytest.raises(UserError, match="num_users"):
        EHVecEnv("EHNoma-v0", 2, num_user=3)
