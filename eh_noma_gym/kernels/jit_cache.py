"""A disk cache of compiled kernels that cannot go stale. Only this module touches numba's internals.

Numba's own cache notices a change to a function's file, but not to a callee or a constant in another
file. Here the cache file's name carries a fingerprint of everything that the kernel can reach. If the
internals are not as expected, kernels are compiled anew in each process, through the public interface.
"""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba

from eh_noma_gym.support.progress import report

_COMPILER_FILES = ("jit.py", "jit_cache.py", "records.py", "sockets.py")


def attach(compiled: object, function: Callable[..., Any]) -> None:
    """Give a dispatcher or a C callback our cache, if it has a place for one."""
    own = getattr(compiled, "_cache", None)
    if isinstance(function, FunctionType) and hasattr(own, "load_overload") and hasattr(own, "save_overload"):
        vars(compiled)["_cache"] = _FingerprintedCache(function)


def compile_callback(function: Callable[..., Any], signature: Any, options: Mapping[str, Any]) -> Any:
    """`numba.cfunc`, with our cache."""
    try:
        from numba.core.ccallback import CFunc

        callback = CFunc(function, (signature.args, signature.return_type), {}, dict(options))
        attach(callback, function)
        callback.compile()
    except (ImportError, AttributeError, TypeError):
        callback = numba.cfunc(signature, **options)(function)
    return callback


def fingerprint(function: FunctionType) -> str:
    """A hash of the source files of `function` and of all its callees, and of the constants they read."""
    parts = {_file_hash(str(Path(__file__).with_name(name))) for name in _COMPILER_FILES}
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


class _FingerprintedCache:
    """Opens numba's cache on first use, when every callee is defined. A failure only costs a compilation."""

    cache_path = None

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        # Hash the file as it is imported, not as it may be after an upgrade under a running process.
        with contextlib.suppress(OSError):
            _file_hash(function.__code__.co_filename)

    def _disk(self, sig: Any) -> Any:
        """An index for each signature: processes that add to one index at once can mix up its files."""
        from numba.core import caching

        disk, arguments = caching.FunctionCache(self._function), tuple(getattr(sig, "args", sig))
        stamp = hashlib.sha256(f"{fingerprint(self._function)}{arguments}".encode()).hexdigest()[:16]
        name = f"{disk._impl.filename_base}-{stamp}{'-c' * hasattr(sig, 'args')}"
        disk._cache_file = caching.IndexDataCacheFile(disk.cache_path, name, stamp)
        return disk

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.runtime import rtsys

            # Numba's own loader first imports its whole compiler, which takes longer than all our start-up.
            rtsys.initialize(target_context)
            if (loaded := self._disk(sig)._load_overload(sig, target_context)) is not None:
                return loaded
        report(f"compiling {self._function.__name__.strip('_')}, on first use only")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with contextlib.suppress(Exception):
            disk = self._disk(sig)
            try:
                disk.save_overload(sig, cres)
            except Exception:  # a damaged index refuses new entries too
                disk.flush()
                disk.save_overload(sig, cres)

    def flush(self) -> None:
        """Nothing can be stale."""
