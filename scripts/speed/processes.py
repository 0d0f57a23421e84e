"""What only a new process shows: start-up and peak memory."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from timing import Figure, median_seconds, seconds_of

FIRST_STEP = (
    "import gymnasium as gym; env = gym.make({!r}); env.reset(seed=0); env.step(env.action_space.sample())"
)
OURS = FIRST_STEP.format("eh_noma_gym:EHNoma-v0")
BENCHMARK = (
    "import eh_noma_agents as a; a.benchmark('EHNoma-v0', 'lyapunov,optimal', slots={}, yardsticks=False)"
)
# Linux starts a child's ru_maxrss at its parent's, so a small process stands in between.
PEAK_OF = """import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def _python(code: str, *arguments: str, **variables: str) -> str:
    return subprocess.check_output(
        [sys.executable, "-c", code, *arguments],
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables,
        text=True,
    )


def peak_mb(code: str) -> float:
    _python(code)  # fills the cache of kernels: the compiler needs far more memory than they do
    return int(_python(PEAK_OF, code)) / (2**20 if sys.platform == "darwin" else 2**10)


def memory() -> Iterator[Figure]:
    ours, cartpole = peak_mb(OURS), peak_mb(FIRST_STEP.format("CartPole-v1"))
    yield Figure(
        "peak memory of one environment ÷ CartPole", ours / cartpole, f"{ours:.0f} against {cartpole:.0f} MB"
    )
    short, long = (peak_mb(BENCHMARK.format(slots)) for slots in (10_000, 100_000))
    detail = f"{long:.0f} against {short:.0f} MB"
    yield Figure("peak memory of a benchmark, 100,000 ÷ 10,000 slots", long / short, detail, at_most=1.2)


def start_up() -> Iterator[Figure]:
    codes = {"ours": OURS, "CartPole": FIRST_STEP.format("CartPole-v1")}
    seconds = median_seconds({name: functools.partial(_python, code) for name, code in codes.items()}, 9)
    detail = f"{seconds['ours']:.2f} against {seconds['CartPole']:.2f} s"
    yield Figure("import and first step ÷ CartPole", seconds["ours"] / seconds["CartPole"], detail, at_most=4)
    with tempfile.TemporaryDirectory() as empty:
        yield Figure(
            "the same with the first compile, s",
            seconds_of(lambda: _python(OURS, NUMBA_CACHE_DIR=empty)),
            at_most=20,
        )
