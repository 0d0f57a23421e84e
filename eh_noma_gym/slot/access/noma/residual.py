"""NOMA with imperfect cancellation. A user's demand is the SINR that meets its floor."""

import math
from typing import NamedTuple

from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.methods import attachment
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, Floats, clip, log1p
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import admission, projection
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.common import PowerSearch, towards_price
from eh_noma_gym.slot.state import Served, Slot


class Receivers(Record):
    residual: float


@attachment
def tables(slot: Slot) -> Receivers:
    raise NotImplementedError


@inlined
def _noises_and_sinrs(slot: Slot, served: Served) -> tuple[Floats, Floats]:
    for k in range(served.count):
        slot.scratch.third[k] = sharing.noise_w(served.gains[k])
    return slot.scratch.third, served.demands[: served.count]


@kernel
def rates(slot: Slot, served: Served) -> None:
    gains = served.gains[: served.count]
    sharing.fill_rates(gains, served.powers_w, 1.0, tables(slot).residual, served.rates)


@kernel
def least_power(slot: Slot, served: Served, limit_w: float) -> float:
    noises_w, sinrs = _noises_and_sinrs(slot, served)
    return sharing.least_power(noises_w, sinrs, tables(slot).residual)


@kernel
def project(slot: Slot) -> float:
    served, asked_w = slot.served, projection.asked_power(slot)
    power_w = admission.admit(slot, asked_w)[0]
    if served.count == 0:
        return 0.0
    projection.shares_of_served(slot, 1, power_w, served.powers_w)
    noises_w, sinrs = _noises_and_sinrs(slot, served)
    sharing.meet_floors(noises_w, sinrs, tables(slot).residual, power_w, served.powers_w, slot.scratch.first)
    return projection.transmit(slot, power_w, asked_w)


@kernel
def pick_cheapest(slot: Slot, count: int, limit_w: float) -> None:
    """At a given total the residual is only more noise, and the search is that of perfect cancellation.

    The set that it finds is then tried at its own least power, until no other is cheaper.
    """
    least_w, joined, residual = slot.scratch.first, slot.scratch.joined, tables(slot).residual
    served, total_w = slot.served, min(limit_w, sharing.MOST_W)
    for _ in range(MAX_ITERATIONS):
        for size in range(count + 1):
            least_w[size] = math.inf if size else 0.0
        for k in range(slot.num_users - 1, -1, -1):
            disturbance_w = sharing.noise_w(slot.gains[k]) + residual * total_w
            for size in range(count, 0, -1):
                need_w = sharing.with_weaker_user(least_w[size - 1], disturbance_w, slot.demands[k], residual)
                joined[k, size] = slot.demands[k] > 0.0 and need_w < least_w[size]
                least_w[size] = need_w if joined[k, size] else least_w[size]
        if not least_w[count] < total_w * (1.0 - 1e-12):
            return
        served.count = 0
        for k in range(slot.num_users):
            joins = served.count < count and joined[k, count - served.count] != 0
            slot.chosen[k] = joins or slot.demands[k] == 0.0
            admission.take_user(slot, served.count, k)
            served.count += joins
        total_w = least_power(slot, served, limit_w)
    slot.search_was_cut = True


@kernel
def _best_taker(slot: Slot, served: Served, price: float, high_w: float) -> tuple[int, float, float]:
    """The taker, the power and the sum rate that gain most at this price; at a price of 0, from `high_w`."""
    (noises_w, sinrs), residual = _noises_and_sinrs(slot, served), tables(slot).residual
    best, best_w, best_nats, best_surplus = served.count - 1, 0.0, 0.0, -math.inf
    for taker in range(served.count - 1, -1, -1):
        curve, power_w = sharing.curve_of(noises_w, sinrs, taker, residual), high_w
        if price > 0.0:
            wanted_w = sharing.power_for(curve, max(sharing.sinr_at(curve, 1.0 / price), sinrs[taker]))
            power_w = min(wanted_w, high_w)
        nats = log1p(max(sharing.sinr_from(curve, power_w) - sinrs[taker], 0.0) / (1.0 + sinrs[taker]))
        if nats - price * power_w > best_surplus:
            best, best_w, best_nats, best_surplus = taker, power_w, nats, nats - price * power_w
    return best, best_w, best_nats


@kernel
def best_split(slot: Slot, served: Served, power_w: float) -> None:
    taker, _power_w, _nats = _best_taker(slot, served, 0.0, power_w)
    noises_w, sinrs = _noises_and_sinrs(slot, served)
    sharing.split(noises_w, sinrs, taker, tables(slot).residual, power_w, served.powers_w)


@kernel
def power_at_price(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    _taker, power_w, nats = _best_taker(slot, served, price, high_w)
    for k in range(served.count):
        nats += log1p(served.demands[k])
    return power_w, nats


class _SumRate(NamedTuple):
    """With its first two derivatives in the power."""

    nats: float
    slope: float
    curvature: float


@inlined
def _equal_shares(served: Served, sharers: int, residual: float, power_w: float) -> _SumRate:
    """Where the weakest `sharers` split the power equally."""
    nats, slope, curvature = 0.0, 0.0, 0.0
    for k in range(sharers):
        own = served.gains[k] / sharers
        others = own * (sharers - 1 - k + residual * k)
        first, second = (own + others) / (1.0 + (own + others) * power_w), others / (1.0 + others * power_w)
        nats += log1p(own * power_w / (1.0 + others * power_w))
        slope += first - second
        curvature += second * second - first * first
    return _SumRate(nats, slope, curvature)


@kernel
def ordered_split(slot: Slot, served: Served, power_w: float) -> None:
    """The best corner of the order constraints: with a residual, it can pay to leave the strongest out."""
    best, best_nats = served.count, -1.0
    for sharers in range(served.count, 0, -1):
        nats = _equal_shares(served, sharers, tables(slot).residual, power_w).nats
        if nats > best_nats:
            best, best_nats = sharers, nats
    for k in range(served.count):
        served.powers_w[k] = power_w / best if k < best else 0.0


@kernel
def ordered_power(slot: Slot, served: Served, price: float, high_w: float) -> tuple[float, float]:
    residual, best_w, best_nats = tables(slot).residual, 0.0, 0.0
    for sharers in range(served.count, 0, -1):
        search = PowerSearch(0.0, 0.0, high_w, 0, False)
        while not search.is_done:
            rate = _equal_shares(served, sharers, residual, search.power_w)
            search = towards_price(search, rate.slope, rate.curvature, price, high_w)
        power_w = clip(search.power_w, 0.0, high_w)
        nats = _equal_shares(served, sharers, residual, power_w).nats
        if nats - price * power_w > best_nats - price * best_w:
            best_w, best_nats = power_w, nats
    return best_w, best_nats
