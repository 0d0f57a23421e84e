"""One episode's frames, in each render mode."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eh_noma_gym.render.history import History, Recent
from eh_noma_gym.render.terminal import Terminal
from eh_noma_gym.render.text import text_frame
from eh_noma_gym.scenario import Scenario

if TYPE_CHECKING:
    from eh_noma_gym.render.dashboard import Dashboard
    from eh_noma_gym.render.window import Window


class Renderer:
    """Holds the figure and the window, made on first use. A copy or a pickle of it starts without them."""

    def __init__(self, scenario: Scenario, wants_window: bool = True) -> None:
        self._scenario, self._wants_window = scenario, wants_window
        self._dashboard: Dashboard | None = None
        self._window: Window | None = None
        self._terminal: Terminal | None = None
        self._shown_at_s = -np.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._scenario, self._wants_window)

    def text(self, history: History, title: str) -> str:
        return text_frame(Recent(self._scenario, history), title)

    def picture(self, history: History, title: str) -> NDArray[np.uint8]:
        if self._dashboard is None:
            from eh_noma_gym.render.dashboard import Dashboard

            self._dashboard = Dashboard(self._scenario)
        return self._dashboard.frame(Recent(self._scenario, history), title)

    def show(self, history: History, title: str, fps: float) -> None:
        """In a window, or else as text. Only what someone can watch is slowed to `fps`."""
        if self._window is None and self._terminal is None:
            self._open_screen()
        if self._terminal is not None:
            if self._terminal.is_live:
                self._wait_for_turn(fps)
            self._terminal.show(self.text(history, title))
        elif self._window is not None and self._window.is_open:
            frame = self.picture(history, title)
            self._wait_for_turn(fps)
            self._window.show(frame)

    @property
    def window_closed(self) -> bool:
        """Whether the user has closed the window."""
        return self._window is not None and not self._window.is_open

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._dashboard = self._window = self._terminal = None

    def _open_screen(self) -> None:
        if self._wants_window:
            from eh_noma_gym.render.window import open_window

            self._window = open_window()
        if self._window is None:
            self._terminal = Terminal()

    def _wait_for_turn(self, fps: float) -> None:
        time.sleep(max(self._shown_at_s + 1.0 / fps - time.monotonic(), 0.0))
        self._shown_at_s = time.monotonic()
