"""What an agent knows of a slot, and a small sample that stands for all slots."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.yardsticks.general.model import Law, Model, Problems, random_actions
from eh_noma_gym import Decoder, NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.processes.textbook import BernoulliHarvest
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.simulation.ordering import own_order, weakest_first
from eh_noma_gym.slot.parts.columns import shown_table
from eh_noma_gym.slot.parts.declaration import RandomInput, State, declared

_POOL_SLOTS, _POOL_GAINS = 2**16, 2**20
# A distribution with at most this many values is taken exactly.
_MOST_ATOMS = 16
_UNSEEN_DRAWS = 12
_TRIAL_SLOTS, _TRIAL_ACTIONS = 2048, 6
# Observations are float32.
OBSERVED_WITHIN = 2e-6


class Slots:
    """A pool of a scenario's slots, as they are drawn and as an agent knows them.

    An agent sees the users weakest first, and an arrival only up to the charging limit, or not at all.

    Attributes:
        unseen: The law of the inputs that it does not see.
    """

    def __init__(self, scenario: Scenario, drop: Scenario) -> None:
        self._scenario, self._decode, parts = scenario, Decoder(scenario), scenario.parts.values()
        count = min(_POOL_SLOTS, _POOL_GAINS // scenario.num_gains)
        self._gains, self._inputs = draw_episode(drop, PRIVATE_SEEDS, count)
        self._states, self._shown = (np.asarray(shown_table(scenario, kind)) for kind in (State, RandomInput))
        self._keeps_order = scenario.keeps_user_order
        traits = np.column_stack([scenario.min_rates, scenario.weights])
        self._traits, self._kinds = np.unique(traits @ (1.0, math.pi), return_inverse=True)
        # Among users who look alike, the weaker on average is taken to be the weaker now.
        self._users = np.lexsort((self._gains[:, : scenario.num_users].mean(axis=0), self._kinds))
        self._most = np.full(self._inputs.shape[1], np.inf)
        self._most[self._shown["index"]] = self._shown["span"] / self._shown["scale"]
        self._is_seen = np.isfinite(self._most) & scenario.observe_arrival
        self._clipped = np.minimum(self._inputs, self._most)
        models = zip(declared(parts, RandomInput), scenario.input_models, strict=True)
        each_model = [model for (each, _), model in models for _ in range(math.prod(each.shape))]
        self._atoms = [_atoms(*each) for each in zip(self._clipped.T, each_model, self._most, strict=True)]
        self._gain_atoms = _distinct_rows(self._gains)
        self.has_exact_gains = self._gain_atoms is not None
        points = max(round(_UNSEEN_DRAWS ** (1.0 / max(int((~self._is_seen).sum()), 1))), 3)
        self.unseen = _product(
            [
                _NOTHING if is_seen else atoms or _in_bins(column, points)
                for is_seen, atoms, column in zip(self._is_seen, self._atoms, self._clipped.T, strict=True)
            ]
        )

    def drawn(self, states: Floats) -> Problems:
        """The first slots of the pool, as the environment has them."""
        return true_problems(self._scenario, states, self._gains[: len(states)], self._inputs[: len(states)])

    def known(self, states: Floats, gains: Floats, inputs: Floats) -> Problems:
        """Such slots as an agent knows them."""
        inputs = np.minimum(inputs, self._most) * self._is_seen
        if self._keeps_order:
            return true_problems(self._scenario, states, gains, inputs)
        orders = weakest_first(np.ascontiguousarray(gains))
        return self._in_order(states, np.take_along_axis(gains, orders, axis=1), self._kinds[orders], inputs)

    def observed(self, observations: Floats, is_searched: bool) -> Problems:
        """The same, from observations. Values that are known to be one of a few are restored exactly."""
        state, states, shown = self._decode(observations), self._states, self._shown
        levels = states["low"] + observations[:, states["column"]] * states["span"]
        gains, inputs = (
            state.gains.reshape(len(observations), -1),
            np.zeros((len(observations), self._most.size)),
        )
        inputs[:, shown["index"]] = observations[:, shown["column"]] * self._most[shown["index"]]
        for index, atoms in enumerate(self._atoms):
            inputs[:, index] = (
                nearest(inputs[:, index], np.sort(atoms.values[:, 0])) if atoms else inputs[:, index]
            )
        if self._gain_atoms is not None:
            gains = nearest(gains, np.unique(self._gain_atoms.values))
        elif is_searched:  # the least that they can be, since a search ends right at a jump of the reward
            gains = gains * (1.0 - OBSERVED_WITHIN)
        if self._keeps_order:
            return true_problems(self._scenario, levels, gains, inputs * self._is_seen)
        traits = state.min_rates + math.pi * self._decode.weights(observations)
        kinds = np.searchsorted(self._traits, nearest(traits, self._traits))
        return self._in_order(levels, gains, kinds, inputs * self._is_seen)

    def _in_order(self, states: Floats, sorted_gains: Floats, kinds: Integers, inputs: Floats) -> Problems:
        rows, orders, gains = (
            np.arange(len(kinds))[:, None],
            np.empty_like(kinds),
            np.empty_like(sorted_gains),
        )
        orders[rows, np.argsort(kinds, axis=1, kind="stable")] = self._users
        gains[rows, orders] = sorted_gains
        return Problems(np.ascontiguousarray(states), gains, orders, np.ascontiguousarray(inputs))

    def sample(self, size: int) -> tuple[Problems, Floats]:
        """About `size` known slots, without states, and their chances. A discrete law is taken exactly.

        Other gains are stratified by the reward of a few fixed actions, and other inputs by their size. The
        strata are narrow among the best and the worst slots, since a policy may spend all its energy there.
        """
        seen = zip(self._atoms, self._is_seen, strict=True)
        laws = [atoms if atoms and is_seen else _NOTHING for atoms, is_seen in seen]
        discrete = _product(laws if self._gain_atoms is None else [*laws, self._gain_atoms])
        smooth = [index for index, atoms in enumerate(self._atoms) if self._is_seen[index] and not atoms]
        counts = np.ones(len(discrete.chances), np.int64)
        if smooth or self._gain_atoms is None:
            roots = np.sqrt(discrete.chances)
            counts = np.ceil(size * roots / roots.sum()).astype(np.int64)
        edges = [0.5 - 0.5 * np.cos(np.linspace(0.0, math.pi, count + 1)) for count in counts]
        widths, values = [np.diff(own) for own in edges], discrete.values.repeat(counts, axis=0)
        inputs, gains = values[:, : len(laws)], values[:, len(laws) :]
        for turn, index in enumerate(smooth):
            step = GOLDEN_FRACTION + turn * math.sqrt(2.0)
            inputs[:, index] = np.concatenate(
                [_mixed_means(self._clipped[:, index], own, step) for own in widths]
            )
        if self._gain_atoms is None:
            middles = np.concatenate([0.5 * (own[1:] + own[:-1]) for own in edges])
            gains = self._gains[self._by_merit[(middles * len(self._gains)).astype(np.int64)]]
        chances = discrete.chances.repeat(counts) * np.concatenate(widths)
        return self.known(np.empty((len(gains), 0)), gains, inputs), chances

    @functools.cached_property
    def _by_merit(self) -> Integers:
        """The pool's slots from the worst to the best, in the highest state."""
        model, actions = Model(self._scenario), random_actions(self._scenario, np.random.default_rng(0), 1, 4)
        states = np.tile(state_ends(self._scenario)[:, 1], (len(self._gains), 1))
        pool = self.known(states, self._gains, np.zeros_like(self._inputs))
        parts = (pool.rows(slice(at, at + _TRIAL_SLOTS)) for at in range(0, len(states), _TRIAL_SLOTS))
        rewards = np.concatenate([model(part, actions).rewards.sum(axis=1) for part in parts])
        return np.lexsort((np.log1p(self._gains).sum(axis=1), rewards))

    def unknown_reward(self, states: Floats) -> float:
        """The mean reward that comes from what the agent does not know, in any of these states.

        Raises `NotCoveredError` unless that is the same for every action, and so changes no decision.
        """
        if self._scenario.reward is None:
            return 0.0
        rng = np.random.default_rng(0)
        drawn = self.drawn(states[rng.integers(len(states), size=min(_TRIAL_SLOTS, len(self._gains)))])
        actions = random_actions(self._scenario, rng, len(drawn.states), _TRIAL_ACTIONS)
        truth, belief = Model(self._scenario), Model(self._scenario, self.unseen)
        rewards = truth(drawn, actions).rewards
        errors = rewards - belief(self.known(drawn.states, drawn.gains, drawn.inputs), actions).rewards
        if np.ptp(errors, axis=1).max() <= 1e-6 * np.abs(rewards).max():
            return float(errors.mean())
        keys = [
            key
            for key in dict.fromkeys(truth.info.read)
            if not np.allclose(truth.info[key], belief.info[key])
        ]
        by_user = [key for key in keys if truth.info[key].shape[1:] == (self._scenario.num_users,)]
        if by_user and not np.array_equal(truth.info["gains"], belief.info["gains"]):
            raise NotCoveredError(
                f"the reward tells the users apart in {' and '.join(by_user)}, but the observation shows "
                "them only weakest first: give each user another value of rate_weights, which the "
                "observation then shows"
            )
        unseen = "beyond the charging limit" if self._scenario.observe_arrival else "(observe_arrival=False)"
        raise NotCoveredError(
            f"the reward reads {' and '.join(keys)}, which the solver does not model: it depends on the "
            f"arrival {unseen}, and an agent does not see that when it decides"
        )


