"""Clusters that scale by themselves, time out, hold other data, or are locked down."""

import asyncio
import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import dask.config
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client, wait
from toy_shards import Toy, eventually

import ssp_dist
from ssp_dist.backends.base import NoWorkers
from ssp_dist.backends.dask import checks, lending, local_cluster
from ssp_dist.backends.dask.connect import open_dask_backend
from ssp_dist.core.memory import MB
from ssp_dist.errors import ClusterError, InputError
from ssp_dist.store import open_store
from tests.support.clusters import claim, threaded_cluster

A = np.random.default_rng(0).normal(size=(60, 5))


def test_an_adaptive_cluster_starts_workers_for_a_solve_and_keeps_them_until_it_ends():
    with threaded_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="50ms", wait_count=10)
        address = cluster.scheduler_address
        with closing(open_dask_backend(scheduler=address, nonzeros=2 * 10**6)) as backend:
            eventually(lambda: len(backend.enlist()) == 2)
            backend.start([partial(Toy, 1), partial(Toy, 2)])
            time.sleep(2)
            assert backend.call("times", 1) == [1, 2]
            assert {task.prefix.name for task in cluster.scheduler.tasks.values()} == {
                "ssp-dist-solve"
            }
        eventually(lambda: not cluster.scheduler.workers)


def test_an_adaptive_cluster_solves_from_no_workers_and_heeds_the_time_limit():
    problem = ssp_dist.LeastSquares(A, A @ np.ones(5))
    with threaded_cluster(0) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=2, interval="50ms")
        assert ssp_dist.solve(problem, client=client).status == "optimal"
        cluster.adapt(minimum=0, maximum=0, interval="50ms")
        eventually(lambda: not cluster.scheduler.workers)
        assert ssp_dist.solve(problem, client=client, time_limit=0.2).status == "time_limit"


def test_a_solve_outlasts_an_idle_timeout_and_holds_up_no_task():
    with (
        threaded_cluster(1) as cluster,
        Client(cluster) as client,
        closing(open_dask_backend(client=client)),
    ):
        eventually(lambda: any(client.processing().values()))
        assert client.submit(abs, -1).result(timeout=30) == 1
        cluster.scheduler.idle_timeout = 0.01
        for _ in range(4):
            time.sleep(0.1)
            idle_since = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.check_idle())
            assert idle_since is None
        cluster.scheduler.idle_timeout = None


def test_the_wait_for_workers_ends_at_the_time_limit():
    with threaded_cluster(0) as cluster:
        address, began = cluster.scheduler_address, time.monotonic()
        with (
            closing(open_dask_backend(scheduler=address, deadline=began + 0.2)) as backend,
            pytest.raises(NoWorkers),
        ):
            backend.enlist()
        assert time.monotonic() - began < 30


def test_a_budget_leaves_room_for_what_a_worker_holds():
    def hoard(dask_worker):
        dask_worker.hoard = np.ones(400 * MB, np.uint8)  # no task's result, so Dask has no count
        dask_worker.memory_manager.memory_limit = 1200 * MB

    with local_cluster.LocalCluster(1) as cluster, Client(cluster.start()) as client:
        client.wait_for_workers(1, timeout=60)
        client.run(hoard)
        with closing(open_dask_backend(client=client)) as backend:
            assert 200 * MB < backend.enlist()[0] < 450 * MB  # 640MB on an empty worker


def test_data_that_a_worker_has_spilled_leaves_room_and_outlives_the_solve():
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.memory.target": 0.01}),
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=500 * MB, **places) as cluster,
        Client(cluster) as client,
    ):
        others = client.map(np.ones, [5 * MB] * 15, pure=False)  # 600MB
        wait(others)
        assert list(client.run(lambda dask_worker: len(dask_worker.data.disk)).values()) == [15]
        result = ssp_dist.solve(ssp_dist.LeastSquares(A, A @ np.ones(5)), client=client)
        assert result.status == "optimal"
        assert client.gather(client.map(np.sum, others)) == [5 * MB] * 15


