"""One pair's answer to prices: the bands and powers that maximise its dual value in one mode.

The prices are a water level L for nats, c for the band and the relay's own, in watts of the transmitter. Let
γ be the strong user's gain, D the `gap`, R the strong user's rate and r the weak one's minimum rate, which it
never pays to exceed. If h of r is forwarded, a listening band β needs

    P = β max{(e^((R + r − h)/β) − 1)/γ + D (e^((r − h)/β) − 1), (e^((R + r)/β) − 1)/γ},

the first for the weak user to hear the rest and the second for the relay to decode. At the optimum the first
always binds. κ is the cost of one more forwarded nat: constant, until the relay's budget is used up. Each
case has a closed form or one scalar root, which is sought up to a relative step of `pairs.precision`.
"""

import math
from typing import NamedTuple

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, log1p
from eh_noma_gym.slot.access.cooperative import roots, workspace
from eh_noma_gym.slot.access.cooperative.roots import MOST_NATS, Bracket, band_slope, snr_for
from eh_noma_gym.slot.access.cooperative.workspace import NOBODY, Mode, Pairs, Supply
from eh_noma_gym.slot.access.oma.band_price import band_value


class Slopes(NamedTuple):
    """Against the listening band β: the watts that more of it saves, β P'', and the forwarding band."""

    saving_w: float
    curvature_w: float
    forward: float


@inlined
def is_one_stream(mode: Mode) -> bool:
    """Whether only the strong user's gain matters. It could then take any band at its least price."""
    return mode.weak_min == 0.0 or mode.gap * mode.gain < 1e-9


@inlined
def set_level(mode: Mode, level: float) -> None:
    if mode.level != level:
        mode.level, mode.band_price = level, math.nan
        mode.least_price = band_value(level * mode.gain - 1.0) / mode.gain if level * mode.gain > 1.0 else 0.0


@inlined
def ask(pairs: Pairs, mode: Mode, band_price: float, excess: float) -> None:
    if mode.band_price != band_price and mode.strong != NOBODY:
        workspace.answer(pairs, mode, band_price, excess)


@kernel
def answer_prices(pairs: Pairs, mode: Mode, band_price: float, excess: float) -> None:
    """`excess` is what the band's price has over the mode's `least_price`, given apart for its precision."""
    mode.band_price = band_price
    if is_one_stream(mode):
        snr, nats = roots.efficiency_at(mode.gain * band_price)
        mode.nats = mode.strong_min + mode.weak_min
        mode.listen = mode.nats / nats if mode.nats > 0.0 else 0.0
        mode.power_w = mode.listen * (snr / mode.gain)
    else:
        _set_supply(pairs.supply, mode)
        # The likelier case first. If it proves wrong, the other is the answer.
        may_exceed, is_first = mode.least_price > 0.0, math.isnan(mode.binding_level)
        likely_binds = mode.binding_level > mode.level or (is_first and excess > mode.least_price)
        for attempt in range(3):
            if may_exceed and attempt == likely_binds:
                if workspace.exceed_min_rate(pairs, mode, excess):
                    mode.binding_level = 0.0
                    break
            else:
                _answer_at_min_rates(mode, pairs.supply, pairs.precision)
                if mode.binding_level >= 1.002 * mode.level or not may_exceed or attempt:
                    break
    cost_w = mode.power_w + band_price * (mode.listen + mode.forward)
    mode.dual_w = mode.level * (mode.nats + mode.bonus - mode.relay_price * mode.relay_w) - cost_w


@inlined
def _set_supply(supply: Supply, mode: Mode) -> None:
    price = mode.relay_price * mode.level
    supply.snr, supply.nats, supply.most = math.inf, MOST_NATS, 0.0
    supply.nat_cost = 0.0 if mode.link_snr > 0.0 else math.inf
    if mode.link_snr != 0.0 and price != 0.0:
        supply.snr, supply.nats = roots.efficiency_at(mode.band_price * mode.link_gain / price)
        supply.nat_cost = price * (1.0 + supply.snr) / mode.link_gain
        supply.most = mode.link_snr * supply.nats / supply.snr


@inlined
def _set_forwarding(mode: Mode, forwarded: float, snr: float, link_nats: float) -> None:
    mode.forward = mode.relay_w = 0.0
    if forwarded > 0.0:
        mode.forward = forwarded / link_nats
        mode.relay_w = mode.forward * snr / mode.link_gain


