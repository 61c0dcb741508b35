"""One huge number must not pass a wrong fit, nor large rows a wrong solution of a system."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from sklearn import linear_model

from ssp_dist import LeastSquares, solve
from ssp_dist.estimators import LogisticRegression, QuantileRegressor
from tests.methods.fits.test_least_squares_raw import holds
from tests.support.random_outliers import error, outlier_fit, outlier_svm, scaled_system


@pytest.mark.parametrize("seed", range(36))
def test_fits_have_the_right_coefficients(seed):
    case = outlier_fit(seed, (40, 120))
    result = solve(case.problem, max_passes=2000)
    assert result.status == "optimal" and (case.x is None or error(case, result) < 1e-4)


@pytest.mark.parametrize("seed", [5, 11, 14, 23, 54, 79])
def test_svms_have_the_right_weights(seed):
    case = outlier_svm(seed)
    result = solve(case.problem, max_passes=500)
    assert result.status == "optimal" and error(case, result) < 1e-3


@pytest.mark.parametrize("rows", [200, 8000])
def test_a_code_for_a_missing_value_leaves_a_median_regression_alone(rows):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(rows, 3))
    y = X @ [1, -2, 3] + 5 + rng.normal(size=rows)
    fits = [
        QuantileRegressor(alpha=0, tol=tol).fit(X, np.r_[code, y[1:]]).coef_
        for code, tol in ((999_999_999, None), (99, 1e-10))
    ]
    assert fits[0] == pytest.approx(fits[1], abs=1e-3)


@pytest.mark.parametrize("huge", [1e4, 1e9, 1e15])
def test_a_huge_cell_on_the_right_side_leaves_a_logistic_regression_alone(huge):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(120, 6))
    y = X @ [2, -1, 0, 0, 0.5, 0] + 0.5 * rng.normal(size=120) > 0
    X[0, 0] = huge * (2 * y[0] - 1)
    peer = linear_model.LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10)
    fit = LogisticRegression(penalty=None).fit(X, y)
    assert fit.coef_ == pytest.approx(peer.fit(X[1:], y[1:]).coef_, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "cg", "ssp-dual"])
@pytest.mark.parametrize("seed", range(8))
def test_systems_with_rows_of_any_size_have_the_right_x(seed, method):
    case = scaled_system(seed)
    result = solve(case.problem, method=method)
    assert result.status == "optimal" and error(case, result) < 1e-6


def test_check_sees_wrong_coefficients_beside_a_residual_that_no_x_can_lower():
    A, b = np.array([[1.0, 0], [1, 1], [1, 2], [1, 3], [0, 0]]), np.array([1, 3, 2, 5, 1e9])
    for x, is_optimal in ((np.array([1.1, 1.1]), True), (np.array([2.0, 0.5]), False)):
        assert holds(LeastSquares(A, b), x, b - A @ x) == is_optimal


def test_ssp_dual_alone_is_not_content_with_the_large_rows():
    problem = LeastSquares([[1e6, 0], [1e-6, 1e-6]], [1e6, 3e-6])
    for x, is_solved in (([1.0, 0], False), ([1.0, 2], True)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("ssp_dist.methods.newton.confirm.fits_in", lambda *_: False)
            assert holds(problem, np.array(x), np.zeros(2)) == is_solved


def test_identity_rows_for_a_boundary_do_not_hide_the_interior():
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(70, 70))
    edge, b = np.pad(np.zeros((68, 68)), 1, constant_values=1).ravel(), np.arange(4900) < 70
    A = sp.csr_array(
        sp.diags_array(edge) + sp.diags_array(1e-6 * (1 - edge)) @ sp.kronsum(line, line)
    )
    problem, x = LeastSquares(A, 1.0 * b), spsolve(A, 1.0 * b)
    result = solve(problem)
    assert result.status == "optimal" and result.x == pytest.approx(x, abs=1e-3)
    assert holds(problem, x) and not holds(problem, 1.0 * b)
    assert solve(problem, method="ssp-ls", max_passes=30).status == "pass_limit"
