"""ssp-dual on composite problems: its answers, against independent solvers."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr
from sklearn import datasets, linear_model

from ssp_dist import CompositeProblem, InputError, LeastSquares, solve
from ssp_dist import composite as parts
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.shard import NewtonShard
from tests.support.random_composites import LOSSES, loss_pair, random_twins

rng = np.random.default_rng(0)
A, C = rng.normal(size=(80, 6)), rng.normal(size=(9, 6))
b, d = A @ [3, -2, 0, 0, 0, 1] + rng.normal(size=80), rng.random(9)


def with_ones(X):
    """And the penalty's weights that leave that column free."""
    return np.column_stack([X, np.ones(len(X))]), np.append(np.ones(X.shape[1]), 0)


@pytest.fixture(params=["gram", "cg"])
def either_solver(request, monkeypatch):
    if request.param == "cg":
        monkeypatch.setattr(tuning, "MOST_GRAM_COLUMNS", 0)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("seed", "gram_columns"),
    [(seed, 100) for seed in (*range(24), 35, 40, 245, 265, 303, 321, 352)]
    + [(seed, 0) for seed in range(19)],
)
def test_random_problems_agree_with_clarabel(seed, gram_columns, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_GRAM_COLUMNS", gram_columns)
    ours, theirs, x, to_theirs = random_twins(seed)
    optimum, result = theirs.solve(solver=cp.CLARABEL), solve(ours)
    assert (result.method, result.status) == ("ssp-dual", theirs.status.partition("_")[0])
    if result.status == "optimal":
        x.value, slack = to_theirs @ result.x, 1e-6 * (1 + abs(optimum))
        assert result.objective == pytest.approx(theirs.objective.value, abs=slack)
        assert result.gap <= 1e-4
        assert -slack <= result.objective - optimum <= result.gap * abs(result.objective) + slack
        assert all(np.max(each.violation()) < 1e-6 for each in theirs.constraints)


@pytest.mark.parametrize("name", LOSSES)
def test_every_gap_on_the_way_is_a_true_bound_and_ssp_has_the_same_loss(name):
    (X, weights), x = with_ones(A), cp.Variable(7)
    part, loss = loss_pair(name, X, X, b, np.arange(80) % 3, x)
    theirs = cp.Problem(cp.Minimize(loss + 12 * weights @ cp.abs(x)))
    optimum = theirs.solve(solver=cp.CLARABEL)
    problem = CompositeProblem([part, parts.L1Penalty(12 * weights)])
    result = solve(problem, tol=1e-9)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-7)
    assert np.array_equal(result.x == 0, abs(x.value) < 1e-5) and (result.x == 0).any()
    assert all(each.objective * (1 - each.gap) <= optimum * (1 + 1e-7) for each in result.history)
    by_ssp = solve(problem, method="ssp", max_passes=2000)
    x.value = by_ssp.x
    assert by_ssp.objective == pytest.approx(theirs.objective.value, rel=1e-12)
    assert by_ssp.objective == pytest.approx(optimum, rel=0.02)


def test_raw_breast_cancer():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    X1, weights = with_ones(X)
    result = solve(
        CompositeProblem([parts.LogisticLoss(X1, 2 * y - 1), parts.RidgePenalty(weights)])
    )
    peer = linear_model.LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(X, y)
    losses = np.logaddexp(0, (1 - 2 * y) * peer.decision_function(X))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(losses.sum() + (peer.coef_**2).sum() / 2, rel=1e-4)


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_the_lasso_keeps_the_same_features_of_raw_diabetes_from_any_origin(origin, either_solver):
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    peer = linear_model.Lasso(20, tol=1e-13, max_iter=10**5).fit(X, y)
    X1, weights = with_ones(X + origin)
    loss = parts.SquaredLoss(3 * X1, 3 * (y + origin), weight=1 / (9 * len(y)))
    result = solve(CompositeProblem([loss, parts.L1Penalty(20 * weights)]), tol=1e-8)
    assert result.status == "optimal" and np.array_equal(result.x[:-1] == 0, peer.coef_ == 0)
    np.testing.assert_allclose(X1 @ result.x - origin, peer.predict(X), atol=1e-3)


def test_a_wide_sparse_lasso_grows_its_working_set():
    X = sp.random_array((60, 3000), density=0.1, rng=0, format="csc")
    y = X[:, :5] @ np.full(5, 4.0) + np.random.default_rng(0).normal(size=60) / 9
    peer = linear_model.Lasso(0.1 / 60, fit_intercept=False, tol=1e-12, max_iter=10**5).fit(X, y)
    result = solve(CompositeProblem([parts.SquaredLoss(X, y), parts.L1Penalty(0.1)]))
    assert result.status == "optimal" and np.array_equal(result.x == 0, peer.coef_ == 0)


@pytest.mark.parametrize(("origin", "penalty"), [(0, 1e-4), (50, 1.0)])
def test_a_lasso_that_would_fill_in_more_columns_than_there_are_rows(origin, penalty):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(30, 200)) + origin, random.normal(size=30) + 200 * origin
    problem = CompositeProblem([parts.SquaredLoss(X, y), parts.L1Penalty(penalty)])
    result = solve(problem, max_passes=60)
    assert result.status == "optimal" and np.count_nonzero(result.x) == 30
    assert abs(X.T @ (X @ result.x - y)).max() == pytest.approx(penalty, rel=1e-3)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ["squared", "logistic", "quantile"])
