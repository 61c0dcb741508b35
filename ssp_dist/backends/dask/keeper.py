"""A program that keeps a scheduler and N workers on loopback for as long as its parent wants them.

It reads Dask's connection settings as one line of JSON, and prints the scheduler's address and the
scratch folder as another. At a further line, or when its parent dies, it removes everything.
It imports Dask once and forks, which costs far less than an import in each process.
"""

import asyncio
import importlib
import json
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import dask.config
from distributed import Scheduler, Worker

from ssp_dist.core import compiling

_HOST = "127.0.0.1"
_RESTARTS_PER_WORKER = 3  # A worker that keeps dying must not keep the solve going for ever.
_WATCH_SECONDS = 0.2
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_WORKERS_MODULES = ("ssp_dist.backends.host", "ssp_dist.methods.registry")
_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    # The scheduler sees no tasks of ours, so it always looks idle.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.http.routes": [],
    "distributed.worker.lifetime.duration": None,
    "distributed.worker.profile.enabled": False,
    # By default an idle process wakes 50 times a second, which many workers on few cores feel.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def _options(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        "host": _HOST,
        "port": 0,
        "protocol": "tls" if settings.get("require-encryption") else "tcp",
        "dashboard": False,
        "dashboard_address": f"{_HOST}:0",  # Dask opens this port even with no dashboard
    }


async def _scheduler(settings: dict[str, Any], report: Connection) -> None:
    async with Scheduler(**_options(settings)) as scheduler:
        report.send(scheduler.address)
        await scheduler.finished()


async def _worker(settings: dict[str, Any], scheduler: str) -> None:
    # No memory limit: shards keep to their own budget, and Dask could not spill them anyway.
    async with Worker(scheduler, nthreads=1, memory_limit=0, **_options(settings)) as worker:
        await worker.finished()


def _ignore_signals() -> None:
    """Ignores the signals sent to a whole batch job, since the coordinator needs its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _exit_with_keeper() -> None:
    keeper = multiprocessing.parent_process()
    assert keeper is not None
    keeper.join()
    os._exit(0)


def _run_node(node: Callable[..., Any], scratch: str, settings: dict[str, Any], peer: Any) -> None:
    _ignore_signals()
    threading.Thread(target=_exit_with_keeper, daemon=True).start()
    tempfile.tempdir = scratch
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    compiling.log.disabled = True  # The coordinator says so on the same stderr.
    dask.config.set(_SETTINGS | {"distributed.comm": settings, "temporary-directory": scratch})
    asyncio.run(node(settings, peer))


def _keep(workers: int, parent: int, scratch: str, settings: dict[str, Any]) -> None:
    def launch(node: Callable[..., Any], peer: Any) -> BaseProcess:
        process = _CONTEXT.Process(target=_run_node, args=(node, scratch, settings, peer))
        process.start()
        return process

    answer, orders = os.dup(1), os.dup(0)
    # On Windows, a child that inherits a pipe hangs as it starts if we are reading from that pipe.
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)  # What users' functions print must not mix with the results.
    inbox, report = _CONTEXT.Pipe(duplex=False)
    scheduler = launch(_scheduler, report)
    if inbox not in wait([inbox, scheduler.sentinel]):
        return
    address = inbox.recv()
    os.write(answer, json.dumps([address, scratch]).encode() + b"\n")
    for module in _WORKERS_MODULES:  # Importing these before the forks spares each worker the time.
        importlib.import_module(module)
    running = [launch(_worker, address) for _ in range(workers)]
    # This reads the bare descriptor, since a fork would inherit the lock of sys.stdin while it is
    # held.
    dismissal = threading.Thread(target=os.read, args=(orders, 1), daemon=True)
    dismissal.start()
    restarts = _RESTARTS_PER_WORKER * workers
    while dismissal.is_alive() and os.getppid() == parent:
        dismissal.join(_WATCH_SECONDS)
        for index, process in enumerate(running):
            if restarts and not process.is_alive():
                running[index] = launch(_worker, address)
                restarts -= 1


def main() -> None:
    _ignore_signals()
    parent = os.getppid()
    line = b""
    while not line.endswith(b"\n") and (byte := os.read(0, 1)):  # never past the first line
        line += byte
    if not line.strip():
        return
    with tempfile.TemporaryDirectory(prefix="ssp-dist-", ignore_cleanup_errors=True) as scratch:
        try:
            _keep(int(sys.argv[1]), parent, scratch, json.loads(line))
        except BrokenPipeError:  # The parent died while we started.
            pass
        finally:
            children = multiprocessing.active_children()
            for child in children:
                child.kill()
            for child in children:
                child.join()


if __name__ == "__main__":
    main()
    os._exit(0)  # The parent is waiting, and an orderly exit would first unload all of Dask.
