"""`eh-noma trace`: how a file of measurements is read."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eh_noma_gym.support.errors import UserError
from eh_noma_gym.support.files import atomic_path, refuse_overwrite

if TYPE_CHECKING:
    from eh_noma_gym.traces import Cleaned, Trace

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def _reading(help: str, *names: str) -> Any:
    return typer.Option(None, *names, help=help, rich_help_panel="Reading the file", show_default=False)


def _converting(help: str) -> Any:
    return typer.Option(None, help=help, rich_help_panel="Converting another quantity", show_default=False)


def trace(
    file: Annotated[
        Path, typer.Argument(help="A weather file, a table, a log or an array. It may be compressed.")
    ],
    figure: Annotated[
        Path | None,
        typer.Argument(help="With --plot: the figure's file (.png, .pdf or .svg).", show_default=False),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")] = False,
    plot: Annotated[
        bool, typer.Option("--plot", help="Save a figure. By default, that of sun.csv is sun.png.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a figure that exists.")] = False,
    column: str | None = _reading(
        "The column of values, by name or by index from 0. Write a,b for several users, and a+b for a sum."
    ),
    unit: str | None = _reading("The unit of the values, such as W, mJ, W/m2, MJ/m2, dB or linear."),
    cumulative: bool | None = _reading(
        "Whether an energy is a meter's running total.", "--cumulative/--no-cumulative"
    ),
    missing_value: str | None = _reading("A number or text that means no value. Write several as 0/-1."),
    encoding: str | None = _reading("The text encoding, such as cp1252 or shift_jis."),
    separator: str | None = _reading("What separates the cells: one character, or the word tab or space."),
    decimal: str | None = _reading("The decimal mark: '.' or ','."),
    time_column: str | None = _reading(
        "The column of times, by name or by index. Write a,b for several, and none to ignore the times."
    ),
    time_unit: str | None = _reading(
        "The unit of times that are plain numbers: ns, us, ms, s, min, h, d, or excel for spreadsheet days."
    ),
    date_order: str | None = _reading("The order of day, month and year: dmy, mdy or ymd."),
    stamps: str | None = _reading("Whether a row's time is the start or the end of its interval."),
    utc_offset_h: float | None = _reading("For a file in UTC: local time minus UTC, in hours."),
    step_s: float | None = _reading(
        "Without times: the seconds that one row lasts. With times: a longer step to average the rows to."
    ),
    max_gap_s: float | None = _reading("The longest gap that is filled in, in seconds."),
    long_gaps: str | None = _reading("What to do with longer gaps: cut, fill, zero or error."),
    table: str | None = _reading("The sheet, array or archived file to read, if there are several."),
    id_column: str | None = _reading("The column that says which user or device a row belongs to, or none."),
    ids: str | None = _reading("The users or devices to read, as in 3,1. DL or UL chooses a link direction."),
    noise_dbm: float | None = _converting("The noise power. It converts a received power or a path loss."),
    bandwidth_hz: float | None = _converting("The bandwidth, to compute the noise in place of --noise-dbm."),
    noise_dbm_hz: float | None = _converting("With --bandwidth-hz: the noise density. Default: -174."),
    noise_figure_db: float | None = _converting("With --bandwidth-hz: the noise figure. Default: 0."),
    tx_power_dbm: float | None = _converting("The transmit power behind a received power. Default: 30."),
    load_ohm: float | None = _converting("The load resistance. It converts a voltage or a current to power."),
    lux_per_w_m2: float | None = _converting("The lux that equal 1 W/m2. In sunlight it is about 120."),
) -> None:
    """Show how a file with a measured harvest or channel is read. Check this before you use the file."""
    given = locals().copy()
    from eh_noma_gym.support.parameters import validated
    from eh_noma_gym.traces import ReadOptions, clean, read_trace

    options = validated(ReadOptions, {name: given[name] for name in ReadOptions.model_fields})
    file, figure = _file_and_figure(file, figure, plot)
    if figure:
        refuse_overwrite(figure, overwrite)
    measured = read_trace(file, options)
    notes, warnings = list(measured.remarks.notes), list(measured.remarks.warnings)
    cleaned = None
    try:
        cleaned = clean(measured, options)
        notes += cleaned.remarks.notes
        warnings += cleaned.remarks.warnings
    except UserError as refusal:
        # The statistics are still true, and they help to correct the file.
        warnings.append(f"an environment would refuse {refusal}")
    summary = _summary(measured, cleaned) | {"notes": notes, "warnings": warnings}
    typer.echo(json.dumps(summary, indent=2) if as_json else _as_text(summary))
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    if figure:
        _save_figure(measured, cleaned, figure)
        typer.echo(f"saved {figure}", err=True)


def _file_and_figure(file: Path, figure: Path | None, plot: bool) -> tuple[Path, Path | None]:
    if figure is None:
        return file, Path(f"{file.stem}.png") if plot else None
    if not plot:
        raise UserError(f"trace reads one file at a time: leave out {figure}, or put --plot before it")
    if file.suffix.lower() in _FIGURE_SUFFIXES:  # as in: trace --plot sun.png sun.csv
        file, figure = figure, file
    if figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise UserError(f"cannot save a figure as {figure}: end its name in {', '.join(_FIGURE_SUFFIXES)}")
    return file, figure


def _summary(measured: "Trace", cleaned: "Cleaned | None") -> dict[str, Any]:
    own = [(name, measured.values[rows, column]) for name, rows, column in measured.series]
    return {
        "format": 1,
        "file_format": measured.format,
        "column": ", ".join(measured.columns),
        "unit": measured.unit.name,
        "unit_inferred": measured.unit_inferred,
        "rows": len(measured.values),
        "missing": measured.missing,
        "step_s": measured.timeline.row_s,
        "mean": measured.mean,
        "mean_unit": measured.unit.reported,
        "role": measured.unit.role,
        "time_column": measured.time_column,
        "series": [{"name": name, "rows": len(each), "mean": measured.unit.mean(each)} for name, each in own],
        "cleaned": cleaned
        and {
            "samples": len(cleaned.values),
            "step_s": cleaned.step_s,
            "filled": int(cleaned.filled.sum()),
            "merged_rows": cleaned.merged_rows,
            "long_gaps": cleaned.long_gaps,
            "mean": float(cleaned.values.mean()) if measured.unit.role == "harvest" else None,
            "time_of_day_s": None if cleaned.time_of_day_s is None else float(cleaned.time_of_day_s[0]),
        },
    }


def _as_text(summary: dict[str, Any]) -> str:
    from eh_noma_gym.traces.remarks import counted, duration

    def shown(mean: float | None) -> str:
        return "none" if mean is None else f"{mean:.6g} {summary['mean_unit']}"

    cleaned, series = summary["cleaned"], summary["series"]
    lines = [
        ("format", f"{summary['file_format']}, read as a {summary['role']}"),
        ("column", summary["column"]),
        ("time", summary["time_column"] or "none"),
        ("unit", summary["unit"] + (" (inferred)" if summary["unit_inferred"] else "")),
        ("rows", f"{summary['rows']:,}, of which {summary['missing']:,} have no value"),
        ("step", f"{summary['step_s']:g} s"),
        ("mean", f"{shown(summary['mean'])} before clean-up"),
    ]
    if len(series) > 1:
        texts = [f"{one['name']}: {counted(one['rows'], 'row')}, mean {shown(one['mean'])}" for one in series]
        lines += [("series", text) for text in texts]
    if cleaned:
        samples = cleaned["samples"]
        replay = f"{counted(samples, 'sample')}, {duration(samples * cleaned['step_s'])}"
        if cleaned["time_of_day_s"] is not None:
            hour, minute = divmod(int(cleaned["time_of_day_s"] // 60), 60)
            replay += f", from {hour:02}:{minute:02}"
        if cleaned["mean"] is not None and not math.isclose(cleaned["mean"], summary["mean"], rel_tol=0.05):
            replay += f", mean {shown(cleaned['mean'])}"
        lines.append(("replay", replay))
    lines += [("note", note) for note in summary["notes"]]
    return "\n".join(f"{name:<8}{text}" for name, text in lines)


def _save_figure(measured: "Trace", cleaned: "Cleaned | None", path: Path) -> None:
    from eh_noma_gym.traces.figure import trace_figure

    try:
        with atomic_path(path) as scratch:
            trace_figure(measured, cleaned).savefig(scratch, dpi=150)
    except OSError as error:
        raise UserError(f"cannot write {path} ({error.strerror}): name another file after --plot") from None
