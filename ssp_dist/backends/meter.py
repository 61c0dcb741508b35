"""What the workers' calls and tasks have cost, for benchmarks.

The *critical path* of a job is the coordinator's CPU time, and for each call the most that any one
worker took. A cluster with a core for each worker and a perfect network would take that long.
"""

import contextlib
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Reading:
    calls: int = 0  # each is one wait for some workers
    slowest_seconds: float = 0.0
    worker_seconds: float = 0.0


_reading: ContextVar[Reading | None] = ContextVar("reading", default=None)


@contextlib.contextmanager
def metering() -> Iterator[Reading]:
    token = _reading.set(reading := Reading())
    try:
        yield reading
    finally:
        _reading.reset(token)


def record(cpu_seconds: Iterable[float]) -> None:
    """Takes what each worker spent on one call."""
    if (reading := _reading.get()) is not None:
        spent = list(cpu_seconds)
        reading.calls += 1
        reading.slowest_seconds += max(spent, default=0.0)
        reading.worker_seconds += sum(spent)
