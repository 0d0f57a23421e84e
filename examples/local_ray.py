"""A Ray instance that talks to nothing beyond this machine. Enter it before importing Ray."""

import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def local_ray(cpus: int) -> Iterator[None]:
    """Start Ray on loopback, and stop that instance alone afterwards. It changes this process's HOME."""
    # Ray puts sockets here, and macOS's own temporary folder makes their paths too long.
    parent = "/tmp" if Path("/tmp").is_dir() else None
    with tempfile.TemporaryDirectory(prefix="ray", dir=parent, ignore_cleanup_errors=True) as home:
        # Without this file in the home folder, Ray asks the clouds' metadata addresses where it runs,
        # even with usage statistics and the dashboard off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        os.environ.update(
            PYTHONUSERBASE=site.getuserbase(),
            HOME=home,
            USERPROFILE=home,
            RAY_USAGE_STATS_ENABLED="0",
            RAY_USAGE_STATS_REPORT_URL="",  # or it may report that they are off
            # Despite its name this holds on Linux too. Otherwise Ray trades 127.0.0.1 for a public address.
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        )
        import ray

        ray.init(
            address="local",  # never join a cluster that is running already
            num_cpus=cpus,
            resources={"TPU": 0},  # finding a TPU would query the metadata address too
            object_store_memory=200 * 2**20,
            include_dashboard=False,
            _node_ip_address="127.0.0.1",
            _temp_dir=home,
        )
        try:
            yield
        finally:
            ray.shutdown()
