"""Measure the speed and memory targets: `python scripts/speed [SECTION ...]` on an idle machine.

Rivals take turns within one run, and each figure is the median of the rounds. Exits with 1 on a miss.
"""

import argparse
import os
import platform
import sys

import agents_speed
import processes
import reading
import stepping

SECTIONS = {
    "single": stepping.single,
    "vector": stepping.vector,
    "scaling": stepping.scaling,
    "lyapunov": agents_speed.lyapunov,
    "yardsticks": agents_speed.yardsticks,
    "training": agents_speed.training,
    "memory": processes.memory,
    "traces": reading.traces,
    "start-up": processes.start_up,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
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
