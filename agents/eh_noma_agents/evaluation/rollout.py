"""Running one agent on a range of seeds."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeGuard

import numpy as np

from eh_noma_agents.core.base import Agent
from eh_noma_agents.core.block_play import play_blocks
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.cores import cores_for
from eh_noma_agents.core.groups import SHARES, group_counts
from eh_noma_agents.core.wrapping.env_setup import EnvSetup, listed
from eh_noma_agents.evaluation.limits import check_counts, check_oracle_size
from eh_noma_agents.evaluation.measures import total_samples, user_samples
from eh_noma_agents.evaluation.statistics import jain_index, ratios
from eh_noma_agents.evaluation.wrapped import FarActions, play_seed
from eh_noma_agents.learned.external import ExternalAgent
from eh_noma_agents.learned.translated import TranslatedAgent
from eh_noma_agents.registry import make_agent, split_options
from eh_noma_agents.yardsticks.oracle import OracleAgent
from eh_noma_gym import EHVectorEnv, NotCoveredError, Scenario, ScenarioWarning, make_scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.slot.parts.declaration import Output, State, declared
from eh_noma_gym.support.progress import report

_SUMMED = ("reward", "sum_rate", "power_w", "arrival_j", "wasted_j", "rates", "outage")
_RECORDED = ("reward", "sum_rate", "power_w", "battery_j")
# Before the name of a part's output: the share of the slots in which it is above 0.
_POSITIVE = "positive "
_SLOTS_PER_REPORT = 5000


@dataclass(frozen=True, eq=False)
class Rollout:
    """What `evaluate` returns: means over the time slots, as arrays with one entry for each seed.

    K is the number of users. Rates are in bit/s/Hz.

    Attributes:
        reward: The reward of a slot.
        sum_rate: The sum of the users' rates.
        outage_rate: The share of the slots in which a user is in outage, as a mean over the users.
        power_w: The transmit power. It is a mean over the whole slot, even if the devices send in a part of
            it. On the uplink it is the sum over the devices, as are the next two.
        arrival_j: The energy that arrived in a slot.
        wasted_j: The energy that arrived in a slot and was not stored.
        user_rates: Each user's rate, with shape (seeds, K). The users are not sorted by their gains.
        history: With `record=True`, the values of every slot. "reward", "sum_rate", "power_w" and "battery_j"
            (after the slot) have shape (slots, seeds). Some scenarios add "relay_batteries_j" with shape
            (slots, seeds, pairs), the uplink's "batteries_j", "harvest_share", or states of `extra_parts`.
        bare_dynamics: False if a wrapper, a subclass or a time limit changed what happened in the slots. The
            scores are then not comparable with those of `optimal` and `oracle`.
        drawn_w: The power taken from the battery: `power_w`, the amplifier's loss and the circuit power.
        relay_powers_w: With relays, the transmit power of each, with shape (seeds, pairs).
        relay_duty: The share of the slots in which each relay forwarded, with the same shape.
        relay_drawn_w: The power taken from all relays' batteries together.
        groups: Under hybrid access, the means of `group_counts`, with shape (seeds, 3, K).
        note: A warning about the agent's actions, or an empty text.
        parts: The keys of `info` that the uplink, traffic and `extra_parts` add. The first axis is the seeds.

    Examples:
        >>> from eh_noma_agents import evaluate
        >>> rollout = evaluate("greedy", "EHNoma-v0", slots=100, seeds=3, record=True)
        >>> rollout.user_rates.shape, rollout.history["battery_j"].shape
        ((3, 4), (100, 3))
    """

    reward: Floats
    sum_rate: Floats
    outage_rate: Floats
    power_w: Floats
    arrival_j: Floats
    wasted_j: Floats
    user_rates: Floats
    history: dict[str, Floats] | None = None
    bare_dynamics: bool = True
    drawn_w: Floats | None = None
    bandwidth_hz: float | None = None
    relay_powers_w: Floats | None = None
    relay_duty: Floats | None = None
    relay_drawn_w: Floats | None = None
    groups: Floats | None = None
    note: str = ""
    parts: dict[str, Floats] = field(default_factory=dict)
    scenario: Scenario = field(default_factory=make_scenario, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"parts": {}} | state)  # a pickle of an earlier release has none

    @property
    def fairness(self) -> Floats:
        """Jain's index of the users' mean rates. It is undefined (NaN) for a seed that sends nothing.

        With traffic it is the index of the share of its packets that each user delivers.
        """
        if self.scenario.traffic is None:
            return jain_index(self.user_rates)
        return jain_index(ratios(self.parts["delivered"], self.parts["arrived"]))

    @property
    def measures(self) -> dict[str, Floats]:
        """For each seed, where they apply: "throughput", "loss_rate", "delay_slots", "age_slots" and
        "harvest_share". Also the terms of the two ratios: "arrived", "lost" and "delays".
        """
        return total_samples(self.scenario, self.parts)

    @property
    def user_measures(self) -> dict[str, Floats]:
        """`measures` for each user, with shape (seeds, K). The uplink adds "battery_j" and "wasted_j"."""
        return user_samples(self.scenario, self.parts)

    @property
    def part_metrics(self) -> dict[str, Floats]:
        """For each seed: "relay_power_w" of one relay, and "mean_" before each key of `extra_parts`."""
        named = {} if self.relay_powers_w is None else {"relay_power_w": self.relay_powers_w}
        extra = declared([self.scenario.parts[name] for name in self.scenario.extra_parts], Output)
        named |= {f"mean_{key.name}": self.parts[key.name] for key, _ in extra if key.name in self.parts}
        return {key: each.reshape(len(each), -1).mean(axis=1) for key, each in named.items()}

    @property
    def group_metrics(self) -> dict[str, Floats]:
        """Under hybrid access: "noma_share", how often a user's signal shares its band with another."""
        return {} if self.groups is None else {"noma_share": self.groups[:, SHARES].mean(axis=1)}

    @property
    def all_drawn_w(self) -> Floats:
        """The power taken from all batteries together."""
        drawn_w = self.power_w if self.drawn_w is None else self.drawn_w
        return drawn_w if self.relay_drawn_w is None else drawn_w + self.relay_drawn_w

    @property
    def physical_rates(self) -> dict[str, Floats]:
        """With a bandwidth: "bit_per_s", and "bit_per_j" of what the batteries gave (NaN if nothing).

        With traffic, only the bits of delivered packets count.
        The mean of the seeds' "bit_per_j" is not all bits over all joules: `Result.physical_rates` has that.
        """
        if self.bandwidth_hz is None:
            return {}
        packet_rate = self.scenario.packet_rate
        rate = self.measures["throughput"] * packet_rate if packet_rate else self.sum_rate
        bit_per_s = rate * self.bandwidth_hz
        return {"bit_per_s": bit_per_s, "bit_per_j": ratios(bit_per_s, self.all_drawn_w)}


