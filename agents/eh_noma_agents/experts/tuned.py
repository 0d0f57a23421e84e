"""The paper's policy with V and C searched for the scenario."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS, scenario_of
from eh_noma_agents.core.batteries import as_attribute
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.held_out import held_out_scenarios, is_self_contained
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_agents.experts import tuned_joint
from eh_noma_agents.experts.lyapunov import QueuePricedAgent, queue_constants, queue_price
from eh_noma_gym import Scenario, UserError, sample_path
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.controls import price_range
from eh_noma_gym.slot.engine import Engine
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.progress import report

_SEEDS, _SLOTS = 4, 8760
# One V and C must serve every drop, so there the same slots are spread over more episodes.
_SEEDS_OVER_DROPS = 32
# Slots that are played but not scored, so that spending the starting charge earns nothing.
_SETTLING_SLOTS = 1000
_REFINEMENTS = 4


class TunedLyapunovAgent(QueuePricedAgent):
    """`lyapunov` without its guarantee: the projection keeps it feasible.

    Args:
        tune_on: Scenarios or environments to search on. By default this one, on seeds of its own; for a
            test part the training part; for Sand Point the other two sites.
    """

    def __init__(
        self, env: Any, tune_on: Sequence[Any] | None = None, grouping: str = "best", forward: bool = True
    ) -> None:
        super().__init__(env, grouping, forward)
        if tune_on is not None and (not isinstance(tune_on, list | tuple) or not tune_on):
            raise UserError("tune_on must be a list of at least one id, scenario or environment")
        studied, self.note = (
            held_out_scenarios(self.scenario) if tune_on is None else (list(map(scenario_of, tune_on)), "")
        )
        studied, count = [each.replace(reward=None) for each in studied], self.scenario.num_batteries
        if any(
            each.num_batteries != count or each.extra_parts != self.scenario.extra_parts for each in studied
        ):
            raise UserError(f"tune_on must have this scenario's extra_parts and number of batteries, {count}")
        search, option = (_search, grouping) if count == 1 else (tuned_joint.search, self.forward)
        found = (search if all(map(is_self_contained, studied)) else search.__wrapped__)(
            tuple(studied), option
        )
        self.V, self.C = (as_attribute(np.array(each, ndmin=1)) for each in found)


class _Path(NamedTuple):
    scenario: Scenario
    users: Floats
    chargeable_j: Floats


@functools.lru_cache(maxsize=32)
def _search(scenarios: tuple[Scenario, ...], grouping: str) -> tuple[Floats, Floats]:
    """A shrinking grid over the logs of the price at half charge and of its relative rise towards empty.

    Those two are nearly independent in their effect, unlike V and C.
    """
    paths = [path for scenario in scenarios for path in _paths_of(scenario, len(scenarios))]
    lowest, highest = np.log(price_range(scenarios[0]))
    prices, price_step = np.linspace(lowest, highest, 20, retstep=True)
    points = np.column_stack([prices, np.full(len(prices), np.log(0.7))])
    steps = np.array([price_step, 2.0])
    stencil = np.array([(x, y) for x in (0, -1, -0.5, 0.5, 1) for y in (0, -0.5, 0.5)])
    for round_number in range(_REFINEMENTS + 1):
        report(f"tuning, round {round_number + 1} of {_REFINEMENTS + 1}")
        best = points[
            np.argmax(np.sum(spread(functools.partial(_mean_rewards, points, grouping), paths), axis=0))
        ]
        points = best + stencil * steps * (0.5**round_number, 0.7**round_number)
    return queue_constants(scenarios[0], *np.exp(best))


def _paths_of(scenario: Scenario, scenarios: int) -> list[_Path]:
    seeds = _SEEDS_OVER_DROPS if scenario.varies_by_episode else _SEEDS
    slots = _SETTLING_SLOTS + _SLOTS * _SEEDS // seeds
    paths = (sample_path(scenario, PRIVATE_SEEDS + seed, slots) for seed in range(max(seeds // scenarios, 1)))
    return [
        _Path(scenario, rows_of_path(scenario, gains), chargeable_j(scenario, arrivals_j))
        for gains, arrivals_j in paths
    ]


def _mean_rewards(points: Floats, grouping: str, path: _Path) -> Floats:
    scenario, totals = path.scenario, np.zeros(len(points))
    levels_j = np.full(len(points), scenario.start_battery_j)
    engine = Engine(scenario, for_agent=True, grouping=grouping)
    _play_points(
        engine.handle,
        path.users,
        path.chargeable_j,
        *queue_constants(scenario, *np.exp(points).T),
        levels_j,
        totals,
    )
    return totals / (len(path.users) - _SETTLING_SLOTS)


@kernel
def _play_points(
    handle: Table[Slot],
    users: Floats,
    chargeable_j: Floats,
    v: Floats,
    c: Floats,
    levels_j: Floats,
    totals: Floats,
) -> None:
    """All points meet the same slots, so each slot's curve is found once."""
    slot = handle[0]
    cell = slot.battery
    top_w = battery.available_power(cell, cell.battery_max_j)
    for row in range(len(users)):
        load_users(slot, users[row])
        pieces = slot.pieces[: curve.find_pieces(slot, top_w, curve.SAFE_MARGIN, slot.pieces[:])]
        for point in range(totals.size):
            level_j = levels_j[point]
            price = queue_price(cell, level_j, v[point], c[point])
            power_w, value = curve.valued_response(
                slot, pieces, price, battery.available_power(cell, level_j)
            )
            levels_j[point] = battery.advance(cell, level_j, power_w, chargeable_j[row])[0]
            totals[point] += value * (row >= _SETTLING_SLOTS)
