"""Record an expert's episodes as a Minari data set, and load it again."""

import argparse
import os
import warnings
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from eh_noma_agents import Agent, make_agent


def record_episode(env: gym.Env, expert: Agent, seed: int) -> EpisodeBuffer:
    expert.reset(seed)
    observations, steps, truncated = [env.reset(seed=seed)[0]], [], False
    while not truncated:  # an episode never terminates
        action, _ = expert.predict(observations[-1])
        observation, reward, terminated, truncated, _ = env.step(action)
        observations.append(observation)
        steps.append((action, reward, terminated, truncated))
    actions, rewards, terminations, truncations = map(list, zip(*steps, strict=True))
    return EpisodeBuffer(
        seed=seed,
        observations=observations,
        actions=actions,
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where Minari keeps its data sets")
    parser.add_argument("--env", default="EHNoma-v0")
    parser.add_argument("--agent", default="lyapunov")
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--name", default="eh-noma/expert-v0", help="the data set's id")
    arguments = parser.parse_args()
    os.environ["MINARI_DATASETS_PATH"] = str(arguments.folder.resolve())
    if (arguments.folder / arguments.name).exists():
        raise SystemExit(f"{arguments.folder / arguments.name} already exists: choose another --name")
    # Before you publish a data set, pass these three below.
    warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")

    env = gym.make(arguments.env)
    expert = make_agent(arguments.agent, env)
    minari.create_dataset_from_buffers(
        arguments.name,
        [record_episode(env, expert, seed) for seed in range(arguments.episodes)],
        env=env,
        eval_env=env,
        algorithm_name=arguments.agent + ("" if expert.causal else " (non-causal)"),
        description=f"{arguments.agent} on {arguments.env}",
    )

    dataset = minari.load_dataset(arguments.name)
    mean_reward = np.mean([episode.rewards.mean() for episode in dataset])
    print(f"{dataset.id}: {dataset.total_steps} slots, mean reward {mean_reward:.3f}")
    print(f"recovered {dataset.recover_environment().unwrapped}")


if __name__ == "__main__":
    main()
