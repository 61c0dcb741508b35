"""A run's progress as plain lines, now and then."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssp_dist.result import Progress

# A log gets a line after this long, and then less and less often.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _PAUSE_GROWTH = 1.0, 30.0, 1.3


class ProgressLog:
    def __init__(self, write: Callable[[str], object]):
        self._write, self._pause = write, _FIRST_PAUSE_SECONDS
        self._due = time.monotonic() + self._pause

    def measured(self, progress: "Progress") -> None:
        self.now_and_then("  ".join(f"{name} {text}" for name, text in cells(progress).items()))

    def now_and_then(self, line: str) -> None:
        if time.monotonic() >= self._due:
            self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE_SECONDS)
            self._due = time.monotonic() + self._pause
            self._write(line)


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
