"""What the paper's two schemes share: which problem a scenario poses, and the case of equal shares."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, clip, within_bracket
from eh_noma_gym.slot.rules import Rules
from eh_noma_gym.slot.state import Served, Slot

NOT_CONVERGED = "Newton's method did not converge in a slot: please report this with your scenario and seed"


class Problem(Enum):
    ORDERED = auto()
    FLOORS = auto()
    WEIGHTED = auto()
    WEIGHTED_FLOORS = auto()
    WEIGHTED_ORDERED = auto()
    LEAST_RATE = auto()


def problem_of(rules: Rules) -> Problem:
    if rules.objective == "min_rate" and rules.num_users > 1:
        return Problem.LEAST_RATE
    if rules.has_floors:
        return Problem.WEIGHTED_FLOORS if rules.has_unequal_weights else Problem.FLOORS
    if rules.shares_are_ordered:
        return Problem.WEIGHTED_ORDERED if rules.has_unequal_weights else Problem.ORDERED
    return Problem.WEIGHTED


def has_distinct_floors(rules: Rules) -> bool:
    """Otherwise the strongest users are the cheapest to serve."""
    floors = rules.min_rates
    return bool(floors.any()) and bool(np.ptp(floors[floors > 0.0]) > 0.0)


@kernel
def equal_split(slot: Slot, served: Served, power_w: float) -> None:
    """The best split under the order constraints (Lemma 1)."""
    for k in range(served.count):
        served.powers_w[k], served.bands[k] = power_w / served.count, 1.0 / served.count


class PowerSearch(NamedTuple):
    """The answer lies between `low_w` and `high_w`. `power_w` is the next trial, and at last the answer."""

    low_w: float
    power_w: float
    high_w: float
    steps: int
    is_done: bool


@inlined
def towards_price(
    search: PowerSearch, slope: float, curvature: float, price: float, top_w: float
) -> PowerSearch:
    """One step of solving f′(P) = price by Newton's method on 1/f′, given f′ and f″ at the trial power.

    It is done at 0 or `top_w` if the answer lies beyond, or when a step is under 1e-7 of the power.
    """
    low_w, power_w, high_w, steps, _ = search
    if steps == MAX_ITERATIONS:
        raise ArithmeticError(NOT_CONVERGED)
    if (slope <= price and power_w == 0.0) or (slope >= price and power_w == top_w):
        return PowerSearch(low_w, power_w, high_w, steps, True)
    low_w, high_w = (power_w, high_w) if slope > price else (low_w, power_w)
    step_w = (price - slope) * slope / (price * curvature)
    if abs(step_w) <= 1e-7 * power_w or high_w - low_w <= 1e-15 * high_w:
        return PowerSearch(low_w, clip(power_w + step_w, low_w, high_w), high_w, steps, True)
    next_w = top_w if power_w + step_w >= top_w == high_w else within_bracket(power_w + step_w, low_w, high_w)
    return PowerSearch(low_w, next_w, high_w, steps + 1, False)
