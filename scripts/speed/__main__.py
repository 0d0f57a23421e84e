"""Measure the speed and memory targets: `python scripts/speed [SECTION ...]` on an idle machine.

With `--rival DIR` there are also rival-compiling, -benchmarks, -devices, -reward and -steps.
Rivals take turns within one run, and each figure is the median of the rounds. Exits with 1 on a miss.
"""

import argparse
import functools
import os
import platform
import sys
from pathlib import Path

import agents_speed
import cooperation
import grouping
import processes
import reading
import rival
import stepping

SECTIONS = {
    "single": stepping.single,
    "vector": stepping.vector,
    "reward": stepping.reward,
    "evaluation": stepping.evaluation,
    "scaling": stepping.scaling,
    "uplink-scaling": stepping.uplink_scaling,
    "lyapunov": agents_speed.lyapunov,
    "yardsticks": agents_speed.yardsticks,
    "hybrid": grouping.hybrid,
    "training": agents_speed.training,
    "cooperation": cooperation.cooperation,
    "memory": processes.memory,
    "traces": reading.traces,
    "start-up": processes.start_up,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument(
        "--rival",
        type=Path,
        metavar="DIR",
        help="another checkout: adds the sections rival-*",
    )
    arguments = parser.parse_args()
    if arguments.rival:
        for section in (rival.compiling, rival.benchmarks, rival.reward, rival.devices, rival.steps):
            SECTIONS[f"rival-{section.__name__}"] = functools.partial(section, arguments.rival.resolve())
    names = arguments.sections or list(SECTIONS)
    for name in set(names) - SECTIONS.keys():
        parser.error(f"unknown section {name!r}: choose from {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| measure | result | target | detail |\n|---|---|---|---|")
    missed = 0
    for name in names:
        for figure in SECTIONS[name]():
            print(figure, flush=True)
            missed += not figure.is_met
    print(f"\n{missed} targets missed")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
