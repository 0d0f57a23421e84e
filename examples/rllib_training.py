"""Train PPO with RLlib, then benchmark the policy against the built-in agents."""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
from local_ray import local_ray
from numpy.typing import NDArray

from eh_noma_agents import Agent, benchmark

ENV_ID = "EHNoma-v0"


def make_env(parameters: dict[str, Any]) -> gym.Env:
    # The prefix imports the package, which registers the ids in each of Ray's processes.
    return gym.make(f"eh_noma_gym:{ENV_ID}", **parameters)


def train(parameters: dict[str, Any], iterations: int, batch_slots: int, runners: int) -> Any:
    """Returns the trained RLModule."""
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
    from ray.tune import register_env

    register_env("eh-noma", make_env)
    algorithm = (
        PPOConfig()
        .environment("eh-noma", env_config=parameters)
        .env_runners(num_env_runners=runners, num_envs_per_env_runner=8)
        .training(
            train_batch_size_per_learner=batch_slots,
            minibatch_size=256,
            num_epochs=5,
            lr=1e-3,
            gamma=0.99,
            lambda_=0.5,
            vf_clip_param=1e4,
        )
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], vf_share_layers=False))
        .debugging(seed=1000)  # far from the benchmark's seeds
        .build_algo()
    )
    try:
        for iteration in range(1, iterations + 1):
            sampled = algorithm.train()["env_runners"]["num_env_steps_sampled_lifetime"]
            print(f"iteration {iteration}: {sampled:.0f} slots sampled", flush=True)
        return algorithm.get_module()
    finally:
        algorithm.stop()


class RllibAgent(Agent):
    """Plays the mean action of a trained RLModule."""

    def __init__(self, env: Any, module: Any) -> None:
        super().__init__(env)
        self._module = module

    def act(self, observations: NDArray[np.float64]) -> Any:
        import torch

        output = self._module.forward_inference({"obs": torch.tensor(observations, dtype=torch.float32)})
        actions = self._module.get_inference_action_dist_cls().from_logits(output["action_dist_inputs"])
        return actions.to_deterministic().sample().clamp(-1.0, 1.0).numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=50)
    parser.add_argument("--batch-slots", type=int, default=4096, help="slots sampled in each iteration")
    parser.add_argument("--runners", type=int, default=1, help="processes that sample")
    parser.add_argument("--slots", type=int, default=10_000, help="slots in each episode of the benchmark")
    arguments = parser.parse_args()
    parameters = {"control": "power"}
    with local_ray(cpus=arguments.runners + 1):
        module = train(parameters, arguments.iterations, arguments.batch_slots, arguments.runners)
    env = make_env(parameters)
    agents = {"rllib-ppo": RllibAgent(env, module), "lyapunov": "lyapunov", "greedy": "greedy"}
    print(benchmark(env, agents, slots=arguments.slots, yardsticks=False))


if __name__ == "__main__":
    main()
