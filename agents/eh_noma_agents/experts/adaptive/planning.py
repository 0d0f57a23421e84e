"""Policy iteration for the value function, on sampled slots and typical arrivals."""

import math
from typing import Annotated

from eh_noma_agents.experts.adaptive import value_function
from eh_noma_agents.experts.adaptive.experience import MOST_POINTS, Sample
from eh_noma_agents.experts.adaptive.value_function import KNOTS, cost_of, knot_charge, value_of
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot import battery
from eh_noma_gym.slot.admission import ENOUGH
from eh_noma_gym.slot.battery import Battery

# Policy iteration is Newton's method: after a change by this share, the next would be far smaller.
_SETTLED = 0.2


class Plan(Record):
    """`value` is of the charge after the slot, with the arrival if that is seen. The rest is scratch."""

    value: value_function.ValueFunction
    system: Annotated[Floats, (KNOTS, KNOTS)]
    values: Annotated[Floats, KNOTS]
    earlier_slopes: Annotated[Floats, KNOTS]
    budgets_w: Annotated[Floats, KNOTS]
    costs: Annotated[Floats, MOST_POINTS]


@inlined
def _best_point(plan: Plan, sample: Sample, last: int, idle_charge: float) -> tuple[float, int]:
    """The best total and its point, when `last` is the dearest point within reach."""
    best, choice = -math.inf, last
    for point in range(sample.firsts[last] if sample.compulsory else 0, last + 1):
        total = sample.rewards[point] + value_of(plan.value, idle_charge - plan.costs[point])
        if total > best and sample.can_ask[point]:
            best, choice = total, point
    return best, choice


@kernel
def _add_slot(
    plan: Plan, cell: Battery, sample: Sample, arrival: float, seen_arrival: float, weight: float
) -> None:
    """Add this slot's rewards and moves, from every knot, under the policy that is greedy for the values."""
    powers_w, rewards, last = sample.powers_w, sample.rewards, 0
    for point in range(sample.count):
        plan.costs[point] = cost_of(cell, powers_w[point])
    for knot in range(KNOTS):
        budget_w, kept = plan.budgets_w[knot], value_function.after_leak(cell, knot_charge(plan.value, knot))
        while last + 1 < sample.count and powers_w[last + 1] <= budget_w * ENOUGH:
            last += 1
        best, choice = _best_point(plan, sample, last, kept + seen_arrival)
        reward, cost = rewards[choice], plan.costs[choice]
        piece_goes_on = last + 1 < sample.count and sample.firsts[last + 1] == sample.firsts[last]
        if piece_goes_on or not sample.can_ask[last]:
            reward_of_all, cost_of_all = rewards[last], cost_of(cell, budget_w)
            if piece_goes_on:
                part = (budget_w - powers_w[last]) / (powers_w[last + 1] - powers_w[last])
                reward_of_all += part * (rewards[last + 1] - rewards[last])
            if reward_of_all + value_of(plan.value, kept + seen_arrival - cost_of_all) > best:
                reward, cost = reward_of_all, cost_of_all
        charge = min(max(kept - cost, 0.0) + arrival, plan.value.top)
        below = min(value_function.knot_below(plan.value, charge), KNOTS - 2)
        from_charge, to_charge = knot_charge(plan.value, below), knot_charge(plan.value, below + 1)
        part = (charge - from_charge) / (to_charge - from_charge)
        plan.system[knot, below] -= weight * (1.0 - part)
        plan.system[knot, below + 1] -= weight * part
        plan.values[knot] += weight * reward


@kernel
def _solve(plan: Plan) -> None:
    """In place, since a kernel cannot allocate. The diagonal dominates, so no pivots are needed."""
    system, values = plan.system, plan.values
    for pivot in range(KNOTS):
        for row in range(pivot + 1, KNOTS):
            factor = system[row, pivot] / system[pivot, pivot]
            if factor != 0.0:
                for column in range(pivot + 1, KNOTS):
                    system[row, column] -= factor * system[pivot, column]
                values[row] -= factor * values[pivot]
    for row in range(KNOTS - 1, -1, -1):
        for column in range(row + 1, KNOTS):
            values[row] -= system[row, column] * values[column]
        values[row] /= system[row, row]


@kernel
def improve(
    plan: Plan,
    cell: Battery,
    samples: Table[Sample],
    arrivals: Floats,
    sees_arrival: bool,
    discount: float,
) -> bool:
    """One round, and whether it left the values nearly as they were. Each sample has one of `arrivals`."""
    value, values, count = plan.value, plan.values, len(samples)
    for knot in range(KNOTS):
        level_j = cell.battery_min_j + knot_charge(value, knot) * battery.capacity_j(cell)
        plan.budgets_w[knot], values[knot] = battery.available_power(cell, level_j), 0.0
        plan.earlier_slopes[knot] = value.slopes[knot]
        for column in range(KNOTS):
            plan.system[knot, column] = 0.0
        plan.system[knot, knot] = 1.0 + discount
    for index in range(count):
        arrival = arrivals[index]
        _add_slot(plan, cell, samples[index], arrival, arrival * sees_arrival, 1.0 / count)
    _solve(plan)
    value_function.fit_lines(value, values)
    if not sees_arrival:
        for knot in range(KNOTS):
            values[knot] = 0.0
            for index in range(count):
                values[knot] += value_of(value, knot_charge(value, knot) + arrivals[index]) / count
        value_function.fit_lines(value, values)
    change, size = 0.0, 0.0
    for knot in range(KNOTS):  # a line's length grows with its number
        change += knot * abs(value.slopes[knot] - plan.earlier_slopes[knot])
        size += knot * abs(value.slopes[knot])
    return change <= _SETTLED * size
