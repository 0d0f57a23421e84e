"""The best bands of groups in the flat form, by Newton's method.

A group's value is concave in its band while that is small. With a residual it may turn convex as the band
grows, and its slope then rises towards what band is worth to the taker alone. So bands are the best ones if
their price is at least that worth for every taker; otherwise the search starts again from the far side.
"""

import math

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.powers import MOST_NATS, fill, pour, set_band, sum_rate
from eh_noma_gym.slot.access.hybrid.tables import Group, Plan, Work
from eh_noma_gym.slot.access.oma.band_price import band_value, snrs_at

_LEAST_PRICE_W = 1e-200
_HALVINGS = 40
_RESTARTS = 2


@inlined
def worth_alone_w(noise_w: float, level_w: float) -> float:
    """The band price up to which a user alone would take any band beyond its floor's."""
    return band_value(level_w / noise_w - 1.0) * noise_w if level_w > noise_w else 0.0


@kernel
def set_prices(work: Work, level_w: float, band_price_w: float) -> None:
    """The prices for `score`. The band's must be at least its worth to any user who is then scored."""
    work.level_w, work.band_price_w = level_w, max(band_price_w, _LEAST_PRICE_W) if work.is_flat else 0.0
    for k in range(0, work.users if work.is_flat else 0, WIDTH):
        gains, demands = lanes.gather(work.gains, k), lanes.gather(work.demands, k)
        gains = where(gains > 1e-70, gains, 1e-70)
        snrs, nats = snrs_at(gains * work.band_price_w, lanes.spread(0.0))
        lanes.store(work.alone_bands, k, demands / nats)
        lanes.store(work.alone_costs_w, k, demands * (1.0 + snrs) / gains)


@inlined
def guess_band_price_w(total_nats: float, weakness: float) -> float:
    """That of OMA's least power for equal gains. `weakness` is the sum of floor / √gain."""
    if total_nats == 0.0:
        return 0.0
    return min(band_value(expm1(min(total_nats, 100.0))) * (weakness / total_nats) ** 2, sharing.MOST_W)


@inlined
def band_apart(work: Work, group: Group) -> float:
    """What its members would take if each were alone: a good start."""
    band = 0.0
    for seat in range(group.first, group.first + group.size):
        band += work.alone_bands[work.plan.places[seat]]
    return band


@inlined
def set_slopes(plan: Plan, group: Group) -> None:
    """From the derivatives of the group's power X in t = 1 / band and in the taker's rate y."""
    base, slope, leak = group.base_w, group.slope_w, group.leak
    sinr, x, y, t = group.sinr, group.density_w, group.nats, 1.0 / group.band
    z = 1.0 + sinr
    per_room = 1.0 / (1.0 - leak[0] * z)
    x_t = (base[1] + slope[1] * sinr + x * leak[1] * z) * per_room
    x_y = z * (slope[0] + x * leak[0]) * per_room
    x_tt = (base[2] + slope[2] * sinr + (x * leak[2] + 2.0 * x_t * leak[1]) * z) * per_room
    x_ty = z * (slope[1] + (x + x_y) * leak[1] + x_t * leak[0]) * per_room
    x_yy = x_y * (1.0 + 2.0 * leak[0] * z * per_room)
    group.worth_w = y * x_y + t * x_t - x
    if group.is_free:
        follows = x_ty / x_yy
        group.stiffness_w = (x_tt - x_ty * follows) * t * t * t
        group.rate_by_band, group.rate_by_level = y + t * follows, group.band / x_yy
    else:
        demand = plan.demands[group.first + group.taker]
        group.stiffness_w = (x_tt + demand * (2.0 * x_ty + demand * x_yy)) * t * t * t
        group.rate_by_band, group.rate_by_level = 0.0, 0.0


@kernel
def score_flat(work: Work, group: Group) -> float:
    """It errs a little to the high side, since scores serve as bounds."""
    plan, level_w, price_w = work.plan, work.level_w, work.band_price_w
    group.band = band_apart(work, group)
    if group.size == 1 or group.floor_nats == 0.0:
        cost_w = work.alone_costs_w[plan.places[group.first]]
        return level_w * group.floor_nats - cost_w
    band, low, high, score_w = min(group.band, 1.0), 0.0, math.inf, -math.inf
    for _ in range(MAX_ITERATIONS):
        step, wants_more = math.inf, True
        if set_band(work, group, band):
            pour(plan, group, level_w)
            score_w = level_w * sum_rate(plan, group) - band * (group.density_w + price_w)
            set_slopes(plan, group)
            excess_w, ratio = group.worth_w - price_w, group.worth_w / price_w
            wants_more = excess_w > 0.0
            if group.stiffness_w > 0.0:
                step = excess_w / group.stiffness_w
                if abs(step) * (band + group.floor_nats) < 1e-3 * band * band:
                    return score_w + excess_w * step
                if ratio > 0.1:  # the worth is nearly exponential in 1 / band
                    stretch = group.worth_w * math.log(ratio) / (group.stiffness_w * band)
                    step = band * stretch / max(1.0 - 0.5 * stretch, 0.5)
        low, high = (band, high) if wants_more else (low, band)
        if low == 1.0 or high - low < 1e-9 * low:
            break
        band = min(band + step if low < band + step < high else 0.5 * (low + high), 1.0)
    return score_w


