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
from eh_noma_gym.slot.parts.columns import FIRST_GAIN, Layout, shown_table
from eh_noma_gym.slot.parts.declaration import RandomInput, State, row_size
from eh_noma_gym.slot.state import Shown
from eh_noma_gym.slot.transition import shown_value
from eh_noma_gym.support.errors import UserError

_NO_COLUMNS = np.empty(0, np.int64)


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
        self._gain_step = self._layout.user_columns.shape[1] if scenario.is_uplink else 1
        self._arrival_columns = self._layout.named["chargeable_j"].ravel()
        self.restart(0)

    def restart(self, copies: int) -> None:
        self.last_inputs: Floats = np.zeros((copies, self._num_inputs))
        self._recent = np.zeros((copies, self._arrival_columns.size, self._renewals.size))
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
        _fill_slots(self._shown, logs, self._gain_scale, self._gain_step, orders, inputs, out)
        for name, shares in (("min_rates", self._floor_shares), ("rate_weights", self._weight_shares)):
            if name in layout.named:
                out[..., layout.named[name]] = shares[orders]
        if clock_s is not None:
            # In float32 numpy's sine is vectorised.
            angles = (clock_s * (2.0 * math.pi / DAY_S)).astype(np.float32)
            sine, cosine = layout.named["time_of_day_s"]
            out[..., sine], out[..., cosine] = 0.5 + 0.5 * np.sin(angles), 0.5 + 0.5 * np.cos(angles)
        if self._renewals.size:
            columns = self._arrival_columns, layout.named["recent_harvest_j"].reshape(-1, self._renewals.size)
            _fill_recent(self._renewals, self._recent, self._recent_weights, *columns, out)
        return out


@kernel
def _fill_slots(
    table: Table[Shown],
    logs: Floats,
    scale: float,
    step: int,
    orders: Integers,
    inputs: Floats,
    out: Floats32,
) -> None:
    """`step` is the distance between two users' gains."""
    for shown in table:
        for slot in range(out.shape[0]):
            own, row = inputs[slot, :, shown.index], out[slot, :, shown.column]
            for copy in range(out.shape[1]):
                row[copy] = shown_value(shown, own[copy])
    for slot in range(out.shape[0]):
        for copy in range(out.shape[1]):
            for k in range(orders.shape[2]):
                out[slot, copy, np.uint64(FIRST_GAIN + k * step)] = (
                    logs[slot, copy, orders[slot, copy, k]] * scale
                )
    for slot in range(out.shape[0] if logs.shape[2] > orders.shape[2] else 0):
        for copy in range(out.shape[1]):
            for k in range(orders.shape[2], logs.shape[2]):
                out[slot, copy, FIRST_GAIN + k] = logs[slot, copy, k] * scale


@kernel
def _fill_recent(
    renewals: Floats, sums: Floats, weights: Floats, arrivals: Integers, columns: Integers, out: Floats32
) -> None:
    """Exponentially weighted means of the columns `arrivals`, over the episode's slots so far."""
    for slot in range(out.shape[0]):
        for k in range(renewals.size):
            weights[k] += renewals[k] * (1.0 - weights[k])
            scale = 1.0 / weights[k]
            for index in range(arrivals.size):
                seen, shown, own = (
                    out[slot, :, arrivals[index]],
                    out[slot, :, columns[index, k]],
                    sums[:, index, k],
                )
                for copy in range(out.shape[1]):
                    own[copy] += renewals[k] * (seen[copy] - own[copy])
                    shown[copy] = own[copy] * scale


