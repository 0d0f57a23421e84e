"""Arrays that come back from a pickle read-only, as joblib and Ray hand over large ones."""

import copy
from types import ModuleType
from typing import Any

import numpy as np


def restore(owner: object, state: dict[str, Any]) -> None:
    """`__setstate__` for an object whose arrays are written in place or handed to kernels."""
    if _holds_read_only(state, {id(owner)}):
        state = copy.deepcopy(state, {id(owner): owner})
    vars(owner).update(state)


def _holds_read_only(value: Any, seen: set[int]) -> bool:
    if isinstance(value, np.ndarray):
        return not value.flags.writeable
    is_frozen = hasattr(type(value), "__deepcopy__")  # a scenario or a recording, which copies may share
    if id(value) in seen or is_frozen or callable(value) or isinstance(value, ModuleType):
        return False
    seen.add(id(value))
    named = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    parts = value if isinstance(value, list | tuple) else named.values()
    return any(_holds_read_only(part, seen) for part in parts)
