"""The environment's own transition and reward, for many actions in many states and slots at once."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats, Integers
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.simulation.reward import BatchInfo, RewardCaller
from eh_noma_gym.slot.engine import Engine, action_space
from eh_noma_gym.slot.results import REWARD, Results
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.slot.transition import Draws, counts_of, finish_slot, serve_slot


class Problems(NamedTuple):
    """Decisions to make, one in each row: the state, and what is known of the slot."""

    states: Floats
    gains: Floats
    orders: Integers
    inputs: Floats

    def rows(self, which: slice | Integers) -> "Problems":
        return Problems(*(np.ascontiguousarray(each[which]) for each in self))  # type: ignore[arg-type]


class Law(NamedTuple):
    """A discrete distribution: one row of values for each chance."""

    values: Floats
    chances: Floats


class Outcomes(NamedTuple):
    """Shapes (problems, actions), and (problems, actions, unseen inputs, values of the state)."""

    rewards: Floats
    next_states: Floats


def choices_of(scenario: Scenario) -> list[int]:
    """How many values each entry of the action has. Empty if the action is continuous."""
    space = action_space(scenario)
    if isinstance(space, spaces.MultiDiscrete):
        return [int(count) for count in space.nvec]
    return [int(space.n)] if isinstance(space, spaces.Discrete) else []


def count_actions(scenario: Scenario) -> int | None:
    """None if the action is continuous."""
    return math.prod(choices) if (choices := choices_of(scenario)) else None


def all_actions(scenario: Scenario) -> Floats:
    """One row for each action of a finite set. Of ranks only the order counts, so 1, 2, … are enough."""
    actions = list(itertools.product(*map(range, choices_of(scenario))))
    if scenario.control == "schedule":
        actions = [each for each in actions if len({0, *each}) - 1 == max(each) == np.count_nonzero(each)]
    return np.array(actions, np.float64)


def random_actions(scenario: Scenario, rng: np.random.Generator, *shape: int) -> Floats:
    if choices := choices_of(scenario):
        return rng.integers(choices, size=(*shape, len(choices))).astype(np.float64)
    return rng.uniform(-1.0, 1.0, (*shape, *(action_space(scenario).shape or ())))


def replays_slots(scenario: Scenario) -> bool:
    """Whether each draw of the unseen inputs needs the whole transition, and not only its second half."""
    return scenario.reward is not None or scenario.harvest_time == "before"


class Model:
    """For one thread.

    Args:
        unseen: The inputs that are drawn after the decision. Each row is added to a problem's inputs in turn.

    Attributes:
        info: Of the last call, if the scenario has a `reward`.
    """

    def __init__(self, scenario: Scenario, unseen: Law | None = None) -> None:
        self._engine, self._layout, self.unseen = Engine(scenario), ResultLayout(scenario), unseen
        self._reward = None if scenario.reward is None else RewardCaller(scenario)
        self._results = self._layout.new(0)
        self._replays = replays_slots(scenario)

    def __call__(self, problems: Problems, actions: Floats) -> Outcomes:
        """`actions` has shape (problems or 1, actions, entries). The next call overwrites the rewards."""
        unseen = self.unseen or Law(np.zeros((1, problems.inputs.shape[1])), np.ones(1))
        if not self._replays or len(unseen.chances) == 1:
            return self._outcomes(problems, actions, unseen)
        rewards, next_states = np.zeros(1), []
        for values, chance in zip(*unseen, strict=True):
            own = self._outcomes(problems, actions, Law(values[None], np.ones(1)))
            rewards = rewards + chance * own.rewards
            next_states.append(own.next_states)
        return Outcomes(rewards, np.concatenate(next_states, axis=2))

    def _outcomes(self, problems: Problems, actions: Floats, unseen: Law) -> Outcomes:
        shape = len(problems.states), actions.shape[1]
        if len(self._results.outage) != (places := shape[0] * shape[1]):
            self._results = self._layout.new(places)
        next_states = np.empty((*shape, len(unseen.chances), problems.states.shape[1]))
        inputs = np.empty(problems.inputs.shape[1])
        _play(self._engine.handle, problems, actions, unseen, inputs, self._results, next_states)
        rewards = self._results.totals[REWARD]
        if self._reward is not None:
            self.info = BatchInfo(
                self._layout, self._results, lambda: problems.gains.repeat(shape[1], axis=0)
            )
            rewards = self._reward(self.info, places)
        return Outcomes(rewards.reshape(shape), next_states)


@kernel
def _play(
    handle: Table[Slot],
    problems: Problems,
    actions: Floats,
    unseen: Law,
    inputs: Floats,
    results: Results,
    next_states: Floats,
) -> None:
    slot, counts, place = handle[0], counts_of(handle[0]), 0
    for row in range(len(problems.states)):
        state, seen = problems.states[row], problems.inputs[row]
        draws, own = (
            Draws(problems.gains[row], problems.orders[row], inputs),
            actions[min(row, len(actions) - 1)],
        )
        for action in range(len(own)):
            for index in range(inputs.size):  # devices that harvest before they send read these
                inputs[index] = seen[index] + unseen.values[0, index]
            for index in range(slot.num_entries):
                slot.entries[index] = own[action, index]
            earned, mean = serve_slot(slot, counts, draws, state, results, place), 0.0
            for draw in range(len(unseen.chances)):
                following = next_states[row, action, draw]
                for index in range(state.size):
                    following[index] = state[index]
                for index in range(inputs.size):
                    inputs[index] = seen[index] + unseen.values[draw, index]
                mean += unseen.chances[draw] * (
                    earned + finish_slot(slot, counts, inputs, following, results, place)
                )
            results.totals[REWARD, place] = mean
            place += 1
