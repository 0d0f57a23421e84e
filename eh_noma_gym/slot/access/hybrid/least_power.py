"""The bands on which the floors of flat groups need the least power.

Problem: minimise the sum of the needs over bands that add up to 1. It is convex.
Method: Newton's, with a step that is halved until the need falls.
Stop: when a step promises less than 1e-11 of the need. The dynamics of EHHybridQoS-v0 depend on this rule.
"""

import math

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, load, store, total, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, within_bracket
from eh_noma_gym.slot.access.hybrid.rows import Shape, need_of, total_need
from eh_noma_gym.slot.access.hybrid.tables import GroupRows


@inlined
def _move(rows: GroupRows, groups: int, reach: float) -> GroupRows:
    for k in range(0, groups, WIDTH):
        store(rows.bands, k, load(rows.last_bands, k) + reach * load(rows.steps, k))
    return rows


@inlined
def _need_on_whole_band(rows: GroupRows) -> float:
    """Stretch the bands of the groups with floors until they add up to 1."""
    band = 0.0
    for k in range(0, rows.count, WIDTH):
        store(rows.steps, k, where(load(rows.floor_nats, k) > 0.0, lanes.gather(rows.bands, k) + 1e-300, 0.0))
        store(rows.last_bands, k, lanes.spread(0.0))
        band += total(load(rows.steps, k))
    return total_need(_move(rows, rows.count, 1.0 / band if band > 0.0 else 0.0))


@kernel
def _narrow_bands(rows: GroupRows) -> None:
    """The narrowest band on which any power meets each group's floors: its logarithm, by bisection."""
    for index in range(rows.count):
        rows.bands[index] = 1.0
    for halving in range(1, 31):
        factor = math.exp(-600.0 / (1 << halving))
        for index in range(rows.count):
            rows.bands[index] *= factor
        total_need(rows)
        for index in range(rows.count):
            rows.bands[index] /= factor if rows.needs_w[index] == math.inf else 1.0


@inlined
def _set_steps(rows: GroupRows, shape: Shape) -> float:
    """Newton's step, which gives all groups one marginal value, the band price. Returns twice its promise."""
    weights, weighted_w, promise_w = 0.0, 0.0, 0.0
    for k in range(0, shape.groups, WIDTH):
        curvatures_w = lanes.magnitude(load(rows.curvatures_w, k))
        inverses = 1.0 / where(curvatures_w > 0.0, curvatures_w, math.inf)
        store(rows.steps, k, inverses)
        weights += total(inverses)
        weighted_w += total(inverses * load(rows.marginals_w, k))
    rows.band_price_w = weighted_w / weights if weights > 0.0 else 0.0
    for k in range(0, shape.groups, WIDTH):
        excess_w = load(rows.marginals_w, k) - rows.band_price_w
        store(rows.steps, k, load(rows.steps, k) * excess_w)
        store(rows.last_bands, k, load(rows.bands, k))
        promise_w += total(load(rows.steps, k) * excess_w)
    return promise_w


@inlined
def _descend(rows: GroupRows, shape: Shape, need_w: float, power_w: float) -> float:
    for _ in range(MAX_ITERATIONS if need_w < math.inf else 0):
        promise_w = _set_steps(rows, shape)
        if not promise_w > 2e-11 * need_w:
            break
        if promise_w < 3e-7 * need_w and need_w < 0.999 * power_w:  # surely the last step
            _move(rows, shape.groups, 1.0)
            return need_w - 0.5 * promise_w
        reach, reached_w = 1.0, need_of(_move(rows, shape.groups, 1.0), shape)
        while not reached_w < need_w and reach > 1e-12:
            reach *= 0.5
            reached_w = total_need(_move(rows, shape.groups, reach))
        if not reached_w < need_w:
            return total_need(_move(rows, shape.groups, 0.0))
        need_w = reached_w
    return need_w


@kernel
def minimise(rows: GroupRows, power_w: float) -> float:
    """From the present bands to those of the least need, which is returned.

    If that is below `power_w` the bands will move on, so the groups' own needs may be a step behind.
    """
    need_w = _need_on_whole_band(rows)
    if need_w == math.inf:
        _narrow_bands(rows)
        need_w = _need_on_whole_band(rows)
    if rows.count <= WIDTH and rows.ranks == 2:  # as in the ids
        return _descend(rows, Shape(WIDTH, 2), need_w, power_w)
    return _descend(rows, Shape(rows.count, rows.ranks), need_w, power_w)


@kernel
def move_towards_request(rows: GroupRows, least_w: float, power_w: float) -> None:
    """From the least bands in a straight line towards the requested ones, until the floors need `power_w`.

    The need is flat at its minimum and then explodes. So Halley's method runs on the root of its logarithm,
    until the need is within 1e-10 of the power.
    """
    if rows.count <= WIDTH and rows.ranks == 2:
        return _move_towards_request(rows, Shape(WIDTH, 2), least_w, power_w)
    return _move_towards_request(rows, Shape(rows.count, rows.ranks), least_w, power_w)


@inlined
def _move_towards_request(rows: GroupRows, shape: Shape, least_w: float, power_w: float) -> None:
    log_ratio, curvature_w, skew_w, low, high = math.log(power_w / least_w), 0.0, 0.0, 0.0, 1.0
    if not log_ratio > 9e-12:
        return
    for k in range(0, shape.groups, WIDTH):
        bands = load(rows.bands, k)
        steps, per_band = load(rows.requested_bands, k) - bands, 1.0 / where(bands > 0.0, bands, 1.0)
        store(rows.last_bands, k, bands)
        store(rows.steps, k, steps)
        bends_w = steps * steps * load(rows.curvatures_w, k)
        curvature_w += total(bends_w)
        skew_w += total(bends_w * steps * per_band * (3.0 + load(rows.floor_nats, k) * per_band))
    reach, target = math.sqrt(2.0 * log_ratio * least_w / curvature_w), math.sqrt(log_ratio)
    reach = within_bracket(reach / max(1.0 - reach * skew_w / (6.0 * curvature_w), 0.7), low, high)
    for _ in range(MAX_ITERATIONS):
        need_w, slope_w, curvature_w = need_of(_move(rows, shape.groups, reach), shape), 0.0, 0.0
        if abs(need_w - power_w) <= 1e-10 * power_w:
            return
        low, high = (low, reach) if need_w > power_w else (reach, high)
        if high - low < 1e-15:
            break
        for k in range(0, shape.groups, WIDTH):
            steps = load(rows.steps, k)
            slope_w -= total(steps * load(rows.marginals_w, k))
            curvature_w += total(steps * steps * load(rows.curvatures_w, k))
        newton, bend = (power_w - need_w) / slope_w, curvature_w / slope_w
        if not abs(need_w - power_w) < 0.01 * (power_w - least_w):  # nearer, the need itself is as good
            level, rise = math.sqrt(math.log(need_w / least_w)), slope_w / need_w
            newton, bend = (target - level) * 2.0 * level / rise, bend - rise - 0.5 * rise / (level * level)
        reach = within_bracket(reach + newton / max(1.0 + 0.5 * newton * bend, 0.5), low, high)
    total_need(_move(rows, shape.groups, low))
