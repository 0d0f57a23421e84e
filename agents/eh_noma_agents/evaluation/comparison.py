"""Several agents on the same seeds, compared with the optimal policy and the offline optimum."""

import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.cores import cores_for, spread
from eh_noma_agents.core.wrapping.env_setup import EnvSetup
from eh_noma_agents.evaluation.cost import too_slow
from eh_noma_agents.evaluation.gaps import Earnings, why_oracle_is_no_bound
from eh_noma_agents.evaluation.limits import check_counts
from eh_noma_agents.evaluation.remarks import (
    OTHER_DYNAMICS,
    caveats_in_notes,
    joined,
    of_unsettled_queues,
    passes_optimal,
    passes_upper_bound,
)
from eh_noma_agents.evaluation.result import Result
from eh_noma_agents.evaluation.results import Benchmark
from eh_noma_agents.evaluation.reward_words import reward_notes
from eh_noma_agents.evaluation.rollout import agent_for, play, plays_blocks, records_per_run
from eh_noma_agents.evaluation.shortfalls import explained_shortfalls
from eh_noma_agents.evaluation.statistics import estimate
from eh_noma_agents.experts.relaxation.bound import upper_bound
from eh_noma_agents.registry import AGENT_NAMES, AGENTS, SLOW_TO_BUILD, default_agents
from eh_noma_agents.settings import split_list
from eh_noma_agents.yardsticks.oracle import unreached_bounds
from eh_noma_gym import NotCoveredError, Scenario, ScenarioWarning, UserError, sample_path, scenario_caveats
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.simulation.simulator import checked_reward
from eh_noma_gym.support.progress import working_on

_YARDSTICKS = ("oracle", "optimal", "lyapunov")
# The oracle holds the whole path in memory, so on longer runs it plays only when it is named.
_MOST_SLOTS_FOR_UNASKED_ORACLE = 100_000
_CLOSE_TO_BOUND = 0.99


