"""Easy problems in which information must travel far, so that sweeps alone would not finish."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import ssp_dist

HOURS = 8760
STEP = sp.eye_array(HOURS) - sp.eye_array(HOURS, k=-1)
pytestmark = pytest.mark.parametrize("presolve", [True, False])


def test_tasks_that_miss_a_deadline(presolve):
    work = np.random.default_rng(0).integers(1, 20, HOURS)
    problem = ssp_dist.LinearProgram(np.ones(HOURS), STEP, work, upper=0.9 * work.sum())
    assert ssp_dist.solve(problem, max_passes=5000, presolve=presolve).status == "infeasible"


def test_a_running_sum(presolve):
    problem = ssp_dist.LinearProgram(np.ones(HOURS), STEP, 1, 1)
    result = ssp_dist.solve(problem, max_passes=5000, presolve=presolve)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(HOURS * (HOURS + 1) / 2, rel=2e-4)


def test_a_reservoir_with_no_limit(presolve):
    rng = np.random.default_rng(0)
    inflow, season = rng.uniform(0, 10, HOURS), np.sin(np.arange(HOURS) / HOURS * 2 * np.pi)
    cost = np.r_[-50 - 20 * season - rng.normal(size=HOURS), np.zeros(HOURS)]
    balance, most = sp.hstack([sp.eye_array(HOURS), STEP]), np.repeat([20, np.inf], HOURS)
    best = scipy.optimize.linprog(cost, A_eq=balance, b_eq=inflow, bounds=np.c_[0 * cost, most]).fun
    problem = ssp_dist.LinearProgram(cost, balance, inflow, inflow, upper=most)
    result = ssp_dist.solve(problem, max_passes=5000, presolve=presolve)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-4)


def test_a_stock_of_1e12_that_stands_for_no_limit(presolve):
    """The columns are the stock, the fuel burnt, the imports, and the plant's capacity."""
    hours, rng = 500, np.random.default_rng(0)
    eye, capacity = sp.eye_array(hours), -np.ones((hours, 1))
    step = eye - sp.eye_array(hours, k=-1)
    A = sp.block_array(
        [[step, eye, None, None], [None, 0.4 * eye, eye, None], [None, eye, None, capacity]]
    )
    fixed = np.r_[1e12, np.zeros(hours - 1), 800 + 300 * rng.random(hours)]
    cost = np.r_[np.zeros(hours), np.full(hours, 30), 60 + 60 * rng.random(hours), 200]
    rows = np.r_[fixed, np.full(hours, -np.inf)], np.r_[fixed, np.zeros(hours)]
    problem = ssp_dist.LinearProgram(cost, A, *rows)
    result = ssp_dist.solve(problem, max_passes=60_000, presolve=presolve)
    # HiGHS gives this optimum.
    assert result.status == "optimal" and result.objective == pytest.approx(35696949.24, rel=2e-4)


def test_a_trend_filter(presolve):
    cp = pytest.importorskip("cvxpy")
    from ssp_dist.cvxpy import SSP

    rng, x = np.random.default_rng(0), cp.Variable(10_000)
    y = np.cumsum(np.repeat(rng.normal(size=10), 1000)) / 100 + rng.normal(size=10_000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 5000 * cp.norm1(cp.diff(x, 2))))
    best = problem.solve(solver="CLARABEL")
    problem.solve(solver=SSP(), max_passes=5000, presolve=presolve)
    assert problem.status == "optimal" and problem.value == pytest.approx(best, rel=2e-4)
