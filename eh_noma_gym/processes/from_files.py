"""From files to the recordings that an environment replays."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import eh_noma_gym.traces as traces
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.support.errors import ScenarioWarning, UserError
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import counted, gist, with_flags

if TYPE_CHECKING:
    from eh_noma_gym.traces.units import Role, Unit

_PEAK_SUN_W_M2 = 1000.0


def harvest_recording(
    path: str, options: ReadOptions, slot_s: float, panel_peak_w: float, scale: float
) -> Recording:
    """The whole file in watts."""
    unit, cleaned, messages = _load(path, _options_of(options), "harvest", slot_s)
    _warn_once({path: messages})
    if unit.quantity == "irradiance":
        scale *= panel_peak_w / _PEAK_SUN_W_M2
    elif panel_peak_w != 1.0:
        _warn(f"harvest.panel_peak_w has no effect on a file in {unit.name}: set harvest.scale instead")
    return Recording(cleaned.values * scale, cleaned.step_s, cleaned.time_of_day_s)


def channel_recordings(
    paths: Sequence[str], options: ReadOptions, slot_s: float, num_users: int, bandwidth_hz: float | None
) -> list[Recording]:
    """Linear gains: a column for each of `num_users` users, or a lone one for all."""
    files, options = len(paths), _options_of(options)
    if files not in (1, num_users):
        raise UserError(
            f"channel has {files} files for {counted(num_users, 'user')}: "
            f"give one file for each user or one for all, or set num_users={files}"
        )
    recordings, messages = [], {}
    for place, path in enumerate(paths):
        # As many columns or ids as files: each file has its own.
        own = {
            name: values[place]
            for name, values in (("column", options.column), ("ids", options.ids))
            if isinstance(values, tuple) and len(values) == files > 1
        }
        loaded = _load(path, options.model_copy(update=own), "channel", slot_s, bandwidth_hz)
        unit, cleaned, messages[path] = loaded
        width = cleaned.values.shape[1]
        if width not in (1, num_users // files):
            _warn_once({path: messages[path]})  # they may tell why
            users = f"{counted(num_users, 'user')}: set num_users={width}, or" if files == 1 else "one user:"
            pick = with_flags("pick some by `column` or `ids`")
            raise UserError(f"{Path(path).name} has {width} columns of gains for {users} {pick}")
        gains = 10 ** (np.minimum(cleaned.values, 300) / 10) if unit.quantity == "level" else cleaned.values
        recordings.append(Recording(gains, cleaned.step_s, cleaned.time_of_day_s))
    _warn_once(messages)
    return recordings


def _options_of(model: ReadOptions) -> ReadOptions:
    return ReadOptions(**{name: getattr(model, name) for name in ReadOptions.model_fields})


def _warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)


def _warn_once(messages: dict[str, list[str]]) -> None:
    """One warning of each kind, however many of the files have it."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for path, own in messages.items():
        for message in own:
            kinds.setdefault(gist(message), []).append((Path(path).name, message))
    for (name, message), *others in kinds.values():
        differ = any(other != message for _, other in others)
        numbers = ", with other numbers: run eh-noma trace on each file" * differ
        _warn(f"{name}: {message}" + f" (likewise in {', '.join(dict(others))}{numbers})" * bool(others))


def _load(
    path: str, options: ReadOptions, role: Role, slot_s: float, bandwidth_hz: float | None = None
) -> tuple[Unit, traces.Cleaned, list[str]]:
    file = Path(path).expanduser().absolute()
    try:
        status = file.stat()
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        stamp = None  # The reader says what is wrong.
    return _parsed(file, stamp, options, role, slot_s, bandwidth_hz)


@lru_cache(maxsize=256)
def _parsed(
    file: Path, stamp: object, options: ReadOptions, role: Role, slot_s: float, bandwidth_hz: float | None
) -> tuple[Unit, traces.Cleaned, list[str]]:
    """Many environments are made from one file. `stamp` changes whenever the file does."""
    trace = traces.read_trace(file, options, role, slot_s, bandwidth_hz)
    cleaned = traces.clean(trace, options)
    return trace.unit, cleaned, trace.remarks.warnings + cleaned.remarks.warnings
