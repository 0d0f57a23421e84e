"""The paper's equations and general solvers, written without any of the package's code."""

import itertools

import numpy as np
from scipy.optimize import brentq, minimize

LN2 = np.log(2.0)


def noma_rates(gains, powers):
    """In bit/s/Hz. Of users with equal gains, the one listed first counts as the weaker."""
    order = np.argsort(gains, kind="stable")
    rates = np.zeros(len(gains))
    for place, user in enumerate(order):
        interference = powers[order[place + 1 :]].sum() * gains[user]
        rates[user] = np.log1p(powers[user] * gains[user] / (1 + interference)) / LN2
    return rates


def oma_rates(gains, powers, bands):
    safe = np.maximum(bands, 1e-200)
    return bands * np.log1p(powers * gains / safe) / LN2


def least_power(access, gains, floors):
    """By equation (39) for NOMA; for OMA by nested root finding on the conditions (72) to (75)."""
    gains, floors = np.asarray(gains, float)[floors > 0], floors[floors > 0]
    if len(gains) == 0:
        return 0.0
    if gains.min() == 0:
        return np.inf
    if access == "noma":
        total = 0.0
        for user in np.argsort(-gains):
            total += (2 ** floors[user] - 1) * (total + 1 / gains[user])
        return total

    def nats(log_price):
        def excess(y, gain):
            return y * np.exp(y) - np.expm1(y) - gain * np.exp(log_price)

        return np.array([brentq(excess, 0, 200, args=(gain,), xtol=1e-15) for gain in gains])

    log_price = brentq(lambda x: (floors * LN2 / np.maximum(nats(x), 1e-30)).sum() - 1, -40, 100, xtol=1e-12)
    return float((floors * LN2 / nats(log_price) * np.expm1(nats(log_price)) / gains).sum())


def most_served(access, gains, floors, budget):
    """By trying every set of users. Returns how many floors can be met, and the least power for that many."""
    users = np.flatnonzero(floors > 0)
    for count in range(len(users), 0, -1):
        sets = map(list, itertools.combinations(users, count))
        cheapest = min(least_power(access, gains[chosen], floors[chosen]) for chosen in sets)
        if cheapest <= budget:
            return count, cheapest
    return 0, 0.0


def convex_slots(access, gains, floors):
    """cvxpy expressions for sorted gains of shape (slots, K): the sum rates in nats, powers, constraints."""
    import cvxpy as cp

    if access == "noma":
        # With floors, the power that a vector of rates needs is convex in those rates.
        nats = cp.Variable(gains.shape)
        steps = 1 / gains - np.hstack([1 / gains[:, 1:], np.zeros((len(gains), 1))])
        power = cp.sum(cp.multiply(steps, cp.exp(cp.cumsum(nats, axis=1)) - 1), axis=1)
        return cp.sum(nats, axis=1), power, [nats >= floors * LN2]
    powers, bands = cp.Variable(gains.shape, nonneg=True), cp.Variable(gains.shape, nonneg=True)
    nats = -cp.rel_entr(bands, bands + cp.multiply(gains, powers))
    constraints = [cp.sum(bands, axis=1) <= 1]
    if np.any(floors):
        constraints.append(nats >= floors * LN2)
    elif gains.shape[1] > 1:
        constraints += [cp.diff(powers, axis=1) <= 0, cp.diff(bands, axis=1) <= 0]
    return cp.sum(nats, axis=1), cp.sum(powers, axis=1), constraints


def solve_convex(objective, constraints):
    import cvxpy as cp

    problem = cp.Problem(cp.Maximize(objective), constraints)
    problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.status in ("optimal", "optimal_inaccurate")
    return problem.value


def best_slot(access, gains, floors, price, max_power):
    """The maximum of (sum rate in nats) − price × power, and that power, for sorted gains."""
    if access == "oma" or np.any(floors):
        import cvxpy as cp

        nats, power, constraints = convex_slots(access, gains[None], floors[None])
        if access == "noma" and price < 0:  # paid power: the objective is no longer in cvxpy's rules
            return solve_convex(
                cp.sum(nats), [*constraints, power <= max_power]
            ) - price * max_power, max_power
        value = solve_convex(cp.sum(nats - price * power), [*constraints, power <= max_power])
        return value, float(power.value[0])
    users = len(gains)
    result = minimize(
        lambda p: price * p.sum() - noma_rates(gains, p).sum() * LN2,
        np.linspace(1, 0.5, users) * max_power / (2 * users),
        method="SLSQP",
        bounds=[(0, max_power)] * users,
        constraints={"type": "ineq", "fun": lambda p: np.append(-np.diff(p), max_power - p.sum())},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return -result.fun, result.x.sum()


def best_path(scenario, gains, arrivals):
    """The offline optimum's mean sum rate in bit/s/Hz."""
    slots, slot_s, kept = len(arrivals), scenario.slot_s, 1 - scenario.leakage_per_slot
    order = np.argsort(gains, axis=1, kind="stable")
    gains, floors = np.take_along_axis(gains, order, 1), scenario.min_rates[order]
    offered = np.minimum(arrivals * scenario.charge_efficiency, scenario.charge_limit_j)
    start, capacity = scenario.start_battery_j - scenario.battery_min_j, scenario.capacity_j
    if scenario.access == "oma" or np.any(floors):
        import cvxpy as cp

        nats, power, constraints = convex_slots(scenario.access, gains, floors)
        level = cp.Variable(slots + 1)
        left = level[:-1] - slot_s * power
        constraints += [power <= scenario.max_power_w, left >= 0, level <= capacity, level[0] == start]
        return solve_convex(cp.sum(nats), [*constraints, level[1:] <= kept * left + offered]) / LN2 / slots

    # NOMA with ordered shares is outside cvxpy's rules. The shares are equal, as `best_slot` confirms.
    users = gains.shape[1]
    above, own = gains * np.arange(users)[::-1] / users, gains / users

    def loss(x):
        power = x[:slots, None]
        slopes = (above + own) / (1 + (above + own) * power) - above / (1 + above * power)
        nats = np.log1p(own * power / (1 + above * power)).sum()
        return -nats, np.append(-slopes.sum(axis=1), np.zeros(slots))

    # The unknowns are the powers, then the level before each slot.
    eye = np.eye(slots)
    left = np.hstack([-slot_s * eye, eye])
    rows = np.vstack([left, kept * left[:-1] - np.hstack([0 * eye, eye])[1:]])
    offsets = np.append(np.zeros(slots), offered[:-1])
    result = minimize(
        loss,
        np.zeros(2 * slots),
        jac=True,
        method="SLSQP",
        bounds=[(0, scenario.max_power_w)] * slots + [(0, start)] + [(0, capacity)] * (slots - 1),
        constraints={"type": "ineq", "fun": lambda x: rows @ x + offsets, "jac": lambda x: rows},
        options={"ftol": 1e-11, "maxiter": 2000},
    )
    return -result.fun / LN2 / slots
