"""Hashes of values, files and code."""

import functools
import hashlib
import importlib.util
import json
from pathlib import Path
from typing import Any

from eh_noma_gym import __version__

OWN_PACKAGES = ("eh_noma_gym", "eh_noma_agents")

# Source, and the shipped policies.
_CODE_SUFFIXES = (".py", ".npz")


def value_digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def module_files(name: str) -> dict[str, Path]:
    """The code of an importable top-level module or package, by its path within. Nothing is imported."""
    spec = importlib.util.find_spec(name)
    if spec is None:
        return {}
    if not spec.submodule_search_locations:
        return {name: Path(spec.origin)} if spec.origin and spec.has_location else {}
    return {
        path.relative_to(folder).as_posix(): path
        for folder in spec.submodule_search_locations
        for path in Path(folder).rglob("*")
        if path.suffix in _CODE_SUFFIXES and not path.name.startswith(".") and path.is_file()
    }


def module_digest(name: str) -> str:
    return value_digest({inner: file_digest(path) for inner, path in module_files(name).items()})


@functools.cache
def release_digest() -> str:
    """Our version and source. It is taken once, as the process imports the code once."""
    return value_digest([__version__, *map(module_digest, OWN_PACKAGES)])
