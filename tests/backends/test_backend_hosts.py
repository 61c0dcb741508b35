"""Separate hosts in network namespaces, over mutual TLS."""

import json
import signal
import subprocess
import sys

import pytest

from benchmarks.faults import trials as faults_trials
from cluster import netns

pytestmark = pytest.mark.skipif(not netns.available(), reason="network namespaces need root")

OPEN = """
import sys, time
from ssp_dist.backends.base import WorkerLost
from ssp_dist.backends.dask.connect import open_dask_backend
backend = open_dask_backend(scheduler=sys.argv[1], worker_timeout=2)
"""

SURVIVE = """
class Shard:
    def ping(self): return 1
    def close(self): pass

def restart():
    backend.start([Shard] * len(backend.enlist()))
    print(sum(backend.call("ping")), flush=True)

while len(backend.enlist()) < 2:
    time.sleep(0.1)
restart()
try:
    while True:
        backend.call("ping")
except WorkerLost as loss:
    print(loss, flush=True)
restart()
while not backend.has_newcomers():
    time.sleep(0.01)
restart()
backend.close()
"""

SPILL = """
import sys, numpy as np, ssp_dist
A = np.random.default_rng(0).normal(size=(100_000, 40))
problem = ssp_dist.LeastSquares(A, A @ np.ones(40), memory="400MB")
result = ssp_dist.solve(problem, scheduler=sys.argv[1], memory="400MB")
print(result.status, result.workers, np.allclose(result.x, 1, 1e-3))
"""


@pytest.fixture(scope="module")
def private(tmp_path_factory):
    return tmp_path_factory.mktemp("private")


@pytest.fixture(scope="module")
def cluster(private):
    with netns.Cluster(2, tls=True, hidden=private) as cluster:
        yield cluster
    assert all(process.poll() is not None for process in [cluster.scheduler, *cluster.workers])
    assert not cluster.folder.exists()


def test_a_partitioned_worker_is_left_out_and_comes_back(cluster):
    command = ["timeout", "120", sys.executable, "-c", OPEN + SURVIVE, cluster.address]
    client = cluster.popen(command, stdout=subprocess.PIPE)
    assert client.stdout.readline() == "2\n"
    cluster.partition(1)
    assert cluster.hosts[1].ip in client.stdout.readline()
    assert client.stdout.readline() == "1\n"
    cluster.heal(1)
    assert client.stdout.readline() == "2\n"
    assert client.wait() == 0
    assert min(cluster.hosts[0].traffic()) > 0


def test_a_client_without_the_certificate_is_refused(cluster, tmp_path):
    command = [sys.executable, "-c", OPEN, cluster.address]
    assert "needs a TLS certificate" in cluster.run(command, certificate=False).stderr
    # It trusts the scheduler, so the refusal is the scheduler's.
    stranger = {
        name: value for name, value in netns.tls_environment(tmp_path).items() if "CLIENT" in name
    }
    refusal = cluster.run(command, env=stranger).stderr
    assert "cannot reach the Dask scheduler" in refusal and "certificates" in refusal


def solve_command(cluster, store):
    return [sys.executable, "-m", "ssp_dist", "solve", str(store), "--scheduler", cluster.address]


def test_workers_borrow_only_a_store_that_they_cannot_see(cluster, private, tmp_path):
    for folder in (tmp_path, private):
        case = faults_trials.make_cases(folder, seed=0)[0]
        done = cluster.run([*solve_command(cluster, case.store), "--json", "--no-presolve"])
        assert case.is_right(json.loads(done.stdout))
        assert done.stderr.count(f"cannot see the store {case.store}") == (folder == private)


def test_a_client_that_reaches_only_the_scheduler_solves_and_can_be_stopped(cluster, private):
    (private / "relayed").mkdir()
    case = faults_trials.make_cases(private / "relayed", seed=1)[0]
    command = [*solve_command(cluster, case.store), "--json"]
    cluster.hide_workers()
    try:
        done = cluster.run(command)
        assert case.is_right(json.loads(done.stdout)) and "through the scheduler" in done.stderr
        endless = [*command, "--atol", "1e-300", "--time-limit", "100"]
        run = cluster.popen(endless, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        next(line for line in run.stderr if "passes" in line)
        run.send_signal(signal.SIGINT)
        fields = json.loads(run.communicate()[0])
        assert (run.returncode, fields["status"], fields["workers"]) == (130, "interrupted", 2)
        assert fields["objective"] is not None
    finally:
        cluster.hide_workers(False)


def test_a_problem_in_memory_needs_no_shared_disk(cluster, private):
    (private / "lp.mps").write_text(
        "NAME\nROWS\n N cost\n G need\nCOLUMNS\n x cost 2 need 1\n y cost 3 need 1\n"
        "RHS\n rhs need 4\nENDATA\n"
    )
    command = [sys.executable, "-m", "ssp_dist", "solve", str(private / "lp.mps"), "--json"]
    command.append("--no-presolve")  # Presolve alone would solve this LP, with no workers.
    done = cluster.run([*command, "--scheduler", cluster.address], env={"TMPDIR": str(private)})
    fields = json.loads(done.stdout)
    assert (fields["status"], fields["workers"]) == ("optimal", 2)
    assert fields["objective"] == pytest.approx(8, rel=1e-3)


def test_a_matrix_that_spills_to_the_clients_scratch_is_lent(cluster, private):
    done = cluster.run([sys.executable, "-c", SPILL, cluster.address], env={"TMPDIR": str(private)})
    assert done.stdout == "optimal 2 True\n", done.stderr
    assert f"cannot see the store {private}" in done.stderr


def test_solves_survive_a_killed_a_frozen_and_a_partitioned_worker(cluster, tmp_path):
    system = faults_trials.make_cases(tmp_path, seed=0)[1]
    tally = faults_trials.run_trials(cluster, [system], trials=3, seed=0, timeout=1.5)
    assert [tally[name] for name in (*faults_trials.FAULTS, "wrong")] == [1, 1, 1, 0]
