"""Least squares with many columns and short rows, whose normal equations are a square system."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg

from ssp_dist import LeastSquares, read, solve
from ssp_dist.methods.newton import tuning
from ssp_dist.problems.base import store_of
from tests.support.square_cases import fixed_effects


def least(A, b):
    return scipy.sparse.linalg.lsmr(A, b, atol=1e-14, btol=1e-14)[0]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("has_covariate", [False, True])
def test_fixed_effects_get_their_least_norm_in_few_passes(has_covariate, threads):
    A, b = fixed_effects(3000, 0.2, 0.02)
    if has_covariate:
        A = sp.hstack([A, np.random.default_rng(1).normal(size=(b.size, 1))], "csr")
    result = solve(LeastSquares(A, b), method="cg", threads=threads)
    assert result.status == "optimal" and result.passes < 150
    np.testing.assert_allclose(result.x, least(A, b), atol=1e-7)


def test_many_null_vectors_leave_it_to_conjugate_gradients():
    A, b = fixed_effects(2000, 0.005, 0.02)
    A = sp.hstack([A, np.random.default_rng(1).normal(size=(b.size, 1))], "csr")
    result = solve(LeastSquares(A, b), method="cg")
    assert result.status == "optimal"
    np.testing.assert_allclose(result.activity, A @ least(A, b), atol=1e-7)


def test_a_fit_in_its_own_order_is_sorted_where_that_is_needed(tmp_path, monkeypatch):
    """It has enough columns for NumPy to reuse temporaries, which once spoilt a preconditioner."""
    A, b = fixed_effects(30_000, 1.0, 1.0)
    is_kept = np.arange(b.size) % 10 < 4
    A, b = A[is_kept], b[is_kept]
    problem, x = LeastSquares(A, b), least(A, b)
    np.testing.assert_allclose(solve(problem.replace(b=-b)).x, -x, atol=1e-7)
    problem.save(tmp_path / "s")
    assert store_of(read(tmp_path / "s")).manifest.parts > store_of(problem).manifest.parts
    monkeypatch.setattr(tuning, "NORMAL_STEPS", 0)
    result = solve(problem, checkpoint=tmp_path / "c", max_passes=70)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.activity, A @ x, atol=1e-7)
