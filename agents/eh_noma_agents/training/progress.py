"""Training's progress, on standard error."""

from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_LINES = 10


class ProgressBar:
    """A bar on a terminal; in a log file, a line for each tenth of the steps."""

    def __init__(self, total_steps: int, visible: bool) -> None:
        self._total_steps, self._console = total_steps, Console(stderr=True)
        self._prints_lines, self._lines = visible and not self._console.is_terminal, 0
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.completed:,.0f} steps"),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            refresh_per_second=2,
            redirect_stdout=False,
        )
        self._draws_bar = visible and self._console.is_terminal
        self._task = self._bar.add_task("preparing", total=total_steps)

    def show(self, steps: int, text: str) -> None:
        self._bar.update(self._task, completed=steps, description=text)
        lines = min(_LINES * steps // self._total_steps, _LINES)
        if self._prints_lines and lines > self._lines:
            self._lines = lines
            self._console.out(f"{steps:,} of {self._total_steps:,} steps: {text}", highlight=False)

    def __enter__(self) -> Self:
        if self._draws_bar:
            self._bar.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._draws_bar:
            self._bar.stop()
