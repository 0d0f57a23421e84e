"""The decorators that compile kernels, with a disk cache that cannot go stale.

Numba's own cache notices a change to a function's file, but not to a callee or a constant in another
file. Here the cache file's name carries a fingerprint of everything that the kernel can reach.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function`. It may not allocate, which spares it all reference counting."""
    return _compiled(function, inline=False)


def inlined(function: F) -> F:
    """A `kernel` that is pasted into its callers: for short ones on the hot path."""
    return _compiled(function, inline=True)


def _compiled(function: Any, inline: bool) -> Any:
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "forceinline": inline}
    # Python never calls a module's own inlined helpers, and their entry points are slow to compile.
    options["no_cpython_wrapper"] = inline and function.__name__.startswith("_")
    dispatcher = cast(Any, numba.njit(error_model="numpy", **options)(function))
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        dispatcher._cache = _FingerprintedCache(function)
    return dispatcher


def fingerprint(function: FunctionType) -> str:
    """A hash of the source files of `function` and of all its callees, and of the constants they read."""
    parts = {_file_hash(__file__)}
    pending, seen = [function], {function}
    while pending:
        current = pending.pop()
        parts.add(_file_hash(current.__code__.co_filename))
        for name, value in _globals_read_by(current):
            callee = vars(value).get("py_func") if hasattr(value, "__dict__") else None
            if isinstance(value, int | float | tuple):
                parts.add(f"{current.__name__}:{name}={value!r}")
            elif callee is not None and callee not in seen:
                seen.add(callee)
                pending.append(callee)
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:16]


def _globals_read_by(function: FunctionType) -> list[tuple[str, Any]]:
    names = function.__code__.co_names
    scopes = [function.__globals__]
    scopes += [vars(value) for value in map(scopes[0].get, names) if isinstance(value, ModuleType)]
    return [(name, scope[name]) for scope in scopes for name in names if name in scope]


@functools.cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _FingerprintedCache(caching.NullCache):
    """Opens numba's cache on first use, when every callee is defined; without a place to write, none."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        # Hash the file as it is imported, not as it may be after an upgrade under a running process.
        with contextlib.suppress(OSError):
            _file_hash(function.__code__.co_filename)

    @functools.cached_property
    def _disk(self) -> Any:
        try:
            disk = caching.FunctionCache(self._function)
            stamp = fingerprint(self._function)
        except (RuntimeError, OSError):
            return None
        name = f"{disk._impl.filename_base}-{stamp}"
        disk._cache_file = caching.IndexDataCacheFile(disk.cache_path, name, stamp)
        return disk

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._disk is None:
            return None
        # Numba's public loader first imports its whole compiler, which takes longer than all our start-up.
        rtsys.initialize(target_context)
        try:
            return self._disk._load_overload(sig, target_context)
        except Exception:  # a damaged cache file only costs a compilation
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._disk is not None:
            with contextlib.suppress(Exception):
                self._disk.save_overload(sig, cres)
