"""A hash of all that goes into a kernel's machine code, taken from the objects in memory.

The files may say something else by now: after an upgrade under a running process, or in IPython.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def source_digest(file: str) -> str:
    """For a module that emits machine code itself. Call it while the module is imported."""
    return digest(Path(file).read_bytes())


def fingerprint(function: Callable[..., Any]) -> str:
    """Covers the code of `function` and of all its callees, and every global that they read."""
    return digest(*map(_described, reached_from(function)))


def described_types(kinds: Any) -> object:
    """Of a signature or of numba's types. A record's name spells out its layout, but not a named tuple's."""
    if hasattr(kinds, "return_type"):
        kinds = (*kinds.args, kinds.return_type)
    if isinstance(kinds, tuple):
        return [described_types(kind) for kind in kinds]
    return (
        (getattr(kinds, "fields", ()), described_types(kinds.types))
        if hasattr(kinds, "types")
        else str(kinds)
    )


def reached_from(*roots: object) -> Iterator[Any]:
    """The roots and all that they name, directly or through callees, in a fixed order."""
    pending, places = list(roots), dict[FunctionType, int]()
    while pending:
        value = pending.pop()
        if isinstance(value, tuple):
            pending += value
        elif hasattr(value, "py_func"):
            pending.append(value.py_func)
        elif isinstance(value, FunctionType) and not _is_primitive(value):
            if value in places:
                value = f"function number {places[value]}"
            else:
                places[value] = len(places)
                pending += _read_by(value)
        yield value


def _is_primitive(function: FunctionType) -> bool:
    """Whether its machine code comes from elsewhere than its body. Ours then carry a `cache_key`."""
    return hasattr(function, "cache_key") or str(function.__module__).startswith(("numpy", "numba"))


def _read_by(function: FunctionType) -> list[object]:
    names, scopes = _code_summary(function.__code__)[1], [function.__globals__]
    read: list[object] = [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
    for scope in scopes:
        for name in filter(scope.__contains__, names):
            if not isinstance(value := scope[name], ModuleType):
                read += [name, value]
            elif not any(vars(value) is each for each in scopes):
                scopes.append(vars(value))
    return read


@functools.cache
def _code_summary(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """A hash that leaves out the line numbers, and the names in the code."""
    inner = [_code_summary(each) for each in code.co_consts if isinstance(each, CodeType)]
    constants = [None if isinstance(each, CodeType) else each for each in code.co_consts]
    names = sum((each for _, each in inner), code.co_names)
    return digest(code.co_code, code.co_argcount, code.co_varnames, names, constants, inner), names


def _described(value: Any) -> object:
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        return value
    if hasattr(value, "cache_key"):
        return value.cache_key
    if isinstance(value, FunctionType):
        return value.__module__, value.__qualname__, _code_summary(value.__code__)[0]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    details = ("__qualname__", "targetoptions", "_fields", "_field_defaults", "__members__", "_value_")
    size = len(value) if isinstance(value, tuple) else None
    return type(value).__name__, size, [getattr(value, name, None) for name in details]
