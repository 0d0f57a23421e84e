"""PPO and the experts against `optimal`, for three rewards that are unlike the sum rate.

PPO is trained with the default recipe, as by `eh-noma train --set reward=...`. The status is 1 if an agent
passes `optimal` beyond the paired interval, or if PPO has less than 97% of it for a ready-made reward.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eh_noma_agents import benchmark
from eh_noma_agents.training import train
from eh_noma_gym import make_scenario

TARGET = 0.97
EXPERTS = ("lyapunov", "lyapunov-tuned", "adaptive", "fixed-fraction", "greedy", "random-split", "ppo-price")


def users_served(info: Mapping[str, Any]) -> Any:
    return (info["rates"] >= 0.5).sum(axis=1)


SETTINGS: dict[str, dict[str, Any]] = {
    "energy_efficiency": {"reward": "energy_efficiency", "circuit_power_w": 0.1},
    "proportional_fair": {"reward": "proportional_fair"},
    "users_served": {"reward": users_served},
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rewards", nargs="+", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--runs", type=Path, default="runs/rewards", help="a run that is there is used again")
    options, missed = parser.parse_args(), 0
    for name in options.rewards:
        scenario = make_scenario("EHNoma-v0", **SETTINGS[name])
        run = train(scenario, options.runs / name, resume=True, progress=False, evaluate=False)
        agents = {"optimal": "optimal", "trained": run} | {expert: expert for expert in EXPERTS}
        table = benchmark(scenario, agents, yardsticks=False)
        gaps = {result.agent: result.gap_to_optimal for result in table.results}
        faults = [f"{agent} passes optimal" for agent, gap in gaps.items() if gap and gap.high < 0.0]
        if (share := table["trained"].share_of_optimal) is not None and share < TARGET:
            faults.append(f"PPO has {share:.1%} of optimal")
        missed += len(faults)
        print(
            table,
            f"PPO's gap: {gaps['trained']}",
            *(f"MISSED: {each}" for each in faults),
            sep="\n",
            flush=True,
        )
    print(f"{missed} targets missed")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
