"""The best causal policy when slots are independent."""

import functools
import math
from typing import Any

import numpy as np

from eh_noma_agents.policies import curve
from eh_noma_agents.policies.dynamic_programme import locate, solve, value_after
from eh_noma_agents.policies.power_agent import PowerAgent, Slots, slot_pieces
from eh_noma_gym import NotCoveredError, battery
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import BITS_PER_NAT, Floats

_SCANNED_PARTS = 6
_BISECTIONS = 22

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
        # A user's own model object may have changed since an earlier solution.
        has_custom = "custom" in (scenario.channel.kind, scenario.harvest.kind)
        gain, self._values = (solve if has_custom else _solve_once)(scenario)
        self.long_run_reward = gain * BITS_PER_NAT
        step_j = scenario.capacity_j / (len(self._values) - 1)
        self._prices = np.gradient(self._values, step_j) * scenario.slot_s * (1.0 - scenario.leakage_per_slot)

    def powers_w(self, slots: Slots) -> Floats:
        powers_w, kit = np.empty(len(slots.battery_j)), self._kit
        _choose(kit.rules, *slots, self._values, self._prices, powers_w, kit.pieces, kit.work)
        return powers_w


@inlined
def _price_after(rules: Any, prices: Floats, battery_j: float, power_w: float, arrival_j: float) -> float:
    """What the last watt costs the future: nothing, if it would have overflowed."""
    left_j, harvested_j, _leaked_j = battery.advance(rules, battery_j, power_w, arrival_j)
    below, part = locate(rules, left_j, prices.size)
    return 0.0 if harvested_j < arrival_j else prices[below] + part * (prices[below + 1] - prices[below])


@kernel
def _wants_more(
    rules: Any,
    served: int,
    piece: Floats,
    prices: Floats,
    state: tuple[float, float],
    power_w: float,
    work: Floats,
) -> bool:
    price = _price_after(rules, prices, state[0], power_w, state[1])
    wanted_w = curve.respond(rules, served, piece, price, work)[0]
    return wanted_w > power_w or wanted_w == piece[curve.HIGH_W]


@kernel
def _best_on_piece(
    rules: Any, piece: Floats, values: Floats, prices: Floats, state: tuple[float, float], work: Floats
) -> tuple[float, float]:
    """Compare all local maxima: the value of the battery need not be concave where outages loom."""
    served = curve.enter_piece(rules, piece, work)
    low_w, part_w = piece[curve.LOW_W], (piece[curve.HIGH_W] - piece[curve.LOW_W]) / _SCANNED_PARTS
    best, best_w, was_rising = -math.inf, low_w, True
    for part in range(_SCANNED_PARTS + 2):
        power_w = min(low_w + part * part_w, piece[curve.HIGH_W])
        rising = part <= _SCANNED_PARTS and _wants_more(rules, served, piece, prices, state, power_w, work)
        if was_rising and not rising:
            if 0 < part <= _SCANNED_PARTS:
                step_w = part_w
                for _ in range(_BISECTIONS):
                    step_w *= 0.5
                    if not _wants_more(rules, served, piece, prices, state, power_w - step_w, work):
                        power_w -= step_w
            total = curve.value_at(rules, served, power_w, work)
            total += value_after(rules, values, state[0], power_w, state[1])
            if total > best:
                best, best_w = total, power_w
        was_rising = rising
    return best, best_w


@kernel
def _choose(
    packed_rules: Any,
    battery_j: Floats,
    chargeable_j: Floats,
    gains: Floats,
    demands: Floats,
    values: Floats,
    prices: Floats,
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
                rules, found[index], values, prices, (battery_j[row], chargeable_j[row]), work
            )
            if total > best:
                best, powers_w[row] = total, power_w
