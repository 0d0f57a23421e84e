"""The relays' row of a frame."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from eh_noma_gym.kernels.numerics import Floats
from eh_noma_gym.render.panels import Bars, slot_edges, user_colours


class RelayBatteries:
    """Each in the colour of its near user."""

    def __init__(self, course: Axes, latest: Axes, users: int) -> None:
        colours = user_colours(users)[::2]
        self._lines = LineCollection([], colors=colours, linewidths=1.2, clip_on=False, animated=True)
        course.add_collection(self._lines, autolim=False)
        self._bars = Bars(latest, colours)

    def show(self, levels: Floats) -> None:
        """`levels` has shape (slots, relays), each after its slot."""
        ends = slot_edges(len(levels))[1:]
        self._lines.set_segments([np.column_stack([ends, own]) for own in levels.T] if len(levels) else [])
        self._bars.show(levels)
