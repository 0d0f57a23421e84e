"""The search of `lyapunov-tuned` for several batteries, each with a V and a C of its own."""

import functools
from typing import NamedTuple

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import answer_path, batteries_of, play_prices
from eh_noma_agents.core.cores import spread
from eh_noma_agents.core.decision import agent_engine
from eh_noma_agents.core.foresight import Foresight
from eh_noma_agents.core.slots import chargeable_j, load_users, rows_of_path
from eh_noma_agents.experts.lyapunov import queue_constants, queue_price
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Table
from eh_noma_gym.scenario.paths import draw_episode
from eh_noma_gym.slot.controls import price_range
from eh_noma_gym.slot.state import Slot
from eh_noma_gym.support.progress import report

_SEEDS, _SEEDS_OVER_DROPS, _SLOTS = 4, 16, 12_000
_SETTLING_SLOTS = 200
_MOST_WORK, _FEWEST_SLOTS = 1_500_000, 800
_BALANCING_ROUNDS, _BALANCING_STRIDE = 12, 6
_CENTRING_ROUNDS, _LOOKS = 20, 16
_ROUNDS, _MOST_STEPS = 3, 6
_FIRST_RISE, _TARGET_CHARGES = 0.5, (0.5, 0.3, 0.7)
# A large battery never reaches its ends on a short path, so the search would flatten its price. In a long run
# the least error of that price would then fill or empty it.
_LEAST_RISE, _LARGE_BATTERY_SLOTS = 0.2, 100


class _Path(NamedTuple):
    """What the agent takes each arrival to be, and what a battery is offered of it in a whole slot."""

    users: Floats
    expected_j: Floats
    chargeable_j: Floats


class _Run(NamedTuple):
    scenario: Scenario
    path: _Path


def _path_of(scenario: Scenario, seed: int, slots: int) -> _Path:
    gains, inputs = draw_episode(scenario, seed, slots)
    arrivals_j = inputs[:, : scenario.num_batteries]
    capped_j = chargeable_j(scenario, arrivals_j)
    expected_j = Foresight(scenario)(gains, np.roll(capped_j, not scenario.observe_arrival, axis=0))
    offered_j = arrivals_j * scenario.charge_efficiency if scenario.shares_slot else capped_j
    return _Path(*map(np.ascontiguousarray, (rows_of_path(scenario, gains), expected_j, offered_j)))


