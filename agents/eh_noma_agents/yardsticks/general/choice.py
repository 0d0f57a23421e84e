"""The action with the highest reward plus value of the next state: enumerated, or else searched."""

import functools
import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.yardsticks.general.grid import Corners, Grid, add_values, find_corners
from eh_noma_agents.yardsticks.general.model import Law, Model, Problems, all_actions, choices_of
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, Integers, clip
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.engine import action_space

CANDIDATES = 24
# The best actions so far that a search keeps, and the earlier slots whose actions it starts from.
_KEPT, _NEIGHBOURS = 6, 6
# So many transitions stay in the processor's cache.
_PLACES = 8192
# A search tries the whole range of each power or price, and most densely near silence.
_SWEEP = 2.0 * np.concatenate([[0.0], np.geomspace(2e-3, 0.08, 11), np.linspace(0.1, 1.0, 24) ** 1.2]) - 1.0
# Which entries a move changes. Only a move of all can follow the edge of a jump in the reward.
_KINDS = ("main", "all", "one", "all", "bound", "all", "two", "all", "main", "all", "mix", "mix")
_NUDGES = np.append(0.0, np.outer([1e-6, 1e-5, 1e-4, 1e-3], [-1.0, 1.0]))


class Choices(NamedTuple):
    """For each problem: the best action, and its reward plus the value of what follows."""

    actions: Floats
    totals: Floats


class Library(NamedTuple):
    """Good actions to start a search from: shape (points, slots, entries), with each slot's `features_of`."""

    actions: Floats
    features: Floats


class _Moves(NamedTuple):
    """A candidate is −1 + `factors` × (best + 1) + `shifts` + `mixes` × (kept[first] − kept[second]).

    The arrays start with the axes (steps, candidates).
    """

    factors: Floats
    shifts: Floats
    mixes: Floats
    pairs: Integers


def features_of(problems: Problems) -> Floats:
    """Slots that are near each other in these have similar best actions."""
    gains, users = np.log(problems.gains + 1e-12), problems.orders.shape[1]
    gains[:, :users] = np.take_along_axis(gains, problems.orders, axis=1)
    return np.hstack([gains, 2.0 * problems.orders])


