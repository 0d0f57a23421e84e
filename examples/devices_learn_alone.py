"""Random access: devices learn when to send, and each sees only itself. Needs the train extra.

Every device runs its own copy of one small network on its own battery, gain and queue, and chooses a layer.
Nothing coordinates them, so they can collide. PPO trains that network on the reward of all devices together.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from eh_noma_agents import benchmark
from eh_noma_agents.training import train
from eh_noma_gym import UserError, make_scenario


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", choices=("EHDeadline-v0", "EHAge-v0"), default="EHDeadline-v0")
    parser.add_argument("--steps", type=int, default=3_000_000, help="time slots of training")
    parser.add_argument("--slots", type=int, default=10_000, help="time slots of each seed in the benchmark")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--out", type=Path, help="keep the run in this folder")
    arguments = parser.parse_args()

    scenario = make_scenario(arguments.env, control="layers")
    with tempfile.TemporaryDirectory() as scratch:
        recipe = {"network": "local", "steps": arguments.steps}
        run = train(scenario, arguments.out or scratch, recipe=recipe, evaluate=False)
        # Team(device=run) would hand each device only its own row. It has the same score, but is slower.
        agents = {"learned-alone": run, "aloha": "aloha"}
        print(benchmark(scenario, agents, slots=arguments.slots, seeds=arguments.seeds, yardsticks=False))


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        sys.exit(f"error: {error}")
