"""OMA's best weighted sum rate under the order constraints, by a primal-dual interior-point method.

It maximises Σ w_k α_k ln(1 + γ_k p_k / α_k), less the price of the power if there is one, over bands α and
powers p that do not rise from the weakest user to the strongest. That is a convex problem. Its variables
are the drops from each user's band and power to the next user's, which must stay positive. Only neighbours
are coupled, so one pass up the users and one pass down give a Newton step.

The barrier's weight μ falls whenever the point is near the central path. The method stops on that path at
2Kμ = 1e-9 of the objective, which bounds what it misses of the optimum.
"""

import math
from typing import Annotated

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.methods import attachment
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.access.common import NOT_CONVERGED
from eh_noma_gym.slot.access.oma.band_price import band_value
from eh_noma_gym.slot.shares import scale_to_total
from eh_noma_gym.slot.state import MAX_USERS, Served, Slot

_GAP = 1e-9
_BARRIER_FALL = 0.1
# A step goes at most this share of the way to the boundary.
_TO_BOUNDARY = 0.95
# The point is near the central path, or on it, once a step changes no drop by this share.
_NEAR_PATH, _ON_PATH = 1.0, 0.01
_NEGLIGIBLE_NATS = 1e-60

_BAND, _POWER = _RESOURCES = 0, 1
# The columns of a Newton equation: its right side, and how much that falls with each resource's price and
# with the step in each resource of the next stronger user.
_SLOPE, _BY_PRICE, _BY_STEP, _COLUMNS = 0, 1, 3, 5


class Workspace(Record):
    """For each user and resource. Powers are shares of the first total."""

    drops: Annotated[Floats, (MAX_USERS, 2)]
    multipliers: Annotated[Floats, (MAX_USERS, 2)]
    steps: Annotated[Floats, (MAX_USERS, 2)]
    solved_equations: Annotated[Floats, (MAX_USERS, 2, _COLUMNS)]
    # The equations of one user, with all weaker users eliminated.
    equations: Annotated[Floats, (2, _COLUMNS)]
    # The same for the two totals. They give the change of the prices.
    totals: Annotated[Floats, (2, _BY_STEP)]
    prices: Annotated[Floats, 2]


@attachment
def tables(slot: Slot) -> Workspace:
    raise NotImplementedError


@inlined
def _fill_shares(served: Served, work: Workspace, unit_w: float) -> tuple[float, float]:
    """The bands and powers from their drops. Returns the weighted sum rate and the total power."""
    band, power_w, nats, total_w = 0.0, 0.0, 0.0, 0.0
    for k in range(served.count - 1, -1, -1):
        band += work.drops[k, _BAND]
        power_w += work.drops[k, _POWER] * unit_w
        served.bands[k], served.powers_w[k] = band, power_w
        nats += served.weights[k] * band * math.log1p(served.gains[k] * power_w / band)
        total_w += power_w
    return nats, total_w


@inlined
def _add_user(served: Served, work: Workspace, user: int, unit_w: float) -> None:
    """Add the derivatives of this user's weighted rate to the equations."""
    band, weight, gain = served.bands[user], served.weights[user], served.gains[user] * unit_w
    snr = served.gains[user] * served.powers_w[user] / band
    band_part, power_part = snr / (1.0 + snr), gain / (1.0 + snr)
    for_band, for_power = work.equations[_BAND], work.equations[_POWER]
    for_band[_SLOPE] += weight * band_value(snr) / (1.0 + snr) - work.prices[_BAND]
    for_power[_SLOPE] += weight * power_part - work.prices[_POWER]
    for_band[_BY_PRICE + _BAND] += 1.0
    for_power[_BY_PRICE + _POWER] += 1.0
    for_band[_BY_STEP + _BAND] += weight / band * band_part * band_part
    for_band[_BY_STEP + _POWER] -= weight / band * band_part * power_part
    for_power[_BY_STEP + _BAND] -= weight / band * band_part * power_part
    for_power[_BY_STEP + _POWER] += weight / band * power_part * power_part


@inlined
def _eliminate_drops(work: Workspace, user: int, barrier: float) -> None:
    """Solve the equations for the steps of this user's drops, and pass them on to the next stronger user."""
    equations, solved = work.equations, work.solved_equations[user]
    drops, multipliers = work.drops[user], work.multipliers[user]
    for resource in _RESOURCES:
        equations[resource, _SLOPE] += barrier / drops[resource]
    in_band = equations[_BAND, _BY_STEP + _BAND] + multipliers[_BAND] / drops[_BAND]
    in_power = equations[_POWER, _BY_STEP + _POWER] + multipliers[_POWER] / drops[_POWER]
    mixed = equations[_BAND, _BY_STEP + _POWER]
    inverse = 1.0 / (in_band * in_power - mixed * mixed)
    for column in range(_COLUMNS):
        of_band, of_power = equations[_BAND, column], equations[_POWER, column]
        solved[_BAND, column] = (in_power * of_band - mixed * of_power) * inverse
        solved[_POWER, column] = (in_band * of_power - mixed * of_band) * inverse
    for total in _RESOURCES:
        for column in range(_BY_STEP):
            for resource in _RESOURCES:
                work.totals[total, column] += (
                    equations[resource, _BY_PRICE + total] * solved[resource, column]
                )
    for resource in _RESOURCES:
        stiffness = multipliers[resource] / drops[resource]
        for column in range(_COLUMNS):
            equations[resource, column] = stiffness * solved[resource, column]
        equations[resource, _SLOPE] -= barrier / drops[resource]


