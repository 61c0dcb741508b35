"""The coordinator's side of one worker: requests on one connection, a pulse on another."""

import asyncio
import logging
import re
import uuid
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ssp_dist.backends import host
from ssp_dist.backends.base import WorkerLost
from ssp_dist.backends.dask import checks, internals, wire
from ssp_dist.backends.dask.internals import Channel, Route
from ssp_dist.backends.dask.lending import Lender
from ssp_dist.backends.dask.session import session_name
from ssp_dist.core.urls import hide_secrets
from ssp_dist.errors import ClusterError

logger = logging.getLogger("ssp_dist")

_BEATS_PER_TIMEOUT = 20
_LONGEST_BEAT_SECONDS = 0.5
# A batch system kills a job soon after it has asked it to stop, so we wait only this long.
_STOPPING_TIMEOUT = 3.0
# The direct route is tried for this long before the one through the scheduler.
_HEAD_START_SECONDS = 1.0
_FILES_LENT_AT_ONCE = 2
# A large cluster is pinged less often, but each worker at least so often within the timeout.
_PINGS_PER_BEAT, _FEWEST_PINGS = 4, 5


@dataclass
class Common:
    """What the links of one solve share."""

    scheduler: Route
    worker_timeout: float
    should_stop: Callable[[], bool]
    is_late: Callable[[], bool]  # the time limit has passed
    solve: str = field(default_factory=lambda: f"ssp-dist-{uuid.uuid4().hex}")
    lender: Lender = field(default_factory=Lender)
    lending: asyncio.Semaphore = field(
        default_factory=lambda: asyncio.Semaphore(_FILES_LENT_AT_ONCE)
    )
    said: set[str] = field(default_factory=set)
    epoch: int = 0  # how many calls through a tree of workers have been given up
    workers: int = 0  # on the scheduler's list

    def warn_once(self, subject: str, message: str) -> None:
        """Logs a warning once, even if hundreds of workers give cause for it."""
        if subject not in self.said:
            self.said.add(subject)
            logger.warning("%s", hide_secrets(message))


