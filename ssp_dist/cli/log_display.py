"""The progress display of a log: plain lines on stderr, now and then."""

import time
from typing import TYPE_CHECKING

import click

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
    """Formats the figures that exist, by their headings."""
    columns = {
        "seconds": (progress.seconds, ".1f"),
        "passes": (progress.passes, ",.1f"),
        "objective": (progress.objective, ".8g"),
        "primal": (progress.primal_residual, ".1e"),
        "dual": (progress.dual_residual, ".1e"),
        "gap": (progress.gap, ".1e"),
    }
    return {name: format(*column) for name, column in columns.items() if column[0] is not None}
