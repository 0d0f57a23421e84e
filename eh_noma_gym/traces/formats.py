"""Publishers' formats: how each is recognised, and what it leaves unsaid in its table."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest

from eh_noma_gym.traces.layout import Layout, find_layout, find_separator, layout_from, plain, split
from eh_noma_gym.traces.numerals import is_numeral


@dataclass(frozen=True)
class Format:
    """What is known of a file because of who wrote it."""

    name: str
    column: str | None = None  # or the sum of columns, to take unless the user names another
    units: dict[str, str] = field(default_factory=dict)  # by name in lower case, where the file states none
    implied: dict[str, str] = field(default_factory=dict)  # options that hold unless the user sets them
    usual_unit: str | None = None  # of numbers without a name
    nameless: bool = False  # whether the column names are ours, because the file has none
    stamps: str = "start"  # or whether a stamp marks the "end" of its interval, or a moment "inside" it
    shift_h: float | None = None  # what to add to the stamps to get local time
    in_utc: bool = False  # whether the stamps are in UTC without saying so themselves
    longitude: float | None = None  # in degrees east


ZONE_NAMES = ("est", "cst", "mst", "pst", "hst", "akst", "utc", "gmt")
_CALENDAR = ["year", "month", "day", "hour"]
_TMY2_ROW = re.compile(r" ?(\d\d)(\d\d)(\d\d)(\d\d)\d{8}(\d{4})[A-Z?]\d(\d{4})[A-Z?]\d(\d{4})[A-Z?]")
_SURFRAD_NAMES = ["year", "", "month", "day", "hour", "minute", "", "", "ghi", "", "", "", "dni", "", "dhi"]
_SRML_ELEMENTS = {"100": "ghi", "201": "dni", "300": "dhi"}
_SUN_W, _SUN_WH = (dict.fromkeys(("ghi", "dni", "dhi", "bhi", "bni"), unit) for unit in ("W/m2", "Wh/m2"))
_DWD_GLOBAL, _DWD_DIFFUSE = ("fg_lberg", "fg_strahl", "gs_10"), ("fd_lberg", "fd_strahl", "ds_10")
_LONGITUDE = re.compile(r"(?i)\blon(?:gitude)?\b(?: \(.*?\))?[^\w-]*(-?\d+)[.,]?(\d*)[ °]*(w\b)?")
_IN_UTC = re.compile(r"(?i)(\bin|zone|reference|time|stamps)\W+(utc|gmt|universal)\b(?! ?[-+] ?0*[1-9])")


def recognise(head: list[str], wanted_separator: str | None) -> tuple[Format, Layout]:
    """The format and the layout of a text, from its first lines and never from its file name."""
    separator = find_separator(head, wanted_separator)
    rows = [split(line, separator) for line in head[:30]]
    for line, row in enumerate(rows):
        above = "\n".join(map(" ".join, rows[:line]))
        if _TMY2_ROW.match(head[line]):
            layout = layout_from(head, _split_tmy2, line, [*_CALENDAR, "GHI", "DNI", "DHI"])
            return Format("TMY2", "GHI", _SUN_WH, stamps="end"), layout
        if re.fullmatch(r"\d{4,5} (19|20)\d\d( \d{4} 0)+", " ".join(row)):
            names = ["doy", "hhmm", *(_SRML_ELEMENTS.get(code[:3], "") for code in row[2:])]
            srml = Format("SRML", "ghi", _SUN_W, nameless=True, stamps="end")
            return srml, layout_from(head, separator, line + 1, names)
        if len(row) < 15 or not all(map(is_numeral, row[:5])):
            continue
        if re.search(r"(?im)^\W*(location|data periods)\W", above) and not is_numeral(row[5]):
            site = next((row for row in rows[:line] if len(row) > 8 and plain(row[0]) == "location"), None)
            # PVGIS, known by this comment, names the site's zone but keeps its rows in UTC.
            shift_h = _number(site[8]) if site and "irradiance time offset" in above.lower() else None
            epw = Format("EPW", "ghi", _SUN_WH, nameless=True, stamps="end", shift_h=shift_h)
            return epw, layout_from(head, separator, line, [*_CALENDAR, *[""] * 9, "ghi", "dni", "dhi"])
        if station := re.search(r"(?i)\d -?([\d.,]+) -?\d+ m version", above):
            # All stations lie west of Greenwich, whichever sign the file gives them.
            shift_h = -round((_number(station[1]) or 0) / 15)
            surfrad = Format("SURFRAD", "ghi", _SUN_W, nameless=True, stamps="end", shift_h=shift_h)
            return surfrad, layout_from(head, separator, line, _SURFRAD_NAMES)
    layout = find_layout(head, separator)
    file_format = _by_header(layout)
    is_raw_midc = file_format.name == "MIDC" and "doy" in map(plain, layout.names)
    return file_format, replace(layout, ragged=is_raw_midc)


def _split_tmy2(line: str) -> list[str]:
    return list(match.groups()) if (match := _TMY2_ROW.match(line)) else [line]


def _by_header(layout: Layout) -> Format:
    names, exact = {plain(name) for name in layout.names}, {name.lower() for name in layout.names}
    preamble, about = "\n".join(layout.preamble).lower(), _about(layout)
    longitude = _number(about.get("longitude", ""))
    if longitude is None and (stated := _LONGITUDE.search(preamble)):
        longitude = float(f"{stated[1]}.{stated[2]}") * (-1 if stated[3] else 1)
    table = Format("table", in_utc=bool(_IN_UTC.search(preamble)), longitude=longitude)
    if {"etr", "etrn", "ghi source"} <= names:
        return Format("TMY3", "GHI", stamps="end")
    if "time" in names and exact & {"g(h)", "g(i)", "gb(i)"}:
        units = {name: "W/m2" for name in exact if re.fullmatch(r"g[bdr]?\([hin]\)", name)} | {"p": "W"}
        column = next((name for name in ("G(h)", "G(i)") if name.lower() in exact), "Gb(i)+Gd(i)+Gr(i)")
        return Format("PVGIS", column, units, stamps="inside", in_utc=True, longitude=longitude)
    if re.search(r"location id.*local time zone", preamble):
        units = {key.removesuffix(" units"): unit for key, unit in about.items() if key.endswith(" units")}
        zone, local_zone = _number(about.get("time zone", "")), _number(about.get("local time zone", ""))
        shift_h = 0 if zone is None or local_zone is None else local_zone - zone
        return Format("NSRDB", "GHI", _SUN_W | units, stamps="inside", shift_h=shift_h)
    if "allsky sfc sw dwn" in names or "nasa/power" in preamble:
        return replace(table, name="NASA POWER", column="ALLSKY_SFC_SW_DWN")
    if "observation period" in names:
        return replace(table, name="CAMS", column="GHI", units=_SUN_WH, in_utc="solar time" not in preamble)
    if "utc offset seconds" in about:
        in_utc = _number(about["utc offset seconds"]) == 0
        return replace(table, name="Open-Meteo", column="shortwave radiation", in_utc=in_utc)
    has_ninja_names = "electricity" in names and names & {"local time", "irradiance direct"}
    if has_ninja_names or re.search(r"renewables\Wninja", preamble):
        units = {"electricity": "kW", "irradiance_direct": "kW/m2", "irradiance_diffuse": "kW/m2"}
        return replace(table, name="Renewables.ninja", column="electricity", units=units, in_utc=True)
    if "mess datum" in names and (found := exact.intersection(_DWD_GLOBAL)):
        units = dict.fromkeys(_DWD_GLOBAL + _DWD_DIFFUSE, "J/cm2")
        dwd = Format("DWD", found.pop(), units, stamps="start" if "fg_strahl" in exact else "end")
        # Hours are those of true solar time. The ten minutes are in UTC, and all stations in one zone.
        solar_time = {"time_column": "mess_datum_woz"} if "mess datum woz" in names else {}
        return replace(dwd, implied=solar_time, in_utc=not solar_time, longitude=15)
    if names.intersection(ZONE_NAMES) and ("date (mm/dd/yyyy)" in exact or {"year", "doy"} <= names):
        return Format("MIDC")
    if {"timestamp", "snr"} <= names and names & {"operatorname", "networktech", "networkmode", "cellid"}:
        return Format("G-NetTrack", "SNR", {"snr": "dB"})
    if {"time", "cellid"} <= names and names & {"rnti", "imsi"}:
        # Its LTE module writes ratios and watts. The others name their decibels.
        units = {"sinr": "linear", "rsrp": "W"} if {"imsi", "rnti", "rsrp"} <= exact else {}
        return Format("ns-3", None, units, {"time_unit": "s"} if "time" in exact else {})
    return table


def _about(layout: Layout) -> dict[str, str]:
    """What the lines above the header state as a row of names over a row of values."""
    rows = filter(None, (split(line, layout.separator) for line in layout.preamble))
    return {plain(key): value for pair in pairwise(rows) for key, value in zip_longest(*pair, fillvalue="")}


def _number(cell: str) -> float | None:
    is_number = re.fullmatch(r"(?i)[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", cell)
    return float(cell.replace(",", ".")) if is_number else None
