"""One environment's frames, in each render mode."""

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

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._dashboard: Dashboard | None = None
        self._screen: Window | Terminal | None = None
        self._shown_at_s = -np.inf

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._scenario,)

    def text(self, history: History, title: str) -> str:
        return text_frame(Recent(self._scenario, history), title)

    def picture(self, history: History, title: str) -> NDArray[np.uint8]:
        if self._dashboard is None:
            from eh_noma_gym.render.dashboard import Dashboard

            self._dashboard = Dashboard(self._scenario)
        return self._dashboard.frame(Recent(self._scenario, history), title)

    def show(self, history: History, title: str, fps: float) -> None:
        """In a window, or else as text. Only what someone can watch is slowed to `fps`."""
        if self._screen is None:
            from eh_noma_gym.render.window import open_window

            self._screen = open_window() or Terminal()
        if isinstance(self._screen, Terminal):
            if self._screen.is_live:
                self._wait_for_turn(fps)
            self._screen.show(self.text(history, title))
        elif self._screen.is_open:
            frame = self.picture(history, title)
            self._wait_for_turn(fps)
            self._screen.show(frame)

    @property
    def window_closed(self) -> bool:
        return not (self._screen is None or isinstance(self._screen, Terminal) or self._screen.is_open)

    def close(self) -> None:
        if not (self._screen is None or isinstance(self._screen, Terminal)):
            self._screen.close()
        self._dashboard = self._screen = None

    def _wait_for_turn(self, fps: float) -> None:
        time.sleep(max(self._shown_at_s + 1.0 / fps - time.monotonic(), 0.0))
        self._shown_at_s = time.monotonic()