def agent_for(spec: Any, env: Any, slots: int, seeds: int = 1) -> Agent:
    """`make_agent` for scoring: a built-in agent gets the bare scenario, and an oracle the slots."""
    setup = EnvSetup.of(env)
    is_oracle = isinstance(spec, str) and split_options(spec)[0] == "oracle"
    agent = make_agent(spec, setup, **({"slots": slots} if is_oracle else {}))
    if isinstance(agent, TranslatedAgent) and agent.stand_in is not None:
        return agent.stand_in
    if isinstance(agent, OracleAgent):
        check_oracle_size(setup.scenario, max(slots, agent.slots), seeds)
    if setup.cuts_short(slots) and not isinstance(agent, ExternalAgent):
        if not agent.causal:
            raise NotCoveredError(
                f"the oracle plans one episode, and the time limit ends it after {setup.episode_slots:,} "
                f"slots: pass slots={setup.episode_slots}, or raise max_episode_steps"
            )
        return ExternalAgent(setup.without_wrappers(), lambda _env: agent)
    return agent


def evaluate(
    agent: Any,
    env: Any,
    *,
    slots: int = 10_000,
    seeds: int = 8,
    first_seed: int = 0,
    record: bool = False,
    cores: int | None = None,
) -> Rollout:
    """Run one agent, and return its means for each seed. Use `benchmark` to compare several agents.

    The result of a seed does not depend on the other seeds.

    Args:
        agent: Anything that `make_agent` takes.
        env: An environment, an environment id or a `Scenario`. Your own agent runs through a copy of its
            wrappers, and a built-in agent runs without them.
        slots: The number of time slots for each seed. They form one episode, unless `env` has a time limit
            other than the default.
        seeds: The number of seeds.
        first_seed: The first seed. The others are the whole numbers that follow it.
        record: Keep the values of every slot in `Rollout.history`. Memory then grows with the slots.
        cores: The number of processor cores for a built-in agent, by default all. It changes no score.

    Returns:
        A `Rollout`, whose arrays have one entry for each seed.

    Examples:
        >>> evaluate("greedy", "EHNoma-v0", slots=100, seeds=3).sum_rate.shape
        (3,)
    """
    setup = EnvSetup.of(env)
    check_counts(slots, seeds, first_seed, records=record * records_per_run(setup.scenario))
    with cores_for(setup.scenario, cores):
        player = agent_for(agent, setup, slots, seeds)
        if setup.wrappers and not (isinstance(player, ExternalAgent) and player.wrappers):
            message = f"built-in agents run without {listed(setup.wrappers)}"
            warnings.warn(message, ScenarioWarning, stacklevel=2)
        rollout = play(player, setup.scenario, slots, range(first_seed, first_seed + seeds), record)
    if rollout.note:
        warnings.warn(f"this agent: {rollout.note}", ScenarioWarning, stacklevel=2)
    return rollout


