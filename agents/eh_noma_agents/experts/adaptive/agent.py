"""When the agent remembers, plans and chooses."""

from typing import Annotated, Any

import numpy as np

from eh_noma_agents.core.batteries import as_downlink
from eh_noma_agents.core.power_agent import CompiledPowerAgent
from eh_noma_agents.experts.adaptive import experience, forecast, joint
from eh_noma_agents.experts.adaptive.choice import best_power
from eh_noma_agents.experts.adaptive.experience import Arrivals, Sample
from eh_noma_agents.experts.adaptive.forecast import Forecast, GainHistory, value_scale
from eh_noma_agents.experts.adaptive.planning import Plan, improve
from eh_noma_agents.experts.adaptive.value_function import after_leak, charge_per_watt, stretch
from eh_noma_gym import UserError
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.errors import is_finite_number

_SAMPLES = 512
_MOST_ROUNDS = 5
# It plans again when the slots that its means span have been renewed by this share.
_RENEWAL = 0.4
# Its horizon, as a multiple of the slots seen. Being finite keeps the plan defined before any income.
_HORIZON = 50.0
# Storing the income of more slots than this gains next to nothing.
_USEFUL_SLOTS = 500.0


class _Memory(Record):
    slots_seen: int
    sampled: int
    next_sample: float
    next_plan: float
    arrivals: Arrivals
    gains: GainHistory
    forecast: Forecast
    plan: Plan
    typical_arrivals: Annotated[Floats, _SAMPLES]
    samples: Annotated[Table[Sample], _SAMPLES]


_MEMORY = _Memory.dtype


class AdaptiveAgent(CompiledPowerAgent):
    """Learns how to use its batteries while it runs. It is given no statistics of the gains or the arrivals.

    With one battery it maximises the slot's reward plus the value function of the remaining charge. That
    function comes from policy iteration on the slots that it remembers, repeated at growing intervals. Each
    repeat starts from the last result, and stops when the slopes settle or after five rounds. With several
    batteries it learns a price for each instead.

    Args:
        env: An environment, an environment id or a `Scenario`.
        memory_slots: About how many slots it remembers. Shorten it if the statistics change.
        grouping: Under hybrid access, how it groups the users: "best", "near-far", "adjacent" or "random".
        forward: Under cooperation, False turns forwarding off.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> action, _ = AdaptiveAgent(env, memory_slots=1000).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """

    plans_on_downlink = True

    def __init__(
        self, env: Any, memory_slots: int = 5000, grouping: str = "best", forward: bool = True
    ) -> None:
        super().__init__(env, grouping, forward)
        if not is_finite_number(memory_slots) or memory_slots < 1:
            raise UserError(f"memory_slots={memory_slots!r} is not allowed: give one number, at least 1")
        self.memory_slots = float(memory_slots)
        # A radio harvest follows from the observed gains. Any other is forecast without statistics.
        self.foresees = self.scenario.shares_slot and self.scenario.harvest.kind == "radio"
        for_one = _best_of_slot if self.scenario.on_mains else _learn_and_choose
        self.decision = joint.learn_and_choose if self._is_joint else for_one

    @property
    def _is_joint(self) -> bool:
        return as_downlink(self.scenario).users_have_batteries

    def constants(self) -> Floats:
        scenario = self.scenario
        knows_arrival = scenario.observe_arrival or self.foresees
        return np.array([self.memory_slots, knows_arrival, scenario.on_mains], dtype=np.float64)

    def new_memories(self, rows: int) -> Floats:
        if self._is_joint:
            return np.zeros((rows, joint.memory_size(self.scenario.num_batteries)))
        return _Memory.packed(rows)


@kernel
def _best_of_slot(slot: Slot, observation: Floats, constants: Floats, row: Floats) -> float:
    """On mains power there is nothing to learn: energy is free."""
    return curve.answer_price(slot, 0.0, curve.SAFE_MARGIN)


@inlined
def _useful_charge(cell: Battery, charge: float, income: float, largest_arrival: float) -> float:
    """How much of the battery to plan for: knots that the charge never comes near would be wasted."""
    stored = income * min(_USEFUL_SLOTS, 5.0 / max(cell.leakage_per_slot, 1e-9))
    lump = max(largest_arrival, cell.circuit_power_w * charge_per_watt(cell))
    return min(max(2.0 * charge, stored, 16.0 * lump, 1e-12), 1.0)


@kernel
def _learn_and_choose(slot: Slot, observation: Floats, constants: Floats, row: Floats) -> float:
    memory_slots, observe_arrival, _ = constants
    cell, sees_arrival = slot.battery, observe_arrival != 0.0
    memory: _Memory = row.view(_MEMORY)[0]
    memory.slots_seen += 1
    now, room = float(memory.slots_seen), int(min(memory_slots, _SAMPLES))
    span_slots, arrival = min(now, memory_slots), min(cell.chargeable_j / battery.capacity_j(cell), 1.0)
    experience.note_arrival(memory.arrivals, arrival, span_slots)
    income, log_gain = memory.arrivals.mean, forecast.log_gain_of(slot, slot.num_gains)
    forecast.note_gain(memory.gains, log_gain, max(income + cell.leakage_per_slot, 1e-12), span_slots)
    if now >= memory.next_sample:
        experience.sample_slot(slot, income, memory.samples[memory.sampled % room])
        memory.sampled += 1
        memory.next_sample += max(span_slots / room, 1.0)
    kept = after_leak(cell, battery.share_of_range(cell, cell.level_j))
    idle_charge, value = kept + arrival * sees_arrival, memory.plan.value
    if now >= memory.next_plan or 0.8 * value.top < min(idle_charge, 0.8):
        count = min(memory.sampled, room)
        samples, arrivals = memory.samples[:count], memory.typical_arrivals[:count]
        experience.typical_arrivals(memory.arrivals, arrivals)
        forecast.fit(memory.forecast, memory.gains, experience.radiated_income_w(cell, income), span_slots)
        for sample in samples:
            experience.rescale(sample, value_scale(memory.forecast, sample.log_gain))
        stretch(value, _useful_charge(cell, idle_charge, income, arrivals[0]))
        for _ in range(_MOST_ROUNDS):
            if improve(memory.plan, cell, samples, arrivals, sees_arrival, 1.0 / (_HORIZON * now)):
                break
        memory.next_plan = now + _RENEWAL * span_slots
    return best_power(slot, value, value_scale(memory.forecast, log_gain), idle_charge)
