"""Weather files read by pvlib.

Its readers expect a file exactly as it was published. One that was cut, edited or saved by a spreadsheet is
left to the reader of general tables, which gives the same numbers.
"""

import io
import json
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.errors import UserError, require
from eh_noma_gym.traces.formats import Format
from eh_noma_gym.traces.layout import Layout
from eh_noma_gym.traces.source import Source
from eh_noma_gym.traces.stamps import Stamps

# pvlib keeps every column in memory. Publishers' files are smaller than this; joined ones need not be.
_MAX_BYTES = 50_000_000
_MISFITS = (ValueError, LookupError, TypeError, AttributeError, UnboundLocalError, StopIteration)


def _pvgis(iotools: Any, path: Path) -> Any:
    reader = iotools.read_pvgis_tmy if "time(UTC)" in path.read_text() else iotools.read_pvgis_hourly
    return reader(path, pvgis_format="csv", map_variables=False)[0]


_READERS: dict[str, Callable[[Any, Path], Any]] = {
    "TMY2": lambda iotools, path: iotools.read_tmy2(path)[0],
    "TMY3": lambda iotools, path: iotools.read_tmy3(path, map_variables=False)[0],
    "EPW": lambda iotools, path: iotools.read_epw(path)[0],
    "PVGIS": _pvgis,
    "NSRDB": lambda iotools, path: iotools.read_nsrdb_psm4(path, map_variables=False)[0],
    "SURFRAD": lambda iotools, path: iotools.read_surfrad(path)[0],
    "MIDC": lambda iotools, path: iotools.read_midc(path, raw_data="DOY" in path.read_text()[:100]),
}
# For these pvlib moves each stamp to the start of its hour. We keep the file's own.
_MOVED_S = {"TMY2": 3600, "EPW": 3600}


def read_published(
    source: Source, file_format: Format, layout: Layout, columns: list[int]
) -> tuple[NDArray[np.float64], Stamps] | None:
    """The values and times that pvlib reads, or None unless it reads every row as a number."""
    if file_format.name not in _READERS or source.path.stat().st_size > _MAX_BYTES:
        return None
    iotools = require("pvlib.iotools", "traces")
    with source.open() as stream:
        lines = stream.readlines()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A plain copy: pvlib decodes by the locale, and takes a name that starts with "http" for an address.
        copy = Path(folder, "weather")
        copy.write_text("".join(lines), encoding="ascii", errors="replace")
        try:
            frame = _READERS[file_format.name](iotools, copy)
            names = [frame.columns[k] if file_format.nameless else layout.names[k] for k in columns]
            values = frame[names].to_numpy(dtype=np.float64)
            times = frame.index.tz_localize(None).to_numpy().astype("datetime64[s]")
        except _MISFITS:
            return None
    rows = sum(line.lstrip(' "')[:1].isdigit() for line in lines[layout.first_row :])
    if len(frame) != rows or not frame.index.is_unique or np.isnat(times).any():
        return None
    return values, Stamps(times.astype(np.float64) + _MOVED_S.get(file_format.name, 0))


def json_as_table(source: Source) -> Source:
    """A PVGIS download in JSON, as the table of its CSV form."""
    iotools = require("pvlib.iotools", "traces")
    with source.open() as stream:
        text = stream.read(_MAX_BYTES)
    try:
        reader = iotools.read_pvgis_tmy if '"tmy_hourly"' in text else iotools.read_pvgis_hourly
        frame = reader(io.StringIO(text), pvgis_format="json", map_variables=False)[0]
        longitude = json.loads(text)["inputs"]["location"]["longitude"]
    except _MISFITS:
        raise UserError("the file is JSON, but not a series from PVGIS: download or save it as CSV") from None
    table = frame.to_csv(index_label="time(UTC)", date_format="%Y%m%d:%H%M", lineterminator="\n")
    return replace(source, text=f"Longitude: {longitude}\n{table}")
