"""A disk cache of compiled kernels that cannot go stale.

Numba's own cache notices a change to a function's file, but not to a callee or a constant in another
file. Here the cache file's name carries a fingerprint of everything that the kernel can reach. If numba's
internals are not as expected, kernels are compiled anew in each process.
"""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from eh_noma_gym.kernels.fingerprint import described_types, digest, fingerprint, source_digest
from eh_noma_gym.support.progress import tell_once

_COMPILER = [source_digest(str(Path(__file__).with_name(name))) for name in ("jit_cache.py", "compiler.py")]


class FingerprintedCache:
    """Opens numba's cache on first use, when every callee is defined. A failure only costs a compilation."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], form: object) -> None:
        self._function, self._form = function, form

    def _disk(self, sig: Any) -> Any:
        """An index for each signature: processes that add to one index at once can mix up its files."""
        from numba.core import caching

        disk, config = caching.FunctionCache(self._function), vars(numba.config)
        settings = sys.version_info[:2], numba.__version__, config.get("BOUNDSCHECK"), config.get("OPT")
        stamp = digest(_COMPILER, settings, self._form, fingerprint(self._function), described_types(sig))
        name = f"{self._function.__name__.strip('<>')}-{stamp}"
        disk._cache_file = caching.IndexDataCacheFile(disk.cache_path, name, stamp)
        return disk

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.runtime import rtsys

            # Numba's own loader first imports its whole compiler, which takes longer than all our start-up.
            rtsys.initialize(target_context)
            return self._disk(sig)._load_overload(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            disk, cres = self._disk(sig), cres._replace(type_annotation="")
            try:
                disk.save_overload(sig, cres)
            except Exception:  # a damaged index refuses new entries too
                disk.flush()
                disk.save_overload(sig, cres)
        except Exception as error:
            if Path(self._function.__code__.co_filename).is_file():  # else it was typed at a prompt
                tell_once(
                    "compiled code cannot be cached, so every run compiles it again. "
                    "Set NUMBA_CACHE_DIR to a folder that you can write to.",
                    f" The cause: {error}",
                )

    def flush(self) -> None:
        """Nothing can be stale."""
