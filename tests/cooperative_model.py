"""The cooperative model, written from its equations for a conic solver, and handles on the kernels."""

import itertools
import math

import cvxpy as cp
import numpy as np

from eh_noma_gym import EHEnv, make_scenario

LN2 = math.log(2.0)


def pair_rates(gains, link, powers_w, relay_w, band, listen):
    """In bit/s/Hz, near user first."""
    strong = int(gains[1] > gains[0])
    a, b, p, s = gains[strong], gains[1 - strong], powers_w[strong], powers_w[1 - strong]

    def bits(width, signal, noise=0.0):
        return width * math.log2(1 + signal / (width + noise)) if width > 0 else 0.0

    heard = bits(listen, s * b, p * b) + bits(band - listen, relay_w * link)
    rates = [bits(listen, p * a), min(bits(listen, s * a, p * a), heard)]
    return rates[::-1] if strong else rates


def slot_model(gains, floors, served, power_w, relay_w):
    """The sum rate in nats and the constraints. A near user in outage forwards nothing."""
    pairs = len(gains) // 3
    rates, spent, bands, rules = [], [], [], []
    for pair in range(pairs):
        users = sorted((k for k in (2 * pair, 2 * pair + 1) if served[k]), key=lambda k: -gains[k])
        if not users:
            continue
        listen, own_w, near, total = (cp.Variable(nonneg=True) for _ in range(4))
        a = gains[users[0]]
        rules += [near >= floors[users[0]] * LN2]
        spent, bands, rates = [*spent, own_w], [*bands, listen], [*rates, total]
        rules += [cp.ExpCone(total, listen, listen + a * own_w)]
        if len(users) == 1:
            rules += [near == total]
            continue
        b = gains[users[1]]
        direct, both, alone, forward = (cp.Variable(nonneg=True) for _ in range(4))
        link = gains[2 * pairs + pair] if users[0] == 2 * pair else 0.0
        bands.append(forward)
        rules += [
            total - near >= floors[users[1]] * LN2,
            cp.ExpCone(near + direct, listen, both),
            cp.ExpCone(direct, listen, alone),
            (both - listen) / a + (1 / b - 1 / a) * (alone - listen) <= own_w,
            cp.ExpCone(total - near - direct, forward, forward + link * relay_w[pair]),
        ]
    if not rates:
        return cp.Constant(0.0), []
    return sum(rates), [*rules, sum(spent) <= power_w, sum(bands) <= 1]


def solved(objective, rules):
    problem = cp.Problem(cp.Maximize(objective), rules)
    try:
        problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return -math.inf
    return problem.value if problem.status.startswith("optimal") else -math.inf


def all_sets(floors):
    return itertools.product(*[(True, False) if floor else (True,) for floor in floors])


def one_slot(gains, relay_w, power_w=1.0, **changes):
    """An environment that meets these gains, near, far and then links, with these powers in its batteries."""
    gains, pairs = np.asarray(gains, float), len(gains) // 3
    scenario = make_scenario(
        "EHCoop-v0",
        num_users=2 * pairs,
        channel=gains[None, : 2 * pairs],
        relay={"channel": gains[None, 2 * pairs :], "battery_init_j": list(relay_w)},
        battery_init_j=power_w,
        gain_max_db=60,
        **changes,
    )
    env = EHEnv(scenario)
    return env, env.reset(seed=0)[0]


