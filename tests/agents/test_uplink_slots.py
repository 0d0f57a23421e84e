"""The uplink's best bands and its answers to prices, against general solvers on the model's equations."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from device_model import uplink_slot
from eh_noma_agents.core.batteries import answer_path, answer_with_share
from eh_noma_agents.core.decision import agent_engine, show_battery
from eh_noma_agents.core.slots import load_users, rows_of_path
from eh_noma_gym import EHEnv, make_scenario
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.slot.access import scheme_of

LN2 = math.log(2.0)
WEIGHTS = (0.7, 2.0, 1.2)
OVERHEADS = {"circuit_power_w": 0.05, "amplifier_efficiency": 0.7}


def uplink(users=3, **settings):
    return make_scenario(direction="uplink", num_users=users, battery_max_j=2.0, gain_max_db=30.0, **settings)


def random_slot(scenario, rng):
    """Gains, charges and prices at which caps bind often, and some energy is free."""
    users = scenario.num_users
    scale = 0.2 if scenario.objective == "min_rate" else 1.0
    prices = scale * rng.uniform(0.1, 2.0, users) * (rng.random(users) > 0.15)
    return 10 ** rng.uniform(0, 1.7, users), 0.06 + 10 ** rng.uniform(-1.3, 0.2, users), prices


def answered(scenario, gains, levels_j, prices):
    """The surplus that the environment pays for the answer, and the bound that the answer gives."""
    drawn_w, users = np.empty((1, gains.size)), rows_of_path(scenario, gains[None])
    bound = answer_path(agent_engine(scenario, True).handle, users, levels_j, prices[None], drawn_w)
    powers_w = np.maximum(drawn_w[0] - scenario.circuit_power_w, 0.0) * scenario.amplifier_efficiency
    changes = {"control": "power", "battery_init_j": levels_j, "channel": gains[None]}
    env = EHEnv(scenario.replace(**changes))
    env.reset(seed=0)
    return LN2 * env.step(2.0 * powers_w - 1.0)[1] - prices @ drawn_w[0], bound


def best_surplus(scenario, gains, levels_j, prices):
    """SLSQP for every set of senders, and under NOMA for every order. Its variables are SNRs, bands and t."""
    efficiency, is_oma = scenario.amplifier_efficiency, scenario.access == "oma"
    caps = gains * np.minimum(1.0, (levels_j - scenario.circuit_power_w) * efficiency)
    costs, is_least, best = prices / (gains * efficiency), scenario.objective == "min_rate", 0.0
    is_sorted = not is_oma and scenario.decoding == "strongest"
    orders = itertools.permutations if is_sorted else itertools.combinations
    sizes = range(gains.size if is_least else 1, scenario.most_senders + 1)
    for order in (list(each) for size in sizes for each in orders(range(gains.size), size)):
        n = len(order)

        def rates(x, n=n):
            s, earlier = x[:n], np.cumsum(x[:n]) - x[:n]
            if is_oma:
                return x[n:-1] * np.log1p(s / x[n:-1])
            return np.log1p(s / (1 + s.sum() - earlier - s + scenario.sic_residual * earlier))

        def loss(x, n=n, order=order, rates=rates):
            return costs[order] @ x[:n] - (x[-1] if is_least else scenario.weights[order] @ rates(x))

        def slack(x, n=n, rates=rates):
            return np.r_[1 - x[n:-1].sum(), -np.diff(x[:n]) * is_sorted, (rates(x) - x[-1]) * is_least]

        bounds = [(0, cap) for cap in caps[order]] + [(1e-9, 1)] * n + [(0, None)]
        start = np.r_[caps[order].min() * 0.5 ** np.arange(1, n + 1), np.full(n, 1 / n), 0.0]
        rules = {"constraints": {"type": "ineq", "fun": slack}, "options": {"ftol": 1e-11}}
        found = minimize(loss, start, method="SLSQP", bounds=bounds, **rules)
        if slack(found.x).min() > -1e-8:
            best = max(best, -found.fun - scenario.circuit_power_w * prices[order].sum())
    return best


EXACT = [
    {},
    {**OVERHEADS, "users": 4, "access": "oma"},
    {"max_senders": 2, "users": 4, "access": "oma"},
    {"max_senders": 1, "sic_residual": 0.1, "rate_weights": WEIGHTS},
    {"access": "oma", "rate_weights": WEIGHTS},
    {"access": "oma", "rate_weights": WEIGHTS, "max_senders": 2, **OVERHEADS},
    {"access": "oma", "objective": "min_rate"},
    {"access": "oma", "objective": "min_rate", **OVERHEADS},
    {"decoding": "fixed", "rate_weights": (0.5, 1.0, 1.0, 1.6), "users": 4},
    {"decoding": "fixed", "rate_weights": (0.5, 1.0, 1.6), **OVERHEADS},
    {"objective": "min_rate"},
    {"objective": "min_rate", "sic_residual": 0.1, **OVERHEADS},
    {"objective": "min_rate", "decoding": "fixed", "sic_residual": 0.05},
]
SEARCHED = [
    {"rate_weights": WEIGHTS},
    {"rate_weights": WEIGHTS, "decoding": "fixed", **OVERHEADS},
    {"sic_residual": 0.05},
    {"sic_residual": 0.1, "rate_weights": WEIGHTS, "max_senders": 2},
]


@pytest.mark.parametrize("settings", EXACT + SEARCHED, ids=str)
def test_an_answer_to_prices_is_the_best_or_says_how_far_it_may_be(settings):
    scenario, rng = uplink(**settings), np.random.default_rng(3)
    assert bool(scheme_of(scenario).best_use(scenario).shortfall) == (settings in SEARCHED)
    for _ in range(4):
        slot = random_slot(scenario, rng)
        (surplus, bound), best = answered(scenario, *slot), best_surplus(scenario, *slot)
        assert bound >= max(best, surplus) - 1e-6
        if settings in SEARCHED:
            assert surplus >= 0.99 * best
        else:
            assert (surplus, bound) == pytest.approx((best, best), abs=1e-5)


def test_the_search_among_many_senders_keeps_its_bound():
    scenario, rng = uplink(40, max_senders=3, **OVERHEADS), np.random.default_rng(4)
    assert "sets of senders" in scheme_of(scenario).best_use(scenario).shortfall
    gains, levels_j, prices = random_slot(scenario, rng)
    sets = np.array(list(itertools.combinations(np.argsort(prices / gains), 3)))
    caps, costs = 0.7 * gains * np.minimum(levels_j - 0.05, 1 / 0.7), prices / (0.7 * gains)
    level, paid = np.ones(len(sets)), np.zeros(len(sets))
    for k in sets.T:
        snrs = np.clip(1 / np.maximum(costs[k], 1e-30) - level, 0, caps[k])
        level, paid = level + snrs, paid + costs[k] * snrs + 0.05 * prices[k] * (snrs > 0)
    best, (surplus, bound) = (np.log(level) - paid).max(), answered(scenario, gains, levels_j, prices)
    assert 0.99 * best <= surplus <= best + 1e-9 <= bound + 2e-9


@pytest.mark.parametrize("weights", [1.0, (1.0, 2.3, 0.0, 1.4)])
def test_the_best_bands_deliver_the_most_weighted_packets(weights):
    rng, traffic = np.random.default_rng(5), {"rate_per_packet": 0.5, "max_per_slot": 3}
    traffic["values"] = np.full((1, 4), 3)
    channel = 10 ** rng.uniform(-0.3, 0.7, (20, 4))
    given = {"access": "oma", "control": "power", "traffic": traffic, "rate_weights": weights}
    scenario = make_scenario(direction="uplink", harvest="mains", channel=channel, **given)
    env = EHEnv(scenario)
    env.reset(seed=0)
    env.step(np.ones(4))
    for gains in channel[1:]:

        def band(snr, packets):
            def excess(share):
                return share * math.log2(1 + snr / share) - 0.5 * packets

            return 0.0 if packets == 0 else brentq(excess, 1e-9, 1) if excess(1) > 0 else 2.0

        needs = [[band(snr, packets) for packets in range(4)] for snr in gains]
        plans = itertools.product(range(4), repeat=4)
        most = max(
            scenario.weights @ plan for plan in plans if np.choose(plan, np.transpose(needs)).sum() <= 1
        )
        assert env.step(np.ones(4))[1] == pytest.approx(most)


@kernel
def answer_in_shares(handle, users, levels_j, arrivals_j, prices):
    load_users(handle[0], users)
    for k in range(levels_j.size):
        show_battery(handle[0], k, levels_j[k], arrivals_j[k])
    return answer_with_share(handle[0], prices, 22)[0]


@pytest.mark.parametrize("harvest_time", ["before", "after"])
def test_the_harvesting_share_maximises_the_reward_less_the_price_of_the_net_energy(harvest_time):
    scenario, rng = uplink(2, harvest_time=harvest_time, charge_limit_j=0.3), np.random.default_rng(6)
    engine = agent_engine(scenario, True)
    for _ in range(4):
        (gains, levels_j, prices), arrivals_j = random_slot(scenario, rng), rng.uniform(0.3, 1.5, 2)

        def surplus(action, slot=(levels_j, gains, arrivals_j), prices=prices):
            _, rates, next_j, _ = uplink_slot(scenario, *slot, action)
            return LN2 * rates.sum() + prices @ (next_j - slot[0])

        users = rows_of_path(scenario, gains[None])[0]
        value = answer_in_shares(engine.handle, users, levels_j, arrivals_j, prices)
        chosen = [*np.asarray(engine.slot.batteries)["power_w"][:2], engine.slot.harvest_share]
        assert value == pytest.approx(surplus(2.0 * np.array(chosen) - 1.0))
        searches = (
            minimize(lambda x: -surplus(x), x, method="Nelder-Mead") for x in rng.uniform(-1, 0, (2, 3))
        )
        assert value >= max(-each.fun for each in searches) - 1e-4
