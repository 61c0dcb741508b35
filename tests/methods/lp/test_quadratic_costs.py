import json
import pickle

import numpy as np
import pytest
from test_lp_answers import assert_certificate_holds

from ssp_dist import InputError, LinearProgram, read, solve
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from tests.support.presolve_cases import modelled_lp, padded_lp
from tests.support.random_lps import solvable_lp
from tests.support.random_qps import Qp, seeded_qp
from tests.support.two_sided_cases import family

INF = np.inf
SHAPES = pytest.mark.parametrize("shape", [(60, 20), (20, 60)], ids=["tall", "wide"])


def curved(lp, seed=0):
    rng = np.random.default_rng(seed)
    return Qp(lp, rng.uniform(0.5, 3, lp.c.size) * (rng.random(lp.c.size) < 0.6))


def verdict(problem, status="optimal", **vectors):
    vectors = {name: np.array(vector, float) for name, vector in vectors.items()}
    return check_solution(problem, SolutionFile(vectors, status), Settings(), Workspace())


def version_of(problem, path):
    problem.save(path, overwrite=True)
    return json.loads((path / "zarr.json").read_text())["attributes"]["ssp_dist_store"]["version"]


@pytest.mark.parametrize("seed", range(40))
def test_status_and_objective_agree_with_other_solvers(seed):
    (qp, given), sense = seeded_qp(seed), -1 if seed % 5 == 0 else 1
    status, objective = qp.reference()
    for presolve in (True, False):
        result = solve(given.problem(sense), max_passes=1e5, presolve=presolve)
        assert result.status == status
        if status == "optimal":
            assert sense * result.objective == pytest.approx(objective, rel=3e-4, abs=1e-5)
            assert sense * result.objective == pytest.approx(given.objective(result.x))
        elif given is qp:
            assert_certificate_holds(qp.lp, result)
        assert status != "unbounded" or not (given.q * result.certificate).any()


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("presolve", [True, False])
def test_a_dispatch_by_hand(sense, presolve):
    """Marginal costs are 1 + x, 2 + 2x and 20. The first plant is full, so the price is 14."""
    problem = LinearProgram(
        sense * np.array([1, 2, 20]),
        [[1, 1, 1], [1, 0, 0]],
        [10, -INF],
        [10, 4],
        quadratic=sense * np.array([1, 2, 0]),
        maximize=sense < 0,
    )
    solved = solve(problem, tol=1e-10, presolve=presolve)
    for result in (pickle.loads(pickle.dumps(solved)), solved):
        assert result.objective == pytest.approx(sense * 60)
        assert result.x == pytest.approx([4, 6, 0], abs=1e-5)
        assert sense * result.y == pytest.approx([14, -9], abs=1e-4)
        assert sense * result.reduced_costs == pytest.approx([0, 0, 6], abs=1e-4)
        assert list(sense * result.variables["quadratic"]) == [1, 2, 0]


@pytest.mark.parametrize("seed", range(12))
def test_presolve_needs_no_second_try(seed, caplog):
    qp = curved(padded_lp(seed) if seed % 3 else modelled_lp(seed), seed)
    (status, objective), sense = qp.reference(), (-1) ** seed
    with caplog.at_level("INFO", "ssp_dist"):
        result = solve(qp.problem(sense), tol=1e-7, max_passes=1e5)
    assert result.status == status and "fails the check" not in caplog.text
    assert result.passes == 0 or "presolve leaves" in caplog.text
    assert status != "optimal" or sense * result.objective == pytest.approx(objective, rel=1e-5)


def test_presolve_alone_finds_an_optimum_between_the_bounds():
    result = solve(LinearProgram([-3, -8], np.eye(2), -INF, [5, 2], quadratic=2))
    assert (result.passes, list(result.x), list(result.y)) == (0, [1.5, 2], [0, -4])


def test_a_tiny_objective_without_linear_costs_is_still_accurate():
    problem = LinearProgram(0, [[1, 1]], 3, 3, quadratic=[1e-9, 2e-9])
    assert not verdict(problem, x=[3, 0], y=[0]).holds
    assert solve(problem).objective == pytest.approx(3e-9, rel=1e-3, abs=0)