@kernel
def _find_steps(served: Served, work: Workspace, unit_w: float, barrier: float, is_priced: bool) -> None:
    """The Newton step that keeps the total band, and unless `is_priced` the total power."""
    work.equations[:], work.totals[:] = 0.0, 0.0
    for k in range(served.count):
        _add_user(served, work, k, unit_w)
        _eliminate_drops(work, k, barrier)
    of_band, of_power, power_change = work.totals[_BAND], work.totals[_POWER], 0.0
    mixed = of_band[_BY_PRICE + _POWER]
    if not is_priced:
        ratio = mixed / of_band[_BY_PRICE + _BAND]
        power_change = (of_power[_SLOPE] - ratio * of_band[_SLOPE]) / (
            of_power[_BY_PRICE + _POWER] - ratio * mixed
        )
    band_change = (of_band[_SLOPE] - mixed * power_change) / of_band[_BY_PRICE + _BAND]
    work.prices[_BAND] += band_change
    work.prices[_POWER] += power_change
    band_step, power_step = 0.0, 0.0
    for k in range(served.count - 1, -1, -1):
        for resource in _RESOURCES:
            solved = work.solved_equations[k, resource]
            work.steps[k, resource] = (
                solved[_SLOPE]
                - (solved[_BY_PRICE + _BAND] * band_change + solved[_BY_PRICE + _POWER] * power_change)
                - (solved[_BY_STEP + _BAND] * band_step + solved[_BY_STEP + _POWER] * power_step)
            )
        band_step += work.steps[k, _BAND]
        power_step += work.steps[k, _POWER]


@inlined
def _take_steps(work: Workspace, users: int, barrier: float) -> float:
    """Returns the largest full step, as a share of its drop: how far the point was from the central path."""
    fall, distance = _TO_BOUNDARY, 0.0
    for k in range(users):
        for resource in _RESOURCES:
            change = work.steps[k, resource] / work.drops[k, resource]
            fall, distance = max(fall, -change), max(distance, abs(change))
    length = _TO_BOUNDARY / fall
    for k in range(users):
        for resource in _RESOURCES:
            drop, step, old = work.drops[k, resource], work.steps[k, resource], work.multipliers[k, resource]
            work.drops[k, resource] = drop + length * step
            new = old + length * ((barrier - old * step) / drop - old)
            work.multipliers[k, resource] = max(new, (1.0 - _TO_BOUNDARY) * old)
    return distance


@kernel
def _maximise(slot: Slot, served: Served, unit_w: float, price: float) -> tuple[float, float]:
    """From a total of `unit_w`, which stays if the price is 0. Returns the objective and the total power."""
    work, users = tables(slot), served.count
    for k in range(users):
        work.drops[k] = 1.0 / (users * (k + 1))
    nats, total_w = _fill_shares(served, work, unit_w)
    if nats < _NEGLIGIBLE_NATS:
        return nats, total_w
    barrier, work.prices[_BAND], work.prices[_POWER] = nats / (2 * users), 0.0, price * unit_w
    for k in range(users):
        work.multipliers[k] = barrier * users * (k + 1)
    for _ in range(MAX_ITERATIONS):
        _find_steps(served, work, unit_w, barrier, price > 0.0)
        distance = _take_steps(work, users, barrier)
        nats, total_w = _fill_shares(served, work, unit_w)
        last_barrier = _GAP * nats / (2 * users)
        if distance < _ON_PATH and barrier < 1.01 * last_barrier:
            return nats, total_w
        if distance < _NEAR_PATH:
            barrier = max(_BARRIER_FALL * barrier, last_barrier)
    raise ArithmeticError(NOT_CONVERGED)


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    _maximise(slot, served, power_w, 0.0)
    scale_to_total(served.bands[: served.count], 1.0)
    scale_to_total(served.powers_w[: served.count], power_w)


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    """The first watt is worth most when some number of the weakest users share it equally."""
    slopes, first_slope = 0.0, 0.0
    for k in range(served.count):
        slopes += served.weights[k] * served.gains[k]
        first_slope = max(first_slope, slopes / (k + 1))
    if first_slope <= price * (1.0 + _GAP):
        return 0.0, 0.0
    nats, power_w = _maximise(slot, served, 1.0 / price - 1.0 / first_slope, price)
    band = served.bands[: served.count].sum()  # 1, but for the rounding in the steps
    return power_w / band, nats / band
