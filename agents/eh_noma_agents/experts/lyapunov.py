"""The drift-plus-penalty policy of Ashraf, Wang and Vandendorpe."""

import warnings
from typing import Any

from eh_noma_agents.core.power_agent import PowerAgent, Slots
from eh_noma_agents.experts.guarantee import broken_conditions, max_v, paper_c
from eh_noma_gym import ScenarioWarning, UserError
from eh_noma_gym.errors import is_finite_number
from eh_noma_gym.numerics import Floats


class QueuePricedAgent(PowerAgent):
    """Maximises f(P) − θP in each slot, at the price θ = −(E_b − C) Δt / V; V and C may vary by row."""

    def __init__(self, env: Any, V: Any, C: Any) -> None:
        super().__init__(env)
        self.V, self.C = V, C

    def powers_w(self, slots: Slots) -> Floats:
        return self._powers_at_prices(slots, (self.C - slots.battery_j) * (self.scenario.slot_s / self.V))


class LyapunovAgent(QueuePricedAgent):
    """The paper's policy for all four of its schemes (problems P6, P12, P17 and P21).

    Where the power decides who is served, f includes the outage penalty. The agent warns of each condition
    of the paper's guarantee that the scenario breaks, and lists them in `broken_conditions`.

    Args:
        V: The weight of the sum rate, in nats, against the queue. V_max by default.
        C: The battery level in joules at which power is free. By default the paper's formula for this V.
    """

    def __init__(self, env: Any, V: float | None = None, C: float | None = None) -> None:
        super().__init__(env, V, C)
        if V is None:
            self.V = max_v(self.scenario)
            if self.V <= 0.0:
                raise UserError(
                    f"V_max={self.V:g} is not positive: the battery's range must exceed charge_limit_j + "
                    "slot_s × max_power_w; enlarge the battery, pass V, or use lyapunov-tuned"
                )
        if not is_finite_number(self.V) or self.V <= 0.0:
            raise UserError(f"V={V!r} is not allowed: it must be a number above 0")
        self.C = paper_c(self.scenario, self.V) if C is None else C
        if not is_finite_number(self.C):
            raise UserError(f"C={C!r} is not allowed: it must be a finite number of joules")
        self.broken_conditions = broken_conditions(self.scenario, self.V, self.C)
        if self.broken_conditions:
            self.note = "outside the paper's guarantee: " + "; ".join(self.broken_conditions)
            warnings.warn(f"lyapunov runs {self.note}", ScenarioWarning, stacklevel=2)
