"""Cooperating pairs: steps beside CartPole, and a best split beside a conic solver."""

import importlib.util
from collections.abc import Callable, Iterator

import numpy as np
import stepping
from timing import Figure, median_seconds

from eh_noma_gym import EHVectorEnv, make_scenario
from eh_noma_gym.kernels.numerics import NATS_PER_BIT, Floats

COOP = "EHCoop-v0"
SOLVED_SLOTS = 20
POWER_W, RELAY_W = 0.8, 0.05


def cooperation() -> Iterator[Figure]:
    kinds = (
        ("single", stepping.single_job, stepping.SINGLE_STEPS, 0.8),
        (f"{stepping.COPIES} copies", stepping.vector_job, stepping.COPIES * stepping.VECTOR_STEPS, 0.1),
    )
    for kind, make_job, steps, target in kinds:
        seconds = median_seconds({name: make_job(name) for name in (stepping.CARTPOLE, COOP)}, 5)
        ours, theirs = seconds[COOP], seconds[stepping.CARTPOLE]
        detail = f"{steps / ours:,.0f} against {steps / theirs:,.0f} steps/s"
        yield Figure(f"{kind}: {COOP} ÷ CartPole", theirs / ours, detail, target)
    if importlib.util.find_spec("cvxpy"):
        yield _best_split()
    else:
        print("| a best split against cvxpy | skipped | | needs the dev extra |")


def _best_split() -> Figure:
    """On slots in which both relays forward and all are served. Ours is a whole step, with admission."""
    rng, copies = np.random.default_rng(0), stepping.COPIES
    slots = np.column_stack(
        [rng.uniform(low, high, (SOLVED_SLOTS, 2)) for low, high in ((30, 90), (2, 8), (10, 100))]
    )
    scenario = make_scenario(
        COOP,
        control="power",
        channel=slots[:, [0, 2, 1, 3]],
        relay={"channel": slots[:, 4:], "battery_max_j": 100},
        battery_max_j=1000,
    )
    env, solve = EHVectorEnv(copies, scenario), _prepared_problem()
    action = np.tile(2 * np.array([POWER_W, RELAY_W / 0.2, RELAY_W / 0.2]) - 1, (copies, 1))

    def ours() -> list[float]:
        env.reset(seed=0)
        return [env.step(action)[-1]["sum_rate"][0] for _ in slots]

    def theirs() -> list[float]:
        return [solve(*gains.reshape(3, 2)) for gains in slots]

    np.testing.assert_allclose(ours(), theirs(), atol=1e-4)
    seconds = median_seconds({"ours": ours, "theirs": theirs}, 5)
    our_s, their_s = seconds["ours"] / (copies * SOLVED_SLOTS), seconds["theirs"] / SOLVED_SLOTS
    detail = f"{1e6 * our_s:.1f} against {1e6 * their_s:,.0f} µs"
    return Figure("a prepared cvxpy problem ÷ a best split of two pairs", their_s / our_s, detail, 100)


def _prepared_problem() -> Callable[[Floats, Floats, Floats], float]:
    import cvxpy as cp

    noise, gap, reach = (cp.Parameter(2, nonneg=True) for _ in range(3))
    listen, forward, power, near, direct, both, alone, total = (cp.Variable(2, nonneg=True) for _ in range(8))
    floor = 0.5 * NATS_PER_BIT
    rules = [
        cp.ExpCone(near + floor, listen, total),
        cp.multiply(noise, total - listen) <= power,
        cp.ExpCone(near + direct, listen, both),
        cp.ExpCone(direct, listen, alone),
        cp.multiply(noise, both - listen) + cp.multiply(gap, alone - listen) <= power,
        cp.ExpCone(floor - direct, forward, forward + reach),
        near >= floor,
        cp.sum(power) <= POWER_W,
        cp.sum(listen + forward) <= 1,
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(near) + 2 * floor), rules)

    def solve(near_gains: Floats, far_gains: Floats, links: Floats) -> float:
        noise.value, gap.value, reach.value = 1 / near_gains, 1 / far_gains - 1 / near_gains, RELAY_W * links
        return float(problem.solve(cp.CLARABEL)) / NATS_PER_BIT

    return solve
