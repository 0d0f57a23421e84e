"""Harvests and channels that were measured: a user's files, and the weather years inside pvlib."""

from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from eh_noma_gym.errors import require
from eh_noma_gym.parameters import Parameters
from eh_noma_gym.processes.recording import Recording

SITE_FILES = {"greensboro": "723170TYA.CSV", "miami": "12839.tm2", "sand-point": "703165TY.csv"}


class Replayed(Parameters):
    """Which part of a measurement is used, and where an episode starts in it."""

    part: Literal["all", "train", "test"] = "all"
    test_fraction: float = Field(0.2, gt=0, lt=1)
    start: Literal["random"] | NonNegativeInt = "random"


class SolarHarvest(Replayed):
    """A horizontal panel under one of the three typical weather years that pvlib ships."""

    kind: Literal["solar"] = "solar"
    site: Literal["greensboro", "miami", "sand-point"] = "greensboro"
    panel_peak_w: float = Field(1.0, gt=0)

    def recording(self, slot_s: float) -> Recording:
        """The panel's power in watts, hour by hour."""
        watts = _irradiance(self.site)[:, None] * self.panel_peak_w / 1000
        cut = 24 * round(365 * (1 - self.test_fraction))
        rows = {"all": slice(None), "train": slice(cut), "test": slice(cut, None)}[self.part]
        return Recording(watts[rows], 3600.0, (np.arange(8760) % 24 * 3600.0)[rows])


@cache
def _irradiance(site: str) -> np.ndarray:
    pvlib = require("pvlib", "traces")
    path = Path(pvlib.__path__[0], "data", SITE_FILES[site])
    if site == "miami":
        return pvlib.iotools.read_tmy2(path)[0]["GHI"].to_numpy(float)
    return pvlib.iotools.read_tmy3(path)[0]["ghi"].to_numpy(float)


class FileHarvest(Replayed):
    """Harvested power from a file."""

    kind: Literal["file"] = "file"
    path: str
    column: str | int | None = None
    unit: str | None = None
    panel_peak_w: float = Field(1.0, gt=0)

    def recording(self, slot_s: float) -> Recording:
        """The power in watts at the file's own step."""
        raise NotImplementedError


class FileChannel(Replayed):
    """Channel gains from files."""

    kind: Literal["file"] = "file"
    paths: tuple[str, ...]

    def recordings(self, slot_s: float, num_users: int) -> list[Recording]:
        """Linear gains whose columns add up to `num_users`."""
        raise NotImplementedError
