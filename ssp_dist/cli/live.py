"""The progress display of a terminal. It is redrawn in place, and gone when the work ends."""

import time
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from ssp_dist.cli.log_display import LogDisplay
from ssp_dist.cli.text import printable
from ssp_dist.core.progress_log import cells

if TYPE_CHECKING:
    from ssp_dist.result import Progress

_WIDTHS = {"passes": 11, "objective": 15}


class LiveDisplay(LogDisplay):
    """Progress in a terminal. The work leaves its figures here, and rich's thread draws them."""

    def __init__(self, console: Console):
        self._began = time.monotonic()
        self._spinner = Spinner("dots", style="cyan")
        self._stage: tuple[str, float | None] = ("starting", None)
        self._progress: Progress | None = None
        self._live = Live(
            console=console, get_renderable=self._draw, transient=True, redirect_stdout=False
        )
        self._live.start()

    def stage(self, name: str, done: float = 0, total: float | None = None) -> None:
        name = f"{name} {done:,.0f}" if done and not total else name
        self._stage = (name, done / total) if total and done < total else (name, None)

    def measured(self, progress: "Progress") -> None:
        self._stage, self._progress = ("solving (Ctrl-C stops at the best point)", None), progress

    def say(self, message: str) -> None:
        style = "yellow" if message.startswith("warning: ") else ""
        self._live.console.print(Text(printable(message), style), soft_wrap=True)

    def close(self) -> None:
        self._live.stop()

    def _draw(self) -> RenderableType:
        name, share = self._stage
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        parts = [self._spinner, Text(f"{minutes}:{seconds:02}", "dim"), Text(printable(name))]
        bar = [] if share is None else [ProgressBar(1, share, width=24), Text(f"{share:.0%}")]
        line = Table.grid(padding=(0, 1))
        line.add_row(*parts, *bar)  # type: ignore[arg-type]
        if self._progress is None:
            return line
        figures = Table(box=None, pad_edge=False)
        values = cells(self._progress)
        for heading in values:
            figures.add_column(heading, justify="right", width=_WIDTHS.get(heading, 8))
        figures.add_row(*values.values())
        return Group(line, figures)
