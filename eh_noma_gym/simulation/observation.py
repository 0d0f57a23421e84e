"""What an agent sees: the spaces, and the observation's encoding in both directions."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats, Floats32, Integers
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.processes.recording import DAY_S
from eh_noma_gym.scenario import Scenario, make_scenario
from eh_noma_gym.slot.engine import action_space as action_space
from eh_noma_gym.slot.parts.columns import ARRIVAL, BATTERY, FIRST_GAIN, columns_of, shown_table
from eh_noma_gym.slot.parts.declaration import RandomInput, State, row_size
from eh_noma_gym.slot.state import Shown
from eh_noma_gym.slot.transition import shown_value
from eh_noma_gym.support.errors import UserError


class Layout:
    """The columns of a scenario's observation. Those that it lacks are an empty slice.

    Attributes:
        named: Those of the gains and of the parts' variables.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.named = columns_of(scenario)
        self.gains, self.size = self.named["gains"], max(each.stop for each in self.named.values())
        self.floors = self._append(scenario.num_users * scenario.has_unequal_floors)
        self.weights = self._append(scenario.num_users * scenario.has_unequal_weights)
        self.time_of_day = self._append(2 * scenario.observe_time_of_day)
        self.recent_harvest = self._append(len(scenario.recent_harvest_slots))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and vars(self) == vars(other)

    def _append(self, width: int) -> slice:
        self.size += width
        return slice(self.size - width, self.size)


def observation_space(scenario: Scenario) -> Box:
    return Box(0.0, 1.0, (Layout(scenario).size,), np.float32)


class Encoder:
    """Encodes one episode's blocks of slots, in order. The state's columns are left to the simulator."""

    def __init__(self, scenario: Scenario) -> None:
        self._shown, self._layout = shown_table(scenario, RandomInput), Layout(scenario)
        self._observes_arrival = scenario.observe_arrival
        self._num_inputs = row_size(scenario.parts.values(), RandomInput)
        self._gain_scale = 1.0 / math.log1p(scenario.max_gain)
        self._tiny_gains = scenario.max_gain < 1e-3
        self._floor_shares = scenario.min_rates / (scenario.min_rates.max() or 1.0)
        self._weight_shares = scenario.weights / scenario.weights.max()
        self._renewals = 1.0 / np.array(scenario.recent_harvest_slots, dtype=np.float64)
        self._logs: Floats = np.empty(0)
        self.restart(0)

    def restart(self, copies: int) -> None:
        self.last_inputs: Floats = np.zeros((copies, self._num_inputs))
        self._recent = np.zeros((copies, self._renewals.size))
        self._recent_weights = np.zeros(self._renewals.size)

    def encode(self, gains: Floats, orders: Integers, inputs: Floats, clock_s: Floats | None) -> Floats32:
        layout = self._layout
        out = np.zeros((*inputs.shape[:2], layout.size), np.float32)
        # Kept from block to block: fresh pages would cost more than the logarithms.
        if self._logs.shape != gains.shape:
            self._logs = np.empty(gains.shape)
        logs = self._logs
        if self._tiny_gains:
            np.log1p(gains, out=logs)
        else:
            np.log(np.add(gains, 1.0, out=logs), out=logs)
        if not self._observes_arrival:
            earlier = np.vstack([self.last_inputs[None], inputs])
            inputs, self.last_inputs = earlier[:-1], earlier[-1]
        _fill_slots(self._shown, logs, self._gain_scale, orders, inputs, out)
        if layout.floors.stop > layout.floors.start:
            out[..., layout.floors] = self._floor_shares[orders]
        if layout.weights.stop > layout.weights.start:
            out[..., layout.weights] = self._weight_shares[orders]
        if clock_s is not None:
            # In float32 numpy's sine is vectorised.
            angles = (clock_s * (2.0 * math.pi / DAY_S)).astype(np.float32)
            out[..., layout.time_of_day.start] = 0.5 + 0.5 * np.sin(angles)
            out[..., layout.time_of_day.start + 1] = 0.5 + 0.5 * np.cos(angles)
        if self._renewals.size:
            _fill_recent(self._renewals, self._recent, self._recent_weights, layout.recent_harvest.start, out)
        return out