class Link:
    """A connection to one worker, on an event loop. Any thread may use `submit` and `lost`."""

    facts: checks.Facts
    held_bytes: int  # by others, when it joined

    def __init__(self, address: str, threads: int, common: Common):
        self.address, self.threads = address, threads
        self.session = session_name(common.solve, address, uuid.uuid4().hex)
        self.lost: str | None = None  # the cause
        self._common, self._timeout = common, common.worker_timeout
        self._route = replace(common.scheduler, address=address)
        self._beat = min(self._timeout / _BEATS_PER_TIMEOUT, _LONGEST_BEAT_SECONDS)
        self._loop = asyncio.get_running_loop()
        self._channels: list[Channel] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._outbox: asyncio.Queue[wire.Message] = asyncio.Queue()
        self._waiting: deque[Future[wire.Message]] = deque()
        self._silent_beats = 0

    async def open(self) -> None:
        """Raises OSError if the worker does not answer, and ClusterError if it is unfit."""
        async with asyncio.timeout(self._timeout + 2 * _HEAD_START_SECONDS):
            self._route = await self._choose_route()
            requests, pulse = await self._open_channel(), await self._open_channel()
            self.facts = await self._offer(requests)
            await self._send_pulse(pulse)
        for difference in checks.compare_versions(self.address, self.facts["versions"]):
            self._common.warn_once(difference, f"worker {self.address} has {difference}")
        for duty in (self._call(requests), self._ping(pulse), self._watch()):
            self._begin(duty)

    def submit(self, payload: wire.Message) -> Future[wire.Message]:
        """Sends a request. Its future always ends, with the reply or with WorkerLost."""
        future: Future[wire.Message] = Future()
        if self.lost:
            future.set_exception(self.loss())
        else:
            self._loop.call_soon_threadsafe(self._enqueue, payload, future)
        return future

    @property
    def is_direct(self) -> bool:
        return self._route.through is None

    def loss(self) -> WorkerLost:
        return WorkerLost(f"worker {self.address} was lost: {self.lost}")

    def cut(self, cause: str) -> None:
        self.lost = self.lost or cause
        for task in self._tasks:
            task.cancel()
        for channel in self._channels:
            channel.close()
        while self._waiting:
            self._settle(self.loss())

    async def leave(self) -> None:
        """Through a scheduler, the worker does not see our connections close."""
        must_tell = self._route.through is not None and not self.lost
        self.cut("the solve has ended")
        if must_tell:
            with suppress(OSError, ClusterError):
                async with asyncio.timeout(_STOPPING_TIMEOUT):
                    channel = await self._open_channel()
                    await channel.ask(self.session, kind="pulse", lease=0, hurried=True)
            self.cut("the solve has ended")

    async def _choose_route(self) -> Route:
        """Through the scheduler only if the worker answers there, and still not here."""
        relayed = replace(self._route, through=self._common.scheduler.address)
        straight = asyncio.create_task(internals.echo(self._route, self._timeout))
        try:
            await asyncio.wait([straight], timeout=_HEAD_START_SECONDS)
            if not _succeeded(straight):
                try:
                    await internals.echo(relayed, self._timeout)
                except (OSError, ClusterError) as refusal:
                    await asyncio.wait([straight])
                    if not _succeeded(straight):
                        raise refusal
                await asyncio.wait([straight], timeout=_HEAD_START_SECONDS)
            if _succeeded(straight):
                return self._route
        finally:
            straight.cancel()
        self._common.warn_once(
            "relay", f"worker {self.address} is out of reach: its rounds go through the scheduler"
        )
        return relayed

    async def _open_channel(self) -> Channel:
        self._channels.append(await self._route.open(self._timeout))
        return self._channels[-1]

    async def _offer(self, channel: Channel) -> checks.Facts:
        try:
            return await internals.run(channel, host.offer, self.session)
        except ClusterError:
            raise
        except (RuntimeError, ConnectionError) as error:
            if missing := re.search(r"No module named '(\w+)'", str(error)):
                raise checks.missing_package(self.address, missing[1].replace("_", "-")) from None
            if isinstance(error, ConnectionError) and "ssp_dist" not in str(error):
                raise
            raise ClusterError(
                f"worker {self.address} cannot load this version of ssp-dist: {error}"
            ) from None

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

    def _begin(self, duty: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(asyncio.create_task(duty))
        self._tasks[-1].add_done_callback(self._duty_ended)

    def _duty_ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self.cut("its connection closed" if isinstance(error, OSError) else repr(error))

    async def _call(self, channel: Channel) -> None:
        while True:
            frames = wire.to_frames(await self._outbox.get())
            await channel.send(self.session, kind="call", frames=frames, epoch=self._common.epoch)
            del frames
            self._settle(wire.from_frames(await channel.receive(self.session)))

    async def _send_pulse(self, channel: Channel) -> bool:
        """Whether the worker wants files."""
        lease = None if self._route.through is None else 2 * self._timeout
        hurried = self._common.should_stop() or self._common.is_late()
        news = {"lease": lease, "hurried": bool(hurried), "epoch": self._common.epoch}
        return await channel.ask(self.session, kind="pulse", **news)

    async def _until_next_ping(self, epoch: int) -> None:
        """The wait is no silence of the worker's, and any news ends it."""
        common, most = self._common, int(self._timeout / _FEWEST_PINGS / self._beat)
        await asyncio.sleep(self._beat)
        for _ in range(min(common.workers // _PINGS_PER_BEAT, most) - 1):
            if epoch != common.epoch or common.should_stop() or common.is_late():
                return
            self._silent_beats = 0
            await asyncio.sleep(self._beat)

    async def _ping(self, channel: Channel) -> None:
        is_lending, epoch = False, self._common.epoch
        while True:
            await self._until_next_ping(epoch)
            epoch = self._common.epoch
            wants_files = await self._send_pulse(channel)
            if wants_files is None:
                raise ConnectionError("the session has ended")
            self._silent_beats = 0
            if wants_files and not is_lending:
                is_lending = True
                self._begin(self._lend())

    async def _lend(self) -> None:
        channel, common = await self._open_channel(), self._common
        await channel.send(self.session, kind="files", frames=None)
        while wanted := await channel.receive(self.session):
            location = common.lender.location(wanted[0])
            common.warn_once(
                location,
                f"worker {self.address} cannot see the store {location}: "
                "sending it the blocks that it needs from here",
            )
            async with common.lending:
                frames = wire.to_frames(await asyncio.to_thread(common.lender.read, *wanted))
                await channel.send(self.session, kind="files", frames=frames)
                del frames

    async def _watch(self) -> None:
        # We count beats and not seconds, so that no worker is blamed for the time that this process
        # was suspended.
        timeout = self._timeout
        while (self._silent_beats + 1) * self._beat < timeout:
            await asyncio.sleep(self._beat)
            self._silent_beats += 1
            if self._common.should_stop():
                timeout = min(timeout, _STOPPING_TIMEOUT)
        self.cut(f"it did not answer within {timeout:g} s")


def _succeeded(task: asyncio.Task[None]) -> bool:
    return task.done() and task.exception() is None
