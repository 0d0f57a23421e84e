"""The best causal policy by brute force, with the batteries, the arrivals and the powers all on one grid."""

import itertools

import numpy as np


class Pick:
    """Draws one of a few rows, each as likely as the others."""

    independent = True

    def __init__(self, rows):
        self.rows = rows

    def draw(self, rng, slots, *shape):
        return rng.choice(self.rows, slots)


def grid_optimum(rewards, levels, arrivals, sees_arrival=True):
    """The long-run reward, by relative value iteration. Energies are counted in steps of the grid.

    `rewards` has an axis for the equally likely channels, and one for what each battery spends. `levels` and
    `arrivals` have an entry for each battery: its number of levels, and its equally likely arrivals.
    """
    charges, spends = np.indices(levels), rewards.shape[1:]
    tops = np.reshape(levels, (-1, *[1] * len(levels))) - 1
    after_arrivals = [
        tuple(np.minimum(charges + np.reshape(arrival, tops.shape), tops))
        for arrival in itertools.product(*arrivals)
    ]
    values = np.zeros(levels)
    for _ in range(5000):
        later = np.array([values[charged] for charged in after_arrivals])
        later = later if sees_arrival else later.mean(axis=0, keepdims=True)
        best = np.full((len(rewards), *later.shape), -np.inf)
        for spend in np.ndindex(spends):
            left = tuple(slice(count - spent) for count, spent in zip(levels, spend, strict=True))
            able = best[(..., *(slice(spent, None) for spent in spend))]
            np.maximum(able, np.add.outer(rewards[(..., *spend)], later[(..., *left)]), out=able)
        gains = best.mean(axis=(0, 1)) - values
        if np.ptp(gains) < 1e-5:
            return gains.mean()
        values += 0.9 * (gains - gains.min())  # less than a whole step, so that a periodic chain settles too
    raise AssertionError("the value iteration did not converge")
