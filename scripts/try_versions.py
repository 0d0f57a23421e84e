"""Run the tests at the oldest or the newest versions of the dependencies, in an environment of their own.

    python3 scripts/try_versions.py oldest|newest [--venv DIR] [pytest's arguments]

It is no part of CI, since those builds of torch take several GB. The oldest need Python 3.11 or 3.12.
Ray and Minari pin Gymnasium themselves, so their tests are skipped here.
"""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TEST_TOOLS = ("cvxpy", "hypothesis", "odfpy", "openpyxl", "pytest", "pytest-xdist", "sb3-contrib")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("end", choices=("oldest", "newest"))
    parser.add_argument("--venv", type=Path, help="default: build/venv-oldest or build/venv-newest")
    arguments, for_pytest = parser.parse_known_args()
    folder = (arguments.venv or ROOT / "build" / f"venv-{arguments.end}").resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    oldest = ("--constraint", ROOT / "scripts" / "oldest-versions.txt")
    choice = oldest if arguments.end == "oldest" else ("--upgrade", "--upgrade-strategy", "eager")
    install = (
        "-m",
        "pip",
        "install",
        "--quiet",
        *choice,
        "--editable",
        ".[train,traces,multiagent]",
        *TEST_TOOLS,
    )
    test = ("-m", "pytest", "-n", "2", "--dist", "worksteal", *for_pytest)
    return subprocess.call([python, *install], cwd=ROOT) or subprocess.call([python, *test], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
