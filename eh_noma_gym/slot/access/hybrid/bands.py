"""The best bands of flat groups.

Problem: maximise the value of `powers.water_fill` over bands that add up to 1.
Method: Newton's, with a step that is halved until the value rises. A group's value is concave in a narrow
band. With a residual it may turn convex in a wider one, where its slope rises towards that of the taker
alone. The search then starts again from the wide side, unless the band's price shows that the other groups
cannot give up enough band for a second maximum. That rule is checked against SLSQP, not proved.
Stop: when a step promises less than 1e-11 of the value's terms.
"""

import math

from eh_noma_gym.kernels import lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, where
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, Integers, expm1
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.least_power import minimise
from eh_noma_gym.slot.access.hybrid.plans import members
from eh_noma_gym.slot.access.hybrid.powers import set_band, set_power, sum_rate, water_fill
from eh_noma_gym.slot.access.hybrid.rows import arrange
from eh_noma_gym.slot.access.hybrid.tables import OUT, Group, HybridData, Plan
from eh_noma_gym.slot.access.oma.band_price import band_value, snrs_at

_LEAST_PRICE_W = 1e-200
_HALVINGS, _RESTARTS = 40, 2


@inlined
def price_alone_w(noise_w: float, level_w: float) -> float:
    """The band price up to which a user alone would take any band beyond its floor's."""
    return band_value(level_w / noise_w - 1.0) * noise_w if level_w > noise_w else 0.0


@kernel
def set_prices(data: HybridData, level_w: float, band_price_w: float) -> None:
    """The prices for `score`. The band's must be at least `price_alone_w` of any user who is scored."""
    data.level_w, data.band_price_w = level_w, max(band_price_w, _LEAST_PRICE_W) if data.is_flat else 0.0
    for k in range(0, data.users if data.is_flat else 0, WIDTH):
        gains, demands = lanes.gather(data.gains, k), lanes.gather(data.demands, k)
        gains = where(gains > 1e-70, gains, 1e-70)
        snrs, nats = snrs_at(gains * data.band_price_w, lanes.spread(0.0))
        lanes.store(data.alone_bands, k, demands / nats)
        lanes.store(data.alone_costs_w, k, demands * (1.0 + snrs) / gains)


@inlined
def guess_band_price_w(data: HybridData, labels: Integers) -> float:
    """For the least power of the flat users who have a label: that of OMA with equal gains."""
    nats, weakness = 0.0, 0.0
    for place in range(data.users if data.is_flat else 0):
        demand = data.demands[place] * (labels[place] != OUT)
        nats, weakness = nats + demand, weakness + demand * math.sqrt(sharing.noise_w(data.gains[place]))
    snr = expm1(min(nats, 100.0))
    value = (1.0 + snr) * min(nats, 100.0) - snr  # `band_value`, whose logarithm is at hand
    return min(value * (weakness / nats) ** 2, sharing.MOST_W) if nats else 0.0


@inlined
def band_apart(data: HybridData, group: Group) -> float:
    """What its members would take if each were alone: a good start."""
    band = 0.0
    for at in range(group.first, group.first + group.users):
        band += data.alone_bands[data.plan.places[at]]
    return band


@inlined
def set_slopes(plan: Plan, group: Group) -> None:
    """From the derivatives of the group's power X in t = 1 / band and in the taker's rate y."""
    base, slope, leak = group.base_w, group.slope_w, group.leak
    sinr, x, y, t = group.sinr, group.density_w, group.nats, 1.0 / group.band
    z = 1.0 + sinr
    per_room = 1.0 / (1.0 - leak.value * z)
    x_t = (base.first + slope.first * sinr + x * leak.first * z) * per_room
    x_y = z * (slope.value + x * leak.value) * per_room
    x_tt = (base.second + slope.second * sinr + (x * leak.second + 2.0 * x_t * leak.first) * z) * per_room
    x_ty = z * (slope.first + (x + x_y) * leak.first + x_t * leak.value) * per_room
    x_yy = x_y * (1.0 + 2.0 * leak.value * z * per_room)
    group.marginal_w = y * x_y + t * x_t - x
    if group.is_free:
        follows = x_ty / x_yy
        group.curvature_w = (x_tt - x_ty * follows) * t * t * t
        group.rate_by_band, group.rate_by_level = y + t * follows, group.band / x_yy
    else:
        demand = plan.demands[group.first + group.taker]
        group.curvature_w = (x_tt + demand * (2.0 * x_ty + demand * x_yy)) * t * t * t
        group.rate_by_band, group.rate_by_level = 0.0, 0.0


