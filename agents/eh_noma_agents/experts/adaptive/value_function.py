"""The value function of the charge, in nats: piecewise linear. Charges are shares of the usable range."""

import math
from typing import Annotated

from eh_noma_gym.kernels.jit import inlined
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.battery import Battery

KNOTS = 48


class ValueFunction(Record):
    """The line that starts at each knot. The last, at `top`, is flat, since what overflows is lost."""

    top: float
    knots_per_root: float
    intercepts: Annotated[Floats, KNOTS]
    slopes: Annotated[Floats, KNOTS]


@inlined
def knot_charge(value: ValueFunction, knot: int) -> float:
    """Knots crowd towards empty, where a leaking battery stays and the line bends most."""
    return knot * knot * value.top * (1.0 / (KNOTS - 1) ** 2)


@inlined
def knot_below(value: ValueFunction, charge: float) -> int:
    return int(min(math.sqrt(abs(charge)) * value.knots_per_root, KNOTS - 1.0))


@inlined
def value_of(value: ValueFunction, charge: float) -> float:
    knot = knot_below(value, charge)
    return value.intercepts[knot] + value.slopes[knot] * charge


@inlined
def fit_lines(value: ValueFunction, values: Floats) -> None:
    for knot in range(KNOTS - 1):
        charge = knot_charge(value, knot)
        value.slopes[knot] = (values[knot + 1] - values[knot]) / (knot_charge(value, knot + 1) - charge)
        value.intercepts[knot] = values[knot] - value.slopes[knot] * charge
    value.intercepts[KNOTS - 1] = values[KNOTS - 1]


@inlined
def stretch(value: ValueFunction, top: float) -> None:
    """Move the knots, each with its slope, so that the last is at `top`."""
    for knot in range(KNOTS if value.top else 0):
        value.intercepts[knot] *= top / value.top
    value.top, value.knots_per_root = top, (KNOTS - 1) / math.sqrt(top)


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
