"""Which scenarios the general solver takes, and the grid that it lays over their state."""

import math

import numpy as np

from eh_noma_agents.yardsticks.general.grid import Grid
from eh_noma_agents.yardsticks.general.model import Model, count_actions, random_actions
from eh_noma_agents.yardsticks.general.slots import Slots, state_ends
from eh_noma_gym import NotCoveredError, Scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.scenario.caveats import efficiency_has_no_maximum
from eh_noma_gym.simulation.simulator import start_states
from eh_noma_gym.slot.engine import action_space
from eh_noma_gym.slot.parts.declaration import Axis, State, declared, row_size

MOST_ACTIONS, MOST_ENTRIES, MOST_BATTERIES, MOST_STATES = 16_384, 13, 2, 100_000
# Where each user has a battery or a queue.
MOST_USERS = 2
LONGEST_MINUTES = 15
_MOST_EXACT_POINTS = 257
_TRIAL_SLOTS, _TRIAL_ACTIONS = 512, 16


def obstacle(scenario: Scenario) -> str:
    """Why the general solver does not take this scenario, if its parameters say so."""
    if scenario.num_users > MOST_USERS and (scenario.is_uplink or scenario.traffic):
        setting = "with traffic" if scenario.traffic else "on the uplink"
        return f"takes at most {MOST_USERS} users {setting}, and num_users is {scenario.num_users}"
    actions, entries = count_actions(scenario), math.prod(action_space(scenario).shape or ())
    if actions is not None and actions > MOST_ACTIONS:
        return f"tries at most {MOST_ACTIONS:,} actions, and there are {actions:,}: lower power_levels"
    if actions is None and entries > MOST_ENTRIES:
        return f"searches actions of at most {MOST_ENTRIES} entries, and this one has {entries}"
    if scenario.num_batteries > MOST_BATTERIES:
        return f"takes at most {MOST_BATTERIES} batteries, and there are {scenario.num_batteries}"
    for name in scenario.extra_parts:
        part = scenario.parts[name]
        if part.axes is None or not all(each.is_observed for each, _ in declared([part], State)):
            return f"does not model the part {name!r}: it must declare its axes, and show all of its state"
    if efficiency_has_no_maximum(scenario):
        return "has no optimum to find: without circuit_power_w, energy efficiency has no maximum"
    return ""


def part_axes(scenario: Scenario, slots: Slots) -> list[Axis]:
    """The axes besides the batteries'. Their places count from the start of the whole state."""
    parts, axes = list(scenario.parts.values()), []
    for index, part in enumerate(parts):
        first = row_size(parts[:index], State)
        for axis in part.axes(slots.keys_read) if part.axes else ():
            axes.append(axis._replace(places=[first + place for place in axis.places]))
    return axes


def lay_axes(scenario: Scenario, slots: Slots, battery_points: int) -> tuple[list[Axis], list[bool]]:
    """All axes, the batteries' first, and for each whether it has every value that it was seen to take.

    A battery that takes too many values gets points that crowd towards empty, where its value bends most.
    """
    count, others = scenario.num_batteries, part_axes(scenario, slots)
    sizes, ends = [len(axis.points) for axis in others], state_ends(scenario)[:count]
    fitting = (MOST_STATES / math.prod(sizes)) ** (1.0 / count)
    most = max(battery_points, min(round(_MOST_EXACT_POINTS ** (1.0 / count)), int(fitting)))
    reached, is_exact = _reachable(scenario, slots, others, most)
    crowded = [low + (high - low) * np.linspace(0.0, 1.0, battery_points) ** 2 for low, high in ends]
    levels_j = [
        own if exact else spare for own, exact, spare in zip(reached, is_exact, crowded, strict=False)
    ]
    axes = [*(Axis("battery", [index], own) for index, own in enumerate(levels_j)), *others]
    if (states := math.prod(len(axis.points) for axis in axes)) > MOST_STATES:
        raise NotCoveredError(
            f"the general solver takes at most {MOST_STATES:,} states, and this needs {states:,}"
            + ": lower traffic.buffer or traffic.deadline_slots, or take one user" * bool(scenario.traffic)
        )
    return axes, is_exact


def grid_of(scenario: Scenario, axes: list[Axis]) -> Grid:
    return Grid.of(axes, start_states(scenario, {}, 1)[0])


def _reachable(
    scenario: Scenario, slots: Slots, others: list[Axis], most: int
) -> tuple[list[Floats], list[bool]]:
    """Each battery's ends and the levels that random actions lead to, and for all axes `is_exact`."""
    model, rng, ends = Model(scenario), np.random.default_rng(0), state_ends(scenario)
    states, count = start_states(scenario, {}, _TRIAL_SLOTS), scenario.num_batteries
    found = [_distinct(np.append(ends[index], states[0, index]), ends[index]) for index in range(count)]
    is_exact, quiet_rounds = [True] * len(others), 0
    while quiet_rounds < 3:
        states[:, :count] = np.column_stack([rng.choice(own, _TRIAL_SLOTS) for own in found])
        for axis in others:
            states[:, list(axis.places)] = rng.choice(axis.points, _TRIAL_SLOTS).reshape(_TRIAL_SLOTS, -1)
        drawn = slots.drawn(states)
        actions = random_actions(scenario, rng, len(drawn.states), _TRIAL_ACTIONS)
        outcomes = [model(each, actions).next_states for each in (drawn, slots.uncharged(drawn))]
        following, earlier = np.reshape(outcomes, (-1, len(ends))).T, sum(own.size for own in found)
        for index, own in enumerate(found):
            found[index] = (
                own if own.size > most else _distinct(np.append(own, following[index]), ends[index])
            )
        for index, axis in enumerate(others):
            is_exact[index] &= bool(np.isin(following[list(axis.places)], axis.points).all())
        quiet_rounds = quiet_rounds + 1 if sum(own.size for own in found) == earlier else 0
    return found, [own.size <= most for own in found] + is_exact


def _distinct(values: Floats, ends: Floats) -> Floats:
    """Rising, without those that differ by rounding only."""
    values = np.unique(np.clip(values, *ends))
    values = values[np.diff(values, prepend=-np.inf) > 1e-9 * np.ptp(ends)]
    values[-1] = ends[1]
    return values
