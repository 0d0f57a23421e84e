"""Searching the constants of a decision with traffic, by simulating it on seeds that no benchmark uses."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from eh_noma_agents.core.base import PRIVATE_SEEDS
from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.block_play import play_blocks
from eh_noma_agents.core.compiled import CompiledAgent
from eh_noma_agents.experts.traffic import max_weight
from eh_noma_agents.experts.traffic.max_weight import Weighting
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.results import REWARD
from eh_noma_gym.support.progress import report

_SEEDS, _SEEDS_OVER_DROPS, _USER_SLOTS, _LEAST_SLOTS = 4, 16, 144_000, 500
_ROUNDS, _MOST_STEPS = 4, 6
_MOST_TUNED_SINGLY = 8


def private_reward(players: Sequence[CompiledAgent]) -> float:
    """The sum of their mean rewards, each in its own scenario and always on the same sample paths."""
    total = 0.0
    for player in players:
        count = _SEEDS_OVER_DROPS if player.scenario.varies_by_episode else _SEEDS
        seeds = range(PRIVATE_SEEDS, PRIVATE_SEEDS + max(count // len(players), 1))
        slots = max(_USER_SLOTS // (count * max(player.scenario.num_users, 6)), _LEAST_SLOTS)
        player.reset(seeds[0])
        total += float(play_blocks(player, seeds, slots, ()).totals[REWARD].mean()) / slots
    return total


class _MaxWeight(CompiledAgent):
    decision = staticmethod(max_weight.decide)
    tried: tuple[Floats, Floats, Weighting]

    def constants(self) -> Floats:
        v, c, weighting = self.tried
        return max_weight.constants_of(self.scenario, weighting, np.append(v, c))


def climb(
    score: Callable[[Floats], float], starts: Sequence[Floats], steps: Floats, late_steps: Floats
) -> Floats:
    """A coordinate search from the best start: go on along each step, or against it, while the score rises.

    It stops after four rounds, each with shorter steps. The `late_steps` join in the second and the last.
    """
    best, point = max(((score(start), start) for start in starts), key=lambda pair: pair[0])
    for round_number in range(_ROUNDS):
        report(f"tuning, round {round_number + 1} of {_ROUNDS}")
        for step in np.vstack([steps, late_steps][: 1 + round_number % 2]) * 0.6**round_number:
            for direction in (step, -step):
                start = point
                for _ in range(_MOST_STEPS):
                    if not (value := score(point + direction)) > best:
                        break
                    point, best = point + direction, value
                if point is not start:
                    break
    return point


def steps_for(sizes: Floats) -> tuple[Floats, Floats]:
    """Ways to move one number for each size: all alike or in step with the sizes' logs, and each alone."""
    logs, count = np.log(sizes), sizes.size
    tilts = [(logs - logs.mean()) / np.ptp(logs)] if np.ptp(logs) > 0.2 else []
    return np.array([np.ones(count), *tilts]), np.eye(count)[: count * (1 < count <= _MOST_TUNED_SINGLY)]


@functools.lru_cache(maxsize=32)
def search(scenarios: tuple[Scenario, ...]) -> tuple[Floats, Floats, Weighting]:
    """V, C and the weighting of `lyapunov-tuned`.

    A point is a, b, the log-odds of the harvesting share, the log of the prices' relative rise from half
    charge to empty, and for each battery the log of what a typical packet costs at half charge.
    """
    first, players = scenarios[0], list(map(_MaxWeight, scenarios))
    cells, energies_j = batteries_of(first), max_weight.packet_energies_j(first)
    half_j = 0.5 * cells.capacity_j
    typical_backlog = 1.0 + first.num_users / first.most_senders if first.objective == "age" else 1.0

    def constants_at(point: Floats) -> tuple[Floats, Floats, Weighting]:
        backlog_power, wait_power, log_odds, log_rise = point[:4].tolist()
        costs, rise = np.exp(point[4:]) * typical_backlog**backlog_power, np.exp(log_rise)
        c = np.where(cells.on_mains, cells.capacity_j, cells.lowest_j + half_j * (1.0 + 1.0 / rise))
        share = min(1.0 / (1.0 + float(np.exp(-log_odds))), 0.99)
        return half_j * energies_j / (costs * rise), c, Weighting(backlog_power, wait_power, share)

    def score(point: Floats) -> float:
        for player in players:
            player.tried = constants_at(point)
        return private_reward(players)

    starts = [np.r_[a, 0.0, 0.0, 0.0, np.full(half_j.size, x)] for a in (0.3, 1.0) for x in (-3, -0.7, 1, 3)]
    has_effect = [True, first.traffic.kind != "always", first.shares_slot, not first.on_mains]
    own = np.eye(4, 4 + half_j.size) * [[0.4], [0.3], [0.8], [0.5]]
    together, singly = (np.pad(each, ((0, 0), (4, 0))) for each in steps_for(energies_j))
    steps = np.vstack([0.7 * together[: 2 * (not first.on_mains)], own[has_effect]])
    return constants_at(climb(score, starts, steps, 0.5 * singly[: len(singly) * (not first.on_mains)]))
