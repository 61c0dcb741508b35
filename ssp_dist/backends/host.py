"""A worker's side of a solve: one connection, one thread and at most one shard.

The shard lives as long as the connection. Dask's scheduler holds no task or actor for it, so even a
coordinator that is killed leaves nothing behind.
"""

import asyncio
import logging
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from distributed import Worker
from distributed.comm import Comm

from ssp_dist.backends import checks, wire
from ssp_dist.backends.base import Outcome, attempt
from ssp_dist.errors import ClusterError

logger = logging.getLogger("ssp_dist")

_OFFER_SECONDS = 60
_sessions: dict[str, "Session"] = {}


def offer(name: str, dask_worker: Worker) -> checks.Facts:
    """Lets one connection become a session, by asking for the operation `name`.

    Other versions of this package call this to learn ours: keep its place, its arguments and the
    "versions" in its answer.
    """

    async def serve(comm: Comm) -> None:
        dask_worker.handlers.pop(name, None)
        await Session(comm, name).serve()

    dask_worker.handlers[name] = serve
    asyncio.get_running_loop().call_later(_OFFER_SECONDS, dask_worker.handlers.pop, name, None)
    return checks.describe(dask_worker)


class Session:
    """Answers requests in the order in which they came."""

    def __init__(self, comm: Comm, name: str):
        self._comm = comm
        self._name = name
        self._loop = asyncio.get_running_loop()
        self._requests: SimpleQueue[wire.Message | None] = SimpleQueue()
        self._shard: Any = None
        # After a partition, this end of the solve's last connection may still look open.
        self._previous = _sessions.get(name)
        self._thread = threading.Thread(target=self._work, name="ssp-dist-shard", daemon=True)

    async def serve(self) -> None:
        if self._previous is not None:
            self._previous._comm.abort()
        _sessions[self._name] = self
        self._thread.start()
        try:
            with suppress(OSError):
                while True:
                    self._requests.put(await wire.receive(self._comm))
        finally:
            self._comm.abort()
            self._requests.put(None)

    def check_store(self, location: str) -> str:
        return checks.store_fingerprint(location)

    def build(self, factory: Callable[[], Any]) -> None:
        self.drop()
        self._shard = factory()

    def call(self, method: str, args: tuple[Any, ...]) -> Any:
        return getattr(self._shard, method)(*args)

    def drop(self) -> None:
        shard, self._shard = self._shard, None
        if shard is not None:
            shard.close()

    def _work(self) -> None:
        if self._previous is not None:
            self._previous._thread.join()  # two shards at once would break the memory budget
            self._previous = None
        while (request := self._requests.get()) is not None and not self._comm.closed():
            reply = _pack_outcome(attempt(partial(self._execute, request)))
            with suppress(OSError, RuntimeError):  # the connection or the whole worker has closed
                asyncio.run_coroutine_threadsafe(wire.send(self._comm, reply), self._loop).result()
            del request, reply
        if error := attempt(self.drop).error:
            logger.warning("a shard did not close: %r", error)
        if _sessions.get(self._name) is self:
            del _sessions[self._name]

    def _execute(self, request: wire.Message) -> Any:
        try:
            action, args = wire.unpack(request)
        except (ImportError, AttributeError) as error:
            raise ClusterError(
                f"a worker lacks code that this problem uses ({error}): install it on every worker"
            ) from error
        return getattr(self, action)(*args)


def _pack_outcome(outcome: Outcome) -> wire.Message:
    """The outcome, and its error's traceback as text, since pickle drops tracebacks."""
    if outcome.error is None:
        try:
            return wire.pack((outcome, ""))
        except Exception as error:
            outcome = Outcome(None, error, outcome.seconds)
    trace = "".join(traceback.format_exception(outcome.error))
    try:
        reply = wire.pack((outcome, trace))
        wire.unpack(reply)  # an exception with its own __init__ may pickle, and yet not load
    except Exception:
        stand_in = RuntimeError(f"{type(outcome.error).__name__}: {outcome.error}")
        reply = wire.pack((outcome._replace(error=stand_in), trace))
    return reply
