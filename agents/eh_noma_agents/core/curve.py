"""f(P): a slot's best reward at each total power, in nats. All agents that choose only the power share it.

f is made of concave pieces, one for each number of floors met. There is a single piece unless the power
decides who is served. The kernels read the slot from the workspace's rows GAINS and DEMANDS.
"""

import math
from typing import Any

import numpy as np

from eh_noma_gym import Scenario
from eh_noma_gym.jit import inlined, kernel
from eh_noma_gym.numerics import MAX_ITERATIONS, NATS_PER_BIT, Floats, clip, within_bracket
from eh_noma_gym.slot.access import admission, schemes
from eh_noma_gym.slot.access.workspace import BANDS, DEMANDS, GAINS, POWERS, SERVED_DEMANDS, SERVED_GAINS

# The columns of a table of pieces. The values are filled in only where there are several pieces.
COUNT, LOW_W, HIGH_W, LOW_VALUE, HIGH_VALUE = range(5)
COLUMNS = 5
# Observations and actions are float32, so an agent keeps this far from a power at which f jumps.
SAFE_MARGIN = 5e-6


def most_pieces(scenario: Scenario) -> int:
    return 1 + int(np.count_nonzero(scenario.min_rates))


def price_range(scenario: Scenario) -> tuple[float, float]:
    """In nats/W: a price that is low even for gains 30 dB under the cap, and one at which nothing pays."""
    weak_gain, highest = 1e-3 * scenario.max_gain, scenario.max_gain
    if scenario.has_floors:
        highest *= 1.0 + scenario.outage_penalty / scenario.min_rates[scenario.min_rates > 0].min()
    return 0.01 * weak_gain / (1.0 + weak_gain * scenario.max_power_w), 1.01 * highest


@inlined
def load_slot(gains: Floats, demands: Floats, work: Floats) -> None:
    for k in range(gains.size):
        work[GAINS, k], work[DEMANDS, k] = gains[k], demands[k]


@inlined
def enter_piece(rules: Any, piece: Floats, work: Floats) -> int:
    """Prepare the workspace for `value_at` and `respond`. Returns the number of users served."""
    if not rules.has_floors:
        return rules.num_users
    return admission.choose_users(rules.scheme, rules.num_users, int(piece[COUNT]), rules.max_power_w, work)


@inlined
def _penalty(rules: Any, served: int) -> float:
    return rules.outage_penalty * NATS_PER_BIT * (rules.num_users - served)


@kernel
def value_at(rules: Any, served: int, power_w: float, work: Floats) -> float:
    """f(P) on the piece that was entered."""
    gains = work[SERVED_GAINS if rules.has_floors else GAINS, :served]
    if not rules.has_floors:
        for k in range(served):
            work[POWERS, k], work[BANDS, k] = power_w / served, 1.0 / served
    elif served > 0:
        demands = work[SERVED_DEMANDS, :served]
        schemes.best_split(rules.scheme, gains, demands, power_w, work[POWERS, :served], work[BANDS, :served])
    return schemes.rates(rules.scheme, gains, work) - _penalty(rules, served)


@kernel
def _equal_share_power(scheme: int, gains: Floats, price: float, high_w: float) -> float:
    """Solve f′(P) = price by Newton's method on 1/f′, which is nearly straight."""
    low_w, power_w, top_w = 0.0, 0.0, high_w
    for _ in range(MAX_ITERATIONS):
        slope, curvature = schemes.equal_share_slope(scheme, gains, power_w)
        if (slope <= price and power_w == 0.0) or (slope >= price and power_w == top_w):
            break
        low_w, high_w = (power_w, high_w) if slope > price else (low_w, power_w)
        step_w = (price - slope) * slope / (price * curvature)
        if abs(step_w) <= 1e-7 * power_w or high_w - low_w <= 1e-15 * high_w:
            return clip(power_w + step_w, low_w, high_w)
        beyond_top = power_w + step_w >= top_w == high_w
        power_w = top_w if beyond_top else within_bracket(power_w + step_w, low_w, high_w)
    return power_w


