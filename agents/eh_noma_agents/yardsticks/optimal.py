"""The best causal policy, for independent slots or a harvest with two hidden states."""

import functools
import warnings
from typing import Any

import numpy as np

from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER, CompiledPowerAgent
from eh_noma_agents.core.study import is_self_contained
from eh_noma_agents.yardsticks import belief
from eh_noma_agents.yardsticks.belief import FILTER_SIZE
from eh_noma_agents.yardsticks.choice import Outlook, best_level, best_power
from eh_noma_agents.yardsticks.cooperative import policy as pair_policy
from eh_noma_agents.yardsticks.coverage import caveats_of_optimal, check_covered
from eh_noma_agents.yardsticks.curves import is_concave_on_pieces
from eh_noma_agents.yardsticks.dynamic_programme import grid_levels, solve
from eh_noma_agents.yardsticks.episodes import Episode, signature
from eh_noma_agents.yardsticks.grid import ceiling_of
from eh_noma_gym import NotCoveredError, Scenario, ScenarioWarning, episode_scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Flags, Floats
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import check_whole_number

# The constants: these, the filter if there is one, and the table unless each row has its own.
_LEVELS, _CONCAVE, _SEES_ARRIVAL, _FILTERS, _HAS_DROPS, _HEADER = range(6)
# A row's memory: these, room for the table at its belief if it has one, and the table of its drop.
_STARTED, _BELIEF, _ROW, _UNCHECKED_SLOTS, _SIGNATURES, _OWN = range(6)


class OptimalAgent(CompiledPowerAgent):
    """Maximises the slot's reward plus the value of the battery that is left.

    The value comes from average-reward dynamic programming: over the battery if slots are independent, and
    over the battery and the belief for a Markov harvest of two states. Other memory is refused.
    With several batteries it covers one pair of users and independent slots.

    Args:
        seed: Where each episode has a drop of its own, the seed of the episode that it solves and plays; row
            i of a batch has `seed` + i. `reset` changes it. It raises if it observes another episode.
    """

    is_yardstick = True

    def __init__(self, env: Any, seed: int = 0, forward: bool = True) -> None:
        super().__init__(env, forward=forward)
        scenario = self.scenario
        check_whole_number("seed", seed, 0)
        if scenario.num_batteries > 1:
            self._seed, self._filters, self._has_drops, self._levels = seed, False, False, 0
            self._solved = [pair_policy.solved(scenario, self.forward)]
            self.decision, self._constants = pair_policy.choose, self._solved[0][1]
            self.note = PLAYS_NEAREST_POWER if scenario.control == "price" else ""
            return
        check_covered(scenario)
        self.note, self._seed = "; ".join(caveats_of_optimal(scenario)), seed
        self._filters, self._has_drops = not scenario.independent, scenario.varies_by_episode
        self._levels = grid_levels(scenario, belief.BELIEFS if self._filters else 1)
        self._episodes: list[Episode] = []
        flags = (is_concave_on_pieces(scenario), scenario.observe_arrival, self._filters, self._has_drops)
        self._solved = [] if self._has_drops else [_solved(scenario)]
        self._constants = np.concatenate(
            [
                [self._levels, *flags],
                belief.new_filter(scenario) if self._filters else [],
                *(table for _, table in self._solved),
            ]
        )
        has_levels = control_of(scenario).power_step_w(scenario) > 0.0
        self.decision = _choose_in_general if self._filters or self._has_drops or has_levels else _choose

    @property
    def long_run_reward(self) -> float:
        """The programme's own estimate of the optimum, in bit/s/Hz; with drops, it warns.

        It is then the mean over the drops that it last played, or the value of the drop of its seed.
        """
        self._solved = self._solved or self._solve_drops(1)
        if self._has_drops:
            drops = "one drop" if len(self._solved) == 1 else f"{len(self._solved)} drops"
            warnings.warn(
                f"long_run_reward is that of {drops} only, from seed {self._seed}. Other drops can differ "
                "widely: for the mean over drops and its interval, use benchmark(env, 'optimal', seeds=...). "
                "To keep one drop, use episode_scenario(scenario, seed)",
                ScenarioWarning,
                stacklevel=2,
            )
        return float(np.mean([reward for reward, _ in self._solved]))

    def constants(self) -> Floats:
        return self._constants

    def reset(self, seed: int | None = None) -> None:
        super().reset()
        if self._has_drops and seed not in (None, self._seed):
            check_whole_number("seed", seed, 0)
            self._seed, self._solved = int(seed or 0), []

    def new_memories(self, rows: int) -> Floats:
        memories = np.zeros((rows, _OWN + 2 * self._levels * self._filters))
        memories[:, _ROW] = np.arange(rows)
        if self._has_drops:
            self._solved = self._solved if len(self._solved) == rows else self._solve_drops(rows)
            self._episodes = [Episode(self.scenario, self._seed + row) for row in range(rows)]
            memories = np.hstack([memories, [table for _, table in self._solved]])
        self._start(memories, np.ones(rows, np.bool_))
        return memories

    def forget(self, rows: Flags) -> None:
        if self._memories is not None and len(self._memories) == len(rows):
            self._start(self._memories, rows)
            for row in np.flatnonzero(rows).tolist() if self._has_drops else ():
                self._episodes[row] = Episode(self.scenario, self._seed + row)

    def check_memories(self, memories: Floats) -> None:
        if not self._has_drops:
            return
        seen = memories[:, [_ROW, _UNCHECKED_SLOTS, _SIGNATURES]].tolist()
        memories[:, [_UNCHECKED_SLOTS, _SIGNATURES]] = 0.0
        same = [self._episodes[int(row)].goes_on_with(int(slots), total) for row, slots, total in seen]
        if not all(same):
            raise NotCoveredError(
                f"optimal solved the drop of env.reset(seed={self._seed}), but sees another episode: give "
                "both the same seed and call predict once in each slot, or keep one drop for all episodes "
                "with episode_scenario(scenario, seed)"
            )

    def _start(self, memories: Floats, rows: Flags) -> None:
        memories[rows, _STARTED] = 0.0
        if self._filters:
            memories[rows, _BELIEF] = self.scenario.harvest.stationary_law()[1]

    def _solve_drops(self, rows: int) -> list[tuple[float, Floats]]:
        return spread(lambda row: _solved(episode_scenario(self.scenario, self._seed + row)), range(rows))


