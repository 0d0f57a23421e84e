"""Jobs on this machine's cores, in joblib's worker processes."""

import os
import shutil
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from pathlib import Path
from typing import Any

from eh_noma_agents.sweep.digests import release_digest
from eh_noma_agents.sweep.job import ATTEMPTS, Job, Reply, lost
from eh_noma_agents.sweep.worker import run_job

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
_WATCH_INTERVAL_S = 0.2


def run_locally(
    jobs: Sequence[Job], root: Path, policy_of: Callable[[Job], bytes | None], workers: int | None
) -> Generator[tuple[Job, Reply], None, None]:
    """Yield each job as it ends.

    Each worker is a pool of its own: `joblib.Parallel` gives up all jobs when one worker dies, and could
    not say which job killed it.
    """
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    waiting = deque((job, 1) for job in jobs)
    idle: list[Any] = []
    running: dict[Future[Reply], tuple[Any, Job, int]] = {}
    workers = workers or cpu_count()
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else None
                pool = pool or ProcessPoolExecutor(
                    1, initializer=_start_worker, initargs=(os.getpid(), root), env=_ONE_THREAD
                )
                job, attempt = waiting[0]
                try:
                    running[pool.submit(run_job, job, root, policy_of(job))] = pool, job, attempt
                    waiting.popleft()
                except BrokenExecutor:  # it died while idle
                    pool.shutdown()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, job, attempt = running.pop(future)
                error = future.exception()
                if error is None:
                    idle.append(pool)
                    yield job, future.result()
                    continue
                pool.shutdown()
                if attempt < ATTEMPTS:
                    waiting.appendleft((job, attempt + 1))
                else:
                    yield job, lost(error)
    finally:
        for pool, _job, _attempt in running.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown()


def _start_worker(parent_id: int, root: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends its workers
    if os.name == "posix":
        threading.Thread(target=_leave_with_parent, args=(parent_id, root), daemon=True).start()
    release_digest()


def _leave_with_parent(parent_id: int, root: Path) -> None:
    """A parent that is killed cannot end its workers, nor remove the copies of the user's files."""
    while os.getppid() == parent_id:
        time.sleep(_WATCH_INTERVAL_S)
    shutil.rmtree(root, ignore_errors=True)
    os._exit(1)
