"""What the driver and the methods need of the place where workers run."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple


class WorkerLost(Exception):
    """A worker died, hung or was cut off. The others still answer `call_one`."""


class NoWorkers(Exception):
    """No worker is left, and none came in the time allowed."""


class JobOutcome(NamedTuple):
    """How one job ended on its worker."""

    value: Any
    error: BaseException | None
    seconds: float
    cpu_seconds: float = 0.0  # of the whole process

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


def attempt(job: Callable[[], Any]) -> JobOutcome:
    began, cpu, value, error = time.perf_counter(), time.process_time(), None, None
    try:
        value = job()
    except BaseException as raised:
        error = raised
    try:
        return JobOutcome(value, error, time.perf_counter() - began, time.process_time() - cpu)
    finally:
        del error  # Its traceback holds this frame.


def shards_per_worker(shards: int, per_worker: Sequence[int] | None, workers: int) -> list[int]:
    counts = [1] * shards if per_worker is None else list(per_worker)
    if sum(counts) != shards or len(counts) > workers:
        raise ValueError(f"{shards} shards, as {counts}, for {workers} workers")
    return counts


@dataclass
class Timing:
    """The time that a backend has spent in all its calls."""

    calls: int = 0
    seconds: float = 0.0  # as the caller saw it
    worker_seconds: float = 0.0  # inside the slowest worker of each call

    def record(self, began: float, outcomes: Sequence[JobOutcome]) -> None:
        self.calls += 1
        self.seconds += time.perf_counter() - began
        self.worker_seconds += max(outcome.seconds for outcome in outcomes)


class Backend(ABC):
    """Holds objects, the *shards*, on the threads of workers, and calls their methods.

    Arguments and answers are not copied in this process, so neither side may change them later. An
    exception raised by a shard reaches the caller unchanged.
    """

    timing: Timing

    @abstractmethod
    def enlist(self) -> list[int]:
        """Drops any shards, takes the workers now alive, and gives each one's budget for data.

        Raises NoWorkers if the solve has started and none is left.
        """

    @abstractmethod
    def threads(self) -> list[int]:
        """Gives the number of threads on each enlisted worker. They share that worker's budget."""

    @abstractmethod
    def scratch(self) -> list[str | None]:
        """Gives each enlisted worker's folder for scratch files, or None for TMPDIR."""

    @abstractmethod
    def names(self) -> list[str]:
        """Gives the name by which a message refers to each enlisted worker."""

    @abstractmethod
    def start(
        self, factories: Sequence[Callable[[], Any]], per_worker: Sequence[int] | None = None
    ) -> None:
        """Builds the shard of rank i from factories[i], on a thread of its own.

        Consecutive ranks go to the enlisted workers in the numbers `per_worker`, by default one
        each. Not every worker need get one.

        A shard's `close()` is called when it is dropped.
        """

    @abstractmethod
    def call_each(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """Calls the shards of these ranks at once, and gives their answers in the same order."""

    @abstractmethod
    def call(self, method: str, *args: Any) -> list[Any]:
        """Calls every shard with the same arguments, and gives the answers by rank."""

    @abstractmethod
    def call_one(self, rank: int, method: str, *args: Any) -> Any: ...

    def total(self, add: Callable[[Any, Any], Any], method: str, *args: Any) -> Any:
        """Calls every shard, and adds up the answers in an order that their number alone fixes."""
        return reduce(add, self.call(method, *args))

    @property
    def adds_on_workers(self) -> bool:
        """Whether `total` spares this process most of the answers."""
        return False

    def has_newcomers(self) -> bool:
        """Says whether a worker has joined since `enlist`. It is cheap enough for every round."""
        return False

    @abstractmethod
    def close(self) -> None:
        """Drops the shards, and stops whatever this backend started."""
