"""Whole commands beside another checkout's, such as the last release's. Both use this Python's packages."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from timing import Figure, median_seconds, seconds_of

OURS = Path(__file__).resolve().parents[2]
RELEASED_AGENTS = (
    "oracle,optimal,ppo,lyapunov-tuned,adaptive,lyapunov,fixed-fraction,greedy,random-split,random"
)


def command(checkout: Path, *arguments: str, **variables: str) -> None:
    """Run `eh-noma` from this checkout."""
    search_path = os.pathsep.join([str(checkout), str(checkout / "agents")])
    subprocess.run(
        [sys.executable, "-m", "eh_noma_agents.cli", *arguments],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": search_path, "PYTHONDONTWRITEBYTECODE": ""} | variables,
        check=True,
        capture_output=True,
    )


def _figure(measure: str, seconds: dict[str, float], faster_by: bool, target: float) -> Figure:
    ours_s, theirs_s = seconds["ours"], seconds["rival"]
    detail = f"{ours_s:.3g} against {theirs_s:.3g} s"
    if faster_by:
        return Figure(f"{measure}: the rival's time ÷ ours", theirs_s / ours_s, detail, at_least=target)
    return Figure(f"{measure} ÷ the rival's", ours_s / theirs_s, detail, at_most=target)


def against(rival: Path) -> Iterator[Figure]:
    checkouts = {"ours": OURS, "rival": rival.resolve()}
    with tempfile.TemporaryDirectory() as empty:

        def commands(*arguments: str) -> dict[str, Callable[[], None]]:
            return {
                name: functools.partial(command, path, *arguments, NUMBA_CACHE_DIR=empty)
                for name, path in checkouts.items()
            }

        first_s = {name: seconds_of(job) for name, job in commands("benchmark").items()}
        yield _figure("the first benchmark, with compiling", first_s, False, 0.8)
        for env_id in ("EHNoma-v0", "EHOmaOutage-v0"):
            ten_agents = commands("benchmark", "--env", env_id, "--agents", RELEASED_AGENTS)
            yield _figure(f"ten agents on {env_id}", median_seconds(ten_agents, 3), True, 4)
        yield _figure("eh-noma --help", median_seconds(commands("--help"), 7), False, 0.3)
