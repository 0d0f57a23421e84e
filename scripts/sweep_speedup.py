"""How much faster two workers finish a sweep than one. Run it on an idle machine with two cores or more.

The status is 1 if the ratio is below the target, or if the two results differ.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET = 1.6

_SWEEP = """
envs = ["EHNoma-v0", "EHOma-v0", "EHNomaQoS-v0", "EHOmaQoS-v0"]
agents = ["lyapunov", "adaptive", "greedy"]
slots = {slots}
seeds = 8
[grid]
"harvest.rate" = [0.5, 1.0, 1.5, 2.5]
"""
_TRIAL_SLOTS = 2000


def time_sweep(folder: Path, name: str, slots: int, workers: int) -> float:
    """The seconds of the whole command, its start and its report included."""
    file = folder / f"{name}.toml"
    file.write_text(_SWEEP.format(slots=slots))
    command = [sys.executable, "-m", "eh_noma_agents.cli", "sweep", str(file), "--out", str(folder / name)]
    started = time.perf_counter()
    run = subprocess.run([*command, "--workers", str(workers)], capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return time.perf_counter() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="about how long one worker should take")
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        time_sweep(folder, "compile", 1, workers=1)
        fixed_s = time_sweep(folder, "empty", 1, workers=1)
        trial_s = time_sweep(folder, "trial", _TRIAL_SLOTS, workers=1)
        slots = max(round(_TRIAL_SLOTS * (seconds - fixed_s) / max(trial_s - fixed_s, 1.0)), 1)
        one_s, two_s = (
            time_sweep(folder, "one", slots, workers=1),
            time_sweep(folder, "two", slots, workers=2),
        )
        same = (folder / "one/results.csv").read_bytes() == (folder / "two/results.csv").read_bytes()
    print(f"{slots:,} slots in each job; a sweep with nothing to play takes {fixed_s:.1f} s")
    print(f"one worker {one_s:.1f} s, two workers {two_s:.1f} s: ratio {one_s / two_s:.2f} (target {TARGET})")
    print("results.csv is identical" if same else "results.csv DIFFERS")
    return int(one_s / two_s < TARGET or not same)


if __name__ == "__main__":
    sys.exit(main())
