"""Average-reward policy iteration over a grid of the state and a sample of slots."""

import functools
import math
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.cores import spread, stop_if_abandoned
from eh_noma_agents.yardsticks.general import limits
from eh_noma_agents.yardsticks.general.chain import DISCOUNT, Chain, charging
from eh_noma_agents.yardsticks.general.choice import Chooser, Library, count_tried, features_of
from eh_noma_agents.yardsticks.general.grid import moves_of
from eh_noma_agents.yardsticks.general.model import Problems, count_actions, random_actions, replays_slots
from eh_noma_agents.yardsticks.general.slots import OBSERVED_WITHIN, Slots, nearest
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.slot.engine import action_space
from eh_noma_gym.support.progress import report

# The transitions of one round, which set the sizes of the grid and of the sample.
_WORK = 4_000_000
# A battery gets fewer points than it usually has if a round would take this many times the work.
_MOST_WORK_FACTOR = 8
# For one battery and for two: the points of each, as few as it may get and as it usually has at least.
_FEWEST_POINTS, _USUAL_POINTS = (17, 9), (49, 41)
# With fewer points, another axis or a battery's is coarse.
_FINE_POINTS = 24, 49
_FEWEST_SLOTS, _MOST_SLOTS = 96, 2048
# The first rounds need only a part of the sample. All rounds together cost about `_USUAL_ROUNDS` whole ones.
_FIRST_SHARE, _USUAL_ROUNDS, _MOST_ROUNDS = 1 / 6, 4, 40
_FIRST_TOLERANCE = 0.01
_PARTS, _OUTCOMES_AT_ONCE = 4, 16_384
_SLOTS_FOR_GAIN = 32_768
_TRIAL_TRANSITIONS = 8192
# The last point of an age may bring this share of its mean.
_MOST_AT_END = 2e-3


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
    sample. An unseen arrival that only charges a battery is left out of the transition: its mean is taken
    once in each round, which gives the value of the state before the charging.

    **Stopping rule.** On the grid and the sample, no policy gains more than the greatest one-step improvement
    of any state (Odoni's bound). It stops when that is within 0.01% of the policy's own gain, or 0.2% if
    actions are searched or the grid is coarse. It raises `NotCoveredError` after 40 rounds, and at once
    beyond its limits.

    Attributes:
        is_exact: For each axis of the grid, whether it has every value of that state.
        is_coarse: Whether an axis has so few points that `long_run_reward` can be off by several percent.
    """

    def __init__(self, scenario: Scenario, drop: Scenario) -> None:
        """The slots are drawn from `drop`, which is the scenario itself unless its episodes have drops."""
        self._scenario, self._slots = scenario, Slots(scenario, drop)
        self.is_searched = count_actions(scenario) is None
        self._slots.check()
        entries, draws = math.prod(action_space(scenario).shape or ()), len(self._slots.unseen.chances)
        self._solving_steps, self._playing_steps = 3 + entries, 6 + 3 * entries
        self._tried = count_tried(scenario, self._solving_steps)
        problems = _WORK / (self._tried * (draws if replays_slots(scenario) else 0.5 * (1 + draws)))
        self.axes, self.is_exact = limits.lay_axes(scenario, self._slots, self._battery_points(problems))
        self.grid = limits.grid_of(scenario, self.axes)
        self._states = self.grid.states
        inexact = (axis for axis, is_exact in zip(self.axes, self.is_exact, strict=True) if not is_exact)
        self.is_coarse = any(len(axis.points) < _FINE_POINTS[axis.name == "battery"] for axis in inexact)
        self._charging = charging(self.axes, self._slots.charges)
        self._offset = self._slots.unknown_reward(self._states)
        size = int(np.clip(problems // len(self._states), _FEWEST_SLOTS, _MOST_SLOTS))
        self._sample, self._chances = self._slots.sample(round(size * _FIRST_SHARE))
        self._whole = self._slots.sample(size)
        shape = len(self._states), len(self._chances)
        starts = random_actions(scenario, np.random.default_rng(0), *(shape if self.is_searched else (0, 0)))
        self._library = Library(starts.astype(np.float32).astype(np.float64), features_of(self._sample))
        self.values, self._gain = np.zeros(len(self._states)), -math.inf
        self._uncharged_values, self._chooser = self.values, self.new_chooser()

    def _battery_points(self, problems: float) -> int:
        """For a round of about so many problems."""
        count, others = self._scenario.num_batteries, limits.part_axes(self._scenario, self._slots)
        rest = math.prod(len(axis.points) for axis in others)
        slots = min(len(self._slots.sample(_FEWEST_SLOTS)[1]), _FEWEST_SLOTS)
        affordable = min(_MOST_WORK_FACTOR * problems / slots, limits.MOST_STATES) / rest
        fewest = np.clip(affordable ** (1.0 / count), _FEWEST_POINTS[count - 1], _USUAL_POINTS[count - 1])
        return int(np.clip(math.sqrt(problems / rest / 6.0), fewest, 257) if count == 1 else fewest)

    def seconds(self) -> tuple[float, float]:
        """Estimates of one core's time to solve it, and to play one slot."""
        rng, count = np.random.default_rng(0), max(_TRIAL_TRANSITIONS // self._tried, 32)
        problems = self._sample.rows(rng.integers(len(self._chances), size=count))
        problems = problems._replace(states=rng.choice(self._states, count))
        for _ in range(2):  # the first may compile
            started_s = thread_time()
            self._chooser(problems, self.values, self._library, self._solving_steps)
        each_s = (thread_time() - started_s) / count
        playing = count_tried(self._scenario, self._playing_steps) / self._tried
        # The best action is played once more, to list its moves.
        round_s = each_s * (1.0 + 2.0 / self._tried) * len(self._states) * len(self._whole[1])
        return _USUAL_ROUNDS * round_s, 1.5 * each_s * playing

    def solve(self) -> "Programme":
        if (minutes := self.seconds()[0] / 60.0) > limits.LONGEST_MINUTES:
            raise NotCoveredError(
                f"the general solver would take about {minutes:,.0f} minutes of one core, and its limit is "
                f"{limits.LONGEST_MINUTES}: take fewer users, or a control with fewer actions"
            )
        tolerance = 2e-3 if self.is_searched or self.is_coarse else 1e-4
        for number in range(1, _MOST_ROUNDS + 1):
            report(f"general policy iteration on {len(self._states):,} states, round {number}")
            room = self._play_round(number)
            if len(self._chances) == len(self._whole[1]):
                if room <= tolerance:
                    self._check_open_axes()
                    return self
            elif room <= _FIRST_TOLERANCE or number == _MOST_ROUNDS // 2:
                (self._sample, self._chances), self._gain = self._whole, -math.inf
        raise NotCoveredError("the general solver's policy iteration did not converge")

    def _play_round(self, number: int) -> float:
        """Improve the policy and evaluate it. Returns how much more any policy can gain, as a share."""
        from scipy.sparse import vstack

        count = len(self._states)
        outcomes = count * len(self._chances) * len(self._slots.unseen.chances)
        parts = min(max(_PARTS, outcomes // _OUTCOMES_AT_ONCE), count)
        found = spread(functools.partial(self._improve, seed=number), np.array_split(np.arange(count), parts))
        best = _Improved(*zip(*found, strict=True))
        self._library = Library(np.concatenate(best.actions), features_of(self._sample))
        bound = (np.concatenate(best.totals) - self.values / DISCOUNT).max()
        self._chain, earned = Chain(vstack(best.moves), self._charging), np.concatenate(best.rewards)
        earlier_gain = self._gain
        self._gain, self.values, error = self._chain.evaluate(earned, self.values)
        self._uncharged_values = self._charging @ self.values
        size = min(np.ptp(earned), max(abs(self._gain), 0.02 * np.ptp(earned))) or abs(self._gain)
        if any(axis.is_open for axis in self.axes):  # the rewards at its far end say nothing of the scale
            size = abs(self._gain)
        # A search's bound is only what it has found, so it goes on for as long as the gain rises.
        reached = earlier_gain if self.is_searched else self._gain
        return float((bound - reached + error - 1e-12 * np.abs(earned).max()) / (size or 1.0))

    def _check_open_axes(self) -> None:
        for axis in (axis for axis in self.axes if axis.is_open):
            slots = self._states[:, axis.places[0]]
            weighted = self._chain.visits * slots.clip(1.0)
            if weighted[slots == slots.max()].sum() > _MOST_AT_END * weighted.sum():
                raise NotCoveredError(
                    f"the general solver counts each {axis.name} up to {slots.max():,.0f} slots, and here "
                    "the best policy often reaches that limit: give every user packets and more energy"
                )

    @functools.cached_property
    def long_run_reward(self) -> float:
        """The mean one-step gain in the states that the policy visits, over a far larger sample of slots."""
        sample, chances = self._slots.sample(_SLOTS_FOR_GAIN)
        if len(chances) == len(self._chances):  # the sample was the whole law
            return self._gain + self._offset
        shares = (np.arange(len(chances)) * math.sqrt(3.0) + 0.5) % 1.0
        points = np.searchsorted(self._chain.visits.cumsum(), shares).clip(0, len(self._states) - 1)
        problems = sample._replace(states=self._states[points])
        totals = self.new_chooser()(
            problems, self._uncharged_values, self._library, self._playing_steps
        ).totals
        return float((totals - self.values[points]) @ chances) + self._offset

    def act(self, observations: Floats, chooser: Chooser) -> Floats:
        problems = self._slots.observed(observations, self.is_searched)
        for axis, is_exact in zip(self.axes, self.is_exact, strict=True):
            if is_exact and len(axis.places) == 1:
                problems.states[:, axis.places[0]] = nearest(problems.states[:, axis.places[0]], axis.points)
        actions = chooser(problems, self._uncharged_values, self._library, self._playing_steps).actions
        if self.is_searched and not self._slots.has_exact_gains:
            return chooser.off_edges(problems, self._uncharged_values, actions, 2.0 * OBSERVED_WITHIN)
        return actions

    def new_chooser(self) -> Chooser:
        return Chooser(self._scenario, self.grid, self._slots.unseen)

    def _problems(self, points: Integers) -> Problems:
        """Each of these states in every slot of the sample."""
        slots = len(self._chances)
        problems = self._sample.rows(np.tile(np.arange(slots), points.size))
        return problems._replace(states=self._states[points].repeat(slots, axis=0))

    def _improve(self, points: Integers, seed: int) -> _Improved:
        stop_if_abandoned()
        chooser, problems, slots = self.new_chooser(), self._problems(points), len(self._chances)
        best = chooser(problems, self._uncharged_values, self._library, self._solving_steps, seed)
        rewards, next_states = chooser.model(problems, np.ascontiguousarray(best.actions[:, None]))
        chances = np.outer(self._chances, self._slots.unseen.chances).ravel()
        moves = moves_of(self.grid, next_states.reshape(points.size, chances.size, -1), chances)
        actions = best.actions.reshape(points.size, slots, -1)[:, : slots * self.is_searched].copy()
        means = (each.reshape(-1, slots) @ self._chances for each in (rewards, best.totals))
        return _Improved(actions, next(means), next(means), moves)
