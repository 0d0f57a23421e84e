"""Harvests and channels that were measured: a user's files, and the weather years inside pvlib."""

import os
import warnings
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from eh_noma_gym.processes.from_files import channel_recordings, harvest_recording
from eh_noma_gym.processes.harvested import Shareable
from eh_noma_gym.processes.recording import Recording
from eh_noma_gym.support.errors import ScenarioWarning, UserError, require
from eh_noma_gym.support.parameters import Parameters
from eh_noma_gym.traces.options import ReadOptions
from eh_noma_gym.traces.remarks import counted

SITE_FILES = {"greensboro": "723170TYA.CSV", "miami": "12839.tm2", "sand-point": "703165TY.csv"}
_DAY_S = 86_400


class Replayed(Parameters):
    """Which part of a measurement is used, and where an episode starts in it.

    Attributes:
        part: The part of the recording that is used. `"test"` is its end, and `"train"` is all that comes
            before.
        test_fraction: The share of the recording that belongs to the part `"test"`.
        start: The slot of that part at which every episode starts. With `"random"`, the seed chooses it.
    """

    part: Literal["all", "train", "test"] = "all"
    test_fraction: float = Field(default=0.2, gt=0, lt=1)
    start: Literal["random"] | Annotated[int, Field(ge=0)] = "random"

    def _part_of(self, whole: Recording) -> Recording:
        samples, per_day = len(whole.values), _DAY_S / whole.step_s
        cut = round(samples * (1 - self.test_fraction))
        if whole.time_of_day_s is not None and 1 < per_day <= min(cut, samples - cut):
            # Whole days, so that a part keeps its share of nights when it wraps around.
            cut = round(round(cut / per_day) * per_day)
        if self.part != "all" and not 0 < cut < samples:
            raise UserError(
                f"{counted(samples, 'sample')} cannot be split with test_fraction={self.test_fraction:g}: "
                "change it, or set part to all"
            )
        rows = {"all": slice(None), "train": slice(cut), "test": slice(cut, None)}[self.part]
        # Copies, so that nothing a caller does can reach the cache of parsed files.
        time_of_day_s = None if whole.time_of_day_s is None else whole.time_of_day_s[rows].copy()
        return Recording(whole.values[rows].copy(), whole.step_s, time_of_day_s)


class SolarHarvest(Replayed, Shareable):
    """A horizontal panel under one of the three typical weather years that come with pvlib.

    Attributes:
        site: The place whose weather is used: Greensboro in North Carolina, Miami in Florida, or Sand Point
            in Alaska.
        panel_peak_w: The panel's power in sunshine of 1,000 W/m².
    """

    kind: Literal["solar"] = "solar"
    site: Literal["greensboro", "miami", "sand-point"] = "greensboro"
    panel_peak_w: float = Field(default=1.0, gt=0)

    def recording(self, slot_s: float) -> Recording:
        """The panel's power in watts, hour by hour."""
        path = Path(require("pvlib", "traces").__path__[0], "data", SITE_FILES[self.site])
        if not path.is_file():
            raise UserError(f"this version of pvlib lacks the weather year {path.name}: install pvlib 0.16")
        return FileHarvest(path=str(path), **self.model_dump(exclude={"kind", "site"})).recording(slot_s)


class FileHarvest(ReadOptions, Replayed, Shareable):
    """Irradiance, power or energy from a weather file, a table or a .npy array of joules for each slot.

    Attributes:
        path: The file.
        panel_peak_w: For a file of irradiance: the panel's power in sunshine of 1,000 W/m².
        scale: A factor on the power. Use it to fit the record of a large plant to a small transmitter.
    """

    kind: Literal["file"] = "file"
    path: str
    panel_peak_w: float = Field(default=1.0, gt=0)
    scale: float = Field(default=1.0, gt=0)

    @field_validator("path", mode="before")
    @classmethod
    def _path_as_text(cls, path: Any) -> Any:
        return _as_text(path)

    def recording(self, slot_s: float) -> Recording:
        """The power in watts, at the file's own step."""
        return self._part_of(harvest_recording(self.path, self, slot_s, self.panel_peak_w, self.scale))


class FileChannel(ReadOptions, Replayed):
    """Gains from logs of the SNR, tables, or an array of linear gains or coefficients of shape (slots, K).

    Attributes:
        paths: One file for each user, or a single file. A single file has a column or an id for each user, or
            one column for all users.
    """

    kind: Literal["file"] = "file"
    paths: tuple[str, ...] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _one_path_or_many(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not values.keys() & {"path", "paths"}:
            return values
        values = dict(values)
        # `path` wins, since it can only have been put on top of a stored `paths`.
        paths = _as_text(values.pop("path") if "path" in values else values["paths"])
        paths = (paths,) if isinstance(paths, str) else paths
        return values | {"paths": tuple(map(_as_text, paths)) if isinstance(paths, list | tuple) else paths}

    def recordings(self, slot_s: float, num_users: int, bandwidth_hz: float | None = None) -> list[Recording]:
        """Linear gains, whose columns add up to `num_users`. The band converts a path loss."""
        whole = channel_recordings(self.paths, self, slot_s, num_users, bandwidth_hz)
        recordings = [self._part_of(each) for each in whole]
        if sum(recording.values.shape[1] for recording in recordings) == num_users:
            return recordings
        if self.start != "random":
            message = "with one column and a fixed channel.start, all users have the same gain in every slot"
            warnings.warn(message, ScenarioWarning, stacklevel=2)
        return recordings * num_users


def _as_text(path: Any) -> Any:
    return os.fspath(path) if isinstance(path, os.PathLike) else path
