"""The kinds of plot in a frame. Each makes its artists once; `show` only hands them new data."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgb
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from eh_noma_gym.kernels.numerics import Flags, Floats, Integers
from eh_noma_gym.render.history import SHOWN_SLOTS

# Red means an outage, or with traffic a sender that delivers nothing.
OUTAGE_COLOUR, LOSS_COLOUR = "#d7191c", "#000000"
_DISTINCT_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d6c93a", "#5e4fa2", "#777777")
# More rows than this would be thinner than two pixels, and some would vanish.
_MOST_MAP_ROWS = 32


def user_colours(users: int) -> Floats:
    if users <= len(_DISTINCT_COLOURS):
        return np.array([to_rgb(colour) for colour in _DISTINCT_COLOURS[:users]])
    return np.asarray(colormaps["viridis"](np.linspace(0.0, 0.9, users)))[:, :3]


def slot_edges(slots: int) -> Floats:
    """Where the recent slots begin and end. The latest ends at 0."""
    return np.arange(-slots, 1, dtype=np.float64)


class Stack:
    """Layers on top of each other, over the slots."""

    def __init__(self, axes: Axes, colours: Any) -> None:
        self._layers = PolyCollection([], facecolors=colours, linewidths=0, antialiaseds=False, animated=True)
        axes.add_collection(self._layers, autolim=False)

    def show(self, values: Floats) -> None:
        """`values` has shape (slots, layers)."""
        steps = np.repeat(slot_edges(len(values)), 2)[1:-1]
        tops = np.repeat(values.cumsum(axis=1), 2, axis=0).T
        bottoms = np.vstack([np.zeros_like(tops[:1]), tops[:-1]])
        heights = np.hstack([tops, bottoms[:, ::-1]])
        outlines = np.stack(np.broadcast_arrays(np.append(steps, steps[::-1]), heights), axis=-1)
        self._layers.set_verts(list(outlines) if len(values) else [])


class UserMap:
    """A colour for each user and slot. Many users share a row, which has the mean of their colours."""

    def __init__(self, axes: Axes, scale_axes: Axes, users: int, colour_map: str) -> None:
        self._colours = ScalarMappable(Normalize(0.0, 1.0), colour_map)
        self._colour_bar = axes.figure.colorbar(self._colours, cax=scale_axes)
        self._colour_bar.outline.set_linewidth(0.4)
        rows = min(users, _MOST_MAP_ROWS)
        self._row_starts = np.arange(rows) * users // rows
        self._row_sizes = np.diff(self._row_starts, append=users)
        self._image = _user_image(axes, rows, users)

    def set_scale(self, bottom: float, top: float) -> None:
        self._colours.set_norm(Normalize(bottom, top))
        self._colour_bar.set_ticks([bottom, top], labels=[f"{bottom:g}", f"{top:g}"])

    def show(self, values: Floats, marked: Flags | None = None, mark: str = OUTAGE_COLOUR) -> None:
        pixels = np.ones((len(self._row_starts), SHOWN_SLOTS, 3))
        if len(values):
            colours = self._colours.to_rgba(np.clip(values, *self._colours.get_clim()))[..., :3]
            if marked is not None:
                colours[marked] = to_rgb(mark)
            rows = np.add.reduceat(colours, self._row_starts, axis=1) / self._row_sizes[:, None]
            pixels[:, -len(values) :] = rows.transpose(1, 0, 2)
        self._image.set_data(np.rint(255.0 * pixels).astype(np.uint8))


class GroupMap:
    """Each user's subchannel over the slots; in the flat form its NOMA group, and white if it is alone."""

    def __init__(self, axes: Axes, latest: Axes, users: int, subchannels: int | None) -> None:
        self._is_flat = not subchannels
        self._image = _user_image(axes, users, users)
        shades = subchannels or max(users // 2, 1)
        self._colours = np.asarray(colormaps["copper_r"](np.linspace(0.0, 0.85, shades)))[:, :3]
        latest.set_axis_off()
        self._words = latest.text(0.0, 1.0, "", va="top", size=7, transform=latest.transAxes, animated=True)

    def show(self, groups: Integers, latest: list[str]) -> None:
        pixels = np.ones((groups.shape[1], SHOWN_SLOTS, 3))
        for column, labels in enumerate(groups, SHOWN_SLOTS - len(groups)):
            shared = [label for label in dict.fromkeys(labels) if label >= 0]
            if self._is_flat:
                shared = [label for label in shared if (labels == label).sum() > 1]
            for rank, label in enumerate(shared):
                pixels[labels == label, column] = self._colours[rank if self._is_flat else label]
            pixels[labels == -1, column] = to_rgb(OUTAGE_COLOUR)
        self._image.set_data(np.rint(255.0 * pixels).astype(np.uint8))
        unbroken = ", ".join(words.replace(" ", "\N{NO-BREAK SPACE}") for words in latest)
        self._words.set_text(textwrap.fill(unbroken, 28, max_lines=3, placeholder=" ..."))


class Bars:
    """One bar for each colour, in the latest slot."""

    def __init__(self, axes: Axes, colours: Any) -> None:
        self._axes, self._places = axes, np.arange(len(colours), dtype=np.float64)
        few = len(colours) <= _MOST_MAP_ROWS
        self._half_width = 0.35 if few else 0.5
        self._bars = PolyCollection([], facecolors=colours, linewidths=0, antialiaseds=not few, animated=True)
        axes.add_collection(self._bars, autolim=False)
        margin = 1.0 if len(colours) == 1 else 0.6
        axes.set_xlim(-margin, len(colours) - 1 + margin)
        axes.set_xticks(_user_ticks(len(colours)))

    def add_floors(self, floors: Floats) -> None:
        """A black line across each bar's place, in front of the bar."""
        ends = self._places[:, None] + np.array([-0.5, 0.5])
        lines = np.stack(np.broadcast_arrays(ends, floors[:, None]), axis=-1)[floors > 0.0]
        floor_lines = LineCollection(list(lines), colors="black", linewidths=1.2, animated=True, zorder=3)
        self._axes.add_collection(floor_lines, autolim=False)

    def show(self, values: Floats) -> None:
        """`values` has shape (slots, bars); the last row is drawn."""
        if not len(values):
            self._bars.set_verts([])
            return
        bottom = self._axes.get_ylim()[0]
        sides = self._places[:, None] + self._half_width * np.array([-1.0, -1.0, 1.0, 1.0])
        heights = np.where([False, True, True, False], np.maximum(values[-1], bottom)[:, None], bottom)
        self._bars.set_verts(list(np.stack([sides, heights], axis=-1)))


def _user_image(axes: Axes, rows: int, users: int) -> AxesImage:
    white, extent = np.ones((rows, SHOWN_SLOTS, 3)), (-SHOWN_SLOTS, 0, -0.5, users - 0.5)
    image = axes.imshow(white, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    image.set_animated(True)
    axes.set_yticks(_user_ticks(users))
    return image


def _user_ticks(users: int) -> list[int]:
    ticks = MaxNLocator(4, integer=True).tick_values(0, max(users - 1, 1))
    return [int(tick) for tick in ticks if 0 <= tick < users]
