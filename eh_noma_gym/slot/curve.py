"""The best use of a slot: f(P), its best reward in nats at each total power, and the answer to a price.

f is made of pieces, one for each number of floors met; there is a single one unless the power decides who
is served. P is radiated power, while a price, in nats/W, is paid for the power drawn from the battery.
"""

import math

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.methods import kernel_method
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, clip
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import admission
from eh_noma_gym.slot import interface as scheme
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import drawn_power
from eh_noma_gym.slot.objective import objective, penalty_bits, sum_rate
from eh_noma_gym.slot.state import Piece, Slot

# Observations and actions are float32, so an agent keeps this far from a power at which f jumps.
SAFE_MARGIN = 5e-6


@kernel_method
def find_pieces(slot: Slot, budget_w: float, margin: float, pieces: Table[Piece]) -> int:
    """List the pieces that an agent can choose from when the battery offers `budget_w`; return how many."""
    raise NotImplementedError


@kernel_method
def best_response(slot: Slot, pieces: Table[Piece], price: float, budget_w: float) -> tuple[float, float]:
    """The P ≤ `budget_w` that maximises f(P) − price × drawn power, and f(P) if it is at hand, else NaN.

    The pieces may have been listed for a higher budget.
    """
    raise NotImplementedError


@inlined
def _keep_piece(slot: Slot, piece: Piece, least_w: float, slack_w: float, budget_w: float) -> None:
    """Make a piece of the users who are served now."""
    served = slot.served
    piece.high_w = budget_w if served.count else 0.0
    piece.low_w, piece.entry_w = min(least_w + slack_w, piece.high_w), least_w - slack_w
    piece.compulsory, piece.hint = slot.floors_raise_power, served.hint
    piece.low_value, piece.high_value, piece.idle_price = math.nan, math.nan, math.inf
    for word in range((slot.num_users + 63) >> 6):
        piece.members[word] = 0
    for k in range(served.count):
        piece.members[served.places[k] >> 6] |= np.uint64(1) << np.uint64(served.places[k] & 63)


@inlined
def _serve_piece(slot: Slot, piece: Piece) -> None:
    index = 0
    for place in range(slot.num_users):
        admission.take_user(slot, index, place)
        index += (piece.members[place >> 6] >> np.uint64(place & 63)) & np.uint64(1) != 0
    slot.served.count, slot.served.hint = index, piece.hint


@kernel
def find_one_piece(slot: Slot, budget_w: float, margin: float, pieces: Table[Piece]) -> int:
    """`find_pieces` without floors, or with floors that raise the power."""
    _keep_piece(slot, pieces[0], admission.serve_most(slot, budget_w), 0.0, budget_w)
    return 1


@kernel
def list_all_pieces(slot: Slot, budget_w: float, margin: float, pieces: Table[Piece]) -> int:
    """One piece, up to the next, for each number of floors that `budget_w` meets. Returns how many."""
    spread_w = 0.03 * slot.battery.max_power_w
    # Within the margin of the budget, asking for all of it is worth the try: it may be exactly enough.
    limit_w = (budget_w + margin * spread_w) / (1.0 - margin)
    for count in range(slot.num_floors + 1):
        least_w = admission.serve_count(slot, count, limit_w)
        if least_w > limit_w * ENOUGH:
            return count
        slack_w = margin * (least_w + spread_w) if count else 0.0
        if count:
            below = pieces[count - 1]
            below.high_w = clip(least_w - slack_w, below.low_w, below.high_w)
        _keep_piece(slot, pieces[count], least_w, slack_w, budget_w)
    return slot.num_floors + 1


@inlined
def _less_penalty(slot: Slot, nats: float) -> float:
    return nats - penalty_bits(slot, slot.served) * NATS_PER_BIT


@kernel
def value_at(slot: Slot, piece: Piece, power_w: float) -> float:
    """f(P) on this piece."""
    if power_w == piece.low_w and not math.isnan(piece.low_value):
        return piece.low_value
    if power_w == piece.high_w and not math.isnan(piece.high_value):
        return piece.high_value
    _serve_piece(slot, piece)
    served = slot.served
    if served.count:
        scheme.best_split(slot, served, power_w)
        scheme.rates(slot, served)
    value = _less_penalty(slot, objective(slot, served, sum_rate(served)))
    if power_w == piece.low_w:
        piece.low_value = value
    if power_w == piece.high_w:
        piece.high_value = value
    return value


@kernel
def stationary_power(slot: Slot, piece: Piece, price: float, high_w: float) -> tuple[float, float]:
    """Where f has the slope that `price` asks of a radio that is awake, and f there or NaN.

    The power is at least the piece's lowest, and may lie above `high_w`.
    """
    if price <= 0.0:
        return high_w, math.nan
    if price >= piece.idle_price or high_w <= piece.low_w:
        return piece.low_w, math.nan
    _serve_piece(slot, piece)
    own_price = price / (slot.battery.amplifier_efficiency * slot.weight_scale)
    power_w, nats = scheme.power_at_price(slot, slot.served, own_price, high_w)
    if power_w <= piece.low_w:
        piece.idle_price = price
        return piece.low_w, math.nan
    return power_w, _less_penalty(slot, slot.weight_scale * nats)


