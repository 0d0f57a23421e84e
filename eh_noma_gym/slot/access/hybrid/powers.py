"""The best powers of groups on given bands.

Problem: with the takers given, maximise the sum rate less the price of the power, within a cap.
Method: water-filling. Where the cap binds, Newton's method finds the water level within a bracket.
Stop: when the level spends the power beyond the floors to within 1e-8. The rest is shared in proportion.
"""

import math

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1, log1p, within_bracket
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.plans import members
from eh_noma_gym.slot.access.hybrid.tables import MOST_NATS, Group, HybridData, Plan
from eh_noma_gym.slot.access.sharing import Curve

# A little more than `admission.ENOUGH`, so that what was admitted is never refused for its rounding.
_ENOUGH = 1.0 + 4e-9


@inlined
def curve(group: Group) -> Curve:
    return Curve(group.base_w.value, group.slope_w.value, group.leak.value)


@inlined
def floor_sinr(plan: Plan, group: Group) -> float:
    return plan.sinrs[group.first + group.taker]


@inlined
def set_band(data: HybridData, group: Group, band: float) -> bool:
    """Compute the taker's curve on this band. Returns whether any power meets the floors there."""
    plan = data.plan
    sinrs, demands = plan.sinrs[members(group)], plan.demands[members(group)]
    group.band, group.floor_density_w = band, math.inf
    if group.floor_nats > MOST_NATS * band:
        return False
    for k in range(group.users if data.is_flat else 0):
        if k and demands[k] == demands[k - 1]:
            sinrs[k] = sinrs[k - 1]
        else:
            sinrs[k] = expm1(demands[k] / band) if demands[k] > 0.0 else 0.0
    base, slope, leak = sharing.curve_jets(
        plan.noises_w[members(group)], sinrs, demands, group.taker, data.residual
    )
    group.base_w.value, group.base_w.first, group.base_w.second = base
    group.slope_w.value, group.slope_w.first, group.slope_w.second = slope
    group.leak.value, group.leak.first, group.leak.second = leak
    group.floor_density_w = sharing.power_for(curve(group), sinrs[group.taker])
    return group.floor_density_w < math.inf


@inlined
def set_power(plan: Plan, group: Group, level_w: float) -> None:
    """The taker's best SINR at this level, and the power for it."""
    floor = floor_sinr(plan, group)
    sinr = sharing.sinr_at(curve(group), level_w) if level_w > 0.0 else -1.0
    group.is_free = sinr > floor and group.band > 0.0
    group.sinr = sinr if group.is_free else floor
    group.density_w = sharing.power_for(curve(group), sinr) if group.is_free else group.floor_density_w


@inlined
def sum_rate(plan: Plan, group: Group) -> float:
    """Of a group whose power is settled. It leaves the taker's part in `group.nats`."""
    demand = plan.demands[group.first + group.taker]
    if not group.is_free:
        group.nats = demand / group.band if demand > 0.0 else 0.0
        return group.floor_nats
    group.nats = log1p(group.sinr)
    return group.floor_nats - demand + group.band * group.nats


@inlined
def _level_for(plan: Plan, spare_w: float) -> tuple[float, int]:
    """The level at which the groups take `spare_w` beyond their floors, and the group that starts first."""
    low_w, high_w, first = math.inf, math.inf, -1
    for index in range(plan.count):
        group = plan.groups[index]
        if group.band > 0.0:
            start_w = sharing.level_at(curve(group), floor_sinr(plan, group))
            if start_w < low_w:
                low_w, first = start_w, index
            alone = sharing.sinr_from(curve(group), group.floor_density_w + spare_w / group.band)
            high_w = min(high_w, sharing.level_at(curve(group), alone))
    level_w = high_w
    for _ in range(MAX_ITERATIONS):
        excess_w, slope = -spare_w, 0.0
        for group in plan.groups[: plan.count]:
            set_power(plan, group, level_w)
            if group.is_free:
                leaked = group.leak.value * (1.0 + group.sinr)
                excess_w += group.band * (group.density_w - group.floor_density_w)
                slope += group.band * (1.0 - leaked) / (1.0 + leaked)
        if abs(excess_w) <= 1e-8 * spare_w + 1e-14 * level_w or not high_w - low_w > 1e-14 * high_w:
            break
        low_w, high_w = (low_w, level_w) if excess_w > 0.0 else (level_w, high_w)
        level_w = within_bracket(level_w - excess_w / slope, low_w, high_w)
    return level_w, first


@kernel
def _spend(plan: Plan, spare_w: float) -> float:
    """Share out exactly `spare_w` beyond the floors, and return the level."""
    level_w, first = _level_for(plan, spare_w)
    taken_w = 0.0
    for group in plan.groups[: plan.count]:
        taken_w += group.band * (group.density_w - group.floor_density_w)
    for index in range(plan.count):
        group = plan.groups[index]
        group.is_free |= index == first
        if group.is_free:
            own_w = group.density_w - group.floor_density_w
            part = own_w / taken_w if taken_w > 0.0 else (index == first) / group.band
            group.density_w = group.floor_density_w + spare_w * part
            group.sinr = max(sharing.sinr_from(curve(group), group.density_w), floor_sinr(plan, group))
    return level_w


@kernel
def water_fill(plan: Plan, level_w: float, cap_w: float) -> float:
    """`solve`, on bands that are set."""
    need_w, power_w, band = 0.0, 0.0, 0.0
    for group in plan.groups[: plan.count]:
        need_w += group.band * group.floor_density_w
        band += group.band
    if not (need_w <= cap_w * _ENOUGH and need_w < math.inf):
        return -math.inf
    for group in plan.groups[: plan.count if level_w < math.inf or band == 0.0 else 0]:
        set_power(plan, group, level_w if band > 0.0 else 0.0)
        power_w += group.band * group.density_w
    plan.power_w, plan.level_w, plan.nats = power_w, level_w, 0.0
    if band > 0.0 and (level_w == math.inf or power_w > cap_w):
        plan.power_w, plan.level_w = cap_w, min(_spend(plan, max(cap_w - need_w, 0.0)), level_w)
    for group in plan.groups[: plan.count]:
        plan.nats += sum_rate(plan, group)
    return plan.nats - plan.power_w / level_w if level_w > 0.0 else -plan.power_w


@kernel
def solve_on_subchannels(data: HybridData, level_w: float, cap_w: float) -> float:
    plan = data.plan
    plan.band_price_w = 0.0
    for group in plan.groups[: plan.count]:
        set_band(data, group, 1.0 / data.bins)
    return water_fill(plan, level_w, cap_w)


@kernel
def score_on_subchannel(data: HybridData, group: Group) -> float:
    if not set_band(data, group, 1.0 / data.bins):
        return -math.inf
    set_power(data.plan, group, data.level_w)
    return data.level_w * sum_rate(data.plan, group) - group.band * group.density_w
