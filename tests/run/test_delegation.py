"""What workers that share a folder do for themselves: build, presolve, snapshots and answers."""

import os

import dask.array
import dask.dataframe
import numpy as np
import pytest
import scipy.sparse
import zarr
from click.testing import CliRunner
from distributed import Client

import ssp_dist
from ssp_dist.api.check import check_solution
from ssp_dist.backends.base import WorkerLost
from ssp_dist.cli.main import main
from ssp_dist.core.crew import Threads
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.dual.method import DualMethod
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.problems.presolve import parallel
from ssp_dist.problems.presolve.parallel_postsolve import users_multipliers, users_values
from ssp_dist.run import snapshots
from ssp_dist.run.delegation import is_short, lodged_copy
from ssp_dist.store import cut, order, to_user_order
from ssp_dist.store.sharing import lodged
from ssp_dist.store.sharing.exchange import Depot
from ssp_dist.store.striped.build import build_striped
from tests.store.test_store_cut import assert_holds
from tests.support.clusters import threaded_cluster
from tests.support.lp_tables import frames_of, in_small_tasks, with_aliases
from tests.support.two_sided_cases import family

pytestmark = pytest.mark.usefixtures("small_tasks")


@pytest.fixture(scope="module")
def client():
    with threaded_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(lodged, "LEAST_ITEMS", 0)
    with in_small_tasks(parts=4, size=700):
        yield


