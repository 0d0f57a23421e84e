"""OMA's projection with floors.

The requested bands move in a straight line towards those of P_th until the floors are affordable. Users short
of their floor are then raised to it, and the others pay in proportion to their surplus.
"""

import math

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, load, store, total, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, within_bracket
from eh_noma_gym.slot import admission, projection
from eh_noma_gym.slot.access.common import NOT_CONVERGED
from eh_noma_gym.slot.access.oma.floors import MOST_NATS, floors_of
from eh_noma_gym.slot.state import Served, Slot

# Needs that are extrapolated over a change of under this many nats are good to 1e-11.
_LAST_STEP_NATS = 3e-4


@inlined
def _requested_need(slot: Slot, served: Served) -> float:
    """The power that the floors need on the requested bands. Each user's is left in the first scratch row."""
    total_w = 0.0
    for k in range(0, served.count, WIDTH):
        has_floor, demands, gains = floors_of(served, k, served.count)
        bands = where(has_floor, lanes.gather(slot.scratch.fourth, k), 1.0)
        needs_w = bands / gains * lane_math.expm1(demands / bands)
        needs_w = where(bands * MOST_NATS < demands, math.inf, needs_w)
        store(slot.scratch.first, k, needs_w)
        total_w += total(needs_w)
    return total_w


@inlined
def _needs_at(slot: Slot, served: Served, reach: float) -> tuple[float, float, float, float]:
    """The power that the floors need at `reach` from the least bands to the requested ones.

    Returns it, its first two derivatives, and how fast the users' nats change in all. Each user's need and
    its derivatives are left in the scratch rows.
    """
    scratch, total_w, slope, curvature, pace = slot.scratch, 0.0, 0.0, 0.0, 0.0
    for k in range(0, served.count, WIDTH):
        has_floor, demands, gains = floors_of(served, k, served.count)
        least = where(has_floor, load(served.bands, k), 1.0)
        wanted = where(has_floor, load(scratch.fourth, k), 1.0)
        direction, bands = wanted - least, (1.0 - reach) * least + reach * wanted
        if lanes.any_lane(bands * MOST_NATS < demands):
            return math.inf, math.inf, math.inf, math.inf
        per_band, per_gain = 1.0 / bands, 1.0 / gains
        nats, stretch = demands * per_band, direction * per_band
        snrs = lane_math.expm1(nats)
        needs_w = bands * per_gain * snrs
        slopes = direction * per_gain * (snrs - (1.0 + snrs) * nats)
        curvatures = direction * per_gain * stretch * nats * nats * (1.0 + snrs)
        store(scratch.first, k, needs_w)
        store(scratch.second, k, slopes)
        store(scratch.third, k, curvatures)
        total_w += total(needs_w)
        slope += total(slopes)
        curvature += total(curvatures)
        pace += total(lanes.magnitude(stretch) * (1.0 + nats))
    return total_w, slope, curvature, pace


@inlined
def _first_reach(slot: Slot, served: Served, log_ratio: float, least_w: float) -> float:
    """A guess from the need's curvature at its minimum, less what shrinking bands add to that."""
    curvature, skew = 0.0, 0.0
    for k in range(0, served.count, WIDTH):
        has_floor, demands, gains = floors_of(served, k, served.count)
        per_band = 1.0 / where(has_floor, load(served.bands, k), 1.0)
        stretch = where(has_floor, load(slot.scratch.fourth, k) * per_band - 1.0, 0.0)
        nats = demands * per_band
        curvatures = stretch * stretch * demands * nats * (1.0 + lane_math.expm1(nats)) / gains
        curvature += total(curvatures)
        skew += total(curvatures * stretch * (3.0 + nats))
    reach = math.sqrt(2.0 * log_ratio * least_w / curvature)
    return reach / max(1.0 - reach * skew / (6.0 * curvature), 0.7)


@kernel
def _affordable_reach(slot: Slot, served: Served, power_w: float, least_w: float) -> float:
    """The reach at which the floors need `power_w` to 1e-11, where the requested bands need more."""
    scratch, log_ratio = slot.scratch, math.log(power_w / least_w)
    if log_ratio <= 9e-12:
        _needs_at(slot, served, 0.0)
        return 0.0
    target, low, high = math.sqrt(log_ratio), 0.0, 1.0
    reach = within_bracket(_first_reach(slot, served, log_ratio, least_w), low, high)
    for _ in range(MAX_ITERATIONS):
        need_w, slope, curvature, pace = _needs_at(slot, served, reach)
        excess_w = need_w - power_w
        if abs(excess_w) <= 1e-11 * power_w or high - low < 1e-15:
            return reach
        if abs(excess_w) * pace < _LAST_STEP_NATS * slope and abs(excess_w) * curvature < 0.1 * slope * slope:
            step = -2.0 * excess_w / (slope + math.sqrt(slope * slope - 2.0 * curvature * excess_w))
            for k in range(served.count):
                scratch.first[k] += step * (scratch.second[k] + 0.5 * step * scratch.third[k])
            return reach + step
        low, high = (low, reach) if excess_w > 0.0 else (reach, high)
        # The need is flat at its minimum and then explodes; Halley's method on the root of its logarithm.
        level, rise = math.sqrt(math.log(need_w / least_w)), slope / need_w
        newton = (target - level) * 2.0 * level / rise
        bend = curvature / slope - rise - 0.5 * rise / (level * level)
        reach = within_bracket(reach + newton / max(1.0 + 0.5 * newton * bend, 0.5), low, high)
    raise ArithmeticError(NOT_CONVERGED)


@inlined
def _meet_floors(slot: Slot, served: Served, power_w: float) -> None:
    """Raise the requested powers to the needs, at the cost of the others' surplus."""
    needs_w, powers_w, need_w, surplus_w = slot.scratch.first, served.powers_w, 0.0, 0.0
    for k in range(served.count):
        powers_w[k] = max(powers_w[k] - needs_w[k], 0.0)
        surplus_w += powers_w[k]
        need_w += needs_w[k]
    has_surplus = need_w < power_w and surplus_w > 0.0
    kept = (power_w - need_w) / surplus_w if has_surplus else 0.0
    stretched = 1.0 if has_surplus or need_w == 0.0 else power_w / need_w
    for k in range(served.count):
        powers_w[k] = needs_w[k] * stretched + powers_w[k] * kept


@kernel
def project(slot: Slot) -> float:
    served, wanted, users = slot.served, slot.scratch.fourth, slot.num_users
    asked_w = power_w = projection.asked_power(slot)
    admission.serve_all(slot, users)
    projection.shares_of_served(slot, 1 + users, 1.0, wanted)
    reach = 1.0
    # If the request pays for all floors as it is, P_th is not needed.
    if not _requested_need(slot, served) <= asked_w:
        power_w, least_w = admission.admit(slot, asked_w)
        if served.count == 0:
            return 0.0
        if served.count < users:
            projection.shares_of_served(slot, 1 + users, 1.0, wanted)
        if served.count == users or not _requested_need(slot, served) <= power_w:
            reach = _affordable_reach(slot, served, power_w, least_w)
    for k in range(served.count):
        served.bands[k] = wanted[k] if reach == 1.0 else (1.0 - reach) * served.bands[k] + reach * wanted[k]
    projection.shares_of_served(slot, 1, power_w, served.powers_w)
    _meet_floors(slot, served, power_w)
    return projection.transmit(slot, power_w, asked_w)
