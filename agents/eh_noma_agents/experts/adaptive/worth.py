"""What a charge is worth, in nats: a broken line. Charges are shares of the battery's usable range."""

import math
from typing import Annotated

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery

KNOTS = 48


class Worth(Record):
    """The line that starts at each knot. The last, at `top`, is flat, since what overflows is lost."""

    top: float
    knots_per_root: float
    intercepts: Annotated[Floats, KNOTS]
    slopes: Annotated[Floats, KNOTS]


@inlined
def knot_charge(worth: Worth, knot: int) -> float:
    """Knots crowd towards empty, where a leaking battery stays and the line bends most."""
    return knot * knot * worth.top * (1.0 / (KNOTS - 1) ** 2)


@inlined
def knot_below(worth: Worth, charge: float) -> int:
    return int(min(math.sqrt(abs(charge)) * worth.knots_per_root, KNOTS - 1.0))


@inlined
def worth_of(worth: Worth, charge: float) -> float:
    knot = knot_below(worth, charge)
    return worth.intercepts[knot] + worth.slopes[knot] * charge


@inlined
def draw_through(worth: Worth, values: Floats) -> None:
    for knot in range(KNOTS - 1):
        charge = knot_charge(worth, knot)
        worth.slopes[knot] = (values[knot + 1] - values[knot]) / (knot_charge(worth, knot + 1) - charge)
        worth.intercepts[knot] = values[knot] - worth.slopes[knot] * charge
    worth.intercepts[KNOTS - 1] = values[KNOTS - 1]


@inlined
def stretch(worth: Worth, top: float) -> None:
    """Move the knots, each with its slope, so that the last is at `top`."""
    for knot in range(KNOTS if worth.top else 0):
        worth.intercepts[knot] *= top / worth.top
    worth.top, worth.knots_per_root = top, (KNOTS - 1) / math.sqrt(top)


@inlined
def after_leak(cell: Battery, charge: float) -> float:
    return charge * (1.0 - cell.leakage_per_slot)


@inlined
def charge_per_watt(cell: Battery) -> float:
    """How much of the next slot's charge a watt that is drawn now takes away."""
    return after_leak(cell, cell.slot_s / battery.capacity_j(cell))


@inlined
def cost_of(cell: Battery, power_w: float) -> float:
    return charge_per_watt(cell) * battery.drawn_power(cell, power_w)
