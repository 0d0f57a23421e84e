import os
import pickle
import subprocess
import sys
from collections import namedtuple

import numba
import numpy as np
import pytest
from scipy.special import lambertw

from eh_noma_gym.kernels import lane_math, lanes
from eh_noma_gym.kernels.fingerprint import described_types, fingerprint
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.methods import bind, checking_methods, kernel_method, unused
from eh_noma_gym.kernels.numerics import MAX_ITERATIONS, expm1, log1p
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.access.common import PowerSearch, towards_price
from eh_noma_gym.slot.access.oma import band_price as oma
from eh_noma_gym.support.files import atomic_path


def test_the_quick_log_and_exp_are_accurate():
    for x in np.geomspace(1e-15, 500, 300):
        assert log1p(x) == pytest.approx(np.log1p(x), rel=2e-12)
        assert expm1(x) == pytest.approx(np.expm1(x), rel=3e-12)


def test_a_search_for_the_power_finds_it_or_raises_at_its_limit():
    def step(search):  # of f = ln(1 + P), whose slope is 1/4 at 3 W
        return towards_price(search, 1 / (1 + search.power_w), -1 / (1 + search.power_w) ** 2, 0.25, 10.0)

    search = step(step(PowerSearch(0.0, 0.0, 10.0, 0, False)))
    assert search.is_done and search.power_w == pytest.approx(3.0)
    with pytest.raises(ArithmeticError, match="did not converge"):
        step(PowerSearch(0.0, 0.0, 10.0, MAX_ITERATIONS, False))


def test_a_packed_record_is_a_flat_row_that_reads_back():
    class Counted(Record):
        count: int
        is_on: bool

    rows = Counted.packed(3, count=[4, 5, 6])
    assert rows.shape == (3, 2) and rows.dtype == np.float64 and Counted.packed().shape == (2,)
    assert rows[1].view(Counted.dtype)[0].tolist() == (5, False)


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


def run_python(folder, code, **environment):
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=folder, env=variables, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done


_CALL = "import caller; print(caller.outer(1.0), sum(caller.outer.stats.cache_hits.values()))"


def run_caller(folder, **environment):
    return run_python(folder, _CALL, **environment).stdout.split()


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


def test_kernels_run_without_a_cache_if_numba_changes_inside(package):
    done = run_python(package, f"from numba.core import caching; del caching.IndexDataCacheFile; {_CALL}")
    assert (
        done.stdout == "2.0 0\n" and "cannot be cached" in done.stderr and not list(package.glob("**/*.nbi"))
    )


def test_an_edit_that_is_undone_under_autoreload_leaves_no_trace(package):
    pytest.importorskip("IPython")
    original = (package / "caller.py").read_text()
    code = """
import os, pathlib, time
from IPython.core.interactiveshell import InteractiveShell

shell, edits = InteractiveShell.instance(), 0

def edit(name, old, new):
    global edits
    path, edits = pathlib.Path(name), edits + 1
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, (time.time() + 10 * edits,) * 2)

shell.run_cell("%load_ext autoreload\\n%autoreload 2\\nimport caller")
edit("callee.py", "+", "-")
edit("caller.py", "inner(x)", "inner(x) + 0")
shell.run_cell("print(caller.outer(1.0))")
edit("callee.py", "-", "+")
edit("caller.py", "inner(x) + 0", "inner(x)")
shell.run_cell("print(caller.outer(1.0))")
# The callee stays in memory as it was compiled, with the old constant.
edit("constants.py", "1.0", "5.0")
edit("caller.py", "inner(x)", "inner(x) + 0")
shell.run_cell("print(caller.outer(1.0))")
"""
    assert run_python(package, code, IPYTHONDIR=str(package)).stdout.split() == ["0.0", "2.0", "6.0"]
    assert run_caller(package) == ["6.0", "1"]
    (package / "constants.py").write_text("STEP = 1.0\n")
    (package / "caller.py").write_text(original)
    assert run_caller(package) == ["2.0", "1"]


def test_new_code_is_not_mistaken_for_cached_code_of_the_same_name(package):
    # A recursive callee is not pasted into its caller, so it is found by its symbol.
    source = package / "caller.py"
    recursive = "@kernel\ndef inner(x):\n    return x if x < 1 else inner(x - 1) + inner(x - 2) + 1.0"
    source.write_text(source.read_text().replace("from callee import inner", recursive))
    assert run_caller(package) == ["0.0", "0"]
    edit = "path = pathlib.Path('caller.py'); path.write_text(path.read_text().replace('+ 1.0', '+ 50.0'))"
    code = f"{_CALL}; import importlib, pathlib; {edit}; print(importlib.reload(caller).outer(1.0))"
    assert run_python(package, code).stdout.split() == ["0.0", "1", "49.0"]


def test_a_kernel_is_pickled_by_its_name_if_it_has_one():
    assert len(pickle.dumps(log1p)) < 100 and pickle.loads(pickle.dumps(log1p)) is log1p
    assert pickle.loads(pickle.dumps(kernel(lambda x: 2 * x)))(3) == 6


