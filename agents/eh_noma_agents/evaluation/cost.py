"""Which built-in agents would take too long to run when they are not listed, estimated from a few slots."""

import itertools
import math
import warnings
from collections.abc import Collection, Mapping
from time import thread_time

from eh_noma_agents.core.base import PRIVATE_SEEDS, Agent
from eh_noma_agents.core.cores import core_count, using_cores
from eh_noma_agents.core.wrapping.env_setup import EnvSetup
from eh_noma_agents.evaluation.rollout import agent_for, play
from eh_noma_agents.yardsticks.coverage import has_special_optimal
from eh_noma_agents.yardsticks.general.policy import seconds_to_play
from eh_noma_gym import ScenarioWarning, UserError

LONGEST_UNASKED_S = 120.0

# Work is counted in slots of this agent, which solves each slot once and accepts any battery.
_REFERENCE = "lyapunov[V=1]"
# Building these two is the slow part, so they cannot be tried. The counts are rough, from hybrid scenarios.
_SLOTS_TO_BUILD = {"optimal": 100_000, "lyapunov-tuned": 800_000}
_POLICY_ITERATION_S = 0.5
# On a downlink a slot of the oracle, the slowest agent, has cost up to 50 of the reference.
_MOST_SLOTS_FOR_A_SLOT = 200
_FIRST_TRIAL_SLOTS, _MOST_TRIAL_SEEDS = 4, 8
# The uplink's oracle iterates, and a path of a few slots would take it far fewer rounds than a long one.
_UPLINK_TRIAL_SLOTS = 256
_REFERENCE_TRIAL_S, _AGENT_TRIAL_S = 0.05, 0.5


def too_slow(
    names: Collection[str], setup: EnvSetup, slots: int, seeds: int, players: Mapping[str, Agent]
) -> dict[str, str]:
    """A note for each of these agents that would take longer than `LONGEST_UNASKED_S` to build and play."""
    if not names:
        return {}
    scenario, cores, total = setup.scenario, min(core_count(), seeds), slots * seeds
    allowed_s, drops = LONGEST_UNASKED_S * cores, seeds if scenario.varies_by_episode else 1
    builds = {"lyapunov-tuned": 1, "optimal": drops * has_special_optimal(scenario)}
    most_work = total * _MOST_SLOTS_FOR_A_SLOT + max(builds[name] * _SLOTS_TO_BUILD[name] for name in builds)
    reference_s = _slot_s(_REFERENCE, setup, slots, seeds, allowed_s / most_work, _REFERENCE_TRIAL_S)

    def work_s(name: str) -> float:
        if name == "optimal" and not builds[name]:
            return seconds_to_play(scenario, slots, seeds) * cores
        if (general := getattr(players.get(name), "general", None)) is not None:
            return float(general.seconds()) * seeds
        if name in builds:
            solving_s = builds[name] * _POLICY_ITERATION_S * (name == "optimal")
            reference_slots = builds[name] * _SLOTS_TO_BUILD[name] + total * bool(builds[name])
            return reference_slots * reference_s + solving_s
        if name == "oracle" and scenario.is_uplink:
            return total * _slot_s(name, setup, slots, 1, allowed_s / total, 0.0, _UPLINK_TRIAL_SLOTS)
        if most_work * reference_s <= allowed_s:
            return 0.0
        return total * _slot_s(name, setup, slots, seeds, allowed_s / total, _AGENT_TRIAL_S)

    return {
        name: f"no {name}: it was not listed, and would take roughly {seconds / cores / 60:,.0f} minutes. "
        f"To run it anyway, add it to your list of agents, as in --agents {name} or agents=['{name}']."
        for name in names
        if (seconds := work_s(name)) > allowed_s
    }


def _slot_s(
    name: str,
    setup: EnvSetup,
    slots: int,
    seeds: int,
    enough_s: float,
    trial_s: float,
    shortest: int = _FIRST_TRIAL_SLOTS,
) -> float:
    """One core's time for a slot, or NaN if the agent does not cover the scenario.

    Trials grow, so that their set-up counts less, until a slot takes at most `enough_s` or a trial takes
    `trial_s`. Such a trial is repeated, since it may have compiled kernels.
    """
    least_s, length, copies = math.inf, min(shortest, slots), min(seeds, _MOST_TRIAL_SEEDS)
    was_long, first_seeds = False, itertools.count(PRIVATE_SEEDS, copies)
    while True:
        try:
            with using_cores(1), warnings.catch_warnings():
                warnings.simplefilter("ignore", ScenarioWarning)
                agent, first = agent_for(name, setup, length, copies), next(first_seeds)
                started_s = thread_time()
                play(agent, setup.scenario, length, range(first, first + copies))
        except UserError:
            return math.nan
        spent_s = thread_time() - started_s
        least_s, is_long = min(least_s, spent_s / (length * copies)), spent_s >= trial_s or length == slots
        if least_s <= enough_s or (is_long and was_long):
            return least_s
        was_long, length = is_long, length if is_long else min(4 * length, slots)
