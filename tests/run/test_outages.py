"""Solves whose storage or scratch disk fails, and whose workers are late or live briefly."""

import re
import time
from pathlib import Path
from types import SimpleNamespace

import dask.config
import numpy as np
import pytest
from click.testing import CliRunner

import ssp_dist
from ssp_dist.backends.dask import checks
from ssp_dist.cli.main import main
from ssp_dist.core import scratch_file
from ssp_dist.problems.generators.two_sided import generate_family
from ssp_dist.run import snapshots
from ssp_dist.store import cut
from tests.support.clusters import threaded_cluster
from tests.support.s3_mock import flaky_s3


@pytest.fixture(scope="module")
def s3():
    with flaky_s3() as application:
        with pytest.MonkeyPatch.context() as patch:
            for name, least in {"LEAST_NONZEROS": 0, "LEAST_SHORT": 0, "_FEWEST_PARTS": 4}.items():
                patch.setattr(cut, name, least)
            assert generate_family("s3://bucket/supply", "supply", 40).manifest.parts
        yield application


def test_a_long_outage_ends_with_the_best_point_and_a_checkpoint(s3, monkeypatch, caplog, tmp_path):
    """It takes the checkpoints too, and meets a new worker, which must read its blocks."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    problem = ssp_dist.read("s3://bucket/supply")
    options = {"presolve": False, "tol": 1e-300, "checkpoint": "s3://bucket/run"}
    with threaded_cluster(1) as cluster, monkeypatch.context() as outage:

        def begin_outage(progress):
            if progress.rounds > 5 and not s3.down():
                outage.setattr(s3, "down", lambda: True)
                cluster.scale(2)

        with dask.config.set({"ssp-dist.wait-for-storage": 0.2}):
            address = cluster.scheduler_address
            result = ssp_dist.solve(problem, scheduler=address, callback=begin_outage, **options)
        assert result.status == "no_storage" and result.x.any() and result.y.any()
        result.save(tmp_path / "solution.csv")
    folder = re.search(r"run again with the checkpoint (\S+)", caplog.text)[1]
    resumed = ssp_dist.solve(problem, checkpoint=folder, time_limit=0)
    assert resumed.rounds > 5


def test_a_presolved_lp_is_answered_in_an_outage(s3, monkeypatch):
    rng = np.random.default_rng(0)
    A = np.vstack([rng.uniform(size=(10, 30)), np.eye(30)])  # with bounds written as rows
    given = ssp_dist.LinearProgram(np.ones(30), A, np.r_[np.ones(10), np.full(30, 0.01)])
    given.save("s3://bucket/bounds")
    problem, expected = ssp_dist.read("s3://bucket/bounds"), ssp_dist.solve(given).objective

    def begin_outage(progress):
        monkeypatch.setattr(s3, "down", lambda: True)

    with dask.config.set({"ssp-dist.wait-for-storage": 0}):
        result = ssp_dist.solve(problem, callback=begin_outage)
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=1e-3)


def test_the_time_limit_ends_the_waits_for_storage_and_for_workers(s3, monkeypatch):
    problem, began = ssp_dist.read("s3://bucket/supply"), time.monotonic()
    with threaded_cluster(0) as cluster:
        result = ssp_dist.solve(problem, scheduler=cluster.scheduler_address, time_limit=0.5)
    assert result.status == "time_limit"
    monkeypatch.setattr(s3, "down", lambda: True)
    with pytest.raises(OSError, match="cannot reach s3://bucket/supply"):
        ssp_dist.solve(problem, time_limit=0.5)
    assert time.monotonic() - began < 50


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it stands in for a full disk")
def test_a_full_scratch_disk_names_the_worker_and_keeps_the_checkpoints(tmp_path, monkeypatch):
    store, folder = str(tmp_path / "supply"), tmp_path / "run"
    generate_family(store, "supply", 400)
    ssp_dist.solve(ssp_dist.read(store), checkpoint=folder, max_passes=5, presolve=False)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    full = SimpleNamespace(TemporaryFile=lambda **_: open("/dev/full", "r+b", buffering=0))  # noqa: SIM115
    monkeypatch.setattr(scratch_file, "tempfile", full)
    monkeypatch.setattr(checks, "data_bytes", lambda *_: 5 * 10**6)
    with threaded_cluster(1) as cluster:
        [worker] = cluster.workers.values()
        where = ["--scheduler", cluster.scheduler_address, "--checkpoint", str(folder)]
        done = CliRunner().invoke(main, ["solve", store, *where, "--max-passes", "20"])
        assert f"error: {worker.local_directory}: worker {worker.address} cannot" in done.stderr
    assert done.exit_code == 1 and "No space left" in done.stderr
    assert before and {path: path.read_bytes() for path in folder.iterdir()} == before


def test_after_a_loss_snapshots_come_within_a_workers_lifetime(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(snapshots, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def slow_snapshot():
        clock.now += 1

    schedule = snapshots.Snapshots(None, None, for_rollback=True)
    schedule.take(SimpleNamespace(snapshot=slow_snapshot))
    clock.now = 18
    assert not schedule.due
    schedule.note_loss()
    clock.now = 27
    assert schedule.due
