"""The power that maximises the slot's reward plus the value of the charge that is left."""

import math
from typing import NamedTuple

from eh_noma_agents.experts.adaptive import value_function
from eh_noma_agents.experts.adaptive.value_function import ValueFunction, cost_of, knot_below, knot_charge
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import clip
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.state import Piece, Slot


class _Candidate(NamedTuple):
    """`total` is the reward plus the value that is left."""

    total: float
    power_w: float


@kernel
def _candidate(
    slot: Slot, piece: Piece, value: ValueFunction, scale: float, idle: float, power_w: float, nats: float
) -> _Candidate:
    """At this power, or the better of the levels around it. Its reward `nats` is NaN if not at hand."""
    best, powers_w = _Candidate(-math.inf, 0.0), (power_w, math.nan)
    if slot.power_step_w > 0.0:
        powers_w, nats = curve.levels_around(slot, piece, power_w, slot.battery.available_w), math.nan
    for each_w in powers_w:
        if not math.isnan(each_w):
            total = curve.value_at(slot, piece, each_w) if math.isnan(nats) else nats
            total += scale * value_function.value_of(value, idle - cost_of(slot.battery, each_w))
            best = _Candidate(total, each_w) if total > best.total else best
    return best


@inlined
def _higher(best: _Candidate, other: _Candidate) -> _Candidate:
    return other if other.total > best.total else best


@kernel
def best_power(slot: Slot, value: ValueFunction, scale: float, idle_charge: float) -> float:
    """`idle_charge` is what silence would leave, with any overflow. The value counts `scale` times.

    Each line of the value function is a price over a range of powers. Where floors can be missed or a circuit
    must be woken that function is not concave, so every peak is compared.
    """
    cell, best = slot.battery, _Candidate(-math.inf, 0.0)
    per_watt = value_function.charge_per_watt(cell)
    for index in range(curve.find_pieces(slot, slot.battery.available_w, curve.SAFE_MARGIN, slot.pieces[:])):
        piece = slot.pieces[index]
        from_w, climbs = piece.low_w, True
        asked_price, answer_w, reward = math.inf, math.inf, math.nan
        for knot in range(knot_below(value, idle_charge - cost_of(cell, from_w)), -1, -1):
            to_w = battery.radiated_power(cell, (idle_charge - knot_charge(value, knot)) / per_watt)
            to_w = clip(to_w, from_w, piece.high_w) if knot else piece.high_w
            price = scale * value.slopes[knot] * per_watt
            if price < asked_price or answer_w > from_w:  # otherwise the answer can only be lower still
                asked_price = price
                answer_w, reward = curve.stationary_power(slot, piece, price, piece.high_w)
            ends = to_w >= piece.high_w
            if from_w == 0.0 and answer_w > 0.0 and cell.circuit_power_w > 0.0:
                best = _higher(best, _candidate(slot, piece, value, scale, idle_charge, 0.0, math.nan))
            if (climbs or answer_w > from_w) and (ends or answer_w <= to_w):
                peak_w = clip(answer_w, from_w, to_w)
                known = reward if peak_w == answer_w else math.nan
                best = _higher(best, _candidate(slot, piece, value, scale, idle_charge, peak_w, known))
            if ends:
                break
            from_w, climbs = to_w, answer_w > to_w
    return best.power_w