def state_ends(scenario: Scenario) -> Floats:
    """The lowest and the highest value, with one row for each number of the state."""
    variables = (each for each, _ in declared(scenario.parts.values(), State))
    ends = (np.broadcast_arrays(np.atleast_1d(each.start), each.low, each.high)[1:] for each in variables)
    return np.vstack([np.column_stack(own) for own in ends]).astype(np.float64)


def true_problems(scenario: Scenario, states: Floats, gains: Floats, inputs: Floats) -> Problems:
    gains = np.ascontiguousarray(gains)
    orders = own_order(gains, scenario.num_users) if scenario.keeps_user_order else weakest_first(gains)
    return Problems(np.ascontiguousarray(states), gains, orders, np.ascontiguousarray(inputs))


def nearest(values: Floats, known: Floats) -> Floats:
    """Each value as the nearest of these rising ones, if only float32 can have made them differ."""
    found = known[np.searchsorted(0.5 * (known[1:] + known[:-1]), values)]
    return np.where(np.abs(found - values) <= OBSERVED_WITHIN * np.abs(known).max(), found, values)


_NOTHING = Law(np.zeros((1, 1)), np.ones(1))


def _distinct_rows(pool: Floats) -> Law | None:
    if len(np.unique(pool[: 16 * _MOST_ATOMS], axis=0)) > _MOST_ATOMS:
        return None
    values, counts = np.unique(pool, axis=0, return_counts=True)
    return Law(values, counts / len(pool)) if len(values) <= _MOST_ATOMS else None