@caveats_in_notes()
def benchmark(
    env: Any,
    agents: str | Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    slots: int = 10_000,
    seeds: int = 8,
    first_seed: int = 0,
    yardsticks: bool = True,
    record: bool = False,
    progress: Callable[[str], None] | None = None,
    cores: int | None = None,
) -> Benchmark:
    """Run several agents on the same channel gains and energy arrivals, and compare them.

    Each agent runs one episode for each seed. Print the result to see the table and its notes.

    Args:
        env: An environment, an environment id or a `Scenario`. Your own agents run through its wrappers, and
            built-in agents run without them. A reward that a wrapper changes is not scored. To use your own
            reward, pass it as `reward=` when you make the environment.
        agents: Anything that `make_agent` takes, as a list or as a dict by label. The default is all built-in
            agents. An agent that does not apply to the scenario is left out with a note. So is an agent that
            you did not list, if it would take over two minutes.
        slots: The number of time slots in each episode.
        seeds: The number of seeds. A confidence interval needs at least two.
        first_seed: The first seed. The others are the whole numbers that follow it.
        yardsticks: Also run `oracle`, `optimal` and `lyapunov` for the comparisons, even if they are not
            listed. `greedy` runs too, so that a note can say where an expert loses to it. With traffic, also
            compute `upper_bound`.
        record: Keep the values of every slot. A report needs them.
        progress: A function that is called with each agent's label before that agent runs.
        cores: The number of processor cores for the built-in agents, by default all. It changes no score.

    Returns:
        A `Benchmark`, which holds one `Result` for each listed agent.

    Examples:
        >>> results = benchmark("EHNoma-v0", ["lyapunov", "greedy"], slots=1000, seeds=2, yardsticks=False)
        >>> results["lyapunov"].reward.mean > results["greedy"].reward.mean
        True
    """
    setup = EnvSetup.of(env)
    scenario = setup.scenario
    listed = _by_label(default_agents(scenario) if agents is None else agents)
    check_counts(slots, seeds, first_seed, records=len(listed) * records_per_run(scenario) if record else 0)
    seed_range, episode_slots = (
        range(first_seed, first_seed + seeds),
        min(slots, setup.episode_slots or slots),
    )
    sample_path(scenario, first_seed, 1)  # so that an unreadable file is not blamed on an agent
    checked_reward(scenario)  # nor a faulty reward
    specs, notes = dict(listed), reward_notes([scenario]) + _notes_on_setup(setup, slots)
    for name in _YARDSTICKS if yardsticks and not setup.cuts_short(slots) else ():
        if name == "oracle" and name not in specs and slots > _MOST_SLOTS_FOR_UNASKED_ORACLE:
            notes.append(f"oracle: above {_MOST_SLOTS_FOR_UNASKED_ORACLE:,} slots it runs only when listed")
        else:
            specs.setdefault(name, name)
    if "lyapunov" in specs and yardsticks:
        specs.setdefault("greedy", "greedy")  # a gain over lyapunov says little where greedy beats it too

    players: dict[str, Agent] = {}
    absent: dict[str, str] = {}
    played: dict[str, Result] = {}

    def build_one(label: str) -> None:
        try:
            with working_on(f"preparing {label}"):
                players[label] = agent_for(specs[label], setup, slots, seeds)
        except UserError as error:
            if agents is not None and label in listed and not isinstance(error, NotCoveredError):
                raise
            absent[label] = f"no {label}: {error}"

    def play_one(label: str) -> None:
        player = players[label]
        if progress is not None:
            progress(label)
        try:
            with working_on(f"running {label}"):
                rollout = play(player, scenario, slots, seed_range, record and label in listed)
            note = joined(player.note, rollout.note, of_unsettled_queues(rollout, episode_slots))
            played[label] = Result(label, rollout, player.causal, note)
        except NotCoveredError as error:
            absent[label] = f"no {label}: {error}"

    with cores_for(scenario, cores):
        # All are built before any plays, so that a misspelt name costs no waiting.
        slow = [label for label, spec in specs.items() if isinstance(spec, str) and spec in SLOW_TO_BUILD]
        for label in sorted(specs, key=lambda label: label in AGENTS):
            if label not in slow:
                with warnings.catch_warnings():
                    if label not in listed or agents is None:  # unasked, and its note says the same
                        warnings.filterwarnings("ignore", "lyapunov runs outside", ScenarioWarning)
                    build_one(label)
        asked = () if agents is None else listed
        unasked = [label for label in specs if label not in absent and label not in asked]
        with working_on("estimating the time"):
            absent |= too_slow(unasked, setup, slots, seeds, players)
        players = {label: player for label, player in players.items() if label not in absent}
        spread(build_one, [label for label in slow if label not in absent])
        # An agent that the user built may be listed twice, and users' code need not be safe in threads.
        named = [label for label in specs if label in players and isinstance(specs[label], str)]
        side_by_side = [label for label in named if plays_blocks(players[label], scenario)]
        for label in players:
            if label not in side_by_side:
                play_one(label)
        spread(play_one, side_by_side)
        played |= explained_shortfalls(played, players, slots, seed_range)
    if not played.keys() & listed.keys():
        raise NotCoveredError("; ".join(reason for label, reason in absent.items() if label in listed))

    notes += [absent[label] for label in specs if label in absent]
    notes += scenario_caveats(scenario, episode_slots)
    oracle = played.get("oracle")
    bounds = None if oracle is None else unreached_bounds(players["oracle"], oracle.rollout.reward)
    results = [played[label] for label in listed if label in played]
    if not setup.cuts_short(slots):
        results = [_compared(result, played, scenario, bounds) for result in results]
        unlisted = [played[label] for label in _YARDSTICKS if label in played and label not in listed]
        notes += [f"{result.agent}: {result.note}" for result in unlisted if result.note]
        if bounds is not None:
            notes += _of_wide_gap(scenario, _earnings(played["oracle"]), bounds)
    oracle_bound = None if bounds is None else float(bounds.mean())
    restart_slots = setup.episode_slots if setup.cuts_short(slots) else None
    found = Benchmark(setup.name, scenario, slots, seed_range, results, oracle_bound, notes, restart_slots)
    if scenario.traffic is None or not yardsticks or setup.cuts_short(slots):
        return found
    with cores_for(scenario, cores), working_on("the upper bound"):
        return _with_upper_bound(found)


