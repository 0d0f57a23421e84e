"""The Markov chain that one policy makes of the grid: its gain, its values and its shares of time."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eh_noma_agents.yardsticks.general.grid import Grid, moves_of
from eh_noma_agents.yardsticks.general.model import Law
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.slot.parts.declaration import Axis

# This trace of discounting breaks ties, and keeps the system regular if some states never reach the others.
DISCOUNT = 1.0 - 1e-9
# Up to so many states the equations are solved directly.
_MOST_DIRECT = 2000
_TOLERANCE, _MOST_RESTARTS = 1e-9, 60


def charging(axes: Sequence[Axis], charges: Law) -> Any:
    """The sparse matrix of the moves that these charges make. The grid ends where a battery is full."""
    from scipy.sparse import eye, kron

    count = charges.values.shape[1]
    batteries = Grid.of(axes[:count], np.zeros(count))
    moves = moves_of(batteries, batteries.states[:, None] + charges.values, charges.chances)
    return kron(moves, eye(math.prod(len(axis.points) for axis in axes[count:])), format="csr")


class Chain:
    """A slot makes the `moves`, and then those of `charging`. Together they are the matrix P.

    It solves g + V = r + P V. The first state has value 0, so its unknown stands for the gain g. A large
    system is solved by a Krylov method, since its factors would fill the memory.
    """

    def __init__(self, moves: Any, charging: Any) -> None:
        self._moves, self._charging, self._count = moves, charging, moves.shape[0]

    def evaluate(self, rewards: Floats, earlier: Floats) -> tuple[float, Floats, float]:
        """The gain, the values and the greatest error of an equation. `earlier` are values to start from."""
        unknowns = self._solve(rewards, earlier / DISCOUNT, transposed=False)
        error = float(np.abs(self._times(unknowns) - rewards).max())
        return float(unknowns[0]), DISCOUNT * np.append(0.0, unknowns[1:]), error

    @functools.cached_property
    def visits(self) -> Floats:
        """The share of the slots that start in each state."""
        start = np.full(self._count, 1.0 / self._count)
        visits = self._solve(np.eye(1, self._count)[0], start, transposed=True).clip(0.0)
        return np.asarray(visits / visits.sum())

    def _times(self, unknowns: Floats) -> Floats:
        values = np.append(0.0, unknowns[1:])
        return np.asarray(unknowns[0] + values - DISCOUNT * (self._moves @ (self._charging @ values)))

    def _transposed_times(self, visits: Floats) -> Floats:
        return np.append(visits.sum(), (visits - DISCOUNT * (visits @ self._moves @ self._charging))[1:])

    def _solve(self, right: Floats, start: Floats, transposed: bool) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        if self._count <= _MOST_DIRECT:
            system = np.eye(self._count) - DISCOUNT * (self._moves @ self._charging).toarray()
            system[:, 0] = 1.0
            return np.linalg.solve(system.T if transposed else system, right)
        times = self._transposed_times if transposed else self._times
        operator = LinearOperator((self._count, self._count), times, dtype=np.float64)
        return np.asarray(gcrotmk(operator, right, start, rtol=_TOLERANCE, maxiter=_MOST_RESTARTS)[0])
