"""The same jobs on Ray. Files travel through its object store, so the nodes share no file system."""

import logging
import socket
import tempfile
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any

from eh_noma_agents.sweep.job import ATTEMPTS, Job, Reply, lost
from eh_noma_agents.sweep.worker import run_job
from eh_noma_gym import UserError
from eh_noma_gym.support.errors import require

_CONNECT_TIMEOUT_S = 10.0


def run_on_ray(
    jobs: Sequence[Job], root: Path, policy_of: Callable[[Job], bytes | None], address: str
) -> Generator[tuple[Job, Reply], None, None]:
    """Yield each job as it ends. A connection that the caller has made already is used and left open."""
    ray: Any = require("ray", "ray")
    is_ours = not ray.is_initialized()
    if is_ours:
        _connect(ray, address)
    running: dict[Any, Job] = {}
    try:
        task = ray.remote(num_cpus=1, max_retries=ATTEMPTS - 1)(_run_with_files)
        names = {name for job in jobs for name in job.needs.files}
        contents = {name: ray.put((root / name).read_bytes()) for name in names}
        for job in jobs:
            running[task.remote(job, policy_of(job), *(contents[name] for name in job.needs.files))] = job
        while running:
            (reference,), _rest = ray.wait(list(running))
            try:
                reply = ray.get(reference)
            except ray.exceptions.RayError as error:
                reply = lost(error)
            yield running.pop(reference), reply
    finally:
        if is_ours:
            ray.shutdown()  # which also ends the jobs that still run
        else:
            for reference in running:
                ray.cancel(reference, force=True)


def _connect(ray: Any, address: str) -> None:
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if address != "auto" and not (host and port.isdigit() and int(port) < 2**16):
        raise UserError(f"cannot read the Ray address {address!r}: write HOST:PORT, ray://HOST:PORT or auto")
    try:
        if host:  # Ray itself tries for many minutes before it gives up
            socket.create_connection((host.strip("[]"), int(port)), _CONNECT_TIMEOUT_S).close()
        ray.init(address=address, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError, ImportError, ray.exceptions.RayError) as error:
        cause = " ".join(str(error).split())
        raise UserError(
            f"cannot join a Ray cluster at {address} ({cause}): start one with ray start"
        ) from error


def _run_with_files(job: Job, policy: bytes | None, *contents: bytes) -> Reply:
    with tempfile.TemporaryDirectory(prefix="eh-noma-job-") as root:
        for name, content in zip(job.needs.files, contents, strict=True):
            Path(root, name).parent.mkdir(parents=True, exist_ok=True)
            Path(root, name).write_bytes(content)
        return run_job(job, Path(root), policy)