@kernel
def score_flat(data: HybridData, group: Group) -> float:
    """By Newton's method, until a step is under 0.1% of the band. It errs high, since scores are bounds."""
    plan, level_w, price_w = data.plan, data.level_w, data.band_price_w
    group.band = band_apart(data, group)
    if group.users == 1 or group.floor_nats == 0.0:
        cost_w = data.alone_costs_w[plan.places[group.first]]
        return level_w * group.floor_nats - cost_w
    band, low, high, score_w = min(group.band, 1.0), 0.0, math.inf, -math.inf
    for _ in range(MAX_ITERATIONS):
        step, wants_more = math.inf, True
        if set_band(data, group, band):
            set_power(plan, group, level_w)
            score_w = level_w * sum_rate(plan, group) - band * (group.density_w + price_w)
            set_slopes(plan, group)
            excess_w, ratio = group.marginal_w - price_w, group.marginal_w / price_w
            wants_more = excess_w > 0.0
            if group.curvature_w > 0.0:
                step = excess_w / group.curvature_w
                if abs(step) * (band + group.floor_nats) < 1e-3 * band * band:
                    return score_w + excess_w * step
                if ratio > 0.1:  # the marginal value is nearly exponential in 1 / band
                    stretch = group.marginal_w * math.log(ratio) / (group.curvature_w * band)
                    step = band * stretch / max(1.0 - 0.5 * stretch, 0.5)
        low, high = (band, high) if wants_more else (low, band)
        if low == 1.0 or high - low < 1e-9 * low:
            break
        band = min(band + step if low < band + step < high else 0.5 * (low + high), 1.0)
    return score_w


@kernel
def _value(data: HybridData, level_w: float, cap_w: float) -> float:
    for group in data.plan.groups[: data.plan.count]:
        set_band(data, group, group.band)
    return water_fill(data.plan, level_w, cap_w)


@inlined
def _set_steps(plan: Plan, is_capped: bool) -> float:
    """Newton's step for the bands, and twice what it promises in watts.

    The group of least curvature, the pivot, balances the others. It alone may be linear or convex.
    """
    chosen, flattest_w, give = 0, math.inf, 0.0
    for index in range(plan.count):
        group = plan.groups[index]
        if group.band > 0.0:
            set_slopes(plan, group)
            give += group.rate_by_level
            if group.curvature_w < flattest_w:
                chosen, flattest_w = index, group.curvature_w
    pivot, coupling = plan.groups[chosen], 1.0 / give if is_capped and give > 0.0 else 0.0
    s0, s1, s2, q0, q1 = 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(plan.count):
        group = plan.groups[index]
        group.step = 0.0  # for now the inverse of its curvature
        if group.band > 0.0 and index != chosen:
            excess_w, pull = group.marginal_w - pivot.marginal_w, group.rate_by_band - pivot.rate_by_band
            least_w = (abs(excess_w) + 1e-7 * abs(pivot.marginal_w)) / group.band + _LEAST_PRICE_W
            group.step = inverse = 1.0 / (group.curvature_w if group.curvature_w > 0.1 * least_w else least_w)
            s0, s1, s2 = s0 + inverse, s1 + inverse * pull, s2 + inverse * pull * pull
            q0, q1 = q0 + inverse * excess_w, q1 + inverse * excess_w * pull
    own, coupled = flattest_w, 1.0 + s2 * coupling
    if (1.0 + own * s0) * coupled - own * s1 * s1 * coupling < 0.05 * coupled:
        own = 0.0
    per_determinant = 1.0 / ((1.0 + own * s0) * coupled - own * s1 * s1 * coupling)
    shift_w = own * (q0 * coupled - q1 * s1 * coupling) * per_determinant
    level_drop_w = coupling * (q1 * (1.0 + own * s0) - q0 * own * s1) * per_determinant
    moved, promise_w = 0.0, 0.0
    for group in plan.groups[: plan.count]:
        if group.step > 0.0:
            excess_w, pull = group.marginal_w - pivot.marginal_w, group.rate_by_band - pivot.rate_by_band
            group.step *= excess_w - shift_w - pull * level_drop_w
            moved += group.step
            promise_w += excess_w * group.step
    pivot.step, plan.band_price_w = -moved, pivot.marginal_w + shift_w
    return promise_w


@inlined
def _move(plan: Plan, reach: float) -> None:
    for group in plan.groups[: plan.count]:
        band = group.last_band + reach * group.step
        group.band = band if band > 1e-12 or group.floor_nats > 0.0 else 0.0


@kernel
def maximise(data: HybridData, level_w: float, cap_w: float) -> float:
    """From the present bands to the nearest maximum; −∞ if they are infeasible. A band of 0 stays 0."""
    plan, value = data.plan, _value(data, level_w, cap_w)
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
            reached = _value(data, level_w, cap_w)
            if reached > value:
                break
            reach *= 0.5
        if not reached > value:
            _move(plan, 0.0)
            return _value(data, level_w, cap_w)
        value = reached
    return value


@kernel
def _least_bands(data: HybridData) -> float:
    """From the present bands to those of the least power. Returns `Choice.value` there."""
    plan, rows = data.plan, data.rows
    for place in range(data.users):
        data.plan_labels[place] = OUT
    for group in plan.groups[: plan.count]:
        for place in plan.places[members(group)]:
            data.plan_labels[place] = group.label
    arrange(data, data.plan_labels)
    for group in plan.groups[: plan.count]:
        rows.bands[group.label] = group.band
    minimise(rows, 0.0)
    for group in plan.groups[: plan.count]:
        group.band = rows.bands[group.label]
    plan.band_price_w = rows.band_price_w
    return _value(data, 0.0, math.inf)