@inlined
def _value(work: Work, level_w: float, cap_w: float) -> float:
    for group in work.plan.groups[: work.plan.count]:
        set_band(work, group, group.band)
    return fill(work.plan, level_w, cap_w)


@inlined
def _set_steps(plan: Plan, is_capped: bool) -> float:
    """Newton's step for the bands, and twice what it promises in watts.

    The least stiff group, the pivot, balances the others. It alone may be linear or convex in its band.
    """
    chosen, softest_w, give = 0, math.inf, 0.0
    for index in range(plan.count):
        group = plan.groups[index]
        if group.band > 0.0:
            set_slopes(plan, group)
            give += group.rate_by_level
            if group.stiffness_w < softest_w:
                chosen, softest_w = index, group.stiffness_w
    pivot, coupling = plan.groups[chosen], 1.0 / give if is_capped and give > 0.0 else 0.0
    s0, s1, s2, q0, q1 = 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(plan.count):
        group = plan.groups[index]
        group.step = 0.0  # for now its softness
        if group.band > 0.0 and index != chosen:
            excess_w, pull = group.worth_w - pivot.worth_w, group.rate_by_band - pivot.rate_by_band
            least_w = (abs(excess_w) + 1e-7 * abs(pivot.worth_w)) / group.band + _LEAST_PRICE_W
            group.step = softness = 1.0 / (
                group.stiffness_w if group.stiffness_w > 0.1 * least_w else least_w
            )
            s0, s1, s2 = s0 + softness, s1 + softness * pull, s2 + softness * pull * pull
            q0, q1 = q0 + softness * excess_w, q1 + softness * excess_w * pull
    own, coupled = softest_w, 1.0 + s2 * coupling
    if (1.0 + own * s0) * coupled - own * s1 * s1 * coupling < 0.05 * coupled:
        own = 0.0
    per_determinant = 1.0 / ((1.0 + own * s0) * coupled - own * s1 * s1 * coupling)
    shift_w = own * (q0 * coupled - q1 * s1 * coupling) * per_determinant
    level_drop_w = coupling * (q1 * (1.0 + own * s0) - q0 * own * s1) * per_determinant
    moved, promise_w = 0.0, 0.0
    for group in plan.groups[: plan.count]:
        if group.step > 0.0:
            excess_w, pull = group.worth_w - pivot.worth_w, group.rate_by_band - pivot.rate_by_band
            group.step *= excess_w - shift_w - pull * level_drop_w
            moved += group.step
            promise_w += excess_w * group.step
    pivot.step, plan.band_price_w = -moved, pivot.worth_w + shift_w
    return promise_w


@inlined
def _move(plan: Plan, reach: float) -> None:
    for group in plan.groups[: plan.count]:
        band = group.last_band + reach * group.step
        group.band = band if band > 1e-12 or group.floor_nats > 0.0 else 0.0


@kernel
def climb(work: Work, level_w: float, cap_w: float) -> float:
    """From the present bands to the nearest maximum; −∞ if they are infeasible. A band of 0 stays 0."""
    plan, value = work.plan, _value(work, level_w, cap_w)
    for _ in range(MAX_ITERATIONS if value > -math.inf else 0):
        promise_w = _set_steps(plan, plan.level_w < level_w)
        if not promise_w > 2e-11 * (plan.power_w + plan.level_w * plan.nats):
            break
        reach = 1.0
        for group in plan.groups[: plan.count]:
            group.last_band = group.band
            if group.step < 0.0:
                reach = min(reach, -group.band / group.step * (0.75 if group.floor_nats > 0.0 else 1.0))
        reached = -math.inf
        for _halving in range(_HALVINGS):
            _move(plan, reach)
            reached = _value(work, level_w, cap_w)
            if reached > value:
                break
            reach *= 0.5
        if not reached > value:
            _move(plan, 0.0)
            return _value(work, level_w, cap_w)
        value = reached
    return value


@inlined
def _fill_whole_band(plan: Plan) -> None:
    total = 0.0
    for group in plan.groups[: plan.count]:
        total += group.band
    for group in plan.groups[: plan.count]:
        group.band /= total


