"""The share of `optimal` that `adaptive` reaches on random scenarios with independent slots.

Where a reward can be negative, the gap is printed instead. The status is 1 if any share is below the target.
"""

import argparse
import json
import sys
import warnings
from typing import Any

import numpy as np

from eh_noma_agents import benchmark
from eh_noma_gym import ScenarioWarning, make_scenario

TARGET = 0.9


def draw_settings(draws: int, number: int) -> dict[str, Any]:
    """One scenario of a set of draws, as arguments for `make_scenario`."""
    random = np.random.default_rng([draws, number])

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    users, income_j, snr_db = round(between(1, 16)), between(0.01, 1), int(random.integers(-5, 31))
    rate, chance = between(0.1, 5), between(0.1, 0.9)
    harvests = [
        {"kind": "poisson", "rate": rate, "packet_j": income_j / rate},
        {"kind": "poisson", "rate": rate, "packet_j": 0.5 * income_j / rate, "floor_j": 0.5 * income_j},
        {"kind": "bernoulli", "probability": chance, "packet_j": income_j / chance},
        {"kind": "exponential", "mean_j": income_j},
    ]
    fadings: list[dict[str, Any]] = [
        {},
        {},
        {"kind": "uniform"},
        {"kind": "rician", "k_factor": between(1, 10)},
    ]
    snrs_db = (snr_db + random.integers(-6, 7, users)).tolist() if random.random() < 0.3 else snr_db
    settings = {
        "access": str(random.choice(["noma", "oma"])),
        "num_users": users,
        "battery_max_j": income_j * between(2, 500),
        "max_power_w": income_j * between(1.5, 50),
        "charge_limit_j": income_j * between(3, 50),
        "leakage_per_slot": between(1e-3, 0.1) if random.random() < 0.4 else 0.0,
        "gain_max_db": snr_db + int(random.integers(10, 41)),
        "channel": {"snr_db": snrs_db, **fadings[random.integers(len(fadings))]},
        "harvest": harvests[random.integers(len(harvests))],
    }
    floors = random.choice(["none", "raise the power", "outage"])
    if floors != "none":
        # Together they ask for a part of what the income would buy on a mean channel, or for more.
        floor = np.log2(1.0 + income_j * 10.0 ** (snr_db / 10.0)) / users * between(0.1, 2)
        unequal = random.random() < 0.5
        settings["min_rate"] = (floor * random.uniform(0.2, 1.8, users)).tolist() if unequal else float(floor)
        settings["floors_raise_power"] = bool(floors == "raise the power")
        settings["outage_penalty"] = between(0.1, 10) if random.random() < 0.7 else 0.0
    return settings


def compare(settings: dict[str, Any], slots: int, seeds: int) -> tuple[float, float]:
    """The share of `optimal`, and the gap to it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)
        scenario = make_scenario(**settings)
        results = benchmark(scenario, ["adaptive", "optimal"], slots=slots, seeds=seeds, yardsticks=False)
    share, gap = results["adaptive"].share_of_optimal, results["adaptive"].gap_to_optimal
    return np.nan if share is None else share, np.nan if gap is None else gap.mean


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1, help="which set of draws; 0 was used for the design")
    parser.add_argument("--scenarios", type=int, default=40)
    parser.add_argument("--slots", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    shares, gaps = np.empty((2, options.scenarios))
    has_gap = np.zeros(options.scenarios, np.bool_)
    for number in range(options.scenarios):
        settings = draw_settings(options.draws, number)
        shares[number], gaps[number] = compare(settings, options.slots, options.seeds)
        has_gap[number] = make_scenario(**settings).reward_can_be_negative
        shown = f"gap {gaps[number]:.4f}" if has_gap[number] else f"{shares[number]:.2%}"
        print(f"{number:3} {shown:>11} {json.dumps(settings)}", flush=True)
    if (plain := shares[~has_gap]).size:
        print(f"shares: least {plain.min():.2%}, median {np.median(plain):.2%}, target {TARGET:.0%}")
    if (wide := gaps[has_gap]).size:
        print(f"gaps in bit/s/Hz: largest {wide.max():.4f}, median {np.median(wide):.4f}")
    return int(not shares.min() >= TARGET)


if __name__ == "__main__":
    sys.exit(main())
