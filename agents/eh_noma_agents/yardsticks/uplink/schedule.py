"""Actions that follow a solution of the relaxed problem, tried on the environment's own slot."""

import math
from typing import NamedTuple

import numpy as np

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


class Solution(NamedTuple):
    """`means_j` is what each device spends in an average slot, roughly."""

    path: Path
    flows: Flows
    uses: Uses
    means_j: Floats


@inlined
def _decide(view: Slot, solution: Solution, row: int, ahead_j: Floats, slack: float) -> float:
    """Each device corrects its planned power, or its price, by how far its battery is ahead of the plan."""
    kept, view.answer.price = 1.0 - view.battery.leakage_per_slot, math.nan
    for k in range(view.num_users):
        cell, drawn_w, mean_j = view.batteries[k], solution.uses.drawn_w[row, k], solution.means_j[k]
        if slack:
            later_price = kept * solution.flows.prices[k, row + 1, CHARGE] * cell.slot_s
            cell.price = later_price * math.exp(clip(-ahead_j[k] / (slack * mean_j), -2.0, 2.0))
        else:
            spent_j = drawn_w * cell.slot_s * (1.0 - view.harvest_share)
            cell.power_w = battery.radiated_power(cell, drawn_w * (1.0 + ahead_j[k] / (spent_j + mean_j)))
    if slack:
        return joint_use.answer_prices(view, view.battery.price, SAFE_MARGIN)[0]
    return view.battery.power_w


@kernel
def follow(views: Table[Slot], worlds: Table[Slot], solution: Solution, slack: float, out: Floats) -> float:
    """Fill in an action for each slot, and return their total reward in nats.

    With a `slack` of 0 the devices follow the planned powers. Otherwise they answer the prices, and a price
    falls by a factor of e if its battery is ahead by the energy of that many average slots.
    """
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
        controls.express(view, _decide(view, solution, row, ahead_j, slack))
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
