"""Weather files read by pvlib.

Its readers expect a file exactly as it was published. One that was cut, edited or saved by a spreadsheet is
left to the reader of general tables, which gives the same numbers. So is any file if pvlib is not installed.
"""

import io
import json
import tempfile
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from eh_noma_gym.support.errors import UserError, require
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.layout import Layout
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.source import Opener, Source
from eh_noma_gym.traces.stamps import Stamps, since_1970

# pvlib keeps every column in memory. Publishers' files are smaller than this; joined ones need not be.
_MAX_CHARACTERS = 50_000_000
_MISFITS = (ValueError, LookupError, TypeError, AttributeError, UnboundLocalError, StopIteration, OSError)
_READERS: dict[str, Callable[[ModuleType, Path], pd.DataFrame]] = {
    "TMY2": lambda iotools, path: iotools.read_tmy2(path)[0],
    "TMY3": lambda iotools, path: iotools.read_tmy3(path, map_variables=False)[0],
    "EPW": lambda iotools, path: iotools.read_epw(path)[0],
    "PVGIS": lambda iotools, path: _pvgis(iotools, path.read_text(), "csv"),
    "NSRDB": lambda iotools, path: iotools.read_nsrdb_psm4(path, map_variables=False)[0],
    "SURFRAD": lambda iotools, path: iotools.read_surfrad(path)[0],
    "MIDC": lambda iotools, path: iotools.read_midc(path, raw_data="DOY" in path.read_text()[:100]),
    "CAMS": lambda iotools, path: iotools.read_cams(path, True, "left", map_variables=False)[0],
    "SRML": lambda iotools, path: iotools.read_srml(path),
}


def read_published(
    source: Source, file_format: Format, layout: Layout, columns: list[int]
) -> tuple[Floats, Stamps] | None:
    """The values and times that pvlib reads, or None unless it reads every row as a number."""
    if file_format.name not in _READERS or not find_spec("pvlib"):
        return None
    with source.open() as stream:
        text = stream.read(_MAX_CHARACTERS)
    # pvlib would search for this line for ever.
    if len(text) == _MAX_CHARACTERS or (file_format.name == "CAMS" and "\n# Observation period" not in text):
        return None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        # A plain copy: pvlib decodes by the locale, and takes a name that starts with "http" for an address.
        copy = Path(folder, "weather")
        copy.write_text(text, encoding="ascii", errors="replace")
        try:
            frame = _READERS[file_format.name](require("pvlib.iotools", "traces"), copy)
            own = ["doy", "hhmm"] * (file_format.name == "SRML") + list(frame)  # it drops SRML's times
            names = [own[k] if file_format.nameless else layout.names[k] for k in columns]
            values, seconds = frame[names].to_numpy(np.float64), since_1970(frame.index.tz_localize(None))
        except _MISFITS:
            return None
    rows = sum(line.lstrip(' "')[:1].isdigit() for line in text.split("\n")[layout.first_row :])
    if len(frame) != rows or rows < 2 or not frame.index.is_unique or np.isnan(seconds).any():
        return None
    # For these pvlib moves each stamp to the start of its interval. We keep the file's own.
    moved_s = {"TMY2": 3600, "EPW": 3600, "SRML": seconds[1] - seconds[0]}.get(file_format.name, 0)
    return values, Stamps(seconds + moved_s)


def json_as_table(opener: Opener) -> Source:
    """A PVGIS download in JSON, as the table of its CSV form."""
    try:
        with opener() as stream:
            download = json.loads(stream.read(_MAX_CHARACTERS))
        longitude = download["inputs"]["location"]["longitude"]
    except _MISFITS:
        raise UserError("the file is JSON, but not a series from PVGIS: download or save it as CSV") from None
    frame = _pvgis(require("pvlib.iotools", "traces"), json.dumps(download), "json")
    table = frame.to_csv(index_label="time(UTC)", date_format="%Y%m%d:%H%M", lineterminator="\n")
    return Source(lambda: io.BytesIO(f"Longitude: {longitude}\n{table}".encode()))


def _pvgis(iotools: ModuleType, text: str, form: str) -> pd.DataFrame:
    if "time(UTC)" in text:
        return iotools.read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format=form, map_variables=False)[0]
    return iotools.read_pvgis_hourly(io.StringIO(text), pvgis_format=form, map_variables=False)[0]
