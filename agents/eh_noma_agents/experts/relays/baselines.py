"""Simple policies for several batteries."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import batteries_of, cell_of, for_each_battery, known_path, seen
from eh_noma_agents.core.mind import OWN_ACTION, Mind
from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER
from eh_noma_agents.core.relay_agent import RelayAgent, stands_for
from eh_noma_agents.core.study import held_out_scenarios
from eh_noma_agents.experts.baselines import (
    THROWS,
    FixedFractionAgent,
    GreedyAgent,
    RandomAgent,
    RandomSplitAgent,
    throw,
)
from eh_noma_gym import UserError
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import battery, controls
from eh_noma_gym.slot.access import scheme_of
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.relays import relays, spend
from eh_noma_gym.slot.state import Slot

_SLOTS_FOR_MEAN = 50_000


@kernel
def _spend_all(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    fleet = relays(slot)
    for relay in fleet.each[: fleet.count]:
        relay.power_w = relay.available_w
    return slot.battery.max_power_w


@stands_for(GreedyAgent)
class RelayGreedyAgent(RelayAgent):
    """Spends all that every battery allows, with the best split."""

    decision = staticmethod(_spend_all)


@kernel
def _spend_fractions(
    mind: Mind, slot: Slot, observation: Floats, fractions: Floats, saved_j: Floats
) -> float:
    """An allowance stays set aside while it is too small for the circuits, or the slot serves nobody."""
    fleet, power_w = relays(slot), 0.0
    for index in range(fleet.count, -1, -1):
        cell, (level_j, chargeable_j) = cell_of(slot, index), seen(mind, slot, index)
        charge_j = level_j - cell.battery_min_j
        saved_j[index] = min(saved_j[index] + fractions[index] * (charge_j - saved_j[index]), charge_j)
        power_w = battery.radiated_power(cell, saved_j[index] / cell.slot_s)
        least_w = min(cell.circuit_power_w * cell.amplifier_efficiency, cell.max_power_w)
        if power_w < least_w:
            overflows = fractions[index] > 0.0 and charge_j + chargeable_j > battery.capacity_j(cell)
            power_w = least_w if overflows else 0.0
        if index:
            fleet.each[index - 1].power_w = min(power_w, fleet.each[index - 1].available_w)
    controls.express(slot, power_w)
    if spend(fleet, slot, controls.asked_power(slot)) > 0.0:
        saved_j[0] = 0.0
        for index in range(fleet.count):
            relay = fleet.each[index]
            if relay.power_w > 0.0 or relay.battery.circuit_power_w == 0.0:
                saved_j[1 + index] = 0.0
    elif fractions[0] > 0.0:  # what overflows meanwhile makes the next offer larger
        saved_j[0] += max(mind.battery_j + mind.chargeable_j - slot.battery.battery_max_j, 0.0)
    return OWN_ACTION


@stands_for(FixedFractionAgent)
class RelayFixedFractionAgent(RelayAgent):
    """Offers the same fraction of each battery in every slot.

    With circuit power a battery saves its allowance up until the circuits take at most half of it. It also
    saves up through slots in which the offer serves nobody.

    Args:
        fraction: One for all batteries, or one for each. By default its mean arrival over its size.
    """

    decision = staticmethod(_spend_fractions)

    def __init__(self, env: Any, fraction: Any = None, forward: bool = True) -> None:
        super().__init__(env, forward)
        if fraction is None:
            sources, self.note = held_out_scenarios(self.scenario)
            stored_j = np.vstack([known_path(each, PRIVATE_SEEDS, _SLOTS_FOR_MEAN)[1] for each in sources])
            fraction = np.minimum(stored_j / batteries_of(self.scenario).capacity_j, 1.0).mean(axis=0)
        self.fraction = for_each_battery("fraction", fraction, self.scenario)
        if not np.all((self.fraction >= 0.0) & (self.fraction <= 1.0)):
            raise UserError(f"fraction={fraction!r} is not allowed: it must lie between 0 and 1")
        if self.scenario.control == "price":
            self.note = "; ".join(filter(None, (self.note, PLAYS_NEAREST_POWER)))

    def constants(self) -> Floats:
        return for_each_battery("fraction", self.fraction, self.scenario)

    def new_memories(self, rows: int) -> Floats:
        return np.zeros((rows, 1 + self.scenario.num_relays))


@kernel
def _any_split(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """`constants` holds the entries that are powers. Those between the first two are weights."""
    memory[THROWS] += 1.0
    for index in range(1, slot.num_entries):
        thrown = throw(memory, slot.num_entries, index)
        # Normalised exponentials are uniform on the simplex, and none that is drawn exceeds 40.
        slot.entries[index] = -math.log(thrown) / 20.0 - 1.0 if index < constants[1] else 2.0 * thrown - 1.0
    for index in range(constants.size):
        slot.entries[int(constants[index])] = -1.0 if index and relays(slot).are_silent else 1.0
    return OWN_ACTION


@stands_for(RandomSplitAgent)
class RelayRandomSplitAgent(RandomAgent, RelayAgent):
    """Greedy's powers, with shares of power and band and with phases drawn uniformly."""

    decision = staticmethod(_any_split)

    def __init__(self, env: Any, seed: int = 0, forward: bool = True) -> None:
        super().__init__(env, seed)
        RelayAgent.__init__(self, self.scenario, forward)
        if control_of(self.scenario).applies_best_split:
            self.decision, self.chooses_power = _spend_all, True
            self.note = f"the same as greedy, since control={self.scenario.control!r} applies the best split"

    def constants(self) -> Floats:
        return np.array(scheme_of(self.scenario).power_entries(self.scenario), np.float64)
