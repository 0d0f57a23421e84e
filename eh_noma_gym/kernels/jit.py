"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from eh_noma_gym.kernels import jit_cache

F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, which spares it all reference counting.
OPTIONS = {"_nrt": False, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile `function` on first use. It may not allocate, and other threads run while it does."""
    return _compiled(function, nogil=True)


def brief_kernel(function: F) -> F:
    """A `kernel` so short that letting other threads run would be much of its cost."""
    return _compiled(function)


def inlined(function: F) -> F:
    """A kernel that is pasted into its callers: for short ones on the hot path."""
    # Python never calls a module's own helpers, and their entry points are slow to compile.
    return _compiled(function, forceinline=True, no_cpython_wrapper=function.__name__.startswith("_"))


def _compiled(function: F, **options: bool) -> F:
    dispatcher = cast(Any, numba.njit)(**OPTIONS, no_cfunc_wrapper=True, **options)(function)
    jit_cache.attach(dispatcher, function)
    return cast(F, dispatcher)
