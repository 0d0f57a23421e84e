"""Scores as curves over each swept parameter."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from eh_noma_agents.evaluation.charts import Chart, Curve, Panel, exact
from eh_noma_agents.evaluation.report_charts import user_chart
from eh_noma_agents.sweep.plan import Point, point_text
from eh_noma_agents.sweep.scores import Scores
from eh_noma_agents.sweep.spec import value_text

_PANELS_IN_A_FIGURE = 9
_MOST_FIGURES_OF_A_KIND = 8
_LOG_AXIS_RATIO = 50
_UNITS_BY_SUFFIX = {"j": "J", "w": "W", "s": "s", "db": "dB", "hz": "Hz", "h": "h"}
_UNITS = {"harvest.rate": "packets per slot", "min_rate": "bit/s/Hz", "outage_penalty": "bit/s/Hz"}
_UNITS |= dict.fromkeys(("traffic.probability", "traffic.rate"), "packets per slot and user")


def sweep_charts(scores: Scores) -> Iterator[Chart]:
    """Without a swept parameter, the environments take its place."""
    swept = [name for name, values in scores.sweep.grid.items() if len(values) > 1]
    for name in swept or ["env"]:
        for metric in scores.metrics:
            yield from _charts_over(scores, name, metric)
    yield from _battery_chart(scores)


def _battery_chart(scores: Scores) -> Iterator[Chart]:
    """On the uplink: each device's mean level, with a panel for each point."""
    panels = []
    for point in scores.points:
        users, curves = range(point.scenario.num_users), []
        for style, (label, shown) in enumerate(scores.shown.items()):
            if levels_j := scores[point, label].of_users.get("battery_j"):
                curves.append(Curve(shown, users, levels_j, style))
        panels += [Panel(curves, str(point))] * bool(curves)
    if panels:
        chart = user_chart("battery_j", panels[:_PANELS_IN_A_FIGURE])
        more = " Further points are not drawn: users.csv holds them." * (len(panels) > _PANELS_IN_A_FIGURE)
        yield replace(chart, caption=chart.caption + more, share_y=False)


def _charts_over(scores: Scores, name: str, metric: str) -> Iterator[Chart]:
    values = scores.sweep.grid.get(name, scores.sweep.envs)
    is_numeric = all(type(value) in (int, float) for value in values)
    # Points come in the grid's order, so each group lists the values of `name` in the file's order.
    groups: dict[str, list[Point]] = defaultdict(list)
    for point in scores.points:
        others = {key: value for key, value in point.values.items() if key != name}
        groups["" if name == "env" else point_text(point.env, others)].append(point)
    order = sorted(range(len(values)), key=values.__getitem__) if is_numeric else list(range(len(values)))
    x = [values[index] for index in order] if is_numeric else order
    panels = []
    for title, points in groups.items():
        y = {label: [scores[points[index], label].of(metric) for index in order] for label in scores.shown}
        curves = [Curve(scores.shown[label], x, y[label], style) for style, label in enumerate(y)]
        bounds = [scores.upper_bound(points[index], metric) for index in order]
        if not all(map(math.isnan, bounds)):
            curves.append(Curve("upper bound", x, exact(bounds), len(curves)))
        panels.append(Panel(curves, title))
    stem = re.sub("[^a-z0-9]+", "-", f"{metric}-over-{name}")
    starts = range(0, len(panels), _PANELS_IN_A_FIGURE)
    for number, start in enumerate(starts[:_MOST_FIGURES_OF_A_KIND], 1):
        caption = f"{scores.metrics[metric]} against {name}, with 95% confidence intervals."
        if number == _MOST_FIGURES_OF_A_KIND < len(starts):
            caption += " Further panels are not drawn: summary.csv holds their numbers."
        yield Chart(
            stem if len(starts) == 1 else f"{stem}-{number}",
            caption,
            _axis_label(name),
            scores.metrics[metric],
            panels[start : start + _PANELS_IN_A_FIGURE],
            log_x=is_numeric and not name.endswith("_db") and 0 < _LOG_AXIS_RATIO * x[0] <= x[-1],
            share_y=len(scores.sweep.envs) == 1 and "reward" not in scores.sweep.grid,
            x_names=() if is_numeric else [value_text(value) for value in values],
        )


def _axis_label(name: str) -> str:
    unit = _UNITS.get(name) or _UNITS_BY_SUFFIX.get(name.rpartition("_")[2])
    return f"{name} ({unit})" if unit else name
