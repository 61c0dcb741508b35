"""All that this package uses of Dask beyond its documented interface.

A `Client` has no call that goes straight to a worker, and it logs each `run`. So rounds use Dask's
own connections and messages, which bring its addresses and its TLS. The scheduler's list of workers
comes the same way, since a Client would give up on a scheduler that is away for a while.
"""

import asyncio
import pickle
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

import distributed
from distributed.comm import Comm, connect

from ssp_dist.errors import ClusterError

Handler = Callable[..., Awaitable[Any]]


@dataclass(frozen=True)
class Route:
    """The way to a scheduler or a worker: direct, or `through` the worker's scheduler."""

    address: str
    connection_args: dict[str, Any]
    through: str | None = None

    async def open(self, timeout: float) -> "Channel":
        comm = await connect(self.through or self.address, timeout, **self.connection_args)
        return Channel(self, comm)


class Channel:
    """A connection for one request at a time. It raises OSError if the other end is gone."""

    def __init__(self, route: Route, comm: Comm):
        self._route, self._comm = route, comm

    async def ask(self, operation: str, **arguments: Any) -> Any:
        await self.send(operation, **arguments)
        return await self.receive(operation)

    async def send(self, operation: str, **arguments: Any) -> None:
        message = {"op": operation, **arguments}
        if self._route.through is not None:
            message = {"op": "proxy", "worker": self._route.address, "msg": message}
        await self._comm.write(message)

    async def receive(self, operation: str) -> Any:
        """None if the other end knows no such operation."""
        answer = await self._comm.read()
        if not (isinstance(answer, dict) and answer.get("status") == "uncaught-error"):
            return answer
        cause = str(answer.get("exception_text"))
        if "explicitly disallowed" in cause:
            node = "scheduler" if "in Scheduler" in cause else "worker"
            blocked = "proxy" if node == "scheduler" and self._route.through else operation
            raise ClusterError(
                f"this cluster blocks Dask's {blocked!r} handler, which a solve needs: "
                f"ask its administrator about distributed.{node}.blocked-handlers"
            )
        raise ConnectionError(cause)

    def close(self) -> None:
        self._comm.abort()


async def worker_threads(scheduler: Channel) -> dict[str, int]:
    """By address, for each worker of the cluster."""
    threads = await scheduler.ask("ncores")
    if not isinstance(threads, dict):
        raise _changed("the scheduler's list of workers")
    return threads


async def run(worker: Channel, function: Callable[..., Any], *args: Any) -> Any:
    """As `Client.run`. Raises RuntimeError with the text of the function's own error."""
    answer = await worker.ask("run", function=pickle.dumps(function), args=pickle.dumps(args))
    if not isinstance(answer, dict) or not answer.keys() & {"result", "exception_text"}:
        raise _changed("the way to run a function on a worker")
    if "result" not in answer:
        raise RuntimeError(answer["exception_text"])
    return answer["result"]


async def echo(worker: Route, timeout: float) -> None:
    async with asyncio.timeout(timeout):
        channel = await worker.open(timeout)
        try:
            await channel.ask("echo")
        finally:
            channel.close()


def handlers(worker: Any) -> dict[str, Handler]:
    """Gives a server's handlers by operation. One that takes `comm` is given its connection."""
    return _attribute(worker, "handlers")


def connection_args(worker: Any) -> dict[str, Any]:
    """How a worker connects to its peers, with its TLS settings."""
    return _attribute(worker, "connection_args")


def memory_limit(worker: Any) -> int | None:
    return _attribute(_attribute(worker, "memory_manager"), "memory_limit")


def _attribute(owner: Any, name: str) -> Any:
    if not hasattr(owner, name):
        raise _changed(f"{type(owner).__name__}.{name}")
    return getattr(owner, name)


def _changed(what: str) -> ClusterError:
    return ClusterError(
        f"{what} is not as ssp-dist expects it (distributed {distributed.__version__} here): "
        "upgrade ssp-dist, or use an earlier distributed on every machine"
    )
