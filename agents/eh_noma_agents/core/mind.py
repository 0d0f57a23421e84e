"""How a kernel decides: what it is shown of a slot, and how its decision becomes an action."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from eh_noma_agents.core.slots import load_users, user_rows
from eh_noma_gym import Decoder, Scenario
from eh_noma_gym.kernels.jit import brief_kernel, inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.kernels.sockets import plug, socket
from eh_noma_gym.observation import BATTERY
from eh_noma_gym.slot import battery, controls
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.engine import Engine, action_space
from eh_noma_gym.slot.relay_transition import first_relay_column
from eh_noma_gym.slot.relays import relays, set_level
from eh_noma_gym.slot.state import Slot

# What a decision returns in place of a power if it has written the action into `slot.entries` itself.
OWN_ACTION = -np.inf


class Mind(Record):
    """The battery and the arrival as they were observed. The users are in the slot."""

    decide: int
    decide_with_relays: int
    battery_j: float
    chargeable_j: float


Decision = Callable[[Mind, Slot, Floats, Floats, Floats], float]


@socket
def decide(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """The total power, or `OWN_ACTION`. All rows of a batch share `constants`; each has its `memory`."""
    raise NotImplementedError


@socket
def decide_with_relays(
    mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats
) -> float:
    """`decide`, once the relays' records hold what is observed. Their powers are left in those records."""
    raise NotImplementedError


@kernel
def _observe_relays(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    fleet, column = relays(slot), first_relay_column(slot)
    fleet.answered_price = np.nan
    for index in range(fleet.count):
        relay = fleet.each[index]
        set_level(fleet, index, observation[column + index] * relay.battery.battery_max_j)
        relay.chargeable_j = observation[column + fleet.count + index] * relay.battery.charge_limit_j
        relay.power_w = 0.0
    return decide_with_relays(mind, slot, observation, constants, memory)


@inlined
def think(
    mind: Mind, slot: Slot, users: Floats, observation: Floats, constants: Floats, memory: Floats
) -> float:
    """Leave the action in `slot.entries`, rounded as its space asks, and return the decision."""
    load_users(slot, users)
    slot.salt = mind.battery_j + mind.chargeable_j
    slot.available_w = battery.available_power(slot.battery, mind.battery_j)
    power_w = decide(mind, slot, observation, constants, memory)
    if power_w != OWN_ACTION:
        controls.express(slot, power_w)
    for index in range(slot.num_entries):
        slot.entries[index] = np.float32(slot.entries[index])
    return power_w


@inlined
def observed_battery_j(slot: Slot, observation: Floats) -> float:
    """As `Decoder` gives it."""
    return slot.battery.battery_min_j + observation[BATTERY] * battery.capacity_j(slot.battery)


class Thinker:
    """One thread's means to run a decision.

    Args:
        chooses_power: Whether the decision may return a power, or use the best use of a slot.
        grouping: The rule by which it groups the users.
        forward: Whether it uses the relays, if there are any.
    """

    def __init__(
        self,
        scenario: Scenario,
        decision: Decision,
        chooses_power: bool,
        grouping: str = "best",
        forward: bool = True,
    ) -> None:
        self._arguments = scenario, decision, chooses_power, grouping, forward
        self.engine, self.minds = Engine(scenario, chooses_power, grouping), Mind.table(1)
        plug(self.minds[0], decide, _observe_relays if scenario.num_relays else decision)
        if scenario.num_relays:
            plug(self.minds[0], decide_with_relays, decision)
            self.engine.fleet[0].are_silent = not forward
        self._decode, self._scheme = Decoder(scenario), scheme_of(scenario)
        self._space, self._weight_scale = action_space(scenario), scenario.weights.max()

    def __reduce__(self) -> tuple[Any, ...]:
        return Thinker, self._arguments

    def twin(self) -> "Thinker":
        """For another thread."""
        return Thinker(*self._arguments)

    def read(self, observations: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The battery, the chargeable arrival, and the users' gains, demands and weights."""
        state, weights = self._decode(observations), self._decode.weights(observations)
        demands = self._scheme.demands(state.min_rates)
        return state.battery_j, state.chargeable_j, state.gains, demands, weights / self._weight_scale

    def decide(
        self, seen: tuple[Floats, ...], observations: Floats, constants: Floats, memories: Floats
    ) -> tuple[Floats, Any]:
        """The decisions and the actions for a batch of what `read` gives."""
        battery_j, chargeable_j, *users = (np.ascontiguousarray(each, np.float64) for each in seen)
        rows, space = len(battery_j), self._space
        powers_w, entries = np.empty(rows), np.empty((rows, *(space.shape or (1,))))
        given = (battery_j, chargeable_j, user_rows(*users), np.require(observations, np.float64, ["C", "W"]))
        _think_rows(self.minds, self.engine.handle, *given, constants, memories, powers_w, entries)
        self.engine.warn_of_cut_search()
        return powers_w, (entries[:, 0] if isinstance(space, spaces.Discrete) else entries).astype(
            space.dtype
        )


@brief_kernel
def _think_rows(
    minds: Table[Mind],
    handle: Table[Slot],
    battery_j: Floats,
    chargeable_j: Floats,
    users: Floats,
    observations: Floats,
    constants: Floats,
    memories: Floats,
    powers_w: Floats,
    entries: Floats,
) -> None:
    mind, slot = minds[0], handle[0]
    for row in range(powers_w.size):
        mind.battery_j, mind.chargeable_j = battery_j[row], chargeable_j[row]
        powers_w[row] = think(mind, slot, users[row], observations[row], constants, memories[row])
        for index in range(slot.num_entries):
            entries[row, index] = slot.entries[index]