def check_slot(scenario, levels_j, info):
    """All constraints of a slot that started from these levels, the transmitter's first. Returns the next."""
    users, pairs, relay = scenario.num_users, scenario.num_relays, scenario.relay
    gains, served, bands, listens = info["gains"], ~info["outage"], info["band_shares"], info["listen_shares"]
    assert all(np.isfinite(value).all() for value in info.values())
    powers_w = np.append(info["power_w"], info["relay_powers_w"])
    arrivals_j = np.append(info["arrival_j"], info["relay_arrivals_j"])
    top_w, top_j, limit_j = (
        np.append(getattr(scenario, name), relay.each(name, pairs))
        for name in ("max_power_w", "battery_max_j", "charge_limit_j")
    )
    lowest_j = np.append(scenario.battery_min_j, np.zeros(pairs))
    drawn_w = np.where(powers_w > 0, powers_w / scenario.amplifier_efficiency + scenario.circuit_power_w, 0)
    left_j = levels_j - lowest_j - drawn_w * scenario.slot_s
    assert (powers_w >= 0).all() and (powers_w <= top_w).all() and (left_j >= -1e-12 * top_j).all()
    stored_j = np.minimum(arrivals_j * scenario.charge_efficiency, limit_j)
    next_j = np.append(info["battery_j"], info["relay_batteries_j"])
    expected_j = np.minimum(lowest_j + left_j * (1 - scenario.leakage_per_slot) + stored_j, top_j)
    np.testing.assert_allclose(next_j / top_j, expected_j / top_j, rtol=0, atol=1e-12)
    assert (next_j >= lowest_j).all() and (next_j <= top_j).all()

    pair_bands = bands.reshape(pairs, 2).max(axis=1)
    assert (info["powers_w"] >= 0).all() and not info["powers_w"][~served].any()
    assert math.isclose(info["powers_w"].sum(), info["power_w"], rel_tol=1e-9)
    assert pair_bands.sum() <= 1 + 1e-9 and (listens >= 0).all() and (listens <= pair_bands).all()
    for pair in range(pairs):
        own, relay_w = slice(2 * pair, 2 * pair + 2), info["relay_powers_w"][pair]
        forwards = served[own].all() and gains[2 * pair] >= gains[2 * pair + 1] and gains[users + pair] > 0
        assert (forwards and relay_w > 0) or (relay_w == 0 and listens[pair] == pair_bands[pair])
        seen = np.where(served[own], gains[own], 0.0)
        link, own_w = gains[users + pair], info["powers_w"][own]
        rates = pair_rates(seen, link, own_w, relay_w, pair_bands[pair], listens[pair])
        np.testing.assert_allclose(info["rates"][own], rates, rtol=1e-7, atol=1e-12)
    assert (info["rates"][served] >= scenario.min_rates[served] * (1 - 1e-6)).all()
    assert scenario.min_rates[~served].all()
    return next_j


def start_levels_j(scenario):
    return np.append(scenario.start_battery_j, scenario.relay.each("battery_init_j", scenario.num_relays))


def random_slot(rng, pairs):
    """Gains with ties and swapped pairs, relay powers, a power, and floors."""
    gains = np.append(rng.exponential(np.tile([60.0, 8.0], pairs)), rng.exponential(60.0, pairs))
    gains = np.where(rng.random(3 * pairs) < 0.15, 40.0, gains + 0.05)
    relay_w = rng.choice([0.0, 0.003, 0.03, 0.2], pairs) * rng.uniform(0.5, 1, pairs)
    floors = rng.choice([0.0, 0.3, 0.6, 1.0], 2 * pairs) if rng.random() < 0.4 else np.full(2 * pairs, 0.5)
    return gains, relay_w, 10 ** rng.uniform(-1.6, 0), floors


def random_setting(seed):
    """Plausible parameters that mix the features."""
    rng = np.random.default_rng(seed)
    pairs = int(rng.choice([1, 2, 3, 5]))
    return {
        "control": ("full", "power", "price")[seed % 3],
        "num_users": 2 * pairs,
        "channel": {
            "kind": ("rayleigh", "uniform", "rayleigh", "constant")[rng.integers(4)],
            "snr_db": (np.tile([17, 8], pairs) + rng.normal(0, 3, 2 * pairs)).tolist(),
        },
        "min_rate": (rng.choice([0, 0.2, 0.6], 2 * pairs), 0.5, 1 / pairs)[rng.integers(3)],
        "floors_raise_power": bool(rng.random() < 0.3),
        "battery_min_j": rng.choice([0, 0.5]),
        "battery_max_j": rng.uniform(2.5, 12),
        "slot_s": rng.choice([1, 0.5]),
        "leakage_per_slot": rng.choice([0, 0.003]),
        "circuit_power_w": rng.choice([0, 0.004]),
        "amplifier_efficiency": rng.choice([1, 0.6]),
        "charge_efficiency": rng.choice([1, 0.8]),
        "rate_weights": rng.choice([1, 0.7]),
        "observe_arrival": bool(rng.integers(2)),
        "relay": {
            "battery_max_j": rng.uniform(0.45, 1, pairs),
            "max_power_w": rng.uniform(0.03, 0.1, pairs),
            "harvest": ({"rate": 1.0}, {"kind": "exponential", "mean_j": 0.01})[rng.integers(2)],
        },
    }
