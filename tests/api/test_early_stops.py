"""What a result says of the optimum, also at a limit."""

import numpy as np
import pytest

from ssp_dist import CompositeProblem, LinearProgram, solve
from ssp_dist.composite import L1Penalty, SquaredLoss
from tests.support.random_lps import any_lp, solvable_lp


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("shape", [(40, 25), (25, 40)])
def test_the_bound_holds_at_every_limit_and_only_tightens(sense, shape):
    lp = solvable_lp(3, *shape)
    lp = lp._replace(lower=np.maximum(lp.lower, -9), upper=np.minimum(lp.upper, 9))
    optimum = lp.highs()[1] + 5
    problem = lp._replace(c=sense * lp.c).problem(maximize=sense < 0, offset=5 * sense)
    results = [solve(problem, max_passes=passes, presolve=False) for passes in (1, 30, None)]
    assert [each.status for each in results] == ["pass_limit", "pass_limit", "optimal"]
    first, second, last = (sense * each.bound for each in results)
    assert first < second < last <= optimum + 1e-9 and last == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("presolve", [True, False])
def test_no_bound_is_false_and_every_optimum_has_one(presolve):
    for lp in map(any_lp, range(40)):
        (status, optimum), problem = lp.highs(), lp.problem()
        early, last = (solve(problem, max_passes=n, presolve=presolve) for n in (8, None))
        if status == "optimal":
            assert optimum - 2e-4 * (1 + abs(optimum)) <= last.bound <= optimum + 1e-9
            assert early.bound is None or early.bound <= optimum + 1e-9
        else:
            assert last.bound is None and (early.bound is None or status == "infeasible")


def test_a_fit_has_a_bound():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 20)), rng.normal(size=60)
    problem = CompositeProblem([SquaredLoss(X, y), L1Penalty(0.05)])
    rough, exact = (solve(problem, tol=tol) for tol in (1e-2, 1e-10))
    assert 0.97 * exact.objective < rough.bound <= exact.objective


def test_a_resumed_run_keeps_its_bound(tmp_path):
    problem = LinearProgram([1, 2], [[1, 1], [1, 3]], [2, 3])
    first = solve(problem, max_passes=3, presolve=False, checkpoint=tmp_path)
    again = solve(problem, max_passes=1, presolve=False, checkpoint=tmp_path)
    assert again.status == "pass_limit" and first.bound is not None and again.bound >= first.bound


def test_the_worst_row_is_named_even_if_another_error_counts_more():
    problem = LinearProgram([-5, 1], [[1, 0], [0, 1]], [0, 3], [7, 9], row_names=["a", "b"])
    result = solve(problem, warm_start=[0, 2.999], max_passes=1, presolve=False)
    assert "row 'b' is violated by 0.001; y is not feasible" in result.message
