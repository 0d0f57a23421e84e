"""Why an expert has a clearly lower sum rate than `greedy`. The causes are measured on their runs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.evaluation.remarks import joined
from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.reward_words import built_in_reward
from eh_noma_agents.evaluation.rollout import Rollout, play
from eh_noma_agents.experts.adaptive import AdaptiveAgent
from eh_noma_agents.experts.baselines import FixedFractionAgent, GreedyAgent, RandomSplitAgent
from eh_noma_agents.experts.lyapunov import LyapunovAgent
from eh_noma_agents.experts.tuned import TunedLyapunovAgent
from eh_noma_agents.registry import split_options
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.controls import control_of

_EXPERTS = (AdaptiveAgent, FixedFractionAgent, LyapunovAgent, RandomSplitAgent, TunedLyapunovAgent)
_EXPERT_NAMES = ("adaptive", "fixed-fraction", "lyapunov", "lyapunov-tuned", "random-split")
_LEAST_SHARE = 0.9
# A difference below this share is not named as a cause.
_NOTABLE = 0.04
_MOST_SLOTS_RECORDED, _MOST_SEEDS_RECORDED = 10_000, 32


def of_shortfall(spec: object, sum_rate: float, greedy_sum_rate: float) -> str:
    """For a sweep, whose jobs play apart and so cannot measure the causes."""
    is_expert = isinstance(spec, str) and split_options(spec)[0] in _EXPERT_NAMES
    remark = f"it has under {_LEAST_SHARE:.0%} of greedy's sum rate: benchmark that setting to see why"
    return remark if is_expert and sum_rate < _LEAST_SHARE * greedy_sum_rate else ""


def explained_shortfalls(
    played: Mapping[str, Result], players: Mapping[str, Agent], slots: int, seeds: range
) -> dict[str, Result]:
    """The results of the experts with under nine tenths of greedy's sum rate, with the cause noted."""
    if "greedy" not in played or not isinstance(players["greedy"], GreedyAgent):
        return {}
    greedy, explained = played["greedy"].rollout, {}
    if greedy.scenario.traffic is not None:  # then no agent plays for the sum rate
        return {}
    for label, result in played.items():
        expert, own = players[label], result.rollout
        if isinstance(expert, _EXPERTS) and own.sum_rate.mean() < _LEAST_SHARE * greedy.sum_rate.mean():
            causes = ", and ".join(_causes(expert, own, players["greedy"], greedy, slots, seeds))
            share = f"it has {own.sum_rate.mean() / greedy.sum_rate.mean():.0%} of greedy's sum rate"
            note = f"{share}, because {causes}" if causes else f"{share}, and no cause was found"
            explained[label] = replace(result, note=joined(result.note, note))
    return explained


def _causes(
    expert: Agent, own: Rollout, rival: Agent, greedy: Rollout, slots: int, seeds: range
) -> list[str]:
    scenario = expert.scenario
    if isinstance(expert, RandomSplitAgent) and scenario.control in ("full", "groups", "user_levels"):
        return ["it asks for greedy's power but shares the slot among the users at random"]
    if scenario.is_uplink:
        # A burst can pay here, since the devices take turns. A harvesting share changes the income itself.
        level_j = own.parts["batteries_j"].mean(axis=0)
        unspent = _unspent_energy(scenario, own, greedy, slots, level_j)
        energy = _uncollected_energy(own, greedy) if scenario.shares_slot else unspent
        return [*_other_aim(scenario, own, greedy), *energy, *_radios(scenario, own, greedy)]
    own_slots, greedy_slots = (_history(each, slots, seeds) for each in (expert, rival))
    return [
        *_other_aim(scenario, own, greedy),
        *_options(expert),
        *_unspent_energy(scenario, own, greedy, slots, own_slots["battery_j"].mean()),
        *_radios(scenario, own, greedy),
        *_uneven_power(scenario, own_slots["power_w"], greedy_slots["power_w"]),
    ]


def _history(player: Agent, slots: int, seeds: range) -> dict[str, Floats]:
    """The start of the episodes, played again. One stands for all, unless each is a drop of its own."""
    seeds = seeds[: _MOST_SEEDS_RECORDED if player.scenario.varies_by_episode else 1]
    history = play(player, player.scenario, min(slots, _MOST_SLOTS_RECORDED), seeds, record=True).history
    assert history is not None
    return history


def _other_aim(scenario: Scenario, own: Rollout, greedy: Rollout) -> Iterator[str]:
    outage, greedy_outage = own.outage_rate.mean(), greedy.outage_rate.mean()
    outages = f"{outage:.1%} outage against {greedy_outage:.1%}"
    reward, greedy_reward = (_played_for(scenario, each) for each in (own, greedy))
    if scenario.reward is not None and scenario.objective == "min_rate":
        yield "it maximises the lowest user rate"
    elif reward >= greedy_reward:
        aim = "reward" if scenario.reward is None else f"the {built_in_reward(scenario)}"
        rewards = f"{reward:.3g} against greedy's {greedy_reward:.3g}"
        yield f"it trades sum rate for {aim} ({rewards}{f', with {outages}' if scenario.has_floors else ''})"
    elif scenario.floors_raise_power and outage < greedy_outage - _NOTABLE:
        yield f"it has the charge to serve more users, whose minimum rates then take its energy ({outages})"


