"""Frames in a window of whichever toolkit matplotlib finds."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray

from eh_noma_gym.render.dashboard import HEIGHT_PX, WIDTH_PX


class Window:
    """pyplot is not told of the figure, so the user's own plots never land in it."""

    def __init__(self, manager: Any) -> None:
        self._manager, self.is_open = manager, True
        axes = manager.canvas.figure.add_axes((0.0, 0.0, 1.0, 1.0))
        axes.set_axis_off()
        white = np.full((HEIGHT_PX, WIDTH_PX, 3), 255, np.uint8)
        self._image = axes.imshow(white, interpolation="antialiased")
        manager.canvas.mpl_connect("close_event", self._on_close)
        manager.set_window_title("eh-noma-gym")
        manager.show()

    def show(self, frame: NDArray[np.uint8]) -> None:
        self._image.set_data(frame)
        self._manager.canvas.draw_idle()
        self._manager.canvas.flush_events()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._manager.destroy()

    def _on_close(self, _event: Any) -> None:
        self.is_open = False


def open_window() -> Window | None:
    """None if there is no screen or no toolkit."""
    try:
        with pyplot.rc_context({"toolbar": "none"}):
            manager = pyplot.new_figure_manager(0, figsize=(WIDTH_PX / 100, HEIGHT_PX / 100), dpi=100)
    except ImportError:  # the user's settings name a toolkit that cannot run here
        return None
    return Window(manager) if manager.canvas.required_interactive_framework else None
