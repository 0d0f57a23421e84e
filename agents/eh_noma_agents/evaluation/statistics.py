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


def defined_estimate(samples: Floats) -> Estimate:
    """Of the samples that are defined (not NaN). Without any, the mean is NaN too."""
    defined = samples[~np.isnan(samples)]
    return estimate(defined if defined.size else [math.nan])


def ratio_estimate(numerators: Floats, denominators: Floats) -> Estimate:
    """The ratio R of the two sums, with the delta method's interval: that of (y − R x) / mean(x)."""
    if not denominators.sum() > 0.0:
        return Estimate(math.nan, math.nan)
    total = float(numerators.sum() / denominators.sum())
    return Estimate(total, estimate((numerators - total * denominators) / denominators.mean()).half_width)


def ratios(numerators: Floats, denominators: Floats) -> Floats:
    """NaN where the denominator is 0."""
    return np.divide(numerators, denominators, out=np.full_like(numerators, np.nan), where=denominators > 0.0)


def or_none(value: float) -> float | None:
    """For JSON and CSV, which have no NaN."""
    return None if math.isnan(value) else float(value)


def jain_index(rates: Floats) -> Floats:
    """Along the last axis: 1 when all rates are equal, 1/K when one user has everything, NaN if all are 0.

    A user whose value is NaN does not count.
    """
    users = (~np.isnan(rates)).sum(axis=-1)
    return ratios(np.nansum(rates, axis=-1) ** 2, users * np.nansum(rates**2, axis=-1))
