"""Average-reward policy iteration over a grid of the state and a sample of slots."""

import functools
import math
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.cores import spread, stop_if_abandoned
from eh_noma_agents.yardsticks.general import limits
from eh_noma_agents.yardsticks.general.choice import (
    CANDIDATES,
    FIRST_CANDIDATES,
    Chooser,
    Library,
    features_of,
)
from eh_noma_agents.yardsticks.general.grid import add_moves
from eh_noma_agents.yardsticks.general.model import Problems, count_actions, random_actions
from eh_noma_agents.yardsticks.general.slots import OBSERVED_WITHIN, Slots, nearest
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot.engine import action_space
from eh_noma_gym.support.progress import report

# The transitions of one round, which set the sizes of the grid and of the sample.
_WORK = 4_000_000
# The first rounds need only a part of the sample. All rounds together cost about `_USUAL_ROUNDS` whole ones.
_FIRST_SHARE, _USUAL_ROUNDS, _MOST_ROUNDS = 1 / 6, 5, 40
_FIRST_TOLERANCE = 0.01
_PARTS, _PROBLEMS_AT_ONCE = 4, 4096
_SLOTS_FOR_GAIN = 32_768
# This trace of discounting breaks ties, and keeps the system regular if some states never reach the others.
_DISCOUNT = 1.0 - 1e-9


class _Improved(NamedTuple):
    """For some states: the best actions, the means of their rewards and totals, and where they lead."""

    actions: Any
    rewards: Any
    totals: Any
    moves: Any