def _slots_for(scenario: Scenario) -> int:
    """Fewer on an uplink whose slots take long to answer. The factors are measured ratios of their cost."""
    if not scenario.is_uplink:
        return _SLOTS
    users, is_least = scenario.num_users, scenario.objective == "min_rate"
    work = users * (12 if is_least or scenario.has_unequal_weights or scenario.sic_residual else 1)
    if scenario.access == "noma" and not is_least and (scenario.has_unequal_weights or scenario.sic_residual):
        work *= min(users, 8)  # the powers come from a local search
    work *= 3 if scenario.circuit_power_w or scenario.most_senders < users else 1
    return int(np.clip(_MOST_WORK // (work * (17 if scenario.shares_slot else 1)), _FEWEST_SLOTS, _SLOTS))


@functools.lru_cache(maxsize=32)
def search(scenarios: tuple[Scenario, ...], forward: bool) -> tuple[Floats, Floats]:
    """A coordinate search on the logs of the prices at half charge and of their rises towards empty.

    It starts where each battery spends its income, and moves the transmitter's or all the users' at a time.
    On the uplink it starts from the best of three mean charges, and moves all together.
    It maximises the reward on held-out seeds, and stops after three rounds, each with half the step.
    """
    runs = []
    for scenario in scenarios:
        seeds = _SEEDS_OVER_DROPS if scenario.varies_by_episode else _SEEDS
        slots = _slots_for(scenario)
        seeds = min(seeds, slots // (3 * _SETTLING_SLOTS))
        for seed in range(max(seeds // len(scenarios), 1)):
            path = _path_of(scenario, PRIVATE_SEEDS + seed, _SETTLING_SLOTS + slots // seeds)
            runs.append(_Run(scenario, path))
    is_uplink = scenarios[0].is_uplink
    if is_uplink:
        firsts = [_centring_prices(runs, target) for target in _TARGET_CHARGES]
    else:
        firsts = [_balancing_prices(runs, forward)]
    prices, starts = firsts[0], [np.log([each, np.full(each.size, _FIRST_RISE)]) for each in firsts]
    is_large = batteries_of(scenarios[0]).capacity_j > _LARGE_BATTERY_SLOTS * _income_j(runs)
    least_rise = _LEAST_RISE if is_uplink and is_large.any() else 0.0

    def score(trial: Floats) -> float:
        if np.exp(trial[1, 0]) < least_rise:
            return -np.inf
        v, c = queue_constants(scenarios[0], *np.exp(trial))
        return sum(spread(lambda run: _total_nats(run, forward, v, c, prices), runs))

    # Where a charged battery must pay for minimum rates, an empty one can be best, and no step leads there.
    nearly_free = starts[0].copy()
    nearly_free[0, : None if is_uplink else 1] = np.log(price_range(scenarios[0])[0])
    best, point = max(((score(start), start) for start in (*starts, nearly_free)), key=lambda pair: pair[0])
    groups = (slice(None),) if is_uplink else (slice(1), slice(1, None))[: 1 + forward]
    for round_number in range(_ROUNDS):
        report(f"tuning, round {round_number + 1} of {_ROUNDS}")
        for row, size in ((1, 0.8), (0, 0.2)):
            for group in groups:
                step = np.zeros_like(point)
                step[row, group] = size * 0.5**round_number
                for direction in (step, -step):
                    start = point
                    for _ in range(_MOST_STEPS):
                        if not (value := score(point + direction)) > best:
                            break
                        point, best = point + direction, value
                    if point is not start:
                        break
    return queue_constants(scenarios[0], *np.exp(point))


def _income_j(runs: list[_Run]) -> Floats:
    """Each battery's mean, kept above 0."""
    capacity_j = batteries_of(runs[0].scenario).capacity_j
    income_j = np.mean([np.minimum(run.path.chargeable_j, capacity_j).mean(0) for run in runs], 0)
    return np.asarray(np.maximum(income_j, 1e-4 * capacity_j))


def _balancing_prices(runs: list[_Run], forward: bool) -> Floats:
    """Those at which full batteries would give their mean incomes, after 12 damped fixed-point steps."""
    scenario = runs[0].scenario
    cells, (lowest, highest) = batteries_of(scenario), price_range(scenario)
    income_w = _income_j(runs) / scenario.slot_s

    def demand_w(run: _Run) -> Floats:
        users, engine = run.path.users[::_BALANCING_STRIDE].copy(), agent_engine(run.scenario, forward)
        drawn_w, full_j = np.empty((len(users), prices.size)), cells.lowest_j + cells.capacity_j
        answer_path(engine.handle, users, full_j, np.tile(prices, (len(users), 1)), drawn_w)
        return np.asarray(drawn_w.mean(axis=0))

    prices = np.full(income_w.size, np.clip(1.0 / income_w[0], lowest, highest))
    for _ in range(_BALANCING_ROUNDS):
        ratios = np.mean(spread(demand_w, runs), axis=0) / income_w
        prices = np.clip(prices * np.clip(ratios, 0.2, 5.0) ** 0.8, lowest, highest)
    return prices


def _centring_prices(runs: list[_Run], target: float) -> Floats:
    """Those at which the queues keep each battery this full, by steps that halve when they overshoot.

    Devices compete for one receiver, so without the queues a small change of a price could move all demand.
    A leaking battery counts as full at the level that it would reach if it never sent.
    """
    scenario = runs[0].scenario
    cells, ends = batteries_of(scenario), price_range(scenario)
    leak, count = scenario.leakage_per_slot, scenario.num_batteries
    kept_j = _income_j(runs) * (1.0 - leak * (scenario.harvest_time == "before"))
    target_j = cells.lowest_j + target * np.minimum(cells.capacity_j, kept_j / leak if leak else np.inf)
    prices = np.clip(scenario.slot_s / (count * _income_j(runs)), *ends)

    def mean_levels_j(run: _Run) -> Floats:
        engine, levels_j, sum_j = agent_engine(run.scenario, True), target_j.copy(), np.zeros(count)
        v, c = queue_constants(scenario, prices, np.full(count, _FIRST_RISE))
        columns = [np.array_split(each[: max(len(each) // 4, 500)], _LOOKS) for each in run.path]
        for part in map(_Path, *columns):
            _simulate(engine.handle, part, v, c, levels_j)
            sum_j += levels_j
        return sum_j / _LOOKS

    steps, last_signs = np.full(count, 0.7), np.zeros(count)
    for _ in range(_CENTRING_ROUNDS):
        signs = np.sign(target_j - np.mean(spread(mean_levels_j, runs), axis=0))
        steps *= np.where(signs * last_signs < 0.0, 0.5, np.where(steps < 0.7, 1.2, 1.0))
        prices, last_signs = np.clip(prices * np.exp(signs * steps), *ends), signs
    return prices


def _total_nats(run: _Run, forward: bool, v: Floats, c: Floats, prices: Floats) -> float:
    """The energy that is left counts at its balancing price, so that ending empty earns nothing."""
    (scenario, path), settled = run, _SETTLING_SLOTS
    engine, levels_j = agent_engine(scenario, forward), batteries_of(scenario).start_j
    _simulate(engine.handle, _Path(*(each[:settled] for each in path)), v, c, levels_j)
    first_j = levels_j.copy()
    nats = _simulate(engine.handle, _Path(*(each[settled:] for each in path)), v, c, levels_j)
    return nats + float(prices @ (levels_j - first_j)) / scenario.slot_s


@kernel
def _simulate(handle: Table[Slot], path: _Path, v: Floats, c: Floats, levels_j: Floats) -> float:
    slot, nats = handle[0], 0.0
    prices = slot.scratch.first
    for row in range(len(path.users)):
        load_users(slot, path.users[row])
        for index in range(levels_j.size):
            slot.batteries[index].chargeable_j = path.expected_j[row, index]
            prices[index] = queue_price(slot.batteries[index], levels_j[index], v[index], c[index])
        nats += play_prices(slot, prices, path.chargeable_j[row], levels_j)
    return nats