def _with_upper_bound(found: Benchmark) -> Benchmark:
    try:
        bound = upper_bound(found.scenario)
    except NotCoveredError as error:
        return replace(found, notes=[*found.notes, f"no upper bound: {error}"])

    def compared(result: Result) -> Result:
        if not result.rollout.bare_dynamics:
            return result
        gaps = bound - result.rollout.reward
        note = joined(result.note, passes_upper_bound(gaps))
        return replace(result, gap_to_upper_bound=estimate(gaps), note=note)

    return replace(found, results=list(map(compared, found.results)), upper_bound=bound)


def _notes_on_setup(setup: EnvSetup, slots: int) -> list[str]:
    notes = []
    if setup.wrappers:
        notes.append(
            f"Built-in agents run without {', '.join(setup.wrappers)}. All scores use the "
            "simulator's own reward, even if a wrapper changes it. To use a reward of your own, pass it as "
            "reward= when you make the environment."
        )
    if setup.cuts_short(slots):
        notes.append(
            f"The time limit restarts every agent's episode after {setup.episode_slots:,} slots, so there is "
            f"no comparison with optimal or oracle. To get one, pass slots={setup.episode_slots} or raise "
            "max_episode_steps."
        )
    return notes


def _of_wide_gap(scenario: Scenario, oracle: Earnings, bounds: Floats) -> list[str]:
    gap, earned = float((bounds - oracle.reward).mean()), oracle.before_penalty(scenario)
    # Of a user's own reward, no size is known against which a gap would be small.
    if gap <= 1e-9 + (0.0 if scenario.has_own_reward else (1.0 - _CLOSE_TO_BOUND) * (earned + gap)):
        return []
    if scenario.reward_can_be_negative:
        short, effect = f"is {gap:.3g} below", "gaps to the bound may be too large"
    else:
        short, effect = f"is only {earned / (earned + gap):.1%} of", "shares of the bound may be too small"
    return [
        f"The oracle's reward {short} its upper bound. The offline optimum lies between the two, so "
        f"{effect} by as much."
    ]


def _earnings(result: Result) -> Earnings:
    return Earnings(result.rollout.reward, result.rollout.outage_rate)


def _by_label(agents: str | Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    specs: Any = split_list(agents) if isinstance(agents, str) else agents
    if not isinstance(specs, Collection):
        specs = [specs]
    if not specs:
        raise UserError(f"no agents are given: choose from {', '.join(AGENTS)}")
    if isinstance(specs, Mapping):
        for name in _YARDSTICKS:
            if not isinstance(specs.get(name, name), str) or specs.get(name, name) != name:
                raise UserError(f"the label {name!r} is reserved for the built-in agent: choose another")
        return dict(specs)
    labelled = {}
    for spec in specs:
        is_name = isinstance(spec, str | os.PathLike)
        label = os.fspath(spec) if is_name else getattr(spec, "__name__", type(spec).__name__)
        while not is_name and (label in labelled or label in AGENT_NAMES):
            label += "'"
        labelled[label] = spec
    return labelled


def _compared(result: Result, played: dict[str, Result], scenario: Scenario, bounds: Floats | None) -> Result:
    if not result.rollout.bare_dynamics:
        return replace(result, note=joined(result.note, OTHER_DYNAMICS))
    rewards, silence = result.rollout.reward, scenario.reward_of_silence

    def share_of(yardstick: Floats) -> float | None:
        reach = yardstick.mean() - silence
        return float((rewards.mean() - silence) / reach) if reach > 0.0 else None

    if "optimal" in played:
        optimal = played["optimal"].rollout.reward
        note = joined(result.note, passes_optimal(rewards, optimal) if result.causal else "")
        gap = estimate(optimal - rewards)
        result = replace(result, share_of_optimal=share_of(optimal), gap_to_optimal=gap, note=note)
    if "lyapunov" in played and result.agent != "lyapunov":
        result = replace(result, gain_over_lyapunov=estimate(rewards - played["lyapunov"].rollout.reward))
    if "oracle" in played:
        oracle = _earnings(played["oracle"])
        best = oracle.reward if bounds is None else bounds
        if caveat := why_oracle_is_no_bound(scenario, _earnings(result), oracle, best):
            return replace(result, note=joined(result.note, caveat))
        result = replace(result, share_of_oracle=share_of(best), gap_to_oracle=estimate(best - rewards))
    return result
