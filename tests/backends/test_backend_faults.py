"""Workers and schedulers that die or freeze, and coordinators that are told to stop."""

import ipaddress
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import dask.config
import psutil
import pytest
from toy_shards import Toy, eventually

from ssp_dist.backends.base import NoWorkers, WorkerLost
from ssp_dist.backends.dask.connect import open_dask_backend

TIMEOUT = 1.5


def restart(backend, workers):
    eventually(lambda: len(backend.enlist()) == workers)
    backend.start([partial(Toy, rank) for rank in range(workers)])
    return [psutil.Process(pid) for pid in backend.call("pid")]


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def backend():
    with closing(open_dask_backend(workers=2, worker_timeout=TIMEOUT)) as backend:
        yield backend


def test_a_call_may_outlast_the_timeout(backend):
    restart(backend, 2)
    assert backend.call("apply", lambda rank: time.sleep(1.5 * TIMEOUT) or rank) == [0, 1]


def test_a_death_is_reported_while_a_survivor_still_works(backend, tmp_path):
    def die_or_work(rank):
        if rank == 0:
            eventually((tmp_path / "reported").exists)
        else:
            os._exit(1)

    restart(backend, 2)
    with pytest.raises(WorkerLost, match="connection closed"):
        backend.call("apply", die_or_work)
    (tmp_path / "reported").touch()
    assert backend.call_one(0, "apply", lambda rank: "its own answer") == "its own answer"
    with pytest.raises(WorkerLost):
        backend.call_one(1, "pid")
    eventually(backend.has_newcomers)  # its replacement
    restart(backend, 2)
    assert not backend.has_newcomers()


def test_a_frozen_worker_is_left_out_and_comes_back(backend):
    frozen, survivor = restart(backend, 2)
    frozen.suspend()
    with pytest.raises(WorkerLost, match="did not answer"):
        backend.call("pid")
    assert restart(backend, 1) == [survivor]
    assert not backend.has_newcomers()
    frozen.resume()
    eventually(backend.has_newcomers)
    assert restart(backend, 2) == [frozen, survivor]


@pytest.mark.parametrize("patience", [0.2, 3600])
def test_with_everything_frozen_time_or_a_stop_ends_the_waits(patience, monkeypatch):
    monkeypatch.setattr("ssp_dist.backends.dask.link._STOPPING_TIMEOUT", 1)
    stop, timeout = threading.Event(), max(patience, 1)
    with dask.config.set(
        {"ssp-dist.wait-for-workers": patience, "ssp-dist.worker-timeout": timeout}
    ):
        backend = open_dask_backend(workers=1, should_stop=stop.is_set)
    with closing(backend):
        nodes = restart(backend, 1)[0].parent().children()
        for node in nodes:
            node.suspend()
        if patience > 1:
            threading.Timer(0.1, stop.set).start()
        with pytest.raises(WorkerLost, match="within 1 s"):
            backend.call("pid")
        with pytest.raises(NoWorkers):
            backend.enlist()
    assert len(nodes) == 2 and all(map(gone, nodes))


def test_a_local_cluster_listens_on_loopback_alone(backend):
    nodes = {node.pid for node in restart(backend, 2)[0].parent().children()}
    sockets = [c for c in psutil.net_connections() if c.pid in nodes and c.status == "LISTEN"]
    assert len(sockets) >= 3
    assert all(ipaddress.ip_address(socket.laddr.ip).is_loopback for socket in sockets)


UNGUARDED_SCRIPT = """
import signal, time
from toy_shards import Toy
from ssp_dist.backends.dask.connect import open_dask_backend

stop = []
for number in signal.SIGINT, signal.SIGTERM:
    signal.signal(number, lambda *_: stop.append(True))
backend = open_dask_backend(workers=2)
backend.enlist()
backend.start([lambda: Toy(3), lambda: Toy(4)])
print("ready", flush=True)
while not stop:
    backend.call("apply", lambda _: time.sleep(0.05))
time.sleep(0.2)
print(backend.call("times", 2))
backend.close()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_the_group_leaves_nothing_behind(number, tmp_path):
    script, scratch = tmp_path / "script.py", tmp_path / "scratch"
    script.write_text(UNGUARDED_SCRIPT)
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, script],
        env=os.environ | {"TMPDIR": str(scratch), "PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as coordinator:
        assert coordinator.stdout.readline() == "ready\n"
        family = psutil.Process(coordinator.pid).children(recursive=True)
        assert len(family) == 4 and any(scratch.iterdir())
        os.killpg(coordinator.pid, number)
        if number == signal.SIGTERM:  # as a batch system does
            for process in family:
                process.terminate()
        output = coordinator.communicate(timeout=60)
    assert output == ("" if number == signal.SIGKILL else "[6, 8]\n", "")
    eventually(lambda: all(map(gone, family)))
    assert not any(scratch.iterdir())
