import importlib
import sys

import cvxpy as cp
import numpy as np
import pytest
from distributed import Client

from ssp_dist import InputError
from ssp_dist.cvxpy import SSP


def model(seed):
    random = np.random.default_rng(seed)
    x, Z = cp.Variable(6, bounds=[-2, 3]), cp.Variable((2, 2), nonneg=True)
    A, b = random.normal(size=(7, 6)), random.uniform(0.5, 1, 7)
    constraints = [
        A @ x <= b,
        random.normal(size=6) @ x == 0.1,
        cp.reshape(x[:4], (2, 2), order="F") + random.uniform(2, 3, (2, 2)) <= Z,
    ]
    cost = random.normal(size=6) @ x + cp.sum(cp.multiply(random.random((2, 2)), Z)) + 7
    cost += 0.1 * cp.norm1(x - random.normal(size=6))
    return cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), constraints)


@pytest.mark.parametrize("seed", range(4))
def test_values_and_duals_agree_with_highs(seed):
    ours, theirs = model(seed), model(seed)
    assert ours.solve(solver=SSP(), tol=1e-9) == pytest.approx(theirs.solve(solver=cp.HIGHS))
    assert ours.status == theirs.status == cp.OPTIMAL
    assert ours.solution.opt_val == pytest.approx(theirs.value)
    for a, b in zip(ours.variables(), theirs.variables(), strict=True):
        np.testing.assert_allclose(a.value, b.value, atol=1e-5)
    for a, b in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(a.dual_value, b.dual_value, atol=1e-5)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("status", [cp.INFEASIBLE, cp.UNBOUNDED])
def test_statuses_agree_with_highs(sense, status):
    x = cp.Variable(3)
    constraints = [x[0] + x[1] >= 2, x[0] - x[2] <= 1, x[1] + x[2] <= 4 * (status == cp.UNBOUNDED)]
    problem = cp.Problem(sense(x[0] + 2 * x[2]), constraints)
    expected = problem.solve(solver=cp.HIGHS), problem.status
    assert (problem.solve(solver=SSP(max_passes=1e5)), problem.status) == expected
    assert problem.status == status and problem.solver_stats.extra_stats.certificate.any()


@pytest.mark.parametrize("seed", range(2))
def test_sums_of_squares_agree_with_clarabel(seed):
    def with_squares():
        linear, random = model(seed), np.random.default_rng(seed)
        x = next(each for each in linear.variables() if each.shape == (6,))
        squares = cp.sum_squares(random.normal(size=(4, 6)) @ x - 1) + cp.square(x[0])
        cost = linear.objective.expr + (-squares if seed else squares)
        return cp.Problem(type(linear.objective)(cost), linear.constraints), x

    (ours, x), (theirs, expected) = with_squares(), with_squares()
    assert ours.solve(solver=SSP(), tol=1e-10) == pytest.approx(theirs.solve(solver=cp.CLARABEL))
    assert ours.solution.opt_val == pytest.approx(theirs.value)
    assert x.value == pytest.approx(expected.value, abs=1e-4)
    for a, b in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(a.dual_value, b.dual_value, atol=1e-4)


def test_an_exact_fit_is_optimal():
    A, x = np.random.default_rng(0).normal(size=(12, 4)), cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - A @ [1, 2, 3, 4])))
    problem.solve(solver=SSP(), max_passes=1e4)
    assert problem.status == cp.OPTIMAL and x.value == pytest.approx([1, 2, 3, 4], abs=1e-3)


def markowitz(cap):
    F, x = np.random.default_rng(0).normal(size=(30, 8)), cp.Variable(8)
    risk, gain = cp.quad_form(x, F.T @ F / 30), cp.Parameter(8, value=np.linspace(0, 1, 8))
    limits = [cp.sum(x) == 1, x >= 0, x <= 0.4, *([risk <= cap] if cap else [])]
    return cp.Problem(cp.Maximize(gain @ x - (0 if cap else 2 * risk)), limits), gain


@pytest.mark.parametrize("cap", [None, 0.2])
def test_a_portfolio_agrees_with_clarabel_and_a_new_solver_starts_warm(cap):
    (ours, gain), (theirs, _) = markowitz(cap), markowitz(cap)
    assert ours.solve(solver=SSP(tol=1e-9)) == pytest.approx(theirs.solve(solver=cp.CLARABEL))
    for a, b in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(a.dual_value, b.dual_value, atol=1e-4)
    cold = ours.solver_stats.num_iters
    ours.solve(solver=SSP(tol=1e-9))
    assert ours.solver_stats.num_iters < cold / 3
    gain.value = gain.value[::-1].copy()
    assert ours.solve(solver=SSP(tol=1e-9)) == pytest.approx(ours.solve(solver=cp.CLARABEL))
    assert SSP(tol=1e-9) != SSP(tol=1e-3)


def test_the_duals_of_an_infeasible_cone_are_a_certificate():
    x = cp.Variable(2)
    cone, bound = cp.SOC(cp.Constant(1), x - 3), x[0] <= 1
    cp.Problem(cp.Minimize(x[1]), [cone, bound]).solve(solver=SSP())
    (head, tail), y = map(np.ravel, cone.dual_value), bound.dual_value
    assert tail == pytest.approx([y, 0]) and 0 < y <= head[0] < 3 * tail.sum() - y