def key_of(source):
    """The key of the kernel `outer`, which calls the `inner` in the source."""
    head = """
from typing import Annotated, NamedTuple
import numpy as np
from eh_noma_gym.kernels.jit import inlined, kernel
from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.kernels.methods import attachment, kernel_method
class Holder(Record):
    inner: int
@kernel
def outer(x): return inner(x)
"""
    exec(head + source, scope := {"__name__": "made"})
    return fingerprint(scope["outer"])


_OWN = "class Own(Record):\n row: Annotated[Floats, 3]\n last: float\n"


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        (_OWN + "@attachment\ndef inner(x: Holder) -> Own: ...", "3", "4"),
        (_OWN + "@kernel_method\ndef inner(x: Holder, own: Own) -> None: ...", "3", "4"),
        (_OWN + "KIND = Own.dtype\ninner = kernel(lambda x: x.view(KIND))", "3", "4"),
        ("ROW = np.zeros(2000); ROW[1000] = 3\ninner = kernel(lambda x: ROW[x])", "3", "4"),
        ("ROWS = (np.full(2, 0.1),)\ninner = kernel(lambda x: ROWS[0][x])", "0.1", "0.1000000000001"),
        ("KEY = np.uint64(3)\ninner = kernel(lambda x: KEY)", "3", "4"),
        ("KIND = np.float32\ninner = kernel(lambda x: KIND(x))", "32", "64"),
        (
            "P = NamedTuple('P', [('a', int), ('b', int)])\ninner = kernel(lambda x: P(x, 0).a)",
            "a', int), ('b",
            "b', int), ('a",
        ),
        ("inner = kernel(lambda x, y=3: y)", "3", "4"),
        ("inner = (lambda y: kernel(lambda x: y))(3)", "3", "4"),
        ("inner = kernel(lambda x: x)", "= kernel", "= inlined"),
        ("A, B = 1, 2\ninner = kernel(lambda x: A - B)", "1, 2", "2, 1"),
    ],
)
def test_all_that_a_callee_reads_is_in_the_key(source, old, new):
    assert key_of(source) == key_of("# moved down\n" + source) != key_of(source.replace(old, new))


def test_the_fields_of_a_named_tuple_argument_are_in_the_key():
    first, second = (numba.typeof(namedtuple("Pair", names)(1.0, 2.0)) for names in ("a b", "b a"))
    assert described_types((first,)) != described_types((second,))


class Thing(Record):
    grow: int
    shrink: int
    size: float


@kernel_method
def grow(thing: Thing) -> float: ...


@kernel_method
def shrink(thing: Thing) -> float: ...


@kernel
def grow_first(things):
    return grow(things[0])


@kernel
def shrink_if_large(thing):
    return shrink(thing) if thing.size > 10.0 else 2.0 * thing.size


def test_a_reachable_method_must_be_bound_or_said_to_be_unused():
    things = Thing.table(1)
    with (
        pytest.raises(NotImplementedError, match=r"the test .* 'grow', which 'grow_first'"),
        checking_methods("the test", grow_first),
    ):
        pass
    with (
        pytest.raises(NotImplementedError, match="'shrink', which 'shrink_if_large'"),
        checking_methods("the test"),
    ):
        bind(things[0], grow, shrink_if_large)
    with checking_methods("the test", grow_first):
        bind(things[0], grow, shrink_if_large)
        unused(shrink)
    things[0].size = 3.0
    assert grow_first(things) == 6.0 and things[0].size == 3.0
    things[0].size = 11.0
    with pytest.raises(NotImplementedError, match="'shrink', but nothing is bound"):
        grow_first(things)


def test_a_long_compilation_is_announced_once_while_it_lasts(package):
    code = """
import gc, sys, time
from numba.extending import overload
from eh_noma_gym.kernels import compiler
from eh_noma_gym.kernels.jit import kernel

def slow(x): ...

@overload(slow)
def _(x):
    time.sleep(0.3)
    print("still compiling", file=sys.stderr)
    return lambda x: x

compiler._SILENT_S = 0.1
call = kernel(lambda x: slow(x))
print(call(1), call(1.0), gc.isenabled())
"""
    done = run_python(package, code)
    first, *later = done.stderr.splitlines()
    assert done.stdout == "1 1.0 True\n" and first.startswith("eh-noma-gym: compiling")
    assert set(later) == {"still compiling"}


def test_kernels_run_where_nothing_can_be_written(package):
    # A file in the folder's place blocks even root, which permissions would not.
    blocked = package / "__pycache__"
    blocked.touch()
    elsewhere = {"XDG_CACHE_HOME": str(package / "home"), "HOME": str(package / "home")}
    run_caller(package, **elsewhere)
    cached = run_python(package, _CALL, **elsewhere)
    assert (cached.stdout, cached.stderr) == ("2.0 1\n", "")
    uncached = run_python(package, _CALL, XDG_CACHE_HOME=str(blocked), HOME=str(blocked))
    assert uncached.stdout == "2.0 0\n" and uncached.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "results.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
