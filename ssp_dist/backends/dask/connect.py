"""From the user's options to a backend on a checked Dask cluster."""

import asyncio
import json
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ssp_dist.backends.base import Backend
from ssp_dist.backends.dask.local_cluster import local_cluster
from ssp_dist.core.config import configured_seconds
from ssp_dist.core.memory import data_budget, parse_size, peak_budget
from ssp_dist.errors import ClusterError, InputError

WORKER_TIMEOUT = 30
WAIT_FOR_WORKERS = 60
_CONTACT_SECONDS = 10
# An adaptive cluster is asked for only so many threads that each one's part of a pass takes longer
# than a round trip.
_NONZEROS_PER_WANTED_THREAD = 10**6
_MOST_WANTED_THREADS = 128


def open_dask_backend(
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: str | os.PathLike[str] | None = None,
    client: Any = None,
    memory: int | float | str | None = None,
    nonzeros: int = 0,
    worker_timeout: float | None = None,
    should_stop: Callable[[], bool] = lambda: False,
    deadline: float = math.inf,
) -> Backend:
    """Connects to a cluster, or starts one. Raises ClusterError if it cannot run the solve.

    If `should_stop` cuts the checks short, this returns, and `enlist` may raise NoWorkers. So it
    does if no worker has come by the `deadline`, on the clock of `time.monotonic`.
    """
    if sum(place is not None for place in (workers, scheduler, scheduler_file, client)) != 1:
        raise InputError("give exactly one of workers, scheduler, scheduler_file and client")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    peak = None if memory is None else parse_size(memory)
    if workers is not None:
        peak = peak_budget(peak, workers + 1)
    if peak is not None:
        data_budget(peak)

    with ExitStack() as owned:
        local = None if workers is None else owned.enter_context(local_cluster(workers))
        # These imports come late, so that a local cluster does its own slow imports meanwhile.
        from ssp_dist.backends.dask.backend import DaskBackend
        from ssp_dist.backends.dask.internals import Route
        from ssp_dist.backends.dask.link import Common
        from ssp_dist.backends.dask.presence import Presence
        from ssp_dist.backends.dask.roster import Roster

        timeout = configured_seconds("worker-timeout", WORKER_TIMEOUT, worker_timeout)
        if timeout == 0:
            raise InputError("the worker timeout must be above 0")
        patience = configured_seconds("wait-for-workers", WAIT_FOR_WORKERS)
        contact_timeout = min(timeout, _CONTACT_SECONDS)
        if local is not None:
            scheduler = local.start()
        elif scheduler_file is not None:
            scheduler = _address_in(Path(scheduler_file), contact_timeout, should_stop)
        address, security, connection_args = _access(scheduler, client)
        route = Route(address, connection_args)
        common = Common(route, timeout, should_stop, lambda: time.monotonic() >= deadline)
        wanted = min(max(nonzeros // _NONZEROS_PER_WANTED_THREAD, 1), _MOST_WANTED_THREADS)
        presence = None if local else Presence(address, security, _CONTACT_SECONDS, wanted)
        roster = Roster(common, contact_timeout, peak, presence)
        owned.callback(roster.stop)
        handed_over = ExitStack()
        backend = DaskBackend(roster, patience, handed_over)
        backend.check_cluster(workers)
        handed_over.push(owned.pop_all())
    return backend


def _address_in(file: Path, seconds: float, should_stop: Callable[[], bool]) -> str:
    """Reads a scheduler file. It waits a little, as the scheduler may have only just started."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except OSError as error:
            cause = error.strerror
        except (ValueError, KeyError, TypeError):
            cause = "it holds no scheduler's address"
        if time.monotonic() > deadline or should_stop():
            raise ClusterError(f"cannot use the scheduler file {file}: {cause}")
        time.sleep(0.1)


def _access(scheduler: str | None, client: Any) -> tuple[str, Any, dict[str, Any]]:
    """The scheduler's address, and the TLS settings for it and its workers, in two forms."""
    from distributed import Client, Security
    from distributed.comm import get_address_host_port, normalize_address

    if client is not None:
        if not isinstance(client, Client):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
        if _runs_loop_of(client):
            raise InputError(
                "solve would block the event loop of this asynchronous Client: "
                "use `await asyncio.to_thread(solve, problem, client=client)`"
            )
        if client.scheduler is None or client.status in ("closing", "closed"):
            raise ClusterError(f"the Dask client is not connected: its status is {client.status}")
        return client.scheduler.address, client.security, client.connection_args
    try:
        address = normalize_address(str(scheduler))
        if not address.startswith("inproc://"):
            get_address_host_port(address)
    except (ValueError, NotImplementedError) as error:
        raise InputError(
            f"the scheduler's address must look like tcp://host:8786, not {scheduler!r}"
        ) from error
    try:
        security = Security()
        connection_args = security.get_connection_args("client")
    except (OSError, ValueError) as error:
        raise ClusterError(f"the files in distributed.comm.tls do not load: {error}") from error
    if address.startswith("tls://") and connection_args["ssl_context"] is None:
        raise ClusterError(
            f"the Dask scheduler at {address} needs a TLS certificate: set ca-file, client.cert "
            "and client.key under distributed.comm.tls in Dask's configuration"
        )
    return address, security, connection_args


def _runs_loop_of(client: Any) -> bool:
    try:
        return asyncio.get_running_loop() is getattr(client.loop, "asyncio_loop", None)
    except RuntimeError:
        return False