@kernel
def _fill_slots(
    table: Table[Shown], logs: Floats, scale: float, orders: Integers, inputs: Floats, out: Floats32
) -> None:
    for shown in table:
        for slot in range(out.shape[0]):
            own, row = inputs[slot, :, shown.index], out[slot, :, shown.column]
            for copy in range(out.shape[1]):
                row[copy] = shown_value(shown, own[copy])
    for slot in range(out.shape[0]):
        for copy in range(out.shape[1]):
            for k in range(orders.shape[2]):
                out[slot, copy, FIRST_GAIN + k] = logs[slot, copy, orders[slot, copy, k]] * scale
    for slot in range(out.shape[0] if logs.shape[2] > orders.shape[2] else 0):
        for copy in range(out.shape[1]):
            for k in range(orders.shape[2], logs.shape[2]):
                out[slot, copy, FIRST_GAIN + k] = logs[slot, copy, k] * scale


@kernel
def _fill_recent(renewals: Floats, sums: Floats, weights: Floats, column: int, out: Floats32) -> None:
    """Exponentially weighted means of the arrival's column, over the episode's slots so far."""
    for slot in range(out.shape[0]):
        for k in range(renewals.size):
            weights[k] += renewals[k] * (1.0 - weights[k])
            scale = 1.0 / weights[k]
            for copy in range(out.shape[1]):
                sums[copy, k] += renewals[k] * (out[slot, copy, ARRIVAL] - sums[copy, k])
                out[slot, copy, column + k] = sums[copy, k] * scale


class SlotState(NamedTuple):
    """An observation in physical units. Users are in its order; a batch keeps its leading axis."""

    battery_j: Floats
    chargeable_j: Floats
    gains: Floats
    min_rates: Floats


def scenario_behind(env: Any) -> Scenario:
    """Of an id, a scenario, or an environment under any wrappers. All copies in a batch must share it."""
    if isinstance(env, str | Scenario | Mapping):
        return make_scenario(env)
    core = getattr(env, "unwrapped", env)
    found: list[Any] = [getattr(core, "scenario", None)]
    if found[0] is None:
        with suppress(AttributeError):
            found = list(core.get_attr("scenario"))
    if not isinstance(found[0], Scenario):
        raise UserError(f"{type(env).__name__} is not an eh-noma-gym environment, id or Scenario")
    if any(each.settings() != found[0].settings() for each in found[1:]):
        raise UserError("the copies have different scenarios: take one environment at a time")
    return found[0]


