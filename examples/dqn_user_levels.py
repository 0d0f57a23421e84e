"""Stable-baselines3's DQN chooses a power level for each user, and is then scored in the benchmark."""

import argparse
from typing import Any

import gymnasium as gym
from stable_baselines3 import DQN

from eh_noma_agents import benchmark
from eh_noma_gym import FlattenAction


def make_env() -> gym.Env[Any, Any]:
    """Two users on mains power, each with a minimum rate. Five levels for each make 25 actions."""
    env = gym.make(
        "EHNoma-v0",
        harvest="mains",
        control="user_levels",
        power_levels=5,
        num_users=2,
        min_rate=1.0,
        outage_penalty=2.0,
    )
    return FlattenAction(env)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--slots", type=int, default=2000)
    arguments = parser.parse_args()
    # On mains power a slot does not affect the next one, so nothing needs to be discounted.
    model = DQN("MlpPolicy", make_env(), gamma=0.0, learning_rate=3e-3, exploration_fraction=0.5, seed=0)
    model.learn(arguments.steps)
    agents = {"dqn": model, "greedy": "greedy", "random": "random"}
    print(benchmark(make_env(), agents, slots=arguments.slots, seeds=4, yardsticks=False))


if __name__ == "__main__":
    main()
