"""Actions that follow a solution of the relaxed problem, tried on the environment's own slot."""

import math
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.batteries import answer_with_share
from eh_noma_agents.core.slots import load_users
from eh_noma_agents.yardsticks.uplink.flows import CHARGE, SPEND, Flows
from eh_noma_agents.yardsticks.uplink.slots import Path, Uses
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats, clip
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, controls, joint_use
from eh_noma_gym.slot.curve import SAFE_MARGIN
from eh_noma_gym.slot.objective import objective, sum_rate
from eh_noma_gym.slot.parts import batteries
from eh_noma_gym.slot.state import Slot

_SHARE_STEPS = 10


class Solution(NamedTuple):
    """`means_j` is what each device spends in an average slot, roughly."""

    path: Path
    flows: Flows
    uses: Uses
    means_j: Floats


class Rule(NamedTuple):
    """How a schedule follows the solution, from which its batteries drift.

    Attributes:
        slack: At 0 the devices follow the planned powers. Otherwise they answer the prices, and a price falls
            by a factor of e if its battery is ahead by the energy of this many average slots.
        chooses_share: Whether the harvesting share answers those prices too, or is the planned one.
    """

    slack: float = 0.0
    chooses_share: bool = False


@inlined
def _decide(view: Slot, solution: Solution, row: int, ahead_j: Floats, rule: Rule) -> float:
    prices, view.answer.price = view.scratch.decision[0], math.nan
    # To a slot that chooses its share, energy that is stored last is worth what the next slot would pay.
    side = SPEND if rule.chooses_share and solution.path.lag else CHARGE
    for k in range(view.num_users):
        cell, drawn_w, mean_j = view.batteries[k], solution.uses.drawn_w[row, k], solution.means_j[k]
        if rule.slack:
            correction = math.exp(clip(-ahead_j[k] / (rule.slack * mean_j), -2.0, 2.0))
            prices[k] = solution.flows.prices[k, row + 1, side] * cell.slot_s * correction
            cell.price = (1.0 - cell.leakage_per_slot) * prices[k]
        else:
            spent_j = drawn_w * cell.slot_s * (1.0 - view.harvest_share)
            cell.power_w = battery.radiated_power(cell, drawn_w * (1.0 + ahead_j[k] / (spent_j + mean_j)))
    if rule.chooses_share:
        answer_with_share(view, prices, _SHARE_STEPS)
    elif rule.slack:
        return joint_use.answer_prices(view, view.battery.price, SAFE_MARGIN)[0]
    return view.battery.power_w


@kernel
def follow(views: Table[Slot], worlds: Table[Slot], solution: Solution, rule: Rule, out: Floats) -> float:
    """Fill in an action for each slot, and return their total reward in nats."""
    view, world, path, granted_j = views[0], worlds[0], solution.path, solution.flows.granted_j
    count, scratch, nats, owed_share = view.num_users, view.scratch.state, 0.0, 0.0
    levels_j, planned_j, ahead_j = scratch[:count], scratch[count : 2 * count], scratch[2 * count :]
    for k in range(count):
        levels_j[k] = view.batteries[k].battery_init_j
        planned_j[k] = levels_j[k] - view.battery.battery_min_j
    for row in range(len(out)):
        for slot in (view, world):
            load_users(slot, path.users[row])
            batteries.prepare(slot, count, levels_j)
            for k in range(count):
                slot.batteries[k].chargeable_j = path.whole_j[row, k]
        share = solution.uses.harvest_shares[row]
        view.harvest_share = clip(share + owed_share, 0.0, 1.0)
        for k in range(count):
            cell = view.batteries[k]
            planned_j[k] = min(planned_j[k] - granted_j[k, row, CHARGE], battery.capacity_j(cell))
            early_j = 0.0 if path.lag else min(share * cell.chargeable_j, cell.charge_limit_j)
            ahead_j[k] = min(levels_j[k] + early_j, cell.battery_max_j) - cell.battery_min_j - planned_j[k]
            planned_j[k] = max(planned_j[k] - granted_j[k, row, SPEND], 0.0) * (1.0 - cell.leakage_per_slot)
        controls.express(view, _decide(view, solution, row, ahead_j, rule))
        for index in range(world.num_entries):
            world.entries[index] = out[row, index] = np.float32(view.entries[index])
        world.battery.power_w = controls.play(world)
        nats += objective(world, world.served, sum_rate(world.served))
        owed_share += share - world.harvest_share  # what rounding to a level has left out
        for k in range(count):
            cell, share = world.batteries[k], world.harvest_share
            levels_j[k] = battery.advance_in_shares(
                cell, levels_j[k], cell.power_w, cell.chargeable_j, share
            )[0]
    return nats
