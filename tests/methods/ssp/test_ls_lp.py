"""ssp-ls on LPs, against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from ssp_dist import InputError, LinearProgram, read, solve


def sides_around(values, random):
    """Lower, upper, both, equal and none in turn, with a multiplier of a sign that they allow."""
    kind = np.arange(values.size) % 5
    low = np.where(np.isin(kind, (0, 2)), values - random.random(values.size), -np.inf)
    high = np.where(np.isin(kind, (1, 2)), values + random.random(values.size), np.inf)
    low[kind == 3] = high[kind == 3] = values[kind == 3]
    return low, high, random.random(values.size) * np.array([1, -1, -1, 1, 0])[kind]


def random_lp(rows, columns, maximize=False):
    """The problem, its optimum by HiGHS, and its arrays."""
    random = np.random.default_rng(rows)
    A = random.standard_normal((rows, columns)) * (random.random((rows, columns)) < 0.5)
    A[0] = A[:, 2] = 0
    x = random.standard_normal(columns)
    x[::10] = abs(x[::10])
    (low, high, y), (lower, upper, reduced) = sides_around(A @ x, random), sides_around(x, random)
    lower[::10] = 0
    c, sense = A.T @ y + reduced, -1 if maximize else 1
    optimum = milp(c, constraints=LinearConstraint(A, low, high), bounds=Bounds(lower, upper)).fun
    problem = LinearProgram(
        sense * c, A, low, high, lower=lower, upper=upper, offset=3, maximize=maximize
    )
    return problem, sense * optimum + 3, (sense * c, A, low, high, lower, upper)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("shape", [(15, 10), (8, 10)])
def test_every_kind_of_row_and_bound(shape, maximize):
    problem, optimum, (c, A, low, high, lower, upper) = random_lp(*shape, maximize)
    result = solve(problem, method="ssp-ls", tol=1e-6, max_passes=2e4)
    x = result.x
    assert (result.status, result.method) == ("optimal", "ssp-ls")
    assert c @ x + 3 == pytest.approx(optimum, abs=1e-4)
    assert np.maximum(low - A @ x, A @ x - high).max() < 1e-4
    assert (lower <= x).all() and (x <= upper).all()
    inside = (x > lower + 1e-2) & (x < upper - 1e-2)
    assert (c - A.T @ result.y)[inside] == pytest.approx(0, abs=1e-3)


def test_iterates_do_not_depend_on_where_it_runs():
    problem = random_lp(12, 30)[0]
    alone, threads, workers = (
        solve(problem, method="ssp-ls", tol=1e-9, max_passes=150, **where)
        for where in ({"threads": 1}, {"threads": 2}, {"workers": 2})
    )
    assert workers.workers == 2 and np.array_equal(threads.x, workers.x)
    assert alone.x == pytest.approx(threads.x, abs=1e-8)


def test_resuming_and_warm_start(tmp_path):
    problem, options = random_lp(15, 10)[0], {"method": "ssp-ls", "tol": 1e-5}
    unbroken = solve(problem, max_passes=2e4, **options)
    assert unbroken.status == "optimal"
    assert solve(problem, checkpoint=tmp_path, max_passes=90, **options).status == "pass_limit"
    resumed = solve(problem, checkpoint=tmp_path, max_passes=2e4, **options)
    assert np.array_equal(resumed.x, unbroken.x) and resumed.passes == unbroken.passes
    assert len(resumed.history) < len(unbroken.history)
    assert solve(problem, warm_start=unbroken, **options).rounds == 0


def test_an_lp_without_an_optimum_runs_to_the_limit():
    infeasible = LinearProgram([1.0], [[1.0]], row_upper=-1)
    unbounded = LinearProgram([-1.0], [[1.0]], row_lower=1)
    for problem in infeasible, unbounded:
        assert solve(problem, method="ssp-ls", max_passes=1000).status == "pass_limit"
    with pytest.raises(InputError, match="above its upper bound"):
        solve(LinearProgram([1.0], [[1.0]], lower=1, upper=0), method="ssp-ls")


def test_no_rows():
    problem = LinearProgram([1.0, -2.0], np.zeros((0, 2)), lower=-1, upper=4)
    result = solve(problem, method="ssp-ls", tol=1e-8, max_passes=5000)
    assert result.status == "optimal" and result.x == pytest.approx([-1, 4])


@pytest.mark.parametrize(("name", "optimum"), [("qap15", 1040.994041), ("osa-07", 535722.5173)])
def test_the_papers_large_lps(data, name, optimum):
    result = solve(read(data / "lp" / f"{name}.mps.gz"), method="ssp-ls", tol=1e-2, max_passes=1e4)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=3e-2)
