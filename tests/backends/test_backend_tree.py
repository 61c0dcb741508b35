"""Calls through a tree of workers: their order, their errors, and workers that never answer."""

import operator
import threading
from contextlib import closing
from functools import partial

import pytest
from toy_shards import Toy

from ssp_dist.backends.base import WorkerLost
from ssp_dist.backends.dask import relay
from ssp_dist.backends.dask.connect import open_dask_backend
from ssp_dist.backends.dask.link import Link
from ssp_dist.errors import InputError
from tests.support.clusters import threaded_cluster

SHARDS = [2, 1, 1, 2, 1]  # on each worker
RANKS = range(sum(SHARDS))
HANGING, RELEASED = threading.Event(), threading.Event()


@pytest.fixture(scope="module")
def cluster():
    with threaded_cluster(len(SHARDS), threads=2) as cluster:
        yield cluster


@pytest.fixture
def backend(cluster, monkeypatch):
    """The coordinator calls workers 0 and 2, and worker 4 is two steps below worker 2."""
    for name, value in [("MOST_CALLED_DIRECTLY", 2), ("HEADS_OF_COORDINATOR", 2)]:
        monkeypatch.setattr(relay, name, value)
    monkeypatch.setattr(relay, "HEADS_OF_WORKER", 1)
    with closing(open_dask_backend(scheduler=cluster.scheduler_address)) as backend:
        yield started(backend)


def started(backend):
    counts = SHARDS[: len(backend.enlist())]
    backend.start([partial(Toy, rank) for rank in range(sum(counts))], counts)
    return backend


def spy_on_messages(monkeypatch):
    sent, submit = [], Link.submit
    monkeypatch.setattr(Link, "submit", lambda link, m: sent.append(link) or submit(link, m))
    return sent


def test_answers_and_sums_keep_the_order_of_the_ranks(backend, monkeypatch):
    sent = spy_on_messages(monkeypatch)
    assert backend.total(operator.add, "apply", str) == "0123456" and len(sent) == 2
    assert backend.call("times", 2) == [2 * rank for rank in RANKS]
    assert backend.call_each("times", {6: (1,), 0: (2,), 4: (3,), 2: (4,)}) == [6, 0, 12, 8]


def test_behind_a_gateway_a_call_is_one_message(backend, monkeypatch):
    sent = spy_on_messages(monkeypatch)
    monkeypatch.setattr(Link, "is_direct", False)
    assert backend.call("times", 1) == list(RANKS) and len(sent) == 1


def test_an_error_comes_up_unchanged_and_the_tree_goes_on(backend):
    def refuse(rank):
        if rank in (3, 6):
            raise InputError(f"bad block {rank}")

    with pytest.raises(InputError, match="bad block 3"):
        backend.call("apply", refuse)
    assert backend.total(operator.add, "times", 1) == sum(RANKS)


def hang_on_the_last(rank):
    if rank == RANKS[-1]:
        HANGING.set()
        RELEASED.wait(60)


def test_heads_stop_waiting_for_a_worker_that_is_lost(backend):
    last = backend._enlisted[-1]
    cut = partial(last._loop.call_soon_threadsafe, last.cut, "it froze")
    threading.Thread(target=lambda: HANGING.wait(60) and cut()).start()
    try:
        with pytest.raises(WorkerLost, match="it froze"):
            backend.call("apply", hang_on_the_last)
        assert started(backend).call("times", 1) == list(RANKS[:-1])
    finally:
        RELEASED.set()


def test_workers_that_cannot_reach_each_other_are_called_directly(backend, monkeypatch):
    async def refused(*arguments):
        raise ConnectionRefusedError

    monkeypatch.setattr(relay.Peers, "_ask", refused)
    monkeypatch.setattr("ssp_dist.backends.dask.backend._NOTICE_SECONDS", 0)
    with pytest.raises(WorkerLost, match="now calls each worker itself"):
        backend.call("times", 1)
    assert started(backend).call("times", 1) == list(RANKS)