@SHAPES
def test_check_rejects_the_answers_of_the_linear_part(shape):
    qp = curved(solvable_lp(0, *shape))
    x, y = qp.lp.highs_point()
    assert verdict(qp.lp.problem(), x=x, y=y).holds and not verdict(qp.problem(), x=x, y=y).holds
    result = solve(qp.problem())
    assert verdict(qp.problem(), x=result.x, y=result.y).holds
    problem = LinearProgram([-1, -1], np.ones((1 + 2 * (shape[0] > 20), 2)), 0, quadratic=[1e-9, 0])
    assert verdict(problem, "unbounded", x=[0, 0], certificate=[0, 1]).holds
    assert "quadratic" in verdict(problem, "unbounded", x=[0, 0], certificate=[1, 1]).message


@SHAPES
def test_replace_stores_and_warm_starts(shape, tmp_path):
    qp, path = curved(solvable_lp(1, *shape)), tmp_path / "qp.zarr"
    linear = qp.lp.problem(quadratic=0)
    assert linear._fingerprint() == qp.lp.problem()._fingerprint()
    assert version_of(linear, path) == 1
    added = linear.replace(quadratic=qp.q).replace(c=qp.lp.c)
    assert version_of(added, path) == 2
    for problem in (added, read(path), read(path, upper=qp.lp.upper, maximize=False)):
        result = solve(problem, tol=1e-7)
        assert result.objective == pytest.approx(qp.clarabel(), rel=1e-6)
        gradient = qp.lp.c + qp.q * result.x
        assert result.reduced_costs == pytest.approx(gradient - qp.lp.A.T @ result.y, abs=1e-9)
    assert solve(added, tol=1e-6, warm_start=result).passes < result.passes / 3
    removed = read(path).replace(quadratic=0)
    assert removed._fingerprint() != read(path)._fingerprint()
    assert solve(removed, tol=1e-7).objective == pytest.approx(qp.lp.highs()[1], rel=1e-6)
    assert version_of(removed, tmp_path / "lp.zarr") == 1
    with pytest.raises(InputError, match="not convex in the other sense"):
        read(path, maximize=True)


@pytest.mark.parametrize("stored_by", ["columns", "rows"])
def test_a_store_that_is_cut(stored_by, tmp_path):
    qp = curved(family("supply") if stored_by == "columns" else family("network").dual())
    qp.lp.problem(quadratic=qp.q).save(tmp_path / "qp.zarr")
    for problem in (read(tmp_path / "qp.zarr"), qp.lp.problem().replace(quadratic=qp.q)):
        manifest = problem._store.manifest
        assert manifest.parts > 1 and manifest.transposed == (stored_by == "columns")
        result = solve(problem, threads=2, max_passes=2e4)
        assert result.status == "optimal" and verdict(problem, x=result.x, y=result.y).holds
        assert result.objective == pytest.approx(qp.clarabel(), rel=3e-4)
        gradient = qp.lp.c + qp.q * result.x
        assert result.reduced_costs == pytest.approx(gradient - qp.lp.A.T @ result.y, abs=1e-9)


def test_what_is_not_convex_or_no_vector_is_refused():
    def problem(**options):
        return LinearProgram([1, 1], [[1, 1]], 1, column_names=["coal", "gas"], **options)

    with pytest.raises(InputError, match="'gas' is -2.*at least 0 when minimising"):
        problem(quadratic=[1, -2])
    with pytest.raises(InputError, match="'coal' is 1.*at most 0 when maximising"):
        problem(maximize=True).replace(quadratic=[1, -2])
    for wrong in (np.eye(3), [1, np.nan], INF):
        with pytest.raises(InputError, match="quadratic"):
            problem(quadratic=wrong)
    for method in ("ssp", "ssp-ls"):
        with pytest.raises(InputError, match=f"{method} takes no quadratic costs"):
            solve(problem(quadratic=1), method=method)


@pytest.mark.usefixtures("no_interior_steps")
@pytest.mark.parametrize("rows", [0, 5], ids=["wide", "tall"])
def test_empty_columns_with_tiny_curvatures_go_straight_to_their_optima(rows):
    c, q = np.array([-1.0, 2.0, -3e-9]), np.array([1e-9, 1e4, 1e-9])
    problem = LinearProgram(
        c, np.zeros((rows, 3)), -1, 1, lower=-INF, upper=[INF, INF, 1], quadratic=q
    )
    result = solve(problem, presolve=False)
    assert (result.status, result.rounds) == ("optimal", 0)
    assert result.x == pytest.approx([1e9, -2e-4, 1])
