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
from eh_noma_gym.slot.parts.declaration import State, declared

MOST_ACTIONS, MOST_ENTRIES, MOST_BATTERIES, MOST_STATES = 16_384, 13, 2, 20_000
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
        return f"enumerates at most {MOST_ACTIONS:,} actions, and there are {actions:,}: lower power_levels"
    if actions is None and entries > MOST_ENTRIES:
        return f"searches actions of at most {MOST_ENTRIES} entries, and this one has {entries}"
    if scenario.num_batteries > MOST_BATTERIES:
        return f"takes at most {MOST_BATTERIES} batteries, and there are {scenario.num_batteries}"
    for name in scenario.extra_parts:
        for each, _ in declared([scenario.parts[name]], State):
            if not (each.is_observed and each.grid_points >= 2):
                return f"does not model the part {name!r}: its {each.name} must be observed with grid_points"
    if efficiency_has_no_maximum(scenario):
        return "has no optimum to find: without circuit_power_w, energy efficiency has no maximum"
    return ""


def lay_grid(scenario: Scenario, slots: Slots, battery_points: int) -> tuple[Grid, list[bool]]:
    """The grid, and for each axis whether it has every value that the state was seen to take.

    Other axes have evenly spaced points, which for a battery crowd towards empty, where its value bends most.
    """
    sizes = [
        battery_points if name == "batteries" else each.grid_points
        for name, part in scenario.parts.items()
        for each, _ in declared([part], State)
        for _ in range(math.prod(each.shape))
    ]
    ends = state_ends(scenario)
    axes = [
        low + (high - low) * np.linspace(0.0, 1.0, size) ** (2 if axis < scenario.num_batteries else 1)
        for axis, ((low, high), size) in enumerate(zip(ends, sizes, strict=True))
    ]
    most = [max(axis.size, round(_MOST_EXACT_POINTS ** (1.0 / scenario.num_batteries))) for axis in axes]
    reached = _reachable(scenario, slots, list(ends), most)
    axes = [axis if own is None else own for axis, own in zip(axes, reached, strict=True)]
    if (states := math.prod(axis.size for axis in axes)) > MOST_STATES:
        raise NotCoveredError(
            f"the general solver takes at most {MOST_STATES:,} states, and this needs {states:,}"
        )
    return Grid.of(axes), [own is not None for own in reached]


def _reachable(scenario: Scenario, slots: Slots, ends: list[Floats], most: list[int]) -> list[Floats | None]:
    """For each axis, its ends and the values that random actions lead to, or None if those are too many."""
    model, rng, start = Model(scenario), np.random.default_rng(0), start_states(scenario, {}, 1)[0]
    found = [_distinct(np.append(own, first), own) for own, first in zip(ends, start, strict=True)]
    quiet_rounds = 0
    while quiet_rounds < 3:
        states = np.column_stack([rng.choice(own, _TRIAL_SLOTS) for own in found])
        actions = random_actions(scenario, rng, _TRIAL_SLOTS, _TRIAL_ACTIONS)
        following = model(slots.drawn(states), actions).next_states.reshape(-1, len(ends)).T
        earlier = sum(own.size for own in found)
        for axis, own in enumerate(found):
            if own.size <= most[axis]:
                found[axis] = _distinct(np.append(own, following[axis]), ends[axis])
        quiet_rounds = quiet_rounds + 1 if sum(own.size for own in found) == earlier else 0
    return [own if own.size <= limit else None for own, limit in zip(found, most, strict=True)]


def _distinct(values: Floats, ends: Floats) -> Floats:
    """Rising, without those that differ by rounding only."""
    values = np.unique(np.clip(values, *ends))
    values = values[np.diff(values, prepend=-np.inf) > 1e-9 * np.ptp(ends)]
    values[-1] = ends[1]
    return values
