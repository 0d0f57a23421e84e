"""An online policy that is given no statistics and learns the price of energy as it runs."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core import curve
from eh_noma_agents.core.power_agent import PowerAgent, Slots, slot_pieces
from eh_noma_gym import UserError
from eh_noma_gym.errors import is_finite_number
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Flags, Floats, clip
from eh_noma_gym.slot import battery

_PRICES = 48
# What the agent remembers: a count, running means in watts, then the mean demand at each listed price.
_SLOTS_SEEN, _INCOME, _VARIANCE, _FIRST_DEMAND = range(4)


class AdaptiveAgent(PowerAgent):
    """Learns its demand curve, the mean power that each price would have bought, and its mean income.

    It then charges the price at which demand equals income plus (πσ²/B) tan(π(u − ½)), where B is the
    battery's size, u its state of charge and σ² the variance of its net flow. For a diffusing battery that
    is the drift of least mean square which keeps it off both ends.

    Args:
        memory_slots: The horizon of the running means. Shorten it if the statistics change.
    """

    def __init__(self, env: Any, memory_slots: int = 5000) -> None:
        super().__init__(env)
        if not is_finite_number(memory_slots) or memory_slots < 1:
            raise UserError(f"memory_slots={memory_slots!r} is not allowed: it must be at least 1")
        self.memory_slots = float(memory_slots)
        self._prices = np.append(0.0, np.geomspace(*curve.price_range(self.scenario), _PRICES - 1))
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._memory = np.zeros((0, _FIRST_DEMAND + _PRICES))

    def forget(self, rows: Flags) -> None:
        if len(rows) == len(self._memory):
            self._memory[rows] = 0.0

    def powers_w(self, slots: Slots) -> Floats:
        rows, kit = len(slots.battery_j), self._kit
        if len(self._memory) != rows:
            self._memory = np.zeros((rows, _FIRST_DEMAND + _PRICES))
        powers_w, renewal = np.empty(rows), 1.0 / self.memory_slots
        _learn_and_choose(
            kit.rules, *slots, self._prices, renewal, self._memory, powers_w, kit.pieces, kit.work
        )
        return powers_w


@inlined
def _learn_demand(
    rules: Any, pieces: Floats, prices: Floats, weight: float, demand_w: Floats, work: Floats
) -> None:
    power_w = math.inf
    for index in range(prices.size):
        if power_w > pieces[0, curve.LOW_W]:  # demand only falls with the price
            power_w = curve.best_response(rules, pieces, prices[index], work)[0]
        demand_w[index] += weight * (power_w - demand_w[index])


@inlined
def _price_for(target_w: float, prices: Floats, demand_w: Floats) -> float:
    if target_w >= demand_w[0]:
        return 0.0
    for index in range(1, prices.size):
        if demand_w[index] <= target_w:
            part = (demand_w[index - 1] - target_w) / (demand_w[index - 1] - demand_w[index])
            return prices[index - 1] + part * (prices[index] - prices[index - 1])
    return prices[prices.size - 1]


@kernel
def _learn_and_choose(
    packed_rules: Any,
    battery_j: Floats,
    chargeable_j: Floats,
    gains: Floats,
    demands: Floats,
    prices: Floats,
    renewal: float,
    memories: Floats,
    powers_w: Floats,
    pieces: Floats,
    work: Floats,
) -> None:
    rules = packed_rules[0]
    capacity_j = rules.battery_max_j - rules.battery_min_j
    for row in range(battery_j.size):
        memory, demand_w = memories[row], memories[row, _FIRST_DEMAND:]
        memory[_SLOTS_SEEN] += 1.0
        weight = max(1.0 / memory[_SLOTS_SEEN], renewal)
        # The leak is not taken off: a battery that leaks all its income would then never spend.
        income_w = chargeable_j[row] / rules.slot_s
        memory[_INCOME] += weight * (income_w - memory[_INCOME])
        unlimited = pieces[: slot_pieces(rules, rules.battery_max_j, gains[row], demands[row], pieces, work)]
        _learn_demand(rules, unlimited, prices, weight, demand_w, work)

        charge = clip(battery.share_of_range(rules, battery_j[row]), 1e-3, 1.0 - 1e-3)
        drift_w = math.pi * memory[_VARIANCE] * rules.slot_s / capacity_j * math.tan(math.pi * (charge - 0.5))
        price = _price_for(max(memory[_INCOME] + drift_w, demand_w[prices.size - 1]), prices, demand_w)
        wanted_w = curve.best_response(rules, unlimited, price, work)[0]
        memory[_VARIANCE] += weight * ((income_w - wanted_w) ** 2 - memory[_VARIANCE])

        affordable = pieces[: slot_pieces(rules, battery_j[row], gains[row], demands[row], pieces, work)]
        powers_w[row] = curve.best_response(rules, affordable, price, work)[0]
