"""The paper's policy with V and C searched for the scenario.

With groups, or with imperfect SIC, each slot's best power takes a search. The tuning then rounds prices, so
that its candidates share searches. The step shrinks in each round, and ends at 2% to 3% on the hybrid ids.
The best three candidates are compared without rounding.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS, scenario_of
from eh_noma_agents.core.batteries import as_attribute, as_downlink
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.held_out import GOLDEN_FRACTION, held_out_scenarios, is_self_contained
from eh_noma_agents.core.queues import limits_of_ranks
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_agents.experts import tuned_joint
from eh_noma_agents.experts.lyapunov import QueuePricedAgent, queue_constants, queue_price
from eh_noma_agents.experts.traffic import tuning as with_traffic
from eh_noma_gym import Scenario, UserError, sample_path
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.slot import battery, curve
from eh_noma_gym.slot.access import scheme_of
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
    """`lyapunov` with the V and C that give the highest reward in simulations of its own.

    It has no guarantee. The environment's projection keeps its actions feasible. With traffic it also
    searches for its `weighting` of the queues.

    Args:
        env: An environment, an environment id or a `Scenario`.
        tune_on: A list of scenarios or environments to tune on. By default it is this one, on seeds that no
            benchmark uses. For the test part of a recording it is the training part, and for Sand Point
            the other two sites.
        grouping: Under hybrid access, how it groups the users: "best", "near-far", "adjacent" or "random".
        forward: Under cooperation, False turns forwarding off.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("eh_noma_gym:EHNoma-v0")
        >>> action, _ = TunedLyapunovAgent(env).predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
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
            each.num_batteries != count or each.added_parts != self.scenario.added_parts for each in studied
        ):
            raise UserError(
                f"tune_on must have this scenario's extra_parts and number of batteries, {count}, and "
                "traffic only if this has"
            )
        if self.scenario.traffic is not None:
            self._tune_with_traffic(tuple(studied))
            return
        is_joint = any(as_downlink(each).users_have_batteries for each in (self.scenario, *studied))
        search, option = (tuned_joint.search, self.forward) if is_joint else (_search, grouping)
        found = (search if all(map(is_self_contained, studied)) else search.__wrapped__)(
            tuple(studied), option
        )
        self.V, self.C = (as_attribute(np.array(each, ndmin=1)) for each in found)

    def _tune_with_traffic(self, studied: tuple[Scenario, ...]) -> None:
        search = with_traffic.search
        v, c, self.weighting = (search if all(map(is_self_contained, studied)) else search.__wrapped__)(
            studied
        )
        self.V, self.C = as_attribute(v.copy()), as_attribute(c.copy())
        limits = limits_of_ranks(self.scenario, self.weighting.harvest_share)
        self.note = "; ".join(filter(None, (self._own_note, limits)))


class _Path(NamedTuple):
    scenario: Scenario
    users: Floats
    chargeable_j: Floats


class _Point(Record):
    """A V and a C as they play a path, and their last slot."""

    v: float
    c: float
    level_j: float
    total: float
    price: float
    budget_w: float
    power_w: float
    value: float


