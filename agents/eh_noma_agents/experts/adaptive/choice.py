"""The power that maximises the slot's reward plus the worth of the charge that is left."""

import math

from eh_noma_agents.experts.adaptive.worth import (
    Worth,
    charge_per_watt,
    cost_of,
    knot_below,
    knot_charge,
    worth_of,
)
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import clip
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.state import Piece, Slot

# A total of reward and worth, and the power that gives it.
_Offer = tuple[float, float]


@kernel
def _offer(
    slot: Slot, piece: Piece, worth: Worth, scale: float, idle_charge: float, power_w: float, reward: float
) -> _Offer:
    """At this power, or the better of the levels around it. `reward` is NaN if it is not at hand."""
    best, powers_w = (-math.inf, 0.0), (power_w, math.nan)
    if slot.power_step_w > 0.0:
        powers_w, reward = curve.levels_around(slot, piece, power_w, slot.battery.available_w), math.nan
    for each_w in powers_w:
        if not math.isnan(each_w):
            total = curve.value_at(slot, piece, each_w) if math.isnan(reward) else reward
            total += scale * worth_of(worth, idle_charge - cost_of(slot.battery, each_w))
            best = (total, each_w) if total > best[0] else best
    return best


@inlined
def _higher(best: _Offer, other: _Offer) -> _Offer:
    return other if other[0] > best[0] else best


@kernel
def best_power(slot: Slot, worth: Worth, scale: float, idle_charge: float) -> float:
    """`idle_charge` is what silence would leave, with any overflow. The worth counts `scale` times.

    Each line of the worth is a price over a range of powers. Where floors can be missed or a circuit must
    be woken the worth is not concave, so every peak is compared.
    """
    cell, best = slot.battery, (-math.inf, 0.0)
    per_watt = charge_per_watt(cell)
    for index in range(curve.find_pieces(slot, slot.battery.available_w, curve.SAFE_MARGIN, slot.pieces[:])):
        piece = slot.pieces[index]
        from_w, climbs = piece.low_w, True
        asked_price, answer_w, reward = math.inf, math.inf, math.nan
        for knot in range(knot_below(worth, idle_charge - cost_of(cell, from_w)), -1, -1):
            to_w = battery.radiated_power(cell, (idle_charge - knot_charge(worth, knot)) / per_watt)
            to_w = clip(to_w, from_w, piece.high_w) if knot else piece.high_w
            price = scale * worth.slopes[knot] * per_watt
            if price < asked_price or answer_w > from_w:  # otherwise the answer can only be lower still
                asked_price = price
                answer_w, reward = curve.stationary_power(slot, piece, price, piece.high_w)
            ends = to_w >= piece.high_w
            if from_w == 0.0 and answer_w > 0.0 and cell.circuit_power_w > 0.0:
                best = _higher(best, _offer(slot, piece, worth, scale, idle_charge, 0.0, math.nan))
            if (climbs or answer_w > from_w) and (ends or answer_w <= to_w):
                peak_w = clip(answer_w, from_w, to_w)
                known = reward if peak_w == answer_w else math.nan
                best = _higher(best, _offer(slot, piece, worth, scale, idle_charge, peak_w, known))
            if ends:
                break
            from_w, climbs = to_w, answer_w > to_w
    return best[1]