def test_a_cost_that_is_wrongly_declared_convex_is_refused_by_name():
    x = cp.Variable(2, name="x")
    cost = cp.quad_form(x, np.array([[1, 2], [2, 1]]), assume_PSD=True)
    with pytest.raises(cp.SolverError, match=r"not convex.*x\[.\]"):
        cp.Problem(cp.Minimize(cost)).solve(solver=SSP())


def test_cone_programs_of_which_little_is_left():
    x, t = cp.Variable(2), cp.Variable()
    for cost, limits, optimum in (
        (t, [cp.SOC(t, cp.Constant([3.0, 4.0]))], 5),
        (cp.quad_form(x, np.array([[2, 1], [1, 2]])) - 6 * cp.sum(x), [], -6),
        (cp.norm(x - 1), [], 0),
        (cp.norm(x), [x >= [3, 4], x <= np.inf, x[0] == 3], 5),
        (cp.norm(x), [x >= 1, x <= 0], np.inf),
        (0, [cp.norm(x - 3) <= 1], 0),
        (cp.norm(x) - 2 * x[0], [], -np.inf),
    ):
        found = cp.Problem(cp.Minimize(cost), limits).solve(solver=SSP(max_passes=1e4))
        assert found == pytest.approx(optimum, rel=2e-4, abs=1e-6)


def test_bounds_alone():
    x = cp.Variable(2, bounds=[1, 2])
    assert cp.Problem(cp.Minimize(x[0] - x[1])).solve(solver=SSP()) == pytest.approx(-1)


def test_options_limits_and_solving_again():
    problem, solver = model(0), SSP(method="ssp-dual", max_passes=6)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver)
    assert problem.status == cp.USER_LIMIT and problem.variables()[0].value is not None
    rounds = []
    for warm_start in (True, True, False):
        problem.solve(solver=solver, max_passes=1e5, warm_start=warm_start)
        rounds.append(problem.solver_stats.num_iters)
    assert rounds[1] < rounds[0] == rounds[2]
    with pytest.raises(InputError, match="no option 'eps'"):
        problem.solve(solver=solver, eps=1)


def test_a_users_client():
    problem = model(0)
    place = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, processes=False, **place) as client:
        value = problem.solve(solver=SSP(), client=client, tol=1e-3)
    assert problem.solver_stats.extra_stats.workers == 2
    assert value == pytest.approx(model(0).solve(solver=cp.HIGHS), rel=1e-2)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_constant_that_cancels_the_rest_of_the_objective(sense):
    random = np.random.default_rng(0)
    F = random.normal(size=(6, 5)) * np.logspace(2, -0.5, 5)
    F = F @ np.linalg.qr(random.normal(size=(5, 5)))[0]
    best, C, x = random.uniform(1, 3, 5), random.normal(size=(4, 5)), cp.Variable(5)
    t = F @ best
    cost = cp.sum_squares(F @ x) - 2 * t @ F @ x + t @ t
    objective = cp.Minimize(cost) if sense == 1 else cp.Maximize(-cost)
    problem = cp.Problem(objective, [C @ x >= C @ best - 1])
    assert abs(problem.solve(solver=SSP())) < 1e-3 and problem.status == "optimal"
    assert abs(problem.solution.opt_val) < 1e-3


def test_finite_sets_and_cones_are_refused_by_name():
    x = cp.Variable()
    for constraint, cause in ((cp.FiniteSet(x, [1, 3]), "FiniteSet"), (cp.exp(x) <= 9, "ExpCone")):
        with pytest.raises(cp.SolverError, match=cause):
            cp.Problem(cp.Minimize(x), [x >= 2, constraint]).solve(solver=SSP())


def test_matrix_inequalities_and_integers_are_refused():
    X, n = cp.Variable((2, 2), PSD=True), cp.Variable(integer=True)
    with pytest.raises(cp.SolverError, match="PSD"):
        cp.Problem(cp.Minimize(cp.trace(X))).solve(solver=SSP())
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(n), [n >= 0.5]).solve(solver=SSP())


def test_a_missing_cvxpy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "ssp_dist.cvxpy")
    with pytest.raises(ImportError, match=r'pip install "\.\[cvxpy\]"'):
        importlib.import_module("ssp_dist.cvxpy")


@pytest.mark.parametrize("presolve", [True, False])
def test_the_duals_of_an_infeasible_problem_are_a_farkas_certificate(presolve):
    x, A, b = cp.Variable(2), np.array([[1, 0], [0, 2]]), np.array([0, 1])
    inequalities, equation = A @ x <= b, x[0] + x[1] == 3
    cp.Problem(cp.Maximize(x[0]), [inequalities, equation]).solve(SSP(presolve=presolve))
    y, z = inequalities.dual_value, equation.dual_value
    assert y.min() > 0 > b @ y + 3 * z and A.T @ y == pytest.approx([-z, -z])


@pytest.mark.parametrize("name", [*range(7), "bound_attr"])
def test_cvxpys_own_lp_tests(name):
    helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")
    getattr(helpers.StandardTestLPs, f"test_lp_{name}")(SSP())


@pytest.mark.parametrize("name", ["0", "1", "2", "3ax0", "3ax1"])
def test_cvxpys_own_cone_tests(name):
    helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")
    getattr(helpers.StandardTestSOCPs, f"test_socp_{name}")(SSP(tol=1e-9))
