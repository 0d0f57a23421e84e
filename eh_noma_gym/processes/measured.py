"""Harvests and channels that were measured: a user's files, and the weather years inside pvlib."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from eh_noma_gym.errors import UserError, require
from eh_noma_gym.parameters import Parameters
from eh_noma_gym.processes.recording import Recording

SITE_FILES = {"greensboro": "723170TYA.CSV", "miami": "12839.tm2", "sand-point": "703165TY.csv"}


class ReadOptions(Parameters):
    """What settles a file that is ambiguous, and what to do about its gaps. None means: work it out.

    Attributes:
        column: A name or an index from 0; for a channel also one for each user.
        unit: Such as "W", "mJ", "W/m2", "MJ/m2", "dB" or "linear". It overrules the file.
        cumulative: Whether an energy is a meter's running total rather than that of each row.
        missing_value: One more number or text that stands for no value.
        encoding: Any that Python knows.
        separator: One character, "tab" or "space".
        decimal: The decimal mark.
        time_column: A name or an index, several with commas between them, or "none".
        time_unit: Of times that are plain numbers; "excel" is a spreadsheet's serial day.
        date_order: Of dates like 01/02/03.
        stamps: Which end of its interval a time stamp marks.
        utc_offset_h: Local time less UTC, for a file in UTC.
        step_s: The time that a row lasts in a file without times; else a longer step to average rows to.
        max_gap_s: The longest gap that is filled; by default ten steps, but at most two hours.
        long_gaps: What becomes of longer ones. By default they are cut out, unless they look like nights.
    """

    column: str | int | tuple[str | int, ...] | None = None
    unit: str | None = None
    cumulative: bool | None = None
    missing_value: float | str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | int | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    utc_offset_h: float | None = Field(default=None, ge=-14, le=14)
    step_s: float | None = Field(default=None, gt=0)
    max_gap_s: float | None = Field(default=None, ge=0)
    long_gaps: Literal["cut", "fill", "zero", "error"] | None = None


class Replayed(Parameters):
    """Which part of a measurement is used, and where an episode starts in it.

    Attributes:
        part: "test" is the last `test_fraction` of the measurement, and "train" all that comes before.
        start: The slot of that part at which every episode starts, or "random" for a seeded one.
    """

    part: Literal["all", "train", "test"] = "all"
    test_fraction: float = Field(default=0.2, gt=0, lt=1)
    start: Literal["random"] | Annotated[int, Field(ge=0)] = "random"


class SolarHarvest(Replayed):
    """A horizontal panel under one of the three typical weather years that pvlib ships.

    Attributes:
        panel_peak_w: The panel's power at 1,000 W/m².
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


class FileHarvest(ReadOptions, Replayed):
    """Irradiance, power or energy from a weather file, a table or a .npy array of joules for each slot.

    Attributes:
        panel_peak_w: For irradiance: the panel's power at 1,000 W/m².
        scale: A factor on the power, to fit a large plant's record to a small transmitter.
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
        from eh_noma_gym.traces.recordings import harvest_recording

        return harvest_recording(self, slot_s)


class FileChannel(ReadOptions, Replayed):
    """Gains from logs of the SNR, tables, or a .npy array of linear gains of shape (slots, K).

    Attributes:
        paths: One file for each user; or one file, with a column for each user or one column for all.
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

    def recordings(self, slot_s: float, num_users: int) -> list[Recording]:
        """Linear gains, whose columns add up to `num_users`."""
        from eh_noma_gym.traces.recordings import channel_recordings

        return channel_recordings(self, slot_s, num_users)


def _as_text(path: Any) -> Any:
    return os.fspath(path) if isinstance(path, os.PathLike) else path
