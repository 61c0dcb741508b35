"""Least squares on raw data: offsets, collinear columns, and rows of very different norms."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ssp_dist import LeastSquares, read, solve
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from tests.support.paths import FIXTURES
from tests.support.random_fits import any_fit, verdict
from tests.support.recovery_cases import outcome, stop_at

FITS = FIXTURES / "fits"


def fit(name):
    return read(FITS / f"{name}.csv", rhs=FITS / f"{name}-b.csv")


def holds(problem, x, y=None):
    vectors = {"x": x} if y is None else {"x": x, "y": y}
    return check_solution(problem, SolutionFile(vectors, "optimal"), Settings(), Workspace()).holds


def loss(A, b, x):
    return np.sum((A @ x - b) ** 2) / 2


def events(rows, features, noise=0.1):
    """Sparse features, a constant and a time: in seconds from the first, and as a timestamp."""
    rng = np.random.default_rng(0)
    X = sp.random_array((rows, features), density=3 / features, rng=rng, format="csr")
    seconds = rng.integers(0, 3600, (rows, 1)).astype(float)
    tame, raw = (sp.hstack([X, np.ones((rows, 1)), seconds + t], "csr") for t in (0, 1.7e9))
    b = X @ rng.normal(size=features) + 1e-3 * seconds[:, 0] + noise * rng.normal(size=rows)
    return tame, raw, b


def optimum(A, b):
    A = A / sp.linalg.norm(A, axis=0)
    return loss(A, b, lsqr(A, b, atol=1e-14, btol=1e-14)[0])


@pytest.mark.parametrize("method", ["auto", "cg", "ssp-dual"])
@pytest.mark.parametrize(
    ("name", "objective"),
    [("fit-timestamps", 0.4), ("fit-large-mean", 0.9920318725), ("fit-tiny-row", 0.005)],
)
def test_small_fits_get_all_their_digits(name, objective, method):
    result = solve(fit(name), method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-7))
    assert holds(fit(name), result.x, result.y)


def test_dependent_columns_give_lapacks_solution_of_least_norm():
    A, b = (np.loadtxt(FITS / f"rank-deficient{end}.csv", delimiter=",") for end in ("", "-b"))
    assert solve(fit("rank-deficient")).x == pytest.approx(np.linalg.lstsq(A, b)[0], abs=1e-6)


def test_dependent_columns_do_not_drift_under_bounds():
    problem = read(
        FITS / "rank-deficient.csv", rhs=FITS / "rank-deficient-b.csv", upper=[9, 1e9, 1e9]
    )
    assert abs(solve(problem).x).max() < 2


def test_a_small_system_gets_all_its_digits():
    assert solve(LeastSquares([[3.0, 1], [1, 2]], [9, 8])).x == pytest.approx([2, 3], abs=1e-10)


@pytest.mark.parametrize("seed", [*range(90), 479, 889])
def test_random_fits_are_right_in_any_units(seed):
    _, *fits, best = any_fit(seed)
    for each in fits:
        problem = each.problem()
        result = solve(problem, max_passes=3000)
        assert verdict(each, best, result) == "right"
        assert result.status != "optimal" or holds(problem, result.x, result.y)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("features", [20, 3000])
def test_timestamps_and_a_large_mean_among_sparse_features(features, threads):
    tame, raw, b = events(30_000, features)
    problem = LeastSquares(raw, b + 1e8)
    result = solve(problem, threads=threads, max_passes=1000)
    assert result.status == "optimal" and holds(problem, result.x, result.y)
    assert loss(raw, b + 1e8, result.x) == pytest.approx(optimum(tame, b), rel=1e-6)


def test_bounds_and_inequalities_beside_timestamps():
    tame, raw, b = events(8000, 800)
    lower = np.r_[np.zeros(800), -np.inf, 0]
    results = [
        solve(LeastSquares(A, b, C=A[:50], d=b[:50] - 1, lower=lower), max_passes=20_000)
        for A in (tame, raw)
    ]
    assert [result.status for result in results] == ["optimal"] * 2
    assert results[1].objective == pytest.approx(results[0].objective, rel=1e-5)
    assert (raw[:50] @ results[1].x - b[:50]).max() <= -1 + 1e-4 and results[1].x[:-2].min() == 0


@pytest.mark.parametrize("unit", [1e-9, 1.0])
def test_a_large_mean_does_not_make_noise_look_like_a_solved_system(unit):
    tame, _, b = events(30_000, 20)
    result = solve(LeastSquares(tame[:, :-1], unit * (b + 1e7)))
    assert result.objective == pytest.approx(unit**2 * optimum(tame[:, :-1], b), rel=1e-6, abs=0)


def test_check_sees_the_way_down_that_timestamps_hide():
    tame, raw, b = events(500, 5)
    problem = LeastSquares(raw, b)
    without_time = np.r_[np.linalg.lstsq(tame[:, :-1].toarray(), b)[0], 0]
    assert loss(raw, b, without_time) > 50 * optimum(tame, b)
    assert not holds(problem, without_time, b - raw @ without_time)
    x = np.linalg.lstsq(tame.toarray(), b)[0]
    x[-2] -= 1.7e9 * x[-1]
    assert holds(problem, x, b - raw @ x) and not holds(problem, x, np.zeros(500))


def test_check_sees_past_a_large_mean_and_an_offset_inequality():
    assert not holds(fit("fit-large-mean"), np.array([1e6, 0]))
    problem = LeastSquares([[0.0, 1]], [1], C=[[1, 1.7e9]], d=[0])
    assert holds(problem, np.array([-1.7e9, 1])) and not holds(problem, np.array([9 - 1.7e9, 1]))


def blurred(pixels=1000):
    """Ill-conditioned, with noise, and with a few rows that have only rounding in them."""
    rng = np.random.default_rng(0)
    taps = [sp.eye_array(pixels, k=k) for k in range(6)]
    A = sp.vstack([sum(taps), sum(taps[:4]), 1e-15 * sp.eye_array(3, pixels)], "csr")
    return A, A @ rng.random(pixels) + 0.03 * rng.normal(size=A.shape[0])


def test_rows_near_zero_do_no_harm():
    A, b = blurred()
    result = solve(LeastSquares(A, b))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(A, b), rel=1e-8))


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("passes", [1, 2, 3, 5, 8, 12, 40])
def test_no_limit_gives_a_point_worse_than_the_start(passes, warm):
    A, b = blurred()
    start = np.full(A.shape[1], 0.5 * warm)
    result = solve(LeastSquares(A, b), max_passes=passes, warm_start=start if warm else None)
    assert loss(A, b, result.x) == pytest.approx(result.objective)
    assert result.objective <= loss(A, b, start) * (1 + 1e-12)


def test_multipliers_are_those_of_the_users_problem():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(40, 8)), rng.normal(size=40)
    x = scipy.optimize.nnls(A, b)[0]
    result = solve(LeastSquares(A, b, C=-np.eye(8), d=np.zeros(8)))
    assert result.x == pytest.approx(x, abs=1e-10)
    assert result.y == pytest.approx(np.r_[b - A @ x, A.T @ (b - A @ x)], abs=1e-9)


@pytest.mark.parametrize("features", [20, 400])
def test_dask_and_a_resumed_run_repeat_the_iterates_of_threads(features, tmp_path):
    _, raw, b = events(3000, features)
    lower = np.r_[np.zeros(features), -np.inf, 0]
    problem = LeastSquares(raw, b, C=raw[:20], d=b[:20] - 1, lower=lower)
    unbroken = solve(problem, threads=2)
    assert (unbroken.status, unbroken.method) == ("optimal", "cg")
    for count in (len(unbroken.history) // 2, len(unbroken.history) - 3):
        folder = tmp_path / str(count)
        solve(problem, threads=2, checkpoint=folder, callback=stop_at(count))
        assert outcome(solve(problem, threads=2, checkpoint=folder)) == outcome(unbroken)
    if features == 20:
        assert outcome(solve(problem, workers=2)) == outcome(unbroken)


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize(
    ("A", "b", "more", "objective"),
    [
        ([[0.0, 0]], [2], {}, 2),
        ([[1, 0], [1, 0]], [0, 2], {"C": [[0, 0], [1, 1]], "d": [0, np.inf]}, 1),
        ([[1, 1], [1, 2]], [0, 2], {"lower": 1, "upper": 1}, 2.5),
        ([[1, 1], [1, 1]], [0, 2], {"lower": -1e18, "upper": 1e18}, 1),
        ([[1e-100, 1e100], [1e-100, 2e100], [1e-100, 3e100]], [1, 1, 4], {}, 0.75),
        ([[1e6]], [1e6 + 10], {"C": [[1]], "d": [1]}, 50),
        ([[1, 0], [0, 1e-9]], [3, 1], {"C": [[1, 1], [-1, -1]], "d": [1, -1]}, 0.5),
    ],
)
def test_degenerate_data(A, b, more, objective, method):
    result = solve(LeastSquares(A, b, **more), method=method, max_passes=2000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-6))


def test_cg_proves_infeasibility_among_raw_columns():
    _, raw, b = events(100, 5)
    C, d = sp.vstack([raw[:4], -raw[:1] - raw[1:2]]), [0, 0, 0, 0, -1]
    problem = LeastSquares(raw, b, C=C, d=d)
    result = solve(problem, method="cg", max_passes=2000)
    assert result.status == "infeasible"
    solution = SolutionFile({"certificate": result.certificate}, "infeasible")
    assert check_solution(problem, solution, Settings(), Workspace()).holds


@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_a_column_without_a_square_gives_no_false_answer(size):
    problem = LeastSquares([[size, 1], [size, 2], [size, 3]], [1, 1, 4])
    result = solve(problem, max_passes=500)
    assert result.status == "numerical_error"
    x = np.array([0, 15 / 14])  # the best without that column
    assert not holds(problem, x, np.array([1, 1, 4]) - x[1] * np.array([1, 2, 3]))
