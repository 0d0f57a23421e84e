"""What the paper's two schemes share: which problem a scenario poses, and the case of equal shares."""

from enum import Enum, auto

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import clip, within_bracket
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Served, Slot
from eh_noma_gym.support.errors import NotCoveredError


class Problem(Enum):
    ORDERED = auto()
    FLOORS = auto()
    WEIGHTED = auto()
    LEAST_RATE = auto()


def problem_of(rules: Rules) -> Problem:
    """Raises `NotCoveredError` for the combinations whose best split is not known."""
    if not rules.has_unequal_weights and (rules.objective == "sum_rate" or rules.num_users == 1):
        return (
            Problem.FLOORS
            if rules.has_floors
            else Problem.ORDERED
            if rules.shares_are_ordered
            else Problem.WEIGHTED
        )
    if rules.has_floors or rules.shares_are_ordered:
        asked = "objective='min_rate'" if rules.objective == "min_rate" else "unequal rate_weights"
        raise NotCoveredError(
            f"the best split for {asked} is known only without floors (min_rate=0) and with "
            "ordered_shares=False"
        )
    return Problem.LEAST_RATE if rules.objective == "min_rate" else Problem.WEIGHTED


def has_distinct_floors(rules: Rules) -> bool:
    """Otherwise the strongest users are the cheapest to serve."""
    floors = rules.min_rates
    return bool(floors.any()) and bool(np.ptp(floors[floors > 0.0]) > 0.0)


@kernel
def equal_split(slot: Slot, served: Served, power_w: float) -> None:
    """The best split under the order constraints (Lemma 1)."""
    for k in range(served.count):
        served.powers_w[k], served.bands[k] = power_w / served.count, 1.0 / served.count


@inlined
def towards_price(
    bracket: tuple[float, float, float], slopes: tuple[float, float], price: float, top_w: float
) -> tuple[tuple[float, float, float], bool]:
    """One step of solving f′(P) = price by Newton's method on 1/f′, which is nearly straight.

    `bracket` holds the powers below, at and above the trial, and `slopes` f′ and f″ at it. Returns the next
    bracket, and whether its middle is the answer.
    """
    (low_w, power_w, high_w), (slope, curvature) = bracket, slopes
    if (slope <= price and power_w == 0.0) or (slope >= price and power_w == top_w):
        return bracket, True
    low_w, high_w = (power_w, high_w) if slope > price else (low_w, power_w)
    step_w = (price - slope) * slope / (price * curvature)
    if abs(step_w) <= 1e-7 * power_w or high_w - low_w <= 1e-15 * high_w:
        return (low_w, clip(power_w + step_w, low_w, high_w), high_w), True
    beyond_top = power_w + step_w >= top_w == high_w
    return (low_w, top_w if beyond_top else within_bracket(power_w + step_w, low_w, high_w), high_w), False