def plays_blocks(player: Agent, scenario: Scenario) -> TypeGuard[CompiledAgent]:
    """Whether it plays in compiled code, and so may run beside other agents."""
    return isinstance(player, CompiledAgent) and player.plays_blocks and player.scenario == scenario


def play(player: Agent, scenario: Scenario, slots: int, seeds: range, record: bool = False) -> Rollout:
    """Play an agent that `agent_for` made."""
    if isinstance(player, ExternalAgent):
        rollout = _play_wrapped(player, slots, seeds, record)
    elif plays_blocks(player, scenario):
        rollout = _play_compiled(player, slots, seeds, record)
    else:
        rollout = _play_batches(player, scenario, slots, seeds, record)
    if rollout.relay_powers_w is not None and rollout.relay_duty is not None:
        circuits_w = rollout.relay_duty * scenario.circuit_power_w
        drawn_w = rollout.relay_powers_w / scenario.amplifier_efficiency + circuits_w
        rollout = replace(rollout, relay_drawn_w=drawn_w.sum(axis=1))
    return replace(rollout, bandwidth_hz=scenario.bandwidth_hz)


def _recorded(scenario: Scenario) -> tuple[str, ...]:
    parts = scenario.parts.values()
    states, outputs = ({each.name for each, _ in declared(parts, kind)} for kind in (State, Output))
    # No figure needs each user's queue and age in every slot, and they would triple the memory.
    unneeded = set() if scenario.traffic is None else {"queues", "ages"}
    return (*_RECORDED, *sorted(states & outputs - unneeded), *["harvest_share"] * scenario.shares_slot)


def records_per_run(scenario: Scenario) -> int:
    """How many plain runs take the memory of one recorded run here, where each device's battery is kept."""
    return 1 + math.ceil(scenario.is_uplink * (scenario.num_users + scenario.shares_slot) / len(_RECORDED))


def _play_compiled(player: CompiledAgent, slots: int, seeds: range, record: bool) -> Rollout:
    player.reset(seeds[0])
    layout = ResultLayout(player.scenario)
    played = play_blocks(player, seeds, slots, _recorded(player.scenario) if record else ())
    sums = layout.named(played.totals) | {"rates": played.rates, "outage": played.outage}
    means = {key: sums[key] / slots for key in (*_SUMMED, "drawn_w", *layout.of_parts(played.totals))}
    means |= {_POSITIVE + key: count / slots for key, count in layout.of_parts(played.positives).items()}
    if played.groups is not None:
        means["groups"] = played.groups / slots
    return _rollout(player.scenario, means, played.history)