class Decoder:
    """Turns observations back into physical units, to the precision of float32.

    `named` gives every entry. Calling the decoder gives the four that most policies need.

    Args:
        scenario: An environment (wrapped or not, single or vector), an id or a `Scenario`. The decoder keeps
            the parameters that are in force now, so make a new one after a reset that changes them.
    """

    def __init__(self, scenario: Any) -> None:
        scenario = scenario_behind(scenario)
        self._scenario, self._layout = scenario, Layout(scenario)
        self._log_max_gain, self._gain_shape = math.log1p(scenario.max_gain), scenario.gain_shape
        self._floors, self._weights = _Known(scenario.min_rates), _Known(scenario.weights)
        count, kinds = scenario.num_batteries, (State, RandomInput)
        self._batteries = [np.asarray(shown_table(scenario, kind))[:count] for kind in kinds]

    def __setstate__(self, state: dict[str, Any]) -> None:
        Decoder.__init__(self, state["_scenario"])  # a user's stored model may hold one of an earlier release

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def space(self) -> Dict:
        """The bounds of `named`, as float32 boxes. A single number has the shape (1,)."""
        return Dict(
            [
                (name, Box(np.array(low, np.float32, ndmin=1), np.array(high, np.float32, ndmin=1)))
                for name, (low, high) in self._bounds.items()
            ]
        )

    def named(self, observation: Any) -> dict[str, Floats]:
        """Every entry of one observation or a batch, in the observation's order. Users keep that order too.

        docs/environment.md lists the names.
        """
        values, layout = np.asarray(observation, np.float64), self._layout
        if values.shape[-1:] != (layout.size,) or not np.all((values >= 0.0) & (values <= 1.0)):
            raise UserError(
                f"this scenario's observation has {layout.size} entries in [0, 1], and this one of shape "
                f"{values.shape} does not: pass it as the environment gave it, before any wrapper"
            )
        state = self(values)
        decoded = self.parts(values) | {
            "gains": state.gains,
            "min_rates": state.min_rates,
            "rate_weights": self.weights(values),
            "recent_harvest_j": values[..., layout.recent_harvest] * self._scenario.charge_limit_j,
        }
        if self._scenario.observe_time_of_day:
            angle = np.arctan2(*np.moveaxis(values[..., layout.time_of_day] - 0.5, -1, 0))
            # Float32 leaves an error of about 0.01 s, which must not turn midnight into the day's end.
            decoded["time_of_day_s"] = np.round(angle * DAY_S / (2.0 * math.pi), 1) % DAY_S
        return {name: np.clip(decoded[name], *ends) for name, ends in self._bounds.items()}

    @cached_property
    def _bounds(self) -> dict[str, tuple[Floats, Floats]]:
        scenario, layout = self._scenario, self._layout
        variables = (each for part in scenario.parts.values() for each in part.variables)
        known = {each.observed_as: (getattr(each, "low", 0.0), each.high, each.shape) for each in variables}
        known["gains"] = 0.0, scenario.max_gain, self._gain_shape
        ranges = {name: known[name] for name in layout.named}
        for name, columns, high, shape in (
            ("min_rates", layout.floors, scenario.min_rates.max(), (scenario.num_users,)),
            ("rate_weights", layout.weights, scenario.weights.max(), (scenario.num_users,)),
            ("time_of_day_s", layout.time_of_day, DAY_S, ()),
            (
                "recent_harvest_j",
                layout.recent_harvest,
                scenario.charge_limit_j,
                (len(scenario.recent_harvest_slots),),
            ),
        ):
            if columns.stop > columns.start:
                ranges[name] = 0.0, high, shape
        return {
            name: (np.full(shape, low), np.full(shape, high)) for name, (low, high, shape) in ranges.items()
        }

    def __call__(self, observation: Any) -> SlotState:
        scenario, values = self._scenario, np.asarray(observation, dtype=np.float64)
        gains = np.expm1(values[..., self._layout.gains] * self._log_max_gain)
        gains = gains.reshape(*values.shape[:-1], *self._gain_shape)
        min_rates = self._floors.nearest(values[..., self._layout.floors])
        battery_j = scenario.battery_min_j + values[..., BATTERY] * scenario.capacity_j
        return SlotState(battery_j, values[..., ARRIVAL] * scenario.charge_limit_j, gains, min_rates)

    def batteries(self, observation: Any) -> tuple[Floats, Floats]:
        """Each battery's level and chargeable arrival in joules, the transmitter's first."""
        values = np.asarray(observation, np.float64)
        levels_j, chargeable_j = (
            each["low"] + values.take(each["column"], axis=-1) * each["span"] for each in self._batteries
        )
        return levels_j, chargeable_j

    def relays(self, observation: Any) -> tuple[Floats, Floats]:
        """`batteries` without the transmitter's."""
        levels_j, chargeable_j = self.batteries(observation)
        return levels_j[..., 1:], chargeable_j[..., 1:]

    def parts(self, observation: Any) -> dict[str, Floats]:
        """Every observed variable of the parts of the state, by its name."""
        values, decoded = np.asarray(observation, np.float64), {}
        for each in (each for part in self._scenario.parts.values() for each in part.variables):
            if each.observed_as:
                low, shares = getattr(each, "low", 0.0), values[..., self._layout.named[each.observed_as]]
                shape = values.shape[:-1] + each.shape
                decoded[each.observed_as] = (low + shares * (each.high - low)).reshape(shape)
        return decoded

    def weights(self, observation: Any) -> Floats:
        """The users' `rate_weights`, in the observation's order."""
        return self._weights.nearest(np.asarray(observation)[..., self._layout.weights])


class _Known:
    """One value for each user, observed as a share of the highest. Snapping to them undoes the rounding."""

    def __init__(self, values: Floats) -> None:
        self._users, self._values = values.size, np.unique(values)
        self._borders = 0.5 * (self._values[1:] + self._values[:-1]) / (self._values[-1] or 1.0)

    def nearest(self, shares: Floats) -> Floats:
        if self._values.size == 1:  # then it is not observed
            return np.full((*shares.shape[:-1], self._users), self._values[0])
        return self._values[np.searchsorted(self._borders, shares)]
