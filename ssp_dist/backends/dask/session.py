"""A worker's side of a solve: its shards, on threads of their own, for as long as it is wanted.

A session ends with its coordinator's connection or, through a scheduler, with its pulse. So even a
coordinator that is killed leaves nothing behind.
"""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from distributed.comm import Comm

from ssp_dist.backends.base import attempt
from ssp_dist.backends.dask import allocator, checks, internals, relay, wire
from ssp_dist.backends.dask.lending import Borrower
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.retries import giving_up_when
from ssp_dist.errors import ClusterError

logger = logging.getLogger("ssp_dist")

_FIRST_LEASE_SECONDS = 60
_WATCH_SECONDS = 0.1
_sessions: dict[str, "Session"] = {}  # the latest of each solve on each worker


def session_name(solve: str, worker: str, attempt: str) -> str:
    """Names a solve's session on one worker. Several workers may share a process."""
    return f"{solve}-{worker}#{attempt}"


def wait_for_end(name: str) -> None:
    if (session := _sessions.get(name.partition("#")[0])) and session.name == name:
        session.ended.wait()


class Shards:
    """The shards on one worker, with the requests that a coordinator can make of them."""

    def __init__(self, peers: relay.Peers) -> None:
        self._threads, self._peers = ThreadBackend(1, 0), peers

    def held_bytes(self) -> int:
        return checks.held_bytes()

    def build(self, factories: Sequence[Callable[[], Any]]) -> None:
        self.close()
        self._threads = ThreadBackend(max(len(factories), 1), 0)
        self._threads.start(factories)

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        return self._threads.call_each(method, arguments)

    def relay(self, call: relay.Call) -> relay.Answers:
        return relay.relayed(call, partial(self.call, call.method, call.orders[0][2]), self._peers)

    def close(self) -> None:
        self._threads.close()


class Session:
    def __init__(self, name: str, worker: Any):
        self.name, self.ended = name, threading.Event()
        self._key = name.partition("#")[0]
        self._handlers = internals.handlers(worker)
        self._loop = asyncio.get_running_loop()
        self._requests: SimpleQueue[tuple[wire.Message, asyncio.Future[Any]] | None] = SimpleQueue()
        self._borrower = Borrower(worker.local_directory)
        self._expiry = time.monotonic() + _FIRST_LEASE_SECONDS
        self._connection: Comm | None = None
        self._hurried = False
        self._peers = relay.Peers(internals.connection_args(worker))
        self._cpu_seconds = time.process_time()  # at the last answer
        # After a partition, this end of the solve's last connection may still look open.
        self._previous = _sessions.get(self._key)
        self._thread = threading.Thread(target=self._work, name="ssp-dist-shard", daemon=True)

    def open(self) -> None:
        if self._previous is not None:
            self._previous._end()
        _sessions[self._key], self._handlers[self.name] = self, self._answer
        self._thread.start()
        self._watching = asyncio.create_task(self._watch())

    async def _answer(self, comm: Comm, kind: str, epoch: int = 0, **arguments: Any) -> Any:
        self._peers.advance(epoch)
        if kind == "call":
            if arguments.get("is_relayed") and epoch < self._peers.epoch:
                return None  # The coordinator has given this call up.
            reply = self._loop.create_future()
            self._requests.put((wire.from_frames(arguments.pop("frames")), reply))
            return await reply
        if kind == "pulse":
            return self._pulse(comm, **arguments)
        return await self._borrower.exchange(**arguments)

    def _pulse(self, comm: Comm, lease: float | None, hurried: bool) -> bool:
        """Answers the coordinator's sign of life, and says whether this worker wants lent files.

        Without a `lease`, the session lasts as long as this connection, which is the coordinator's.
        """
        self._hurried = hurried
        if lease is None:
            self._connection = comm
        else:
            self._expiry = time.monotonic() + lease
        return self._borrower.is_borrowing

    def _is_wanted(self) -> bool:
        if self._connection is not None:
            return not self._connection.closed()
        return time.monotonic() < self._expiry

    async def _watch(self) -> None:
        try:
            while self._is_wanted() and not self.ended.is_set():
                await asyncio.sleep(_WATCH_SECONDS)
        finally:
            self._end()

    def _end(self) -> None:
        if not self.ended.is_set():
            self.ended.set()
            del self._handlers[self.name]
            self._borrower.stop()
            self._peers.advance(math.inf)
            self._requests.put(None)

    def _work(self) -> None:
        if self._previous is not None:
            # Two sets of shards at once would break the memory budget.
            self._previous._thread.join()
            self._previous = None
        try:
            with ExitStack() as stack:
                stack.enter_context(allocator.reusing_pages())
                stack.enter_context(closing(self._borrower))
                stack.enter_context(giving_up_when(lambda: self._hurried or self.ended.is_set()))
                shards = stack.enter_context(closing(Shards(self._peers)))
                while self._serve_next(shards):
                    pass
        except Exception as error:
            logger.warning("a shard did not close: %r", error)
        if _sessions.get(self._key) is self:
            del _sessions[self._key]

    def _serve_next(self, shards: Shards) -> bool:
        if (order := self._requests.get()) is None:
            return False
        request, reply = order
        frames = None
        if not self.ended.is_set():
            outcome = attempt(partial(self._execute, shards, request))
            # The CPU time since the last answer includes that of the messages.
            before, self._cpu_seconds = self._cpu_seconds, time.process_time()
            outcome = outcome._replace(cpu_seconds=self._cpu_seconds - before)
            # An error that the session's end caused must not pass for the shard's own.
            frames = None if self.ended.is_set() else wire.to_frames(wire.pack_outcome(outcome))
        with suppress(RuntimeError):  # The whole worker may have closed.
            self._loop.call_soon_threadsafe(_settle, reply, frames)
        return True

    def _execute(self, shards: Shards, request: wire.Message) -> Any:
        try:
            action, args = wire.unpack(request, self._borrower.reach)
        except (ImportError, AttributeError) as error:
            raise ClusterError(
                f"a worker lacks code that this problem uses ({error}): install it on every worker"
            ) from error
        return getattr(shards, action)(*args)


def _settle(reply: asyncio.Future[Any], frames: list[Any] | None) -> None:
    if not reply.cancelled():
        reply.set_result(frames)
