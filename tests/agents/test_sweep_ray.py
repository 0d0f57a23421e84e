"""A real Ray cluster that talks to loopback alone."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from eh_noma_agents.cli import main
from eh_noma_agents.sweep import run_sweep
from sweeping import COMMAND, read_rows, wait_for, waiting_worker, write_study

pytest.importorskip("ray")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="it signals processes")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster():
    """Yields its address, the environment to join it with, and its own temporary folder."""
    # Not under tmp_path: the paths of Ray's sockets must be short.
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        home, port = Path(folder), free_port()
        # Without this file Ray asks the clouds' metadata services where it runs, even with statistics off.
        (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
            "HOME": folder,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            # Otherwise Ray reports to its makers that the statistics are off.
            "RAY_USAGE_STATS_REPORT_URL": "",
            # Ray then takes 127.0.0.1 as this node's address, instead of looking for a route to outside.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        start = [sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block"]
        start += ["--node-ip-address=127.0.0.1", f"--port={port}", f"--temp-dir={folder}"]
        start += ["--include-dashboard=false", "--disable-usage-stats", "--no-monitor"]
        start += ["--min-worker-port=0", "--max-worker-port=0"]
        start += ["--num-cpus=2", "--num-gpus=0", f"--object-store-memory={100 * 2**20}"]
        log = home / "start.log"
        with log.open("w") as output:
            head = subprocess.Popen(
                start,
                env=environment | {"TMPDIR": folder, "PYTHONUNBUFFERED": "1"},
                cwd=folder,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        try:
            wait_for(lambda: "runtime started" in log.read_text() or head.poll() is not None)
            assert head.poll() is None, log.read_text()
            yield f"127.0.0.1:{port}", environment, home
        finally:
            # Never `ray stop`, which would end every Ray process of the machine.
            head.terminate()
            with suppress(subprocess.TimeoutExpired):
                head.wait(30)
            with suppress(ProcessLookupError):
                os.killpg(head.pid, signal.SIGKILL)
            head.wait()


def test_ray_gives_the_local_results_although_a_worker_is_killed(cluster, tmp_path):
    address, environment, cluster_folder = cluster
    file, signals = write_study(tmp_path)
    run_sweep(file, tmp_path / "local", workers=1)
    (signals / "started").unlink()
    (signals / "gate").touch()

    with subprocess.Popen(
        [*COMMAND, file, "--out", tmp_path / "ray", "--ray", address], env=environment, cwd=cluster_folder
    ) as sweep:
        try:
            victim, imported_from = waiting_worker(signals)
            # From here on the cluster has only what travelled with the jobs.
            for name in ("sun.csv", "gated.py"):
                (tmp_path / name).unlink()
            os.kill(victim, signal.SIGKILL)
            (signals / "gate").unlink()
            assert sweep.wait(240) == 0
        finally:
            sweep.kill()

    assert Path(imported_from).resolve().is_relative_to(cluster_folder.resolve())
    assert len({line.split()[0] for line in (signals / "started").read_text().splitlines()}) == 2
    assert (tmp_path / "ray/results.csv").read_bytes() == (tmp_path / "local/results.csv").read_bytes()
    assert sum(row["status"] == "ok" for row in read_rows(tmp_path / "ray/results.csv")) == 27


@pytest.mark.parametrize(
    ("address", "words"),
    [("127.0.0.1:{port}", "cannot join a Ray cluster"), ("127.0.0.1", "write HOST:PORT")],
)
def test_an_address_without_a_cluster_is_refused_at_once(address, words, tmp_path, capsys):
    (tmp_path / "s.toml").write_text('envs = ["EHNoma-v0"]\nagents = ["greedy"]')
    # Bound and not listening: the port is ours, and refuses.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = address.format(port=closed.getsockname()[1])
        assert main(["sweep", str(tmp_path / "s.toml"), "--out", str(tmp_path / "o"), "--ray", address]) == 2
    assert words in capsys.readouterr().err
