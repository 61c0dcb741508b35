"""Whoever runs the stages of a job whose tasks share files: threads here, or Dask workers.

A task depends on its arguments and on the files of earlier stages alone. So it may run anywhere,
and again, and the outcome does not depend on the crew.
"""

import contextvars
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ssp_dist.core.memory import MB
from ssp_dist.core.scratch_file import Scratch
from ssp_dist.core.workspace import Workspace

TASK_BYTES = 80 * MB  # A task of a build holds about this much, up to 10⁹ nonzeros.

Answer = TypeVar("Answer")
Calls = Sequence[tuple[Any, ...]]

# Where the task that is running keeps its own scratch files, if not in TMPDIR.
task_scratch: contextvars.ContextVar[Scratch | None] = contextvars.ContextVar("dir", default=None)


def task_workspace() -> Workspace:
    """It is the same everywhere, since a worker may run a task on each of its threads."""
    return Workspace.of_worker(TASK_BYTES, task_scratch.get())


class Crew(ABC):
    is_here = False  # whether its tasks run in this process

    @abstractmethod
    def map(self, stage: str, task: Callable[..., Answer], calls: Calls) -> list[Answer]:
        """Runs `task` on each tuple of arguments. Of several errors, it raises the first call's."""

    def all_agree(self, test: Callable[[], bool]) -> bool:
        """Whether the test holds wherever a task may run."""
        return test()

    def once(self, stage: str, task: Callable[..., Answer], *arguments: Any) -> Answer:
        return self.map(stage, task, [arguments])[0]


class Threads(Crew):
    """As many as there are cores, and as half of the budget has room for."""

    is_here = True

    def __init__(self, workspace: Workspace, task_bytes: int = TASK_BYTES, most: int = 2**16):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._count = max(min(most, cores or 1, workspace.data_bytes // 2 // task_bytes), 1)
        self._report = workspace.report

    def map(self, stage: str, task: Callable[..., Answer], calls: Calls) -> list[Answer]:
        answers: list[Answer] = []
        pool = ThreadPoolExecutor(self._count)
        try:
            if min(self._count, len(calls)) > 1:
                futures = [pool.submit(contextvars.copy_context().run, task, *c) for c in calls]
                pending = (future.result() for future in futures)
            else:
                pending = (task(*arguments) for arguments in calls)
            for answer in pending:
                answers.append(answer)
                self._report(stage, len(answers), len(calls))
        finally:  # No task may write once the clean-up has begun.
            pool.shutdown(cancel_futures=True)
        return answers
