"""What an agent knows of a slot, and a small sample that stands for all slots."""

import functools
import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.held_out import GOLDEN_FRACTION
from eh_noma_agents.yardsticks.general import laws
from eh_noma_agents.yardsticks.general.model import Law, Model, Problems, random_actions
from eh_noma_gym import Decoder, NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Flags, Floats, Integers
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.simulation.ordering import own_order, weakest_first
from eh_noma_gym.simulation.simulator import start_states
from eh_noma_gym.slot.parts.columns import shown_table
from eh_noma_gym.slot.parts.declaration import RandomInput, State, declared

_POOL_SLOTS, _POOL_GAINS = 2**16, 2**20
_UNSEEN_DRAWS, _LEAST_BINS, _CHARGE_BINS = 12, 4, 32
_TRIAL_SLOTS, _TRIAL_ACTIONS = 2048, 6
# Observations are float32.
OBSERVED_WITHIN = 2e-6
# The share of the harvest that the charging limit may hide from an agent, where the hidden energy counts.
_MOST_HIDDEN = 2e-3


class _Source(NamedTuple):
    """Inputs that are drawn together, independently of all others: one, or those of a shared harvest.

    Attributes:
        role: "seen" before the decision; "radio", which the gains tell; "charge", which is unseen and only
            added to the batteries after the slot; or "unseen" in any other way.
        atoms: Their law, if it is discrete.
    """

    columns: slice
    role: str
    atoms: Law | None


