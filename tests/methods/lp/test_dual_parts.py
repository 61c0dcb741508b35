"""ssp-dual on stores that are cut: in memory, on disk and on Dask."""

import dataclasses
import shutil

import numpy as np
import pytest
import scipy.sparse
from distributed import Client

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods import team
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.shares import Shares
from ssp_dist.run import placement
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.store import cache, cut
from tests.support.clusters import threaded_cluster
from tests.support.paths import FIXTURES
from tests.support.recovery_cases import outcome, stop_at
from tests.support.two_sided_cases import SparseLp, cutting, family, optimum

pytestmark = pytest.mark.usefixtures("no_interior_steps")


def solve(problem, **options):
    return ssp_dist.solve(problem, presolve=False, **{"max_passes": 1e5} | options)


def holds(problem, result, **changed):
    solution = SolutionFile(result._vectors | changed, result.status)
    return check_solution(problem, solution, Settings(), Workspace()).holds


@pytest.fixture(autouse=True)
def parts_apart(monkeypatch):
    monkeypatch.setattr(cache, "_JOINED_PART_NONZEROS", 4000)


def limit_workers(monkeypatch, data_bytes):
    make = DualShard.__init__

    def limited(shard, saddle, assignment):
        make(shard, saddle, dataclasses.replace(assignment, data_bytes=data_bytes))

    monkeypatch.setattr(DualShard, "__init__", limited)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", ["supply", "network", "energy"])
def test_the_answer_is_that_of_highs_in_the_users_order(name, threads):
    lp = family(name).reordered()
    problem = lp.problem()
    result = solve(problem, threads=threads)
    assert result.status == "optimal" and problem._store.manifest.parts
    assert lp.c @ result.x == pytest.approx(optimum(name), rel=2e-4)
    assert lp.violation(result.x) < 1e-4
    assert holds(problem, result) and not holds(problem, result, y=result.y[::-1].copy())


def test_a_small_cut_keeps_the_parts_that_earlier_checkpoints_know():
    lp = family("network", 180)
    assert (
        ssp_dist.LinearProgram(*lp[:4], lower=lp.lower, upper=lp.upper)._store.manifest.parts == 64
    )


def test_workers_beyond_the_parts_are_left_out():
    result = solve(family("supply").problem(), threads=11)
    assert (result.status, result.workers) == ("optimal", 8)


def test_many_workers_need_fewer_rounds_where_shares_follow_their_loads(monkeypatch):
    problem = family("supply", 64).problem(parts=16)
    adapted = solve(problem, threads=16)
    monkeypatch.setattr(tuning, "SHARE_SMOOTHING", 0)
    even = solve(problem, threads=16, max_passes=1.3 * adapted.passes)
    assert (adapted.status, even.status) == ("optimal", "pass_limit")


def test_each_coordinates_shares_add_up_to_1(monkeypatch):
    adapt, seen = Shares.adapt, []

    def watched(shares):
        adapt(shares)
        slots = np.concatenate(shares._slots)
        each = 1 / np.concatenate([shares.overlap(rank) for rank in range(3)])
        seen.append((np.bincount(slots, each), each.min()))

    monkeypatch.setattr(Shares, "adapt", watched)
    solve(family("energy").problem(), threads=3, max_passes=300)
    assert all(totals == pytest.approx(1, abs=1e-5) for totals, _ in seen)
    assert tuning.EVENLY_SHARED / 3.01 < seen[-1][1] < 0.2


def test_a_warm_start_adapts_its_steps_to_its_point(monkeypatch):
    lp = family("energy")
    before, change = solve(lp.problem()), np.random.default_rng(0).uniform(0.99, 1.01, lp.c.size)
    changed = lp._replace(c=lp.c * change)
    warm = solve(changed.problem(), warm_start=before)
    assert warm.status == "optimal" and warm.objective == pytest.approx(changed.highs().fun, 2e-4)
    monkeypatch.setattr(tuning, "WARM_ADAPTATIONS", 0)
    assert warm.passes < solve(changed.problem(), warm_start=before).passes


