"""From files to the recordings that an environment replays."""

import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import ScenarioWarning, UserError
from eh_noma_gym.processes.measured import FileChannel, FileHarvest, ReadOptions, Replayed
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.traces.cleanup import Cleaned, clean
from eh_noma_gym.traces.reader import read_trace
from eh_noma_gym.traces.remarks import counted, option
from eh_noma_gym.traces.stamps import DAY_S
from eh_noma_gym.traces.units import Role, Unit

_PEAK_SUN_W_M2 = 1000.0


def harvest_recording(harvest: FileHarvest, slot_s: float) -> Recording:
    """Watts, cut to the part that `harvest` asks for."""
    unit, cleaned = _load(harvest.path, _options_of(harvest), "harvest", slot_s)
    factor = harvest.scale
    if unit.quantity == "irradiance":
        factor *= harvest.panel_peak_w / _PEAK_SUN_W_M2
    elif harvest.panel_peak_w != 1.0:
        _warn(f"harvest.panel_peak_w has no effect on a file in {unit.name}: set harvest.scale instead")
    return _part(cleaned.values * factor, cleaned, harvest)


def channel_recordings(channel: FileChannel, slot_s: float, num_users: int) -> list[Recording]:
    """Linear gains for `num_users` users. A lone column is given to each of them."""
    files, options = len(channel.paths), _options_of(channel)
    if files not in (1, num_users):
        raise UserError(
            f"channel has {files} files for {counted(num_users, 'user')}: "
            f"give one file for each user or one for all, or set num_users={files}"
        )
    columns = [options.column] * files
    if files > 1 and isinstance(options.column, tuple) and len(options.column) == files:
        columns = list(options.column)
    recordings = []
    for path, column in zip(channel.paths, columns, strict=True):
        unit, cleaned = _load(path, options.model_copy(update={"column": column}), "channel", slot_s)
        width = cleaned.values.shape[1]
        if width not in (1, num_users // files):
            users = (
                f"{counted(num_users, 'user')}: set num_users={width}, or" if files == 1 else "one user: set"
            )
            raise UserError(f"{Path(path).name} has {width} columns of gains for {users} {option('column')}")
        gains = 10 ** (np.minimum(cleaned.values, 300) / 10) if unit.quantity == "level" else cleaned.values
        recordings.append(_part(gains, cleaned, channel))
    if files > 1 or width == num_users:
        return recordings
    if channel.start != "random":
        _warn("with one column and a fixed channel.start, all users have the same gain in every slot")
    return recordings * num_users


def _options_of(model: ReadOptions) -> ReadOptions:
    return ReadOptions(**{name: getattr(model, name) for name in ReadOptions.model_fields})


def _warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)


def _load(path: str, options: ReadOptions, role: Role, slot_s: float) -> tuple[Unit, Cleaned]:
    file = Path(path).expanduser().absolute()
    try:
        status = file.stat()
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        stamp = None  # The reader says what is wrong.
    unit, cleaned, messages = _parsed(file, stamp, options, role, slot_s)
    for message in messages:
        _warn(f"{file.name}: {message}")
    return unit, cleaned


@lru_cache(maxsize=256)
def _parsed(
    file: Path, stamp: object, options: ReadOptions, role: Role, slot_s: float
) -> tuple[Unit, Cleaned, list[str]]:
    """Many environments are made from one file. `stamp` changes whenever the file does."""
    trace = read_trace(file, options, role, slot_s)
    cleaned = clean(trace, options)
    return trace.unit, cleaned, trace.remarks.warnings + cleaned.remarks.warnings


def _part(values: NDArray[np.float64], cleaned: Cleaned, replayed: Replayed) -> Recording:
    samples, per_day = len(values), DAY_S / cleaned.step_s
    cut = round(samples * (1 - replayed.test_fraction))
    if cleaned.time_of_day_s is not None and 1 < per_day <= min(cut, samples - cut):
        # Whole days, so that a part keeps its share of nights when it wraps around.
        cut = round(round(cut / per_day) * per_day)
    if replayed.part != "all" and not 0 < cut < samples:
        raise UserError(
            f"{counted(samples, 'sample')} cannot be split with test_fraction={replayed.test_fraction:g}: "
            "change it, or set part to all"
        )
    rows = {"all": slice(None), "train": slice(cut), "test": slice(cut, None)}[replayed.part]
    # Copies, so that nothing a caller does can reach the cache.
    time_of_day_s = None if cleaned.time_of_day_s is None else cleaned.time_of_day_s[rows].copy()
    return Recording(values[rows].copy(), cleaned.step_s, time_of_day_s)
