"""The power that maximises a slot's reward plus the value of the battery that is left."""

import math
from typing import NamedTuple

from eh_noma_agents.yardsticks.grid import between, grid_charge_j, locate
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Piece, Slot

_NEGLIGIBLE_NATS = 1e-8
_GUESSES = 3
_SCANNED_POWERS = 8
_PRICE_SPREAD = 1.3


class Lookahead(NamedTuple):
    """The battery, the arrival that is counted on, and the value function on the grid after both.

    Attributes:
        envelope: The concave envelope of `values`.
        concave: Whether f is concave on each piece.
    """

    battery_j: float
    arrival_j: float
    values: Floats
    envelope: Floats
    concave: bool


class _Best(NamedTuple):
    """The best reward plus value so far, and its power."""

    total: float
    power_w: float


@inlined
def _place_after(cell: Battery, ahead: Lookahead, power_w: float) -> tuple[int, float]:
    battery_j = battery.advance(cell, ahead.battery_j, power_w, ahead.arrival_j)[0]
    return locate(cell, battery_j, ahead.values.size)


@kernel
def _value_after(cell: Battery, ahead: Lookahead, power_w: float) -> float:
    below, part = _place_after(cell, ahead, power_w)
    return between(ahead.values, below, part)


@kernel
def _gap_after(cell: Battery, ahead: Lookahead, power_w: float) -> float:
    """How far the envelope lies above that value."""
    below, part = _place_after(cell, ahead, power_w)
    return between(ahead.envelope, below, part) - between(ahead.values, below, part)


@kernel
def _better(slot: Slot, piece: Piece, ahead: Lookahead, power_w: float, best: _Best) -> _Best:
    total = curve.value_at(slot, piece, max(power_w, piece.low_w))
    total += _value_after(slot.battery, ahead, power_w)
    return _Best(total, power_w) if total > best.total else best


@kernel
def _grid_cell(cell: Battery, ahead: Lookahead, values: Floats, level: int) -> tuple[float, float]:
    """The price of power while the next level stays above this one, and the power that takes it there.

    Above the top level energy overflows, so it is free.
    """
    charge_j = grid_charge_j(cell, level, values.size)
    joules_per_watt = cell.slot_s * (1.0 - cell.leakage_per_slot)
    idle_j = battery.advance(cell, ahead.battery_j, 0.0, 0.0)[0] - cell.battery_min_j + ahead.arrival_j
    slope = 0.0
    if level < values.size - 1:
        slope = (values[level + 1] - values[level]) / (grid_charge_j(cell, level + 1, values.size) - charge_j)
    return slope * joules_per_watt, battery.radiated_power(cell, (idle_j - charge_j) / joules_per_watt)


@inlined
def _wanted_w(slot: Slot, piece: Piece, price: float) -> float:
    return min(curve.stationary_power(slot, piece, price, piece.high_w)[0], piece.high_w)


@kernel
def _best_on_envelope(slot: Slot, piece: Piece, ahead: Lookahead) -> tuple[float, float, float, float]:
    """The best power if the value were its envelope, the price there, and two powers around it.

    Those answer the prices of the grid's cells on either side. Going down the cells, the price rises and
    the answer falls, so the first cell that the answer does not leave is found by bisection.
    """
    cell, low_w = slot.battery, piece.low_w
    level = _place_after(cell, ahead, low_w)[0]
    passed, stopped, tries = level + 2, -1, 0
    border_w, more_w, less_w, last_price = low_w, low_w, low_w, 0.0
    while passed - stopped > 1:
        price, to_w = _grid_cell(cell, ahead, ahead.envelope, level)
        is_last = level == 0 or to_w >= piece.high_w
        wanted_w = _wanted_w(slot, piece, price) if is_last or to_w > low_w else low_w
        if wanted_w >= to_w and not is_last:
            passed, border_w, more_w = level, to_w, wanted_w
        else:
            stopped, less_w, last_price = level, wanted_w, price
        tries += 1
        # The price changes slowly, so the cell that an answer falls in is a good guess.
        level = _place_after(cell, ahead, wanted_w)[0] if tries < _GUESSES else (passed + stopped) // 2
        level = min(max(level, stopped + 1), passed - 1)
    return max(less_w, border_w), last_price, less_w, more_w


