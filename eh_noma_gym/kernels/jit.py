"""The decorators that compile kernels. With `NUMBA_DISABLE_JIT=1` they leave them in plain Python."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from eh_noma_gym.kernels import plain
from eh_noma_gym.kernels.compiler import Kernel

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on first use. It may not allocate, and other threads run while it does."""
    return _compiled(function, nogil=True)


def brief_kernel(function: F) -> F:
    """A `kernel` so short that letting other threads run would be much of its cost."""
    return _compiled(function)


def inlined(function: F) -> F:
    """A kernel that is pasted into its callers: for short ones on the hot path."""
    return _compiled(function, forceinline=True)


def python_function(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """The function as it was written, which also takes arrays and other objects."""
    return vars(kernel)["py_func"]


def unchecked(kernel: F) -> F:
    """The compiled code of a kernel that has only ever met one set of types, or else the kernel."""
    signatures: Any = getattr(kernel, "signatures", ())
    return cast(Any, kernel).compile(signatures[0]) if len(signatures) == 1 else kernel


def _compiled(function: F, **options: bool) -> F:
    return cast(F, plain.interpreted(function) if plain.IS_ON else Kernel(function, {}, options))
