import csv

import numpy as np
import pytest

import ssp_dist
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.methods.dual.judge import Judge
from tests.support.random_lps import Lp, any_lp, solvable_lp

INF = np.inf
# Each way to an answer: whether it presolves, the finishers that it leaves out, and who may end it.
WAYS = {
    "default": (True, (), {"presolve", "sweeps", "simplex", "polishing", "ray search"}),
    "simplex": (False, ("interior point", "polishing", "ray search"), {"simplex"}),
    "interior point": (False, ("simplex", "polishing"), {"interior point"}),
    "iteration": (False, ("simplex", "interior point"), {"sweeps", "polishing", "ray search"}),
}


def solved(problem, way, **options):
    presolve, left_out, finishers = WAYS[way]
    with leaving_out(*left_out, eager=way == "interior point"):
        result = ssp_dist.solve(problem, presolve=presolve, **options)
    assert result.finished_by in finishers or result.status == "pass_limit"
    return result


def assert_matches_highs(lp, given=None, way="default", **options):
    status, objective = lp.highs()
    result = solved((given or lp).problem(), way, max_passes=10**5, **options)
    assert result.status == status
    if status == "optimal":
        assert result.objective == pytest.approx(objective, rel=1e-3, abs=1e-3)
    return result


def support(values, low, high):
    """The least of valuesᵀt over low ≤ t ≤ high."""
    return values[values > 0] @ low[values > 0] + values[values < 0] @ high[values < 0]


def without_rounding(product, magnitude):
    return np.where(abs(product) <= 1e-8 * magnitude, 0.0, product)


def assert_certificate_holds(lp, result):
    ray = result.certificate
    if result.status == "infeasible":
        reduced = without_rounding(-lp.A.T @ ray, abs(lp.A.T) @ abs(ray))
        assert support(ray, lp.row_lower, lp.row_upper) + support(reduced, lp.lower, lp.upper) > 0
    elif result.status == "unbounded":
        assert lp.c @ ray < 0
        along_rows = without_rounding(lp.A @ ray, abs(lp.A) @ abs(ray))
        for start, along, low, high in (
            (result.x, ray, lp.lower, lp.upper),
            (lp.A @ result.x, along_rows, lp.row_lower, lp.row_upper),
        ):
            assert np.all((start >= low - 1e-5) & (start <= high + 1e-5))
            assert np.all(np.isinf(low[along < 0])) and np.all(np.isinf(high[along > 0]))
    else:
        assert ray is None


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("way", ["simplex", "interior point", "iteration"])
@pytest.mark.parametrize("seed", range(3))
def test_solution_and_duals_agree_with_highs(seed, way, shape, threads):
    lp = solvable_lp(seed, *shape)
    result = assert_matches_highs(lp, way=way, tol=1e-9, threads=threads)
    x, y = lp.highs_point()
    np.testing.assert_allclose(result.x, x, atol=1e-5)
    np.testing.assert_allclose(result.y, y, atol=1e-5)


@pytest.mark.parametrize("shape", [(40, 15), (15, 40)])
@pytest.mark.parametrize("way", ["simplex", "interior point", "iteration"])
def test_maximising_with_an_offset(way, shape):
    lp = solvable_lp(5, *shape)
    problem = lp._replace(c=-lp.c).problem(maximize=True, offset=7.0)
    result = solved(problem, way, tol=1e-10)
    assert result.objective == pytest.approx(7 - lp.highs()[1], rel=1e-6)
    np.testing.assert_allclose(result.y, -lp.highs_point()[1], atol=1e-5)


@pytest.mark.parametrize("way", ["default", "iteration"])
@pytest.mark.parametrize("first", range(0, 150, 30))
def test_every_status_agrees_with_highs_and_is_certified(first, way):
    statuses = set()
    for seed in range(first, first + 30):
        result = assert_matches_highs(any_lp(seed), way=way)
        assert_certificate_holds(any_lp(seed), result)
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("first", range(200, 260, 20))
def test_reordering_and_rescaling_keep_the_answer(first):
    for seed in range(first, first + 20):
        lp, rng = any_lp(seed), np.random.default_rng(seed)
        assert_matches_highs(lp, lp.reordered(rng).rescaled(rng, decades=4.5))


def lp_of(c, A, row_lower, row_upper, lower=0.0, upper=INF):
    A = np.array(A, float).reshape(-1, len(c))
    rows, columns = np.ones(len(A)), np.ones(len(c))
    return Lp(c * columns, A, rows * row_lower, rows * row_upper, columns * lower, columns * upper)