class Slots:
    """A pool of a scenario's slots, as they are drawn and as an agent knows them.

    An agent sees the users weakest first, and an arrival only up to the charging limit, or not at all.

    Attributes:
        unseen: The law of the inputs that it does not see, without the `charges`.
    """

    def __init__(self, scenario: Scenario, drop: Scenario) -> None:
        self._scenario, self._decode, parts = scenario, Decoder(scenario), scenario.parts.values()
        # Devices and queues live on rare arrivals, and their pool is cheap to sort.
        self._is_per_user = bool(scenario.is_uplink or scenario.traffic)
        count = min(_POOL_SLOTS * (4 if self._is_per_user else 1), _POOL_GAINS // scenario.num_gains)
        self._gains, self._inputs = draw_episode(drop, PRIVATE_SEEDS, count)
        self._states, self._shown = (np.asarray(shown_table(scenario, kind)) for kind in (State, RandomInput))
        self._is_whole = [each.is_whole for each, _ in declared(parts, State) for _ in np.ravel(each.start)]
        self._has_own_gains = scenario.num_users == 2 and self._is_per_user
        self._keeps_order = scenario.keeps_user_order
        traits = np.column_stack([scenario.min_rates, scenario.weights])
        self._traits, self._kinds = np.unique(traits @ (1.0, math.pi), return_inverse=True)
        # Among users who look alike, the weaker on average is taken to be the weaker now.
        self._users = np.lexsort((self._gains[:, : scenario.num_users].mean(axis=0), self._kinds))
        self._most, self._scales = np.full(self._inputs.shape[1], np.inf), np.ones(self._inputs.shape[1])
        self._most[self._shown["index"]] = self._shown["span"] / self._shown["scale"]
        self._scales[self._shown["index"]] = self._shown["scale"]
        # What an input that reaches the end of its column stands for.
        self._at_most = self._most.copy()
        for index, column in enumerate(self._inputs.T[: scenario.num_batteries * scenario.shares_slot]):
            # The charging limit applies to a share of the arrival, so the energy beyond it counts.
            if (beyond := column[column >= self._most[index]]).size and scenario.observe_arrival:
                self._at_most[index] = beyond.mean()
            elif not scenario.observe_arrival:
                self._most[index] = np.inf
        self._clipped = self._clip(self._inputs)
        self._sources = self._find_sources()
        self._is_seen, self._is_charge = (self._have_role(role) for role in ("seen", "charge"))
        self._by_radio = self._have_role("radio")
        self._radio_j = self._inputs[:, self._by_radio].sum() / (self._gains.sum() or 1.0)
        self._gain_atoms = laws.distinct_rows(self._gains)
        self.has_exact_gains = self._gain_atoms is not None
        smooth = sum(each.role == "unseen" and not each.atoms for each in self._sources)
        self.unseen = self._law_of("unseen", max(round(_UNSEEN_DRAWS ** (1.0 / max(smooth, 1))), _LEAST_BINS))

    def _clip(self, inputs: Floats) -> Floats:
        return np.where(inputs >= self._most, self._at_most, inputs)

    def _find_sources(self) -> list[_Source]:
        scenario, sources = self._scenario, []
        counts_losses = bool(scenario.traffic and (scenario.traffic.loss_penalty or scenario.reward))
        declarations = declared(scenario.parts.values(), RandomInput)
        for (each, places), model in zip(declarations, scenario.input_models, strict=True):
            count = places.stop - places.start
            width = count if getattr(model, "shared", False) else 1
            for first in range(places.start, places.stop, width):
                columns = slice(first, first + width)
                if model is scenario.traffic:
                    packets = laws.packets_of(model, count, first - places.start, counts_losses)
                    sources.append(_Source(columns, "unseen", packets))
                    continue
                if atoms := laws.atoms_of(self._clipped[:, columns], model):
                    is_beyond = atoms.values >= self._most[columns]
                    atoms = atoms._replace(values=np.where(is_beyond, self._at_most[columns], atoms.values))
                is_constant = atoms is not None and atoms.chances.size == 1
                is_charge = first < scenario.num_batteries and not (scenario.shares_slot or is_constant)
                role = "charge" if is_charge else "unseen"
                role = "seen" if each.observed_as and scenario.observe_arrival else role
                sources.append(_Source(columns, "radio" if model.kind == "radio" else role, atoms))
        return sources

    def _have_role(self, role: str) -> Flags:
        widths = [each.columns.stop - each.columns.start for each in self._sources]
        return np.repeat([each.role == role for each in self._sources], widths)

    def _law_of(self, role: str, bins: int) -> Law:
        """Of all inputs. Those with another role are 0, and so are the smooth ones if there are no bins."""
        own = []
        for source in self._sources:
            pool = self._clipped[:, source.columns]
            is_left_out = source.role != role or not (source.atoms or bins)
            own.append(
                laws.nothing(pool.shape[1]) if is_left_out else source.atoms or laws.in_bins(pool, bins)
            )
        return laws.product(own)

    @property
    def charges(self) -> Law:
        """The law of the energy that is offered to the batteries after the slot, and unseen before it.

        A battery that never gets energy is empty in the long run. A negative charge says so at once, where
        policy iteration would try to spread its first charge over endless time.
        """
        law, count = self._law_of("charge", _CHARGE_BINS), self._scenario.num_batteries
        charges_j = (law.values * self._scales)[:, :count]
        gets_energy = self._inputs[:, :count].any(axis=0) | charges_j.any(axis=0)
        sizes_j = np.ptp(state_ends(self._scenario)[:count], axis=1)
        return law._replace(values=np.where(gets_energy, charges_j, -sizes_j))

    def check(self) -> None:
        """Raises `NotCoveredError` if the long run on these slots is not what an agent meets."""
        count = self._scenario.num_batteries
        arrivals_j = self._inputs[:, :count]
        if self._scenario.shares_slot and self._is_seen[0]:
            hidden_j = np.abs(arrivals_j - self._clipped[:, :count]).sum(axis=0)
            if np.any(hidden_j > _MOST_HIDDEN * arrivals_j.sum(axis=0)):
                raise NotCoveredError(
                    "the observation shows an arrival only up to charge_limit_j, but with harvest_time the "
                    "energy beyond that counts too, which the general solver does not model: raise "
                    f"charge_limit_j to {arrivals_j.max():.3g}, or set observe_arrival=False"
                )

    @functools.cached_property
    def keys_read(self) -> set[str]:
        """The keys of `info` that `reward=` reads."""
        if self._scenario.reward is None:
            return set()
        model, states = Model(self._scenario), start_states(self._scenario, {}, _TRIAL_SLOTS)
        model(self.drawn(states), random_actions(self._scenario, np.random.default_rng(0), 1, _TRIAL_ACTIONS))
        return set(model.info.read)

    def drawn(self, states: Floats) -> Problems:
        """The first slots of the pool, as the environment has them."""
        gains, inputs = self._gains[: len(states)], self._inputs[: len(states)]
        return true_problems(self._scenario, states[: len(gains)], gains, inputs)

    def uncharged(self, problems: Problems) -> Problems:
        return problems._replace(inputs=np.where(self._is_charge, 0.0, problems.inputs))

    def known(self, states: Floats, gains: Floats, inputs: Floats) -> Problems:
        """Such slots as an agent knows them."""
        inputs = self._known_inputs(gains, inputs)
        if self._keeps_order:
            return true_problems(self._scenario, states, gains, inputs)
        orders = weakest_first(np.ascontiguousarray(gains))
        return self._in_order(states, np.take_along_axis(gains, orders, axis=1), self._kinds[orders], inputs)

    def _known_inputs(self, gains: Floats, inputs: Floats) -> Floats:
        inputs = np.where(self._is_seen, self._clip(inputs), 0.0)
        if self._radio_j:
            inputs[:, self._by_radio] = self._radio_j * gains
        return inputs

    def observed(self, observations: Floats, is_searched: bool) -> Problems:
        """The same, from observations. Values that are known to be one of a few are restored exactly."""
        state, states, shown = self._decode(observations), self._states, self._shown
        shares = observations[:, states["column"]]
        shares = np.where(states["is_unbounded"], shares / np.maximum(1.0 - shares, 2.0**-25), shares)
        levels = states["low"] + shares * states["span"]
        levels = np.where(self._is_whole, np.rint(levels), levels)
        gains, inputs = state.gains.reshape(len(levels), -1), np.zeros((len(levels), self._most.size))
        if self._is_seen.any():
            inputs[:, shown["index"]] = observations[:, shown["column"]] * self._most[shown["index"]]
        for columns, role, atoms in self._sources:
            if atoms and role == "seen":
                inputs[:, columns] = nearest(inputs[:, columns], np.unique(atoms.values))
        if self._gain_atoms is not None:
            gains = nearest(gains, np.unique(self._gain_atoms.values))
        elif is_searched:  # the least that they can be, since a search ends right at a jump of the reward
            gains = gains * (1.0 - OBSERVED_WITHIN)
        if self._keeps_order:
            return self.known(levels, gains, inputs)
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
        discrete = self._law_of("seen", 0)
        discrete = discrete if self._gain_atoms is None else laws.product([discrete, self._gain_atoms])
        smooth = [each.columns for each in self._sources if each.role == "seen" and not each.atoms]
        counts = np.ones(len(discrete.chances), np.int64)
        if smooth or self._gain_atoms is None:
            roots = np.sqrt(discrete.chances)
            counts = np.ceil(size * roots / roots.sum()).astype(np.int64)
        edges = [0.5 - 0.5 * np.cos(np.linspace(0.0, math.pi, count + 1)) for count in counts]
        widths, values = [np.diff(own) for own in edges], discrete.values.repeat(counts, axis=0)
        inputs, gains = np.hsplit(values, [self._most.size])
        if self._gain_atoms is None:
            strata = [self._stratified_gains(own) for own in edges]
            gains, widths = np.vstack([each[0] for each in strata]), [each[1] for each in strata]
        for turn, columns in enumerate(smooth, start=self._has_own_gains):
            step = GOLDEN_FRACTION + turn * math.sqrt(2.0)
            for index in range(columns.start, columns.stop):
                means = [laws.mixed_means(self._clipped[:, index], own, step) for own in widths]
                inputs[:, index] = np.concatenate(means)
        chances = discrete.chances.repeat(counts) * np.concatenate(widths)
        return self.known(np.empty((len(gains), 0)), gains, inputs), chances

    def _stratified_gains(self, edges: Floats) -> tuple[Floats, Floats]:
        """One slot's gains for each stratum, and its chance.

        Where two users each have a battery or a queue, each one's gain matters by itself. The strata are then
        those of the first gain, and the ranks of the second within them make a Fibonacci lattice.
        """
        count, widths = len(self._gains), np.diff(edges)
        if not self._has_own_gains:
            return self._gains[self._by_merit[((edges[:-1] + 0.5 * widths) * count).astype(np.int64)]], widths
        ranks = np.argsort(np.argsort(np.arange(widths.size) * GOLDEN_FRACTION % 1.0))
        firsts = np.minimum(edges[:-1] * count, count - 1).astype(np.int64)
        gains, shares = np.empty((widths.size, 2)), (edges[:-1] + 0.5 * widths)[ranks]
        for own, first, width, share in zip(gains, firsts, widths, shares, strict=True):
            stratum = self._gains[self._by_merit[first : first + math.ceil(width * count)]]
            own[:] = np.median(stratum[:, 0]), np.quantile(stratum[:, 1], share)
        chances = widths * widths[ranks]
        return gains, chances / chances.sum()

    @functools.cached_property
    def _by_merit(self) -> Integers:
        """The pool's slots from the worst to the best: in the highest state, or else for the first user."""
        if self._is_per_user:
            return np.argsort(self._gains[:, 0], kind="stable")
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
        truth, belief = Model(self._scenario), Model(self._scenario)
        known = self.known(drawn.states, drawn.gains, drawn.inputs)
        known.inputs[:] += np.where(self._have_role("unseen"), self._clip(drawn.inputs), 0.0)
        rewards = truth(drawn, actions).rewards
        errors = rewards - belief(known, actions).rewards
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
    ends = (np.broadcast_arrays(np.ravel(each.start), each.low, each.high)[1:] for each in variables)
    return np.vstack([np.column_stack(own) for own in ends]).astype(np.float64)


def true_problems(scenario: Scenario, states: Floats, gains: Floats, inputs: Floats) -> Problems:
    gains = np.ascontiguousarray(gains)
    orders = own_order(gains, scenario.num_users) if scenario.keeps_user_order else weakest_first(gains)
    return Problems(np.ascontiguousarray(states), gains, orders, np.ascontiguousarray(inputs))


def nearest(values: Floats, known: Floats) -> Floats:
    """Each value as the nearest of these rising ones, if only float32 can have made them differ."""
    found = known[np.searchsorted(0.5 * (known[1:] + known[:-1]), values)]
    return np.where(np.abs(found - values) <= OBSERVED_WITHIN * np.abs(known).max(), found, values)