@inlined
def _walk_cells(slot: Slot, piece: Piece, ahead: Lookahead, best: _Best) -> _Best:
    """Compare all local maxima, for where the value is not concave."""
    cell, from_w, was_rising = slot.battery, piece.low_w, True
    for level in range(_place_after(cell, ahead, from_w)[0] + 1, -1, -1):
        price, to_w = _grid_cell(cell, ahead, ahead.values, level)
        is_last = level == 0 or to_w >= piece.high_w
        if to_w <= from_w and not is_last:
            continue
        wanted_w = _wanted_w(slot, piece, price)
        rising = wanted_w >= to_w and not is_last
        if not rising and (was_rising or wanted_w > from_w):
            best = _better(slot, piece, ahead, max(wanted_w, from_w), best)
        if is_last:
            break
        from_w, was_rising = to_w, rising
    return best


@kernel
def best_power(slot: Slot, ahead: Lookahead) -> float:
    """Among all powers up to `slot.battery.available_w`.

    It solves the concave problem of the envelope, and walks the grid only where that leaves a gap.
    """
    best = _Best(-math.inf, 0.0)
    for index in range(curve.find_pieces(slot, slot.battery.available_w, curve.SAFE_MARGIN, slot.pieces[:])):
        piece = slot.pieces[index]
        if piece.low_w == 0.0 and slot.battery.circuit_power_w > 0.0:
            best = _better(slot, piece, ahead, piece.low_w, best)
        power_w, _, less_w, more_w = _best_on_envelope(slot, piece, ahead)
        found = _better(slot, piece, ahead, power_w, _Best(-math.inf, power_w))
        best = found if found.total > best.total else best
        # Between two answers, f may sag under its envelope.
        may_sag = not ahead.concave and power_w > less_w and more_w - less_w > 0.02 * power_w
        for point in range(_SCANNED_POWERS if may_sag else 0):
            scanned_w = less_w + (more_w - less_w) * point / (_SCANNED_POWERS - 1)
            best = _better(slot, piece, ahead, scanned_w, best)
        if found.total + _gap_after(slot.battery, ahead, power_w) > best.total + _NEGLIGIBLE_NATS:
            best = _walk_cells(slot, piece, ahead, best)
    return best.power_w


@kernel
def _surplus(slot: Slot, piece: Piece, price: float) -> float:
    """No power P on the piece earns more than this plus price × P / η."""
    power_w = _wanted_w(slot, piece, price)
    return curve.value_at(slot, piece, power_w) - price * power_w / slot.battery.amplifier_efficiency


@kernel
def best_level(slot: Slot, ahead: Lookahead) -> float:
    """Among the powers that control="levels" reaches: levels, the whole budget, and what floors raise to."""
    cell, step_w = slot.battery, slot.power_step_w
    budget_w, best = cell.available_w, _Best(-math.inf, 0.0)
    for index in range(curve.find_pieces(slot, budget_w, curve.SAFE_MARGIN, slot.pieces[:])):
        piece = slot.pieces[index]
        if piece.compulsory or piece.low_w == 0.0:
            best = _better(slot, piece, ahead, piece.low_w, best)
        power_w, price, _less_w, _more_w = _best_on_envelope(slot, piece, ahead)
        is_settled = ahead.concave and piece.compulsory
        for near_w in curve.levels_around(slot, piece, power_w, budget_w):
            if not math.isnan(near_w):
                best = _better(slot, piece, ahead, near_w, best)
                is_settled &= _gap_after(cell, ahead, near_w) <= _NEGLIGIBLE_NATS
        if is_settled:
            continue
        # Two tangents of f rule out most of the other levels without evaluating it.
        cheap, dear = price / _PRICE_SPREAD, price * _PRICE_SPREAD
        cheap_surplus, dear_surplus = _surplus(slot, piece, cheap), _surplus(slot, piece, dear)
        # A level that meets the floors to within the observation's rounding is taken to meet them.
        for level in range(math.ceil(piece.entry_w / step_w), math.ceil(budget_w / step_w) + 1):
            level_w = min(level * step_w, budget_w)
            if level_w > piece.high_w:
                break
            paid_w = max(level_w, piece.low_w) / cell.amplifier_efficiency
            most = min(cheap_surplus + cheap * paid_w, dear_surplus + dear * paid_w)
            if most + _value_after(cell, ahead, level_w) > best.total:
                best = _better(slot, piece, ahead, level_w, best)
    return best.power_w