@inlined
def _taker_noise_w(plan: Plan, group: Group) -> float:
    return plan.noises_w[group.first + group.taker]


@kernel
def _restart(data: HybridData, main: Group, part: float, level_w: float, cap_w: float) -> float:
    """Start this part of the way from the kept bands to the narrow ones, where `main` has all that is left.

    The part is halved until the floors can be met.
    """
    plan = data.plan
    for _ in range(_HALVINGS):
        left = 1.0
        for group in plan.groups[: plan.count]:
            group.band = group.kept_band + part * (group.narrow_band - group.kept_band)
            left -= group.band
        main.band += left
        value = maximise(data, level_w, cap_w)
        if value > -math.inf:
            return value
        part *= 0.5
    return -math.inf


@inlined
def _keep_bands(plan: Plan) -> None:
    for group in plan.groups[: plan.count]:
        # Somewhat less than its floors would take at its present rate for a unit of band.
        floors_part = group.floor_nats / sum_rate(plan, group) if group.floor_nats > 0.0 else 0.0
        group.kept_band, group.narrow_band = group.band, 0.7 * floors_part * group.band


@inlined
def _start(data: HybridData) -> None:
    """Spare band goes to the strongest taker if it would take any at the prices of the scores."""
    plan, total, strongest = data.plan, 0.0, 0
    for index in range(plan.count):
        total += plan.groups[index].band
        if _taker_noise_w(plan, plan.groups[index]) <= _taker_noise_w(plan, plan.groups[strongest]):
            strongest = index
    main = plan.groups[strongest]
    takes_spare = price_alone_w(_taker_noise_w(plan, main), data.level_w) >= data.band_price_w * (1.0 - 1e-9)
    if total == 0.0 or (total < 1.0 and takes_spare and main.users == 1):
        main.band, total = main.band + (1.0 - total), 1.0
    for group in plan.groups[: plan.count]:
        group.band /= total


@inlined
def _may_peak_again(data: HybridData, main: Group, most_w: float) -> bool:
    """Whether a wider band for `main`, whose marginal value is at most `most_w`, may be another maximum.

    The others give up band only until their marginal values reach that. This limits its band, and the
    marginal value at that limit is a better `most_w`.
    """
    plan, trial, band_per_w = data.plan, data.plan.trial, 0.0
    for group in plan.groups[: plan.count]:
        if group.first != main.first and group.band > 0.0:
            band_per_w += 1.0 / max(group.curvature_w, _LEAST_PRICE_W)
    trial.first, trial.users = main.first, main.users
    trial.taker, trial.floor_nats = main.taker, main.floor_nats
    for _ in range(4 if main.band > 0.0 else 0):
        set_band(data, trial, min(main.band + (most_w - plan.band_price_w) * band_per_w, 1.0))
        set_power(plan, trial, plan.level_w)
        sum_rate(plan, trial)
        set_slopes(plan, trial)
        most_w = trial.marginal_w
        if most_w <= plan.band_price_w * (1.0 + 1e-5):
            return False
    return True


@kernel
def solve_flat(data: HybridData, level_w: float, cap_w: float) -> float:
    plan = data.plan
    if level_w == 0.0:
        return _least_bands(data)
    if plan.count == 0:
        plan.band_price_w = 0.0
        return water_fill(plan, level_w, cap_w)
    _start(data)
    value = maximise(data, level_w, cap_w)
    if value == -math.inf and _least_bands(data) > -math.inf:
        value = maximise(data, level_w, cap_w)
    tried_w = 0.0
    for _ in range(_RESTARTS if value > -math.inf else 0):
        main, noise_w = 0, math.inf
        for index in range(plan.count):
            group = plan.groups[index]
            may_gain = group.band == 0.0 or (data.residual > 0.0 and group.users > 1 and group.band < 1.0)
            if may_gain and tried_w < _taker_noise_w(plan, group) < noise_w:
                main, noise_w = index, _taker_noise_w(plan, group)
        most_w, tried_w = price_alone_w(noise_w, plan.level_w), noise_w
        if most_w <= plan.band_price_w * (1.0 + 1e-6):
            break
        if not _may_peak_again(data, plan.groups[main], most_w):
            continue
        _keep_bands(plan)
        reached = _restart(data, plan.groups[main], 1.0, level_w, cap_w)
        if plan.groups[main].band == 0.0:  # a step may pass over a sliver that pays
            reached = _restart(data, plan.groups[main], 1e-3, level_w, cap_w)
        if reached < value:
            for group in plan.groups[: plan.count]:
                group.band = group.kept_band
            reached = maximise(data, level_w, cap_w)
        value = reached
    return value
