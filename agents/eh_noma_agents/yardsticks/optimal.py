"""The best causal policy.

With one battery, `dynamic_programme` finds the value function on 257 levels of charge (513 with discrete
powers), from a stratified sample of 2,048 slots (512 above 32 users). A Markov harvest of two states has 97
levels and 17 beliefs. `cooperative` solves one cooperating pair, and `general` the other cases.
"""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.held_out import is_self_contained
from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER
from eh_noma_agents.yardsticks import belief
from eh_noma_agents.yardsticks.choice import Lookahead, best_level, best_power
from eh_noma_agents.yardsticks.cooperative import policy as pair_policy
from eh_noma_agents.yardsticks.coverage import (
    caveats_of_knowledge,
    caveats_of_optimal,
    check_covered,
    needs_general_solver,
)
from eh_noma_agents.yardsticks.curves import is_concave_on_pieces
from eh_noma_agents.yardsticks.dynamic_programme import grid_levels, solve
from eh_noma_agents.yardsticks.episodes import Episode, signature
from eh_noma_agents.yardsticks.fallback import Yardstick
from eh_noma_agents.yardsticks.general.policy import GeneralPolicy, another_episode
from eh_noma_agents.yardsticks.grid import concave_envelope
from eh_noma_gym import Scenario, ScenarioWarning, episode_scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Flags, Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import check_whole_number


class _Settings(Record):
    """The start of the constants. The table follows, unless each row of a batch has its own drop."""

    levels: int
    filter: belief.Filter
    is_concave: bool
    sees_arrival: bool
    has_belief: bool
    has_drops: bool


class _Memory(Record):
    """The start of a row's memory. Room for the table at its belief follows, then the table of its drop."""

    has_started: bool
    belief: float
    row: int
    unchecked_slots: int
    signatures: float


_SETTINGS, _SETTINGS_SIZE = _Settings.dtype, _Settings.packed().size
_MEMORY, _MEMORY_SIZE = _Memory.dtype, _Memory.packed().size


class _Solved(NamedTuple):
    """The long-run reward in bit/s/Hz, and the table: each mode's values, then their concave envelope."""

    reward: float
    table: Floats


class OptimalAgent(Yardstick):
    """The optimal policy: the highest long-run mean reward without knowledge of the future.

    In each slot it maximises the reward plus the value function V of the next state. V and the long-run
    reward g solve Bellman's equation g + V(s) = E[max over a of reward(a) + V(s′)]. The method is policy
    iteration on a grid of states and a sample of slots, and it runs when the agent is made.

    It needs independent slots, or on a downlink a Markov harvest of two states. On the uplink and with
    traffic it takes one or two users. For a scenario that it does not cover, it raises `NotCoveredError`.

    Args:
        env: An environment, an id or a `Scenario`.
        seed: Only used if each episode has a drop of its own. It is the seed of the episode to solve, and row
            i of a batch has the seed `seed` + i. `reset` changes it.
        forward: Under cooperation, False turns forwarding off.

    Examples:
        >>> round(OptimalAgent("EHNoma-v0").long_run_reward, 2)
        2.17
    """

    def __init__(self, env: Any, seed: int = 0, forward: bool = True) -> None:
        check_whole_number("seed", seed, 0)
        self._choose_solver(env, forward, check_covered, lambda own: GeneralPolicy(own, seed))
        scenario, self._seed, self._has_drops = self.scenario, seed, self.scenario.varies_by_episode
        if self.general is not None:
            self.note = "; ".join([self.general.note, *caveats_of_knowledge(scenario)])
            return
        if scenario.users_have_batteries:
            self._has_belief, self._levels = False, 0
            self._solved = [_Solved(*pair_policy.solved(scenario, self.forward))]
            self.decision, self._constants = pair_policy.choose, self._solved[0].table
            self.note = PLAYS_NEAREST_POWER if scenario.control == "price" else ""
            return
        self.note, self._has_belief = (
            "; ".join(caveats_of_optimal(scenario)),
            not scenario.harvest.independent,
        )
        self._levels = grid_levels(scenario, belief.BELIEFS if self._has_belief else 1)
        self._episodes: list[Episode] = []
        self._solved = [] if self._has_drops else [_solved(scenario)]
        head = _Settings.packed(levels=self._levels, has_belief=self._has_belief, has_drops=self._has_drops)
        settings: _Settings = head.view(_SETTINGS)[0]
        settings.is_concave, settings.sees_arrival = is_concave_on_pieces(scenario), scenario.observe_arrival
        if self._has_belief:
            belief.fill_filter(settings.filter, scenario)
        self._constants = np.concatenate([head, *(each.table for each in self._solved)])
        has_levels = control_of(scenario).power_step_w(scenario) > 0.0
        self.decision = _choose_in_general if self._has_belief or self._has_drops or has_levels else _choose

    def _needs_general_solver(self) -> bool:
        return needs_general_solver(self.scenario)

    @property
    def long_run_reward(self) -> float:
        """The solver's own estimate of the optimal mean reward. With drops or a coarse grid, it warns.

        With drops it is the mean over the drops of its last run, or else the value of the drop of its seed.
        """
        if self.general is None:
            self._solved = self._solved or self._solve_drops(1)
        rewards = [each.reward for each in self._solved] if self.general is None else self.general.gains
        if self._has_drops:
            drops = "one drop" if len(rewards) == 1 else f"{len(rewards)} drops"
            warnings.warn(
                f"long_run_reward is that of {drops} only, from seed {self._seed}. Other drops can differ "
                "widely: for the mean over drops and its interval, use benchmark(env, 'optimal', seeds=...). "
                "To keep one drop, use episode_scenario(scenario, seed)",
                ScenarioWarning,
                stacklevel=2,
            )
        if self.general is not None and self.general.is_coarse:
            warnings.warn(
                "long_run_reward comes from a coarse grid, and can differ by several percent from the true "
                "reward of this policy. For a figure to report, use evaluate or benchmark",
                ScenarioWarning,
                stacklevel=2,
            )
        return float(np.mean(rewards))

    def constants(self) -> Floats:
        return self._constants

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        if self._has_drops and seed not in (None, self._seed):
            check_whole_number("seed", seed, 0)
            self._seed, self._solved = int(seed or 0), []

    def new_memories(self, rows: int) -> Floats:
        room = np.zeros((rows, 2 * self._levels * self._has_belief))
        memories = np.hstack([_Memory.packed(rows, row=np.arange(rows)), room])
        if self._has_drops:
            self._solved = self._solved if len(self._solved) == rows else self._solve_drops(rows)
            self._episodes = [Episode(self.scenario, self._seed + row) for row in range(rows)]
            memories = np.hstack([memories, [each.table for each in self._solved]])
        self._start(memories, np.ones(rows, np.bool_))
        return memories

    def forget(self, rows: Flags) -> None:
        if self.general is not None:
            self.general.forget(rows)
        elif self._memories is not None and len(self._memories) == len(rows):
            self._start(self._memories, rows)
            for row in np.flatnonzero(rows).tolist() if self._has_drops else ():
                self._episodes[row] = Episode(self.scenario, self._seed + row)

    def check_memories(self, memories: Floats) -> None:
        if not self._has_drops:
            return
        heads = _heads(memories)
        seen = heads[["row", "unchecked_slots", "signatures"]].tolist()
        heads["unchecked_slots"] = heads["signatures"] = 0
        same = [self._episodes[row].goes_on_with(slots, total) for row, slots, total in seen]
        if not all(same):
            raise another_episode(self._seed)

    def _start(self, memories: Floats, rows: Flags) -> None:
        _heads(memories)["has_started"][rows] = False
        if self._has_belief:
            _heads(memories)["belief"][rows] = self.scenario.harvest.stationary_law()[1]

    def _solve_drops(self, rows: int) -> list[_Solved]:
        return spread(lambda row: _solved(episode_scenario(self.scenario, self._seed + row)), range(rows))


