"""The drift-plus-penalty policy of Ashraf, Wang and Vandendorpe."""

import warnings
from typing import Any

import numpy as np

from eh_noma_agents.core.power_agent import CompiledPowerAgent
from eh_noma_agents.experts.guarantee import broken_conditions, max_v, paper_c
from eh_noma_gym import NotCoveredError, ScenarioWarning, UserError
from eh_noma_gym.errors import is_finite_number
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import curve
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Slot


@inlined
def queue_price(battery: Battery, level_j: float, v: float, c: float) -> float:
    """θ = −(E_b − C) Δt / V."""
    return (c - level_j) * (battery.slot_s / v)


@kernel
def _answer_queue(slot: Slot, observation: Floats, constants: Floats, memory: Floats) -> float:
    price = queue_price(slot.battery, slot.battery.level_j, constants[0], constants[1])
    return curve.answer_price(slot, price, curve.SAFE_MARGIN)


class QueuePricedAgent(CompiledPowerAgent):
    """Maximises f(P) less the queue's price for the power drawn, in each slot."""

    decision = staticmethod(_answer_queue)

    def __init__(self, env: Any, V: float, C: float, grouping: str = "best") -> None:
        super().__init__(env, grouping)
        self.V, self.C = V, C

    def constants(self) -> Floats:
        return np.array([self.V, self.C], np.float64)


class LyapunovAgent(QueuePricedAgent):
    """The paper's policy for all four of its schemes (problems P6, P12, P17 and P21).

    Where the power decides who is served, f includes the outage penalty. The agent warns of each condition
    of the paper's guarantee that the scenario breaks, and lists them in `broken_conditions`.

    Args:
        V: The weight of the sum rate, in nats, against the queue. V_max by default.
        C: The battery level in joules at which power is free. By default the paper's formula for this V.
    """

    def __init__(
        self, env: Any, V: float | None = None, C: float | None = None, grouping: str = "best"
    ) -> None:
        super().__init__(env, 1.0 if V is None else V, 0.0, grouping)
        if V is None:
            self.V = max_v(self.scenario)
            if self.V <= 0.0:
                raise NotCoveredError(
                    f"V_max={self.V:g} is not positive: the battery's range must exceed charge_limit_j + "
                    "what a slot at max_power_w draws; enlarge the battery, pass V, or use lyapunov-tuned"
                )
        if not is_finite_number(self.V) or self.V <= 0.0:
            raise UserError(f"V={V!r} is not allowed: it must be a number above 0")
        self.C = paper_c(self.scenario, self.V) if C is None else C
        if not is_finite_number(self.C):
            raise UserError(f"C={C!r} is not allowed: it must be a finite number of joules")
        self.broken_conditions = broken_conditions(self.scenario, self.V, self.C, grouping)
        if self.broken_conditions:
            self.note = "outside the paper's guarantee: " + "; ".join(self.broken_conditions)
            warnings.warn(f"lyapunov runs {self.note}", ScenarioWarning, stacklevel=2)