def test_the_columns_of_a_wide_problem_are_gathered(name, threads, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_GRAM_COLUMNS", 0)
    monkeypatch.delattr(NewtonShard, "hessian_product")
    X, weights = with_ones(sp.random_array((80, 300), density=0.1, rng=0).toarray())
    x = cp.Variable(301)
    part, loss = loss_pair(name, X, X, b, np.arange(80) % 3, x)
    theirs = cp.Problem(cp.Minimize(loss + 0.2 * weights @ cp.abs(x)), [cp.sum(x[:50]) >= 9])
    limit = parts.LinearConstraints([np.arange(301) < 50], lower=9)
    problem = CompositeProblem([part, parts.L1Penalty(0.2 * weights)], limit)
    result = solve(problem, threads=threads)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(theirs.solve(solver=cp.CLARABEL), rel=1e-4)


@pytest.mark.parametrize("loss", [parts.SquaredLoss, parts.AbsoluteLoss, parts.HuberLoss])
def test_an_exact_fit_is_optimal(loss):
    result = solve(CompositeProblem(loss(A, A @ np.arange(6.0))))
    assert result.status == "optimal" and result.x == pytest.approx(np.arange(6), abs=1e-9)


@pytest.mark.parametrize("degree", [8, 12, 14])
def test_nearly_dependent_columns_are_never_wrongly_optimal(degree):
    times = np.linspace(0, 1, 80)
    result = solve(
        CompositeProblem(parts.SquaredLoss(np.vander(times, degree + 1), b)), max_passes=400
    )
    best = np.polynomial.Chebyshev.fit(times, b, degree)(times)
    assert result.status == "optimal" or degree > 8
    assert result.objective * (1 - result.gap) <= ((best - b) ** 2).sum() / 2 * (1 + 1e-7)


def test_multipliers_are_in_the_users_order_and_have_an_lps_signs():
    x = cp.Variable(6)
    limit = C @ x <= d
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2), [limit]).solve(solver=cp.CLARABEL)
    result = solve(CompositeProblem(parts.SquaredLoss(A, b), parts.LinearConstraints(C, upper=d)))
    assert result.y == pytest.approx(-limit.dual_value, abs=1e-4) and result.y.min() < -1


def test_certificates():
    rows, upper = np.vstack([C, -C[0] - C[1]]), np.append(d, -d[0] - d[1] - 1)
    limits = parts.LinearConstraints(rows, upper=upper)
    result = solve(CompositeProblem(parts.AbsoluteLoss(A, b), limits))
    ray = result.certificate / abs(result.certificate).max()
    assert result.status == "infeasible" and result.objective is None
    assert ray.max() <= 0 and abs(ray @ rows).max() < 1e-9 and ray @ upper > 0.01

    cost = 100 * np.ones(6)
    result = solve(CompositeProblem([parts.AbsoluteLoss(A, b), parts.LinearCost(cost)]))
    assert result.status == "unbounded"
    assert cost @ result.certificate + abs(A @ result.certificate).sum() < 0
    assert (
        solve(CompositeProblem((), parts.Box(2, 3), parts.Box(0, 1), size=2)).status == "infeasible"
    )


def test_problems_with_few_rows_or_none(either_solver):
    terms = [parts.LinearCost([-3, 0.5, 2]), parts.L1Penalty()]
    assert solve(CompositeProblem(terms, domain=parts.Box(-1, 2))).x.tolist() == [2, 0, -1]
    assert solve(CompositeProblem(terms)).status == "unbounded"
    empty = CompositeProblem([parts.HuberLoss(A[:0], b[:0]), parts.RidgePenalty()])
    assert solve(empty, warm_start=np.ones(6)).objective == pytest.approx(0, abs=1e-12)
    result = solve(CompositeProblem(constraints=parts.LinearConstraints(C, upper=C.sum(1) + d)))
    assert result.status == "optimal" and (C @ result.x <= C.sum(1) + d + 1e-8).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: parts.HuberLoss(A, b, delta=0),
        lambda: parts.HuberLoss(A, b, delta=np.nan),
        lambda: parts.QuantileLoss(A, b, quantile=1),
        lambda: parts.QuantileLoss(A, b, quantile="0.5"),
    ],
)
def test_bad_parameters(make):
    with pytest.raises(InputError, match="must be a number above 0"):
        CompositeProblem(make())


@pytest.mark.parametrize("shape", [(80, 6), (4, 6)])
def test_damp_is_that_of_lsqr(shape):
    X, y = A[: shape[0]], b[: shape[0]]
    x, *_, norm = lsqr(X, y, damp=2.0, atol=1e-14, btol=1e-14)[:5]
    result = solve(LeastSquares(X, y, damp=2.0), tol=1e-9)
    assert result.status == "optimal" and result.x == pytest.approx(x, abs=1e-6)
    assert result.objective == pytest.approx(norm**2 / 2)


def test_damp_with_constraints():
    x = cp.Variable(6, nonneg=True)
    objective = cp.sum_squares(A @ x - b) / 2 + 25 * cp.sum_squares(x) / 2
    optimum = cp.Problem(cp.Minimize(objective), [C @ x <= d]).solve(solver=cp.CLARABEL)
    result = solve(LeastSquares(A, b, C=C, d=d, lower=0, damp=5))
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-4)
    for damp in (-1, np.inf, np.nan, "1"):
        with pytest.raises(InputError, match="damp must be"):
            LeastSquares(A, b, damp=damp)
