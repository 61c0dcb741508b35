"""Shards on the workers of a Dask cluster."""

import logging
import pickle
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import ExitStack
from typing import Any

from ssp_dist.backends import checks, wire
from ssp_dist.backends.base import Backend, NoWorkers, Outcome, Timing
from ssp_dist.backends.link import Link, outcome_of, request
from ssp_dist.backends.roster import Roster
from ssp_dist.errors import ClusterError, InputError

logger = logging.getLogger("ssp_dist")

_NAP_SECONDS = 0.01
_QUIET_WAIT_SECONDS = 2
_START_SECONDS = 60
_CLOSE_SECONDS = 2


class DaskBackend(Backend):
    """A wait for a reply needs no limit of its own: the link ends it when the pulse stops."""

    def __init__(
        self, roster: Roster, patience: float, should_stop: Callable[[], bool], owned: ExitStack
    ):
        self.timing = Timing()
        self._roster = roster
        self._patience = patience  # seconds to wait when there is no worker
        self._should_stop = should_stop
        self._owned = owned
        self._enlisted: list[Link] = []
        self._ranks: list[Link] = []  # those that hold a shard

    def check_cluster(self, started: int | None) -> None:
        """Waits for the workers that we `started`, or else for one; checks every listed one."""
        roster, scheduler = self._roster, self._roster.terms.scheduler
        self._wait_until(
            lambda: roster.contacted or roster.scheduler_error is not None,
            2 * roster.terms.contact_timeout + 1,
        )
        if not roster.contacted and not self._should_stop():
            raise ClusterError(_unreachable(scheduler, roster.scheduler_error))
        if started is None:
            self._await_workers(lambda: bool(roster.alive() or roster.silent() or roster.unfit()))
        else:
            self._wait_until(
                lambda: len(roster.alive()) >= started or bool(roster.unfit()), _START_SECONDS
            )
        self._finish_admissions()
        roster.under_way = True
        if self._should_stop():
            return
        if unfit := roster.unfit():
            raise unfit[0]
        silent = ", ".join(roster.silent())
        if not roster.alive() and silent:
            raise ClusterError(
                f"no worker of the scheduler at {scheduler} answers ({silent}): "
                "this process must be able to connect to the workers themselves"
            )
        if not roster.alive():
            raise ClusterError(
                f"the scheduler at {scheduler} has no workers, and none came in "
                f"{self._patience:g} s (the Dask setting ssp-dist.wait-for-workers)"
            )
        if silent:
            logger.warning("going on without workers that do not answer: %s", silent)

    def enlist(self) -> list[int]:
        # The answer to a drop also shows that the worker is alive now.
        drops = self._drop(self._roster.alive())
        while wait(drops, _NAP_SECONDS).not_done and not self._should_stop():
            pass
        self._await_workers(lambda: bool(self._roster.alive()))
        self._enlisted = self._roster.alive()
        if not self._enlisted:
            waited = "" if self._should_stop() else f", and none came in {self._patience:g} s"
            raise NoWorkers(f"no worker is left at {self._roster.terms.scheduler}{waited}")
        sharing = Counter(link.facts["machine"] for link in self._enlisted)
        peak = self._roster.terms.peak_bytes
        return [
            checks.data_bytes(link.address, link.facts, peak, sharing[link.facts["machine"]])
            for link in self._enlisted
        ]

    def start(self, factories: Sequence[Callable[[], Any]]) -> None:
        if len(factories) > len(self._enlisted):
            raise ValueError(f"{len(factories)} shards for {len(self._enlisted)} workers")
        self._drop(self._ranks)
        self._ranks = self._enlisted[: len(factories)]
        replies = []
        for link, factory in zip(self._ranks, factories, strict=True):
            try:
                replies.append(link.submit(request("build", factory)))
            except (pickle.PicklingError, TypeError) as error:
                raise InputError(f"this problem cannot be sent to Dask workers: {error}") from error
        for outcome in _gather(replies):
            outcome.unwrap()

    def call(self, method: str, *args: Any) -> list[Any]:
        return self.call_each(method, dict.fromkeys(range(len(self._ranks)), args))

    def call_each(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        began = time.perf_counter()
        for link in self._ranks:
            if link.lost:  # before the survivors move on
                raise link.loss()
        distinct = {id(args): args for args in arguments.values()}  # each is pickled once
        payloads = {key: request("call", method, args) for key, args in distinct.items()}
        outcomes = _gather(
            [self._ranks[rank].submit(payloads[id(args)]) for rank, args in arguments.items()]
        )
        self.timing.record(began, outcomes)
        return [outcome.unwrap() for outcome in outcomes]

    def call_one(self, rank: int, method: str, *args: Any) -> Any:
        return _gather([self._ranks[rank].submit(request("call", method, args))])[0].unwrap()

    def has_newcomers(self) -> bool:
        return not set(self._enlisted).issuperset(self._roster.alive())

    def close(self) -> None:
        with self._owned:
            # A worker that is still busy drops its shard later, on finding the connection closed.
            wait(self._drop(self._ranks), _CLOSE_SECONDS)

    def _drop(self, links: list[Link]) -> list[Future[wire.Message]]:
        self._ranks = []
        return [link.submit(request("drop")) for link in links]

    def _await_workers(self, arrived: Callable[[], bool]) -> None:
        quiet = min(_QUIET_WAIT_SECONDS, self._patience)
        if not self._wait_until(arrived, quiet) and quiet < self._patience:
            if not self._roster.admitting():
                logger.warning("waiting up to %g s for workers", self._patience)
            self._wait_until(arrived, self._patience - quiet)

    def _finish_admissions(self) -> None:
        while self._roster.admitting() and not self._roster.unfit() and not self._should_stop():
            time.sleep(_NAP_SECONDS)  # each admission has time limits of its own

    def _wait_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """False if the time ran out."""
        deadline = time.monotonic() + seconds
        while not done() and not self._should_stop():
            if time.monotonic() > deadline:
                return False
            time.sleep(_NAP_SECONDS)
        return True


def _gather(replies: list[Future[wire.Message]]) -> list[Outcome]:
    for reply in wait(replies, return_when=FIRST_EXCEPTION).done:
        reply.result()  # raises WorkerLost without waiting for the others
    return [outcome_of(reply.result()) for reply in replies]


def _unreachable(scheduler: str, error: BaseException | None) -> str:
    while error is not None and error.__cause__ is not None and str(error.__cause__):
        error = error.__cause__
    advice = (
        "check the address, and the certificates in Dask's distributed.comm.tls settings"
        if scheduler.startswith("tls://")
        else "check the address, that it is running, and whether it needs tls://"
    )
    cause = str(error or "") or "no answer"
    return f"cannot reach the Dask scheduler at {scheduler} ({cause}): {advice}"
