"""Waits and steps beside another checkout's, such as the last release's. Both use this Python's packages."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from processes import FIRST_STEP, peak_mb
from stepping import TRAFFIC_IDS, UPLINK_IDS
from timing import Figure, seconds_of

HERE = Path(__file__).resolve().parent
ROUNDS = 15
FASTER_COPIES = {"EHHybridQoS-v0": 1.5, "EHCoop-v0": 1.5}
# For each line "form id", it times one round of steps.
STEPPER = """import functools, sys, stepping, timing
job_of = functools.lru_cache(1)(lambda form, env_id: getattr(stepping, form + "_job")(env_id))
for line in sys.stdin:
    print(timing.seconds_of(job_of(*line.split())), flush=True)"""
BENCHMARK = "import eh_noma_agents as agents; agents.benchmark({!r}, slots={})"
BENCHMARK_WITH_REWARD = """import eh_noma_agents as agents, eh_noma_gym
scenario = eh_noma_gym.make_scenario({!r}, reward=lambda info: info["sum_rate"] - 0.5 * info["power_w"])
assert agents.benchmark(scenario, slots={})["optimal"]"""


def _start(checkout: Path, code: str, **variables: str) -> subprocess.Popen[str]:
    search_path = os.pathsep.join(map(str, (checkout, checkout / "agents", HERE)))
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": search_path, "PYTHONDONTWRITEBYTECODE": ""} | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _run(checkout: Path, code: str, **variables: str) -> None:
    with _start(checkout, code, **variables) as process:
        process.communicate()
    if process.returncode:
        raise RuntimeError(f"this failed in {checkout}: {code}")


def _wait(measure: str, seconds: list[float], at_most: float) -> Figure:
    detail = f"{seconds[0]:.3g} against {seconds[1]:.3g} s"
    return Figure(f"{measure} ÷ the rival's", seconds[0] / seconds[1], detail, at_most=at_most)


def compiling(rival: Path) -> Iterator[Figure]:
    for env_id, at_most in (("EHNoma-v0", 1.0), ("EHMulticarrier-v0", 0.6), ("EHCoop-v0", 0.6)):
        code, seconds = FIRST_STEP.format(f"eh_noma_gym:{env_id}"), []
        for checkout in (HERE.parents[1], rival):
            with tempfile.TemporaryDirectory() as empty:
                seconds.append(seconds_of(functools.partial(_run, checkout, code, NUMBA_CACHE_DIR=empty)))
        yield _wait(f"the first step of {env_id} with an empty cache", seconds, at_most)


@functools.cache
def _benchmark_s(checkout: Path, code: str, env_id: str) -> float:
    _run(checkout, code.format(env_id, 10))  # which compiles it
    return seconds_of(functools.partial(_run, checkout, code.format(env_id, 10_000)))


def benchmarks(rival: Path) -> Iterator[Figure]:
    for env_id in ("EHHybridQoS-v0", "EHMulticarrier-v0"):
        seconds = [_benchmark_s(checkout, BENCHMARK, env_id) for checkout in (HERE.parents[1], rival)]
        yield _wait(f"a default benchmark of {env_id}", seconds, 0.4)


def devices(rival: Path) -> Iterator[Figure]:
    theirs_s = _benchmark_s(rival, BENCHMARK, "EHCoop-v0")
    for env_id, at_most in (dict.fromkeys(UPLINK_IDS, 2.0) | dict.fromkeys(TRAFFIC_IDS, 3.0)).items():
        ours_s = _benchmark_s(HERE.parents[1], BENCHMARK, env_id)
        measure = f"a default benchmark of {env_id} ÷ the rival's of EHCoop-v0"
        yield Figure(measure, ours_s / theirs_s, f"{ours_s:.3g} against {theirs_s:.3g} s", at_most=at_most)


def reward(rival: Path) -> Iterator[Figure]:
    ours_s = _benchmark_s(HERE.parents[1], BENCHMARK_WITH_REWARD, "EHNoma-v0")
    theirs_s = _benchmark_s(rival, BENCHMARK, "EHMulticarrier-v0")
    measure = "a default benchmark of EHNoma-v0 with a reward"
    detail = f"{ours_s:.3g} against {theirs_s:.3g} s"
    yield Figure(f"{measure} ÷ the rival's of EHMulticarrier-v0", ours_s / theirs_s, detail, at_most=1.0)
    memory_mb = peak_mb(BENCHMARK_WITH_REWARD.format("EHNoma-v0", 10_000))
    yield Figure(f"peak memory of {measure}, MB", memory_mb, at_most=1000)


def steps(rival: Path) -> Iterator[Figure]:
    """Two processes take turns, and each figure is the median of the rounds' ratios."""

    def seconds(process: subprocess.Popen[str], request: str) -> float:
        assert process.stdin and process.stdout
        print(request, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    with _start(rival, "import eh_noma_gym; print(*eh_noma_gym.ENV_IDS)") as listing:
        ids = listing.communicate()[0].split()
    with _start(HERE.parents[1], STEPPER) as ours, _start(rival, STEPPER) as theirs:
        for form, env_id in ((form, env_id) for form in ("single", "vector") for env_id in ids):
            rounds = 5 if form == "vector" and env_id in ids[-3:] else ROUNDS
            times = [
                [seconds(each, f"{form} {env_id}") for each in (ours, theirs)] for _ in range(rounds + 1)
            ]
            ratios = [theirs_s / ours_s for ours_s, theirs_s in times[1:]]
            target = FASTER_COPIES.get(env_id, 1.0) if form == "vector" else 1.0
            detail = f"rounds from {min(ratios):.2f} to {max(ratios):.2f}"
            yield Figure(
                f"{form} steps/s of {env_id} ÷ the rival's", statistics.median(ratios), detail, target
            )
