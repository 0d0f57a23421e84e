"""Publishers' formats: how each is recognised, and what it leaves unsaid in its table."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from eh_noma_gym.traces.layout import Layout, find_layout, layout_from, plain, split_each, splitter
from eh_noma_gym.traces.numerals import is_numeral


@dataclass(frozen=True)
class Format:
    """What is known of a file because of who wrote it.

    Attributes:
        column: The column to take unless the user names another.
        units: By column name in lower case, for columns whose name does not state one.
        nameless: Whether the column names are ours, because the file has none.
        stamps_end: Whether a time stamp marks the end of its interval.
        stamps_inside: Whether it marks some moment inside the interval, such as half past.
        shift_h: What to add to the time stamps to get local time.
        ragged: Whether rows may be longer than the header.
    """

    name: str
    column: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    nameless: bool = False
    stamps_end: bool = False
    stamps_inside: bool = False
    shift_h: float | None = None
    ragged: bool = False


_CALENDAR = ["year", "month", "day", "hour"]
_TMY2_ROW = re.compile(r" ?\d{20}[A-Z?]\d{5}[A-Z?]\d{5}[A-Z?]")
_TMY2_FIELDS = {"year": 0, "month": 2, "day": 4, "hour": 6, "GHI": 16, "DNI": 22, "DHI": 28}
_EPW_NAMES = [*_CALENDAR, *[""] * 9, "ghi", "dni", "dhi"]
_SURFRAD_NAMES = ["year", "", "month", "day", "hour", "minute", "", "", "ghi", "", "", "", "dni", "", "dhi"]
_COMPONENTS = ("ghi", "dni", "dhi")
ZONE_NAME = re.compile(r"[ecmph]st|akst|utc|gmt")


def recognise(head: list[str], separator: str | None) -> tuple[Format, Layout]:
    """The format and the layout of a text, from its first lines and never from its file name."""
    tmy2_row = next((line for line, text in enumerate(head) if _TMY2_ROW.match(text)), None)
    if tmy2_row is not None:
        tmy2 = Format("TMY2", "GHI", dict.fromkeys(_COMPONENTS, "Wh/m2"), stamps_end=True)
        return tmy2, layout_from(head, _split_tmy2, tmy2_row, list(_TMY2_FIELDS))
    split = splitter(head, separator)
    rows = split_each(head[:30], split)
    for line, row in enumerate(rows):
        if len(row) < 15 or not all(map(is_numeral, row[:5])):
            continue
        above = "\n".join(head[:line])
        if re.search(r"(?im)^\W*(location|data periods)\W", above) and not is_numeral(row[5]):
            return _epw(rows[:line], above), layout_from(head, split, line, _EPW_NAMES)
        if site := re.search(r"(?i)\d -?([\d.,]+) -?\d+ m version", " ".join(map(" ".join, rows[:line]))):
            # All stations lie west of Greenwich, whichever sign the file gives them.
            units, shift_h = dict.fromkeys(_COMPONENTS, "W/m2"), -round(_number(site[1]) / 15)
            surfrad = Format("SURFRAD", "ghi", units, nameless=True, stamps_end=True, shift_h=shift_h)
            return surfrad, layout_from(head, split, line, _SURFRAD_NAMES)
    layout = find_layout(head, split)
    return _by_header(layout), layout


def _split_tmy2(lines: Iterable[str]) -> Iterator[list[str]]:
    for line in map(str.strip, lines):
        yield [line[at : at + (2 if name in _CALENDAR else 4)] for name, at in _TMY2_FIELDS.items()]


def _epw(header: list[list[str]], text: str) -> Format:
    epw = Format("EPW", "ghi", dict.fromkeys(_COMPONENTS, "Wh/m2"), nameless=True, stamps_end=True)
    location = next((row for row in header if len(row) > 8 and plain(row[0]) == "location"), None)
    # PVGIS, known by this comment, names the site's zone but keeps its rows in UTC.
    if location and "irradiance time offset" in text.lower():
        return replace(epw, shift_h=_number(location[8]))
    return epw


def _by_header(layout: Layout) -> Format:
    names = {plain(name) for name in layout.names}
    exact = {name.lower() for name in layout.names}
    preamble = "\n".join(layout.preamble)
    longitude = re.search(r"(?i)longitude(?: \(.*?\))?[^\w-]*(-?\d+)[.,]?(\d*)", preamble)
    solar_shift_h = round(float(f"{longitude[1]}.{longitude[2]}") / 15) if longitude else None
    if {"etr", "etrn", "ghi source"} <= names:
        return Format("TMY3", "GHI", stamps_end=True)
    if "time" in names and exact & {"g(h)", "g(i)", "gb(i)"}:
        units = {name: "W/m2" for name in exact if re.fullmatch(r"g[bdr]?\([hin]\)", name)} | {"p": "W"}
        column = next((name for name in ("G(h)", "G(i)") if name.lower() in exact), None)
        return Format("PVGIS", column, units, stamps_inside=True, shift_h=solar_shift_h)
    if re.search(r"(?i)location id.*local time zone", preamble):
        return _nsrdb(layout)
    if "allsky sfc sw dwn" in names or "nasa/power" in preamble.lower():
        in_utc = re.search(r"(?i)\bin UTC", preamble)
        return Format("NASA POWER", "ALLSKY_SFC_SW_DWN", shift_h=solar_shift_h if in_utc else None)
    if any(map(ZONE_NAME.fullmatch, names)) and ("date (mm/dd/yyyy)" in exact or {"year", "doy"} <= names):
        return Format("MIDC", ragged="doy" in names)
    if {"timestamp", "snr"} <= names and names & {"operatorname", "networktech", "networkmode", "cellid"}:
        return Format("G-NetTrack", "SNR", {"snr": "dB"})
    return Format("table")


def _nsrdb(layout: Layout) -> Format:
    rows = [row for row in split_each(layout.preamble, layout.split) if row]
    keys = next((line for line, row in enumerate(rows[:-1]) if "location id" in map(plain, row)), None)
    about = {} if keys is None else dict(zip(map(plain, rows[keys]), rows[keys + 1], strict=False))
    stated = {key.removesuffix(" units"): unit for key, unit in about.items() if key.endswith(" units")}
    shift_h = _number(about.get("local time zone", "")) - _number(about.get("time zone", ""))
    units = dict.fromkeys(_COMPONENTS, "W/m2") | stated
    return Format("NSRDB", "GHI", units, stamps_inside=True, shift_h=shift_h)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return 0.0
