"""Which experts fall behind `greedy` by a tenth of its sum rate, on random scenarios, and why.

The scenarios take every scheme and control in turn. The status is 1 if such an expert's note names no cause.
"""

import argparse
import json
import sys
import warnings
from typing import Any

import numpy as np
from adaptive_check import draw_settings

from eh_noma_agents import benchmark
from eh_noma_gym import ScenarioWarning, make_scenario

EXPERTS = ("adaptive", "fixed-fraction", "lyapunov", "lyapunov-tuned", "random-split")
CONTROLS = {
    "noma": ("levels", "price", "full", "power"),
    "oma": ("price", "full", "power", "levels"),
    "hybrid": ("groups", "full", "price", "levels", "power"),
    "subchannels": ("levels", "power", "groups", "full", "price"),
    "cooperative": ("price", "power", "full"),
}
LEAST_SHARE = 0.9


def draw_any_settings(seed: int, number: int) -> dict[str, Any]:
    """The draws of adaptive_check.py, with the other schemes, the controls, losses and correlated slots."""
    settings, random = draw_settings(seed, number), np.random.default_rng([seed, number, 1])
    turn, place = divmod(number, len(CONTROLS))
    scheme, controls = list(CONTROLS.items())[place]
    settings |= {"access": scheme, "control": controls[turn % len(controls)]}
    scale_w, channel = settings["max_power_w"], settings["channel"]
    if scheme not in ("noma", "oma"):  # their best split is slow with many users
        users = settings["num_users"] = int(random.choice([2, 4 if scheme == "cooperative" else 3]))
        for owner, name in ((settings, "min_rate"), (channel, "snr_db")):
            if isinstance(owner.get(name), list):
                owner[name] = np.resize(owner[name], users).tolist()
    if scheme == "subchannels":
        settings |= {"access": "hybrid", "subchannels": 2}
    if scheme == "cooperative":
        settings["relay"] = {"harvest": {"rate": float(random.choice([0.1, 0.5, 3.0]))}}
    if settings["control"] in ("levels", "groups"):
        settings["power_levels"] = int(random.choice([3, 6, 21]))
    if random.random() < 0.4:
        most_w = min(scale_w, settings["battery_max_j"], 0.5 if scheme == "cooperative" else np.inf)
        settings["circuit_power_w"] = float(most_w * random.uniform(0.01, 0.4))
        settings["amplifier_efficiency"] = float(random.uniform(0.3, 1.0))
    if random.random() < 0.3:
        channel["snr_db"] = (np.array(channel["snr_db"]) - 15).tolist()
        settings["gain_max_db"] -= 15
    if "kind" not in channel and random.random() < 0.6:
        channel["doppler_hz"] = float(random.choice([0.001, 0.005, 0.05]))
    settings["observe_arrival"] = bool(random.random() < 0.8)
    return settings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=101, help="which draws; 0, 1 and 100 were used for the design"
    )
    parser.add_argument("--scenarios", type=int, default=40)
    parser.add_argument("--schemes", nargs="+", choices=list(CONTROLS), default=list(CONTROLS))
    parser.add_argument("--slots", type=int, default=5000)
    parser.add_argument("--seeds", type=int, default=2, help="episodes of each scenario")
    options = parser.parse_args()
    behind, unexplained = dict.fromkeys(EXPERTS, 0), 0
    for number in range(options.scenarios):
        if list(CONTROLS)[number % len(CONTROLS)] not in options.schemes:
            continue
        settings = draw_any_settings(options.seed, number)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ScenarioWarning)
            scenario, agents = make_scenario(**settings), ["greedy", *EXPERTS]
            greedy, *experts = benchmark(
                scenario, agents, slots=options.slots, seeds=options.seeds, yardsticks=False
            ).results
        print(f"{number:3} {json.dumps(settings)}", flush=True)
        for expert in experts:
            if expert.sum_rate.mean < LEAST_SHARE * greedy.sum_rate.mean:
                cause = expert.note.partition("of greedy's sum rate, because ")[2]
                behind[expert.agent] += 1
                unexplained += not cause
                share = expert.sum_rate.mean / greedy.sum_rate.mean
                print(f"      {expert.agent} {share:.0%}: {cause or 'NO CAUSE'}", flush=True)
    print(f"behind greedy: {behind}; without a cause: {unexplained}")
    return int(unexplained > 0)


if __name__ == "__main__":
    sys.exit(main())
