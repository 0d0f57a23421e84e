"""A transmitter and two relays learn together, each from its own observation. Needs the multiagent extra.

Each agent sets the price of its battery as a linear function of that battery's level. The cross-entropy
method finds the team's weights from the shared reward alone; the relays share theirs.
"""

import argparse
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from eh_noma_agents import Team, benchmark
from eh_noma_gym import parallel_env

CANDIDATES, ELITE, EPISODE_SLOTS = 16, 4, 500
# Far from the seeds that the benchmark plays.
TRAINING_SEEDS = 10**6


def price(weights: NDArray[np.float64], observation: NDArray[np.float32]) -> NDArray[np.float64]:
    """Every agent's observation starts with its own battery."""
    return weights[:1] + weights[1:] * (observation[0] - 0.5)


def mean_reward(env: Any, weights: NDArray[np.float64], seed: int) -> float:
    # From a low charge, so that spending it is not what is learnt.
    observations, _ = env.reset(seed=seed, options={"battery_j": 1.0, "relay_batteries_j": 0.1})
    total = 0.0
    while env.agents:
        actions = {
            name: price(weights[int(name != "transmitter")], observations[name]) for name in env.agents
        }
        observations, rewards, *_ = env.step(actions)
        total += rewards["transmitter"]
    return total / EPISODE_SLOTS


def train(generations: int) -> NDArray[np.float64]:
    env, rng = (
        parallel_env("EHCoop-v0", control="price", max_episode_steps=EPISODE_SLOTS),
        np.random.default_rng(0),
    )
    mean, deviation = np.zeros((2, 2)), np.full((2, 2), 0.3)
    for generation in range(generations):
        candidates = rng.normal(mean, deviation, (CANDIDATES, 2, 2))
        rewards = np.array([mean_reward(env, each, TRAINING_SEEDS + generation) for each in candidates])
        elite = candidates[np.argsort(rewards)[-ELITE:]]
        mean, deviation = elite.mean(axis=0), 0.5 * (deviation + elite.std(axis=0))
        print(f"generation {generation + 1}: mean reward {rewards.mean():.2f}")
    return mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=10)
    parser.add_argument("--slots", type=int, default=5000)
    arguments = parser.parse_args()
    transmitter, relay = train(arguments.generations)
    team = Team(transmitter=partial(price, transmitter), relay=partial(price, relay))
    env = gym.make("EHCoop-v0", control="price")
    agents = {"team": team, "adaptive": "adaptive", "greedy": "greedy"}
    print(benchmark(env, agents, slots=arguments.slots, seeds=4, yardsticks=False))


if __name__ == "__main__":
    main()
