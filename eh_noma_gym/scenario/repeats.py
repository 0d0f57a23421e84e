"""Parameters that one call gives twice, as `harvest={"rate": 1}` beside `harvest.rate`."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from eh_noma_gym.processes.catalogue import as_fields
from eh_noma_gym.support.errors import ScenarioWarning


class Repeat(NamedTuple):
    """A parameter's dotted name, the shorter of the two settings that give it, and whether they differ."""

    name: str
    inside: str
    differs: bool

    def __str__(self) -> str:
        return f"{self.name} is given inside {self.inside} too"


def repeats(settings: Mapping[str, Any]) -> Iterator[Repeat]:
    given: dict[str, tuple[str, Any]] = {}
    for setting, whole in settings.items():
        for name, value in _fields_set_by("harvest.site" if setting == "site" else setting, whole):
            if name in given:
                other, earlier = given[name]
                yield Repeat(name, min(setting, other, key=len), not np.array_equal(value, earlier))
            given[name] = setting, value


def warn_of_overruled(settings: Mapping[str, Any]) -> None:
    """No error, since release 0.1.0 took such calls."""
    for repeat in repeats(settings):
        if repeat.differs:
            message = f"{repeat}, with another value, and only one of the two counts: keep one"
            warnings.warn(message, ScenarioWarning, stacklevel=1)


def _fields_set_by(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    role = name.rpartition(".")[2]
    if role in ("channel", "harvest") and isinstance(value, str | os.PathLike | Mapping):
        value = as_fields(role, value)
    if not isinstance(value, Mapping):
        yield name, value
        return
    for key, inner in value.items():
        yield from _fields_set_by(f"{name}.{key}", inner)