@kernel
def respond(rules: Any, served: int, piece: Floats, price: float, work: Floats) -> tuple[float, float]:
    """The P that maximises f(P) − price × P on the piece that was entered; with several pieces, f(P) too."""
    if price <= 0.0 or piece[HIGH_W] <= piece[LOW_W]:
        return piece[HIGH_W], piece[HIGH_VALUE]
    if not rules.has_floors:
        return _equal_share_power(rules.scheme, work[GAINS, :served], price, piece[HIGH_W]), math.nan
    gains, demands = work[SERVED_GAINS, :served], work[SERVED_DEMANDS, :served]
    power_w, nats = schemes.power_at_price(rules.scheme, gains, demands, price, work)
    if power_w <= piece[LOW_W]:
        return piece[LOW_W], piece[LOW_VALUE]
    if power_w >= piece[HIGH_W]:
        return piece[HIGH_W], piece[HIGH_VALUE]
    return power_w, nats - _penalty(rules, served)


@inlined
def _set_piece(piece: Floats, count: int, low_w: float, high_w: float) -> None:
    piece[COUNT], piece[LOW_W], piece[HIGH_W] = count, min(low_w, high_w), high_w
    piece[LOW_VALUE], piece[HIGH_VALUE] = 0.0, 0.0


@kernel
def list_counts(rules: Any, budget_w: float, margin: float, pieces: Floats, work: Floats) -> int:
    """One piece, up to the next, for each number of floors that `budget_w` meets. Returns how many."""
    for count in range(admission.count_floors(rules.num_users, work) + 1):
        served, least_w = admission.serve_count(rules.scheme, rules.num_users, count, budget_w, work)
        slack_w = margin * (least_w + 0.03 * rules.max_power_w) if count else 0.0
        # Within the margin of the budget, asking for all of it is worth the try: it may be exactly enough.
        if least_w == math.inf or least_w - slack_w > budget_w * admission.ENOUGH:
            return count
        if count:
            below = pieces[count - 1]
            below[HIGH_W] = clip(least_w - slack_w, below[LOW_W], below[HIGH_W])
        _set_piece(pieces[count], count, least_w + slack_w, budget_w if served else 0.0)
    return count + 1


@kernel
def find_pieces(rules: Any, budget_w: float, margin: float, pieces: Floats, work: Floats) -> int:
    """The pieces that an agent can choose from when the battery offers `budget_w`. Returns how many."""
    if not rules.has_floors:
        _set_piece(pieces[0], 0, 0.0, budget_w)
        return 1
    if rules.floors_raise_power:
        served, least_w = admission.serve_most(rules.scheme, rules.num_users, budget_w, work)
        count = admission.count_floors(rules.num_users, work) - (rules.num_users - served)
        _set_piece(pieces[0], count, least_w, budget_w if served else 0.0)
        return 1
    found = list_counts(rules, budget_w, margin, pieces, work)
    for index in range(found):
        piece = pieces[index]
        served = enter_piece(rules, piece, work)
        piece[LOW_VALUE] = value_at(rules, served, piece[LOW_W], work)
        piece[HIGH_VALUE] = value_at(rules, served, piece[HIGH_W], work)
    return found


@kernel
def best_response(rules: Any, pieces: Floats, price: float, work: Floats) -> tuple[float, int]:
    """The P that maximises f(P) − price × P over these pieces, and the piece that it lies on."""
    if len(pieces) == 1:
        return respond(rules, enter_piece(rules, pieces[0], work), pieces[0], price, work)[0], 0
    price = max(price, 0.0)
    best, best_w, best_index = -math.inf, 0.0, 0
    for index in range(len(pieces)):
        at_low_end = pieces[index, LOW_VALUE] - price * pieces[index, LOW_W]
        if at_low_end > best:
            best, best_w, best_index = at_low_end, pieces[index, LOW_W], index
    for index in range(len(pieces)):
        piece = pieces[index]
        if piece[HIGH_VALUE] - price * piece[LOW_W] > best:  # otherwise nothing on it can win
            power_w, value = respond(rules, enter_piece(rules, piece, work), piece, price, work)
            if value - price * power_w > best:
                best, best_w, best_index = value - price * power_w, power_w, index
    return best_w, best_index
