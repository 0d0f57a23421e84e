"""An online policy that is given no statistics and learns the price of energy as it runs."""

import math
from typing import Any

import numpy as np

from eh_noma_agents.core.mind import Mind
from eh_noma_agents.core.power_agent import CompiledPowerAgent
from eh_noma_gym import UserError
from eh_noma_gym.errors import is_finite_number
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import Floats, clip
from eh_noma_gym.records import Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.controls import price_range
from eh_noma_gym.slot.state import Piece, Slot

_PRICES = 48
# What the agent remembers: a count, running means in watts, then the mean demand at each listed price.
_SLOTS_SEEN, _INCOME, _VARIANCE, _FIRST_DEMAND = range(4)


class AdaptiveAgent(CompiledPowerAgent):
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
        self.decision = _learn_and_choose
        self._prices = np.append(0.0, np.geomspace(*price_range(self.scenario), _PRICES - 1))

    def constants(self) -> Floats:
        return np.append(1.0 / self.memory_slots, self._prices)

    def new_memories(self, rows: int) -> Floats:
        return np.zeros((rows, _FIRST_DEMAND + _PRICES))


@inlined
def _learn_demand(slot: Slot, pieces: Table[Piece], prices: Floats, weight: float, demand_w: Floats) -> None:
    power_w, top_w = math.inf, battery.available_power(slot.battery, slot.battery.battery_max_j)
    for index in range(prices.size):
        if power_w > pieces[0].low_w:  # demand only falls with the price
            power_w = curve.best_response(slot, pieces, prices[index], top_w)[0]
        demand_w[index] += weight * (battery.drawn_power(slot.battery, power_w) - demand_w[index])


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
    mind: Mind, slot: Slot, observation: Floats, constants: Floats, memory: Floats
) -> float:
    cell, prices, demand_w = slot.battery, constants[1:], memory[_FIRST_DEMAND:]
    memory[_SLOTS_SEEN] += 1.0
    weight = max(1.0 / memory[_SLOTS_SEEN], constants[0])
    # The leak is not taken off: a battery that leaks all its income would then never spend.
    income_w = mind.chargeable_j / cell.slot_s
    memory[_INCOME] += weight * (income_w - memory[_INCOME])
    top_w = battery.available_power(cell, cell.battery_max_j)
    pieces = slot.pieces[: curve.find_pieces(slot, top_w, curve.SAFE_MARGIN, slot.pieces[:])]
    _learn_demand(slot, pieces, prices, weight, demand_w)

    charge = clip(battery.share_of_range(cell, mind.battery_j), 1e-3, 1.0 - 1e-3)
    drift_w = math.pi * memory[_VARIANCE] * cell.slot_s / battery.capacity_j(cell)
    drift_w *= math.tan(math.pi * (charge - 0.5))
    price = _price_for(max(memory[_INCOME] + drift_w, demand_w[prices.size - 1]), prices, demand_w)
    wanted_w = battery.drawn_power(cell, curve.best_response(slot, pieces, price, top_w)[0])
    memory[_VARIANCE] += weight * ((income_w - wanted_w) ** 2 - memory[_VARIANCE])
    return curve.best_response(slot, pieces, price, slot.available_w)[0]
