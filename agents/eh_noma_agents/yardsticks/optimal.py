"""The best causal policy when slots are independent."""

import functools
import math
from typing import Any

from eh_noma_agents.core.mind import Mind
from eh_noma_agents.core.power_agent import CompiledPowerAgent
from eh_noma_agents.core.study import is_self_contained
from eh_noma_agents.yardsticks.dynamic_programme import grid_charge_j, locate, solve, value_after
from eh_noma_gym import NotCoveredError
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Piece, Slot

_solve_once = functools.lru_cache(maxsize=32)(solve)


class OptimalAgent(CompiledPowerAgent):
    """Maximises the slot's reward plus the value of the battery that is left, over a continuous power.

    The value comes from average-reward dynamic programming. Scenarios whose slots depend on each other
    are refused, since the battery alone is then no longer the whole state.

    Attributes:
        long_run_reward: The programme's own estimate of the optimum, in bit/s/Hz.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        scenario = self.scenario
        if not scenario.independent:
            role = "harvest" if getattr(scenario.channel, "independent", False) else "channel"
            raise NotCoveredError(
                f"optimal needs independent slots, and this {role} ({getattr(scenario, role).kind}) has "
                "memory: compare with oracle instead"
            )
        if scenario.control == "levels" or scenario.varies_by_episode or not scenario.observe_arrival:
            raise NotCoveredError("optimal does not cover levels, drops or an unseen arrival")
        self.decision = _choose
        gain, self._values = (_solve_once if is_self_contained(scenario) else solve)(scenario)
        self.long_run_reward = gain * BITS_PER_NAT

    def constants(self) -> Floats:
        return self._values


@inlined
def _grid_cell(cell: Battery, values: Floats, level: int, mind: Mind) -> tuple[float, float]:
    """The price of power while the next level stays above this one, and the power that takes it there.

    Above the top level energy overflows, so it is free.
    """
    charge_j = grid_charge_j(cell, level, values.size)
    joules_per_watt = cell.slot_s * (1.0 - cell.leakage_per_slot)
    idle_j = battery.advance(cell, mind.battery_j, 0.0, 0.0)[0] - cell.battery_min_j + mind.chargeable_j
    slope = 0.0
    if level < values.size - 1:
        slope = (values[level + 1] - values[level]) / (grid_charge_j(cell, level + 1, values.size) - charge_j)
    return slope * joules_per_watt, battery.radiated_power(cell, (idle_j - charge_j) / joules_per_watt)


@inlined
def _total(mind: Mind, slot: Slot, piece: Piece, values: Floats, power_w: float) -> float:
    later = value_after(slot.battery, values, mind.battery_j, power_w, mind.chargeable_j)
    return curve.value_at(slot, piece, power_w) + later


@inlined
def _best_on_piece(mind: Mind, slot: Slot, piece: Piece, values: Floats) -> tuple[float, float]:
    """Walk down the grid's cells and compare all local maxima: near outages the value is not concave."""
    cell, from_w, high_w = slot.battery, piece.low_w, piece.high_w
    top = (
        locate(cell, battery.advance(cell, mind.battery_j, from_w, mind.chargeable_j)[0], values.size)[0] + 1
    )
    best, best_w, was_rising = -math.inf, from_w, True
    if from_w == 0.0 and cell.circuit_power_w > 0.0:
        best = _total(mind, slot, piece, values, 0.0)
    for level in range(top, -1, -1):
        price, to_w = _grid_cell(cell, values, level, mind)
        is_last = level == 0 or to_w >= high_w
        if to_w <= from_w and not is_last:
            continue
        wanted_w = min(curve.stationary_power(slot, piece, price, high_w)[0], high_w)
        rising = wanted_w >= to_w and not is_last
        if not rising and (was_rising or wanted_w > from_w):
            power_w = max(wanted_w, from_w)
            total = _total(mind, slot, piece, values, power_w)
            if total > best:
                best, best_w = total, power_w
        if is_last:
            break
        from_w, was_rising = to_w, rising
    return best, best_w


@kernel
def _choose(mind: Mind, slot: Slot, observation: Floats, values: Floats, memory: Floats) -> float:
    best, best_w = -math.inf, 0.0
    for index in range(curve.find_pieces(slot, slot.available_w, curve.SAFE_MARGIN, slot.pieces[:])):
        total, power_w = _best_on_piece(mind, slot, slot.pieces[index], values)
        if total > best:
            best, best_w = total, power_w
    return best_w
