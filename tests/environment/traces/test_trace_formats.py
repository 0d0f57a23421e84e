"""Each publisher's format, in files made up here: by pvlib as published, and as a table once edited."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from eh_noma_gym.errors import UserError
from eh_noma_gym.processes.measured import SITE_FILES, ReadOptions
from eh_noma_gym.traces import clean, read_trace, reader

pvlib = pytest.importorskip("pvlib")

# Two days in W/m², by the hour at which each interval starts.
SUN = [max(0, 600 - 100 * abs(hour % 24 - 12)) + hour % 2 for hour in range(48)]


def rows(spelling, hours=48):
    """`{h}` counts the hours of a day from 0, and `{end}` from 1."""
    start = datetime(2015, 1, 1)
    return "".join(
        (start + timedelta(hours=k)).strftime(spelling).format(g=g, mj=g * 0.0036, h=k % 24, end=k % 24 + 1)
        + "\n"
        for k, g in zip(range(hours), SUN * 200, strict=False)
    )


def epw(comment):
    header = [
        "LOCATION,Town,-,XX,made up,0,45.0,30.0,2,100",
        *["X,0"] * 4,
        "COMMENTS 1,",
        f"COMMENTS 2,{comment}",
    ]
    return "\n".join([*header, "DATA PERIODS,1,1,Data,Thursday,1/1,12/31\n"]) + rows(
        "%Y,%m,%d,{end},0,?9?9" + ",7" * 7 + ",{g}" + ",5" * 21
    )


PVGIS_SITE = "Latitude (decimal degrees):\t45.0\nLongitude (decimal degrees):\t-44.5\nElevation (m):\t100\n"
PVGIS_MONTHS = "month,year\n" + "".join(f"{month},2015\n" for month in range(1, 13))
NASA_HEADER = (
    "-BEGIN HEADER-\nNASA/POWER Hourly Data\nDates (month/day/year): 01/01/2015 through 01/02/2015 in UTC\n"
    "Location: Latitude  10.0   Longitude 61.0\nCLRSKY_SFC_SW_DWN  Clear sky (Wh/m^2)\n"
    "ALLSKY_SFC_SW_DWN  All sky (MJ/hr)\n-END HEADER-\n"
)
NASA_NAMES = "YEAR,MO,DY,HR,CLRSKY_SFC_SW_DWN,ALLSKY_SFC_SW_DWN\n"
# The text, its format, the local hour at which it starts, and whether pvlib reads it.
FILES = {
    "epw": (epw(""), "EPW", 0, True),
    "epw from pvgis": (epw("Irradiance Time Offset (h):-0.8"), "EPW", 2, True),
    "tmy3": (
        '1,"TOWN",XX,-5.0,36.0,-80.0,100\n'
        "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),ETRN (W/m^2),GHI (W/m^2),GHI source\n"
        + rows("%m/%d/%Y,{end:02}:00,900,1400,{g},1"),
        "TMY3",
        0,
        True,
    ),
    "tmy2": (
        " 12345 TOWN XX -5 N 25 48 W 80 16 2\n"
        + rows(" 62%m%d{end:02}09001400{g:04}?00000?00000?0" + "0" * 107),
        "TMY2",
        0,
        True,
    ),
    "pvgis year": (
        f"{PVGIS_SITE}{PVGIS_MONTHS}time(UTC),T2m,G(h),Gd(h)\n"
        f"{rows('%Y%m%d:%H00,3.5,{g},1', 8760)}\nT2m: 2-m air\n",
        "PVGIS",
        21,
        True,
    ),
    "pvgis hours": (
        f"{PVGIS_SITE}Radiation database:\tERA5\n\ntime,P,G(i),Int\n"
        f"{rows('%Y%m%d:%H10,2.5,{g},0')}\nP: power (W)\n",
        "PVGIS",
        21,
        True,
    ),
    "nsrdb in utc": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units\n"
        "NSRDB,1,40.5,-108.5,0,2000,-7,w/m2\nYear,Month,Day,Hour,Minute,Clearsky GHI,GHI,\n"
        + rows("%Y,%m,%d,{h},30,950,{g},"),
        "NSRDB",
        17,
        True,
    ),
    "surfrad": (
        " Town\n 37.70 105.92 2317 m version 1\n" + rows(" %Y %j %m %d {h} 0 0.0 91.6 {g} 0" + " 1.5 0" * 19),
        "SURFRAD",
        16,
        True,
    ),
    "midc": (
        "DATE (MM/DD/YYYY),MST,Global (Accumulated) [kWhr/m^2],Global PSP [W/m^2]\n"
        + rows("%m/%d/%Y,%H:%M,4.5,{g}"),
        "MIDC",
        0,
        True,
    ),
    "midc raw, rows longer than the header": (
        ",Year,DOY,CST,Direct [W/m^2],Global [W/m^2]\n" + rows("0,%Y,%j,%H%M,3,{g},-7999,-7999"),
        "MIDC",
        0,
        False,
    ),
    "nasa": (NASA_HEADER + NASA_NAMES + rows("%Y,%m,%d,{h},950,{mj:.5f}"), "NASA POWER", 4, False),
    "nasa without its header": (NASA_NAMES + rows("%Y,%m,%d,{h},950,{g}"), "NASA POWER", 0, False),
}
EDITS = {
    "as published": lambda text: text,
    "in utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "with a title and empty rows": lambda text: "My download\n\n" + text.replace("\n", "\n\n"),
    "by a european spreadsheet": lambda text: text.replace(",", ";").replace(".", ","),
    "in capitals": str.upper,
}


@pytest.fixture
def read_by_pvlib(monkeypatch):
    """Whether pvlib gave the values, for each file that is read."""
    outcomes, read_published = [], reader.read_published

    def spy(*arguments):
        result = read_published(*arguments)
        outcomes.append(result is not None)
        return result

    monkeypatch.setattr(reader, "read_published", spy)
    return outcomes


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", FILES)
def test_formats_are_recognised_by_content(read, read_by_pvlib, name, edit):
    text, file_format, first_hour, by_pvlib = FILES[name]
    if file_format == "SURFRAD" and "spreadsheet" in edit:
        text = "\n".join(",".join(line.split()) for line in text.splitlines())
    trace = read(EDITS[edit](text))
    cleaned = clean(trace)
    assert (trace.format, cleaned.step_s, cleaned.time_of_day_s[0]) == (file_format, 3600, 3600 * first_hour)
    assert cleaned.values[:, 0] == pytest.approx(np.resize(SUN, 8760 if name == "pvgis year" else 48))
    assert not trace.remarks.warnings + cleaned.remarks.warnings
    if edit == "as published":
        assert read_by_pvlib == [by_pvlib]


@pytest.mark.parametrize("site", SITE_FILES)
def test_the_table_reader_agrees_with_pvlib_on_real_years(read_by_pvlib, site):
    path = Path(pvlib.__path__[0], "data", SITE_FILES[site])
    theirs, ours = clean(read_trace(path)), clean(read_trace(path, ReadOptions(decimal=".")))
    assert read_by_pvlib == [True]
    assert np.array_equal(theirs.values, ours.values)
    for cleaned in (theirs, ours):
        assert np.array_equal(cleaned.time_of_day_s, np.arange(8760) % 24 * 3600)
        assert not cleaned.filled.any()


def test_a_column_without_a_name_is_given_by_its_index(read):
    assert (read(epw("")).columns, read(epw("")).unit.name) == (("index 13",), "Wh/m2")
    assert read(epw(""), column="dni").mean == read(epw(""), column=14).mean == 5


def test_nasa_power_in_small_numbers_needs_its_header(read):
    with pytest.raises(UserError, match="--unit"):
        read(NASA_NAMES + rows("%Y,%m,%d,{h},3.4,{mj:.5f}"))


def test_nasa_power_by_the_day(read):
    header = NASA_HEADER.replace("MJ/hr", "kW-hr/m^2/day")
    trace = read(f"{header}YEAR,DOY,ALLSKY_SFC_SW_DWN\n2015,1,4.8\n2015,2,-999\n2015,3,2.4\n")
    assert (trace.timeline.row_s, trace.missing, trace.mean) == (86_400, 1, pytest.approx(150))


def test_pvgis_in_json(read):
    hours = [{"time": f"20150101:{hour:02}10", "G(i)": SUN[hour], "Int": 0} for hour in range(24)]
    download = {
        "inputs": {"location": {"longitude": 30.0}},
        "outputs": {"hourly": hours},
        "meta": {"inputs": {}},
    }
    trace = read(json.dumps(download, indent=1))
    assert (trace.format, trace.values[:, 0].tolist(), trace.timeline.start_of_day_s) == (
        "PVGIS",
        SUN[:24],
        7200,
    )
    with pytest.raises(UserError, match="as CSV"):
        read('{"power": [1, 2]}')


def test_a_phones_log(read):
    seconds_and_snr = [(8, "-"), (9, "4.0"), (9, "6.0"), (10, "-"), (12, "-1.0")]
    text = "Timestamp\tOperatorname\tLevel\tSNR\r\n" + "".join(
        f"2025.07.18_22.11.{second:02}\tNet\t-81\t{snr}\t\r\n" for second, snr in seconds_and_snr
    )
    trace = read(text)
    assert (trace.format, len(trace.values), trace.missing, trace.mean) == ("G-NetTrack", 5, 2, 3)
    assert clean(trace).values[:, 0].tolist() == [5, 5, 5, -1]
