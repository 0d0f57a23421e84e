"""Hybrid access written down anew, with enumeration and a general solver. Rates are in bit/s/Hz."""

import itertools

import numpy as np
from scipy.optimize import minimize


def rates(gains, groups, bands, powers_w, residual):
    """Each user has its gain on its band, and its group's band. The later of tied users is the stronger."""
    rank = np.argsort(np.argsort(gains, kind="stable"))
    together = np.equal.outer(groups, groups)
    heard_w = (together * (np.less.outer(rank, rank) + residual * np.greater.outer(rank, rank))) @ powers_w
    bands = np.maximum(bands, 1e-300)
    return bands * np.log2(1 + powers_w * gains / (bands + gains * heard_w))


def own_gains(gains, groups):
    return gains if gains.ndim == 1 else gains[np.arange(len(gains)), groups]


def groupings(users, most, subchannels=None):
    """Every way to seat the users. Flat groups are numbered by their first member."""
    for groups in itertools.product(range(subchannels or users), repeat=users):
        is_canonical = subchannels or all(g <= max(groups[:k], default=-1) + 1 for k, g in enumerate(groups))
        if is_canonical and np.bincount(groups).max() <= most:
            yield np.array(groups)


def best_in_groups(gains, groups, floors, residual, power_w, price=None, extra_starts=0):
    """The best sum rate at this power, or with a price the best surplus up to it; −inf if none is found.

    SLSQP starts once from equal shares, once with each user far ahead, and from random points.
    """
    users, own, is_flat = len(groups), own_gains(gains, groups), gains.ndim == 1
    count = groups.max() + 1 if is_flat else 0

    def rates_at(x):
        bands = x[users:][groups] if is_flat else np.full(users, 1 / gains.shape[1])
        return rates(own, groups, bands, power_w * x[:users], residual)

    def loss(x):
        return (price or 0.0) * power_w * x[:users].sum() - rates_at(x).sum()

    def slack(x):
        return np.concatenate([rates_at(x) - floors, [1 - x[:users].sum(), 1 - x[users:].sum()]])

    rng, best = np.random.default_rng(0), -np.inf
    for weights in [np.ones(users), *(0.3 + 3 * np.eye(users)), *rng.dirichlet(np.ones(users), extra_starts)]:
        shares = weights / weights.sum()
        start = np.concatenate([shares, np.bincount(groups, shares)[:count]])
        bounds = [(0, 1)] * users + [(1e-9, 1)] * count
        limits, options = {"type": "ineq", "fun": slack}, {"ftol": 1e-11, "maxiter": 200}
        found = minimize(loss, start, method="SLSQP", bounds=bounds, constraints=limits, options=options)
        if slack(found.x).min() > -1e-8:
            best = max(best, -found.fun)
    return best


def best_of_all(gains, most, floors, residual, power_w, price=None):
    subchannels = gains.shape[1] if gains.ndim == 2 else None
    return max(
        best_in_groups(gains, groups, floors, residual, power_w, price)
        for groups in groupings(len(gains), most, subchannels)
    )


def check_slot(scenario, info):
    """The slot obeys the model, whatever the action was."""
    served, groups, bands = ~info["outage"], info["groups"], info["band_shares"]
    assert (groups[~served] == -1).all() and (groups[served] >= 0).all()
    assert not info["powers_w"][~served].any() and not bands[~served].any() and (info["powers_w"] >= 0).all()
    assert np.bincount(groups[served], minlength=1).max() <= scenario.max_group_size
    labels, firsts = np.unique(groups[served], return_index=True)
    group_bands = bands[served][firsts]
    np.testing.assert_array_equal(bands[served], group_bands[np.searchsorted(labels, groups[served])])
    if scenario.subchannels:
        np.testing.assert_allclose(group_bands, 1 / scenario.subchannels)
    elif served.any():
        np.testing.assert_allclose(group_bands.sum(), 1, rtol=1e-9)
    expected = rates(own_gains(info["gains"], groups), groups, bands, info["powers_w"], scenario.sic_residual)
    np.testing.assert_allclose(info["rates"], expected, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(info["powers_w"].sum(), info["power_w"], rtol=1e-9, atol=1e-300)
    assert (info["rates"][served] >= scenario.min_rates[served] * (1 - 1e-6)).all()
    assert served[scenario.min_rates == 0].all()