@pytest.fixture
def nothing_passes_here(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a long vector passed through the coordinator")

    for owner, name in [(SaddleShard, "get_private"), (order, "_scatter")]:
        monkeypatch.setattr(owner, name, refuse)
    monkeypatch.setattr("ssp_dist.api.presolved.find_reductions", refuse)


def stored(lp, folder, **options):
    names = [f"x{j}" for j in range(lp.c.size)]
    lp.problem(column_names=names, **options).save(folder / "store")
    return ssp_dist.read(folder / "store")


def test_from_data_frames_to_a_checked_answer(client, tmp_path, nothing_passes_here):
    lp = with_aliases(family("supply", 4))
    frames = frames_of(lp)
    frames["columns"]["name"] = "x" + frames["columns"]["column"].astype(str)
    tables = {
        name: dask.dataframe.from_pandas(each, npartitions=2) for name, each in frames.items()
    }
    problem = ssp_dist.LinearProgram.from_tables(**tables, store=tmp_path / "store", client=client)
    result = ssp_dist.solve(problem, client=client)
    assert result.objective == pytest.approx(lp.highs().fun, rel=2e-4)
    result.save(tmp_path / "answer.zarr")
    saved = zarr.open_group(tmp_path / "answer.zarr", mode="r+")
    np.testing.assert_array_equal(saved["x"][:], result.x)
    np.testing.assert_allclose(saved["activity"][:], lp.A @ result.x, atol=1e-9)
    np.testing.assert_allclose(saved["reduced_costs"][:], lp.c - lp.A.T @ result.y, atol=1e-9)
    assert saved["column"][:].tolist() == problem.column_names

    def check():
        words = ["check", *(str(tmp_path / name) for name in ("store", "answer.zarr"))]
        return CliRunner().invoke(main, [*words, "--scheduler", client.scheduler.address])

    assert check().exit_code == 0
    saved["x"][7] += 1
    assert "unproven" in check().output
    saved["x"][7] = np.nan
    assert "x[7] is missing" in check().output


def test_a_run_goes_back_to_a_snapshot_that_workers_wrote(client, tmp_path, monkeypatch):
    """A loss after a snapshot must change no step."""
    problem, steps, step = stored(family("energy", 12), tmp_path, parts=4), [], DualMethod.step
    options = {"client": client, "presolve": False, "max_passes": 60}
    monkeypatch.setattr(snapshots.Snapshots, "due", property(lambda _: len(steps) == 8))
    with monkeypatch.context() as without:
        without.setattr(lodged, "LEAST_ITEMS", 10**9)
        expected = ssp_dist.solve(problem, **options)

    def failing(method, passes_left):
        steps.append(method.team.can_lodge)
        if len(steps) == 9:
            raise WorkerLost("a worker was lost")
        step(method, passes_left)

    monkeypatch.setattr(DualMethod, "step", failing)
    result = ssp_dist.solve(problem, **options)
    assert problem._store.manifest.parts and len(steps) > 9 and all(steps)
    np.testing.assert_array_equal(result.x, expected.x)
    np.testing.assert_array_equal(result.y, expected.y)


def test_without_a_shared_folder_the_coordinator_does_the_work(client, tmp_path, monkeypatch):
    def is_open(depot):
        return False

    monkeypatch.setattr(Depot, "is_open", is_open)
    result = ssp_dist.solve(stored(family("supply", 4), tmp_path), client=client)
    assert result.objective == pytest.approx(family("supply", 4).highs().fun, rel=2e-4)
    result.save(tmp_path / "answer.zarr")
    np.testing.assert_array_equal(zarr.open_group(tmp_path / "answer.zarr")["y"][:], result.y)


def test_workers_build_from_a_dask_array(client):
    lp = family("supply", 4)
    A = dask.array.from_array(lp.A, chunks=(200, 700), asarray=False)
    bounds = {"lower": lp.lower, "upper": lp.upper}
    assert_holds(ssp_dist.LinearProgram(lp.c, A, *lp[2:4], **bounds, client=client)._store, lp)
    dense = np.random.default_rng(0).normal(size=(50, 4))
    problem = ssp_dist.LeastSquares(dask.array.from_array(dense, 20), dense.sum(1), client=client)
    assert ssp_dist.solve(problem, tol=1e-9).x == pytest.approx(np.ones(4))
    square = dask.array.from_array(dense[:4] + 5 * np.eye(4), 3)
    problem = ssp_dist.LeastSquares(square, dense[:4].sum(1) + 5, client=client)
    assert problem._store.manifest.is_square and problem._store.origin(0).tolist() == [0, 1, 2, 3]
    assert ssp_dist.solve(problem, tol=1e-9).x == pytest.approx(np.ones(4))
    dense[33, 2] = np.nan
    with pytest.raises(ssp_dist.InputError, match="A has NaN in row 33, column 2"):
        ssp_dist.LeastSquares(dask.array.from_array(dense, 20), np.ones(50), client=client)


@pytest.mark.parametrize("seed, maximize", [(0, False), (1, True), (2, False)])
def test_windows_that_meet_in_a_column_run_in_waves(seed, maximize, tmp_path, monkeypatch):
    """Every block bounds the common columns, fixes some of its own, and adds to a common row."""
    random, blocks, sign = np.random.default_rng(seed), 90, -1 if maximize else 1
    A, (rows, columns) = scipy.sparse.lil_array((4 * blocks + 1, 4 * blocks + 2)), ([], [])
    for block in range(blocks):
        i, j = 4 * block, 2 + 4 * block
        A[i, [block % 2, j]] = random.uniform(1, 2), 1.0  # an alias, whose bounds go to the column
        A[i + 1, [j, j + 1, j + 2]] = A[i + 2, [j + 1, j + 2, j + 3]] = random.uniform(1, 2, 3)
        A[i + 3, [j + 1, j + 2]], A[-1, [j, j + 1, j + 3]] = (1.0, -2.0), 1.0
        rows += [(3.0, 3.0), (2.0, 30.0), (3.0, np.inf), (-1.0, 4.0)]
        columns += [(random.uniform(0, 1), random.uniform(2.6, 2.9)), (0, 9), (0, 9), (0.5, 0.5)]
    row_bounds, bounds = (
        np.transpose([*rows, (3.5 * blocks, 1e3)]),
        np.transpose([(0, 9)] * 2 + columns),
    )
    lp = family("supply", 4)._make(
        (random.normal(size=A.shape[1]), A.tocsr(), *row_bounds, *bounds)
    )
    monkeypatch.setattr(cut, "sides_worth_trying", lambda *_: [False])
    problem = stored(lp._replace(c=sign * lp.c), tmp_path, maximize=maximize)
    store, workspace, lodge = problem._store, Workspace(), lodged.Lodge(tmp_path)
    crew, count = Threads(workspace), len(store.manifest.block_rows)
    runs = [range(at, at + 1) for at in range(count)]
    done = parallel.reduce_in_waves(parallel.Site(store, lodge.room()), runs, crew)
    assert len(done.waves) > 1 and sum(done.shape) < 0.7 * sum(A.shape)
    reduced = ssp_dist.LinearProgram._of(build_striped(done.source(), workspace))
    inner = ssp_dist.solve(reduced, presolve=False, tol=1e-9)
    assert sign * inner.objective == pytest.approx(lp.highs().fun)
    vectors = {}
    for name, side, undo in [("x", "columns", users_values), ("y", "rows", users_multipliers)]:
        whole = undo(done, lodged_copy(getattr(inner, name), lodge), False, lodge, crew)
        vectors[name] = to_user_order(store, whole[:], workspace, short=is_short(store, side))
    verdict = check_solution(problem, SolutionFile(vectors), Settings(given_tol=1e-8), workspace)
    assert verdict.holds, verdict


def test_a_lodged_vector_goes_with_its_last_reference(tmp_path):
    vector = lodged_copy(np.arange(5.0), lodged.Lodge(tmp_path))
    vector[1:3] = [7, 8]
    assert vector.negated()[:4].tolist() == [0, -7, -8, -3]
    depot = Depot(vector.room.depot.location)
    del vector
    assert not depot.is_open() and not os.listdir(tmp_path)
