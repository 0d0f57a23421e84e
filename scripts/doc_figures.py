"""Measure the scores that the manual quotes: `python scripts/doc_figures.py [PAGE ...]`.

Score tables, speeds, pictures and trainings have commands of their own, which their pages name.
"""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import bisect

from eh_noma_agents import AGENT_NAMES, Benchmark, OptimalAgent, benchmark, evaluate, seen_state_bound
from eh_noma_agents.registry import default_agents
from eh_noma_gym import EHEnv, EHVectorEnv, Scenario, ScenarioWarning, make_scenario
from eh_noma_gym.slot.access import hybrid

HOURS_OF_A_YEAR = 8760


@functools.cache
def table_of(env_id: str) -> Benchmark:
    if "Solar" in env_id:
        return benchmark(EHEnv(env_id, site="sand-point"), AGENT_NAMES, slots=HOURS_OF_A_YEAR)
    return benchmark(env_id, default_agents(make_scenario(env_id)))


def optimum(*base: Any, **changes: Any) -> float:
    return OptimalAgent(make_scenario(*base, **changes)).long_run_reward


def agents() -> Iterator[str]:
    for env_id, changes in (("EHNoma-v0", {}), ("EHNomaBursty-v0", {}), ("EHNoma-v0", {"battery_max_j": 1})):
        unseen, seen = (optimum(env_id, observe_arrival=each, **changes) for each in (False, True))
        yield f"{env_id} {changes}: unseen {unseen:.4f}, seen {seen:.4f}, lift {seen / unseen - 1:.2%}"
    above = seen_state_bound("EHNomaBursty-v0") / optimum("EHNomaBursty-v0") - 1
    yield f"EHNomaBursty-v0: the bound with seen states is {above:.2%} above the optimum"
    lossy = {"circuit_power_w": 0.1, "amplifier_efficiency": 0.5}
    levels = {"control": "levels"}
    for settings in (lossy, lossy | {"battery_max_j": 0.4}, levels, levels | {"power_levels": 5}):
        table = benchmark(make_scenario("EHNoma-v0", **settings), "oracle", slots=4000, seeds=2)
        assert table.oracle_bound is not None
        gap = table.oracle_bound / table["oracle"].reward.mean - 1
        yield f"{settings}: the bound is {gap:.2%} above the schedule"


def one_steady_user(battery_j: float, harvest: dict[str, Any], observe_arrival: bool = False) -> Scenario:
    return make_scenario(
        num_users=1,
        channel={"kind": "constant", "snr_db": 0},
        harvest=harvest,
        observe_arrival=observe_arrival,
        battery_max_j=battery_j,
        max_power_w=battery_j,
        charge_limit_j=battery_j,
    )


def filling_packets(battery_j: float, probability: float = 0.5) -> dict[str, Any]:
    return {"kind": "bernoulli", "probability": probability, "packet_j": battery_j}


def largest_greedy_battery_j(harvest_for: Callable[[float], dict[str, Any]]) -> float:
    def keeps_some(battery_j: float) -> float:
        scenario = one_steady_user(battery_j, harvest_for(battery_j))
        full = np.array([1.0, 0.0, np.log(2) / np.log1p(scenario.max_gain)])
        return 1.0 if OptimalAgent(scenario).predict(full)[0][0] < 1.0 else -1.0

    return float(bisect(keeps_some, 0.5, 2.0, xtol=1e-4))


def known_settings() -> Iterator[str]:
    for battery_j, probability in ((1, 0.1), (10, 0.5), (100, 0.1)):
        harvest = filling_packets(battery_j, probability)
        unseen, seen = (optimum(one_steady_user(battery_j, harvest, each)) for each in (False, True))
        yield f"B={battery_j}, p={probability}: {unseen:.5f}, seen {seen:.4f}, lift {seen / unseen - 1:.0%}"
    yield f"greedy with filling packets: up to {largest_greedy_battery_j(filling_packets):.3f}"
    exponential_j = largest_greedy_battery_j(lambda _: {"kind": "exponential", "mean_j": 1})
    yield f"greedy with exponential arrivals: up to {exponential_j:.3f}"
    steady = {"harvest": {"rate": 0, "floor_j": 1}, "charge_limit_j": 1, "battery_max_j": 1000}
    for snr_db in (-10, 0, 20):
        capacity = optimum(num_users=1, channel={"snr_db": snr_db}, gain_max_db=40, max_power_w=20, **steady)
        yield f"water-filling at {snr_db} dB: {capacity:.4f}"
    for env_id in ("EHNoma-v0", "EHOma-v0"):
        yield f"{env_id}: {optimum(env_id):.3f}, unordered {optimum(env_id, ordered_shares=False):.3f}"
    cell = make_scenario(
        bandwidth_hz=1e6,
        channel={"distance_m": {"min": 50, "max": 500}, "shadowing_db": 8, "noise_figure_db": 7},
        slot_s=0.01,
        max_power_w=0.2,
        circuit_power_w=0.03,
        amplifier_efficiency=0.35,
        battery_max_j=20e-3,
        charge_limit_j=2e-3,
        harvest={"rate": 0.5, "packet_j": 1e-3},
    )
    yield str(benchmark(cell, "oracle,optimal,adaptive,greedy"))


def local_search() -> Iterator[str]:
    """Beside the exact one on 8 users: flat and on 4 subchannels, with and without a residual."""
    copies, rewards = 800, []
    for exact_users in (hybrid.EXACT_USERS, 0):
        for subchannels in (None, 4):
            for residual in (0.0, 0.01):
                form = {"subchannels": subchannels, "sic_residual": residual}
                scenario = make_scenario("EHHybridQoS-v0", num_users=8, min_rate=0.4, control="power", **form)
                with mock.patch.object(hybrid, "EXACT_USERS", exact_users):
                    env = EHVectorEnv(copies, scenario)
                    env.reset(seed=0)
                    rewards.append(env.step(np.linspace(-0.5, 1, copies)[:, None])[1])
    exact, local = np.reshape(rewards, (2, -1))
    mean, worst = local.mean() / exact.mean(), min(local / exact)
    yield f"local search: {mean:.2%} on average, {worst:.1%} in the worst slot of {exact.size}"


def cooperation() -> Iterator[str]:
    one_pair = make_scenario("EHCoop-v0", num_users=2, min_rate=1, channel={"snr_db": [18, 8]})
    yield str(benchmark(one_pair, "oracle,optimal,lyapunov-tuned,adaptive,lyapunov"))
    silent = evaluate("lyapunov-tuned[forward=false]", "EHCoop-v0")
    outage = silent.outage_rate.mean()
    removed = 1 - table_of("EHCoop-v0")["lyapunov-tuned"].rollout.outage_rate.mean() / outage
    yield f"without forwarding: {silent.reward.mean():.3f}, outage {outage:.1%} ({removed:.0%} removed)"


PAGES = {
    "agents": agents,
    "known-settings": known_settings,
    "hybrid": local_search,
    "cooperation": cooperation,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", metavar="PAGE", help=", ".join(PAGES))
    pages = parser.parse_args().pages or list(PAGES)
    for page in set(pages) - PAGES.keys():
        parser.error(f"unknown page {page!r}: choose from {', '.join(PAGES)}")
    warnings.simplefilter("ignore", ScenarioWarning)
    for page in pages:
        print(f"# {page}.md")
        for line in PAGES[page]():
            print(line, flush=True)


if __name__ == "__main__":
    main()