class SlotState(NamedTuple):
    """The main entries of an observation in physical units, as a `Decoder` returns them.

    The users are in the order of the observation. For a batch of observations, the first axis is the batch.

    Attributes:
        battery_j: The battery level. On the uplink, it has one value for each device.
        chargeable_j: The arrival, after `charge_efficiency` and the charging limit. Its shape is that of
            `battery_j`.
        gains: Each user's signal-to-noise ratio at 1 W, not in dB.
        min_rates: Each user's minimum rate in bit/s/Hz.

    Examples:
        >>> from eh_noma_gym import Decoder
        >>> state = Decoder("EHNoma-v0")([0.5, 0.0, 0.2, 0.4, 0.6, 1.0])
        >>> float(state.battery_j), state.gains.round(1).tolist()
        (5.0, [1.5, 5.3, 14.9, 100.0])
    """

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
    """Turns observations back into physical units, with the precision of float32.

    The method `named` returns every entry. Calling the decoder returns the four that most policies need.
    Every method takes one observation or a batch.

    Args:
        scenario: An environment (wrapped or not, single or vector), an id or a `Scenario`. The decoder keeps
            the present parameters, so make a new one after a reset that changes them.

    Examples:
        >>> decoded = Decoder("EHNoma-v0").named([0.5, 0.0, 0.2, 0.4, 0.6, 1.0])
        >>> list(decoded), float(decoded["battery_j"])
        (['battery_j', 'chargeable_j', 'gains'], 5.0)
    """

    def __init__(self, scenario: Any) -> None:
        scenario = scenario_behind(scenario)
        self._scenario, self._layout = scenario, Layout(scenario)
        self._log_max_gain = math.log1p(scenario.max_gain)
        self._floors, self._weights = _Known(scenario.min_rates), _Known(scenario.weights)
        count, kinds = scenario.num_batteries, (State, RandomInput)
        self._batteries = [np.asarray(shown_table(scenario, kind))[:count] for kind in kinds]

    def __setstate__(self, state: dict[str, Any]) -> None:
        Decoder.__init__(self, state["_scenario"])  # a user's stored model may hold one of an earlier release

    @property
    def scenario(self) -> Scenario:
        """The parameters with which this decoder was made."""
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
        """Decode every entry.

        Args:
            observation: One observation or a batch, as the environment returned it.

        Returns:
            The entries by the names that docs/wrappers.md lists. The users are in the observation's order.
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
        }
        if "recent_harvest_j" in layout.named:
            decoded["recent_harvest_j"] = (
                self._of(values, "recent_harvest_j") * self._bounds["recent_harvest_j"][1]
            )
        if self._scenario.observe_time_of_day:
            angle = np.arctan2(*np.moveaxis(self._of(values, "time_of_day_s") - 0.5, -1, 0))
            # Float32 leaves an error of about 0.01 s, which must not turn midnight into the day's end.
            decoded["time_of_day_s"] = np.round(angle * DAY_S / (2.0 * math.pi), 1) % DAY_S
        return {name: np.clip(decoded[name], *ends) for name, ends in self._bounds.items()}

    @cached_property
    def _bounds(self) -> dict[str, tuple[Floats, Floats]]:
        scenario, layout = self._scenario, self._layout
        highs = {"gains": scenario.max_gain, "min_rates": scenario.min_rates.max(), "time_of_day_s": DAY_S}
        highs |= {
            "rate_weights": scenario.weights.max(),
            "recent_harvest_j": np.array(scenario.charge_limit_j)[..., None],
        }
        ends: dict[str, tuple[Any, Any]] = {name: (0.0, high) for name, high in highs.items()}
        for each in (each for part in scenario.parts.values() for each in part.variables):
            high = np.inf if getattr(each, "is_unbounded", False) else each.high
            ends[each.observed_as] = getattr(each, "low", 0.0), high
        shapes = {name: () if name == "time_of_day_s" else each.shape for name, each in layout.named.items()}
        return {
            name: (np.full(shape, ends[name][0]), np.full(shape, ends[name][1]))
            for name, shape in shapes.items()
        }

    def _of(self, values: Floats, name: str) -> Floats:
        """The columns of this entry, which are none if the observation lacks it."""
        return values.take(self._layout.named.get(name, _NO_COLUMNS), axis=-1)

    def __call__(self, observation: Any) -> SlotState:
        """Decode the battery level, the arrival, the gains and the minimum rates.

        Args:
            observation: One observation or a batch, as the environment returned it.

        Returns:
            These four as a named tuple.
        """
        values = np.asarray(observation, dtype=np.float64)
        gains = np.expm1(self._of(values, "gains") * self._log_max_gain)
        min_rates, (levels_j, chargeable_j) = (
            self._floors.nearest(self._of(values, "min_rates")),
            self.batteries(values),
        )
        if not self._scenario.is_uplink:
            levels_j, chargeable_j = levels_j.T[0].T, chargeable_j.T[0].T
        return SlotState(levels_j, chargeable_j, gains, min_rates)

    def batteries(self, observation: Any) -> tuple[Floats, Floats]:
        """Decode all batteries.

        Args:
            observation: One observation or a batch, as the environment returned it.

        Returns:
            The levels and the chargeable arrivals in joules. The last axis of each has one value for each
            battery. On a downlink, the transmitter's battery is first.
        """
        values = np.asarray(observation, np.float64)
        levels_j, chargeable_j = (
            each["low"] + values.take(each["column"], axis=-1) * each["span"] for each in self._batteries
        )
        return levels_j, chargeable_j

    def relays(self, observation: Any) -> tuple[Floats, Floats]:
        """The same as `batteries`, without the transmitter's battery."""
        levels_j, chargeable_j = self.batteries(observation)
        return levels_j[..., 1:], chargeable_j[..., 1:]

    def parts(self, observation: Any) -> dict[str, Floats]:
        """Decode the batteries, the queues and any parts of the state that you added.

        Args:
            observation: One observation or a batch, as the environment returned it.

        Returns:
            Every observed variable of those parts, by its name.
        """
        values, decoded = np.asarray(observation, np.float64), {}
        for each in (each for part in self._scenario.parts.values() for each in part.variables):
            if each.observed_as:
                low, shares = getattr(each, "low", 0.0), self._of(values, each.observed_as)
                if getattr(each, "is_unbounded", False):
                    shares = shares / np.maximum(1.0 - shares, 2.0**-25)
                own = low + shares * (each.high - low)
                decoded[each.observed_as] = np.rint(own) if getattr(each, "is_whole", False) else own
        return decoded

    def weights(self, observation: Any) -> Floats:
        """The users' `rate_weights`, in the observation's order."""
        return self._weights.nearest(self._of(np.asarray(observation), "rate_weights"))


class _Known:
    """One value for each user, observed as a share of the highest. Snapping to them undoes the rounding."""

    def __init__(self, values: Floats) -> None:
        self._users, self._values = values.size, np.unique(values)
        self._borders = 0.5 * (self._values[1:] + self._values[:-1]) / (self._values[-1] or 1.0)

    def nearest(self, shares: Floats) -> Floats:
        if self._values.size == 1:  # then it is not observed
            return np.full((*shares.shape[:-1], self._users), self._values[0])
        return self._values[np.searchsorted(self._borders, shares)]
