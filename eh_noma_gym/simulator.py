"""Copies of one scenario that advance in step. The environments are thin faces over this."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eh_noma_gym.errors import ScenarioWarning, UserError
from eh_noma_gym.numerics import Flags, Floats, Floats32
from eh_noma_gym.observation import BATTERY, Encoder
from eh_noma_gym.ordering import weakest_first
from eh_noma_gym.paths import Paths
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.slot.access.workspace import new_workspace
from eh_noma_gym.slot.rules import pack_rules, user_demands
from eh_noma_gym.slot.transition import PER_USER, TOTALS, play_slots

# A block of this many gains stays in the processor's cache. Results do not depend on it.
_GAINS_PER_BLOCK = 16_384
_MOST_SLOTS_PER_BLOCK = 512


class Simulator:
    def __init__(self, scenario: Scenario, copies: int) -> None:
        self._scenario, self._copies = scenario, copies
        self._rules, self._demands = pack_rules(scenario), user_demands(scenario)
        self._work = new_workspace(scenario.num_users, scenario.has_unequal_floors)
        self._paths, self._encoder = Paths(scenario), Encoder(scenario)
        self._block_slots = min(
            max(_GAINS_PER_BLOCK // (copies * scenario.num_users), 4), _MOST_SLOTS_PER_BLOCK
        )
        self._totals_shape = (len(TOTALS), copies)
        self._per_user_shape = (len(PER_USER), copies, scenario.num_users)
        self._outage_shape = (copies, scenario.num_users)
        self._row = -1

    def reset(self, generators: Sequence[np.random.Generator], options: Mapping[str, Any] | None) -> Floats32:
        scenario = self._scenario
        self._batteries_j = self._start_levels_j(options or {})
        self._paths.restart(generators)
        self._encoder.restart(self._copies)
        self._block, self._next_block, self._row = self._draw_block(), None, 0
        observations = self._block[-1][0]
        observations[:, BATTERY] = (self._batteries_j - scenario.battery_min_j) / scenario.capacity_j
        return observations

    def step(self, actions: Floats) -> tuple[Floats32, Floats, Floats, Floats, Flags]:
        """Play one slot. Returns the observations, the totals, the gains, the per-user results, the outages.

        `actions` has shape (copies, size). No array that is handed out is ever read or written again.
        """
        row = self._row
        if row < 0:
            raise UserError("call reset() before step()")
        gains, orders, arrivals_j, observations = self._block
        if row + 1 < self._block_slots:
            next_observations = observations[row + 1]
        else:
            # Kept aside until the slot is played, so that a refused action changes nothing.
            self._next_block = self._next_block or self._draw_block()
            next_observations = self._next_block[-1][0]
        totals, per_user = np.empty(self._totals_shape), np.empty(self._per_user_shape)
        outage = np.empty(self._outage_shape, np.bool_)
        if not play_slots(
            self._rules,
            self._demands,
            gains,
            orders,
            arrivals_j,
            row,
            actions,
            self._batteries_j,
            next_observations,
            totals,
            per_user,
            outage,
            self._work,
        ):
            raise UserError("the action contains a NaN: every entry must be a number in [-1, 1]")
        if self._next_block is None:
            self._row = row + 1
        else:
            self._block, self._next_block, self._row = self._next_block, None, 0
        return next_observations, totals, gains[row], per_user, outage

    def _draw_block(self) -> Any:
        gains, arrivals_j, clock_s = self._paths.draw(self._block_slots)
        orders = weakest_first(gains)
        return gains, orders, arrivals_j, self._encoder.encode(gains, orders, arrivals_j, clock_s)

    def _start_levels_j(self, options: Mapping[str, Any]) -> Floats:
        for name in options.keys() - {"battery_j"}:
            message = f"reset ignores the option {name!r}: its only option is 'battery_j'"
            warnings.warn(message, ScenarioWarning, stacklevel=4)
        if "battery_j" not in options:
            return np.full(self._copies, self._scenario.start_battery_j)
        try:
            levels_j = np.full(self._copies, options["battery_j"], dtype=np.float64)
        except (TypeError, ValueError):
            raise UserError("the option battery_j must be one number, or one for each copy") from None
        self._scenario.check_battery_level("battery_j", np.asarray(options["battery_j"], dtype=np.float64))
        return levels_j


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """A float64 copy of `actions`, which must have this shape."""
    try:
        array = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError):
        raise UserError(f"the action must be an array of numbers with shape {shape}") from None
    if array.shape != shape:
        raise UserError(f"the action has shape {array.shape}, but this scenario takes shape {shape}")
    return array
