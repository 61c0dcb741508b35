"""Shards on the workers of a Dask cluster."""

import itertools
import logging
import pickle
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import ExitStack
from functools import reduce
from typing import Any, NoReturn

from ssp_dist.backends import meter
from ssp_dist.backends.base import (
    Backend,
    JobOutcome,
    NoWorkers,
    Timing,
    WorkerLost,
    shards_per_worker,
)
from ssp_dist.backends.dask import checks, relay, wire
from ssp_dist.backends.dask.link import Link
from ssp_dist.backends.dask.roster import Roster
from ssp_dist.errors import ClusterError, InputError

logger = logging.getLogger("ssp_dist")

_NAP_SECONDS = 0.01
_QUIET_WAIT_SECONDS = 2
_START_SECONDS = 60
_CLOSE_SECONDS = 2
_WATCH_SECONDS = 0.2  # between looks for a lost worker, on whom a head may wait for ever
_NOTICE_SECONDS = 2  # A pulse finds a closed connection within this time.

_Calls = dict[Link, dict[int, tuple[Any, ...]]]  # the arguments of each shard, by its place


class DaskBackend(Backend):
    """Shards on Dask workers. No wait needs a timeout, since a link ends when its pulse stops."""

    def __init__(self, roster: Roster, patience: float, owned: ExitStack):
        self.timing = Timing()
        self._roster, self._scheduler = roster, roster.common.scheduler.address
        self._patience = patience  # seconds to wait when there is no worker
        self._should_stop = roster.common.should_stop
        self._owned = owned
        self._enlisted: list[Link] = []
        self._ranks: list[tuple[Link, int]] = []  # each shard's worker, and its place there
        self._has_tree = True  # until the workers fail to reach each other

    def check_cluster(self, started: int | None) -> None:
        """Waits for the workers that we started, or for any one, and checks all those listed."""
        roster, scheduler = self._roster, self._scheduler
        self._wait_until(
            lambda: roster.contacted or roster.scheduler_error is not None,
            2 * roster.contact_timeout + 1,
        )
        if not roster.contacted and not self._should_stop():
            if isinstance(roster.scheduler_error, ClusterError):
                raise roster.scheduler_error
            raise ClusterError(_unreachable(scheduler, roster.scheduler_error))
        if started is None:
            self._await_workers(lambda: bool(roster.alive() or roster.unfit()))
        else:
            self._wait_until(
                lambda: len(roster.alive()) >= started or bool(roster.unfit()), _START_SECONDS
            )
        self._finish_admissions()
        roster.under_way = True
        if self._should_stop():
            return
        for error in roster.unfit():
            if not (isinstance(error, checks.NoRoom) and roster.alive()):
                raise error
            logger.warning("going on without a full worker: %s", error)
        silent = ", ".join(roster.silent())
        if not roster.alive() and silent:
            raise ClusterError(
                f"no worker of the scheduler at {scheduler} answers ({silent}), "
                "either to this process or through the scheduler"
            )
        if not roster.alive() and not roster.common.is_late():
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
            waited = "" if self._is_hurried() else f", and none came in {self._patience:g} s"
            raise NoWorkers(f"no worker is left at {self._scheduler}{waited}")
        sharing = Counter(link.facts["machine"] for link in self._enlisted)
        peak = self._roster.peak_bytes
        return [
            checks.data_bytes(
                link.address, link.facts, link.held_bytes, peak, sharing[link.facts["machine"]]
            )
            for link in self._enlisted
        ]

    def threads(self) -> list[int]:
        return [link.threads for link in self._enlisted]

    def scratch(self) -> list[str | None]:
        return [link.facts["local_directory"] for link in self._enlisted]

    def names(self) -> list[str]:
        return [f"worker {link.address}" for link in self._enlisted]

    def start(
        self, factories: Sequence[Callable[[], Any]], per_worker: Sequence[int] | None = None
    ) -> None:
        counts = shards_per_worker(len(factories), per_worker, len(self._enlisted))
        self._drop(self._hosts())
        replies, lender = [], self._roster.common.lender
        for link, count in zip(self._enlisted, counts, strict=False):
            own = factories[len(self._ranks) :][:count]
            try:
                build = wire.request("build", own, persistent_id=lender.replace_locations())
            except (pickle.PicklingError, TypeError) as error:
                raise InputError(f"this problem cannot be sent to Dask workers: {error}") from error
            self._ranks += [(link, place) for place in range(count)]
            replies.append(link.submit(build))
        outcomes = _gather(replies)
        meter.record(outcome.cpu_seconds for outcome in outcomes)
        for outcome in outcomes:
            outcome.unwrap()

    def call(self, method: str, *args: Any) -> list[Any]:
        return self.call_each(method, dict.fromkeys(range(len(self._ranks)), args))

    def call_each(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        ranks = sorted(arguments)
        answers = dict(zip(ranks, self._call(method, ranks, arguments), strict=True))
        return [answers[rank] for rank in arguments]

    def total(self, add: Callable[[Any, Any], Any], method: str, *args: Any) -> Any:
        ranks = range(len(self._ranks))
        return reduce(add, self._call(method, ranks, dict.fromkeys(ranks, args), add))

    @property
    def adds_on_workers(self) -> bool:
        return self._heads(self._hosts()) > 0

    def _call(
        self,
        method: str,
        ranks: Sequence[int],
        arguments: Mapping[int, tuple[Any, ...]],
        add: Callable[[Any, Any], Any] | None = None,
    ) -> list[Any]:
        """Gives the answers by rank. With `add`, runs of them may have been added up."""
        began = time.perf_counter()
        self._raise_any_loss()  # before the surviving workers move on
        calls: dict[Link, dict[int, tuple[Any, ...]]] = {}
        for rank in ranks:
            link, place = self._ranks[rank]
            calls.setdefault(link, {})[place] = arguments[rank]
        if heads := self._heads(calls):
            outcomes = self._call_through(heads, method, calls, add)
            gathered = [outcome.unwrap() for outcome in outcomes]
        else:
            outcomes = self._call_directly(method, calls)
            gathered = [relay.Answers(outcome.unwrap(), []) for outcome in outcomes]
        self.timing.record(began, outcomes)
        below = (seconds for each in gathered for seconds in each.cpu_seconds)
        meter.record(itertools.chain((outcome.cpu_seconds for outcome in outcomes), below))
        return [value for each in gathered for value in each.values]

    def _call_directly(self, method: str, calls: _Calls) -> list[JobOutcome]:
        replies, pickled = [], {}
        for link, own in calls.items():
            key = tuple((place, id(args)) for place, args in own.items())
            if key not in pickled:  # Workers with equal arguments share one pickle.
                pickled[key] = wire.request("call", method, own)
            replies.append(link.submit(pickled[key]))
        return _gather(replies)

    def _heads(self, links: Collection[Link]) -> int:
        """How many of these workers relay a call to the others. Behind a gateway one does."""
        if not self._has_tree or len(links) < 2:
            return 0
        if not next(iter(links)).is_direct:
            return 1
        return relay.HEADS_OF_COORDINATOR * (len(links) > relay.MOST_CALLED_DIRECTLY)

    def _call_through(
        self, heads: int, method: str, calls: _Calls, add: Callable[[Any, Any], Any] | None
    ) -> list[JobOutcome]:
        common, replies = self._roster.common, []
        for links in relay.runs_of(list(calls), heads):
            orders = [(link.address, link.session, calls[link]) for link in links]
            call = relay.Call(method, orders, add, common.epoch)
            replies.append(links[0].submit(wire.request("relay", call)))
        try:
            while (waiting := wait(replies, _WATCH_SECONDS, FIRST_EXCEPTION)).not_done:
                for reply in waiting.done:
                    reply.result()
                self._raise_any_loss()
            outcomes = _gather(replies)
            for outcome in outcomes:
                if isinstance(outcome.error, relay.PeerLost):
                    self._do_without_tree(outcome.error)
            return outcomes
        except BaseException:
            common.epoch += 1
            raise

    def _do_without_tree(self, error: relay.PeerLost) -> NoReturn:
        """Some workers have had the call and others not, so the run must go back in any case."""
        self._roster.common.epoch += 1  # which has every worker pinged
        self._wait_until(lambda: any(link.lost for link in self._hosts()), _NOTICE_SECONDS)
        self._raise_any_loss()
        self._has_tree = False
        raise WorkerLost(f"{error}; this process now calls each worker itself")

    def _raise_any_loss(self) -> None:
        for link, _ in self._ranks:
            if link.lost:
                raise link.loss()

    def call_one(self, rank: int, method: str, *args: Any) -> Any:
        link, place = self._ranks[rank]
        (outcome,) = self._call_directly(method, {link: {place: args}})
        meter.record([outcome.cpu_seconds])
        return outcome.unwrap()[0]

    def has_newcomers(self) -> bool:
        return not set(self._enlisted).issuperset(self._roster.alive())

    def close(self) -> None:
        with self._owned:
            # A worker that is still busy drops its shard later, on finding the connection closed.
            wait(self._drop(self._hosts()), _CLOSE_SECONDS)

    def _hosts(self) -> list[Link]:
        return [link for link, place in self._ranks if place == 0]

    def _is_hurried(self) -> bool:
        return self._should_stop() or self._roster.common.is_late()

    def _drop(self, links: list[Link]) -> list[Future[wire.Message]]:
        self._ranks = []
        return [link.submit(wire.request("close")) for link in links]

    def _await_workers(self, arrived: Callable[[], bool]) -> None:
        def is_over() -> bool:
            """Says whether to stop waiting.

            After the time limit, present workers may give a point.
            """
            return arrived() or (self._is_hurried() and not self._roster.admitting())

        quiet = min(_QUIET_WAIT_SECONDS, self._patience)
        if not self._wait_until(is_over, quiet) and quiet < self._patience:
            if not self._roster.admitting():
                logger.warning("waiting up to %g s for workers", self._patience)
            self._wait_until(is_over, self._patience - quiet)

    def _finish_admissions(self) -> None:
        """Waits for the checks of new workers. If one is full, another may still have room."""
        while self._roster.admitting() and not self._should_stop():
            if not all(isinstance(error, checks.NoRoom) for error in self._roster.unfit()):
                return
            # This wait ends, since each admission has time limits of its own.
            time.sleep(_NAP_SECONDS)

    def _wait_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """Waits for a condition, and returns False if the time runs out first."""
        deadline = time.monotonic() + seconds
        while not done() and not self._should_stop():
            if time.monotonic() > deadline:
                return False
            time.sleep(_NAP_SECONDS)
        return True


def _gather(replies: list[Future[wire.Message]]) -> list[JobOutcome]:
    for reply in wait(replies, return_when=FIRST_EXCEPTION).done:
        reply.result()  # This raises WorkerLost without waiting for the other replies.
    return [wire.unpack_outcome(reply.result()) for reply in replies]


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
