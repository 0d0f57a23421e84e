"""Reading measurement files, as whole processes: speed, scaling, and refusals under a cap on memory."""

import gzip
import math
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import Figure, median_seconds

ROWS = 2_000_000
CAP_BYTES = 10**9
TRACE = "import sys; from eh_noma_agents.cli import main; sys.exit(main(['trace', sys.argv[1]]))"
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['time'])"
CAPPED = f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({CAP_BYTES}, {CAP_BYTES})); {TRACE}"
# Linux starts a child's ru_maxrss at its parent's, so a small process stands in between.
PEAK_OF = """import resource, subprocess, sys
subprocess.run([sys.executable, "-c", *sys.argv[1:]], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def _run(code: str, *arguments: object) -> tuple[float, subprocess.CompletedProcess[str]]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)
    return time.perf_counter() - start, done


def _write_minutes(path: Path, rows: int) -> Path:
    """A sun under random clouds, minute by minute."""
    rng = np.random.default_rng(0)
    clocks = [f"{minute // 60:02}:{minute % 60:02}:00" for minute in range(1440)]
    sun = np.maximum(0, -900 * np.cos(np.arange(1440) * 2 * np.pi / 1440))
    days = [
        "".join(f"DATE {clock},{value:.1f}\n" for clock, value in zip(clocks, sun * clouds, strict=True))
        for clouds in rng.random((30, 1440))
    ]
    with path.open("w") as file:
        file.write("time,ghi (W/m2)\n")
        for day in range(math.ceil(rows / 1440)):
            text = days[day % 30].replace("DATE", str(np.datetime64("1980-01-01") + np.timedelta64(day, "D")))
            file.writelines([text] if 1440 * (day + 1) <= rows else text.splitlines(True)[: rows % 1440])
    return path


def _speed(folder: Path) -> Iterator[Figure]:
    short = _write_minutes(folder / "short.csv", ROWS)
    jobs = {"ours": lambda: _run(TRACE, short)[1].check_returncode(), "pandas": lambda: _run(PANDAS, short)}
    seconds = median_seconds(jobs, 3)
    detail = f"{seconds['ours']:.2f} against {seconds['pandas']:.2f} s"
    ratio = seconds["ours"] / seconds["pandas"]
    yield Figure("trace of 2 million rows ÷ pandas.read_csv with dates", ratio, detail, at_most=3)
    long = _write_minutes(folder / "long.csv", 10 * ROWS)
    (short_s, short_run), (long_s, long_run) = (_run(PEAK_OF, TRACE, path) for path in (short, long))
    long.unlink()
    detail = f"{long_s:.1f} against {short_s:.1f} s"
    yield Figure("time of a trace, 20 ÷ 2 million rows", long_s / short_s, detail, at_most=12)
    per_mb = 2**20 if sys.platform == "darwin" else 2**10
    short_mb, long_mb = (int(run.stdout) / per_mb for run in (short_run, long_run))
    detail = f"{long_mb:.0f} against {short_mb:.0f} MB"
    yield Figure("peak memory of a trace, 20 ÷ 2 million rows", long_mb / short_mb, detail, at_most=12)


def _refusal(what: str, path: Path, cause: str) -> Figure:
    seconds, done = _run(CAPPED, path)
    path.unlink()
    is_refused = done.returncode == 2 and cause in done.stderr
    detail = f"names {cause!r}" if is_refused else " ".join(done.stderr.split())[-100:]
    return Figure(
        f"refusing {what} under a 1 GB cap, s", seconds if is_refused else math.inf, detail, at_most=10
    )


def _refusals(folder: Path) -> Iterator[Figure]:
    with _write_minutes(folder / "line.csv", 2000).open("ab") as file:
        file.writelines(b"1," * 500_000 for _ in range(500))
    yield _refusal("a line of 500 MB", folder / "line.csv", "line 2002")
    header, rows = b"time,p_w\n", b"2024-01-01 00:00:00,1.5\n" * 1_000_000
    # A gzip file may be several in a row.
    (folder / "rows.gz").write_bytes(gzip.compress(header) + 200 * gzip.compress(rows))
    yield _refusal("a gzip that unpacks to 4.8 GB", folder / "rows.gz", "past the limit")
    with zipfile.ZipFile(folder / "rows.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("rows.csv", header + 31 * rows)
    yield _refusal("a zip of 31 million rows", folder / "rows.zip", "past the limit")


def traces() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _speed(Path(folder))
        yield from _refusals(Path(folder))