@kernel
def answer_above_min_rate(pairs: Pairs, mode: Mode, excess: float) -> int:
    """Leave the strong user's minimum rate aside. Returns whether it is met all the same."""
    level, gain, gap = mode.level, mode.gain, mode.gap
    direct_snr, direct_nats = roots.efficiency_at(excess / gap)
    nat_cost, forwarded, link_nats, snr = level + gap * (1.0 + direct_snr), 0.0, MOST_NATS, math.inf
    if nat_cost > pairs.supply.nat_cost:  # then the relay offers all it has
        link_nats = roots.nats_for_band_slope(mode.band_price / nat_cost)
        snr = snr_for(link_nats)
        forwarded = mode.link_snr * link_nats / snr
    listen = (mode.weak_min - forwarded) / direct_nats
    if forwarded == 0.0 or (listen > 0.0 and level * snr_for(forwarded / listen) <= gap * direct_snr):
        mode.listen, mode.nats = listen, listen * math.log(level * gain) + forwarded
        mode.power_w = listen * (level - 1.0 / gain + gap * direct_snr)
        _set_forwarding(mode, forwarded, snr, link_nats)
    else:
        if mode.far == 0.0:
            mode.near = max(level * gain / (1.0 + direct_snr), 1.0)
            mode.far = direct_snr * (mode.near + gain * gap)
        _answer_while_decoding_binds(mode, pairs.supply, link_nats, 30.0 * pairs.precision**2)
    return int(mode.nats >= mode.strong_min + mode.weak_min)


@inlined
def _listen_above_min_rate(mode: Mode, nat_cost: float, tolerance: float) -> float:
    """Minimise the cost of a decoded nat, where one that is heard directly saves κ. Returns the h left over.

    That cost is a ratio, so Dinkelbach's method finds it from any `near` and `far`. It stops when the cost
    no longer falls by the `tolerance`.
    """
    level, gain, gap_ratio = mode.level, mode.gain, mode.gain * mode.gap
    near, far, cost = mode.near, mode.far, math.inf
    for _ in range(MAX_ITERATIONS):
        logs = lane_math.log1p(lanes.pack(far / near, far / (near + gap_ratio), near - 1.0, 0.0))
        decoded, heard, own = lanes.unpack(logs)[:3]
        spent = (near + far - 1.0) / gain + mode.band_price - level * own
        earlier, cost = cost, max((spent - nat_cost * heard) / decoded, 0.0)
        if not earlier - cost > 0.1 * tolerance * (cost + nat_cost) * min(decoded, 1.0):
            break
        middle = gain * (nat_cost + cost) - gap_ratio
        root = math.sqrt(middle * middle + 4.0 * cost * gain * gap_ratio)
        total = 0.5 * (middle + root) if middle > 0.0 else 2.0 * cost * gain * gap_ratio / (root - middle)
        next_near = max((level - cost) * gap_ratio / (nat_cost + cost - level), 1.0)
        if not total > next_near or not nat_cost + cost > level:  # by rounding only
            break
        near, far = next_near, total - next_near
    mode.near, mode.far, mode.listen = near, far, mode.weak_min / decoded
    mode.nats, mode.power_w = mode.listen * own + mode.weak_min, mode.listen * (near + far - 1.0) / gain
    return mode.weak_min - mode.listen * heard


@inlined
def _answer_while_decoding_binds(mode: Mode, supply: Supply, low_nats: float, tolerance: float) -> None:
    """The secant method on the link's z. At `low_nats` the relay offers more than is wanted."""
    if supply.most > 0.0:
        forwarded = _listen_above_min_rate(mode, supply.nat_cost, tolerance)
        if forwarded <= supply.most:
            _set_forwarding(mode, forwarded, supply.snr, supply.nats)
            return
    trial = mode.link_nats if low_nats < mode.link_nats < supply.nats else low_nats
    bracket = Bracket(low_nats, supply.nats, math.nan, math.nan)
    for iteration in range(MAX_ITERATIONS):
        nat_cost = mode.band_price / band_slope(trial, snr_for(trial))
        forwarded = _listen_above_min_rate(mode, nat_cost, tolerance)
        snr, mode.link_nats = roots.efficiency_for_share(forwarded / mode.link_snr)
        if min(abs(trial - mode.link_nats), bracket.high - bracket.low) <= tolerance * trial:
            break
        bracket, proposal = roots.next_trial(bracket, trial, trial - mode.link_nats, iteration)
        trial = mode.link_nats if iteration == 0 and bracket.low < mode.link_nats < bracket.high else proposal
    _set_forwarding(mode, forwarded, snr, mode.link_nats)


