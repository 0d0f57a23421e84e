"""The general solver against the special ones, on random scenarios that those cover.

The general solver gets the scenario's own reward as a function, and both play the same seeds. The status is 1
if they differ by more than 0.3% of the sum rate with a finite set of actions, or 1% with searched ones.
"""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from adaptive_check import draw_settings

from eh_noma_agents import evaluate
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_gym import ScenarioWarning, make_scenario

CONTROLS = ("full", "levels", "full", "power", "levels", "full")
MOST_USERS = 4


def draw_covered_settings(seed: int, number: int) -> dict[str, Any]:
    """The draws of adaptive_check.py, with at most 9 entries in the action, and with losses."""
    settings, random = draw_settings(seed, number), np.random.default_rng([seed, number, 2])
    users = settings["num_users"] = min(settings["num_users"], MOST_USERS)
    for owner, name in ((settings, "min_rate"), (settings["channel"], "snr_db")):
        if isinstance(owner.get(name), list):
            owner[name] = owner[name][:users]
    settings["control"] = CONTROLS[number % len(CONTROLS)]
    if settings["control"] == "levels":
        settings["power_levels"] = int(random.choice([3, 6, 21, 64]))
    if random.random() < 0.3:
        most_w = min(settings["max_power_w"], settings["battery_max_j"])
        settings["circuit_power_w"] = float(most_w * random.uniform(0.01, 0.2))
        settings["amplifier_efficiency"] = float(random.uniform(0.3, 1.0))
    settings["observe_arrival"] = bool(random.random() < 0.8)
    return settings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=300, help="which draws; 0 and 200 were used for design")
    parser.add_argument("--scenarios", type=int, nargs="+", default=range(30), help="their numbers")
    parser.add_argument("--slots", type=int, default=4000)
    parser.add_argument("--seeds", type=int, default=4, help="episodes of each scenario")
    options, missed = parser.parse_args(), 0
    warnings.simplefilter("ignore", ScenarioWarning)
    for number in options.scenarios:
        scenario = make_scenario(**(settings := draw_covered_settings(options.seed, number)))

        def own_reward(info: Mapping[str, Any], penalty: float = scenario.outage_penalty) -> Any:
            return info["sum_rate"] - penalty * info["outage"].sum(axis=1) if penalty else info["sum_rate"]

        started_s = time.process_time()
        special, general = (
            evaluate("optimal", each, slots=options.slots, seeds=options.seeds)
            for each in (scenario, scenario.replace(reward=own_reward))
        )
        behind = estimate((special.reward - general.reward) / special.sum_rate.mean())
        is_missed = abs(behind.mean) > (0.003 if scenario.control == "levels" else 0.01)
        missed += is_missed
        verdict = f"{behind.mean:+.3%} ± {behind.half_width:.3%}{' MISSED' * is_missed}"
        print(
            f"{number:3} {verdict} {time.process_time() - started_s:.0f} s {json.dumps(settings)}", flush=True
        )
    print(f"{missed} scenarios missed the target")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
