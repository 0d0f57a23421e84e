"""What the agent keeps of the past: the law of its arrivals, and the reward curves of a sample of slots."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from eh_noma_agents.experts.adaptive.forecast import log_gain_of
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.battery import Battery
from eh_noma_gym.slot.state import Slot

_BINS, _BINS_PER_OCTAVE = 64, 3
_STEPS, _MOST_PIECES = 14, 17
MOST_POINTS = _STEPS + _MOST_PIECES + 1


class Arrivals(Record):
    """As shares of the battery's range.

    Attributes:
        counts: A histogram on a logarithmic scale; `sums` keeps each bin's mean exact.
        recent: The mean over a part of the time that the battery takes to fill.
        lasting_variance: The variance for each slot that the swings of `recent` imply.
    """

    counts: Annotated[Floats, _BINS]
    sums: Annotated[Floats, _BINS]
    mean: float
    mean_square: float
    recent: float
    lasting_variance: float


class Sample(Record):
    """A slot's f at a few rising powers.

    Attributes:
        firsts: The first point of each point's piece.
        can_ask: False between the levels of control="levels", where only emptying the battery leads.
        scale: What the rewards have been divided by.
    """

    count: int
    compulsory: bool
    log_gain: float
    scale: float
    firsts: Annotated[NDArray[np.uint8], MOST_POINTS]
    can_ask: Annotated[NDArray[np.uint8], MOST_POINTS]
    powers_w: Annotated[Floats, MOST_POINTS]
    rewards: Annotated[Floats, MOST_POINTS]


@inlined
def note_arrival(arrivals: Arrivals, arrival: float, span_slots: float) -> None:
    """Add an arrival to means that span this many slots."""
    index = int(min(-_BINS_PER_OCTAVE * np.log2(max(arrival, 1e-300)), _BINS - 1.0))
    for other in range(_BINS):
        arrivals.counts[other] *= 1.0 - 1.0 / span_slots
        arrivals.sums[other] *= 1.0 - 1.0 / span_slots
    arrivals.counts[index] += 1.0 / span_slots
    arrivals.sums[index] += arrival / span_slots
    arrivals.mean += (arrival - arrivals.mean) / span_slots
    arrivals.mean_square += (arrival * arrival - arrivals.mean_square) / span_slots
    window = max(1.0 / max(4.0 * arrivals.mean, 8.0 / span_slots), 1.0)
    arrivals.recent += (arrival - arrivals.recent) / window
    swing = (2.0 * window - 1.0) * (arrivals.recent - arrivals.mean) ** 2
    arrivals.lasting_variance += (swing - arrivals.lasting_variance) / span_slots


@kernel
def typical_arrivals(arrivals: Arrivals, out: Floats) -> None:
    """Equally likely arrivals, the largest first, with the mean that was seen.

    Energy that comes in spells swings a battery more than independent arrivals do. It is planned for as
    fewer and larger arrivals, whose variance is the lasting one.
    """
    lumping = max((arrivals.lasting_variance + arrivals.mean**2) / max(arrivals.mean_square, 1e-300), 1.0)
    for place in range(out.size):
        out[place] = 0.0
    start = 0.0
    for index in range(_BINS):
        end = start + arrivals.counts[index] * out.size / lumping
        for place in range(int(start), min(int(end) + 1, out.size) if end > start else 0):
            overlap = min(end, place + 1.0) - max(start, place)
            out[place] += overlap * lumping * arrivals.sums[index] / arrivals.counts[index]
        start = end


@inlined
def radiated_income_w(cell: Battery, income: float) -> float:
    return income * battery.capacity_j(cell) / cell.slot_s * cell.amplifier_efficiency


@kernel
def sample_slot(slot: Slot, income: float, sample: Sample) -> None:
    """At the start of each piece, and at powers whose steps grow from a part of the mean `income`."""
    cell = slot.battery
    top_w = battery.available_power(cell, cell.battery_max_j)
    income_w = radiated_income_w(cell, income)
    scale_w = clip(0.5 * income_w, 1e-6 * top_w, top_w) if income > 0.0 else 0.01 * top_w
    growth = (1.0 + top_w / scale_w) ** (1.0 / _STEPS)
    pieces = curve.list_all_pieces(slot, top_w, 0.0, slot.pieces[:])
    kept, count, step_w = min(pieces, _MOST_PIECES), 0, 0.0
    for index in range(kept):
        piece, first = slot.pieces[index * (pieces - 1) // max(kept - 1, 1)], count
        wanted_w = piece.low_w
        while count < MOST_POINTS:
            power_w, can_ask = wanted_w, True
            if slot.power_step_w > 0.0:
                level_w = curve.levels_around(slot, piece, wanted_w, top_w)[0]
                is_new = level_w > (sample.powers_w[count - 1] if count > first else -1.0)
                power_w, can_ask = (level_w, True) if is_new else (wanted_w, wanted_w == top_w)
            sample.firsts[count], sample.can_ask[count], sample.powers_w[count] = first, can_ask, power_w
            sample.rewards[count] = curve.value_at(slot, piece, power_w)
            count += 1
            if power_w >= top_w:
                break
            while step_w <= wanted_w:
                step_w = (step_w + scale_w) * growth - scale_w
            wanted_w = top_w if step_w > 0.999 * top_w else step_w
            if wanted_w > piece.high_w:
                break
    sample.count, sample.compulsory = count, slot.pieces[0].compulsory
    sample.log_gain, sample.scale = log_gain_of(slot, slot.num_gains), 1.0


@inlined
def rescale(sample: Sample, scale: float) -> None:
    for point in range(sample.count):
        sample.rewards[point] *= sample.scale / scale
    sample.scale = scale
