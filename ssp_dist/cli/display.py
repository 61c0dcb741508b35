"""Progress, notes and warnings on stderr: live in a terminal, and as plain lines in a log."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from ssp_dist.cli.failures import stop_if_signalled
from ssp_dist.cli.text import printable

if TYPE_CHECKING:
    from ssp_dist.result import Progress

# A log gets a line after this long, and then less and less often.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _PAUSE_GROWTH = 1.0, 30.0, 1.3


class LogDisplay:
    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE_SECONDS
        self._due = time.monotonic() + self._pause

    def stage(self, name: str, done: float = 0, total: float | None = None) -> None:
        if done:
            self._now_and_then(f"{name}: {done / total:.0%}" if total else f"{name}: {done:,.0f}")

    def measured(self, progress: "Progress") -> None:
        self._now_and_then("  ".join(f"{name} {text}" for name, text in cells(progress).items()))

    def say(self, message: str) -> None:
        click.echo(printable(message), err=True)

    def close(self) -> None:
        pass

    def _now_and_then(self, line: str) -> None:
        if time.monotonic() >= self._due:
            self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE_SECONDS)
            self._due = time.monotonic() + self._pause
            self.say(line)


def cells(progress: "Progress") -> dict[str, str]:
    """The values that exist, by their headings."""
    columns = {
        "seconds": (progress.seconds, ".1f"),
        "passes": (progress.passes, ",.1f"),
        "objective": (progress.objective, ".8g"),
        "primal": (progress.primal_residual, ".1e"),
        "dual": (progress.dual_residual, ".1e"),
        "gap": (progress.gap, ".1e"),
    }
    return {name: format(*column) for name, column in columns.items() if column[0] is not None}


class _Notes(logging.Handler):
    def __init__(self, display: LogDisplay):
        super().__init__(logging.INFO)
        self._display = display

    def emit(self, record: logging.LogRecord) -> None:
        label = "warning: " if record.levelno >= logging.WARNING else ""
        self._display.say(label + record.getMessage())


@contextlib.contextmanager
def showing_progress() -> Iterator[LogDisplay]:
    """Shows the stages of the workspaces made inside, their warnings, and the package's log."""
    from ssp_dist.core.workspace import reporting
    from ssp_dist.errors import InputWarning

    display = _open_display()

    def report(stage: str, done: float, total: float | None) -> None:
        stop_if_signalled()
        display.stage(stage, done, total)

    def show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
        display.say(f"warning: {message}")

    log, notes = logging.getLogger("ssp_dist"), _Notes(display)
    with contextlib.closing(display), warnings.catch_warnings(), reporting(report):
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show_warning
        level = log.level
        log.setLevel(logging.INFO)
        log.addHandler(notes)
        try:
            yield display
        finally:
            log.removeHandler(notes)
            log.setLevel(level)


def _open_display() -> LogDisplay:
    if sys.stderr.isatty():
        from rich.console import Console

        from ssp_dist.cli.live import LiveDisplay

        if (console := Console(stderr=True)).is_interactive:
            return LiveDisplay(console)
    return LogDisplay()