@kernel
def _reach_floors(work: Work) -> bool:
    """Find bands on which some power meets the floors, if there are any."""
    plan, total = work.plan, 0.0
    for group in plan.groups[: plan.count]:
        low, high = group.floor_nats / MOST_NATS, 1.0 if group.floor_nats > 0.0 else 0.0
        if not set_band(work, group, high):
            return False
        while high - low > 1e-6 * high:
            band = math.sqrt(low * high)
            low, high = (low, band) if set_band(work, group, band) else (band, high)
        group.band = high
        total += high
    _fill_whole_band(plan)
    return total < 1.0


@kernel
def least_bands(work: Work) -> float:
    """From the present bands to those of the least power, which is returned. That problem is convex."""
    plan, has_floors = work.plan, False
    for group in plan.groups[: plan.count]:
        group.band = max(group.band, 1e-300) if group.floor_nats > 0.0 else 0.0
        has_floors |= group.floor_nats > 0.0
    if not has_floors:
        plan.band_price_w = 0.0
        return -_value(work, 0.0, math.inf)
    _fill_whole_band(plan)
    value = climb(work, 0.0, math.inf)
    if value == -math.inf and _reach_floors(work):
        value = climb(work, 0.0, math.inf)
    return -value


@inlined
def _taker_noise_w(plan: Plan, group: Group) -> float:
    return plan.noises_w[group.first + group.taker]


@kernel
def _climb_anew(work: Work, main: Group, part: float, level_w: float, cap_w: float) -> float:
    """Start this part of the way from the kept bands to the lean ones, where `main` has all that is left.

    The part is halved until the floors can be met.
    """
    plan = work.plan
    for _ in range(_HALVINGS):
        left = 1.0
        for group in plan.groups[: plan.count]:
            group.band = group.kept_band + part * (group.lean_band - group.kept_band)
            left -= group.band
        main.band += left
        value = climb(work, level_w, cap_w)
        if value > -math.inf:
            return value
        part *= 0.5
    return -math.inf


@inlined
def _keep_bands(plan: Plan) -> None:
    for group in plan.groups[: plan.count]:
        # Somewhat less than its floors would take at its present rate for a unit of band.
        floors_part = group.floor_nats / sum_rate(plan, group) if group.floor_nats > 0.0 else 0.0
        group.kept_band, group.lean_band = group.band, 0.7 * floors_part * group.band


@inlined
def _start(work: Work) -> None:
    """Spare band goes to the strongest taker if it would take any at the prices of the scores."""
    plan, total, strongest = work.plan, 0.0, 0
    for index in range(plan.count):
        total += plan.groups[index].band
        if _taker_noise_w(plan, plan.groups[index]) <= _taker_noise_w(plan, plan.groups[strongest]):
            strongest = index
    main = plan.groups[strongest]
    is_keen = worth_alone_w(_taker_noise_w(plan, main), work.level_w) >= work.band_price_w * (1.0 - 1e-9)
    if total == 0.0 or (total < 1.0 and is_keen and main.size == 1):
        main.band += 1.0 - total
    _fill_whole_band(plan)


@kernel
def solve_flat(work: Work, level_w: float, cap_w: float) -> float:
    plan = work.plan
    if level_w == 0.0:
        return -least_bands(work)
    if plan.count == 0:
        plan.band_price_w = 0.0
        return fill(plan, level_w, cap_w)
    _start(work)
    value = climb(work, level_w, cap_w)
    if value == -math.inf and least_bands(work) < math.inf:
        value = climb(work, level_w, cap_w)
    tried_w = 0.0
    for _ in range(_RESTARTS if value > -math.inf else 0):
        main, noise_w = 0, math.inf
        for index in range(plan.count):
            group = plan.groups[index]
            may_gain = group.band == 0.0 or (work.residual > 0.0 and group.size > 1 and group.band < 1.0)
            if may_gain and tried_w < _taker_noise_w(plan, group) < noise_w:
                main, noise_w = index, _taker_noise_w(plan, group)
        if worth_alone_w(noise_w, plan.level_w) <= plan.band_price_w * (1.0 + 1e-6):
            break
        _keep_bands(plan)
        reached, tried_w = _climb_anew(work, plan.groups[main], 1.0, level_w, cap_w), noise_w
        if plan.groups[main].band == 0.0:  # a step may pass over a sliver that pays
            reached = _climb_anew(work, plan.groups[main], 1e-3, level_w, cap_w)
        if reached < value:
            for group in plan.groups[: plan.count]:
                group.band = group.kept_band
            reached = climb(work, level_w, cap_w)
        value = reached
    return value


@kernel
def start_apart(work: Work) -> None:
    """Put the plan's groups on bands from which the least power is soon found."""
    plan, total_nats, weakness = work.plan, 0.0, 0.0
    for group in plan.groups[: plan.count]:
        for seat in range(group.first, group.first + group.size):
            total_nats += plan.demands[seat]
            weakness += plan.demands[seat] * math.sqrt(plan.noises_w[seat])
    set_prices(work, 0.0, guess_band_price_w(total_nats, weakness))
    for group in plan.groups[: plan.count]:
        group.band = band_apart(work, group)