def test_dask_gives_the_iterates_of_threads_and_sends_only_what_is_shared(monkeypatch):
    monkeypatch.undo()  # which other processes would not see
    problem = family("network").problem()
    remote = solve(problem, workers=2)
    assert outcome(remote) == outcome(solve(problem, threads=2))
    whole = 2 * 3 * 8 * problem._store.manifest.short
    assert 0 < remote._costs["exchanged_bytes"] / remote.rounds < 0.25 * whole


def test_answers_that_are_fetched_a_few_at_a_time_add_up_alike(monkeypatch):
    lp = family("network", 16)
    problems = lp.problem(parts=4), ssp_dist.LinearProgram(*lp[:4], upper=lp.upper)
    at_once = [outcome(solve(each, threads=4, max_passes=100)) for each in problems]
    monkeypatch.setattr(team, "_ANSWER_BYTES_AT_ONCE", 0)
    assert [outcome(solve(each, threads=4, max_passes=100)) for each in problems] == at_once


@pytest.mark.parametrize("threads", [1, 2])
def test_parts_on_disk_take_the_steps_of_parts_in_memory(threads, tmp_path, monkeypatch):
    family("supply").problem().save(tmp_path / "store")
    problem = ssp_dist.read(tmp_path / "store")
    with monkeypatch.context() as patch:
        patch.setattr(tuning, "SWEEPS_PER_READING", tuning.SWEEPS_PER_VISIT)
        in_memory = solve(problem, threads=threads)
        limit_workers(monkeypatch, 20_000)
        on_disk = solve(problem, threads=threads)
    assert in_memory._costs["scratch_written_bytes"] == 0
    assert on_disk._costs["scratch_written_bytes"] > 8 * problem.shape[1] * on_disk.rounds
    assert outcome(on_disk) == outcome(in_memory)

    longer_visits = solve(problem, threads=threads)
    assert longer_visits.status == "optimal" and longer_visits.passes > 2.5 * longer_visits.rounds
    assert longer_visits.objective == pytest.approx(optimum("supply"), rel=2e-4)


