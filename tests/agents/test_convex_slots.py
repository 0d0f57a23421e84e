"""Weights and the least rate with minimum rates, order constraints or a residual, on NOMA and OMA."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

from eh_noma_agents import GreedyAgent, OptimalAgent, OracleAgent, evaluate, make_agent
from eh_noma_gym import EHVectorEnv, make_scenario
from eh_noma_gym.slot.controls import price_range
from paper_model import LN2, solve_convex
from playing import action_for, one_slot_env

pytestmark = pytest.mark.filterwarnings(
    "ignore::eh_noma_gym.ScenarioWarning", "ignore:Solution may be inaccurate"
)

# The scheme, the objective, and whether there are minimum rates. Without them the shares are ordered.
CASES = [
    ("noma", "weighted", True),
    ("noma", "least", True),
    ("noma", "least", False),
    ("oma", "weighted", True),
    ("oma", "weighted", False),
    ("oma", "least", True),
    ("oma", "least", False),
]
each_case = pytest.mark.parametrize("case", CASES, ids=str)


def random_slot(case, seed, users=None):
    """Sorted gains and parameters. Weights favour the weak, so that several users share the slot."""
    (access, objective, has_minimum_rates), rng = case, np.random.default_rng(seed)
    users = users or 1 + seed % 6
    gains = np.sort(10 ** rng.uniform(0.3, 2, users))
    gains[0] = gains[1] if seed % 4 == 3 and users > 1 else gains[0]
    weights = gains ** -rng.uniform(0.1, 0.6) * rng.uniform(0.7, 1.3, users)
    weights[rng.integers(users)] *= seed % 5 != 4 or users == 1
    parameters = {"objective": "min_rate"} if objective == "least" else {"rate_weights": weights}
    if has_minimum_rates:
        parameters["min_rate"] = np.append(rng.choice([0, 0.5, 1.5], users - 1), 2.0) / users
    return rng, gains, parameters | {"access": access, "max_power_w": 2.0}


def best_by_cvxpy(scenario, gains, served, power_w, price=0.0):
    """The best objective of the served users in nats, less the price of its power."""
    cp = pytest.importorskip("cvxpy")
    gains, nats = gains[served], cp.Variable(served.sum())
    limits = [nats >= scenario.min_rates[served] * LN2]
    if scenario.access == "noma":  # without the order constraints, which cost the least rate nothing
        spent_w = -np.diff(1 / gains, append=0) @ (cp.exp(cp.cumsum(nats)) - 1)
    else:
        powers_w, bands = (cp.Variable(len(gains), nonneg=True) for _ in range(2))
        spent_w = powers_w.sum()
        limits += [bands.sum() <= 1, nats <= -cp.rel_entr(bands, bands + cp.multiply(gains, powers_w))]
        if not scenario.has_floors and len(gains) > 1:
            limits += [cp.diff(powers_w) <= 0, cp.diff(bands) <= 0]
    earned = (
        cp.min(nats) * served.all() if scenario.objective == "min_rate" else scenario.weights[served] @ nats
    )
    return solve_convex(earned - price * spent_w, [*limits, spent_w <= power_w])


def check_feasible(scenario, info):
    assert (info["rates"] >= scenario.min_rates * ~info["outage"] * (1 - 1e-8)).all()
    assert info["powers_w"].sum() == pytest.approx(info["power_w"])
    for shares in (info["powers_w"], info.get("band_shares", np.zeros(1))):
        assert (shares >= 0).all() and (scenario.has_floors or (np.diff(shares) <= 1e-9).all())
    assert info.get("band_shares", np.zeros(1)).sum() <= 1 + 1e-9


@each_case
def test_the_best_split_and_the_answer_to_a_price_match_cvxpy(case):
    for seed, users in [*((seed, None) for seed in range(12)), (12, 40)]:
        rng, gains, parameters = random_slot(case, seed, users)
        env, _ = one_slot_env(gains, control="power", floors_raise_power=seed % 2 == 0, **parameters)
        _, reward, _, _, info = env.step(action_for(env.scenario, 10 ** rng.uniform(-1, 0.3)))
        check_feasible(env.scenario, info)
        if not info["outage"].all():
            expected = best_by_cvxpy(env.scenario, gains, ~info["outage"], info["power_w"] * (1 + 1e-9))
            # At P_th a single point is feasible, and cvxpy's tolerance is worth more.
            assert reward * LN2 == pytest.approx(expected, abs=2e-6 if seed % 2 else 1e-4)

        env, _ = one_slot_env(gains, control="price", **parameters)
        entry, (low, high) = rng.uniform(-0.5, 0.2), price_range(env.scenario)
        price = low * (high / low) ** ((entry + 1) / 2)
        _, reward, _, _, info = env.step([entry])
        expected = best_by_cvxpy(env.scenario, gains, ~info["outage"], 2.0, price)
        assert reward * LN2 - price * info["power_w"] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("has_minimum_rates", [False, True])
def test_the_least_rate_with_a_residual_matches_slsqp(has_minimum_rates):
    for seed in range(1, 5):
        rng, gains, parameters = random_slot(("noma", "least", has_minimum_rates), seed)
        env, _ = one_slot_env(gains, control="price", sic_residual=0.03, **parameters)
        entry, (low, high) = rng.uniform(-0.6, 0.0), price_range(env.scenario)
        price = low * (high / low) ** ((entry + 1) / 2)
        _, reward, _, _, info = env.step([entry])
        check_feasible(env.scenario, info)

        def slack(point, gains=gains, least_nats=env.scenario.min_rates * LN2):
            nats, powers_w = point[0], point[1:]
            up_to_w = powers_w.cumsum()
            others_w = up_to_w[-1] - up_to_w + 0.03 * (up_to_w - powers_w)
            rates = np.log1p(powers_w / (1 / gains + others_w))
            return np.concatenate([rates - nats, rates - least_nats, [2.0 - up_to_w[-1]]])

        runs = [
            minimize(
                lambda point, price=price: price * point[1:].sum() - point[0],
                rng.uniform(0, 0.3, 1 + len(gains)),
                method="SLSQP",
                bounds=[(0, None)] * (1 + len(gains)),
                constraints={"type": "ineq", "fun": slack},
                options={"ftol": 1e-12},
            )
            for _ in range(3)
        ]
        expected = -min(run.fun for run in runs if slack(run.x).min() > -1e-9)
        assert reward * LN2 - price * info["power_w"] == pytest.approx(expected, abs=1e-7)


@each_case
def test_no_full_action_beats_the_expert_whose_action_earns_the_best_split(case):
    for seed in range(6):
        rng, gains, parameters = random_slot(case, seed, 2 + seed % 2)
        parameters |= {"battery_j": (1.5, 0.4, 0.1)[seed % 3], "circuit_power_w": 0.02 * (seed > 2)}
        best = one_slot_env(gains, control="power", **parameters)[0].step([1.0])[1]
        env, observation = one_slot_env(gains, **parameters)
        action = GreedyAgent(env).predict(observation)[0]
        assert env.step(action)[1] == pytest.approx(best, abs=2e-6)

        spreads = 10 ** rng.uniform(-3, 0.5, (1000, 1))
        actions = (action + spreads * rng.normal(size=(1000, action.size))).clip(-1, 1)
        copies = EHVectorEnv(len(actions), env.scenario)
        copies.reset(seed=0)
        assert best - 1e-2 < copies.step(actions)[1].max() <= best + 1e-8


@each_case
def test_dead_channels_and_512_users_give_feasible_splits(case):
    slots = [random_slot(case, 1, 512)[1:]]
    for gains in ((0, 0, 0), (0, 8, 5e4), (1e-12, 1, 100), (5, 5, 5)):
        parameters = random_slot(case, 1, 3)[2]
        parameters |= {"rate_weights": (1, 0, 0)} if "rate_weights" in parameters else {}
        slots.append((gains, parameters | {"min_rate": np.array([0, 0.5, 0.15]) * case[2]}))
    for gains, parameters in slots:
        for control in ("power", "price"):
            env, _ = one_slot_env(gains, battery_j=10.0, control=control, **parameters)
            for entry in (-1.0, -0.999, 0.0, 1.0):
                _, reward, _, _, info = env.step([entry])
                check_feasible(env.scenario, info)
                assert np.isfinite(reward)


@pytest.mark.parametrize(
    "parameters",
    [
        {"access": "noma", "rate_weights": (3, 0, 1), "min_rate": (0.1, 0.2, 0)},
        {"access": "oma", "objective": "min_rate", "min_rate": 0.5, "floors_raise_power": False},
        {"access": "oma", "rate_weights": (3, 1.5, 1)},
    ],
    ids=str,
)
def test_the_oracle_bounds_the_optimal_policy_which_bounds_the_experts(parameters):
    """Each arrival pays for minimum rates that raise the power. The oracle is no bound if they break."""
    processes = {"channel": {"snr_db": [6, 10, 14], "min_db": 3}, "harvest": {"floor_j": 0.12}}
    scenario = make_scenario(num_users=3, battery_max_j=2.0, **processes, **parameters)

    def reward_of(agent):
        return evaluate(agent, scenario, slots=2000, seeds=1).reward[0]

    oracle = OracleAgent(scenario, slots=2000)
    offline, optimal = reward_of(oracle), reward_of(OptimalAgent(scenario))
    assert optimal < offline <= oracle.upper_bounds[0] + 1e-6
    assert offline == pytest.approx(oracle.upper_bounds[0], rel=2e-5 if oracle.exact else 5e-3)
    assert all(reward_of(make_agent(name, scenario)) < optimal for name in ("greedy", "lyapunov", "random"))


def rewards_of_prices():
    rewards = []
    for case in CASES:
        _, gains, parameters = random_slot(case, 0, 3)
        env, _ = one_slot_env(gains, control="price", **parameters)
        rewards += [env.step([entry])[1] for entry in (-1.0, -0.3, 0.0, 1.0)]
    return rewards


def test_plain_python_gives_the_same_rewards():
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.run(command, env=variables, check=True, stdout=subprocess.PIPE).stdout
    np.testing.assert_allclose(np.array(printed.split(), float), rewards_of_prices(), atol=1e-7)


if __name__ == "__main__":
    print(*rewards_of_prices())