_solve_once = functools.lru_cache(maxsize=32)(solve)


def _solved(scenario: Scenario) -> tuple[float, Floats]:
    """The long-run reward, and the table: each mode's values, followed by their ceiling."""
    gain, values = (_solve_once if is_self_contained(scenario) else solve)(scenario)
    return gain * BITS_PER_NAT, np.hstack([values, ceiling_of(values)]).ravel()


@inlined
def _outlook(slot: Slot, constants: Floats, table: Floats) -> Outlook:
    levels, arrival_j = int(constants[_LEVELS]), slot.battery.chargeable_j * constants[_SEES_ARRIVAL]
    return Outlook(slot.battery.level_j, arrival_j, table[:levels], table[levels:], constants[_CONCAVE] > 0.0)


@kernel
def _choose(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """The plain case, which is spared the compiling of the others."""
    return best_power(slot, _outlook(slot, constants, constants[_HEADER:]))


@kernel
def _choose_in_general(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    filters, width = int(constants[_FILTERS]), 2 * int(constants[_LEVELS])
    table = constants[_HEADER + FILTER_SIZE * filters :]
    if constants[_HAS_DROPS]:
        table = memory[_OWN + width * filters :]
        memory[_UNCHECKED_SLOTS] += 1.0
        memory[_SIGNATURES] += signature(slot)
    if filters:
        numbers, blend = constants[_HEADER:], memory[_OWN : _OWN + width]
        # Where the previous arrival is shown, an episode's first slot has none.
        if constants[_SEES_ARRIVAL] or memory[_STARTED]:
            memory[_BELIEF] = belief.updated(numbers, memory[_BELIEF], slot.battery.chargeable_j)
        memory[_STARTED] = 1.0
        below, part = belief.locate_belief(numbers, memory[_BELIEF])
        lower, upper = table[below * width :], table[(below + 1) * width :]
        for index in range(width):
            blend[index] = lower[index] + part * (upper[index] - lower[index])
        table = blend
    outlook = _outlook(slot, constants, table)
    return best_level(slot, outlook) if slot.power_step_w else best_power(slot, outlook)
