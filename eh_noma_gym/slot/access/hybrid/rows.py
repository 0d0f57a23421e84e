"""What `sharing` does for one group, for four at a time: the floors' need, their split and the rates."""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.lanes import WIDTH, Lanes, gather, load, store, total, where
from eh_noma_gym.kernels.numerics import Integers
from eh_noma_gym.slot.access import sharing
from eh_noma_gym.slot.access.hybrid.tables import MOST_NATS, MOST_USERS, OUT, STRIDE, GroupRows, HybridData
from eh_noma_gym.slot.access.sharing import Jet, plus, times


class Shape(NamedTuple):
    """The lengths of the loops. As constants they let the compiler keep all numbers in registers."""

    groups: int
    ranks: int


@kernel
def arrange(data: HybridData, labels: Integers) -> None:
    """Put these groups into `data.rows`, without any power, and flat ones without any band.

    Flat users come weakest first. On subchannels the order is the plan's, which must hold these users.
    """
    rows, zero, ranks = data.rows, lanes.spread(0.0), min(data.most_members, 2)
    for k in range(0, data.bins, WIDTH):
        store(rows.floor_nats, k, zero)
        store(rows.needs_w, k, zero)
        store(rows.bands, k, zero + (0.0 if data.is_flat else 1.0 / data.bins))
        for lane in range(WIDTH):
            data.counts[np.uint64(k + lane)] = 0
        for rank in range(data.most_members):
            store(rows.demands, k + rank * STRIDE, zero)
            store(rows.sinrs, k + rank * STRIDE, zero)
            store(rows.powers_w, k + rank * STRIDE, zero)
    last, data.counts[MOST_USERS] = data.plan.groups[data.plan.count - 1], 0
    for at in range(
        (data.users if data.is_flat else (last.first + last.users) * (data.plan.count > 0)) - 1, -1, -1
    ):
        place = np.uint64(at if data.is_flat else data.plan.places[at])
        label = min(np.uint64(labels[place]), np.uint64(MOST_USERS))  # OUT gets a column that is never read
        cell = rows.cells[place] = np.uint64(data.counts[label] * STRIDE) + label
        rows.noises_w[cell] = sharing.noise_w(data.gains[place]) if data.is_flat else data.plan.noises_w[at]
        rows.demands[cell], rows.sinrs[cell] = data.demands[place], data.floor_sinrs[place]
        rows.floor_nats[label] += data.demands[place]
        data.counts[label] += 1
        ranks = max(ranks, data.counts[label] * (labels[place] != OUT))
    rows.count, rows.residual, rows.ranks = data.bins, data.residual, ranks


@inlined
def _density_w(rows: GroupRows, ranks: int, k: int, per_band: Lanes) -> Jet[Lanes]:
    """`sharing.least_power`, with its derivatives in 1 / band. It is a ratio, `base` / `room`."""
    residual, demands, zero = rows.residual, load(rows.demands, k), lanes.spread(0.0)
    sinrs = lane_math.expm1(demands * per_band)
    store(rows.sinrs, k, sinrs)
    one = room = Jet(zero + 1.0, zero, zero)
    sinr = Jet(sinrs, demands * (1.0 + sinrs), demands * demands * (1.0 + sinrs))
    base = plus(Jet(zero, zero, zero), load(rows.noises_w, k), sinr)
    heard, growth = plus(one, residual, sinr), plus(one, 1.0, sinr)
    for rank in range(1, ranks):
        cell = k + rank * STRIDE
        demands = load(rows.demands, cell)
        sinrs = lane_math.expm1(demands * per_band)
        store(rows.sinrs, cell, sinrs)
        own, noises_w = sharing.load_jet(sinrs, demands, residual), load(rows.noises_w, cell)
        base = plus(plus(base, 1.0 - residual, times(own, base)), noises_w, times(own, heard))
        added = times(own, growth)
        room, growth = plus(room, -residual, added), plus(growth, 1.0 - residual, added)
    per_room = 1.0 / room.value
    value_w = base.value * per_room
    first_w = (base.first - value_w * room.first) * per_room
    second_w = (base.second - value_w * room.second - 2.0 * first_w * room.first) * per_room
    return Jet(where(room.value > 0.0, value_w, math.inf), first_w, second_w)


