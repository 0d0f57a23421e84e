"""One PPO network plays every agent of EHCoop-v0. Needs the train and multiagent extras, and supersuit.

SuperSuit pads the agents' spaces to one size and shows the agents as copies of a vector environment. A `Team`
with the same padding then scores the network beside the central agents.
"""

import argparse
from typing import Any

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

from eh_noma_agents import Team, benchmark
from eh_noma_gym import Scenario, make_scenario, parallel_env

# Far from the seeds that the benchmark plays.
TRAINING_SEEDS = 10**6
STARTING_PRICE = 0.5


def pad(env: Any) -> Any:
    """Equal spaces for all, and an entry that tells each agent which one it is."""
    padded = supersuit.pad_action_space_v0(supersuit.pad_observations_v0(env))
    return supersuit.agent_indicator_v0(padded)


def train(scenario: Scenario, steps: int) -> PPO:
    agents = supersuit.pettingzoo_env_to_vec_env_v1(pad(parallel_env(scenario, max_cycles=1000)))
    copies = supersuit.concat_vec_envs_v1(agents, 4, base_class="stable_baselines3")
    # SuperSuit's vector environment has no `seed`, so PPO(seed=...) would fail.
    copies.venv.reset(seed=TRAINING_SEEDS)
    set_random_seed(0)
    network = {"log_std_init": -2.0}
    model = PPO(
        "MlpPolicy", VecNormalize(copies), n_steps=64, batch_size=256, policy_kwargs=network, device="cpu"
    )
    # At low prices the batteries run empty, where no action is better than another. So start above them.
    bias: Any = model.policy.action_net.bias
    bias.data[:] = STARTING_PRICE
    return model.learn(steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--slots", type=int, default=2000)
    arguments = parser.parse_args()
    scenario = make_scenario("EHCoop-v0", control="price")
    team = Team(train(scenario, arguments.steps), wrap=pad)  # the live model brings its VecNormalize
    agents = {"shared-ppo": team, "greedy": "greedy"}
    print(benchmark(scenario, agents, slots=arguments.slots, seeds=2, yardsticks=False))


if __name__ == "__main__":
    main()
