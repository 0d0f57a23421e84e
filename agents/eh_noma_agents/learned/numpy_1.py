"""Opens under numpy 1 the entries of a model that was saved under numpy 2."""

import base64
import io
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np


class _Dropped:
    """Stands for a part of a space's random generator, which playing a model never draws from."""

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("numpy.random"):
            return (lambda *parts: np.random.default_rng()) if name == "__generator_ctor" else _Dropped
        return super().find_class(module.replace("numpy._core", "numpy.core"), name)


def entries_of_numpy_2(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that stable-baselines3 could not unpickle itself: none under numpy 2."""
    if not np.__version__.startswith("1."):
        return {}
    loaded = {}
    for name, entry in entries.items():
        content = base64.b64decode(entry.get(":serialized:", "")) if isinstance(entry, dict) else b""
        if b"numpy._core" in content:
            loaded[name] = _Unpickler(io.BytesIO(content)).load()
    return loaded
