"""Checks that `upper_bound` is above every agent, on random NOMA uplinks with traffic.

python scripts/bound_check.py [scenarios] [first seed]
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

from eh_noma_agents import evaluate, upper_bound
from eh_noma_agents.evaluation.statistics import Estimate, estimate
from eh_noma_gym import NotCoveredError, Scenario, ScenarioWarning, make_scenario

AGENTS = ("index", "lyapunov-tuned", "lyapunov", "greedy", "aloha", "random-split", "random")
SLOTS, SETTLING_SLOTS, SEEDS = 6000, 1000, 8


def random_scenario(seed: int) -> Scenario:
    rng = np.random.default_rng([seed, 5])

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    users, objective = pick(2, 3, 4, 6), ("throughput", "delay", "age")[seed % 3]
    queued = {"probability": rng.uniform(0.1, 0.7, users)}, {"rate": rng.uniform(0.1, 0.8)}
    traffic = pick(*queued) | pick({"buffer": 6}, {"buffer": 2, "deadline_slots": 3, "drop": "oldest"})
    if objective == "age":
        traffic = pick({"kind": "always"}, {"kind": "always"}, {"buffer": 1, "deadline_slots": 3})
    income_j = rng.uniform(0.03, 0.2)
    harvest = pick(
        {"rate": income_j / 0.2},
        {"kind": "bernoulli", "probability": income_j / 0.4, "packet_j": 0.4},
        {"kind": "exponential", "mean_j": income_j},
    )
    fading = pick({}, {}, {"kind": "rician", "k_factor": 3}, {"kind": "uniform"}, {"kind": "constant"})
    return make_scenario(
        direction="uplink",
        num_users=users,
        max_senders=int(rng.integers(1, min(users, 3) + 1)),
        control=pick("schedule", "layers", "power", "user_levels"),
        objective=objective,
        rate_weights=rng.uniform(0.5, 2, users) if objective == "throughput" and seed % 2 else 1.0,
        traffic=traffic | {"rate_per_packet": pick(0.3, 1, 1.5), "loss_penalty": pick(0, 0, 0.5)},
        channel=fading | {"snr_db": rng.uniform(6, 16, users).tolist()},
        harvest=harvest | {"shared": pick(False, False, True)},
        battery_max_j=pick(0.6, 1, 2, 10),
        leakage_per_slot=pick(0, 0, 0.01),
        charge_efficiency=pick(1, 0.8),
        circuit_power_w=pick(0, 0.03),
        amplifier_efficiency=pick(1, 0.6),
        sic_residual=pick(0, 0, 0.02),
        observe_arrival=pick(False, True),
    )


def settled_reward(name: str, scenario: Scenario) -> Estimate:
    """Without the first slots, in which the starting charge and the empty queues help."""
    history = evaluate(name, scenario, slots=SLOTS, seeds=SEEDS, record=True).history
    assert history is not None
    return estimate(history["reward"][SETTLING_SLOTS:].mean(axis=0))


def main(count: int = 30, first_seed: int = 0) -> int:
    warnings.simplefilter("ignore", ScenarioWarning)
    above = 0
    distances: dict[str, list[float]] = {"throughput": [], "delay": [], "age": []}
    for seed in range(first_seed, first_seed + count):
        scenario, started_s = random_scenario(seed), time.process_time()
        try:
            bound = upper_bound(scenario)
        except NotCoveredError as error:
            print(f"{seed}: {error}")
            continue
        took_s = time.process_time() - started_s
        names = [name for name in AGENTS if name != "aloha" or scenario.control == "layers"]
        rewards = {name: settled_reward(name, scenario) for name in names}
        above += any(each.low > bound for each in rewards.values())
        best = max(rewards, key=lambda name: rewards[name].mean)
        distances[scenario.objective].append((bound - rewards[best].mean) / abs(bound))
        print(
            f"{seed}: {scenario.objective}, {scenario.control}: bound {bound:.4f} in {took_s:.1f} s; "
            f"index {rewards['index'].mean:.4f}; best {best} {rewards[best].mean:.4f} ± "
            f"{rewards[best].half_width:.4f}",
            flush=True,
        )
    for objective, own in distances.items():
        low, median, high = np.quantile(own or [np.nan], [0, 0.5, 1])
        print(f"{objective}: the best agent is {low:z.1%} to {high:.1%} below the bound, median {median:.1%}")
    print(f"An agent's 95% interval lies above the bound in {above} scenarios.")
    return above


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
