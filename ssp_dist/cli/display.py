"""Progress, notes and warnings on stderr: live in a terminal, and as plain lines in a log."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from ssp_dist.cli.failures import stop_if_signalled
from ssp_dist.cli.log_display import LogDisplay
from ssp_dist.core import compiling


class _Notes(logging.Handler):
    def __init__(self, display: LogDisplay):
        super().__init__(logging.INFO)
        self._display = display

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING and record.name != compiling.log.name
        label = "warning: " if is_warning else ""
        self._display.say(label + record.getMessage())


@contextlib.contextmanager
def showing_progress(stages: bool = True) -> Iterator[LogDisplay]:
    """Shows the stages of the workspaces made inside, their warnings, and the package's log."""
    from ssp_dist.core.workspace import reporting
    from ssp_dist.errors import InputWarning

    display = _open_display()

    def report(stage: str, done: float, total: float | None) -> None:
        stop_if_signalled()
        if stages:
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
