"""What the scripts share that draw a diagram or a chart for the docs."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from eh_noma_agents.evaluation.charts import Chart
from eh_noma_agents.evaluation.drawing import save_chart
from eh_noma_agents.evaluation.style import paper_style

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
GREEN, BLUE, GREY, ORANGE = "#cfe6b8", "#c6dff0", "#e8e8e8", "#f8dcae"


@contextmanager
def diagram(name: str, width: float, height: float) -> Iterator[Axes]:
    """Axes without a frame, in units of half an inch."""
    with paper_style():
        figure = Figure(figsize=(width / 2, height / 2))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        axes.set_axis_off()
        yield axes
        figure.savefig(IMAGES / f"{name}.png", dpi=130)


def box(axes: Axes, left: float, middle: float, width: float, height: float, text: str, colour: str) -> None:
    axes.add_patch(Rectangle((left, middle - height / 2), width, height, fc=colour, ec="0.3", lw=0.7))
    axes.text(left + width / 2, middle, text, ha="center", va="center")


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float], colour: str = "0.2") -> None:
    axes.annotate(
        "", end, start, arrowprops={"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    )


def publish(chart: Chart) -> None:
    """Save its picture, and print its numbers."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(save_chart(chart, Path(folder))[0], IMAGES)
    print(chart.to_csv())