class Chooser:
    """For one thread. A problem's choice does not depend on the other problems of its batch."""

    def __init__(self, scenario: Scenario, grid: Grid, unseen: Law | None) -> None:
        self.model, self._grid, self._corners = Model(scenario, unseen), grid, grid.new_corners()
        self._chances = np.ones(1) if unseen is None else unseen.chances
        self._all_actions = all_actions(scenario)[None] if choices_of(scenario) else None
        if self._all_actions is None:
            self._main, self._sweeps = _main_entries(scenario), _sweeps(scenario)
            # From a point of the grid to those with a little more or less in a battery, and to the last.
            first, *others = (grid.sizes[axis + 1 :].prod() for axis in range(scenario.num_batteries))
            near = (
                [-others[0], others[0], first + others[0]] if others else [-4 * first, 2 * first, 6 * first]
            )
            self._offsets = np.array([-first, first, *near, len(grid.states)])

    def __call__(
        self,
        problems: Problems,
        values: Floats,
        library: Library | None = None,
        steps: int = 0,
        seed: int = 0,
    ) -> Choices:
        """A search needs the last three: `seed` chooses its random moves."""
        width = CANDIDATES if self._all_actions is None else self._all_actions.shape[1]
        size, count = max(_PLACES // width, 1), len(problems.states)
        if count > size:
            parts = (problems.rows(slice(first, first + size)) for first in range(0, count, size))
            found = [self(part, values, library, steps, seed) for part in parts]
            return Choices(*map(np.concatenate, zip(*found, strict=True)))
        if self._all_actions is not None:
            totals = self._totals(problems, self._all_actions, values)
            return Choices(self._all_actions[0, totals.argmax(axis=1)], totals.max(axis=1))
        assert library is not None
        return self._search(
            problems, values, library, _moves(library.actions.shape[2], self._main, steps, seed)
        )

    def off_edges(self, problems: Problems, values: Floats, actions: Floats, within: float) -> Floats:
        """The searched actions, moved a little if gains that are higher by `within` would spoil them.

        A search ends right at a jump of the reward, and an agent knows the gains only in float32.
        """
        tried = actions[:, None].repeat(_NUDGES.size, axis=1)
        tried[..., 0] = np.clip(tried[..., 0] + _NUDGES, -1.0, 1.0).astype(np.float32)
        totals = self._totals(problems, tried, values).copy()
        higher = self._totals(problems._replace(gains=problems.gains * (1.0 + within)), tried, values)
        return np.asarray(tried[np.arange(len(tried)), np.minimum(totals, higher).argmax(axis=1)])

    def _totals(self, problems: Problems, actions: Floats, values: Floats) -> Floats:
        totals, next_states = self.model(problems, actions)
        add_values(self._grid, values, next_states, self._chances, self._corners, totals)
        return totals

    def _search(self, problems: Problems, values: Floats, library: Library, moves: _Moves) -> Choices:
        """An evolution strategy with a fixed number of steps, each of which tries `CANDIDATES` actions.

        It starts from the library's actions for similar slots and states. Its moves shrink from step to step.
        """
        count, entries = len(problems.states), library.actions.shape[2]
        tried = np.empty((count, 2 * _NEIGHBOURS + len(self._sweeps), entries))
        following = np.empty((count, CANDIDATES, entries))
        kept = Choices(np.zeros((count, _KEPT, entries)), np.full((count, _KEPT), -np.inf))
        near = Corners(np.empty(_NEIGHBOURS, np.int64), np.empty(_NEIGHBOURS))
        starts = self._offsets, self._sweeps
        _start(
            self._grid, self._corners, library, problems.states, features_of(problems), starts, near, tried
        )
        scratch = np.empty((2, entries))
        for step in range(len(moves.mixes)):
            _step(moves, step, tried, self._totals(problems, tried, values), kept, scratch, following)
            tried = following
        return Choices(kept.actions[:, 0], kept.totals[:, 0])


def count_tried(scenario: Scenario, steps: int) -> int:
    """How many actions a choice tries: all, or those of a search of so many steps."""
    if choices_of(scenario):
        return len(all_actions(scenario))
    return 2 * _NEIGHBOURS + len(_sweeps(scenario)) + (steps - 1) * CANDIDATES


def _main_entries(scenario: Scenario) -> tuple[int, ...]:
    """Each battery's power or price, and then any harvesting share."""
    (entries,) = action_space(scenario).shape or ()
    if scenario.control != "full":
        return tuple(range(entries))
    return scheme_of(scenario).power_entries(scenario) + (entries - 1,) * scenario.shares_slot


def _sweeps(scenario: Scenario) -> Floats:
    """Actions that run through the range of one main entry. NaN keeps the entry of an earlier action.

    Every other sweep of a device's power has the other device silent, since no small move leads from one
    sender to the other.
    """
    (entries,), main, sweeps = action_space(scenario).shape or (), _main_entries(scenario), []
    powers = list(main[: scenario.num_batteries])
    for entry in main:
        values = _SWEEP if entry in powers else np.linspace(-0.95, 0.95, 12)
        sweeps.append(own := np.full((values.size, entries), np.nan))
        if scenario.is_uplink and entry in powers:
            own[::2, powers] = 1.0 if scenario.control == "price" else -1.0
            if scenario.splits_band and scenario.control == "full":
                own[::2, len(powers) : 2 * len(powers)] = 2.0 * np.eye(len(powers))[entry] - 1.0
        own[:, entry] = values.astype(np.float32)
    return np.vstack(sweeps)


@functools.lru_cache(maxsize=64)
def _moves(entries: int, main: tuple[int, ...], steps: int, seed: int) -> _Moves:
    rng, shape = np.random.default_rng(seed), (steps, CANDIDATES)
    progress = np.linspace(0.0, 1.0, steps)[:, None] ** 1.5
    sizes = 10.0 ** (-2.0 * progress - 1.2 * rng.random(shape))
    kinds = np.resize(_KINDS if entries > 1 else ("main", "mix"), (CANDIDATES, 1))
    one, other = (np.eye(entries)[rng.integers(entries, size=shape)] for _ in range(2))
    in_turn = np.eye(entries)[np.take(main, np.cumsum(kinds == "main") + np.c_[:steps], mode="wrap")]
    common = (sizes * rng.standard_normal(shape))[..., None]
    each = 0.5 * sizes[..., None] * rng.standard_normal((*shape, entries))

    def by_kind(**moves: Floats) -> Floats:
        return sum(((kinds == name) * move for name, move in moves.items()), np.zeros(1))

    ends = rng.choice([-2.0, -2.0, 2.0], shape)[..., None]
    factors = np.exp(by_kind(main=in_turn * common, all=each, two=np.maximum(one, other) * common))
    shifts = by_kind(
        one=one * common, bound=ends * np.maximum(one, other * (rng.random(shape) < 0.3)[..., None])
    )
    mixes = (kinds[:, 0] == "mix") * rng.uniform(0.3, 1.5, shape)
    return _Moves(factors, shifts, mixes, np.argsort(rng.random((*shape, _KEPT)))[..., :2].copy())


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for index in range(target.size):
        target[index] = source[index]


@inlined
def _find_nearest(features: Floats, own: Floats, near: Corners) -> None:
    """`near` gets the nearest slots, and as its weights their distances."""
    for rank in range(_NEIGHBOURS):
        near.points[rank], near.weights[rank] = 0, math.inf
    for slot in range(len(features)):
        distance, rank = 0.0, _NEIGHBOURS
        for index in range(own.size):
            distance += abs(features[slot, index] - own[index])
        while rank and distance < near.weights[rank - 1]:
            rank -= 1
            if rank < _NEIGHBOURS - 1:
                near.points[rank + 1], near.weights[rank + 1] = near.points[rank], near.weights[rank]
            near.points[rank], near.weights[rank] = slot, distance


@kernel
def _start(
    grid: Grid,
    corners: Corners,
    library: Library,
    states: Floats,
    features: Floats,
    starts: tuple[Integers, Floats],
    near: Corners,
    tried: Floats,
) -> None:
    """The actions for this state in similar slots, for similar states in this slot, and the sweeps."""
    (offsets, sweeps), last = starts, len(library.actions) - 1
    for row in range(len(states)):
        find_corners(grid, states[row], corners)
        _find_nearest(library.features, features[row], near)
        point, slot = corners.points[0], near.points[0]
        for rank in range(_NEIGHBOURS):
            _copy(library.actions[point, near.points[rank]], tried[row, rank])
        for rank, offset in enumerate(offsets):
            _copy(library.actions[min(max(point + offset, 0), last), slot], tried[row, _NEIGHBOURS + rank])
        for rank in range(len(sweeps)):
            # A silent action has no split worth copying, and full batteries are seldom silent.
            source = last if rank % 4 > 1 or library.actions[point, slot, 0] == -1.0 else point
            candidate = tried[row, 2 * _NEIGHBOURS + rank]
            _copy(library.actions[source, slot], candidate)
            for index in range(candidate.size):
                if not math.isnan(sweeps[rank, index]):
                    candidate[index] = sweeps[rank, index]


@kernel
def _step(
    moves: _Moves, step: int, tried: Floats, totals: Floats, kept: Choices, scratch: Floats, following: Floats
) -> None:
    """Keep the best of the actions that were tried, and propose the next. `following` may be `tried`."""
    earlier, gained = scratch[0], scratch[1]
    for row in range(len(tried)):
        actions, best = kept.actions[row], kept.totals[row]
        to_beat = best[0] if step else math.inf
        _copy(actions[0], earlier)
        _copy(actions[0], gained)
        for candidate in range(tried.shape[1]):
            total, action, rank = totals[row, candidate], tried[row, candidate], _KEPT
            for index in range(gained.size if total > to_beat else 0):
                gained[index] += action[index] - earlier[index]
            while rank and total > best[rank - 1]:
                rank -= 1
            if rank < _KEPT and (rank == 0 or total < best[rank - 1]):
                for lower in range(_KEPT - 1, rank, -1):
                    best[lower] = best[lower - 1]
                    _copy(actions[lower - 1], actions[lower])
                best[rank] = total
                _copy(action, actions[rank])
        for candidate in range(CANDIDATES):
            first, second = moves.pairs[step, candidate, 0], moves.pairs[step, candidate, 1]
            for index in range(gained.size):
                entry = moves.factors[step, candidate, index] * (actions[0, index] + 1.0) - 1.0
                entry += moves.shifts[step, candidate, index]
                entry += moves.mixes[step, candidate] * (actions[first, index] - actions[second, index])
                if candidate >= CANDIDATES - 2 and best[0] > to_beat:
                    # All moves that gained, together; and the best of them once more.
                    entry = gained[index] if candidate % 2 else 2.0 * actions[0, index] - earlier[index]
                following[row, candidate, index] = np.float32(clip(entry, -1.0, 1.0))
