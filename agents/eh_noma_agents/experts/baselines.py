"""Simple policies to compare against."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.core.mind import OWN_ACTION, Mind
from eh_noma_agents.core.power_agent import PLAYS_NEAREST_POWER, CompiledPowerAgent
from eh_noma_agents.core.slots import chargeable_j
from eh_noma_agents.core.study import held_out_scenarios
from eh_noma_gym import Scenario, UserError, sample_path
from eh_noma_gym.errors import check_whole_number, is_finite_number
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Flags, Floats
from eh_noma_gym.processes.streams import uniform
from eh_noma_gym.slot import battery, controls, curve
from eh_noma_gym.slot.controls import control_of
from eh_noma_gym.slot.engine import is_concave, power_decides_service
from eh_noma_gym.slot.state import Slot

_SLOTS_FOR_MEAN = 100_000
_MOST_DESCENTS = 8
# At its own reward for each joule a power ties with silence, so the price stays just below that.
_BELOW_TIE = 1.0 - 1e-6
# A random agent's memory: its key in two halves, since a float cannot hold all of it, and its throws so far.
_KEY_HIGH, _KEY_LOW, THROWS = range(3)


@kernel
def _spend_all(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    return slot.battery.max_power_w


class GreedyAgent(CompiledPowerAgent):
    """The paper's OPA: spend all that the battery and P_max allow, with the best split."""

    decision = staticmethod(_spend_all)