def test_a_worker_too_small_for_what_its_parts_share_is_refused(monkeypatch):
    limit_workers(monkeypatch, 1000)
    with pytest.raises(ssp_dist.InputError, match=r"needs \d+MB for the \d+ items .* parts share"):
        solve(family("network").problem())


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_certificates_span_parts(status, transposed, threads):
    """Flows on a grid: the demands do not add up to 0, or every cycle pays."""
    grid = family("network")
    A = grid.A[:, : 4 * grid.A.shape[0]]
    need, cost = grid.row_lower - grid.row_lower.mean(), grid.c[: A.shape[1]]
    if (status == "infeasible") == transposed:
        need = need + 0.1
    else:
        cost = -cost
    lp = SparseLp(cost, A, need, need, np.zeros(cost.size), np.full(cost.size, np.inf))
    lp = lp if transposed else lp.dual()
    problem = lp.problem()
    assert problem._store.manifest.parts and problem._store.manifest.transposed == transposed
    result = solve(problem, threads=threads)
    assert result.status == status and holds(problem, result)
    ray = result.certificate / abs(result.certificate).max()
    if status == "unbounded":
        assert lp.c @ ray < -0.1 and lp.violation(result.x + 1e3 * ray) < 1e-4
    else:
        assert abs(lp.A.T @ ray).max() < 1e-7 and not holds(problem, result, certificate=-ray)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_resumed_run_equals_the_unbroken_one(threads, tmp_path, monkeypatch):
    problem, snapshots = family("supply").problem(), []
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda _, snapshot: snapshots.append(snapshot))
        unbroken = solve(problem, threads=threads, checkpoint=tmp_path, checkpoint_every=0)
    assert outcome(unbroken) == outcome(solve(problem, threads=threads))
    assert any(0 < each.rows["working"][:].mean() < 1 for each in snapshots)
    for snapshot in snapshots[:: len(snapshots) // 4]:
        Checkpoints(tmp_path, problem._fingerprint(), Workspace(), Settings()).save(snapshot)
        assert outcome(solve(problem, threads=threads, checkpoint=tmp_path)) == outcome(unbroken)


def test_other_workers_resume_and_a_warm_start_is_kept(tmp_path):
    problem = family("network").problem()
    solve(problem, threads=2, checkpoint=tmp_path, callback=stop_at(5))
    result = solve(problem, threads=5, checkpoint=tmp_path)
    assert result.status == "optimal" and result.history[0].rounds > 0
    warm = solve(problem, threads=3, warm_start=result)
    assert (warm.status, warm.rounds) == ("optimal", 0)


def test_a_checkpoint_of_version_2_resumes(tmp_path, caplog):
    shutil.copytree(FIXTURES / "checkpoint-v2", tmp_path, dirs_exist_ok=True)
    problem = ssp_dist.read(FIXTURES / "store-v2")
    result = solve(problem, checkpoint=tmp_path)
    assert result.status == "optimal" and result.history[0].rounds >= 8
    assert "lacks" not in caplog.text  # which would make it a mere warm start
    assert result.objective == pytest.approx(solve(problem).objective, rel=2e-4)


def test_the_default_threads_heed_the_cut(monkeypatch):
    lp = family("supply")
    monkeypatch.setattr("dask.system.cpu_count", lambda: 4)
    monkeypatch.setattr(placement, "_NONZEROS_PER_THREAD_ON_CUT", lp.A.nnz // 3)
    assert solve(lp.problem(), max_passes=5).workers == 3
    assert solve(ssp_dist.LinearProgram(*lp[:4]), max_passes=5).workers == 1


def test_a_dask_worker_uses_its_threads(monkeypatch):
    monkeypatch.setattr(team, "_NONZEROS_PER_THREAD", 1000)
    problem = family("supply").problem()
    with threaded_cluster(1, threads=4) as cluster, Client(cluster) as client:
        remote = solve(problem, client=client)
    assert remote.workers == 1
    assert outcome(dataclasses.replace(remote, workers=4)) == outcome(solve(problem, threads=4))


def test_default_threads_give_way_where_their_parts_share_too_much(monkeypatch):
    problem = family("network").problem()
    room = Workspace("600MB").data_bytes * 3 // 4
    monkeypatch.setattr(placement, "_default_threads", lambda *_, **__: 4)
    each = int(0.9 * room) // problem._store.manifest.shared
    monkeypatch.setattr("ssp_dist.methods.saddle.shard.SHARED_BYTES", each)
    assert solve(problem, memory="600MB", max_passes=5).workers < 4
    with pytest.raises(ssp_dist.InputError, match="that its parts share"):
        solve(problem, memory="600MB", threads=4)


def test_presolve_gives_way_where_it_has_no_room_to_cut(monkeypatch):
    lp = family("supply")
    problem = lp._replace(upper=np.where(np.arange(lp.c.size) % 3, lp.upper, 0.0)).problem()
    monkeypatch.setattr(cut, "_BYTES_PER_ITEM", 10**9)
    monkeypatch.setattr(cut, "WHOLE_BYTES", 10**12)
    with cutting():
        assert outcome(ssp_dist.solve(problem)) == outcome(solve(problem))


def test_a_wide_fit_is_not_called_optimal_early_for_a_given_tol(monkeypatch):
    """Sixteen lines fitted to timestamps, with too little memory for cg to confirm the answer."""
    rng = np.random.default_rng(0)
    seconds = np.arange(30.0)
    A = scipy.sparse.block_diag([np.c_[np.ones(30), 1.7e9 + seconds]] * 16, "csr")
    b = np.tile(seconds, 16) + rng.normal(0, 0.1, 480)
    with cutting(parts=4):
        problem = ssp_dist.LeastSquares(A, b)
    assert problem._store.manifest.parts
    monkeypatch.setattr("ssp_dist.methods.newton.least_squares.fits_in", lambda *_: False)
    result = ssp_dist.solve(problem, tol=1e-4, max_passes=2000)
    assert result.method == "ssp-dual" and result.objective > 10 and result.status == "pass_limit"
