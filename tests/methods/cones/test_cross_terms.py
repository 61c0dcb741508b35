"""A LinearProgram whose quadratic cost is a matrix."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from ssp_dist import InputError, InputWarning, LinearProgram, read, solve
from ssp_dist.api.check import check_solution
from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.solution.base import SolutionFile
from ssp_dist.methods.dual.finishers.base import leaving_out
from tests.support.paths import FIXTURES
from tests.support.random_lps import solvable_lp

INF = np.inf
Q = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, -1.0], [0.0, -1.0, 4.0]])
BEST = np.array([2.0, 9.0, 5.0]) / 11


def small(quadratic=Q, **keywords):
    """At BEST the gradient is 2/11 times the row."""
    return LinearProgram(
        [-1, -13 / 11, -9 / 11], [[1, 1, 1]], 16 / 11, quadratic=quadratic, **keywords
    )


def holds(problem, status="optimal", **vectors):
    return check_solution(problem, SolutionFile(vectors, status), Settings(), Workspace()).holds


@pytest.mark.parametrize("eager", [False, True], ids=["sweeps", "steps"])
@pytest.mark.parametrize(("shape", "sense"), [((60, 20), 1), ((20, 60), -1)], ids=["tall", "wide"])
def test_the_answer_meets_the_users_own_conditions(shape, sense, eager):
    lp, rng = solvable_lp(0, *shape), np.random.default_rng(0)
    F = rng.normal(size=(8, shape[1])) * (np.arange(shape[1]) % 3 > 0)
    P = F.T @ F + np.diag(np.arange(shape[1]) % 6 == 0)
    problem = lp._replace(c=sense * lp.c).problem(quadratic=sense * P, maximize=sense < 0)
    with leaving_out(*["interior point"][eager:], eager=eager):
        result = solve(problem)
    x = cp.Variable(shape[1])
    sides = (lp.row_lower, lp.A @ x, lp.row_upper), (lp.lower, x, lp.upper)
    limits = [v[np.isfinite(low)] >= low[np.isfinite(low)] for low, v, _ in sides]
    limits += [v[np.isfinite(high)] <= high[np.isfinite(high)] for _, v, high in sides]
    cost = lp.c @ x + cp.quad_form(x, P, assume_PSD=True) / 2
    optimum = cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
    assert result.status == "optimal" and (result.finished_by == "interior point") == eager
    assert sense * result.objective == pytest.approx(optimum, rel=2e-4)
    assert sense * result.objective == pytest.approx(lp.c @ result.x + result.x @ P @ result.x / 2)
    reduced = lp.c + P @ result.x - sense * lp.A.T @ result.y
    assert sense * result.reduced_costs == pytest.approx(reduced, abs=1e-9)
    is_coupled = F.any(axis=0)
    assert (reduced[is_coupled & np.isinf(lp.lower)] < 1e-6).all()
    assert (reduced[is_coupled & np.isinf(lp.upper)] > -1e-6).all()
    assert holds(problem, x=result.x, y=result.y)
    diagonal = problem.replace(quadratic=sense * np.diag(P))
    assert not holds(diagonal, x=result.x, y=result.y)
    assert solve(problem, warm_start=result).passes < result.passes / 3


def test_certificates():
    singular = [[1, -1], [-1, 1]]
    for status, problem in {
        "unbounded": LinearProgram([-1, 0], [[1, 0]], 1, quadratic=singular),
        "infeasible": LinearProgram(
            [0, 0], [[1, 1], [1, 2]], [2, -INF], [INF, 1], quadratic=singular
        ),
    }.items():
        result = solve(problem)
        assert result.status == status and result.explain()
        assert holds(problem, status, x=result.x, certificate=result.certificate)
        assert not holds(problem, status, x=result.x, certificate=np.array([1.0, 0.0]))


def test_a_conflict_of_bounds_that_are_only_rounding_is_no_certificate():
    problem = LinearProgram([1, 1], [[1, 1]], row_upper=-4e-16)
    assert not holds(problem, "infeasible", certificate=np.array([-1.0]))
    assert holds(problem.replace(row_upper=-1e-6), "infeasible", certificate=np.array([-1.0]))


def test_such_bounds_do_not_set_the_first_steps():
    """All other right-hand sides are 0, and only the bounds of x give it a size."""
    A = (rng := np.random.default_rng(0)).normal(size=(20, 40))
    A -= A.mean(axis=1, keepdims=True)
    b, Q = np.append(4e-16, np.zeros(19)), np.eye(40) + 0.1
    problem = LinearProgram(rng.normal(size=40), A, b, b, lower=rng.random(40), quadratic=Q)
    with leaving_out("interior point"):
        result = solve(problem, max_passes=3000)
    assert result.status == "optimal" and abs(result.y).max() < 1e3


def test_every_way_to_give_the_matrix():
    names = ["a", "b", "c"]
    frame = pd.DataFrame(Q, names, names).loc[["c", "a", "b"], ["b", "c", "a"]]
    for given in (Q.tolist(), sp.coo_array(Q), Q.astype(int), frame):
        assert solve(small(given, column_names=names), tol=1e-9).x == pytest.approx(BEST)
    assert solve(small(np.ones(3)).replace(quadratic=Q).replace(lower=0)).x == pytest.approx(BEST)
    assert solve(small(np.diag([1, 2, 3]))).x == pytest.approx(solve(small([1, 2, 3])).x)


def test_what_is_not_convex_or_not_symmetric_is_refused():
    for given, cause in (
        (np.triu(Q), r"symmetric, but \[0, 1\] is 1 and \[1, 0\] is 0"),
        (Q[:2], "must be a vector or 3 x 3"),
        (Q * [1, np.nan, 1], "NaN"),
        (-Q, "not convex"),
        (Q - np.diag(Q.diagonal()), "not convex"),
        ([[1, -0.6, -0.6], [-0.6, 1, -0.6], [-0.6, -0.6, 1]], "not convex"),
    ):
        with pytest.raises(InputError, match=cause):
            solve(small(given))


def test_stores_and_checkpoints_keep_the_cross_terms(tmp_path):
    small(np.ones(3)).replace(quadratic=Q).save(tmp_path / "qp.zarr")
    for path in (tmp_path / "qp.zarr", FIXTURES / "store-v3-cross-terms"):
        assert solve(read(path), tol=1e-9).x == pytest.approx(BEST)
    assert solve(small(), max_passes=10, checkpoint=tmp_path / "run").status == "pass_limit"
    with pytest.raises(InputError, match="another problem"):
        solve(small(Q * (1 + np.eye(3)) / 2), checkpoint=tmp_path / "run")
    assert solve(small(), checkpoint=tmp_path / "run").x == pytest.approx(BEST)


MPS = "NAME\nROWS\n N o\n G r\nCOLUMNS\n x r 1\n y r 1\n z r 1\n{}\nENDATA\n"
SQUARES, UPPER, LOWER = "\n x x 2\n y y 2\n z z 4", "\n x y 1\n y z -1", "\n y x 1\n z y -1"


def stored_matrix(path, text):
    path.write_text(text)
    store = read(path)._store
    cross, found = store.cross_terms(), np.zeros((3, 3))
    found[cross.rows, cross.columns] = found[cross.columns, cross.rows] = cross.values
    return found + np.diag(solve(read(path)).variables["quadratic"])


@pytest.mark.parametrize(
    "section",
    [
        f"QUADOBJ{SQUARES}{UPPER}",
        f"QSECTION o{LOWER}{SQUARES}",
        "QUADOBJ\n x x 2 y 1\n y y 2\n z y -1 z 4",
        f"QMATRIX{UPPER}{SQUARES}{LOWER}",
    ],
)
def test_mps_files(section, tmp_path):
    assert (stored_matrix(tmp_path / "qp.mps", MPS.format(section)) == Q).all()


def test_mps_sections_that_list_the_wrong_triangles(tmp_path):
    with pytest.warns(InputWarning, match="read as QMATRIX"):
        found = stored_matrix(tmp_path / "qp.mps", MPS.format(f"QUADOBJ{UPPER}{SQUARES}{LOWER}"))
    assert (found == Q).all()
    for section, cause in (
        (f"QMATRIX{SQUARES}{UPPER}", "QMATRIX must be symmetric.*'y' and 'x'"),
        (f"QMATRIX{UPPER}\nQUADOBJ{LOWER}", "other cross terms are in QMATRIX"),
        (f"QUADOBJ{UPPER}", "not convex.*'y'"),
    ):
        with pytest.raises(InputError, match=cause):
            stored_matrix(tmp_path / "qp.mps", MPS.format(section))


@pytest.mark.parametrize(
    "cost",
    [
        "[ 2 x^2 + 2 x * y + 2 y * y - 2 y * z + 4 z^2 ] / 2",
        "[2x*x+x*y+y*x+2y^2]/2 - [ 2 z\n*\ny - 4 z^2 + 0 x * z ] / 2",
    ],
)
def test_lp_files(cost, tmp_path):
    assert (
        stored_matrix(tmp_path / "qp.lp", f"min\n {cost}\nst\n x + y + z >= 0\nend\n") == Q
    ).all()
