"""Each publisher's format, in files made up here: by pvlib as published, and as a table once edited."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from eh_noma_gym.processes.measured import SITE_FILES, ReadOptions
from eh_noma_gym.support.errors import UserError
from eh_noma_gym.traces import clean, read_trace, reader

pvlib = pytest.importorskip("pvlib")

# Two days in W/m², by the hour at which each interval starts.
SUN = [max(0, 600 - 100 * abs(hour % 24 - 12)) + hour % 2 for hour in range(48)]


def rows(spelling, hours=48):
    """`{h}` counts the hours of a day from 0, and `{end}` from 1."""
    lines = []
    for k, g in zip(range(hours), SUN * 200, strict=False):
        moment, following = (datetime(2015, 1, 1) + timedelta(hours=k + step) for step in (0, 1))
        fields = {"g": g, "mj": g * 0.0036, "j_cm2": g * 0.36, "half": g / 2, "quarter": g / 4, "odd": k % 2}
        line = moment.strftime(spelling.replace("{following:%Y%m%d%H}", f"{following:%Y%m%d%H}"))
        lines.append(line.format(h=k % 24, end=k % 24 + 1, **fields) + "\n")
    return "".join(lines)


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
OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone\n54.0,27.5,200.0,{},{}\n\n"
    "time,diffuse_radiation (W/m²),shortwave_radiation (W/m²)\n"
)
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
    "srml": (
        "90001\t2015\t2010\t0\t1001\t0\n" + rows("%j\t{end}00\t7\t12\t{g}\t12"),
        "SRML",
        0,
        True,
    ),
    "cams": (
        "# Latitude (positive North, ISO 19115): 40.0\n# Longitude (positive East, ISO 19115): 14.5\n"
        "# Time reference: Universal time (UT)\n"
        "# Summarization (integration) period: 0 year 0 month 0 day 1 h 0 min 0 s\n"
        "# Observation period;TOA;Clear sky GHI;GHI;DHI\n"
        + rows("%Y-%m-%dT%H:00:00.0/%Y-%m-%dT{end:02}:00:00.0;1200.0;950.0;{g}.0;3.0"),
        "CAMS",
        1,
        True,
    ),
    "pvgis in components": (
        f"{PVGIS_SITE}Radiation database:\tERA5\n\ntime,Gb(i),Gd(i),Gr(i),Int\n"
        f"{rows('%Y%m%d:%H10,{half},{quarter},{quarter},0')}\nGb(i): beam (W/m2)\n",
        "PVGIS",
        21,
        True,
    ),
    "open-meteo in gmt": (
        OPEN_METEO.format(0, "GMT") + rows("%Y-%m-%dT%H:%M,3.0,{g}"),
        "Open-Meteo",
        2,
        False,
    ),
    "open-meteo in its zone": (
        OPEN_METEO.format(10_800, "Europe/Minsk") + rows("%Y-%m-%dT%H:%M,3.0,{g}"),
        "Open-Meteo",
        0,
        False,
    ),
    "ninja, by its longitude": (
        "# Renewables.ninja Weather (Point API)\n# Units: time in UTC, radiation_surface in W/m²\n"
        '# {"params": {"lat": "5.5", "lon": "-16.25"}}\ntime,radiation_toa,radiation_surface\n'
        + rows("%Y-%m-%d %H:%M,1300,{g}"),
        "Renewables.ninja",
        23,
        False,
    ),
    "dwd hours, in true solar time": (
        "STATIONS_ID;MESS_DATUM;QN_592;FD_LBERG;FG_LBERG;ZENIT;MESS_DATUM_WOZ;eor\n"
        + rows("   77;%Y%m%d%H:2{odd};  1;  0.5;  {j_cm2:.2f};  80.5;{following:%Y%m%d%H}:00;eor"),
        "DWD",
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
    if file_format in ("CAMS", "DWD") and "spreadsheet" in edit:
        text = text.replace(",", "")
    trace = read(EDITS[edit](text))
    cleaned = clean(trace)
    assert (trace.format, cleaned.step_s, cleaned.time_of_day_s[0]) == (file_format, 3600, 3600 * first_hour)
    assert cleaned.values[:, 0] == pytest.approx(np.resize(SUN, 8760 if name == "pvgis year" else 48))
    # These suns peak at 12:30 of the stamps, wherever the file then says it is.
    warnings = trace.remarks.warnings + cleaned.remarks.warnings
    assert ["far from noon" in warning for warning in warnings] == [True] * (2 < first_hour < 21)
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
    year = [{"time(UTC)": hour["time"], "G(h)": hour["G(i)"]} for hour in hours]
    typical = download | {"outputs": {"tmy_hourly": year, "months_selected": []}}
    assert read(json.dumps(typical).encode("utf-16")).values[:, 0].tolist() == SUN[:24]
    with pytest.raises(UserError, match="as CSV"):
        read('{"power": [1, 2]}')


def test_dwd_by_ten_minutes_and_by_the_day(read):
    header = "STATIONS_ID;MESS_DATUM;  QN;DS_10;GS_10;SD_10;LS_10;eor\n"
    trace = read(header + "".join(f"  77;2024060111{k}0; 3; 2.0; 30.0; 0.167;-999;eor\n" for k in (1, 2, 3)))
    assert (trace.mean, trace.timeline.row_s, trace.timeline.start_of_day_s) == pytest.approx(
        (500, 600, 43_200)
    )
    trace = read(
        "STATIONS_ID;MESS_DATUM;FD_STRAHL;FG_STRAHL;eor\n77;20240601;1;864;eor\n77;20240602;1;1728;eor\n"
    )
    assert (trace.mean, trace.timeline.row_s, trace.timeline.start_of_day_s) == (
        pytest.approx(150),
        86_400,
        0,
    )


def test_ninja_is_moved_by_its_local_time(cleaned):
    lines = (f"2019-01-01 0{6 + k}:00,2019-01-01 1{1 + k}:30,{1 + k}\n" for k in (0, 1))
    text = "time,local_time,electricity\n" + "".join(lines)
    result = cleaned(text)
    assert (result.values.tolist(), result.time_of_day_s[0]) == ([[1000], [2000]], 11.5 * 3600)
    assert not result.remarks.warnings


def test_a_second_table_with_other_columns_is_not_appended(read):
    hours = OPEN_METEO.format(0, "GMT") + rows("%Y-%m-%dT%H:%M,3.0,{g}", 3)
    with pytest.raises(UserError, match="line 9 starts a table with other columns"):
        read(hours + "\ntime,temperature_2m_max (°C),rain_sum (mm)\n2015-01-01,5,2\n")


def test_a_phones_log(read):
    seconds_and_snr = [(8, "-"), (9, "4.0"), (9, "6.0"), (10, "-"), (12, "-1.0")]
    text = "Timestamp\tOperatorname\tNode\tCellID\tSNR\r\n" + "".join(
        f"2025.07.18_22.11.{second:02}\tNet\t{second % 2}\t7\t{snr}\t\r\n" for second, snr in seconds_and_snr
    )
    trace = read(text)
    assert (trace.format, len(trace.values), trace.missing, trace.mean) == ("G-NetTrack", 5, 2, 3)
    assert clean(trace).values[:, 0].tolist() == [5, 5, 5, -1]
