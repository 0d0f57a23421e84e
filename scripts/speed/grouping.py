"""Hybrid access: its steps, its search for the best groups, and its benchmark."""

import functools
import runpy
from collections.abc import Iterator
from pathlib import Path

import stepping
from timing import Figure, median_seconds, seconds_of

from eh_noma_agents import GreedyAgent
from eh_noma_gym import Decoder, EHVectorEnv

IDS = ("EHHybridQoS-v0", "EHMulticarrier-v0")
BATCH = 256
MODEL = Path(__file__).resolve().parents[2] / "tests" / "group_model.py"


def steps() -> Iterator[Figure]:
    kinds = {"single": (stepping.single_job, 1.0), f"{stepping.COPIES} copies": (stepping.vector_job, 0.1)}
    for kind, (make_job, target) in kinds.items():
        seconds = median_seconds({env_id: make_job(env_id) for env_id in (stepping.CARTPOLE, *IDS)}, 7)
        for env_id in IDS:
            ratio = seconds[stepping.CARTPOLE] / seconds[env_id]
            yield Figure(f"{kind}: {env_id} ÷ CartPole", ratio, at_least=target)


def search() -> Iterator[Figure]:
    """The solver gets one slot, since it takes seconds."""
    best_of_all = runpy.run_path(str(MODEL))["best_of_all"]
    for env_id in IDS:
        env = EHVectorEnv(BATCH, env_id)
        agent, observations, scenario = GreedyAgent(env), env.reset(seed=0)[0], env.scenario
        ours_s = median_seconds({"ours": functools.partial(agent.predict, observations)}, 9)["ours"] / BATCH
        gains = Decoder(scenario)(observations[0]).gains
        problem = (
            gains,
            scenario.max_group_size,
            scenario.min_rates,
            scenario.sic_residual,
            scenario.max_power_w,
        )
        theirs_s = seconds_of(functools.partial(best_of_all, *problem))
        detail = f"{ours_s * 1e6:.1f} µs against {theirs_s:.2f} s"
        yield Figure(
            f"enumeration with SLSQP ÷ best groups and split, {env_id}", theirs_s / ours_s, detail, 300
        )


def hybrid() -> Iterator[Figure]:
    yield from steps()
    yield from search()
