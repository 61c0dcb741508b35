import pickle
import shutil

import numpy as np
import pytest

from ssp_dist import InputError, LeastSquares, LinearProgram, read, solve
from tests.support.random_lps import solvable_lp

INF = np.inf
SHAPES = pytest.mark.parametrize("shape", [(12, 7), (7, 12)], ids=["tall", "wide"])


def named(lp, **options):
    rows, columns = lp.A.shape
    names = [f"röw {i}" for i in range(rows)], [f"x[{j}]" for j in range(columns)]
    return lp.problem(row_names=names[0], column_names=names[1], **options)


@SHAPES
@pytest.mark.parametrize("travel", [lambda r: r, lambda r: pickle.loads(pickle.dumps(r))])
def test_tables_hold_the_answer_by_name(shape, travel):
    lp = solvable_lp(0, *shape)
    problem = named(lp)
    result = travel(solve(problem))
    np.testing.assert_allclose(result.activity, lp.A @ result.x, atol=1e-12)
    np.testing.assert_allclose(result.reduced_costs, lp.c - lp.A.T @ result.y, atol=1e-12)
    variables, constraints = result.variables, result.constraints
    assert list(variables.index) == problem.column_names and problem.column_names[2] == "x[2]"
    assert list(constraints.index) == problem.row_names and problem.row_names[2] == "röw 2"
    assert list(variables) == ["value", "reduced_cost", "lower", "upper", "cost"]
    assert list(constraints) == ["activity", "shadow_price", "lower", "upper"]
    columns = result.x, result.reduced_costs, lp.lower, lp.upper, lp.c
    np.testing.assert_array_equal(variables.T, columns)
    np.testing.assert_array_equal(constraints.T, (result.activity, result.y, *lp[2:4]))


def test_a_problem_without_names_or_costs():
    assert solvable_lp(0, 3, 3).problem().row_names is None
    result = solve(LeastSquares([[1.0], [1.0]], [1.0, 3.0]))
    assert result.reduced_costs is None and result.activity == pytest.approx([2, 2], rel=1e-3)
    assert result.variables.loc[0, "value"] == result.x[0] and result.explain() == []


@pytest.mark.parametrize(
    ("names", "message"),
    [(["a"], "has 1 names, but 2"), (["a", "a"], "'a' 2 times"), ("ab", "must be a list")],
)
def test_bad_names(names, message):
    with pytest.raises(InputError, match=f"column_names.*{message}"):
        LinearProgram([1, 1], [[1, 1]], column_names=names)


@pytest.mark.parametrize("through_file", [False, True])
def test_a_reordered_model_starts_warm(through_file, tmp_path):
    lp = solvable_lp(1, 12, 7)
    first = named(lp)
    start = solve(first, tol=1e-10)
    if through_file:
        start.save(tmp_path / "answer.csv")
        start = tmp_path / "answer.csv"
        assert "röw 3" in start.read_text("utf-8")
    backwards = type(lp)(*map(np.flip, lp))
    problem = backwards.problem(
        row_names=first.row_names[::-1], column_names=first.column_names[::-1]
    )
    warm = solve(problem, warm_start=start)
    assert (warm.status, warm.rounds) == ("optimal", 0)


def test_a_result_outlives_its_store(tmp_path):
    problem = LinearProgram([1, 1], [[1, 1], [1, 2]], [5, -INF], [INF, 1], row_names=["a", "b"])
    problem.save(tmp_path / "lp.zarr")
    result = solve(read(tmp_path / "lp.zarr"))
    shutil.rmtree(tmp_path / "lp.zarr")
    assert "no x meets" in repr(pickle.loads(pickle.dumps(result)))
    assert solve(problem, warm_start=result).status == "infeasible"


@pytest.mark.parametrize("presolve", [True, False])
def test_infeasibility_is_explained_by_name(presolve):
    problem = LinearProgram(
        [1, 1, 1],
        [[1, 1, 1], [1, 2, 0], [0, 4, 0]],
        [0, 10, -INF],
        [100, INF, 8],
        upper=[3, INF, 50],
        row_names=["room", "demand", "oven"],
        column_names=["bread", "cake", "pie"],
    )
    result = solve(problem, presolve=presolve)
    causes = result.explain()
    texts = ["row 'demand' >= 10", "variable 'bread' <= 3", "row 'oven' <= 8"]
    assert sorted(map(str, causes)) == sorted(texts) and all(t in result.message for t in texts)
    weights = [cause.weight for cause in causes]
    assert weights == sorted(weights, reverse=True) and weights[0] == 1
    assert result.explain(1) == causes[:1]


def test_a_ray_and_crossed_bounds_are_explained():
    ray = solve(LinearProgram([-1, 0, 1], [[1, 2, 1]], 0, 0, lower=[0, -INF, 0], upper=[INF, 0, 1]))
    assert list(map(str, ray.explain())) == ["variable 0 rises", "variable 1 falls"]
    crossed = solve(LinearProgram([1, 1], [[1, 1]], lower=[0, 3], upper=[1, 2]))
    assert list(map(str, crossed.explain())) == ["variable 1 >= 3", "variable 1 <= 2"]
