"""The drift-plus-penalty policy with one queue for each battery. docs/cooperation.md derives it."""

import warnings
from typing import Any

import numpy as np

from eh_noma_agents.core.batteries import (
    batteries_of,
    decision_at,
    for_each_battery,
)
from eh_noma_agents.core.relay_agent import RelayAgent, stands_for
from eh_noma_agents.experts.guarantee import steepest_slope
from eh_noma_agents.experts.lyapunov import LyapunovAgent, queue_price
from eh_noma_gym import NotCoveredError, ScenarioWarning, UserError
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.state import Slot


@kernel
def _answer_queues(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    count, prices = slot.num_batteries, slot.scratch.first
    for index in range(count):
        level_j = slot.batteries[index].level_j
        prices[index] = queue_price(
            slot.batteries[index], level_j, constants[index], constants[count + index]
        )
    return decision_at(slot, prices)


class QueuesPricedAgent(RelayAgent):
    """Maximises the slot's reward less each queue's price for what its battery gives.

    Attributes:
        V, C: One for each battery, the transmitter's first.
    """

    decision = staticmethod(_answer_queues)
    V: Floats
    C: Floats

    def constants(self) -> Floats:
        return np.append(
            for_each_battery("V", self.V, self.scenario), for_each_battery("C", self.C, self.scenario)
        )


@stands_for(LyapunovAgent)
class RelayLyapunovAgent(QueuesPricedAgent):
    """The paper's policy, with the paper's V_max and C worked out for each battery.

    Args:
        V, C: One for all batteries, or one for each.

    Attributes:
        drift_gap: Σ φ_i / V_i in bit/s/Hz: what it may lose to the optimum while no battery runs low.
    """

    def __init__(self, env: Any, V: Any = None, C: Any = None, forward: bool = True) -> None:
        super().__init__(env, forward)
        scenario, cells = self.scenario, batteries_of(self.scenario)
        used, slope = slice(None if forward else 1), steepest_slope(scenario) / scenario.slot_s
        most_v = (cells.capacity_j - cells.charge_limit_j - cells.top_j) / slope
        if V is None and (most_v[used] <= 0.0).any():
            raise NotCoveredError(
                f"V_max is not positive for {'the transmitter' if most_v[0] <= 0.0 else 'a relay'}: a "
                "battery's range must exceed its charge_limit_j + what a slot at its max_power_w draws; "
                "enlarge the battery, pass V, or use lyapunov-tuned"
            )
        self.V = np.where(most_v > 0.0, most_v, 1.0) if V is None else for_each_battery("V", V, scenario)
        if (self.V <= 0.0).any():
            raise UserError(f"V={V!r} is not allowed: it must be above 0")
        paper_c = cells.lowest_j + cells.top_j + self.V * slope
        self.C = paper_c if C is None else for_each_battery("C", C, scenario)
        steps_j = np.maximum(cells.charge_limit_j, cells.top_j)
        self.drift_gap = float((0.5 * steps_j**2 / self.V)[used].sum()) * BITS_PER_NAT
        checks = [
            ((most_v * ENOUGH < self.V)[used].any(), "a V exceeds its V_max"),
            (not np.allclose(self.C[used], paper_c[used]), "a C is not the paper's"),
            (scenario.leakage_per_slot > 0.0, "the batteries leak"),
            (not scenario.independent, "slots are not independent, which the φ/V bound needs"),
            (scenario.has_floors, "with floors no price is sure to keep a battery from running low"),
        ]
        self.broken_conditions = [words for is_broken, words in checks if is_broken]
        if self.broken_conditions:
            self.note = "outside the paper's guarantee: " + "; ".join(self.broken_conditions)
            warnings.warn(f"lyapunov runs {self.note}", ScenarioWarning, stacklevel=2)
