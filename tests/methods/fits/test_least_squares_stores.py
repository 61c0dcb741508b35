"""Least squares from stores that are streamed or cut into parts, and from released checkpoints."""

import dataclasses
import shutil
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ssp_dist import LeastSquares, read, solve
from ssp_dist.methods.newton.method import NewtonMethod
from ssp_dist.methods.team import Team
from ssp_dist.store import cut
from tests.support.paths import FIXTURES

RELEASED = FIXTURES / "checkpoint-v1-fit"


@cache
def banded(noise):
    """A problem whose store is cut into parts, and lsqr's solution."""
    rng, rows = np.random.default_rng(0), np.arange(12_000).repeat(4)
    columns = (rows // 4 + rng.integers(0, 10, rows.size)) % 3000
    A = sp.csr_array((rng.normal(size=rows.size), (rows, columns)))
    b = A @ rng.normal(size=3000) + noise * rng.normal(size=12_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cut, "LEAST_SHORT", 0)
        patch.setattr(cut, "LEAST_NONZEROS", 0)
        problem = LeastSquares(A, b)
    assert problem._store.manifest.parts
    return problem, lsqr(A, b, atol=1e-12, btol=1e-12)[0]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("method", "noise"), [("auto", 0.1), ("auto", 0), ("ssp-dual", 0.1), ("ssp-ls", 0)]
)
def test_a_cut_store_is_solved(method, noise, threads):
    problem, x = banded(noise)
    result = solve(problem, method=method, threads=threads, tol=1e-6, max_passes=3000)
    assert result.status == "optimal" and result.x == pytest.approx(x, abs=1e-3)


@pytest.mark.parametrize("threads", [1, 3])
def test_ssp_converges_on_a_cut_store(threads):
    problem, x = banded(0)
    result = solve(problem, method="ssp", threads=threads, step_rule="constant", max_passes=600)
    assert np.linalg.norm(result.x - x) < 0.1 * np.linalg.norm(x)


def test_more_columns_than_cg_can_hold_are_left_to_ssp_dual(monkeypatch):
    monkeypatch.setattr(NewtonMethod, "bytes_per_coordinate", 10**12)
    problem, x = banded(0.1)
    result = solve(problem)
    assert (result.status, result.method) == ("optimal", "ssp-dual")
    assert result.x == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("inequalities", [0, 30])
def test_rows_and_their_vectors_may_stream_from_disk(inequalities, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(3000, 20)), rng.normal(size=3000)
    rows = {"C": A[:inequalities], "d": np.full(inequalities, 0.01)} if inequalities else {}
    LeastSquares(A, b, lower=-0.02, **rows).save(tmp_path / "store")
    problem, deploy = read(tmp_path / "store"), Team.deploy
    held = solve(problem, method="cg")

    def without_memory(team, stores, make_shard, *more):
        deploy(team, stores, lambda a: make_shard(dataclasses.replace(a, data_bytes=1000)), *more)

    monkeypatch.setattr(Team, "deploy", without_memory)
    streamed = solve(problem, method="cg")
    assert streamed.status == "optimal" and streamed.x == pytest.approx(held.x, abs=1e-5)
    assert streamed._costs["nonzeros_read"] > 10 * problem.nonzeros


@pytest.mark.parametrize("name", ["plain", "constrained"])
def test_released_checkpoints_of_cg_resume(name, tmp_path, caplog):
    shutil.copytree(FIXTURES / "checkpoint-v2-cg" / name, tmp_path, dirs_exist_ok=True)
    A, b = np.arange(600).reshape(100, 6) ** 2 % 101 - 50, np.arange(100) ** 3 % 17
    more = {"C": A[:8], "d": np.full(8, -1), "lower": -1} if name == "constrained" else {}
    problem = LeastSquares(A, b, **more)
    resumed, fresh = solve(problem, checkpoint=tmp_path), solve(problem, method="cg")
    assert (resumed.status, resumed.method, caplog.text) == ("optimal", "cg", "")
    assert resumed.x == pytest.approx(fresh.x, abs=1e-9)
    assert resumed.history[0].passes > fresh.history[0].passes
    assert not more or resumed.history[0].objective != fresh.history[0].objective


@pytest.mark.parametrize(
    ("saved", "rhs", "method", "error"),
    [
        ("ssp-ls", "exact", "ssp-ls", 1e-3),
        ("ssp-ls", "exact", "auto", 1e-9),
        ("ssp-dual", "noisy", "auto", 1e-9),
        ("ssp", "noisy", "ssp", 0.1),
    ],
)
def test_released_checkpoints_resume(saved, rhs, method, error, tmp_path):
    shutil.copytree(RELEASED / saved, tmp_path, dirs_exist_ok=True)
    files = RELEASED / "A.csv", RELEASED / f"{rhs}.csv"
    problem = read(files[0], rhs=files[1])
    result = solve(problem, method=method, checkpoint=tmp_path, max_passes=500)
    assert result.history[0].rounds > 2
    x = np.linalg.lstsq(*(np.loadtxt(file, delimiter=",") for file in files))[0]
    assert result.x == pytest.approx(x, abs=error)
