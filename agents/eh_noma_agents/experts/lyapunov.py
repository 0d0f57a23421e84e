"""The drift-plus-penalty policy of Ashraf, Wang and Vandendorpe."""

import warnings
from typing import Any

import numpy as np

from eh_noma_agents.core.batteries import as_attribute, batteries_of, decision_at, for_each_battery
from eh_noma_agents.core.decision import Decision
from eh_noma_agents.core.power_agent import CompiledPowerAgent
from eh_noma_agents.core.queues import limits_of_ranks
from eh_noma_agents.experts.guarantee import broken_conditions, max_v, paper_c
from eh_noma_agents.experts.traffic import max_weight
from eh_noma_gym import NotCoveredError, Scenario, ScenarioWarning, UserError
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Slot


@inlined
def queue_price(battery: Battery, level_j: float, v: float, c: float) -> float:
    """θ = −(E_b − C) Δt / V."""
    return (c - level_j) * (battery.slot_s / v)


def queue_constants(scenario: Scenario, price: Floats, rise: Floats) -> tuple[Floats, Floats]:
    """The V and C that give this price at half charge, and this relative rise of it towards empty.

    Mains power stays free.
    """
    cells = batteries_of(scenario)
    half_j = 0.5 * cells.capacity_j
    c = np.where(cells.on_mains, cells.capacity_j, cells.lowest_j + half_j * (1.0 + 1.0 / rise))
    return scenario.slot_s * half_j / (price * rise), c


@kernel
def _answer_queues(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    prices, v, c = slot.scratch.first, constants, constants[slot.num_batteries :]
    for index in range(slot.num_batteries):
        cell = slot.batteries[index]
        prices[index] = queue_price(cell, cell.level_j, v[index], c[index])
    return decision_at(slot, prices)


class QueuePricedAgent(CompiledPowerAgent):
    """In each slot, maximises the reward less each queue's price for the power drawn from its battery.

    Attributes:
        V, C: Numbers; with several batteries one for each, the transmitter's first.
        weighting: With traffic, how a user's weight follows from its queue: see `traffic.max_weight`.
    """

    decision: Decision = staticmethod(_answer_queues)
    supported_parts, weighting = ("batteries", "traffic"), max_weight.Weighting()
    foresees = True
    V: Any
    C: Any

    def __init__(self, env: Any, grouping: str = "best", forward: bool = True) -> None:
        super().__init__(env, grouping, forward)
        if self.scenario.traffic is not None:
            self.decision = max_weight.decide

    def constants(self) -> Floats:
        scenario = self.scenario
        v_and_c = np.concatenate([for_each_battery(name, getattr(self, name), scenario) for name in "VC"])
        if scenario.traffic is None:
            return v_and_c
        return max_weight.constants_of(scenario, self.weighting, v_and_c)


class LyapunovAgent(QueuePricedAgent):
    """The paper's Lyapunov policy, for all four of its schemes (problems P6, P12, P17 and P21).

    In each slot it maximises the reward minus price × power. The price is (C − level) × `slot_s` / V, and
    each battery has its own. Where the power decides who is served, the reward includes the outage penalty.
    The agent warns of each condition of the paper's guarantee that the scenario breaks.

    With traffic it is the max-weight rule with these prices, and has no guarantee. By default power is then
    free at a full battery, and at an empty one a packet at the median gain costs a weight of 1.

    Args:
        env: An environment, an environment id or a `Scenario`.
        V: The weight of the reward, in nats, against the battery's level. By default the paper's V_max.
        C: The battery level in joules at which power is free. By default the paper's formula for this V.
            Both take one number for all batteries, or one for each.
        grouping: Under hybrid access, how it groups the users: "best", "near-far", "adjacent" or "random".
        forward: Under cooperation, False turns forwarding off.

    Attributes:
        broken_conditions: The conditions of the guarantee that do not hold, in words.
        drift_gap: Σ φ_i / V_i in bit/s/Hz: the most that it loses to the optimum while no battery runs low.

    Examples:
        >>> agent = LyapunovAgent("EHNoma-v0")
        >>> round(agent.V, 3), round(agent.C, 3), agent.broken_conditions
        (0.085, 9.5, [])
    """

    def __init__(
        self, env: Any, V: Any = None, C: Any = None, grouping: str = "best", forward: bool = True
    ) -> None:
        super().__init__(env, grouping, forward)
        scenario, used = self.scenario, slice(None if forward else 1)
        has_traffic, cells = scenario.traffic is not None, batteries_of(scenario)
        most_v = cells.capacity_j * max_weight.packet_energies_j(scenario) if has_traffic else max_v(scenario)
        if V is None and most_v[used].min() <= 0.0:
            whose = "the transmitter's" if most_v[0] <= 0.0 and not scenario.is_uplink else "a user's"
            raise NotCoveredError(
                f"V_max={most_v[used].min():g} is not positive: {whose} battery must hold more than its "
                "charge_limit_j + what a slot at its max_power_w draws; enlarge the battery, pass V, or use "
                "lyapunov-tuned"
            )
        default_v = np.where((most_v > 0.0) & (most_v < np.inf), most_v, 1.0)
        v = default_v if V is None else for_each_battery("V", V, scenario)
        if (v <= 0.0).any():
            raise UserError(f"V={V!r} is not allowed: it must be a number above 0")
        default_c = cells.lowest_j + cells.capacity_j if has_traffic else paper_c(scenario, v)
        c = default_c if C is None else for_each_battery("C", C, scenario)
        self.V, self.C = as_attribute(v), as_attribute(c)
        if has_traffic:
            self.drift_gap, self.note = np.nan, limits_of_ranks(scenario)
            self.broken_conditions = ["the paper's model has no packets"]
            return
        steps_j = np.maximum(cells.charge_limit_j, cells.top_j) * ~cells.on_mains
        self.drift_gap = float((0.5 * steps_j**2 / v)[used].sum()) * BITS_PER_NAT
        self.broken_conditions = broken_conditions(scenario, v, c, grouping, used)
        if self.broken_conditions:
            self.note = "outside the paper's guarantee: " + "; ".join(self.broken_conditions)
            warnings.warn(f"lyapunov runs {self.note}", ScenarioWarning, stacklevel=2)
