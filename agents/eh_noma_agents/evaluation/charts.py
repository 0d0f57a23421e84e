"""A figure as plain data, so that what is drawn and what is written as CSV cannot differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from eh_noma_agents.evaluation.spreadsheet import csv_text
from eh_noma_agents.evaluation.statistics import Estimate, estimate, or_none
from eh_noma_gym.kernels.numerics import Floats

_RUNNING_MEAN_POINTS = 200


@dataclass(frozen=True)
class Curve:
    """NaN is a point without a value, or without an interval.

    Attributes:
        style: An index into the shared styles.
        kind: "points" marks each value and gives it an error bar; "line" has a few markers and a band;
            "trace" is a thin line alone.
    """

    label: str
    x: Sequence[float] | Floats
    points: Sequence[Estimate]
    style: int = 0
    kind: Literal["points", "line", "trace"] = "points"


@dataclass(frozen=True)
class Panel:
    curves: Sequence[Curve]
    title: str = ""


@dataclass(frozen=True)
class Chart:
    """Panels with common axis labels and one legend.

    Attributes:
        name: The stem of its files.
        x_names: For an axis of categories, the names of x = 0, 1, ...
    """

    name: str
    caption: str
    x_label: str
    y_label: str
    panels: Sequence[Panel]
    log_x: bool = False
    log_y: bool = False
    share_y: bool = True
    x_names: Sequence[str] = ()

    def to_csv(self) -> str:
        return csv_text(
            [
                {
                    "panel": panel.title,
                    "curve": curve.label,
                    self.x_label: self.x_names[int(x)] if self.x_names else or_none(x),
                    self.y_label: or_none(point.mean),
                    "ci95_low": or_none(point.low),
                    "ci95_high": or_none(point.high),
                }
                for panel in self.panels
                for curve in panel.curves
                for x, point in zip(curve.x, curve.points, strict=True)
            ]
        )


def exact(values: Any) -> list[Estimate]:
    """Points without intervals."""
    return [Estimate(float(value), np.nan) for value in values]


def running_mean(values: Floats) -> tuple[Floats, list[Estimate]]:
    """Slots t, evenly spaced on a log axis, and the mean of the first t of `values` (slots, seeds)."""
    slots = np.unique(np.geomspace(1, len(values), _RUNNING_MEAN_POINTS).round().astype(np.int64))
    means = np.cumsum(values, axis=0)[slots - 1] / slots[:, None]
    return slots.astype(np.float64), [estimate(row) for row in means]
