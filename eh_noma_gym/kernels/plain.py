"""Kernels in plain Python, for a debugger. As in compiled code, arithmetic gives ∞ or NaN, not errors."""

import functools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

IS_ON = bool(vars(numba.config)["DISABLE_JIT"])
_NAMES = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt")
_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _NAMES})


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _MATH

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return _with_numpy_floats(function(*map(_with_numpy_floats, arguments), **named))

    vars(call)["py_func"] = function
    return call


def _with_numpy_floats(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_with_numpy_floats, value))
    return np.float64(value) if type(value) is float else value