_solve_once = functools.lru_cache(maxsize=32)(solve)


def _solved(scenario: Scenario) -> _Solved:
    gain, values = (_solve_once if is_self_contained(scenario) else solve)(scenario)
    return _Solved(gain * BITS_PER_NAT, np.hstack([values, concave_envelope(values)]).ravel())


def _heads(memories: Floats) -> Any:
    return memories[:, :_MEMORY_SIZE].view(_MEMORY)[:, 0]


@inlined
def _lookahead(slot: Slot, settings: _Settings, table: Floats) -> Lookahead:
    levels, arrival_j = settings.levels, slot.battery.chargeable_j * settings.sees_arrival
    return Lookahead(slot.battery.level_j, arrival_j, table[:levels], table[levels:], settings.is_concave)


@kernel
def _choose(slot: Slot, observation: Floats, constants: Floats, row: Floats) -> float:
    """The plain case, which is spared the compiling of the others."""
    settings: _Settings = constants[:_SETTINGS_SIZE].view(_SETTINGS)[0]
    return best_power(slot, _lookahead(slot, settings, constants[_SETTINGS_SIZE:]))


@kernel
def _choose_in_general(slot: Slot, observation: Floats, constants: Floats, row: Floats) -> float:
    settings: _Settings = constants[:_SETTINGS_SIZE].view(_SETTINGS)[0]
    memory: _Memory = row[:_MEMORY_SIZE].view(_MEMORY)[0]
    table, width = constants[_SETTINGS_SIZE:], 2 * settings.levels
    if settings.has_drops:
        table = row[_MEMORY_SIZE + width * settings.has_belief :]
        memory.unchecked_slots += 1
        memory.signatures += signature(slot)
    if settings.has_belief:
        # Where the previous arrival is shown, an episode's first slot has none.
        if settings.sees_arrival or memory.has_started:
            memory.belief = belief.updated(settings.filter, memory.belief, slot.battery.chargeable_j)
        memory.has_started = True
        below, part = belief.locate_belief(settings.filter, memory.belief)
        lower, upper = table[below * width :], table[(below + 1) * width :]
        table = row[_MEMORY_SIZE : _MEMORY_SIZE + width]
        for index in range(width):
            table[index] = lower[index] + part * (upper[index] - lower[index])
    lookahead = _lookahead(slot, settings, table)
    return best_level(slot, lookahead) if slot.power_step_w else best_power(slot, lookahead)
