"""The best causal policy when slots are independent."""

import functools
import math
from typing import Any

import numpy as np

from eh_noma_agents.core import curve
from eh_noma_agents.core.power_agent import PowerAgent, Slots, slot_pieces
from eh_noma_agents.core.study import is_self_contained
from eh_noma_agents.yardsticks.dynamic_programme import grid_charge_j, locate, solve, value_after
from eh_noma_gym import NotCoveredError
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import BITS_PER_NAT, Floats
from eh_noma_gym.slot import battery

_solve_once = functools.lru_cache(maxsize=32)(solve)


class OptimalAgent(PowerAgent):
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
        gain, self._values = (_solve_once if is_self_contained(scenario) else solve)(scenario)
        self.long_run_reward = gain * BITS_PER_NAT

    def powers_w(self, slots: Slots) -> Floats:
        powers_w, kit = np.empty(len(slots.battery_j)), self._kit
        _choose(kit.rules, *slots, self._values, powers_w, kit.pieces, kit.work)
        return powers_w


@inlined
def _cell(rules: Any, values: Floats, level: int, battery_j: float, arrival_j: float) -> tuple[float, float]:
    """The price of power while the next level stays above this one, and the power that takes it there.

    Above the top level energy overflows, so it is free.
    """
    charge_j = grid_charge_j(rules, level, values.size)
    joules_per_watt = rules.slot_s * (1.0 - rules.leakage_per_slot)
    idle_j = battery.advance(rules, battery_j, 0.0, 0.0)[0] - rules.battery_min_j + arrival_j
    slope = 0.0
    if level < values.size - 1:
        slope = (values[level + 1] - values[level]) / (
            grid_charge_j(rules, level + 1, values.size) - charge_j
        )
    return slope * joules_per_watt, (idle_j - charge_j) / joules_per_watt


@kernel
def _best_on_piece(
    rules: Any, piece: Floats, values: Floats, battery_j: float, arrival_j: float, work: Floats
) -> tuple[float, float]:
    """Walk down the grid's cells and compare all local maxima: near outages the value is not concave."""
    served = curve.enter_piece(rules, piece, work)
    from_w, high_w = piece[curve.LOW_W], piece[curve.HIGH_W]
    top = locate(rules, battery.advance(rules, battery_j, from_w, arrival_j)[0], values.size)[0] + 1
    best, best_w, was_rising = -math.inf, from_w, True
    for level in range(top, -1, -1):
        price, to_w = _cell(rules, values, level, battery_j, arrival_j)
        is_last = level == 0 or to_w >= high_w
        if to_w <= from_w and not is_last:
            continue
        wanted_w = curve.respond(rules, served, piece, price, work)[0]
        rising = wanted_w >= to_w and not is_last
        if not rising and (was_rising or wanted_w > from_w):
            power_w = max(wanted_w, from_w)
            total = curve.value_at(rules, served, power_w, work)
            total += value_after(rules, values, battery_j, power_w, arrival_j)
            if total > best:
                best, best_w = total, power_w
        if is_last:
            break
        from_w, was_rising = to_w, rising
    return best, best_w


@kernel
def _choose(
    packed_rules: Any,
    battery_j: Floats,
    chargeable_j: Floats,
    gains: Floats,
    demands: Floats,
    values: Floats,
    powers_w: Floats,
    pieces: Floats,
    work: Floats,
) -> None:
    rules = packed_rules[0]
    for row in range(battery_j.size):
        found, best = (
            pieces[: slot_pieces(rules, battery_j[row], gains[row], demands[row], pieces, work)],
            -math.inf,
        )
        for index in range(len(found)):
            total, power_w = _best_on_piece(
                rules, found[index], values, battery_j[row], chargeable_j[row], work
            )
            if total > best:
                best, powers_w[row] = total, power_w
