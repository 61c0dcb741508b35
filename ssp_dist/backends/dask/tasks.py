"""Ordinary Dask tasks on the cluster of a solve, for work that comes before it."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from ssp_dist.backends.dask.connect import WAIT_FOR_WORKERS, open_dask_backend
from ssp_dist.backends.dask.local_cluster import LocalCluster
from ssp_dist.core.config import configured_seconds
from ssp_dist.core.workspace import Report
from ssp_dist.errors import ClusterError

_NAP_SECONDS = 0.05
_ROLL_CALL_SECONDS = 1.0


class TaskWorkers:
    def __init__(self, client: Any, report: Report):
        self._client, self._report = client, report

    def all_agree(self, test: Callable[[], bool]) -> bool:
        answers = self._client.run(test, on_error="return").values()
        return all(answer is True for answer in answers)

    def compute(self, tasks: list[Any]) -> list[Any]:
        """Runs tasks, and gives up once all workers are lost, when Dask would wait for ever."""
        from distributed import KilledWorker

        patience = configured_seconds("wait-for-workers", WAIT_FOR_WORKERS)
        futures = waiting = self._client.compute(tasks)
        asked = seen = time.monotonic()
        try:
            while waiting:
                time.sleep(_NAP_SECONDS)
                for failed in (each for each in waiting if each.status in ("error", "cancelled")):
                    failed.result()
                waiting = [each for each in waiting if each.status != "finished"]
                self._report("converting the table", len(futures) - len(waiting), len(futures))
                if (now := time.monotonic()) > asked + _ROLL_CALL_SECONDS:
                    asked, seen = now, now if self._client.nthreads() else seen
                    if now > seen + patience:
                        raise ClusterError(f"no worker is left, and none came in {patience:g} s")
            return self._client.gather(futures)
        except KilledWorker as error:
            raise ClusterError(
                f"workers keep dying on one partition, which may exceed their memory: {error}"
            ) from None
        except BaseException:
            with contextlib.suppress(Exception):
                self._client.cancel(futures)
            raise


@contextlib.contextmanager
def task_workers(report: Report, **where: Any) -> Iterator[TaskWorkers]:
    """Opens the workers that `where` names, by one of the keywords that `solve` takes for that."""
    with contextlib.ExitStack() as owned:
        client, workers = where.get("client"), where.get("workers")
        local = None if workers is None else owned.enter_context(LocalCluster(workers))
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
