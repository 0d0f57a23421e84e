"""The time that the experts, the yardsticks and training take."""

import functools
import importlib.util
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from timing import Figure, median_seconds, seconds_of

from eh_noma_agents import LyapunovAgent, evaluate
from eh_noma_agents.yardsticks.dynamic_programme import solve
from eh_noma_gym import ENV_IDS, Decoder, EHVectorEnv, make_scenario

BATCH, SOLVED_SLOTS = 256, 32


def lyapunov() -> Iterator[Figure]:
    if not importlib.util.find_spec("cvxpy"):
        print("| lyapunov against cvxpy | skipped | | needs the dev extra |")
        return
    import cvxpy as cp

    env = EHVectorEnv(BATCH, "EHOmaQoS-v0")
    agent, (observations, _) = LyapunovAgent(env), env.reset(seed=0)
    for _ in range(100):  # until the batteries are where the policy keeps them
        observations = env.step(agent.predict(observations)[0])[0]
    slots, scenario = Decoder(env.scenario)(observations[:SOLVED_SLOTS]), env.scenario

    gains, price = cp.Parameter(scenario.num_users, nonneg=True), cp.Parameter()
    powers, bands = cp.Variable(scenario.num_users, nonneg=True), cp.Variable(scenario.num_users, nonneg=True)
    nats = -cp.rel_entr(bands, bands + cp.multiply(gains, powers))
    limits = [powers.sum() <= scenario.max_power_w, bands.sum() <= 1, nats >= scenario.min_rates * np.log(2)]
    problem = cp.Problem(cp.Maximize(nats.sum() - price * powers.sum()), limits)

    def solve_each() -> list[float]:
        solved_w = []
        for gains.value, price.value in zip(slots.gains, (agent.C - slots.battery_j) / agent.V, strict=True):
            problem.solve(solver=cp.CLARABEL)
            solved_w.append(float(np.sum(np.asarray(powers.value))))
        return solved_w

    ours_w = (agent.predict(observations)[0][:SOLVED_SLOTS, 0] + 1) / 2 * scenario.max_power_w
    np.testing.assert_allclose(solve_each(), ours_w, atol=2e-3)
    seconds = median_seconds(
        {"ours": lambda: [agent.predict(observations) for _ in range(20)], "cvxpy": solve_each}, 15
    )
    ours_s, theirs_s = seconds["ours"] / (20 * BATCH), seconds["cvxpy"] / SOLVED_SLOTS
    detail = f"{ours_s * 1e6:.2f} against {theirs_s * 1e6:,.0f} µs"
    yield Figure("prepared cvxpy ÷ batched lyapunov, EHOmaQoS-v0", theirs_s / ours_s, detail, at_least=300)


def yardsticks() -> Iterator[Figure]:
    jobs = {
        n: functools.partial(evaluate, "oracle", "EHNoma-v0", slots=n, seeds=1)
        for n in (1000, 10_000, 100_000)
    }
    seconds = median_seconds(jobs, 3)
    yield Figure("oracle on 10,000 slots with its replay, s", seconds[10_000], at_most=1.0)
    for slots in (1000, 10_000):
        yield Figure(
            f"oracle, {10 * slots:,} ÷ {slots:,} slots", seconds[10 * slots] / seconds[slots], at_most=15
        )
    scenarios = {env_id: make_scenario(env_id) for env_id in ENV_IDS[:10] if "Solar" not in env_id}
    ready = median_seconds({name: functools.partial(solve, each) for name, each in scenarios.items()}, 1)
    slowest = max(ready, key=ready.__getitem__)
    yield Figure("optimal is ready, slowest NOMA or OMA id, s", ready[slowest], slowest, at_most=10)


def training() -> Iterator[Figure]:
    if not importlib.util.find_spec("stable_baselines3"):
        print("| training | skipped | | needs the train extra |")
        return
    from eh_noma_agents.training import EHVecEnv, train

    step_wait, stepping_s = EHVecEnv.step_wait, []

    def timed_step(env: Any) -> Any:
        start = time.perf_counter()
        result = step_wait(env)
        stepping_s.append(time.perf_counter() - start)
        return result

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(EHVecEnv, "step_wait", timed_step):
        total_s = seconds_of(lambda: train("EHNoma-v0", Path(folder, "run"), progress=False))
    yield Figure("default PPO training on EHNoma-v0, s", total_s)
    yield Figure("the environment's share of it, %", 100 * sum(stepping_s) / total_s, at_most=10)