def _played_for(scenario: Scenario, rollout: Rollout) -> float:
    """The mean of what an expert aims at. It does not know a `reward=`."""
    if scenario.reward is None:
        return float(rollout.reward.mean())
    penalties = scenario.outage_penalty * scenario.num_users * rollout.outage_rate
    return float((rollout.user_rates @ scenario.weights - penalties).mean())


def _options(expert: Agent) -> Iterator[str]:
    if (grouping := getattr(expert, "grouping", "best")) != "best":
        yield f"it groups the users by the rule {grouping!r} while greedy takes the best groups"
    if not getattr(expert, "forward", True):
        yield "its relays do not forward"


def _unspent_energy(
    scenario: Scenario, own: Rollout, greedy: Rollout, slots: int, level_j: float | Floats
) -> Iterator[str]:
    """Where the energy went that greedy drew from the battery and the expert did not."""
    assert own.drawn_w is not None and greedy.drawn_w is not None
    if scenario.on_mains:
        return
    budget_j = greedy.drawn_w.mean() * scenario.slot_s
    overflow_j = (own.wasted_j - greedy.wasted_j).mean()
    kept_j = budget_j - own.drawn_w.mean() * scenario.slot_s - overflow_j
    fate = "is left when the run ends (use more slots)"
    if scenario.leakage_per_slot:
        mostly_leaks = kept_j * slots > 2.0 * np.broadcast_to(scenario.capacity_j, np.shape(level_j)).sum()
        fate = "leaks away" if mostly_leaks else "leaks away or is left when the run ends"
    losses_j = {"overflows": overflow_j, fate: kept_j}
    parts = [f"{j / budget_j:.0%} {words}" for words, j in losses_j.items() if j > _NOTABLE * budget_j]
    if parts:
        full = f"{np.mean((level_j - scenario.battery_min_j) / scenario.capacity_j):.0%} full on average"
        whose = "the batteries" if scenario.is_uplink else "its battery"
        yield f"it keeps {whose} {full}, so of the energy that greedy spends {' and '.join(parts)}"


def _uncollected_energy(own: Rollout, greedy: Rollout) -> Iterator[str]:
    share, greedy_share = (each.parts["harvest_share"].mean() for each in (own, greedy))
    shares = f"it harvests for {share:.0%} of the time against greedy's {greedy_share:.0%}"
    if share > greedy_share + _NOTABLE:
        yield f"{shares}, which leaves less time to send"
    elif own.arrival_j.mean() < (1.0 - _NOTABLE) * greedy.arrival_j.mean():
        yield f"{shares}, and so collects {own.arrival_j.mean() / greedy.arrival_j.mean():.0%} of its energy"


def _radios(scenario: Scenario, own: Rollout, greedy: Rollout) -> Iterator[str]:
    assert own.drawn_w is not None and greedy.drawn_w is not None
    if own.drawn_w.any():
        efficiency = scenario.amplifier_efficiency
        circuits = 1.0 - own.power_w.mean() / (efficiency * own.drawn_w.mean())
        greedy_circuits = 1.0 - greedy.power_w.mean() / (efficiency * greedy.drawn_w.mean())
        if circuits > greedy_circuits + _NOTABLE:
            yield f"the circuits take {circuits:.0%} of its energy against greedy's {greedy_circuits:.0%}"
    if own.relay_powers_w is not None and greedy.relay_powers_w is not None:
        relays_w, greedy_relays_w = own.relay_powers_w.sum(), greedy.relay_powers_w.sum()
        if 0.0 < relays_w < 0.5 * greedy_relays_w:
            yield f"its relays send with {relays_w / greedy_relays_w:.0%} of the power of greedy's relays"


def _uneven_power(scenario: Scenario, own_w: Floats, greedy_w: Floats) -> Iterator[str]:
    """The rate is concave in the power, so the same energy gives less rate if it is spent unevenly."""
    own_on_w, greedy_on_w = own_w[own_w > 0.0], greedy_w[greedy_w > 0.0]
    if not own_on_w.size or not greedy_on_w.size:
        return
    spread, greedy_spread = own_w.std() / own_w.mean(), greedy_w.std() / greedy_w.mean()
    if own_on_w.size <= _LEAST_SHARE * greedy_on_w.size and own_on_w.mean() > greedy_on_w.mean():
        step_w = control_of(scenario).power_step_w(scenario)
        coarse = f" (only a nearly empty battery gives less than the lowest level of {step_w:.3g} W)"
        yield (
            f"it sends in bursts, which give less rate per joule: {own_on_w.mean():.3g} W in "
            f"{own_on_w.size / own_w.size:.1%} of the slots against greedy's {greedy_on_w.mean():.3g} W in "
            f"{greedy_on_w.size / greedy_w.size:.1%}{coarse if step_w > np.median(greedy_on_w) else ''}"
        )
    elif own_w.mean() > _LEAST_SHARE * greedy_w.mean() and spread > greedy_spread + 2.0 * _NOTABLE:
        yield (
            "its power is less even, which gives less rate per joule: the standard deviation is "
            f"{spread:.2f} times the mean against greedy's {greedy_spread:.2f}"
        )