def _play_batches(player: Agent, scenario: Scenario, slots: int, seeds: range, record: bool) -> Rollout:
    """One episode of the bare scenario on each seed, all as one batch through `predict`."""
    far = FarActions()

    def batches() -> Iterator[dict[str, Any]]:
        player.reset(seeds[0])
        copies = EHVectorEnv(len(seeds), scenario, max_episode_steps=None)
        observations, _ = copies.reset(seed=seeds[0])
        for _ in range(slots):
            actions = player.predict(observations)[0]
            observations, rewards, _, _, info = copies.step(actions)
            far.add(actions, copies.single_action_space)
            info["reward"] = rewards
            yield info

    tallied = _tally(scenario, batches(), (slots, len(seeds)), record)
    return replace(_rollout(scenario, *tallied), note=far.note)


def _play_wrapped(player: ExternalAgent, slots: int, seeds: range, record: bool) -> Rollout:
    far, tally = FarActions(), partial(_tally, player.scenario, shape=(slots,), record=record)
    played = [play_seed(player, seed, slots, tally, far) for seed in seeds]
    means, histories = zip(*(tallied for tallied, _ in played), strict=True)
    rollout = _rollout(
        player.scenario,
        {key: np.array([each[key] for each in means]) for key in means[0]},
        {key: np.stack([each[key] for each in histories], axis=1) for key in histories[0]},
    )
    return replace(rollout, bare_dynamics=all(is_bare for _, is_bare in played), note=far.note)


def _tally(
    scenario: Scenario, infos: Iterable[dict[str, Any]], shape: tuple[int, ...], record: bool
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The means over the slots, and the history, which has this shape."""
    sums: dict[str, Any] = dict.fromkeys((*_SUMMED, "drawn_w"), 0.0)
    outputs = {key.name: key.shape for key, _ in declared(scenario.parts.values(), Output)}
    history = {key: np.empty(shape + outputs.get(key, ())) for key in (_recorded(scenario) if record else ())}
    forms_groups, shares_slot = scenario.forms_groups, scenario.shares_slot
    for slot, given in enumerate(infos):
        info = (
            given | {"power_w": given["power_w"] * (1.0 - given["harvest_share"])} if shares_slot else given
        )
        for key in _SUMMED:
            sums[key] += info[key]
        sums["drawn_w"] += info.get("drawn_w", info["power_w"])
        for key in outputs:
            sums[key] = sums.get(key, 0.0) + info[key]
            sums[_POSITIVE + key] = sums.get(_POSITIVE + key, 0.0) + (info[key] > 0.0)
        if forms_groups:
            counts = group_counts(scenario, info["gains"], info["groups"], info["rates"])
            sums["groups"] = sums.get("groups", 0) + counts
        if slot and slot % _SLOTS_PER_REPORT == 0:
            report(f"{slot / shape[0]:.0%} of the slots")
        for key, values in history.items():
            values[slot] = info[key]
    return {key: total / shape[0] for key, total in sums.items()}, history


def _rollout(scenario: Scenario, means: dict[str, Any], history: dict[str, Floats]) -> Rollout:
    user_rates, outage_rate = means.pop("rates"), means.pop("outage").mean(axis=1)
    outputs = [key.removeprefix(_POSITIVE) for key in means if key.startswith(_POSITIVE)]
    positive = {key: means.pop(_POSITIVE + key) for key in outputs}
    parts = {key: means.pop(key) for key in positive}
    means |= {"relay_powers_w": parts.get("relay_powers_w"), "relay_duty": positive.get("relay_powers_w")}
    means["parts"] = {key: each for key, each in parts.items() if not key.startswith("relay_")}
    means |= {"outage_rate": outage_rate, "user_rates": user_rates}
    return Rollout(**means, history=history or None, scenario=scenario)
