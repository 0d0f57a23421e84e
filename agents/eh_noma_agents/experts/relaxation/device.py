"""One device alone, which pays a price for each layer that it uses.

Its state is its queue and its battery's level. It sees its gain, and then sends on one layer or on none. With
a value function h, the step Th is the mean of the best of reward − price + h(next state). Whatever h is, no
policy earns more in the long run than the largest entry of Th − h (Odoni's bound). Relative value iteration
makes that tight. It stops when the entries agree within a tolerance, or after a fixed number of steps.

Every rounding is in the device's favour: gains, arrivals and levels go up, and what it spends goes down.
So it can do all that the real device can. A battery too large for a grid has no limit at all. Only its mean
income binds it, through a price of energy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eh_noma_agents.core.batteries import batteries_of
from eh_noma_agents.core.cores import stop_if_abandoned
from eh_noma_agents.experts.relaxation import laws
from eh_noma_agents.experts.relaxation.queue_chain import QueueChain, moves_and_rewards
from eh_noma_gym import Scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import Floats, Integers

# A multiple of this many steps holds whole joules exactly, in a battery of 1 to 6 J.
_WHOLE = 60
_STEPS_PER_PACKET, _LEAST_STEPS, _MOST_STEPS = 6.0, 120, 360
_SLACK = 1e-7
_MOST_ITERATIONS, _REMEMBERED = 400, 8


class Grid(NamedTuple):
    """Steps of the battery, or 0 for one without a limit; and the width of the gain's bins."""

    steps: int
    gain_width: float
    sees_arrival: bool = False


class Usage(NamedTuple):
    """The long-run means of a policy.

    Attributes:
        reward: Less the prices.
        demands: The share of the slots on each layer, and last the share of its income that it spends.
        at_most_age: The share of the slots at the highest age that its queue's states count.
    """

    reward: float
    demands: Floats
    at_most_age: float


class Device:
    """Prices are one for each layer, and last the price of its mean income."""

    def __init__(
        self, scenario: Scenario, user: int, chain: QueueChain, snrs: Floats, grid: Grid | None = None
    ) -> None:
        from scipy.sparse import csr_array

        self._arguments, cells = (scenario, user, chain, snrs), batteries_of(scenario)
        law, self._chain, self.capacity_j = laws.arrival_law(scenario), chain, cells.capacity_j[user]
        arrivals_j = np.minimum(law.values * scenario.charge_efficiency, cells.charge_limit_j[user])
        if scenario.leakage_per_slot and arrivals_j.any():  # above this level, more leaks than can arrive
            self.capacity_j = min(self.capacity_j, arrivals_j.max() / scenario.leakage_per_slot)
        self.income_j = (
            math.inf if scenario.on_mains else max(law.chances @ arrivals_j, 1e-9 * self.capacity_j)
        )

        gains, gain_chances = laws.gain_law(
            scenario, laws.mean_gains(scenario)[user], (grid or Grid(0, 0.1))[1]
        )
        drawn_w = snrs / gains[:, None] / scenario.amplifier_efficiency + scenario.circuit_power_w
        energies_j, most_j = drawn_w * scenario.slot_s, min(cells.top_j[user], self.capacity_j)
        typical_j = min(energies_j[np.searchsorted(gain_chances.cumsum(), 0.5), 0], most_j)
        typical_j = min(typical_j, self.income_j / max(law.chances @ (arrivals_j > 0.0), 1e-9))
        needed = _WHOLE * math.ceil(_STEPS_PER_PACKET * self.capacity_j / typical_j / _WHOLE)
        fits = needed <= _MOST_STEPS and not scenario.on_mains
        self.grid = grid or Grid(max(needed, _LEAST_STEPS) * fits, 0.1)

        steps, can_send = self.grid.steps, energies_j <= most_j * (1.0 + _SLACK)
        costs = (
            np.floor(energies_j / self.capacity_j * steps + _SLACK) if steps else energies_j / self.income_j
        )
        costs, kinds = np.unique(np.where(can_send, costs, -1.0), axis=0, return_inverse=True)
        self._gain_chances, self._energies = (
            np.bincount(kinds.ravel(), gain_chances),
            costs.clip(0.0) * (not steps),
        )
        self._drops = np.where(costs < 0.0, steps + 1, costs * bool(steps)).astype(np.int64)

        rises = np.ceil(np.minimum(arrivals_j / self.capacity_j, 1.0) * steps - _SLACK).astype(np.int64)
        rise_chances, levels = np.bincount(rises, law.chances), np.arange(steps + 1)
        kept = np.ceil(levels * (1.0 - scenario.leakage_per_slot) - _SLACK).astype(np.int64)
        self._arrivals = [
            (p, np.minimum(kept + rise, steps)) for rise, p in enumerate(rise_chances) if p > 1e-14
        ]
        self._charging = np.zeros((steps + 1, steps + 1))
        for chance, following in self._arrivals:
            self._charging[levels, following] += chance

        chances, self._rewards = moves_and_rewards(scenario, chain, user)
        rows, columns = np.indices((2 * len(chain.states), chances.size))
        places, shape = (rows.ravel(), chain.following.ravel()), (len(rows), len(chain.states))
        self._moves = csr_array((chances[columns].ravel(), places), shape)
        self._moves_back = self._moves.T.tocsr()
        self.values = np.zeros((len(chain.states), steps + 1))
        self._shares = np.full(self.values.shape, 1.0 / self.values.size)

    @property
    def work(self) -> int:
        """Roughly the operations of one step. Moving the values by an arrival takes about 30 for each."""
        arrivals = len(self._arrivals) if self.grid.sees_arrival else 1
        return self.values.size * (self._drops.size + 30) * arrivals

    def refined(self, grid: Grid) -> "Device":
        """The same device on another grid, starting from these values."""
        other = Device(*self._arguments, grid)
        own, places = np.linspace(0.0, 1.0, self.grid.steps + 1), np.linspace(0.0, 1.0, grid.steps + 1)
        other.values = np.array([np.interp(places, own, row) for row in self.values])
        return other

    def worths(self) -> Floats:
        """At [whether it sends, queue, level that is left]: the reward and the mean value of what follows."""
        return self._before_charging(self.values) @ self._charging.T

    def _before_charging(self, values: Floats) -> Floats:
        return np.asarray((self._moves @ values).reshape(2, *values.shape) + self._rewards[..., None])

    def _costs(self, prices: Floats) -> Floats:
        return prices[:-1] + prices[-1] * self._energies

    def solve(self, prices: Floats, tolerance: float) -> float:
        """Update `values`, and return a long-run reward, less the prices, that no policy exceeds."""
        costs, row, least = self._costs(prices), np.empty(self.grid.steps + 1), math.inf

        def change(values: Floats) -> Floats:
            nonlocal least
            uncharged, gained = self._before_charging(values), -values
            seen = ((chance, uncharged.take(following, axis=2)) for chance, following in self._arrivals)
            for chance, worths in seen if self.grid.sees_arrival else [(1.0, uncharged @ self._charging.T)]:
                _add_best(
                    worths, self._drops, costs, np.asarray(chance * self._gain_chances, float), row, gained
                )
            least, self._gained = min(least, gained.max()), gained
            return gained - gained.mean()

        self.values = _fixed_point(change, self.values, lambda step: bool(np.ptp(step) <= tolerance))
        return float(least)

    def usage(self, prices: Floats) -> Usage:
        """Of the best policy for the values that `solve` found at these prices."""
        levels, worths, costs = self.grid.steps + 1, self.worths(), self._costs(prices)
        choices: Any = np.empty((*self.values.shape, len(costs)), np.int8)
        _choose(worths, self._drops, costs, choices)

        def change(shares: Floats) -> Floats:
            left, self._used = np.zeros_like(worths), np.zeros((len(costs), costs.shape[1] + 1))
            _spend(shares, choices, self._drops, np.asarray(self._gain_chances, float), left, self._used)
            return np.asarray(self._moves_back @ left.reshape(-1, levels) @ self._charging - shares)

        self._shares = _fixed_point(change, self._shares, lambda step: np.abs(step).sum() <= 1e-4)
        used, is_oldest = self._used[:, 1:], self._chain.states[:, 1] == self._chain.most_age
        demands = np.append(used.sum(axis=0), (used * self._energies).sum())
        return Usage(float((self._shares * self._gained).sum()), demands, self._shares[is_oldest].sum())


