"""Retrain the policies that the agents `ppo` and `ppo-price` load.

    python scripts/train_shipped.py [ID ...] [--agent NAME] [--runs DIR] [--jobs N]

Run it again after an interruption and it goes on. To start afresh, name another folder with --runs.
"""

import argparse
import sys
from pathlib import Path

from joblib import Parallel, delayed

from eh_noma_agents.learned.agent import shipped_file
from eh_noma_agents.learned.policy_file import POLICY_FILE, Policy
from eh_noma_agents.training import train
from eh_noma_gym import ENV_IDS, UserError, make_scenario

# `ppo` has the id's own control.
CHANGES = {"ppo": {}, "ppo-price": {"control": "price"}}
# Each policy has seed 0 and the default recipe of its id and control, with these steps in place of the
# recipe's. On the outage ids, longer runs of `ppo` ended no better.
STEPS: dict[str, dict[str, int]] = {
    "ppo": {
        **dict.fromkeys(("EHNoma-v0", "EHOma-v0", "EHNomaQoS-v0", "EHOmaQoS-v0"), 6_000_000),
        **dict.fromkeys(("EHNomaSolar-v0", "EHOmaSolar-v0"), 30_000_000),
        **dict.fromkeys(("EHNomaOutage-v0", "EHOmaOutage-v0"), 8_000_000),
        **dict.fromkeys(("EHDeadline-v0", "EHAge-v0"), 20_000_000),
    },
    "ppo-price": {
        **dict.fromkeys(("EHNomaQoS-v0", "EHOmaQoS-v0"), 1_000_000),
        **dict.fromkeys(("EHNomaBursty-v0", "EHOmaBursty-v0"), 4_000_000),
        "EHHybridQoS-v0": 200_000,
    },
}


def retrain(agent: str, env_id: str, runs: Path, progress: bool) -> None:
    if agent == "ppo-price" and make_scenario(env_id).traffic is not None:
        print(f"{agent} on {env_id}: left out, since prices are not allowed with traffic")
        return
    scenario, file = make_scenario(env_id, **CHANGES[agent]), shipped_file(agent, env_id)
    run = train(scenario, runs / file.stem, steps=STEPS[agent].get(env_id), resume=True, progress=progress)
    Policy.load(run / POLICY_FILE).save(file)
    print(f"{agent} on {env_id}: shipped the policy of {run}", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Retrain the shipped policies.")
    parser.add_argument("ids", nargs="*", metavar="ID", help="default: all")
    parser.add_argument("--agent", choices=CHANGES, help="default: both")
    parser.add_argument("--runs", type=Path, default=Path("runs/shipped"), help="where the run folders go")
    parser.add_argument("--jobs", type=int, default=1, help="trainings at once")
    arguments = parser.parse_args()
    if unknown := set(arguments.ids) - set(ENV_IDS):
        parser.error(f"unknown id {unknown.pop()!r}: choose from {', '.join(ENV_IDS)}")
    try:
        Parallel(arguments.jobs)(
            delayed(retrain)(agent, env_id, arguments.runs, arguments.jobs == 1)
            for agent in ([arguments.agent] if arguments.agent else CHANGES)
            for env_id in arguments.ids or ENV_IDS
        )
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
