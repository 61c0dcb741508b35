"""A cluster that the user started: the checks on it, and that it is left as it was."""

import copy
import json
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import dask.config
import numpy as np
import pytest
from distributed import Client, default_client
from toy_shards import Toy, eventually

from ssp_dist import LeastSquares, solve
from ssp_dist.backends.dask import checks, local_cluster
from ssp_dist.backends.dask.connect import open_dask_backend
from ssp_dist.core.memory import MB, RUNTIME_BYTES
from ssp_dist.errors import ClusterError, InputError
from tests.support.clusters import claim, threaded_cluster


@pytest.fixture(scope="module")
def client():
    with threaded_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_two_solves_share_a_client_and_leave_no_trace(client, tmp_path):
    def state():
        scheduler, workers = client.cluster.scheduler, client.cluster.workers.values()
        return (
            [set(part) for part in (scheduler.tasks, scheduler.clients, scheduler.plugins)],
            [(set(w.handlers), set(w.plugins), set(w.data)) for w in workers],
            copy.deepcopy(dask.config.config),
            [thread for thread in threading.enumerate() if thread.name.startswith("ssp-dist")],
        )

    before = state()
    file = tmp_path / "scheduler.json"
    file.write_text(json.dumps({"address": client.scheduler.address}))
    with closing(open_dask_backend(client=client)) as first:
        first.enlist()
        first.start([partial(Toy, 1, tmp_path / "closed"), partial(Toy, 2)])
        with closing(open_dask_backend(scheduler_file=file)) as second:
            second.enlist()
            second.start([partial(Toy, 3), partial(Toy, 4)])
            assert (first.call("times", 1), second.call("times", 1)) == ([1, 2], [3, 4])
        assert first.call("times", 2) == [2, 4]
        with pytest.raises(ValueError, match="No clients found"):
            default_client()
    assert (tmp_path / "closed").exists()

    A, both_running = (
        np.random.default_rng(0).normal(size=(60, 5)),
        threading.Barrier(2, timeout=60),
    )

    def solve_for(value):
        def meet(progress):
            if progress.rounds == 1 and not met:
                met.append(both_running.wait())

        met, problem = [], LeastSquares(A, A @ np.full(5, value))
        result = solve(problem, client=client, tol=1e-8, callback=meet)
        assert met and result.workers == 2
        return result.x

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(list(pool.map(solve_for, (1.0, 2.0))), [[1] * 5, [2] * 5], 1e-6)
    eventually(lambda: state() == before)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.parametrize("options", [{"protocol": "inproc"}, {"protocol": "tls", "security": True}])
def test_the_clients_own_transport_is_used(options, monkeypatch):
    monkeypatch.setattr("distributed.comm.inproc.get_ip", lambda: "127.0.0.1")  # no route look-up
    with (
        threaded_cluster(1, **options) as cluster,
        Client(cluster) as client,
        closing(open_dask_backend(client=client)) as backend,
    ):
        backend.enlist()
        backend.start([partial(Toy, 3)])
        assert backend.call("times", 2) == [6]
    with pytest.raises(ClusterError, match="client is not connected"):
        open_dask_backend(client=client)


@pytest.mark.parametrize(
    "limit, held, memory, peak",
    [(1000, 0, None, 750), (1000, 200, None, 550), (1000, 0, 400, 400), (1000, 0, 900, 750)]
    + [(0, 0, None, 1500), (0, 0, 900, 900), (2000, 1400, None, 300)],
)
def test_budgets_keep_below_dasks_limit(client, monkeypatch, limit, held, memory, peak):
    claim(monkeypatch, limit_bytes=limit * MB, machine_bytes=4000 * MB)
    monkeypatch.setattr(checks, "held_bytes", lambda: held * MB)
    with closing(open_dask_backend(client=client, memory=memory and memory * MB)) as backend:
        assert backend.enlist() == [peak * MB - RUNTIME_BYTES] * 2


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"versions": checks.versions() | {"ssp-dist": "0.0.1"}}, "has ssp-dist 0.0.1, and this"),
        ({"versions": checks.versions() | {"Python": "3.2"}}, "has Python 3.2"),
        ({"versions": checks.versions() | {"numba": None}}, "numba is not installed on worker"),
        ({"limit_bytes": 200 * MB}, "Dask memory limit of 200MB"),
    ],
)
def test_an_unfit_worker_is_refused(client, monkeypatch, changes, message):
    claim(monkeypatch, **changes)
    with pytest.raises(ClusterError, match=message):
        open_dask_backend(client=client)


