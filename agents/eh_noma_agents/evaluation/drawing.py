"""From a chart to its PDF, PNG and CSV files."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from eh_noma_agents.evaluation.charts import Chart, Curve
from eh_noma_agents.evaluation.style import DPI, line_style, paper_style
from eh_noma_gym.support.files import atomic_path, write_text

_PAGE_WIDTH_IN = 7.16
_SINGLE_WIDTH_IN = 4.8
_CHARACTERS_PER_INCH = 15
_MARKERS_ON_A_LINE = 6
_MOST_MARKED_POINTS = 40


def save_chart(chart: Chart, folder: Path) -> list[Path]:
    """Write the chart as PNG, PDF and CSV, and return those paths."""
    png, pdf, csv = (folder / f"{chart.name}.{suffix}" for suffix in ("png", "pdf", "csv"))
    with paper_style(), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = draw(chart)
        with atomic_path(png) as scratch:
            figure.savefig(scratch, dpi=DPI)
        figure.set_layout_engine("none")  # laying it out again would double the time
        with atomic_path(pdf) as scratch:
            figure.savefig(scratch, metadata={"CreationDate": None})
    write_text(csv, chart.to_csv())
    return [png, pdf, csv]


def draw(chart: Chart) -> Figure:
    """Call it inside `paper_style`."""
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    width_in = _SINGLE_WIDTH_IN if count == 1 else _PAGE_WIDTH_IN
    keys = _legend_keys(chart, width_in)
    widest = max((len(line) for label in keys for line in label.splitlines()), default=0)
    key_columns = max(min(int(width_in * _CHARACTERS_PER_INCH) // (widest + 9), len(keys)), 1)
    key_rows = math.ceil(len(keys) / key_columns)
    key_lines = key_rows + sum(label.count("\n") for label in keys)
    height_in = (2.9 if rows == 1 else 0.5 + 1.9 * rows) + 0.19 * key_lines
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=chart.share_y, squeeze=False).ravel()
    for index, (axes, panel) in enumerate(zip(grid, chart.panels, strict=False)):
        for place, curve in enumerate(panel.curves):
            _plot(axes, curve, phase=(place + 0.5) / len(panel.curves))
        if any(point.mean < 0.0 for curve in panel.curves for point in curve.points):
            axes.axhline(0.0, color="0.4", linewidth=0.7, zorder=1)
        axes.set_title(_wrapped(panel.title, width_in / columns - 0.5), loc="left")
        if index % columns == 0:
            axes.set_ylabel(_wrapped(chart.y_label, 2.4 if rows == 1 else 1.8))
        if index + columns >= count:
            axes.set_xlabel(_wrapped(chart.x_label, width_in / columns - 0.3))
            axes.tick_params(labelbottom=True)
    for axes in grid[:count]:
        _set_scales(axes, chart)
    for unused in grid[count:]:
        unused.remove()
    if keys:
        # A legend may skip a label that starts with an underscore, so the texts are set afterwards.
        handles, columns = list(keys.values()), math.ceil(len(keys) / key_rows)
        legend = figure.legend(handles, ["-"] * len(keys), loc="outside lower center", ncols=columns)
        for text, label in zip(legend.get_texts(), keys, strict=True):
            text.set_text(label)
    return figure


def _legend_keys(chart: Chart, width_in: float) -> dict[str, Line2D]:
    curves = [curve for panel in chart.panels for curve in panel.curves if curve.kind != "trace"]
    return {_wrapped(each.label, width_in - 1.2): Line2D([], [], **line_style(each.style)) for each in curves}


def _plot(axes: Axes, curve: Curve, phase: float) -> None:
    """`phase` staggers the markers, so that curves which coincide can all be seen."""
    x, (y, half_width) = np.asarray(curve.x), np.array(curve.points).reshape(-1, 2).T
    style = line_style(curve.style)
    if curve.kind == "trace":
        axes.plot(x, y, color=style["color"], linewidth=0.6)
    elif curve.kind == "points" and len(x) <= _MOST_MARKED_POINTS:
        axes.errorbar(x, y, half_width, capsize=2, elinewidth=0.8, **style)
    else:
        known = np.flatnonzero(~np.isnan(y))
        places = (np.arange(_MARKERS_ON_A_LINE) + phase) * len(known) / _MARKERS_ON_A_LINE
        axes.plot(x, y, markevery=known[places.astype(int)].tolist() if len(known) else None, **style)
        axes.fill_between(x, y - half_width, y + half_width, color=style["color"], alpha=0.1, linewidth=0)


def _set_scales(axes: Axes, chart: Chart) -> None:
    for is_log, set_scale, axis in (
        (chart.log_x, axes.set_xscale, axes.xaxis),
        (chart.log_y, axes.set_yscale, axes.yaxis),
    ):
        if is_log:
            set_scale("log")
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
            # The default labels are mathtext, which the style turns off.
            axis.set_major_formatter(FuncFormatter(lambda value, _place: f"{value:,.10g}"))
            axis.set_minor_formatter(NullFormatter())
    if chart.x_names:
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(chart.x_names)) > 24 else {}
        axes.set_xticks(range(len(chart.x_names)), [_wrapped(name, 1.6) for name in chart.x_names], **slanted)
        axes.set_xlim(-0.4, len(chart.x_names) - 0.6)
    elif not chart.log_x:
        x = np.concatenate([[], *(curve.x for panel in chart.panels for curve in panel.curves)])
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not (x % 1).any()))


def _wrapped(text: str, width_in: float) -> str:
    return textwrap.fill(text, int(width_in * _CHARACTERS_PER_INCH))