@inlined
def levels_around(slot: Slot, piece: Piece, power_w: float, budget_w: float) -> tuple[float, float]:
    """Under control="levels": the nearest powers on the piece that an action reaches, at most `power_w` and
    above it; NaN for none. Besides the levels those are the whole budget, and what floors raise a level to.
    """
    level = math.floor(power_w / slot.power_step_w + 1e-9)
    below_w, above_w = level * slot.power_step_w, (level + 1) * slot.power_step_w
    if below_w < piece.low_w:
        below_w = piece.low_w if piece.compulsory else math.nan
    if above_w > min(piece.high_w, budget_w):
        above_w = budget_w if budget_w <= piece.high_w else math.nan
    return (budget_w if below_w > budget_w else below_w), above_w


@inlined
def _better(
    slot: Slot, piece: Piece, price: float, power_w: float, value: float, best: tuple[float, float, float]
) -> tuple[float, float, float]:
    """This power, if it is one, against the best surplus, power and value so far."""
    if math.isnan(power_w):
        return best
    if math.isnan(value):
        value = value_at(slot, piece, power_w)
    surplus = value - price * drawn_power(slot.battery, power_w)
    return (surplus, power_w, value) if surplus > best[0] else best


@inlined
def _first_worthwhile(slot: Slot, pieces: Table[Piece], price: float, budget_w: float) -> int:
    """The pieces before this one lose to the last one's low end, even at the capacity of the best gain."""
    last, gain = len(pieces) - 1, 0.0
    if not slot.within_capacity or last == 0 or slot.power_step_w > 0.0:
        return 0
    low_w = min(pieces[last].low_w, budget_w)
    to_beat = value_at(slot, pieces[last], low_w) - price * drawn_power(slot.battery, low_w)
    for index in range(slot.num_gains):
        gain = max(gain, slot.gains[index])
    for index in range(last):
        penalty = slot.outage_penalty * NATS_PER_BIT * (slot.num_floors - index)
        if slot.weight_scale * math.log1p(gain * pieces[index].high_w) - penalty >= to_beat:
            return index
    return last


@kernel
def compare_pieces(slot: Slot, pieces: Table[Piece], price: float, budget_w: float) -> tuple[float, float]:
    """`best_response` for any curve."""
    if pieces[0].entry_w > budget_w * ENOUGH:  # this budget leaves the floors another set of users
        pieces = slot.spare_pieces[: find_pieces(slot, budget_w, 0.0, slot.spare_pieces[:])]
    count = 1
    while count < len(pieces) and pieces[count].entry_w <= budget_w * ENOUGH:
        count += 1
    price, best = max(price, 0.0), (-math.inf, 0.0, 0.0)
    first = _first_worthwhile(slot, pieces[:count], price, budget_w)
    for index in range(first, count):
        piece = pieces[index]
        if slot.power_step_w == 0.0 or piece.low_w == 0.0:
            best = _better(slot, piece, price, min(piece.low_w, budget_w), math.nan, best)
    for index in range(first, count):
        piece = pieces[index]
        high_w = min(piece.high_w, budget_w)
        power_w, value = stationary_power(slot, piece, price, high_w)
        if value - price * drawn_power(slot.battery, power_w) <= best[0]:
            continue  # not even without its upper limit can this piece win
        if power_w > high_w:
            power_w, value = high_w, math.nan
        if slot.power_step_w > 0.0:
            for level_w in levels_around(slot, piece, power_w, budget_w):
                best = _better(slot, piece, price, level_w, math.nan, best)
        elif power_w > piece.low_w:
            best = _better(slot, piece, price, power_w, value, best)
    return best[1], best[2]


@kernel
def answer_one_piece(slot: Slot, pieces: Table[Piece], price: float, budget_w: float) -> tuple[float, float]:
    """`best_response` where f is one piece and any power on it costs in proportion."""
    if pieces[0].entry_w > budget_w * ENOUGH:
        pieces = slot.spare_pieces[: find_pieces(slot, budget_w, 0.0, slot.spare_pieces[:])]
    high_w = min(pieces[0].high_w, budget_w)
    power_w, value = stationary_power(slot, pieces[0], price, high_w)
    return (high_w, math.nan) if power_w > high_w else (power_w, value)


@inlined
def answer_price(slot: Slot, price: float, margin: float) -> float:
    """The best power at this price for what the battery offers now."""
    pieces = slot.pieces[: find_pieces(slot, slot.battery.available_w, margin, slot.pieces[:])]
    return best_response(slot, pieces, price, slot.battery.available_w)[0]


@inlined
def valued_response(slot: Slot, pieces: Table[Piece], price: float, budget_w: float) -> tuple[float, float]:
    """`best_response`, always with f(P)."""
    power_w, value = best_response(slot, pieces, price, budget_w)
    if math.isnan(value):
        piece = pieces[0] if pieces[0].entry_w <= budget_w * ENOUGH else slot.spare_pieces[0]
        value = value_at(slot, piece, power_w)
    return power_w, value


@inlined
def spend(slot: Slot, asked_w: float) -> float:
    """Serve whom this request serves, with the best split. Returns the power, which floors may raise."""
    power_w = admission.admit(slot, asked_w)[0]
    if slot.served.count:
        scheme.best_split(slot, slot.served, power_w)
    return power_w
