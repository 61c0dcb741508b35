"""Solving LPs that have linking rows: against HiGHS, and wherever the parts are held."""

import dataclasses
import shutil
from unittest import mock

import numpy as np
import pytest
from distributed import Client

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.problems.base import store_of
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.windows import bytes_for, plan_spans
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.store import cache
from tests.support.clusters import threaded_cluster
from tests.support.linked_lps import (
    CAPPED_OPTIMUM,
    STATUSES,
    cut_problem,
    faults,
    linked_lp,
)
from tests.support.paths import FIXTURES
from tests.support.recovery_cases import outcome
from tests.support.two_sided_cases import cutting

pytestmark = pytest.mark.usefixtures("no_interior_steps", "no_simplex")
OLDER = FIXTURES / "checkpoint-v2-unlinked"


@pytest.fixture(autouse=True)
def parts_apart(monkeypatch):
    monkeypatch.setattr(cache, "_JOINED_PART_NONZEROS", 1)


@pytest.fixture(scope="module")
def lp():
    return linked_lp(1)


@pytest.fixture(scope="module")
def problem(lp):
    return cut_problem(lp)


def solve(problem, **options):
    return ssp_dist.solve(problem, **{"presolve": False, "max_passes": 1e5} | options)


def verdict(problem, status, **vectors):
    return check_solution(problem, SolutionFile(vectors, status), Settings(), Workspace())


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("seed, status", list(enumerate(("optimal", *STATUSES))))
def test_the_answer_is_that_of_highs(seed, status, transposed):
    lp = linked_lp(seed, status, transposed)
    problem = cut_problem(lp)
    assert store_of(problem).manifest.linking == 1 + seed % 3
    for options in ({"threads": 1 + seed % 3}, {"presolve": True}):
        result = solve(problem, **options)
        assert result.status == status and faults(lp, result) == []
        assert verdict(problem, status, **result._vectors).holds


def test_a_check_measures_linking_rows_as_it_does_other_rows(lp, problem):
    x, y = lp.highs_point()
    alone = (lp.A != 0).sum(axis=0) == 2
    alone &= (lp.A[(lp.A != 0).sum(axis=1) < 255] == 0).all(axis=0)
    moved = np.clip(x + 0.3 * alone, lp.lower, lp.upper)  # which only linking rows can notice
    noise = np.random.default_rng(0).normal(size=y.size)
    for point in ({"x": moved, "y": y}, {"x": x, "y": y + noise}, {"x": 2 * x, "y": y}):
        linked, whole = (verdict(each, "optimal", **point) for each in (problem, lp.problem()))
        assert not linked.holds and linked.message == whole.message
        assert linked[3:8] == pytest.approx(whole[3:8], rel=1e-9, abs=1e-12)


def test_many_parallel_linking_rows_do_not_push_too_far(lp):
    longest = np.full(3, (lp.A != 0).sum(axis=1).argmax())
    rows = np.r_[np.arange(len(lp.A)), longest]
    lp = lp._replace(A=lp.A[rows], row_lower=lp.row_lower[rows], row_upper=lp.row_upper[rows])
    problem = cut_problem(lp)
    assert store_of(problem).manifest.linking == 5
    assert faults(lp, solve(problem, max_passes=2000)) == []


def test_linking_rows_may_miss_every_shared_coordinate(lp, problem):
    is_long = (lp.A != 0).sum(axis=1) >= 255
    A = lp.A.copy()
    A[np.ix_(is_long, store_of(problem).short_origin())] = 0
    problem = cut_problem(lp._replace(A=A))
    assert store_of(problem).manifest.linking_length(None) == 0 < store_of(problem).manifest.shared
    assert faults(lp._replace(A=A), solve(problem, threads=4)) == []


@pytest.mark.parametrize("transposed", [False, True])
def test_presolve_in_several_windows_sees_all_of_a_linking_row(transposed, caplog):
    caplog.set_level("INFO", "ssp_dist")
    lp = linked_lp(1, transposed=transposed)
    problem = cut_problem(lp)
    passes = Passes(store_of(problem), Workspace())
    limit = 2 * bytes_for(passes, range(5)) // 3
    assert len(plan_spans(passes, limit)) > 1
    with mock.patch("ssp_dist.problems.presolve.reductions._LARGEST_WINDOW", limit):
        result = solve(problem, presolve=True)
    assert faults(lp, result) == []
    assert "presolve leaves" in caplog.text and "fails the check" not in caplog.text


def test_the_papers_method_sees_whole_rows(lp, problem):
    with mock.patch("ssp_dist.store.cut._LINKING_MUST_LEAVE", 0):
        whole = cut_problem(lp)
    result = ssp_dist.solve(problem, method="ssp-ls", threads=2, max_passes=20)
    expected = verdict(whole, None, x=result.x, y=result.y)
    assert result.primal_residual == pytest.approx(expected.primal_residual)


def test_dask_gives_the_iterates_of_threads(problem, monkeypatch):
    monkeypatch.setattr("ssp_dist.methods.team._NONZEROS_PER_THREAD", 100)
    with threaded_cluster(2) as cluster, Client(cluster) as client:
        remote = solve(problem, client=client, max_passes=100)
    assert outcome(remote) == outcome(solve(problem, threads=2, max_passes=100))


def test_parts_on_disk_take_the_steps_of_parts_in_memory(problem, tmp_path, monkeypatch):
    problem.save(tmp_path / "store")
    monkeypatch.setattr(tuning, "SWEEPS_PER_READING", tuning.SWEEPS_PER_VISIT)
    in_memory, make = solve(problem), DualShard.__init__

    def limited(shard, saddle, assignment):
        make(shard, saddle, dataclasses.replace(assignment, data_bytes=8000))

    monkeypatch.setattr(DualShard, "__init__", limited)
    on_disk = solve(ssp_dist.read(tmp_path / "store"))
    assert on_disk._costs["scratch_written_bytes"] > 0 and outcome(on_disk) == outcome(in_memory)


def test_a_resumed_run_equals_the_unbroken_one(problem, tmp_path, monkeypatch):
    snapshots = []
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda _, snapshot: snapshots.append(snapshot))
        unbroken = solve(problem, threads=2, checkpoint=tmp_path, checkpoint_every=0)
    for snapshot in snapshots[:: len(snapshots) // 2]:
        Checkpoints(tmp_path, problem._fingerprint(), Workspace(), Settings()).save(snapshot)
        assert outcome(solve(problem, threads=2, checkpoint=tmp_path)) == outcome(unbroken)
    assert solve(problem, threads=3, warm_start=unbroken).rounds == 0


@pytest.mark.parametrize("form, rounds", [("as-given", 9), ("presolved", 12)])
def test_a_checkpoint_from_before_there_were_linking_rows_resumes(form, rounds, tmp_path, caplog):
    shutil.copytree(OLDER / form, tmp_path, dirs_exist_ok=True)
    with cutting(parts=2):
        problem = ssp_dist.read(OLDER / "problem.mps.gz")
        assert store_of(problem).manifest.linking == 1
        with pytest.raises(ssp_dist.InputError, match="another problem"):
            solve(problem.replace(upper=99), checkpoint=tmp_path)
        first = solve(problem, checkpoint=tmp_path, callback=lambda progress: True)
        (tmp_path / "checkpoint-000001.ssp").unlink()
        second = solve(problem, checkpoint=tmp_path)
    assert second.history[0].rounds >= first.rounds >= rounds and "lacks" not in caplog.text
    assert second.status == "optimal"
    assert second.objective == pytest.approx(CAPPED_OPTIMUM, rel=2e-4)
