"""Steps per second beside CartPole. Random actions are drawn beforehand; resets are included."""

import functools
import importlib
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Figure, median_seconds

from eh_noma_agents import evaluate
from eh_noma_gym import ENV_IDS

CARTPOLE, NOMA = "CartPole-v1", "EHNoma-v0"
UPLINK_IDS, TRAFFIC_IDS = ("EHUplink-v0", "EHWirelessPowered-v0"), ("EHDeadline-v0", "EHAge-v0")
# A vector round is one whole episode, so that it holds its share of resets.
SINGLE_STEPS, VECTOR_STEPS, COPIES = 5000, 1001, 256
ROUNDS = 15
REPLAY_ROWS = 100_000


def _random_actions(env: Any, steps: int) -> list[Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    distinct = [env.action_space.sample() for _ in range(min(steps, 50_000 // getattr(env, "num_envs", 1)))]
    return [distinct[step % len(distinct)] for step in range(steps)]


def single_job(env_id: str, steps: int = SINGLE_STEPS, **parameters: Any) -> Callable[[], None]:
    env = gym.make(env_id, **parameters)
    actions = _random_actions(env, steps)

    def job() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return job


def vector_job(env_id: str, copies: int = COPIES, **parameters: Any) -> Callable[[], None]:
    env = gym.make_vec(env_id, copies, vectorization_mode="vector_entry_point", **parameters)
    actions = _random_actions(env, VECTOR_STEPS)

    def job() -> None:
        for action in actions:
            env.step(action)

    return job


def _beside_cartpole(
    kind: str, make_job: Callable[..., Callable[[], None]], steps: int, targets: dict[str, float]
) -> Iterator[Figure]:
    ids = [env_id for env_id in ENV_IDS if "Solar" not in env_id or importlib.util.find_spec("pvlib")]
    jobs = {env_id: make_job(env_id) for env_id in (CARTPOLE, *ids)}
    rng = np.random.default_rng(0)
    gains = {"values": rng.exponential(30, (REPLAY_ROWS, 4)).clip(0, 100), "start": "random"}
    arrivals = {"values": rng.exponential(0.1, REPLAY_ROWS), "start": "random"}
    jobs["replayed gains and arrivals"] = make_job(NOMA, channel=gains, harvest=arrivals)
    seconds = median_seconds(jobs, ROUNDS)
    for env_id in ids:
        detail = f"{steps / seconds[env_id]:,.0f} against {steps / seconds[CARTPOLE]:,.0f} steps/s"
        ratio = seconds[CARTPOLE] / seconds[env_id]
        yield Figure(f"{kind}: {env_id} ÷ CartPole", ratio, detail, targets.get(env_id, -np.inf))
    for name in ("replayed gains and arrivals", "EHNomaSolar-v0"):
        if name in seconds:
            yield Figure(f"{kind}: {name} ÷ {NOMA}", seconds[NOMA] / seconds[name], at_least=0.8)


def single() -> Iterator[Figure]:
    targets = {**dict.fromkeys(ENV_IDS[:4], 0.6), NOMA: 1.75}
    targets |= dict.fromkeys(UPLINK_IDS, 1.5) | dict.fromkeys(TRAFFIC_IDS, 1.25)
    yield from _beside_cartpole("single", single_job, SINGLE_STEPS, targets)
    if importlib.util.find_spec("mobile_env"):
        importlib.import_module("mobile_env")
        rival, steps = "mobile-small-central-v0", 200
        seconds = median_seconds({rival: single_job(rival, steps), NOMA: single_job(NOMA)}, 5)
        rate = steps / seconds[rival]
        yield Figure(
            f"single: {NOMA} ÷ {rival}", SINGLE_STEPS / seconds[NOMA] / rate, f"against {rate:,.0f} steps/s"
        )


def vector() -> Iterator[Figure]:
    targets = (
        {NOMA: 1.5, "EHOmaQoS-v0": 0.35} | dict.fromkeys(UPLINK_IDS, 0.4) | dict.fromkeys(TRAFFIC_IDS, 0.3)
    )
    yield from _beside_cartpole(f"{COPIES} copies", vector_job, COPIES * VECTOR_STEPS, targets)


def two_operations(info: Any) -> Any:
    return info["sum_rate"] - 0.5 * info["power_w"]


def reward() -> Iterator[Figure]:
    for kind, make_job, target in (("single", single_job, 1 / 3), (f"{COPIES} copies", vector_job, 0.5)):
        jobs = {"plain": make_job(NOMA), "own": make_job(NOMA, reward=two_operations)}
        seconds = median_seconds(jobs, ROUNDS)
        measure = f"{kind}: speed with a reward of two numpy operations ÷ without"
        yield Figure(measure, seconds["plain"] / seconds["own"], at_least=target)


def evaluation() -> Iterator[Figure]:
    slots, seeds = 10_000, 8
    jobs = {
        "vector": vector_job(NOMA),
        "evaluate": lambda: evaluate("lyapunov", NOMA, slots=slots, seeds=seeds, cores=1),
    }
    seconds = median_seconds(jobs, ROUNDS)
    ours, vector_rate = slots * seeds / seconds["evaluate"], COPIES * VECTOR_STEPS / seconds["vector"]
    detail = f"{ours:,.0f} against {vector_rate:,.0f} slots/s"
    yield Figure(f"evaluate of lyapunov on one core ÷ {COPIES} copies", ours / vector_rate, detail, 0.25)


def scaling() -> Iterator[Figure]:
    jobs = {
        "single": single_job(NOMA),
        "single, 40": single_job(NOMA, num_users=40),
        "vector": vector_job(NOMA),
        "vector, 40": vector_job(NOMA, num_users=40),
        "many": vector_job(NOMA, 10 * COPIES),
    }
    seconds = median_seconds(jobs, ROUNDS)
    for kind in ("single", "vector"):
        yield Figure(
            f"{kind}: cost of a step, 40 ÷ 4 users", seconds[f"{kind}, 40"] / seconds[kind], at_most=12
        )
    yield Figure(
        "cost of a copy's step, 2,560 ÷ 256 copies", seconds["many"] / 10 / seconds["vector"], at_most=1.2
    )


def uplink_scaling() -> Iterator[Figure]:
    for kind, make_job in (("single", single_job), ("16 copies", functools.partial(vector_job, copies=16))):
        jobs = {
            users: make_job(UPLINK_IDS[0], num_users=users, channel={"snr_db": 10})
            for users in (6, 25, 60, 250)
        }
        seconds = median_seconds(jobs, 5)
        for users in (6, 25):
            measure = f"{kind}: cost of an uplink step, {10 * users} ÷ {users} users"
            yield Figure(measure, seconds[10 * users] / seconds[users], at_most=15)
