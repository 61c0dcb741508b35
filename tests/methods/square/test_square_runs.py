"""Square systems beyond memory, on Dask, from checkpoints, and with workers that are lost."""

import shutil
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from click.testing import CliRunner
from distributed import Client

from ssp_dist import InputError, LeastSquares, read, solve, spsolve
from ssp_dist.api.check import check_solution
from ssp_dist.cli.main import main
from ssp_dist.core.memory import OverBudget
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.square import direct, leaves, method, stages, strip
from ssp_dist.methods.square.direct import Direct
from ssp_dist.problems.base import store_of
from ssp_dist.store import build_store, load_table
from tests.methods.square.test_square_answers import exact, helmholtz, residual
from tests.run.test_recovery import Flaky, solve_on  # noqa: F401
from tests.support import square_cases as cases
from tests.support.clusters import threaded_cluster
from tests.support.paths import FIXTURES
from tests.support.recovery_cases import stop_at


@pytest.fixture
def all_on_disk(monkeypatch):
    """Each block is a part, and every matrix and vector goes to scratch."""
    start = strip.Holder.__init__

    def without_room(holder, *given):
        start(holder, *given)
        holder.part_bytes, holder.shelf._room, holder.workspace._spool_bytes_left = 400_000, 0, 0

    monkeypatch.setattr(strip.Holder, "__init__", without_room)


@pytest.mark.usefixtures("all_on_disk")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("make", "stage"),
    [
        (lambda: cases.diffusion(14_400, 2), "multigrid"),
        (lambda: cases.diffusion(14_400, 2, is_grounded=False), "multigrid"),
        (helmholtz, "factorisation"),
        (lambda: cases.convection(4900)[::-1], "factorisation"),
    ],
)
def test_parts_and_vectors_stream(make, stage, threads, tmp_path):
    A = make()
    LeastSquares(A, b := cases.target_for(A)).save(tmp_path / "s")
    result = solve(read(tmp_path / "s"), tol=1e-8, threads=threads)
    assert (result.status, result.finished_by) == ("optimal", stage)
    assert residual(A, b, result.x) <= 1e-8
    assert result._costs["scratch_read_bytes"] > 10 * 12 * A.nnz


def test_a_part_that_is_too_large_to_order_is_divided(monkeypatch):
    monkeypatch.setattr(leaves, "MEMORY_FRACTION", 0.02)
    A, b = helmholtz(), np.ones(4900)
    result = solve(LeastSquares(A, b), tol=1e-8, memory="560MB")
    assert (result.status, result.finished_by) == ("optimal", "factorisation")
    assert residual(A, b, result.x) <= 1e-8 and result._costs["scratch_read_bytes"] > 0


def test_a_factor_goes_on_when_the_next_is_refused(monkeypatch):
    plan = Direct.plan
    monkeypatch.setattr(Direct, "plan", lambda d, work: plan(d, 1 if d.is_augmented else work))
    monkeypatch.setattr(direct, "_FOR_ZEROS", 1.0)  # which makes a poor factor
    H, B = cases.diffusion(400, 2, decades=0), sp.eye_array(100, 400, k=7)
    A, b = sp.block_array([[H, B.T], [B, None]]), np.ones(500)
    monkeypatch.setitem(stages._WORTH, stages.AUGMENTED, 0)
    result = solve(LeastSquares(A, b))
    assert result.method == "krylov" and result.rounds > 8 and residual(A, b, result.x) < 1e-10


def test_check_needs_no_more_memory_than_the_solve():
    A, b = cases.graph(400), np.random.default_rng(0).random(400)
    for matrix in (A, A + sp.eye_array(400)):  # The first has no solution.
        problem = LeastSquares(matrix, b)
        x = solve(problem).x
        with mock.patch("ssp_dist.api.check._open", side_effect=OverBudget("too large")):
            for given, holds in ((x, True), (1.1 * x, False)):
                solution = SolutionFile({"x": given}, "optimal")
                assert check_solution(problem, solution, Settings(), Workspace()).holds == holds


@pytest.mark.parametrize("is_paired", [True, False])
def test_a_scattered_order_is_mended_once(is_paired, tmp_path, caplog):
    rng = np.random.default_rng(0)
    order, B = rng.permutation(6400), rng.random((6400, 2))
    A = cases.diffusion(6400, 2, decades=1)[order][:, order if is_paired else order[::-1]]
    problem, X = LeastSquares(A, B[:, 0]), exact(A, B)
    np.testing.assert_allclose(spsolve(A, B, threads=3), X, rtol=1e-7)
    caplog.set_level("INFO", "ssp_dist")
    first = solve(problem, tol=1e-10, threads=3, warm_start=B[:, 1])
    assert first.finished_by == ("multigrid" if is_paired else "factorisation")
    np.testing.assert_allclose(first.y, B[:, 0] - A @ first.x, atol=1e-11)
    assert ("scattered" if is_paired else "unpaired") in caplog.text
    caplog.clear()
    np.testing.assert_allclose(solve(problem.replace(b=B[:, 1]), threads=3).x, X[:, 1], rtol=1e-5)
    assert "turns to" not in caplog.text
    stopped = solve(problem, threads=3, checkpoint=tmp_path, max_passes=first.passes * 0.7)
    assert stopped.status == "pass_limit"
    np.testing.assert_allclose(solve(problem, checkpoint=tmp_path).x, X[:, 0], rtol=1e-5)


