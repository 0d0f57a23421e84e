import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import lambertw

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.numerics import expm1, log1p
from eh_noma_gym.slot.access.oma import band_price as oma
from eh_noma_gym.support.files import atomic_path


def test_the_quick_log_and_exp_are_accurate():
    for x in np.geomspace(1e-15, 500, 300):
        assert log1p(x) == pytest.approx(np.log1p(x), rel=2e-12)
        assert expm1(x) == pytest.approx(np.expm1(x), rel=3e-12)


@kernel
def on_lanes(values, logs, exps):
    for first in range(0, values.size, lanes.WIDTH):
        lanes.store(logs, first, lane_math.log1p(lanes.load(values, first)))
        lanes.store(exps, first, lane_math.expm1(lanes.load(logs, first)))


def test_the_log_and_exp_of_four_lanes_are_accurate():
    values = np.append(np.geomspace(1e-15, 1e290, 3996), [0, 1, np.sqrt(2) - 1, np.sqrt(8) - 1])
    logs, exps = np.empty((2, values.size))
    on_lanes(values, logs, exps)
    np.testing.assert_allclose(logs, np.log1p(values), rtol=2e-12)
    np.testing.assert_allclose(logs[values > 1], np.log1p(values[values > 1]), rtol=1e-15)
    np.testing.assert_allclose(exps, np.expm1(logs), rtol=3e-15)


@pytest.mark.parametrize("guess_factor", [0, 1e-3, 0.9, 30])
def test_the_snr_at_a_band_price_is_the_lambert_w_formula(guess_factor):
    for value in np.geomspace(1e-7, 1e30, 200):
        nats = 1 + lambertw((value - 1) / np.e).real
        assert oma.snr_at(value, guess_factor * np.expm1(nats)) == pytest.approx(
            (np.expm1(nats), nats), rel=1e-7
        )
        assert oma.band_value(np.expm1(nats)) == pytest.approx(value, rel=1e-7)


def run_caller(folder, **environment):
    code = "import caller; print(caller.outer(1.0), sum(caller.outer.stats.cache_hits.values()))"
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=variables | environment, text=True).split()


@pytest.fixture
def package(tmp_path):
    head = "from eh_noma_gym.kernels.jit import kernel\n"
    (tmp_path / "constants.py").write_text("STEP = 1.0\n")
    (tmp_path / "callee.py").write_text(
        f"{head}import constants\n@kernel\ndef inner(x):\n    return x + constants.STEP\n"
    )
    (tmp_path / "caller.py").write_text(
        f"{head}from callee import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"
    )
    return tmp_path


def test_the_cache_is_used_but_never_stale_or_damaged(package):
    assert run_caller(package) == ["2.0", "0"]
    assert run_caller(package) == ["2.0", "1"]
    callee = package / "callee.py"
    callee.write_text(callee.read_text().replace("+", "-"))
    assert run_caller(package) == ["0.0", "0"]
    (package / "constants.py").write_text("STEP = 5.0\n")
    assert run_caller(package) == ["-4.0", "0"]
    for cached in package.glob("__pycache__/*.nb?"):
        cached.write_bytes(b"broken")
    assert run_caller(package) == ["-4.0", "0"]
    assert run_caller(package) == ["-4.0", "1"]  # the damaged index was written anew


def test_kernels_run_through_the_public_interface_if_numba_changes_inside(tmp_path):
    code = """
from numba.core import caching, ccallback
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.records import Record, Table
from eh_noma_gym.kernels.sockets import plug, socket

class Changed(ccallback.CFunc):
    def __init__(self, function, signature, *, locals, options):
        super().__init__(function, signature, locals, options)

ccallback.CFunc = Changed
del caching.IndexDataCacheFile

class Thing(Record):
    grow: int

@socket
def grow(thing: Thing, x: float) -> float: ...

@kernel
def double(thing, x):
    return 2 * x

@kernel
def call(things):
    return grow(things[0], 2.0)

things = Thing.table(1)
plug(things[0], grow, double)
print(call(things))
"""
    (tmp_path / "changed.py").write_text(code)
    printed = subprocess.check_output([sys.executable, "changed.py"], cwd=tmp_path, text=True)
    assert printed.split() == ["4.0"] and not list(tmp_path.glob("**/*.nbi"))


def test_kernels_run_where_nothing_can_be_written(package):
    # A file in the folder's place blocks even root, which permissions would not.
    blocked = package / "__pycache__"
    blocked.touch()
    elsewhere = {"XDG_CACHE_HOME": str(package / "home"), "HOME": str(package / "home")}
    run_caller(package, **elsewhere)
    assert run_caller(package, **elsewhere) == ["2.0", "1"]
    assert run_caller(package, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)) == ["2.0", "0"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "results.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