def test_a_full_worker_is_left_out_and_other_libraries_are_named_once(monkeypatch, caplog):
    claim(monkeypatch, limit_bytes=1000 * MB, versions=checks.versions() | {"scipy": "0.1"})
    held = iter([800 * MB, 0])

    def held_bytes():
        """The worker with room is the later to answer."""
        return next(held) or time.sleep(0.5) or 0

    monkeypatch.setattr(checks, "held_bytes", held_bytes)
    with (
        threaded_cluster(2) as cluster,
        closing(open_dask_backend(scheduler=cluster.scheduler_address)) as backend,
    ):
        assert len(backend.enlist()) == 1
    assert "other data takes 800MB" in caplog.text
    assert caplog.text.count("has scipy 0.1, and this process has") == 1


def test_a_blocked_handler_and_a_changed_dask_are_named(monkeypatch):
    with threaded_cluster(1) as cluster:
        [worker] = cluster.workers.values()
        with monkeypatch.context() as patch, pytest.raises(ClusterError, match="blocks.*'run'"):
            patch.setattr(worker, "blocked_handlers", ["run"])
            open_dask_backend(scheduler=cluster.scheduler_address)
        with monkeypatch.context() as patch, pytest.raises(ClusterError, match="not as ssp-dist"):
            patch.delitem(cluster.scheduler.handlers, "ncores")
            open_dask_backend(scheduler=cluster.scheduler_address)


def test_an_asynchronous_client_is_told_what_to_do():
    async def main():
        problem = ssp_dist.LeastSquares(A, A @ np.ones(5))
        async with (
            threaded_cluster(1, asynchronous=True) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            with pytest.raises(InputError, match="asyncio.to_thread"):
                ssp_dist.solve(problem, client=client)
            return await asyncio.to_thread(ssp_dist.solve, problem, client=client)

    assert asyncio.run(main()).status == "optimal"


def test_a_store_behind_a_link_is_read_where_the_worker_has_it(tmp_path, caplog):
    """Between its sending and its arrival, the link gives way to the folder itself."""
    real, link = tmp_path / "client-only", tmp_path / "data"
    ssp_dist.LeastSquares(A, A @ np.ones(5)).save(real / "store")
    link.symlink_to(real)
    store = open_store(link / "store")
    expected, find = store.block(0).data.sum(), lending._find

    def find_as_on_a_worker(*arguments):
        link.unlink()
        real.rename(link)
        return find(*arguments)

    with (
        threaded_cluster(1) as cluster,
        closing(open_dask_backend(scheduler=cluster.scheduler_address)) as backend,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(lending, "_find", find_as_on_a_worker)
        backend.enlist()
        backend.start([partial(Toy, store)])
        assert backend.call("apply", lambda store: store.block(0).data.sum()) == [expected]
    assert "cannot see" not in caplog.text


def test_a_borrowed_store_that_is_damaged_says_so_and_leaves_no_copy(tmp_path, monkeypatch):
    ssp_dist.LeastSquares(A, A @ np.ones(5)).save(tmp_path / "store")
    next((tmp_path / "store").rglob("data/c.0")).unlink()
    monkeypatch.setattr(lending, "_find", lambda *_: None)
    with threaded_cluster(1) as cluster:
        with closing(open_dask_backend(scheduler=cluster.scheduler_address)) as backend:
            backend.enlist()
            [scratch] = backend.scratch()
            before = os.listdir(scratch)
            backend.start([partial(Toy, open_store(tmp_path / "store"))])
            with pytest.raises(InputError, match=f"{tmp_path}/store is damaged.*is missing"):
                backend.call("apply", lambda store: store.block(0))
            assert os.listdir(scratch) != before
        eventually(lambda: os.listdir(scratch) == before)


PAGE_FAULTS = """
import resource, numpy as np
from ssp_dist.backends.dask.allocator import reusing_pages
def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(200_000)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
with reusing_pages():
    during = faults()
print(during, faults())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the setting is glibc's")
def test_a_nannys_malloc_setting_is_lifted_for_the_solve_alone():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    output = subprocess.check_output([sys.executable, "-c", PAGE_FAULTS], env=environment)
    during, after = map(int, output.split())
    assert 10 * during < after


def test_a_coordinator_may_itself_be_a_task():
    problem = ssp_dist.LeastSquares(A, A @ np.ones(5))
    with threaded_cluster(1) as cluster, Client(cluster) as client:
        task = client.submit(lambda: ssp_dist.solve(problem, client=get_client(), tol=1e-8))
        np.testing.assert_allclose(task.result(timeout=120).x, 1, 1e-5)
