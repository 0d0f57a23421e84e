"""The share that `adaptive` reaches on random scenarios with independent slots.

With one battery it is a share of `optimal`, and where a reward can be negative the gap is printed instead. On
the uplink and under cooperation it is a share of the best other causal expert, counted from the reward of
silence. The status is 1 if any share is below the target.
"""

import argparse
import functools
import json
import sys
import warnings
from typing import Any

import numpy as np

from eh_noma_agents import benchmark, evaluate
from eh_noma_gym import NotCoveredError, ScenarioWarning, make_scenario

TARGETS = {"downlink": 0.9, "uplink": 0.95, "cooperation": 0.95}
RIVALS = ("lyapunov-tuned", "lyapunov", "fixed-fraction", "greedy")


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


def draw_batteries(family: str, draws: int, number: int) -> dict[str, Any]:
    """The same for the uplink or cooperation. Each battery holds 3 to 300 slots of its income."""
    random = np.random.default_rng([draws, number, family == "uplink"])

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    def sometimes(chance: float, **settings: Any) -> dict[str, Any]:
        return settings if random.random() < chance else {}

    def battery(income_j: float, top: float) -> dict[str, Any]:
        rate, chance = between(0.2, 5), between(0.2, 0.9)
        harvests = [
            {"kind": "poisson", "rate": rate, "packet_j": income_j / rate},
            {"kind": "bernoulli", "probability": chance, "packet_j": income_j / chance},
            {"kind": "exponential", "mean_j": income_j},
        ]
        return {
            "battery_max_j": income_j * (between(3, 10) if random.random() < 0.4 else between(10, 300)),
            "max_power_w": income_j * between(2, top),
            "charge_limit_j": income_j * between(3, 50),
            "harvest": harvests[random.integers(len(harvests))],
        }

    income_j, snr_db = between(0.01, 1), int(random.integers(0, 26))
    settings = battery(income_j, 50) | {"gain_max_db": snr_db + int(random.integers(15, 31))}
    settings |= sometimes(0.3, leakage_per_slot=between(1e-3, 0.05)) | sometimes(0.4, observe_arrival=False)
    fading = sometimes(0.25, kind="rician", k_factor=between(1, 10))
    if family == "cooperation":
        pairs, relay_j = int(random.choice([1, 1, 2, 2, 3])), income_j * between(0.03, 0.5)
        snrs_db = np.tile([snr_db, snr_db - 8], pairs) + random.integers(-3, 4, 2 * pairs)
        floor = np.log2(1.0 + income_j * 10.0 ** ((snr_db - 4) / 10.0)) / (2 * pairs) * between(0.2, 1.5)
        settings |= {"access": "cooperative", "num_users": 2 * pairs, "min_rate": float(floor)}
        settings |= {"floors_raise_power": bool(random.random() < 0.25), "outage_penalty": between(0.5, 10)}
        settings["relay"] = battery(relay_j, 30) | {"channel": {"snr_db": snr_db}}
        settings |= sometimes(0.2, circuit_power_w=relay_j * between(0.05, 0.5), amplifier_efficiency=0.6)
        return settings | {"channel": {"snr_db": snrs_db.tolist(), **fading}}
    users, access = round(between(1, 24)), str(random.choice(["noma", "oma"]))
    snrs_db = (snr_db + random.integers(-6, 7, users)).tolist()
    settings |= sometimes(0.25, circuit_power_w=income_j * between(0.05, 1), amplifier_efficiency=0.6)
    settings |= sometimes(0.3, harvest_time=str(random.choice(["before", "after"])))
    settings |= sometimes(0.4, control=str(random.choice(["power", "price", "user_levels"])))
    settings |= sometimes(0.2 * (access == "noma"), sic_residual=between(0.01, 0.1))
    if random.random() < 0.15:
        settings["objective"] = "min_rate"
    else:
        settings |= sometimes(0.25, rate_weights=[between(0.5, 2) for _ in range(users)])
        settings |= sometimes(0.2, max_senders=int(random.integers(1, min(users, 3) + 1)))
        if access == "noma" and settings.keys() & {"sic_residual", "rate_weights"}:
            users = min(users, 4 if "harvest_time" in settings else 8)  # each slot takes a slow search
        if "rate_weights" in settings:
            settings["rate_weights"] = np.asarray(settings["rate_weights"])[:users].tolist()
    settings["channel"] = {"snr_db": snrs_db[:users], **fading}
    return settings | {"direction": "uplink", "access": access, "num_users": users}


def earned(name: str, settings: dict[str, Any], slots: int, seeds: int) -> float:
    """Above the reward of silence."""
    scenario = make_scenario(**settings)
    try:
        rewards = evaluate(name, scenario, slots=slots, seeds=seeds).reward
    except NotCoveredError:
        return 0.0
    return float(rewards.mean()) - scenario.reward_of_silence


def compare(settings: dict[str, Any], slots: int, seeds: int) -> tuple[float, float]:
    """The share, and the gap."""
    scenario = make_scenario(**settings)
    if scenario.users_have_batteries:
        own, *rivals = (earned(name, settings, slots, seeds) for name in ("adaptive", *RIVALS))
        return own / max(rivals), max(rivals) - own
    results = benchmark(scenario, ["adaptive", "optimal"], slots=slots, seeds=seeds, yardsticks=False)
    share, gap = results["adaptive"].share_of_optimal, results["adaptive"].gap_to_optimal
    return np.nan if share is None else share, np.nan if gap is None else gap.mean


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=TARGETS, default="downlink")
    parser.add_argument("--draws", type=int, default=1, help="which set; 0 and 22 were used for the design")
    parser.add_argument("--scenarios", type=int, default=40)
    parser.add_argument("--slots", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    family, target = options.family, TARGETS[options.family]
    draw = draw_settings if family == "downlink" else functools.partial(draw_batteries, family)
    warnings.simplefilter("ignore", ScenarioWarning)
    shares, gaps = np.empty((2, options.scenarios))
    has_gap = np.zeros(options.scenarios, np.bool_)
    for number in range(options.scenarios):
        settings = draw(options.draws, number)
        shares[number], gaps[number] = compare(settings, options.slots, options.seeds)
        has_gap[number] = family == "downlink" and make_scenario(**settings).reward_can_be_negative
        shown = f"gap {gaps[number]:.4f}" if has_gap[number] else f"{shares[number]:.2%}"
        print(f"{number:3} {shown:>11} {json.dumps(settings)}", flush=True)
    if (plain := shares[~has_gap]).size:
        print(f"shares: least {plain.min():.2%}, median {np.median(plain):.2%}, target {target:.0%}")
    if (wide := gaps[has_gap]).size:
        print(f"gaps in bit/s/Hz: largest {wide.max():.4f}, median {np.median(wide):.4f}")
    return int(not shares.min() >= target)


if __name__ == "__main__":
    sys.exit(main())
