"""Ordinary Dask tasks on the cluster of a solve, for work that comes before it or after it."""

import contextlib
import os
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from ssp_dist.backends import meter
from ssp_dist.backends.dask.connect import WAIT_FOR_WORKERS, open_dask_backend
from ssp_dist.backends.dask.local_cluster import local_cluster
from ssp_dist.core.config import configured_seconds
from ssp_dist.core.crew import Answer, Calls, task_scratch
from ssp_dist.core.scratch_file import Scratch
from ssp_dist.core.workspace import Report
from ssp_dist.errors import ClusterError
from ssp_dist.formats.tables.tasks import Workers

_FIRST_NAP_SECONDS, _LONGEST_NAP_SECONDS = 0.002, 0.025
_ROLL_CALL_SECONDS = 1.0
# A stage's calls travel in so many batches a thread. More balance better, and cost the scheduler.
_BATCHES_PER_THREAD = 4


def shared_directory() -> str | None:
    """The folder or URL that the user has said all hosts see."""
    import dask.config

    return dask.config.get("ssp-dist.shared-directory", None)


class TaskWorkers(Workers):
    """Dask runs a lost worker's tasks again elsewhere."""

    def __init__(self, client: Any, report: Report):
        self._client, self._report = client, report
        self._threads, self._counted = 1, -_ROLL_CALL_SECONDS

    def all_agree(self, test: Callable[[], bool]) -> bool:
        answers = self._client.run(test, on_error="return").values()
        # A worker that has just been lost has no say.
        return all(answer is True or isinstance(answer, OSError) for answer in answers)

    def map(self, stage: str, task: Callable[..., Answer], calls: Calls) -> list[Answer]:
        from ssp_dist.backends.dask import wire

        # This function is pickled by value, so the scheduler needs no ssp-dist.
        def run(pickled: bytes) -> tuple[str, bytes]:
            from ssp_dist.backends.dask.tasks import run_batch

            return run_batch(pickled)

        count = min(len(calls), _BATCHES_PER_THREAD * max(self._roll_call(), 1))
        batches = [
            calls[len(calls) * n // count : len(calls) * (n + 1) // count] for n in range(count)
        ]
        sent = [wire.pack((task, batch), whole=True).pickled for batch in batches]
        keys = [f"ssp-dist-{stage.replace(' ', '-')}-{uuid.uuid4().hex}" for _ in sent]
        replies = self._gather(self._client.map(run, sent, key=keys), stage)
        outcomes = [wire.unpack_outcome(wire.Message(reply, [])) for _, reply in replies]
        by_worker: dict[str, float] = defaultdict(float)
        for (worker, _), outcome in zip(replies, outcomes, strict=True):
            by_worker[worker] += outcome.cpu_seconds
        meter.record(by_worker.values())
        return [answer for outcome in outcomes for answer in outcome.unwrap()]

    def compute(self, tasks: list[Any], stage: str = "converting the table") -> list[Any]:
        return self._gather(self._client.compute(tasks), stage)

    def _roll_call(self) -> int:
        """The cluster's threads, as they were a moment ago."""
        if time.monotonic() > self._counted + _ROLL_CALL_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def _gather(self, futures: list[Any], stage: str) -> list[Any]:
        """Gives up once all workers are lost, when Dask would wait for ever."""
        from distributed import KilledWorker

        patience = configured_seconds("wait-for-workers", WAIT_FOR_WORKERS)
        waiting, seen = dict(enumerate(futures)), time.monotonic()
        answers: dict[int, Any] = {}
        nap = _FIRST_NAP_SECONDS
        try:
            while waiting:
                time.sleep(nap := min(1.2 * nap, _LONGEST_NAP_SECONDS))
                # An answer that is fetched at once is not lost with its worker.
                done = {n: each for n, each in waiting.items() if each.done()}
                answers |= self._client.gather(done) if done else {}
                waiting = {n: each for n, each in waiting.items() if n not in done}
                self._report(stage, len(answers), len(futures))
                seen = time.monotonic() if self._roll_call() else seen
                if time.monotonic() > seen + patience:
                    raise ClusterError(f"no worker is left, and none came in {patience:g} s")
            return [answers[n] for n in range(len(futures))]
        except KilledWorker as error:
            raise ClusterError(
                f"workers keep dying on one partition, which may exceed their memory: {error}"
            ) from None
        except BaseException:
            with contextlib.suppress(Exception):
                self._client.cancel(futures)
            raise


def run_batch(pickled: bytes) -> tuple[str, bytes]:
    """On a worker: its address, and the outcome of some calls."""
    from distributed import get_worker

    from ssp_dist.backends.base import attempt
    from ssp_dist.backends.dask import allocator, wire

    def run_all() -> list[Any]:
        task, calls = wire.unpack(wire.Message(pickled, []))
        return [task(*arguments) for arguments in calls]

    worker = get_worker()
    token = task_scratch.set(Scratch(worker.local_directory, f"worker {worker.address}"))
    try:
        with allocator.reusing_pages():
            before, outcome = sum(os.times()[2:4]), attempt(run_all)
        spent = outcome.cpu_seconds + sum(os.times()[2:4]) - before  # METIS is a child process.
        outcome = outcome._replace(cpu_seconds=spent)
        return worker.address, wire.pack_outcome(outcome, whole=True).pickled
    finally:
        task_scratch.reset(token)


@contextlib.contextmanager
def task_workers(report: Report, **where: Any) -> Iterator[TaskWorkers]:
    """Opens the workers that `where` names, by one of the keywords that `solve` takes for that."""
    with contextlib.ExitStack() as owned:
        client, workers = where.get("client"), where.get("workers")
        local = None if workers is None else owned.enter_context(local_cluster(workers))
        # This import runs while the cluster starts, which needs Dask's settings.
        from distributed import Client

        if local is None:
            # Opening a backend raises an error that says what is wrong with a cluster.
            open_dask_backend(**where).close()
        else:
            where = {"scheduler": local.start()}
        if client is None:
            file = where.get("scheduler_file")
            client = Client(where.get("scheduler"), scheduler_file=file, set_as_default=False)
            owned.enter_context(contextlib.closing(client))
            if workers is not None:
                client.wait_for_workers(workers, WAIT_FOR_WORKERS)
        yield TaskWorkers(client, report)
