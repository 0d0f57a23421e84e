"""A disk cache of compiled kernels that cannot go stale. Only this module touches numba's internals.

Numba's own cache notices a change to a function's file, but not to a callee or a constant in another
file. Here the cache file's name carries a fingerprint of everything that the kernel can reach. If the
internals are not as expected, kernels are compiled anew in each process, through the public interface.
"""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from eh_noma_gym.kernels.fingerprint import described_types, digest, fingerprint, source_digest
from eh_noma_gym.support.progress import report

_COMPILER = [source_digest(str(Path(__file__).with_name(name))) for name in ("jit.py", "jit_cache.py")]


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


class _FingerprintedCache:
    """Opens numba's cache on first use, when every callee is defined. A failure only costs a compilation."""

    cache_path = None

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    def _disk(self, sig: Any) -> Any:
        """An index for each signature: processes that add to one index at once can mix up its files."""
        from numba.core import caching

        disk = caching.FunctionCache(self._function)
        stamp = digest(_COMPILER, fingerprint(self._function), described_types(sig))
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
