"""What the driver may assume of either backend."""

import threading
from functools import partial

import numpy as np
import pytest
from toy_shards import Toy

from ssp_dist.backends.dask.connect import open_dask_backend
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.memory import MB, RUNTIME_BYTES
from ssp_dist.errors import ClusterError, InputError


@pytest.fixture(scope="module")
def on_dask():
    backend = open_dask_backend(workers=3, memory=RUNTIME_BYTES + 100 * MB)
    yield backend
    backend.close()


@pytest.fixture(scope="module")
def on_threads():
    backend = ThreadBackend(3, 300 * MB)
    yield backend
    backend.close()


@pytest.fixture(params=["on_threads", "on_dask"])
def backend(request):
    backend = request.getfixturevalue(request.param)
    assert backend.enlist() == [100 * MB] * 3
    backend.start([partial(Toy, rank) for rank in range(3)])
    return backend


def test_shards_run_at_once_and_answer_in_rank_order(backend, tmp_path):
    calls = backend.timing.calls
    assert backend.call("meet", tmp_path, 3) == [0, 1, 2]
    assert [backend.call_one(rank, "times", 5) for rank in (2, 0)] == [10, 0]
    assert backend.timing.calls == calls + 1
    assert 0 < backend.timing.worker_seconds <= backend.timing.seconds
    assert not backend.has_newcomers()


@pytest.mark.parametrize("length", [0, 7, 8193, 2_000_001])
def test_arrays_arrive_as_kernels_need_them(backend, length):
    x = np.random.default_rng(0).normal(size=length)
    odd = np.ones(70_001, np.uint8)  # would shift whatever follows it in one buffer
    backend.start([lambda: Toy((odd, x))] * 2)
    for flags, (_, back) in backend.call("apply", lambda pair: (pair[1].flags.carray, pair)):
        assert flags and back.flags.carray
        np.testing.assert_array_equal(back, x)


def test_a_shards_exception_arrives_unchanged_and_the_backend_goes_on(backend):
    def refuse(rank):
        if rank:
            raise InputError(f"bad block {rank}")

    with pytest.raises(InputError, match="^bad block 1$"):
        backend.call("apply", refuse)
    with pytest.raises(ConnectionError):  # the shard's own, so not a lost worker
        backend.call_one(2, "apply", lambda _: exec("raise ConnectionError"))
    assert backend.call("times", 2) == [0, 2, 4]


def test_shards_are_closed_when_dropped_also_after_a_failed_start(backend, tmp_path):
    with pytest.raises(ZeroDivisionError):
        backend.start([lambda: 1 / 0, partial(Toy, 1, tmp_path / "closed")])
    assert not (tmp_path / "closed").exists()
    backend.enlist()
    assert (tmp_path / "closed").exists()


def test_one_shard_needs_no_thread():
    backend = ThreadBackend(4, 400)
    before = set(threading.enumerate())
    backend.start([Toy])
    assert backend.call("thread") == [threading.get_ident()]
    backend.start([Toy] * 4)
    assert len(set(backend.call("thread"))) == 4
    backend.close()
    assert set(threading.enumerate()) <= before


def test_what_cannot_travel_is_named(on_dask):
    class Fussy(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    def fuss(_):
        raise Fussy(1, 2)

    class Foreign:
        def __reduce__(self):
            return __import__, ("absent_module",)

    on_dask.enlist()
    with pytest.raises(InputError, match="cannot be sent.*lock"):
        on_dask.start([partial(Toy, threading.Lock())])
    with pytest.raises(ClusterError, match="lacks code.*absent_module"):
        on_dask.start([partial(Toy, Foreign())])
    on_dask.start([Toy])
    with pytest.raises(RuntimeError, match="Fussy: 1 and 2") as caught:
        on_dask.call("apply", fuss)
    assert "in fuss" in str(caught.value.__cause__)
    with pytest.raises(TypeError, match="pickle"):
        on_dask.call("apply", lambda _: threading.Lock())