class Programme:
    """The best causal policy for independent slots, for any scheme, control, part and reward.

    **Problem.** Find the gain g and the values V with g + V(s) = E max_a [r(s, x, a) + E V(s')]. Here s is
    the state, x what an agent sees of a slot, and s' the next state, which may depend on unseen inputs.

    **Method.** Policy iteration. V lives on a grid, and the outer mean is over a sample of slots. The
    transition gives r and s'. A finite set of actions is enumerated. A continuous one is searched, which
    proves nothing; each round's search starts from the last one's actions. The first rounds use a small
    sample.

    **Stopping rule.** On the grid and the sample, no policy gains more than the greatest one-step improvement
    of any state (Odoni's bound). It stops when that is within 0.01% of the policy's own gain, or 0.2% if
    actions are searched. It raises `NotCoveredError` after 40 rounds, and at once beyond its limits.

    Attributes:
        is_exact: For each axis of the grid, whether it has every value of that state.
    """

    def __init__(self, scenario: Scenario, drop: Scenario) -> None:
        """The slots are drawn from `drop`, which is the scenario itself unless its episodes have drops."""
        self._scenario, self._slots, actions = scenario, Slots(scenario, drop), count_actions(scenario)
        entries, self.is_searched = math.prod(action_space(scenario).shape or ()), actions is None
        self._solving_steps, self._playing_steps = 3 + entries, 6 + 3 * entries
        problems = _WORK // (actions or _searched(self._solving_steps))
        points = np.clip(math.sqrt(problems / 6.0), 49, 257) if scenario.num_batteries == 1 else 21
        self.grid, self.is_exact = limits.lay_grid(scenario, self._slots, int(points))
        self._states = self.grid.states
        self._offset = self._slots.unknown_reward(self._states)
        size = int(np.clip(problems // len(self._states), 96, 2048))
        self._sample, self._chances = self._slots.sample(round(size * _FIRST_SHARE))
        self._whole = self._slots.sample(size)
        shape = len(self._states), len(self._chances)
        starts = random_actions(scenario, np.random.default_rng(0), *(shape if self.is_searched else (0, 0)))
        self._library = Library(starts.astype(np.float32).astype(np.float64), features_of(self._sample))
        self.values, self._gain = np.zeros(len(self._states)), -math.inf
        self._chooser = self.new_chooser()

    def seconds(self) -> tuple[float, float]:
        """Estimates of one core's time to solve it, and to play one slot."""
        problems = self._problems(np.array([len(self._states) // 2])).rows(slice(32))
        for _ in range(2):  # the first may compile
            started_s = thread_time()
            self._chooser(problems, self.values, self._library, self._solving_steps)
        each_s = (thread_time() - started_s) / len(problems.states)
        playing = _searched(self._playing_steps) / _searched(self._solving_steps) if self.is_searched else 1.0
        return each_s * _USUAL_ROUNDS * len(self._states) * len(self._whole[1]), 1.5 * each_s * playing

    def solve(self) -> "Programme":
        if (minutes := self.seconds()[0] / 60.0) > limits.LONGEST_MINUTES:
            raise NotCoveredError(
                f"the general solver would take about {minutes:,.0f} minutes of one core, and its limit is "
                f"{limits.LONGEST_MINUTES}: take fewer users, or a control with fewer actions"
            )
        tolerance = 2e-3 if self.is_searched else 1e-4
        for number in range(1, _MOST_ROUNDS + 1):
            report(f"general policy iteration on {len(self._states):,} states, round {number}")
            room = self._play_round(number)
            if len(self._chances) == len(self._whole[1]):
                if room <= tolerance:
                    return self
            elif room <= _FIRST_TOLERANCE or number == _MOST_ROUNDS // 2:
                (self._sample, self._chances), self._gain = self._whole, -math.inf
        raise NotCoveredError("the general solver's policy iteration did not converge")

    def _play_round(self, number: int) -> float:
        """Improve the policy and evaluate it. Returns how much more any policy can gain, as a share."""
        from scipy.sparse import eye, hstack, vstack
        from scipy.sparse.linalg import splu

        count = len(self._states)
        parts = min(max(_PARTS, count * len(self._chances) // _PROBLEMS_AT_ONCE), count)
        found = spread(functools.partial(self._improve, seed=number), np.array_split(np.arange(count), parts))
        best = _Improved(*zip(*found, strict=True))
        self._library = Library(np.concatenate(best.actions), features_of(self._sample))
        bound = (np.concatenate(best.totals) - self.values / _DISCOUNT).max()
        system = (eye(count) - _DISCOUNT * vstack(best.moves)).tocsc()
        # The first state has value 0, so its unknown stands for the gain.
        factors = splu(hstack([np.ones((count, 1)), system[:, 1:]], format="csc"))
        unknowns = factors.solve(earned := np.concatenate(best.rewards))
        earlier_gain = self._gain
        self._gain, self.values = float(unknowns[0]), _DISCOUNT * np.append(0.0, unknowns[1:])
        self._visits = factors.solve(np.eye(1, count)[0], trans="T").clip(0.0)
        size = min(np.ptp(earned), max(abs(self._gain), 0.02 * np.ptp(earned))) or abs(self._gain)
        # A search's bound is only what it has found, so it goes on for as long as the gain rises.
        reached = earlier_gain if self.is_searched else self._gain
        return float((bound - reached - 1e-12 * np.abs(earned).max()) / (size or 1.0))

    @functools.cached_property
    def long_run_reward(self) -> float:
        """The mean one-step gain in the states that the policy visits, over a far larger sample of slots."""
        sample, chances = self._slots.sample(_SLOTS_FOR_GAIN)
        if len(chances) == len(self._chances):  # the sample was the whole law
            return self._gain + self._offset
        shares = (np.arange(len(chances)) * math.sqrt(3.0) + 0.5) % 1.0
        points = np.searchsorted(self._visits.cumsum() / self._visits.sum(), shares).clip(
            0, len(self._states) - 1
        )
        problems = sample._replace(states=self._states[points])
        totals = self.new_chooser()(problems, self.values, self._library, self._playing_steps).totals
        return float((totals - self.values[points]) @ chances) + self._offset

    def act(self, observations: Floats, chooser: Chooser) -> Floats:
        problems = self._slots.observed(observations, self.is_searched)
        for index, axis in enumerate(self.grid.axes):
            if self.is_exact[index]:
                problems.states[:, index] = nearest(problems.states[:, index], axis)
        actions = chooser(problems, self.values, self._library, self._playing_steps).actions
        if self.is_searched and not self._slots.has_exact_gains:
            return chooser.off_edges(problems, self.values, actions, 2.0 * OBSERVED_WITHIN)
        return actions

    def new_chooser(self) -> Chooser:
        return Chooser(self._scenario, self.grid, self._slots.unseen)

    def _problems(self, points: Integers) -> Problems:
        """Each of these states in every slot of the sample."""
        slots = len(self._chances)
        problems = self._sample.rows(np.tile(np.arange(slots), points.size))
        return problems._replace(states=self._states[points].repeat(slots, axis=0))

    def _improve(self, points: Integers, seed: int) -> _Improved:
        from scipy.sparse import csr_matrix

        stop_if_abandoned()
        chooser, problems, slots = self.new_chooser(), self._problems(points), len(self._chances)
        best = chooser(problems, self.values, self._library, self._solving_steps, seed)
        rewards, next_states = chooser.model(problems, np.ascontiguousarray(best.actions[:, None]))
        moves, corners = np.zeros((points.size, len(self._states))), self.grid.new_corners()
        chances = np.outer(self._chances, self._slots.unseen.chances)
        for row, own in zip(moves, np.split(next_states, points.size), strict=True):
            add_moves(self.grid, own, chances, corners, row)
        actions = best.actions.reshape(points.size, slots, -1)[:, : slots * self.is_searched]
        means = (each.reshape(-1, slots) @ self._chances for each in (rewards, best.totals))
        return _Improved(actions, next(means), next(means), csr_matrix(moves))


def _searched(steps: int) -> int:
    """How many actions a search of so many steps tries."""
    return FIRST_CANDIDATES + (steps - 1) * CANDIDATES