@kernel
def _spend_fraction(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    cell = slot.battery
    return battery.radiated_power(cell, constants[0] * (mind.battery_j - cell.battery_min_j) / cell.slot_s)


@inlined
def _efficient_power(slot: Slot, enough_w: float) -> float:
    """The power with the most reward for each joule, by Dinkelbach's method; 0 if no power earns anything.

    The method descends from the highest power, and stops early at or below `enough_w`.
    """
    cell, budget_w = slot.battery, slot.available_w
    pieces = slot.pieces[: curve.find_pieces(slot, budget_w, curve.SAFE_MARGIN, slot.pieces[:])]
    idle_w = pieces[0].low_w
    idle_value = curve.value_at(slot, pieces[0], idle_w)
    price, efficient_w = 0.0, 0.0
    for _ in range(_MOST_DESCENTS):
        power_w, value = curve.valued_response(slot, pieces, price, budget_w)
        if power_w <= idle_w or value <= idle_value or power_w == efficient_w:
            break
        efficient_w = power_w
        if power_w <= enough_w:
            break
        extra_w = battery.drawn_power(cell, power_w) - battery.drawn_power(cell, idle_w)
        price = _BELOW_TIE * (value - idle_value) / extra_w
    return efficient_w


@kernel
def _save_up_fraction(mind: Mind, slot: Slot, observation: Floats, constants: Floats, saved: Floats) -> float:
    """Sets the fraction aside, and sleeps until that pays for the slot's most efficient power.

    A battery that would overflow spends that power at once. What a level rounds off stays set aside.
    """
    cell = slot.battery
    charge_j = mind.battery_j - cell.battery_min_j
    saved[0] = min(saved[0] + constants[0] * (charge_j - saved[0]), charge_j)
    power_w = min(battery.radiated_power(cell, saved[0] / cell.slot_s), slot.available_w)
    efficient_w = _efficient_power(slot, power_w)
    if power_w < efficient_w or efficient_w == 0.0:
        overflows = constants[0] > 0.0 and charge_j + mind.chargeable_j > battery.capacity_j(cell)
        power_w = efficient_w if overflows else 0.0
    if slot.power_step_w > 0.0:
        controls.express_level(slot, power_w)
        power_w = controls.power_of_level(slot)
    spent_w = max(power_w, slot.pieces[0].low_w)  # floors may raise the power
    saved[0] = max(saved[0] - battery.drawn_power(cell, spent_w) * cell.slot_s, 0.0)
    return power_w


class FixedFractionAgent(CompiledPowerAgent):
    """Shaviv and Özgür (arXiv 1511.00353): spend the same fraction of the battery in every slot.

    Where a small power earns nothing or cannot be asked for (circuit power, levels, outage mode), it saves
    that allowance up.

    Args:
        fraction: By default theirs: the mean arrival, cut off at the battery's size, over that size.
    """

    def __init__(self, env: Any, fraction: float | None = None, grouping: str = "best") -> None:
        super().__init__(env, grouping)
        scenario = self.scenario
        misses_powers = scenario.control == "price" and not is_concave(scenario)
        has_least_power = scenario.circuit_power_w or control_of(scenario).power_step_w(scenario)
        saves_up = misses_powers or has_least_power or power_decides_service(scenario)
        self.decision = _save_up_fraction if saves_up else _spend_fraction
        if fraction is None:
            sources, self.note = held_out_scenarios(self.scenario)
            stored_j = chargeable_j(self.scenario, np.concatenate([_arrivals_j(each) for each in sources]))
            fraction = float(np.minimum(stored_j / self.scenario.capacity_j, 1.0).mean())
        if not is_finite_number(fraction) or not 0.0 <= fraction <= 1.0:
            raise UserError(f"fraction={fraction!r} is not allowed: it must lie between 0 and 1")
        self.fraction = float(fraction)
        if misses_powers:
            self.note = "; ".join(filter(None, (self.note, PLAYS_NEAREST_POWER)))

    def constants(self) -> Floats:
        return np.array([self.fraction], np.float64)

    def new_memories(self, rows: int) -> Floats:
        return np.zeros((rows, 1))


def _arrivals_j(scenario: Scenario) -> Floats:
    harvest_alone = Scenario(
        num_users=1, channel=np.zeros((1, 1)), harvest=scenario.harvest, slot_s=scenario.slot_s
    )
    return sample_path(harvest_alone, PRIVATE_SEEDS, _SLOTS_FOR_MEAN).arrivals_j


@inlined
def throw(memory: Floats, width: int, index: int) -> float:
    """One of the `width` uniform numbers of this slot."""
    key = (np.uint64(memory[_KEY_HIGH]) << np.uint64(32)) | np.uint64(memory[_KEY_LOW])
    return uniform(key, int(memory[THROWS]) * width + index)


@kernel
def _any_action(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    memory[THROWS] += 1.0
    for index in range(slot.num_entries):
        thrown = throw(memory, slot.num_entries, index)
        slot.entries[index] = (
            math.floor(thrown * slot.entry_choices[index]) if slot.is_discrete else 2.0 * thrown - 1.0
        )
    return OWN_ACTION


class RandomAgent(CompiledAgent):
    """Uniformly random actions. Row i's depend only on `seed` and on its environment's seed.

    Args:
        seed: Chooses among the agent's sequences; `reset` gives the environment's seed.
    """

    decision = staticmethod(_any_action)
    chooses_power = False

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        check_whole_number("seed", seed, 0)
        self._own_seed = seed
        self.reset(0)

    def reset(self, seed: int | None = None) -> None:
        if seed is not None:
            self._first_seed, self._memories = seed, None

    def forget(self, rows: Flags) -> None:
        """A new episode must not repeat the last one's actions."""

    def new_memories(self, rows: int) -> Floats:
        entropies = [(self._first_seed + row, PRIVATE_SEEDS + self._own_seed) for row in range(rows)]
        keys = [int(np.random.SeedSequence(each).generate_state(1, np.uint64)[0]) for each in entropies]
        return np.array([(*divmod(key, 2**32), 0) for key in keys], np.float64).reshape(rows, 3)


@kernel
def _any_split(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    """`constants` say whether the shares must fall with the gain, and how many entries pick groups."""
    users, entries = slot.num_users, slot.entries
    controls.express_power(slot, slot.battery.max_power_w)
    memory[THROWS] += 1.0
    first_pick = slot.num_entries - int(constants[1])
    for k in range(first_pick, slot.num_entries):
        entries[k] = 2.0 * throw(memory, slot.num_entries - 1, k - 1) - 1.0
    for first in range(1, first_pick, users):
        largest = 0.0
        for k in range(first, first + users):
            # Normalised exponentials are uniform on the simplex.
            weight, place = -math.log(throw(memory, slot.num_entries - 1, k - 1)), k
            while constants[0] and place > first and entries[place - 1] < weight:
                entries[place] = entries[place - 1]
                place -= 1
            entries[place], largest = weight, max(largest, weight)
        for k in range(first, first + users):
            entries[k] = 2.0 * entries[k] / largest - 1.0
    return OWN_ACTION


@kernel
def _any_groups(mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    _any_action(mind, slot, observation, constants, memory)
    controls.express_level(slot, slot.battery.max_power_w)
    return OWN_ACTION


class RandomSplitAgent(RandomAgent):
    """The paper's RPA: greedy's power, with shares drawn uniformly from those that obey the order.

    Under hybrid access each user also picks its group uniformly.
    """

    decision = staticmethod(_any_split)

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env, seed)
        if self.scenario.control == "groups":
            self.decision = _any_groups
            self.note = "only its groups are random, since control='groups' applies the best split"
        elif control_of(self.scenario).applies_best_split:
            self.decision, self.chooses_power = _spend_all, True
            self.note = f"the same as greedy, since control={self.scenario.control!r} applies the best split"

    def constants(self) -> Floats:
        scenario, forms_groups = self.scenario, self.scenario.forms_groups
        is_ordered = scenario.ordered_shares and not scenario.has_floors and not forms_groups
        return np.array([is_ordered, scenario.num_users * forms_groups], np.float64)
