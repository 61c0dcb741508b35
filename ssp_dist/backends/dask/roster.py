"""Follows the scheduler's list of workers on a thread of its own, and links to each fit one."""

import asyncio
import logging
import threading
from contextlib import suppress

from ssp_dist.backends.base import WorkerLost
from ssp_dist.backends.dask import checks, internals, wire
from ssp_dist.backends.dask.internals import Channel
from ssp_dist.backends.dask.link import Common, Link
from ssp_dist.backends.dask.presence import Presence
from ssp_dist.errors import ClusterError

logger = logging.getLogger("ssp_dist")

_POLL_SECONDS = 0.5
# The first poll comes soon, since workers that were started with us are about to appear.
_FIRST_POLL_SECONDS = 0.01
_STOP_SECONDS = 5


class Roster:
    """The cluster's workers. One thread keeps the list, and others read it by its plain methods."""

    def __init__(
        self,
        common: Common,
        contact_timeout: float,
        peak_bytes: int | None,
        presence: Presence | None,
    ):
        self.common, self.contact_timeout, self.peak_bytes = common, contact_timeout, peak_bytes
        self.contacted = False  # the scheduler has answered at least once
        self.scheduler_error: BaseException | None = None  # of the latest attempt
        # Once the solve is under way, an unfit worker is skipped and is no longer an error.
        self.under_way = False
        self._presence = presence
        self._links: dict[str, Link] = {}
        self._admissions: dict[str, asyncio.Task[None]] = {}
        self._unfit: dict[str, ClusterError] = {}
        self._silent: set[str] = set()
        self._stopping = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="ssp-dist-roster", daemon=True)
        self._thread.start()

    def alive(self) -> list[Link]:
        return [link for _, link in sorted(self._links.copy().items()) if not link.lost]

    def unfit(self) -> list[ClusterError]:
        return list(self._unfit.copy().values())

    def silent(self) -> list[str]:
        """Workers that the scheduler lists, and that did not answer us."""
        return sorted(self._silent.copy())

    def admitting(self) -> bool:
        """Whether some worker is being checked for the first time."""
        return bool(self._admissions.copy().keys() - self._silent.copy())

    def stop(self) -> None:
        with suppress(RuntimeError):  # The loop may have stopped already.
            self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        duties = [asyncio.create_task(self._follow())]
        if self._presence is not None:
            duties.append(asyncio.create_task(self._stay_present(self._presence)))
        await self._stopping.wait()
        for task in (*duties, *self._admissions.values()):
            task.cancel()
        await asyncio.gather(*(link.leave() for link in self._links.values()))
        if self._presence is not None:
            await self._presence.close()

    async def _stay_present(self, presence: Presence) -> None:
        pause = _FIRST_POLL_SECONDS
        while True:
            if self.contacted and self.scheduler_error is None:
                links = self.alive()
                sessions = {link.session: link.address for link in links}
                await presence.show(sessions, sum(link.threads for link in links))
                pause = min(2 * pause, _POLL_SECONDS)
            await asyncio.sleep(pause)

    async def _follow(self) -> None:
        channel: Channel | None = None
        scheduler, pause = self.common.scheduler, _FIRST_POLL_SECONDS
        try:
            while True:
                try:
                    # connect's own limit gives the better error, but leaves out the handshake.
                    async with asyncio.timeout(self.contact_timeout + 0.5):
                        channel = channel or await scheduler.open(self.contact_timeout)
                        self._update(await internals.worker_threads(channel))
                    self.contacted, self.scheduler_error = True, None
                except Exception as error:
                    if self.under_way and self.scheduler_error is None:
                        logger.warning("the scheduler at %s does not answer", scheduler.address)
                    self.scheduler_error = error
                    if channel is not None:
                        channel.close()
                    channel = None
                await asyncio.sleep(pause)
                pause = min(1.1 * pause, _POLL_SECONDS)
        finally:
            if channel is not None:
                channel.close()

    def _update(self, listed: dict[str, int]) -> None:
        self._links = {address: link for address, link in self._links.items() if not link.lost}
        self._unfit = {address: why for address, why in self._unfit.items() if address in listed}
        self._silent &= listed.keys()
        self.common.workers = len(listed)
        for address in self._admissions.keys() - listed:
            self._admissions[address].cancel()
        for address in set(listed).difference(self._links, self._admissions, self._unfit):
            self._admissions[address] = asyncio.create_task(self._admit(address, listed[address]))
            self._admissions[address].add_done_callback(
                lambda _, address=address: self._admissions.pop(address)  # type: ignore[misc]
            )

    async def _admit(self, address: str, threads: int) -> None:
        link = Link(address, threads, self.common)
        try:
            await link.open()
            # The session answers this only once the solve's earlier session has let go of its
            # memory.
            reply = await asyncio.wrap_future(link.submit(wire.request("held_bytes")))
            link.held_bytes = wire.unpack_outcome(reply).unwrap()
            checks.data_bytes(address, link.facts, link.held_bytes, self.peak_bytes)
            self._links[address] = link
            self._silent.discard(address)
        except (OSError, WorkerLost):
            self._silent.add(address)
        except Exception as error:
            if not isinstance(error, ClusterError):
                error = ClusterError(f"worker {address} cannot be used: {error!r}")
            if self.under_way:
                logger.warning("going on without a new worker: %s", error)
            self._unfit[address] = error
        finally:
            if self._links.get(address) is not link:
                link.cut("it was not admitted")