@functools.lru_cache(maxsize=32)
def _search(scenarios: tuple[Scenario, ...], grouping: str) -> tuple[Floats, Floats]:
    """A shrinking grid over the logs of the price at half charge and of its relative rise towards empty.

    Those two are nearly independent in their effect, unlike V and C.
    """
    paths = [path for scenario in scenarios for path in _paths_of(scenario, len(scenarios))]
    lowest, highest = np.log(price_range(scenarios[0]))
    prices, price_step = np.linspace(lowest, highest, 20, retstep=True)
    points = np.column_stack([prices, np.full(len(prices), np.log(0.7))])
    first = paths[0].scenario
    steps, is_concave = np.array([price_step, 2.0]), scheme_of(first).best_use(first).concave
    stencil = np.array([(x, y) for x in (0, -1, -0.5, 0.5, 1) for y in (0, -0.5, 0.5)])

    def rewards_of(logs: Floats, rounding: float) -> Floats:
        return np.sum(spread(functools.partial(_mean_rewards, logs, grouping, rounding), paths), axis=0)

    for round_number in range(_REFINEMENTS + 1):
        report(f"tuning, round {round_number + 1} of {_REFINEMENTS + 1}")
        # Where each answer takes a search, points share rounded prices, which grow finer in each round.
        rounding = 0.0 if is_concave else 0.25 * price_step * 0.5 ** (round_number - 1 if round_number else 4)
        rewards = rewards_of(points, rounding)
        if rounding and round_number == _REFINEMENTS:  # rounding must not decide between the last few
            points = points[np.sort(np.argsort(-rewards)[:3])]
            rewards = rewards_of(points, 0.0)
        best = points[np.argmax(rewards)]
        points = best + stencil * steps * (0.5**round_number, 0.7**round_number)
    return queue_constants(scenarios[0], *np.exp(best))


def _paths_of(scenario: Scenario, scenarios: int) -> list[_Path]:
    seeds = _SEEDS_OVER_DROPS if scenario.varies_by_episode else _SEEDS
    slots = _SETTLING_SLOTS + _SLOTS * _SEEDS // seeds
    paths = (sample_path(scenario, PRIVATE_SEEDS + seed, slots) for seed in range(max(seeds // scenarios, 1)))
    return [
        _Path(
            as_downlink(scenario), rows_of_path(scenario, gains), chargeable_j(scenario, arrivals_j.ravel())
        )
        for gains, arrivals_j in paths
    ]


def _mean_rewards(logs: Floats, grouping: str, rounding: float, path: _Path) -> Floats:
    scenario, points = path.scenario, np.zeros(len(logs), _Point.dtype)
    # From the middle price outwards: what is spent in full, or not at all, then tells the answers beyond.
    order = np.argsort(abs(logs[:, 0] - np.median(logs[:, 0])), kind="stable")
    points["v"], points["c"] = queue_constants(scenario, *np.exp(logs[order]).T)
    points["level_j"], engine = scenario.start_battery_j, Engine(scenario, for_agent=True, grouping=grouping)
    _play_points(engine.handle, path.users, path.chargeable_j, rounding, cast(Table[_Point], points))
    return points["total"][np.argsort(order)] / (len(path.users) - _SETTLING_SLOTS)


@kernel
def _play_points(
    handle: Table[Slot], users: Floats, chargeable_j: Floats, rounding: float, points: Table[_Point]
) -> None:
    """All points meet the same slots. Logs of prices lie on a grid of this step, shifted in each slot."""
    slot, cell = handle[0], handle[0].battery
    top_w = battery.available_power(cell, cell.battery_max_j)
    for row in range(len(users)):
        load_users(slot, users[row])
        pieces = slot.pieces[: curve.find_pieces(slot, top_w, curve.SAFE_MARGIN, slot.pieces[:])]
        for index in range(len(points)):
            own, shift = points[index], row * GOLDEN_FRACTION % 1.0
            own.price = max(queue_price(cell, own.level_j, own.v, own.c), 0.0)
            own.budget_w = battery.available_power(cell, own.level_j)
            if rounding and own.price:
                own.price = math.exp((round(math.log(own.price) / rounding - shift) + shift) * rounding)
            for other in points[: index if rounding else 0]:
                least_w = min(other.power_w + slot.power_step_w, other.budget_w)
                is_alike = other.price == own.price or (
                    other.price > own.price and other.power_w >= other.budget_w
                )
                if is_alike and least_w <= own.budget_w <= other.budget_w:
                    own.power_w, own.value = other.power_w, other.value
                    break
            else:
                own.power_w, own.value = curve.valued_response(slot, pieces, own.price, own.budget_w)
            own.level_j = battery.advance(cell, own.level_j, own.power_w, chargeable_j[row])[0]
            own.total += own.value * (row >= _SETTLING_SLOTS)