@inlined
def need_of(rows: GroupRows, shape: Shape) -> float:
    """On `rows.bands`. It leaves each group's need and its derivatives."""
    total_w = 0.0
    for k in range(0, shape.groups, WIDTH):
        bands, floor_nats = load(rows.bands, k), load(rows.floor_nats, k)
        fits = floor_nats <= MOST_NATS * bands
        is_used = fits & (floor_nats > 0.0)
        per_band = where(is_used, 1.0, 0.0) / where(is_used, bands, 1.0)
        density_w = _density_w(rows, shape.ranks, k, per_band)
        needs_w = where(fits & (density_w.value < sharing.MOST_W), bands * density_w.value, math.inf)
        store(rows.needs_w, k, needs_w)
        store(rows.marginals_w, k, per_band * density_w.first - density_w.value)
        store(rows.curvatures_w, k, density_w.second * per_band * per_band * per_band)
        total_w += total(needs_w)
    return total_w


@kernel
def total_need(rows: GroupRows) -> float:
    return need_of(rows, Shape(rows.count, rows.ranks))


@inlined
def meet_floors(rows: GroupRows, k: int, density_w: Lanes, bands: Lanes) -> None:
    """`sharing.meet_floors`: from the requested powers to a split of `density_w` on each unit of band."""
    leaked_w, need_w, asked_w = rows.residual * density_w, lanes.spread(0.0), lanes.spread(0.0)
    for rank in range(rows.ranks):
        cell = k + rank * STRIDE
        store(rows.scratch, cell, need_w)
        disturbance_w, own_w = load(rows.noises_w, cell) + leaked_w, gather(rows.powers_w, cell)
        need_w = sharing.with_weaker_user(need_w, disturbance_w, load(rows.sinrs, cell), rows.residual)
        asked_w += own_w
        store(rows.powers_w, cell, own_w / where(asked_w > 0.0, asked_w, 1.0))
    for rank in range(rows.ranks - 1, 0, -1):
        cell = k + rank * STRIDE
        disturbance_w, need_w = load(rows.noises_w, cell) + leaked_w, load(rows.scratch, cell)
        floor_w = sharing.floor_power(density_w, disturbance_w, load(rows.sinrs, cell), rows.residual)
        own_w = density_w * load(rows.powers_w, cell)
        passed_w = density_w - where(own_w > floor_w, own_w, floor_w)
        passed_w = where(passed_w > need_w, passed_w, where(need_w < density_w, need_w, density_w))
        store(rows.powers_w, cell, (density_w - passed_w) * bands)
        density_w = passed_w
    store(rows.powers_w, k, density_w * bands)


@inlined
def fill_rates(rows: GroupRows, k: int) -> None:
    """`sharing.fill_rates`, into `rows.scratch`."""
    bands, weaker_w, stronger_w = gather(rows.bands, k), lanes.spread(0.0), lanes.spread(0.0)
    for rank in range(rows.ranks - 1, -1, -1):
        store(rows.scratch, k + rank * STRIDE, weaker_w)
        weaker_w += gather(rows.powers_w, k + rank * STRIDE)
    for rank in range(rows.ranks):
        cell = k + rank * STRIDE
        own_w = gather(rows.powers_w, cell)
        heard_w = bands * load(rows.noises_w, cell) + stronger_w + rows.residual * load(rows.scratch, cell)
        sinrs = own_w / where((bands > 1e-200) & (own_w > 0.0), heard_w, math.inf)
        store(rows.scratch, cell, bands * lane_math.log1p(sinrs))
        stronger_w += own_w
