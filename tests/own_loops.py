"""Loops as users write them, to hold our scores against. Each returns the mean sum rate of one seed."""

import gymnasium as gym
import numpy as np


def own_loop(env, act, slots, seed):
    """`act` is a function of one observation, or a stable-baselines3 model."""
    observation, _ = env.reset(seed=seed)
    rates, state, is_first = [], None, True
    while len(rates) < slots:
        if hasattr(act, "predict"):
            masks = {"action_masks": env.action_masks()} if hasattr(env, "action_masks") else {}
            action, state = act.predict(observation, state, np.array([is_first]), True, **masks)
        else:
            action = act(observation)
        observation, _, terminated, truncated, info = env.step(action)
        rates.append(info["sum_rate"])
        if is_first := terminated or truncated:
            observation, _ = env.reset()
    return np.mean(rates)


def own_vec_loop(env, model, slots, seed):
    """On a stable-baselines3 `VecEnv`: one mean for each copy."""
    env.seed(seed)
    observations, rates, state, starts = env.reset(), [], None, np.ones(env.num_envs, bool)
    for _ in range(slots):
        actions, state = model.predict(observations, state, starts, deterministic=True)
        observations, _, starts, infos = env.step(actions)
        rates.append([info["sum_rate"] for info in infos])
    return np.mean(rates, axis=0)


class Levels(gym.ActionWrapper):
    """Five levels for each entry of the action."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.MultiDiscrete([5] * env.action_space.shape[0])

    def action(self, action):
        return np.asarray(action) / 2 - 1


class PowerLevels(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(6)

    def action(self, action):
        return np.array([action / 20 - 0.95, 1, 1, 1, 1])


class AsDict(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        parts = {"energy": gym.spaces.Box(0, 1, (2,)), "gains": gym.spaces.Box(0, 1, (4,))}
        self.observation_space = gym.spaces.Dict(parts)

    def observation(self, observation):
        return {"energy": observation[:2], "gains": observation[2:]}


def unit_actions(env):
    return gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))
