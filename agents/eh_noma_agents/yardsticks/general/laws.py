"""Discrete laws that stand for a scenario's random inputs. A pool has one row for each drawn slot."""

import itertools
import math
from typing import Any

import numpy as np

from eh_noma_agents.yardsticks.general.model import Law
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.processes.textbook import BernoulliHarvest
from eh_noma_gym.processes.traffic import Traffic

# A distribution with at most this many values is taken exactly.
_MOST_ATOMS = 16
# Higher counts of packets, which together are this rare, are taken as the next lower one.
_RARE = 1e-5


def nothing(width: int) -> Law:
    return Law(np.zeros((1, width)), np.ones(1))


def distinct_rows(pool: Floats) -> Law | None:
    if len(np.unique(pool[: 16 * _MOST_ATOMS], axis=0)) > _MOST_ATOMS:
        return None
    values, counts = np.unique(pool, axis=0, return_counts=True)
    return Law(values, counts / len(pool)) if len(values) <= _MOST_ATOMS else None


def atoms_of(pool: Floats, model: Any) -> Law | None:
    """A harvest's law if it is discrete: Bernoulli's exactly, and any other as the pool has it."""
    if isinstance(model, BernoulliHarvest) and 0.0 < model.probability < 1.0:
        values = model.exceeded_j(np.array([[1.0], [0.0]])).repeat(pool.shape[1], axis=1)
        return Law(values, np.array([1.0 - model.probability, model.probability]))
    return distinct_rows(pool)


def packets_of(traffic: Traffic, users: int, user: int, counts_losses: bool) -> Law:
    """Unless lost packets count, more than a queue holds are as good as that many."""
    if traffic.values is not None:
        return Law(traffic.values[:1, [user]], np.ones(1))
    exceeding = traffic.exceeding_chances(users)[: None if counts_losses else traffic.room, user]
    exceeding = exceeding[exceeding > _RARE * exceeding[0]]
    chances = -np.diff(exceeding, prepend=1.0, append=0.0)
    return Law(np.flatnonzero(chances > 0.0)[:, None].astype(np.float64), chances[chances > 0.0])


def in_bins(pool: Floats, count: int) -> Law:
    """The means of bins that are narrow where values are likely, and never very wide, so rare ones count.

    The columns rise together.
    """
    rows = np.sort(pool, axis=0)
    sums = rows.sum(axis=1)
    places = 0.5 * (np.searchsorted(sums, sums) / sums.size + (sums - sums[0]) / np.ptp(sums))
    bins = np.unique((places * count).astype(np.int64), return_inverse=True)[1]
    sizes = np.bincount(bins)
    return Law(np.column_stack([np.bincount(bins, each) / sizes for each in rows.T]), sizes / sums.size)


def mixed_means(column: Floats, chances: Floats, step: float) -> Floats:
    """The means of bins with these chances, dealt in an order that is unrelated to theirs."""
    order = np.argsort(np.arange(chances.size) * step % 1.0)
    sums = np.append(0.0, np.sort(column).cumsum()) / column.size
    below = np.interp(np.append(0.0, chances[order].cumsum()), np.linspace(0.0, 1.0, sums.size), sums)
    return (np.diff(below) / chances[order])[np.argsort(order)].clip(column.min(), column.max())


def product(laws: list[Law]) -> Law:
    """The joint law of independent ones."""
    values = [np.concatenate(rows) for rows in itertools.product(*(law.values for law in laws))]
    chances = [math.prod(each) for each in itertools.product(*(law.chances for law in laws))]
    return Law(np.array(values), np.array(chances))
