"""The coordinator's side of one worker: requests on one connection, a pulse on another."""

import asyncio
import pickle
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from distributed.comm import Comm, connect

from ssp_dist.backends import checks, host, wire
from ssp_dist.backends.base import Outcome, WorkerLost
from ssp_dist.errors import ClusterError

_BEATS_PER_TIMEOUT = 20
_LONGEST_BEAT_SECONDS = 0.5
_STOPPING_TIMEOUT = 3.0  # a batch system kills the job soon after it has asked it to stop


class WorkerTraceback(Exception):
    """Shows where on its worker an exception was raised."""


def request(action: str, *args: Any) -> wire.Message:
    """A call of a method of `host.Session`."""
    return wire.pack((action, args))


def outcome_of(reply: wire.Message) -> Outcome:
    outcome, trace = wire.unpack(reply)
    if outcome.error is not None:
        outcome.error.__cause__ = WorkerTraceback("\n" + trace)
    return outcome


class Link:
    """Runs on an event loop; `submit` and `lost` serve any thread. Once lost, it stays lost."""

    facts: checks.Facts

    def __init__(
        self,
        address: str,
        connection_args: dict[str, Any],
        timeout: float,
        should_stop: Callable[[], bool],
    ):
        self.address = address
        self.lost: str | None = None  # the cause
        self._connection_args = connection_args
        self._timeout = timeout
        self._beat = min(timeout / _BEATS_PER_TIMEOUT, _LONGEST_BEAT_SECONDS)
        self._should_stop = should_stop
        self._loop = asyncio.get_running_loop()
        self._comms: list[Comm] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._outbox: asyncio.Queue[wire.Message] = asyncio.Queue()
        self._waiting: deque[Future[wire.Message]] = deque()
        self._silent_beats = 0

    async def open(self, name: str, reads_store: bool) -> None:
        """Raises OSError if the worker does not answer, and ClusterError if it is unfit."""
        async with asyncio.timeout(self._timeout):
            for _ in range(2):
                self._comms.append(
                    await connect(self.address, self._timeout, **self._connection_args)
                )
            requests, pulse = self._comms
            function, args = pickle.dumps(host.offer), pickle.dumps((name,))
            await requests.write({"op": "run", "function": function, "args": args})
            self.facts = self._facts_in(await requests.read())
            checks.compare_versions(self.address, self.facts["versions"], reads_store)
            await requests.write({"op": name, "reply": False})
        for duty in (self._write(requests), self._read(requests), self._ping(pulse), self._watch()):
            self._tasks.append(asyncio.create_task(duty))
            self._tasks[-1].add_done_callback(self._duty_ended)

    def submit(self, payload: wire.Message) -> Future[wire.Message]:
        """The future always ends: with the reply, or with WorkerLost."""
        future: Future[wire.Message] = Future()
        if self.lost:
            future.set_exception(self.loss())
        else:
            self._loop.call_soon_threadsafe(self._enqueue, payload, future)
        return future

    def loss(self) -> WorkerLost:
        return WorkerLost(f"worker {self.address} was lost: {self.lost}")

    def cut(self, cause: str) -> None:
        self.lost = self.lost or cause
        for task in self._tasks:
            task.cancel()
        for comm in self._comms:
            comm.abort()
        while self._waiting:
            self._settle(self.loss())

    def _facts_in(self, answer: dict[str, Any]) -> checks.Facts:
        if answer["status"] == "OK":
            return answer["result"]
        cause = answer["exception_text"]
        if "No module named 'ssp_dist'" in cause:
            raise checks.missing_package(self.address, "ssp-dist")
        raise ClusterError(f"worker {self.address} cannot load this version of ssp-dist: {cause}")

    def _enqueue(self, payload: wire.Message, future: Future[wire.Message]) -> None:
        self._waiting.append(future)
        if self.lost:
            self._settle(self.loss())
        else:
            self._outbox.put_nowait(payload)

    def _settle(self, reply: wire.Message | WorkerLost) -> None:
        future = self._waiting.popleft()
        if future.cancelled():
            return
        if isinstance(reply, WorkerLost):
            future.set_exception(reply)
        else:
            future.set_result(reply)

    def _duty_ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self.cut("its connection closed" if isinstance(error, OSError) else repr(error))

    async def _write(self, comm: Comm) -> None:
        while True:
            await wire.send(comm, await self._outbox.get())

    async def _read(self, comm: Comm) -> None:
        while True:
            self._settle(await wire.receive(comm))

    async def _ping(self, comm: Comm) -> None:
        while True:
            await comm.write({"op": "echo"})
            await comm.read()
            self._silent_beats = 0
            await asyncio.sleep(self._beat)

    async def _watch(self) -> None:
        # Beats, not the clock: time for which this process was suspended is no worker's fault.
        timeout = self._timeout
        while (self._silent_beats + 1) * self._beat < timeout:
            await asyncio.sleep(self._beat)
            self._silent_beats += 1
            if self._should_stop():
                timeout = min(timeout, _STOPPING_TIMEOUT)
        self.cut(f"it did not answer within {timeout:g} s")
