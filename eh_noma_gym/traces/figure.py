"""A trace as a figure: the series with its gaps, and its typical day or its distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eh_noma_gym.traces.cleanup import Cleaned, mean_day
from eh_noma_gym.traces.numerals import Floats
from eh_noma_gym.traces.reader import Trace
from eh_noma_gym.traces.stamps import DAY_S

_MAX_POINTS = 20_000
_MAX_COLUMNS = 8


def trace_figure(trace: Trace, cleaned: Cleaned | None) -> Figure:
    """What will be replayed; or the file's rows, if it could not be cleaned."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    series_axes, summary_axes = figure.subplots(1, 2, width_ratios=(3, 1))
    quantity = {"irradiance": "Irradiance (W/m²)", "power": "Power (W)"}.get(trace.unit.quantity, "Gain (dB)")
    values = cleaned.values[:, :_MAX_COLUMNS] if cleaned else trace.values
    if trace.unit.quantity == "ratio":
        values = 10 * np.log10(np.where(values > 0, values, np.nan))
    values = np.where(np.isfinite(values), values, np.nan)
    _draw_series(series_axes, trace, cleaned, values)
    series_axes.set_ylabel(quantity)
    series_axes.set_title(_verbatim(f"{trace.name} ({trace.format})"), loc="left")
    has_days = cleaned and cleaned.step_s <= 3600 and len(cleaned.values) * cleaned.step_s >= DAY_S
    if cleaned and cleaned.time_of_day_s is not None and has_days and trace.unit.role == "harvest":
        summary_axes.stairs(np.nan_to_num(mean_day(cleaned.time_of_day_s, values)), np.arange(25), fill=True)
        clock = "UTC" if trace.timeline.in_utc else "Local time"
        summary_axes.set(title="Mean day", xlabel=f"{clock} (h)", ylabel=quantity, xticks=range(0, 25, 6))
    else:
        known = values[~np.isnan(values)]
        # Phones log whole decibels, which bins of another width would comb.
        in_decibels = trace.unit.role == "channel" and known.size and 10 < np.ptp(known) < 100
        edges = np.arange(np.floor(known.min()) - 0.5, known.max() + 1).tolist() if in_decibels else 30
        summary_axes.hist(known, bins=edges)
        summary_axes.set(title="Distribution", xlabel=quantity, ylabel="Samples")
    return figure


def _draw_series(axes: Axes, trace: Trace, cleaned: Cleaned | None, values: Floats) -> None:
    span_s = float(np.nanmax(trace.timeline.elapsed_s)) + trace.timeline.row_s
    units = (("days", DAY_S), ("h", 3600), ("min", 60))
    name, size = next((unit for unit in units if span_s > 3 * unit[1]), ("s", 1))
    times = (cleaned.steps * cleaned.step_s if cleaned else trace.timeline.elapsed_s) / size
    after_cuts = np.flatnonzero(np.diff(cleaned.steps) > 1) + 1 if cleaned else np.array([], dtype=int)
    for place, (label, rows, column) in enumerate(trace.series[:_MAX_COLUMNS]):
        points = (times, values[:, place]) if cleaned else (times[rows], values[rows, column])
        # A NaN breaks the line where a gap was cut out.
        shown = _extremes(points[1])
        breaks = np.searchsorted(shown, after_cuts)
        x, y = (np.insert(series[shown], breaks, np.nan) for series in points)
        axes.plot(x, y, linewidth=0.7, label=_verbatim(label))
    if cleaned and cleaned.filled.any():
        filled = np.flatnonzero(cleaned.filled)
        filled = filled[:: 1 + len(filled) // _MAX_POINTS]
        axes.plot(times[filled], values[filled, 0], ".", color="black", markersize=1.5, label="filled in")
    if cleaned:
        step, end = cleaned.step_s / size, span_s / size
        starts = np.concatenate([[0.0], times[after_cuts - 1] + step, [times[-1] + step]])
        lengths = np.concatenate([times[:1], times[after_cuts], [end]]) - starts
        if cuts := [cut for cut in zip(starts, lengths, strict=True) if cut[1] > step / 2]:
            full_height = axes.get_xaxis_transform()
            axes.broken_barh(cuts, (0, 1), transform=full_height, color="0.88", label="left out")
    axes.set(xlabel=f"Time from the first row ({name})", xlim=(0, span_s / size))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=5, frameon=False, markerscale=4)


def _extremes(values: Floats) -> np.ndarray:
    """The samples to draw: of a long series the lowest and highest of each stretch, which look the same."""
    stretch = 2 * len(values) // _MAX_POINTS
    if stretch < 3:
        return np.arange(len(values))
    starts = np.arange(len(values) // stretch) * stretch
    stretches = np.nan_to_num(values[: len(starts) * stretch]).reshape(-1, stretch)
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))


def _verbatim(text: str) -> str:
    """Matplotlib takes what stands between dollar signs for mathematics."""
    return text.replace("$", r"\$")