def _fixed_point(
    change: Callable[[Floats], Floats], point: Floats, is_small: Callable[[Floats], bool]
) -> Floats:
    """Damped steps with Anderson's acceleration. Returns the last point that `change` was called with."""
    moves, turns = np.zeros((2, _REMEMBERED, point.size))
    step, least, count = change(point), math.inf, 0
    for _ in range(_MOST_ITERATIONS):
        if is_small(step):
            break
        stop_if_abandoned()
        size = float(np.vdot(step, step))
        # The steps before a change of policy can mislead, and are then forgotten.
        count, least = (0, size) if size > 4.0 * least else (count, min(least, size))
        known = turns[: min(count, _REMEMBERED)]
        products = known @ known.T
        products += np.eye(len(known)) * (1e-9 * products.trace() + 1e-6 * size)
        weights = np.linalg.solve(products, known @ step.ravel())
        move = 0.9 * step.ravel() - weights @ moves[: len(known)]
        point, last = point + move.reshape(point.shape), step
        step = change(point)
        turns[count % _REMEMBERED] = turn = (step - last).ravel()
        moves[count % _REMEMBERED], count = move + 0.9 * turn, count + 1
    return point


@kernel
def _add_best(
    worths: Floats, drops: Integers, costs: Floats, chances: Floats, row: Floats, sums: Floats
) -> None:
    for queue in range(len(sums)):
        silent, sent, total = worths[0, queue], worths[1, queue], sums[queue]
        for gain in range(chances.size):
            for level in range(row.size):
                row[level] = silent[level]
            for layer in range(drops.shape[1]):
                above, cost = row[drops[gain, layer] :], costs[gain, layer]
                for left in range(above.size):
                    above[left] = sent[left] - cost if sent[left] - cost > above[left] else above[left]
            chance = chances[gain]
            for level in range(row.size):
                total[level] += chance * row[level]


@kernel
def _choose(worths: Floats, drops: Integers, costs: Floats, choices: Integers) -> None:
    for queue in range(choices.shape[0]):
        for level in range(choices.shape[1]):
            for gain in range(choices.shape[2]):
                best, choice = worths[0, queue, level], 0
                for layer in range(drops.shape[1]):
                    left = level - drops[gain, layer]
                    if left >= 0 and worths[1, queue, left] - costs[gain, layer] > best:
                        best, choice = worths[1, queue, left] - costs[gain, layer], layer + 1
                choices[queue, level, gain] = choice


@kernel
def _spend(
    shares: Floats, choices: Integers, drops: Integers, chances: Floats, left: Floats, used: Floats
) -> None:
    for queue in range(choices.shape[0]):
        for level in range(choices.shape[1]):
            silent = 0.0
            for gain in range(choices.shape[2]):
                choice, share = choices[queue, level, gain], shares[queue, level] * chances[gain]
                if choice:
                    left[1, queue, level - drops[gain, choice - 1]] += share
                    used[gain, choice] += share
                else:
                    silent += share
            left[0, queue, level] = silent
