"""Follows the scheduler's list of workers on a thread of its own, and links to each fit one.

That list is all we ask of the scheduler. No Client is made or used, so none is disturbed.
"""

import asyncio
import logging
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed.comm import Comm, connect

from ssp_dist.backends import checks
from ssp_dist.backends.base import WorkerLost
from ssp_dist.backends.link import Link, outcome_of, request
from ssp_dist.errors import ClusterError

logger = logging.getLogger("ssp_dist")

_POLL_SECONDS = 0.5
_FIRST_POLL_SECONDS = 0.01  # workers that were started with us are about to appear
_STORE_CHECK_SECONDS = 120
_STOP_SECONDS = 5


@dataclass(frozen=True)
class Terms:
    """How to reach a cluster, and what its workers must offer."""

    scheduler: str
    connection_args: dict[str, Any]
    worker_timeout: float
    contact_timeout: float
    peak_bytes: int | None
    store_location: str | None
    store_fingerprint: str | None


class Roster:
    """Only its own thread changes it; other threads read it through its plain methods."""

    def __init__(self, terms: Terms, should_stop: Callable[[], bool]):
        self.terms = terms
        self._should_stop = should_stop
        self.contacted = False  # the scheduler has answered at least once
        self.scheduler_error: BaseException | None = None  # of the latest attempt
        self.under_way = False  # from then on, an unfit worker is only skipped
        self._name = f"ssp-dist-{uuid.uuid4().hex}"
        self._links: dict[str, Link] = {}
        self._admissions: dict[str, asyncio.Task[None]] = {}
        self._unfit: dict[str, ClusterError] = {}
        self._silent: set[str] = set()
        self._loop = asyncio.new_event_loop()
        self._following = self._loop.create_task(self._follow())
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
        with suppress(RuntimeError):  # already stopped
            self._loop.call_soon_threadsafe(self._following.cancel)
        self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._following]))
            for link in self._links.values():
                link.cut("the solve has ended")

    async def _follow(self) -> None:
        comm: Comm | None = None
        patience, pause = self.terms.contact_timeout, _FIRST_POLL_SECONDS
        try:
            while True:
                try:
                    # connect's own limit gives the better error, but leaves out the handshake.
                    async with asyncio.timeout(patience + 0.5):
                        if comm is None or comm.closed():
                            comm = await connect(
                                self.terms.scheduler, patience, **self.terms.connection_args
                            )
                        await comm.write({"op": "ncores"})
                        self._update(set(await comm.read()))
                    self.contacted, self.scheduler_error = True, None
                except Exception as error:
                    if self.under_way and self.scheduler_error is None:
                        logger.warning("the scheduler at %s does not answer", self.terms.scheduler)
                    self.scheduler_error = error
                    if comm is not None:
                        comm.abort()
                await asyncio.sleep(pause)
                pause = min(1.1 * pause, _POLL_SECONDS)
        finally:
            if comm is not None:
                comm.abort()

    def _update(self, listed: set[str]) -> None:
        self._links = {address: link for address, link in self._links.items() if not link.lost}
        self._unfit = {address: why for address, why in self._unfit.items() if address in listed}
        self._silent &= listed
        for address in self._admissions.keys() - listed:
            self._admissions[address].cancel()
        for address in listed.difference(self._links, self._admissions, self._unfit):
            self._admissions[address] = asyncio.create_task(self._admit(address))
            self._admissions[address].add_done_callback(
                lambda _, address=address: self._admissions.pop(address)  # type: ignore[misc]
            )

    async def _admit(self, address: str) -> None:
        link = Link(
            address, self.terms.connection_args, self.terms.worker_timeout, self._should_stop
        )
        try:
            # Named for the worker too, since several may share a process.
            await link.open(f"{self._name}-{address}", self.terms.store_location is not None)
            checks.data_bytes(address, link.facts, self.terms.peak_bytes)
            await self._check_store(link)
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

    async def _check_store(self, link: Link) -> None:
        location = self.terms.store_location
        if location is None:
            return
        reply = asyncio.wrap_future(link.submit(request("check_store", location)))
        try:
            outcome = outcome_of(await asyncio.wait_for(reply, _STORE_CHECK_SECONDS))
        except TimeoutError:
            cause = f"it did not open in {_STORE_CHECK_SECONDS} s"
        else:
            if outcome.value == self.terms.store_fingerprint:
                return
            cause = str(outcome.error or "it has another problem at that place")
        raise ClusterError(
            f"worker {link.address} cannot see the store {location} ({cause}): "
            "put the store on a disk that all hosts share, or at a URL"
        )
