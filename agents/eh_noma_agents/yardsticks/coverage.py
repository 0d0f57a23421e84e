"""Which scenarios `optimal` solves, what its result must say, and a bound for more hidden states."""

from typing import Any

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS, scenario_of
from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER, check_exact
from eh_noma_agents.core.slots import chargeable_j
from eh_noma_agents.yardsticks.cooperative import policy as pair_policy
from eh_noma_agents.yardsticks.dynamic_programme import solve
from eh_noma_agents.yardsticks.general.policy import obstacle_to_optimal
from eh_noma_gym import MarkovHarvest, NotCoveredError, Scenario, sample_path
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.processes.textbook import BernoulliHarvest, ContinuousHarvest
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.engine import is_concave

_MOST_STATES = 48
_SAMPLED_SLOTS = 4096
# Arrivals that vary by less than this share of the battery are hardly worth seeing.
_NOTABLE_DEVIATION = 0.02


def optimal_covers(scenario: Scenario) -> bool:
    """Whether a special solver of `optimal`, or the general one, is likely to take the scenario."""
    return has_special_optimal(scenario) or not obstacle_to_optimal(scenario)


def needs_general_solver(scenario: Scenario) -> bool:
    return bool(scenario.reward or scenario.added_parts or scenario.is_uplink)


def has_special_optimal(scenario: Scenario) -> bool:
    if needs_general_solver(scenario):
        return False
    try:
        check_exact(scenario)
    except NotCoveredError:
        return False
    if scenario.users_have_batteries:
        return not pair_policy.obstacle(scenario)
    return not _obstacle(scenario) and _hidden_states(scenario) <= 2


def check_covered(scenario: Scenario) -> None:
    """By the special solvers."""
    if scenario.users_have_batteries:
        if obstacle := pair_policy.obstacle(scenario):
            raise NotCoveredError(f"with several batteries optimal {obstacle}: compare with oracle instead")
        return
    if obstacle := _obstacle(scenario):
        raise NotCoveredError(f"optimal needs {obstacle}: compare with oracle instead")
    if (states := _hidden_states(scenario)) > 2:
        refusal = f"optimal solves a Markov harvest of two states, and this one has {states}"
        if states > _MOST_STATES:
            raise NotCoveredError(f"{refusal}: compare with oracle instead")
        if scenario.varies_by_episode:
            raise NotCoveredError(f"{refusal}: for a bound, pass episode_scenario(...) to seen_state_bound")
        raise NotCoveredError(
            f"{refusal}. A bound, not the optimum: even if a policy could see the hidden state, its long-run "
            f"reward would be at most {seen_state_bound(scenario):.4f}"
        )


def seen_state_bound(env: Any) -> float:
    """An upper bound on every causal policy, for a downlink with a Markov harvest of up to 48 states.

    It is the optimum of an agent that sees the hidden state of the harvest together with each arrival. A real
    agent does not see that state, so in general no policy reaches the bound.

    Args:
        env: An environment, an id or a `Scenario`.

    Returns:
        The long-run mean reward, in bit/s/Hz.

    Examples:
        >>> round(seen_state_bound("EHNomaBursty-v0"), 1)
        1.7
    """
    scenario = scenario_of(env)
    if scenario.users_have_batteries or needs_general_solver(scenario):
        raise NotCoveredError(
            "seen_state_bound covers a downlink with one battery, without reward=, traffic or extra_parts"
        )
    check_exact(scenario)
    if obstacle := _obstacle(scenario):
        raise NotCoveredError(f"seen_state_bound needs {obstacle}")
    if _hidden_states(scenario) > _MOST_STATES:
        raise NotCoveredError(f"seen_state_bound takes at most {_MOST_STATES} states: merge some")
    if scenario.varies_by_episode:
        raise NotCoveredError("each drop has a bound of its own: pass episode_scenario(scenario, seed)")
    return solve(scenario, sees_state=True).gain * BITS_PER_NAT


def caveats_of_knowledge(scenario: Scenario) -> list[str]:
    """What `optimal` knows that a reader may not expect, whichever solver it comes from."""
    caveats, arrivals_j = [], sample_path(scenario, PRIVATE_SEEDS, _SAMPLED_SLOTS).arrivals_j
    if scenario.independent and not (scenario.on_mains or arrivals_j.any()):
        caveats.append("hardly any energy arrives, so all policies have the same long-run reward")
    if scenario.varies_by_episode:
        caveats.append("knows each drop's mean SNRs")
    if not scenario.is_cooperative and _could_pass_for_textbook(scenario, arrivals_j):
        caveats.append("sees the coming arrival, unlike the textbook's optimum (observe_arrival=False)")
    return caveats


def caveats_of_optimal(scenario: Scenario) -> list[str]:
    caveats = caveats_of_knowledge(scenario)
    if scenario.control == "price" and not is_concave(scenario):
        caveats.append(PLAYS_NEAREST_POWER)
    if shortfall := scheme_of(scenario).best_use(scenario).shortfall:
        caveats.append(f"not exact: {shortfall}")
    return caveats


def _hidden_states(scenario: Scenario) -> int:
    return 1 if scenario.harvest.independent else len(scenario.harvest.rates)


def _obstacle(scenario: Scenario) -> str:
    if scenario.on_mains:  # each slot's best is optimal, whatever the channel remembers
        return ""
    for role in ("channel", "harvest"):
        model = getattr(scenario, role)
        if not getattr(model, "independent", False) and not isinstance(model, MarkovHarvest):
            return f"independent slots or a Markov harvest, and this {role} ({model.kind}) is time-correlated"
    if not scenario.independent:
        steps = np.array(scenario.harvest.transition) + np.eye(_hidden_states(scenario)) > 0.0
        if not np.linalg.matrix_power(steps, len(steps)).all():
            return "a Markov chain whose states all reach each other, and in harvest.transition they do not"
    return ""


def _could_pass_for_textbook(scenario: Scenario, arrivals_j: Floats) -> bool:
    """Whether it sees arrivals that vary, in a textbook's setting or with a battery that they matter to."""
    if not scenario.observe_arrival or scenario.harvest.kind == "radio":  # the gain tells that arrival
        return False
    has_textbook_harvest = isinstance(scenario.harvest, BernoulliHarvest | ContinuousHarvest)
    is_textbook = scenario.num_users == 1 or has_textbook_harvest
    notable_j = (1e-9 if is_textbook else _NOTABLE_DEVIATION) * scenario.capacity_j
    return bool(np.any(chargeable_j(scenario, arrivals_j).std(axis=0) > notable_j))