EDGE_CASES = {
    "no rows": lp_of([1, -2], [], [], [], -1, 3),
    "no rows, unbounded": lp_of([1, -2], [], [], []),
    "no nonzeros": lp_of([1, -2], np.zeros((3, 2)), -1, 1, -1, 3),
    "an empty row that cannot hold": lp_of([1, 1], [[1, 1], [0, 0], [1, 0]], 1, INF),
    "an empty row of a wide LP": lp_of([1, 1, 1], [[1, 1, 1], [0, 0, 0]], 1, INF),
    "an empty column far from its bound": lp_of([1, -1], [[1, 0]] * 3, 1, INF, 0, 1e9),
    "free variables": lp_of([1, 1], [[1, 2], [3, 1]], 1, INF, -INF),
    "fixed variables": lp_of([1, 1], [[1, 2], [3, 1]], 1, INF, [4, -INF], [4, INF]),
    "single-entry rows": lp_of([1, -1], [[2, 0], [0, 3], [1, 1]], [1, -INF, 0], [INF, 6, 9]),
    "duplicate rows": lp_of([1, 2], [[1, 1]] * 40, 1, 1),
    "duplicate rows that disagree": lp_of([1, 2], [[1, 1]] * 2, [1, 2], [1, 2]),
    "infeasible with a falling cost": lp_of([-1, 0], [[0, 1], [0, 1]], [1, -INF], [INF, 0]),
    "a huge bound beside a small row": lp_of([1, 0], np.eye(2), [1, -INF], [INF, 1e15]),
    "a huge bound beside rows that disagree": lp_of(
        [0, 0], [[1, -1], [1, -1], [1, 0]], [1, -INF, -INF], [INF, 0, 1e9], 1e5
    ),
    "a huge bound that plays no part": lp_of([1, 2], [[1, 1], [1, 3]], [1, -INF], [INF, 1e18]),
    "1e30 for infinity": lp_of([1, 1], [[1, 2], [3, 1]], 1, 1e30, -1e30, 1e30),
    "distant bounds": lp_of([1, 1], [[1, 2], [3, 1]], 1, INF, -1e14, 1e14),
    "a huge cost beside a small one": lp_of([1e12, -1], np.eye(2), -INF, 5),
}


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("case", EDGE_CASES)
@pytest.mark.parametrize("way", ["default", "iteration"])
def test_edge_cases(way, case, threads):
    lp = EDGE_CASES[case]
    assert_certificate_holds(lp, assert_matches_highs(lp, way=way, threads=threads))


@pytest.mark.parametrize(
    "lp",
    [
        lp_of([1, 1], [[1, 1]], 0, 1, [0, 2], [1, 1]),
        lp_of([1], [[1], [2]], [0, 2], [1, 1]),
        lp_of([1], [[1], [2]], 0, 9, 2, 1),
    ],
)
@pytest.mark.parametrize("way", ["default", "iteration"])
def test_crossed_bounds_are_infeasible(lp, way):
    assert solved(lp.problem(), way).status == "infeasible"


@pytest.mark.parametrize("way", ["default", "simplex", "iteration"])
def test_a_falling_cost_does_not_make_an_infeasible_lp_unbounded(way):
    A = [[1, -1, 0], [1, -1, 0], [1, 0, 0]]
    problem = ssp_dist.LinearProgram([0, 0, -1], A, [1, -INF, 1e9], [INF, 0, INF])
    assert solved(problem, way, max_passes=5000).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "ssp-dual"])
@pytest.mark.parametrize(
    ("A", "b", "more", "x"),
    [
        ([[1, 0], [1, 0]], [0, 2], {"C": [[0, -1]], "d": [-1e5], "upper": [INF, 1e5]}, [1, 1e5]),
        ([[1e-5, 1e-5]], [0], {"lower": [1, -INF], "upper": [1, INF]}, [1, -1]),
        ([[1, 0]], [0], {"C": [[-1, -1]], "d": [-1], "upper": 1}, [0, 1]),
        ([[1, 1], [1, 2], [1, 3]], [1, 1, 4], {"lower": -1e14, "upper": 1e14}, [-1, 1.5]),
    ],
)
def test_sizes_do_not_hide_the_errors_of_least_squares(A, b, more, x, method):
    result = ssp_dist.solve(ssp_dist.LeastSquares(A, b, **more), method=method, max_passes=10**4)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, x, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("way", WAYS)
def test_a_tiny_row_is_not_overlooked(way):
    result = solved(ssp_dist.LinearProgram([1, 1], [[1e-9, 0], [0, 1e9]], [1e-9, 1e9]), way)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2, rel=1e-3))


def test_a_search_for_a_ray_goes_on_when_only_its_working_set_is_solved():
    rng = np.random.default_rng(62)
    rng.integers(1, 8), rng.choice(7)
    A = rng.normal(size=(4, 40)) * (rng.random((4, 40)) < 0.6)
    c, row_lower = rng.normal(size=40) + 2, A @ rng.random(40) - 3 * rng.random(4)
    lp = Lp(c, A, row_lower, np.full(4, INF), np.zeros(40), np.full(40, INF))
    result = assert_matches_highs(lp, way="iteration")
    assert result.finished_by == "ray search"
    assert_certificate_holds(lp, result)


@pytest.mark.parametrize("way", ["default", "simplex", "iteration"])
def test_a_distant_optimum_is_not_called_infeasible(way, monkeypatch):
    rays, hear = [], Judge._hear_ray
    monkeypatch.setattr(Judge, "_hear_ray", lambda *given: rays.append(given[1]) or hear(*given))
    # x_0 ≥ 1 and x_{k+1} ≥ 10·x_k: a ray fits to 1e-11 in norm.
    A = np.eye(12) - 10 * np.eye(12, k=-1)
    result = solved(ssp_dist.LinearProgram(np.ones(12), A, np.eye(12)[0]), way, max_passes=20_000)
    if way == "iteration":  # Sweeps do not get that far, but the judge turns down their rays.
        assert result.status == "pass_limit" and any(ray.quality.promising for ray in rays)
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx((1e12 - 1) / 9))


@pytest.mark.parametrize("name", ["lp/qap15", "lp/osa-07", "lp/fffff800", "netlib/lotfi"])
def test_published_optima(data, name):
    with (data / "optima.csv").open() as file:
        optima = {row["name"]: float(row["objective"]) for row in csv.DictReader(file)}
    result = ssp_dist.solve(ssp_dist.read(data / f"{name}.mps.gz"))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optima[name.split("/")[1]], rel=1e-3)


def test_ganges_is_not_called_optimal_on_its_plateau(data):
    result = ssp_dist.solve(ssp_dist.read(data / "netlib/ganges.mps.gz"), max_passes=3 * 10**5)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-109585.7, rel=3e-4))
