"""Small solves that improve the answer of the user's own, once that has ended."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.base import Problem
from ssp_dist.result import Result

log = logging.getLogger("ssp_dist")


class OutOfTime(Exception):
    """The user's time limit has passed, or they have asked for a stop."""


class Errands(NamedTuple):
    public_solve: Callable[..., Result]
    workspace: Workspace
    deadline: float
    should_stop: Callable[[], bool]

    def solve(self, problem: Problem, **options: Any) -> Result:
        """Solves on one thread here. In the log it would pass for the user's solve."""
        thread, seconds = threading.get_ident(), self.deadline - time.monotonic()
        if seconds <= 0 or self.should_stop():
            raise OutOfTime

        def is_of_another_thread(record: logging.LogRecord) -> bool:
            return record.thread != thread

        log.addFilter(is_of_another_thread)
        try:
            limits = {"threads": 1, "memory": self.workspace.peak_bytes, "time_limit": seconds}
            result = self.public_solve(problem, **limits, **options)
        finally:
            log.removeFilter(is_of_another_thread)
        if result.status in ("interrupted", "time_limit"):
            raise OutOfTime
        return result
