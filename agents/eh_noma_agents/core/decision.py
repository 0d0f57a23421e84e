"""How a decision rule is run: what it is shown of a slot, and how its decision becomes an action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from eh_noma_agents.core.batteries import as_downlink
from eh_noma_agents.core.foresight import Foresight
from eh_noma_agents.core.slots import load_users, user_rows
from eh_noma_gym import Decoder, Scenario
from eh_noma_gym.kernels.jit import brief_kernel, inlined
from eh_noma_gym.kernels.methods import bind, checking_methods, kernel_method
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, controls
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.engine import Engine, action_space
from eh_noma_gym.slot.state import Slot

# What a decision returns in place of a power if it has written the action into `slot.entries` itself.
OWN_ACTION = -np.inf

Decision = Callable[[Slot, Floats, Floats, Floats], float]


class Observed(NamedTuple):
    """Observations in physical units. The first two have one value for each battery."""

    levels_j: Floats
    chargeable_j: Floats
    gains: Floats
    demands: Floats
    weights: Floats


@kernel_method
def decide(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """The first battery's power, or `OWN_ACTION`. The powers of any others are left in their records.

    The slot holds what is observed. All rows of a batch share `constants`; each has its `memory`.
    """
    raise NotImplementedError


@inlined
def show_battery(slot: Slot, index: int, level_j: float, chargeable_j: float) -> None:
    cell = slot.batteries[index]
    battery.set_level(cell, level_j)
    cell.chargeable_j, cell.power_w = chargeable_j, 0.0


@inlined
def run_decision(slot: Slot, users: Floats, observation: Floats, constants: Floats, memory: Floats) -> float:
    """Once the batteries are shown: leave the action in `slot.entries`, and return the decision."""
    load_users(slot, users)
    slot.salt, slot.answer.price = slot.battery.level_j + slot.battery.chargeable_j, np.nan
    power_w = decide(slot, observation, constants, memory)
    if power_w != OWN_ACTION:
        controls.express(slot, power_w)
    for index in range(slot.num_entries):
        slot.entries[index] = np.float32(slot.entries[index])
    return power_w


def agent_engine(
    scenario: Scenario, forward: bool, chooses_power: bool = True, grouping: str = "best"
) -> Engine:
    """The slot of an agent with these options. Without `forward` it uses the first battery alone."""
    engine = Engine(scenario, chooses_power, grouping)
    np.asarray(engine.slot.batteries)["is_unused"][1:] = not forward
    return engine


class DecisionRunner:
    """One thread's means to run a decision.

    Args:
        chooses_power: Whether the decision may return a power, or use the best use of a slot.
        grouping: The rule by which it groups the users.
        forward: Whether it uses the users' batteries, if there are any.
        foresees: Whether it is shown the arrivals of `Foresight`.
        plans_on_downlink: Whether its slot is that of `as_downlink`.
    """

    def __init__(
        self,
        scenario: Scenario,
        decision: Decision,
        chooses_power: bool,
        grouping: str = "best",
        forward: bool = True,
        foresees: bool = False,
        plans_on_downlink: bool = False,
    ) -> None:
        self._arguments = scenario, decision, chooses_power, grouping, forward, foresees, plans_on_downlink
        self._foresight = Foresight(scenario) if foresees else None
        planned = as_downlink(scenario) if plans_on_downlink else scenario
        with checking_methods("this agent"):
            self.engine = agent_engine(planned, forward, chooses_power, grouping)
            bind(self.engine.slot, decide, decision)
        self._decode, self._scheme = Decoder(scenario), scheme_of(scenario)
        self._space, self._weight_scale = action_space(scenario), scenario.weights.max()

    def __reduce__(self) -> tuple[Any, ...]:
        return DecisionRunner, self._arguments

    def copy_for_thread(self) -> "DecisionRunner":
        return DecisionRunner(*self._arguments)

    def read(self, observations: Floats) -> Observed:
        state, weights = self._decode(observations), self._decode.weights(observations) / self._weight_scale
        demands = self._scheme.demands(state.min_rates)
        levels_j, chargeable_j = self._decode.batteries(observations)
        if self._foresight is not None:
            chargeable_j = self._foresight(state.gains, chargeable_j)
        return Observed(levels_j, chargeable_j, state.gains, demands, weights)

    def decide(
        self, seen: Observed, observations: Floats, constants: Floats, memories: Floats
    ) -> tuple[Floats, Any]:
        """The decisions and the actions for a batch."""
        levels_j, chargeable_j, *users = (np.ascontiguousarray(each, np.float64) for each in seen)
        rows, space = len(levels_j), self._space
        powers_w, entries = np.empty(rows), np.zeros((rows, *(space.shape or (1,))))
        given = (levels_j, chargeable_j, user_rows(*users), np.require(observations, np.float64, ["C", "W"]))
        _decide_rows(self.engine.handle, *given, constants, memories, powers_w, entries)
        self.engine.warn_of_cut_search()
        actions = entries[:, 0] if isinstance(space, spaces.Discrete) else entries
        return powers_w, actions.astype(space.dtype)


@brief_kernel
def _decide_rows(
    handle: Table[Slot],
    levels_j: Floats,
    chargeable_j: Floats,
    users: Floats,
    observations: Floats,
    constants: Floats,
    memories: Floats,
    powers_w: Floats,
    entries: Floats,
) -> None:
    slot = handle[0]
    for row in range(powers_w.size):
        for index in range(slot.num_batteries):
            show_battery(slot, index, levels_j[row, index], chargeable_j[row, index])
        powers_w[row] = run_decision(slot, users[row], observations[row], constants, memories[row])
        for index in range(slot.num_entries):
            entries[row, index] = slot.entries[index]