@inlined
def _spend_relay(mode: Mode, first_cost: float, last_cost: float, most: float, precision: float) -> float:
    """Find the z at which the relay's whole budget is best sent, by Newton's method. Returns its w.

    The relay decodes at most `most` useful nats. The costs are what the first and the last of them save.
    """
    did_bind, mode.decoding_binds = mode.decoding_binds, False
    if most < mode.link_snr:
        snr, nats = roots.efficiency_for_share(most * (1.0 / mode.link_snr))
        if mode.band_price * roots.band_per_nat(nats, snr) <= last_cost:
            mode.link_nats, mode.decoding_binds = nats, True
            return snr
        mode.link_nats = nats if did_bind else mode.link_nats
    nats = mode.link_nats if mode.link_nats > 0.0 else roots.nats_for_band_slope(mode.band_price / first_cost)
    for _ in range(MAX_ITERATIONS):
        snr = snr_for(nats)
        slope, load = band_slope(nats, snr), mode.link_snr / (mode.listen * snr)
        miss, fraction = math.log(first_cost / mode.band_price * slope) - load * nats, snr / (1.0 + snr)
        step = miss * (1.0 / (fraction / slope + load * slope / fraction))
        earlier, nats = nats, min(max(nats - step, 0.25 * nats), MOST_NATS)
        if abs(nats - earlier) <= precision * min(nats, 1.0):
            break
    mode.link_nats, step = nats, nats - earlier
    return snr + (1.0 + snr) * step * (1.0 + step * (0.5 + step * (1.0 / 6.0 + step * (1.0 / 24.0))))


@inlined
def _listen_at_min_rates(mode: Mode, supply: Supply, inverse_band: float, precision: float) -> Slopes:
    """Serve with β = 1/`inverse_band` and the best forwarding."""
    noise, gap, gap_ratio = 1.0 / mode.gain, mode.gap, mode.gain * mode.gap
    near_nats, weak_nats = mode.strong_min * inverse_band, mode.weak_min * inverse_band
    near_snr = snr_for(near_nats)
    weak_snr = near_snr if weak_nats == near_nats else snr_for(weak_nats)
    near, total_snr = 1.0 + near_snr, near_snr + weak_snr * (1.0 + near_snr)
    total, first_cost = 1.0 + total_snr, (1.0 + weak_snr) * (near * noise + gap)
    mode.listen, mode.forward, mode.relay_w = 1.0 / inverse_band, 0.0, 0.0
    forwarded, most, nat_cost, stiffness, band_per_nat = 0.0, math.inf, supply.nat_cost, math.inf, 0.0
    if first_cost > nat_cost:
        most = mode.listen * log1p(gap_ratio * weak_snr / (total + gap_ratio))
        forwarded = min(mode.listen * math.log(first_cost / nat_cost), most) if nat_cost > 0.0 else most
        link_nats, snr, stiffness, band_per_nat = supply.nats, supply.snr, 0.0, 1.0 / supply.nats
        if forwarded > supply.most:
            snr = _spend_relay(mode, first_cost, total * noise + gap, most, precision)
            link_nats = mode.link_nats
            forwarded = most if mode.decoding_binds else min(mode.link_snr * link_nats / snr, most)
            band_per_nat = roots.band_per_nat(link_nats, snr)
            nat_cost = mode.band_price * band_per_nat
            stiffness = nat_cost * band_per_nat**2 * ((snr / (1.0 + snr)) ** 2 * (snr / mode.link_snr))
        _set_forwarding(mode, forwarded, snr, link_nats)
    direct_nats = weak_nats - forwarded * inverse_band
    if forwarded >= most:
        nats, upper, lower = near_nats + weak_nats, total / (total + gap_ratio), near / (near + gap_ratio)
        direct_nats = direct_nats if lower > 1e-3 else log1p(lower * weak_snr)  # without the cancellation
        heard = direct_nats - nats * upper + near_nats * lower
        bend = nats**2 * upper * (1.0 - upper) - near_nats**2 * lower * (1.0 - lower)
        mode.power_w = mode.listen * total_snr * noise
        mode.binding_level = total * noise - nat_cost * (upper - lower)
        saving_w = total * band_slope(nats, total_snr) * noise + nat_cost * heard
        curvature = nats**2 * total * noise - nat_cost * bend + stiffness * (heard**2 * mode.listen)
        return Slopes(saving_w, curvature, -heard * band_per_nat)
    direct_snr = snr_for(direct_nats) if forwarded > 0.0 else weak_snr
    both_nats, both_snr = near_nats + direct_nats, near_snr + direct_snr * near
    both, direct = (1.0 + both_snr) * noise, gap * (1.0 + direct_snr)
    mode.power_w, mode.binding_level = mode.listen * (both_snr * noise + gap * direct_snr), both
    saving_w = both * band_slope(both_nats, both_snr) + direct * band_slope(direct_nats, direct_snr)
    moment = both * both_nats + direct * direct_nats
    heard = moment / (both + direct + stiffness * mode.listen)
    curvature = both * both_nats**2 + direct * direct_nats**2 - moment * heard
    return Slopes(saving_w, curvature, -heard * band_per_nat)