def _atoms(column: Floats, model: Any, most: float) -> Law | None:
    """An input's law if it is discrete: Bernoulli's exactly, and any other as the pool has it."""
    if isinstance(model, BernoulliHarvest) and 0.0 < model.probability < 1.0:
        values = np.minimum(model.exceeded_j(np.array([[1.0], [0.0]])), most)
        return Law(values, np.array([1.0 - model.probability, model.probability]))
    return _distinct_rows(column[:, None])


def _in_bins(column: Floats, count: int) -> Law:
    """The means of bins that are narrow where values are likely, and never very wide, so rare ones count."""
    values = np.sort(column)
    places = 0.5 * (np.searchsorted(values, values) / values.size + (values - values[0]) / np.ptp(values))
    bins = np.unique((places * count).astype(np.int64), return_inverse=True)[1]
    sizes = np.bincount(bins)
    return Law((np.bincount(bins, values) / sizes)[:, None], sizes / values.size)


def _mixed_means(column: Floats, chances: Floats, step: float) -> Floats:
    """The means of bins with these chances, dealt in an order that is unrelated to theirs."""
    order = np.argsort(np.arange(chances.size) * step % 1.0)
    sums = np.append(0.0, np.sort(column).cumsum()) / column.size
    below = np.interp(np.append(0.0, chances[order].cumsum()), np.linspace(0.0, 1.0, sums.size), sums)
    return (np.diff(below) / chances[order])[np.argsort(order)].clip(column.min(), column.max())


def _product(laws: list[Law]) -> Law:
    """The joint law of independent ones."""
    values = [np.concatenate(rows) for rows in itertools.product(*(law.values for law in laws))]
    chances = [math.prod(each) for each in itertools.product(*(law.chances for law in laws))]
    return Law(np.array(values), np.array(chances))
