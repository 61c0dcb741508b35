"""Starts and stops the process that keeps a Dask cluster on this machine (see keeper.py)."""

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from ssp_dist.errors import ClusterError

_START_SECONDS = 120
_STOP_SECONDS = 5
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class LocalCluster:
    """A cluster kept by a program of its own, so that a user's script needs no __main__ guard."""

    def __init__(self, workers: int):
        self._address: str | None = None
        self._scratch: str | None = None
        environment = os.environ | dict.fromkeys(_THREAD_COUNTS, "1")
        environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", "ssp_dist.backends.dask.keeper", str(workers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=environment,
            # The terminal's Ctrl-C reaches neither a new session nor, on Windows, a new group.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def start(self) -> str:
        """Gives the scheduler's address."""
        import dask.config

        if self._address is not None:
            return self._address
        assert self._keeper.stdout is not None
        self._tell(json.dumps(dask.config.get("distributed.comm"), default=str))
        # Pipes have no timeout that works on every system, so a thread reads this one.
        reader = ThreadPoolExecutor(1)
        try:
            line = reader.submit(self._keeper.stdout.readline).result(_START_SECONDS)
            address, self._scratch = json.loads(line)
        except (TimeoutError, ValueError):
            raise ClusterError("the local Dask cluster did not start") from None
        finally:
            reader.shutdown(wait=False)
        self._address = address
        return address

    def __enter__(self) -> "LocalCluster":
        return self

    def __exit__(self, *error: object) -> None:
        with self._keeper:
            self._tell("")
            try:
                self._keeper.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                if sys.platform == "win32":
                    self._keeper.kill()
                else:
                    os.killpg(self._keeper.pid, signal.SIGKILL)
        if self._scratch is not None:  # A keeper that was killed has left its folder behind.
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _tell(self, line: str) -> None:
        assert self._keeper.stdin is not None
        with suppress(OSError):  # The keeper may have died.
            self._keeper.stdin.write(line.encode() + b"\n")


_kept: ContextVar[tuple[ExitStack, dict[int, LocalCluster]] | None] = ContextVar("_", default=None)


@contextmanager
def keeping_local_clusters() -> Iterator[None]:
    """A cluster that is started inside serves every later stage too, and ends with this block."""
    with ExitStack() as owned:
        if _kept.get() is None:
            owned.callback(_kept.reset, _kept.set((owned, {})))
        yield


def keeps_local_clusters() -> bool:
    return _kept.get() is not None


@contextmanager
def local_cluster(workers: int) -> Iterator[LocalCluster]:
    with ExitStack() as own:
        owner, running = _kept.get() or (own, {})
        if workers not in running:
            running[workers] = owner.enter_context(LocalCluster(workers))
        yield running[workers]
