"""Intervals across seeds, and fairness."""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_noma_gym.kernels.numerics import Floats


class Estimate(NamedTuple):
    """A mean and the half-width of its 95% Student interval, which one sample does not have (NaN)."""

    mean: float
    half_width: float

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def high(self) -> float:
        return self.mean + self.half_width


def estimate(samples: Any) -> Estimate:
    """For a paired interval, pass the differences."""
    from scipy.special import stdtrit

    values = np.asarray(samples, dtype=np.float64)
    if values.size < 2:
        return Estimate(float(values.mean()), math.nan)
    error = values.std(ddof=1) / math.sqrt(values.size)
    return Estimate(float(values.mean()), float(stdtrit(values.size - 1, 0.975) * error))


def jain_index(rates: Floats) -> Floats:
    """Along the last axis: 1 when all rates are equal (zero too), 1/K when one user has everything."""
    squares = rates.shape[-1] * (rates**2).sum(axis=-1)
    return np.divide(rates.sum(axis=-1) ** 2, squares, out=np.ones_like(squares), where=squares > 0.0)
