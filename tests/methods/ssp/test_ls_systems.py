"""ssp-ls on systems, and what `auto` does with those that it cannot solve."""

import numpy as np
import pytest
import scipy.io
import scipy.optimize
import scipy.sparse as sp

from ssp_dist import InputError, LeastSquares, read, solve
from ssp_dist.problems.generators.lopsided import generate_system


def planted(m=300, p=500, n=60):
    random = np.random.default_rng(0)
    A, C = (
        sp.random_array((rows, n), density=0.2, rng=random, data_sampler=random.standard_normal)
        for rows in (m, p)
    )
    x = random.uniform(-0.3, 1.3, n).clip(0, 1)
    return A.tocsr(), A @ x, C.tocsr(), C @ x + random.random(p), x


def boxed():
    A, b, C, d, _ = planted()
    return LeastSquares(A, b, C=C, d=d, lower=0, upper=1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"delta": 1.96, "beta": 1.96},
        {"block_size": 7},
        {"sampling": "norm", "block_size": 7, "threads": 2},
        {"threads": 3, "average": "plain"},
    ],
    ids=str,
)
def test_meets_the_papers_rule(options):
    A, b, C, d, _ = planted(m=100)
    problem = LeastSquares(A, b, C=C, d=d, lower=0, upper=1)
    result = solve(problem, method="ssp-ls", atol=1e-7, **options)
    residuals = np.linalg.norm(A @ result.x - b), np.linalg.norm(np.maximum(C @ result.x - d, 0))
    assert result.status == "optimal" and max(residuals) <= 1e-7
    assert result.x.min() >= 0 and result.x.max() <= 1


def test_reports_the_residuals_of_its_answer_at_a_limit():
    A, b, C, d, _ = planted()
    result = solve(boxed(), method="ssp-ls", max_passes=2, tol=1e-12)
    misfit, violation = A @ result.x - b, np.maximum(C @ result.x - d, 0)
    assert result.status == "pass_limit"
    assert result.objective == pytest.approx(misfit @ misfit / 2)
    assert result.max_violation == pytest.approx(violation.max())
    size = np.linalg.norm(np.append(b, np.minimum(d, 0)))
    assert result.primal_residual == pytest.approx(np.linalg.norm([*misfit, *violation]) / size)


def test_a_tall_system_needs_less_than_a_pass_before_its_check():
    store = generate_system(None, 300_000, 200, 10)
    result = solve(LeastSquares._of(store), tol=1e-8)
    assert (result.status, result.method) == ("optimal", "ssp-ls") and result.passes < 1.5
    assert result.x == pytest.approx(store.short_vector("planted"), abs=1e-6)


def test_a_row_that_the_estimate_has_missed_is_still_met():
    A = sp.block_diag([np.random.default_rng(0).standard_normal((150_000, 10)), sp.eye_array(1)])
    result = solve(LeastSquares(A, A @ np.full(11, 2.0)), method="ssp-ls", tol=1e-8)
    assert result.status == "optimal" and result.x == pytest.approx(2, abs=1e-5)
    assert result.passes > 2  # the first check failed


def test_threads_and_workers_give_the_same_iterates():
    here, there = (solve(boxed(), tol=1e-9, **{where: 2}) for where in ("threads", "workers"))
    assert (there.status, there.method, there.workers) == ("optimal", "ssp-ls", 2)
    assert np.array_equal(here.x, there.x) and here.passes == there.passes
    assert not np.array_equal(here.x, solve(boxed(), tol=1e-9, threads=1).x)


@pytest.mark.parametrize("sampling", ["uniform", "norm"])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, sampling):
    options = {"method": "ssp-ls", "tol": 1e-10, "threads": 2, "sampling": sampling}
    assert solve(boxed(), checkpoint=tmp_path, max_passes=5, **options).status == "pass_limit"
    resumed, unbroken = solve(boxed(), checkpoint=tmp_path, **options), solve(boxed(), **options)
    assert np.array_equal(resumed.x, unbroken.x) and resumed.passes == unbroken.passes
    assert len(resumed.history) < len(unbroken.history)


def test_warm_start():
    assert solve(boxed(), tol=1e-10, warm_start=planted()[-1]).rounds == 1
    with pytest.raises(InputError, match="60 variables"):
        solve(boxed(), warm_start=np.zeros(3))


@pytest.mark.parametrize("options", [{}, {"sampling": "norm"}, {"block_size": 2}], ids=str)
def test_empty_rows_and_no_rows(options):
    A, C = [[0.0, 0], [1, 1], [1, -1]], [[0.0, 0], [1, 0]]
    problem = LeastSquares(A, [0, 3, 1], C=C, d=[1, np.inf], upper=5)
    assert solve(problem, method="ssp-ls", tol=1e-9, **options).x == pytest.approx([2, 1])
    result = solve(LeastSquares(np.zeros((0, 2)), [], lower=1), threads=2, **options)
    assert result.status == "optimal" and result.x.tolist() == [1, 1]


def test_crossed_bounds_are_infeasible():
    assert solve(LeastSquares([[1.0]], [0], lower=1, upper=0)).status == "infeasible"


@pytest.mark.parametrize(
    "option",
    [
        {"beta": 2},
        {"delta": 0},
        {"beta": np.nan},
        {"delta": "1"},
        {"block_size": 0},
        {"sampling": "rows"},
        {"average": "mean"},
    ],
    ids=str,
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} must be"):
        solve(LeastSquares([[1.0]], [1]), **option)


def test_noisy_least_squares_reaches_clarabels_optimum():
    cvxpy = pytest.importorskip("cvxpy")
    A, b, C, d, _ = planted()
    b = b + 3 * np.random.default_rng(1).standard_normal(b.size)
    x = cvxpy.Variable(60, bounds=[0, 1])
    reference = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(A @ x - b) / 2), [C @ x <= d])
    problem = LeastSquares(A, b, C=C, d=d, lower=0, upper=1)
    result = solve(problem, tol=1e-7)
    assert (result.status, result.method) == ("optimal", "cg")
    assert result.objective == pytest.approx(reference.solve(solver="CLARABEL"), rel=1e-6)
    assert solve(problem, max_passes=20).method == "cg"
    alone = solve(problem, method="ssp-ls", max_passes=50)
    assert (alone.status, alone.method) == ("pass_limit", "ssp-ls")


def test_contradictory_inequalities_are_infeasible():
    _, _, C, d, _ = planted()
    C, d = sp.vstack([C, -C[:1]]), np.append(d, -d[0] - 1)
    result = solve(LeastSquares(C=C, d=d), max_passes=1e5)
    assert result.status == "infeasible"


@pytest.mark.parametrize("lower", [None, 0])
@pytest.mark.parametrize("name", ["well1850", "illc1033"])
def test_ill_conditioned_least_squares(data, name, lower):
    matrix, rhs = (next((data / "mtx").glob(f"{name}{end}.*")) for end in ("", "_rhs1"))
    A, b = (
        scipy.io.mmread(matrix, spmatrix=False).toarray(),
        np.ravel(scipy.io.mmread(rhs, spmatrix=False)),
    )
    x = (np.linalg.lstsq if lower is None else scipy.optimize.nnls)(A, b)[0]
    result = solve(read(matrix, rhs=rhs, lower=lower), tol=1e-6)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(np.sum((A @ x - b) ** 2) / 2, rel=1e-4)