def test_a_worker_without_this_package_is_refused():
    def uninstall():
        class Finder:
            def find_spec(self, name, *_):
                if name == "ssp_dist":
                    raise ModuleNotFoundError(f"No module named {name!r}")

        sys.meta_path.insert(0, Finder())
        for name in [name for name in sys.modules if name.startswith("ssp_dist")]:
            del sys.modules[name]

    with local_cluster.LocalCluster(1) as cluster, Client(cluster.start()) as client:
        client.wait_for_workers(1, timeout=60)
        client.run(uninstall)
        with pytest.raises(ClusterError, match="ssp-dist is not installed on worker tcp://"):
            open_dask_backend(client=client)


def test_no_workers_then_a_fit_newcomer_then_an_unfit_one(monkeypatch, caplog):
    with threaded_cluster(0) as cluster:
        address = cluster.scheduler_address
        with (
            dask.config.set({"ssp-dist.wait-for-workers": 0}),
            pytest.raises(ClusterError, match="has no workers"),
        ):
            open_dask_backend(scheduler=address)
        threading.Timer(0.1, cluster.scale, [1]).start()
        with closing(open_dask_backend(scheduler=address)) as backend:
            assert len(backend.enlist()) == 1
            claim(monkeypatch, versions=checks.versions() | {"ssp-dist": "0.0.1"})
            cluster.scale(2)
            eventually(lambda: "going on without a new worker" in caplog.text)
            assert not backend.has_newcomers()
            assert len(backend.enlist()) == 1


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_refuses_or_never_answers(listening):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listening:
            server.listen()
        address = f"127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"cannot reach the Dask scheduler at .*{address}"):
            open_dask_backend(scheduler=address, worker_timeout=0.2)


def test_a_missing_or_foreign_scheduler_file(tmp_path):
    file = tmp_path / "scheduler.json"
    with pytest.raises(ClusterError, match="scheduler.json: No such file"):
        open_dask_backend(scheduler_file=file, worker_timeout=0.01)
    file.write_text("[]")
    with pytest.raises(ClusterError, match="holds no scheduler's address"):
        open_dask_backend(scheduler_file=file, worker_timeout=0.01)


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "exactly one"),
        ({"workers": 1, "scheduler": "127.0.0.1:1"}, "exactly one"),
        ({"workers": 0}, "at least 1"),
        ({"workers": 1, "memory": "1MB"}, "too small"),
        ({"client": "127.0.0.1:1"}, "must be a distributed.Client"),
        ({"scheduler": "127.0.0.1"}, "must look like"),
        ({"scheduler": "http://127.0.0.1:1"}, "must look like"),
        ({"scheduler": "127.0.0.1:1", "worker_timeout": "soon"}, "must be a time"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        open_dask_backend(**options)


def test_a_worker_hosts_a_shard_on_each_of_its_threads(tmp_path):
    with (
        threaded_cluster(2, threads=3) as cluster,
        closing(open_dask_backend(scheduler=cluster.scheduler_address)) as backend,
    ):
        backend.enlist()
        workers = sorted(cluster.workers.values(), key=lambda worker: worker.address)
        assert backend.threads() == [3, 3]
        assert backend.scratch() == [worker.local_directory for worker in workers]
        assert backend.names() == [f"worker {worker.address}" for worker in workers]
        backend.start([partial(Toy, rank) for rank in range(5)], [3, 2])
        assert backend.call("meet", tmp_path, 5) == [0, 1, 2, 3, 4]
        assert len(set(backend.call("thread"))) == 5
        assert backend.call_each("times", {4: (1,), 1: (10,), 3: (100,)}) == [4, 10, 300]
        assert backend.call_one(2, "times", 7) == 14
        backend.start([partial(Toy, 8)], [0, 1])
        assert backend.call("times", 1) == [8]