@inlined
def _newton_step(mode: Mode) -> float:
    """The next `inverse_band`, on logarithmic scales. Near the root a ratio stands in for the power."""
    price, saving_w, curvature_w = mode.band_price, mode.saving_w, mode.curvature_w
    if 0.5 * saving_w < price < 2.0 * saving_w and curvature_w > saving_w:
        ratio = saving_w * (1.0 / price)
        miss, scale = (1.0 - ratio) * saving_w, (1.0 + ratio) * curvature_w
        return mode.inverse_band * (scale + miss) / (scale - miss)
    return mode.inverse_band * (price / saving_w) ** (1.0 / max(curvature_w / saving_w, 0.1))


@inlined
def _answer_at_min_rates(mode: Mode, supply: Supply, precision: float) -> None:
    """Newton's method, within a bracket, for the β at which more band saves just its price."""
    mode.nats = nats = mode.strong_min + mode.weak_min
    if mode.inverse_band > 0.0:
        trial = _newton_step(mode)
    else:
        trial = math.sqrt(2.0 * mode.band_price / (nats**2 / mode.gain + mode.gap * mode.weak_min**2))
        trial /= 1.0 + 0.3 * trial * nats
    low, high = 0.0, MOST_NATS / nats
    for iteration in range(MAX_ITERATIONS):
        if not low < trial < high or (iteration > 8 and iteration & 1):
            trial = math.sqrt(low * high) if low > 0.0 else 0.25 * high
        slopes = _listen_at_min_rates(mode, supply, trial, precision)
        mode.inverse_band, mode.saving_w, mode.curvature_w = trial, slopes.saving_w, slopes.curvature_w
        low, high = (trial, high) if mode.saving_w < mode.band_price else (low, trial)
        elasticity = 1.0 if mode.curvature_w >= mode.saving_w else mode.curvature_w / mode.saving_w
        if abs(mode.saving_w - mode.band_price) <= precision * mode.band_price * elasticity:
            _take_last_step(mode, slopes)
            return
        if high - low <= 1e-12 * high:
            return
        trial = _newton_step(mode)


@inlined
def _take_last_step(mode: Mode, slopes: Slopes) -> None:
    """Move the listening band, and let the rest follow along its slopes."""
    step = mode.listen * (slopes.saving_w - mode.band_price) / slopes.curvature_w
    more_forward = max(slopes.forward * step, -mode.forward)
    mode.power_w -= 0.5 * (slopes.saving_w + mode.band_price) * step + mode.band_price * more_forward
    if mode.relay_w * mode.link_gain < mode.link_snr * (1.0 - 1e-7) and mode.forward > 0.0:
        more_w = mode.relay_w * more_forward / mode.forward
        mode.relay_w += more_w
        mode.power_w -= mode.level * mode.relay_price * more_w
    mode.listen, mode.forward = mode.listen + step, mode.forward + more_forward
