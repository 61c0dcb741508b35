"""Calls that go down a tree of workers, and answers that come up it.

The coordinator calls a few *heads*. Each answers for a run of the workers, of which it is the
first, and divides the others among a few heads of its own. Answers that are added up on the way
keep the order of the workers, so a sum depends on their number alone.
"""

import asyncio
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple, TypeVar

from ssp_dist.backends.base import JobOutcome
from ssp_dist.backends.dask import wire
from ssp_dist.backends.dask.internals import Channel, Route
from ssp_dist.errors import ClusterError

MOST_CALLED_DIRECTLY = 8
HEADS_OF_COORDINATOR, HEADS_OF_WORKER = 4, 8
_CONNECT_SECONDS = 10

Item = TypeVar("Item")
# A worker's address, the name of its session, and the arguments of each of its shards by place.
Order = tuple[str, str, dict[int, tuple[Any, ...]]]


class Call(NamedTuple):
    method: str
    orders: list[Order]
    add: Callable[[Any, Any], Any] | None
    epoch: int  # how many calls the coordinator has given up before this one


class Answers(NamedTuple):
    values: list[Any]  # of each shard in turn, or only their sum
    cpu_seconds: list[float]  # of each worker below the head


class PeerLost(Exception):
    """A worker got no answer from another. Only the coordinator can tell whether that is lost."""


def runs_of(items: Sequence[Item], count: int) -> list[Sequence[Item]]:
    count = min(count, len(items))
    return [items[len(items) * at // count : len(items) * (at + 1) // count] for at in range(count)]


class Peers:
    """A worker's connections to those below it. All but `ask` must run on the event loop."""

    def __init__(self, connection_args: dict[str, Any]):
        self.epoch = 0.0
        self._connection_args, self._loop = connection_args, asyncio.get_running_loop()
        self._channels: dict[str, Channel] = {}  # by session
        self._asking: set[asyncio.Task[Any]] = set()

    def ask(self, call: Call) -> Future[wire.Message]:
        """Passes a call on to the first worker that it names."""
        asking = self._ask(*call.orders[0][:2], wire.request("relay", call), call.epoch)
        return asyncio.run_coroutine_threadsafe(asking, self._loop)

    def advance(self, epoch: float) -> None:
        """Stops waiting for the calls of earlier epochs, since a lost worker may never answer."""
        if epoch > self.epoch:
            self.epoch = epoch
            for task in self._asking:
                task.cancel()
            while self._channels:
                self._channels.popitem()[1].close()

    async def _ask(self, address: str, session: str, sent: wire.Message, epoch: int) -> Any:
        if epoch < self.epoch:
            raise ConnectionError("the call was given up")
        task = asyncio.current_task()
        assert task is not None
        self._asking.add(task)
        try:
            if session not in self._channels:
                route = Route(address, self._connection_args)
                self._channels[session] = await route.open(_CONNECT_SECONDS)
            message = {"frames": wire.to_frames(sent), "epoch": epoch, "is_relayed": True}
            return wire.from_frames(
                await self._channels[session].ask(session, kind="call", **message)
            )
        finally:
            self._asking.discard(task)


def relayed(call: Call, own: Callable[[], list[Any]], peers: Peers) -> Answers:
    """On a head: passes the call on, answers for its `own` shards, and gathers the rest."""
    below = runs_of(call.orders[1:], HEADS_OF_WORKER)
    replies = [peers.ask(call._replace(orders=list(orders))) for orders in below]
    try:
        values, cpu_seconds = added(own(), call.add), []
    finally:  # The next call must find every connection free.
        outcomes = [
            _outcome(reply, orders[0][0]) for reply, orders in zip(replies, below, strict=True)
        ]
    for outcome in outcomes:
        answers = outcome.unwrap()
        values = added(values + answers.values, call.add)
        cpu_seconds += [outcome.cpu_seconds, *answers.cpu_seconds]
    return Answers(values, cpu_seconds)


def added(values: list[Any], add: Callable[[Any, Any], Any] | None) -> list[Any]:
    return values if add is None else [functools.reduce(add, values)]


def _outcome(reply: Future[wire.Message], address: str) -> JobOutcome:
    try:
        return wire.unpack_outcome(reply.result())
    except (OSError, CancelledError, ClusterError) as error:
        return JobOutcome(None, PeerLost(f"another worker cannot reach {address}: {error!r}"), 0.0)