def test_dask_takes_the_same_steps_as_threads(monkeypatch):
    A, B = cases.diffusion(2500, 2), np.random.default_rng(0).random((2500, 2))
    monkeypatch.setattr(method, "is_small", lambda _: False)
    with threaded_cluster(2) as cluster, Client(cluster) as client:
        on_dask = spsolve(A, B, client=client, tol=1e-6)
        indefinite = spsolve(shifted := A - sp.eye_array(2500), B[:, 0], client=client)
    assert np.array_equal(on_dask, spsolve(A, B, threads=2, tol=1e-6))
    np.testing.assert_allclose(on_dask, exact(A, B), rtol=1e-5)
    assert residual(shifted, B[:, 0], indefinite) < 1e-10


@pytest.mark.parametrize("call", [1, 3, 12, 40, 150, 400])
def test_a_run_outlives_a_worker(call, solve_on):  # noqa: F811
    A = cases.diffusion(6400, 2)
    b, backend = cases.target_for(A), Flaky(3, {call: 2})
    result = solve_on(backend, LeastSquares(A, b), tol=1e-8)
    assert (result.status, result.workers) == ("optimal", 2)
    assert residual(A, b, result.x) <= 1e-8


def test_a_checkpoint_goes_on_from_its_point(tmp_path):
    A = cases.diffusion(6400, 2)
    problem = LeastSquares(A, b := cases.target_for(A))
    stopped = solve(problem, tol=1e-8, checkpoint=tmp_path, callback=stop_at(16))
    assert stopped.status == "interrupted" and 1e-8 < stopped.primal_residual < 1e-3
    assert stopped.primal_residual == pytest.approx(residual(A, b, stopped.x))
    resumed = solve(problem, tol=1e-8, checkpoint=tmp_path, threads=2)
    assert resumed.status == "optimal" and residual(A, b, resumed.x) <= 1e-8
    assert resumed.history[0].primal_residual < 1e-3 and resumed.passes > stopped.passes
    assert solve(problem, warm_start=resumed).rounds == 0


def test_a_checkpoint_of_several_right_hand_sides(tmp_path):
    A, B = cases.diffusion(6400, 2), np.random.default_rng(0).random((6400, 3))
    with pytest.warns(RuntimeWarning, match="interrupted"):
        stopped = spsolve(A, B, checkpoint=tmp_path, callback=stop_at(45))
    assert stopped[:, 1].any() and not stopped[:, 2].any()
    resumed = spsolve(A, B, checkpoint=tmp_path)
    assert np.array_equal(resumed[:, 0], stopped[:, 0])
    np.testing.assert_allclose(resumed, exact(A, B), rtol=1e-7)


def released():
    """The system of the store and of the checkpoint in tests/fixtures/square-v1."""
    return sp.diags_array([-1.0, 2.1, -1], offsets=[-1, 0, 1], shape=(30, 30)), np.arange(30.0)


def test_a_shuffled_store_of_a_release_is_paired_again():
    problem, (A, b) = read(FIXTURES / "square-v1" / "store"), released()
    assert not store_of(problem).manifest.is_square
    for each, sign in ((problem, 1), (problem.replace(b=-b), -1)):
        result = solve(each)
        assert result.method == "krylov"
        np.testing.assert_allclose(result.x, sign * exact(A, b))
        np.testing.assert_allclose(result.activity, sign * b, atol=1e-9)


@pytest.mark.parametrize("source", ["arrays", "store"])
def test_a_checkpoint_of_a_release_resumes(source, tmp_path, caplog):
    folder = shutil.copytree(FIXTURES / "square-v1" / "checkpoint", tmp_path / "c")
    problem = read(FIXTURES / "square-v1" / "store")
    with caplog.at_level("INFO", "ssp_dist"):
        result = solve(
            LeastSquares(*released()) if source == "arrays" else problem, checkpoint=folder
        )
    assert result.status == "optimal" and "resuming from round" in caplog.text
    np.testing.assert_allclose(result.x, exact(*released()))


def test_a_checkpoint_of_a_store_that_cannot_be_built_again(tmp_path):
    (A, b), folder = released(), tmp_path / "c"
    other = LeastSquares._of(shuffled(LeastSquares(A, b), seed=1))
    stopped = solve(other, method="cg", checkpoint=folder, max_passes=5)
    with pytest.raises(InputError, match="another problem"):
        solve(LeastSquares(A, 2 * b), checkpoint=folder)
    result = solve(LeastSquares(A, b), checkpoint=folder)
    assert result.status == "optimal" and result.passes > stopped.passes
    np.testing.assert_allclose(result.x, exact(A, b))


def shuffled(problem, seed):
    table = load_table(store_of(problem), Workspace())
    return build_store(table, Workspace(), seed=seed, may_keep_order=False)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_generate_poisson(dimensions, tmp_path):
    store, answer = str(tmp_path / "s"), str(tmp_path / "x.npz")
    for words in (
        ["generate", "poisson", store, "--size", "9", "--dimensions", str(dimensions)],
        ["solve", store, "--output", answer],
        ["check", store, answer],
    ):
        ran = CliRunner().invoke(main, words)
        assert ran.exit_code == 0, ran.output
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(9, 9))
    A = sp.kronsum(line, line) if dimensions == 2 else sp.kronsum(sp.kronsum(line, line), line)
    b = solve(read(store)).constraints["upper"].to_numpy()
    assert 0 < b.min() < 0.1 and 0.9 < b.max() < 1
    np.testing.assert_allclose(np.load(answer)["x"], exact(A, b))
