import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

from ssp_dist import InputError, linprog

PARTS = ("ineqlin", "eqlin", "lower", "upper")
SHAPES = [(14, 2, 8), (4, 3, 15), (0, 4, 9), (9, 0, 5)]


def random_lp(seed, inequalities, equations, columns):
    """Feasible at a planted x, and bounded since a planted y is dual feasible."""
    random = np.random.default_rng(seed)
    A_ub, A_eq = (random.normal(size=(rows, columns)) for rows in (inequalities, equations))
    x, kinds = random.normal(size=columns), np.arange(columns) % 4
    choices = [[(v - 1, None), (None, v + 1), (v - 1, v + 1), (None, None)] for v in x]
    reduced = np.array([1, -1, 1, 0])[kinds] * random.random(columns)
    return {
        "c": reduced - random.random(inequalities) @ A_ub + random.normal(size=equations) @ A_eq,
        "A_ub": A_ub,
        "b_ub": A_ub @ x + random.random(inequalities),
        "A_eq": A_eq,
        "b_eq": A_eq @ x,
        "bounds": [each[kind] for each, kind in zip(choices, kinds, strict=True)],
    }


def without_optimum(lp, status):
    """Adds a row that contradicts a sum of the others, or a column along which the cost falls."""
    A_ub, A_eq = lp["A_ub"], lp["A_eq"]
    if status == 2:
        row, rhs = A_ub.sum(0) + A_eq.sum(0), lp["b_ub"].sum() + lp["b_eq"].sum()
        return lp | {"A_ub": np.vstack([A_ub, -row]), "b_ub": np.append(lp["b_ub"], -rhs - 1)}
    return lp | {
        "c": np.append(lp["c"], -lp["c"][0] - 1),
        "A_ub": np.column_stack([A_ub, -A_ub[:, 0] - 0.5]),
        "A_eq": np.column_stack([A_eq, -A_eq[:, 0]]),
        "bounds": [*lp["bounds"], (0, None)],
    }


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_every_field_agrees_with_scipy(seed, shape):
    lp = random_lp(seed, *shape)
    ours, theirs = linprog(**lp, tol=1e-9), scipy.optimize.linprog(**lp)
    assert (ours.status, ours.success) == (theirs.status, theirs.success) == (0, True)
    assert {key for key in theirs if not key.startswith("mip_")} <= set(ours)
    for name in ("x", "fun", "slack", "con"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-5, err_msg=name)
    for part in PARTS:
        for name in ("residual", "marginals"):
            np.testing.assert_allclose(
                ours[part][name], theirs[part][name], atol=1e-5, err_msg=part
            )


@pytest.mark.parametrize("status", [2, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_infeasible_and_unbounded_agree_with_scipy(shape, status):
    lp = without_optimum(random_lp(0, *shape), status)
    ours = linprog(**lp, options={"maxiter": 100_000})
    assert ours.status == scipy.optimize.linprog(**lp).status == status
    assert not ours.success and ours.x is ours.fun is ours.eqlin.marginals is None
    assert ours.certificate.any()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bounds": None},
        {"bounds": []},
        {"bounds": [(-1, 1)]},
        {"bounds": np.array([[-1, 1], [-np.inf, 2]])},
        {"bounds": (2, 1)},
        {"A_ub": None, "b_ub": None, "bounds": (-1, 3)},
        {"A_ub": None, "b_ub": None},
        {"c": [[-1, -2]], "b_ub": [[4], [6]], "method": "HiGHS", "integrality": 0},
        {"A_ub": scipy.sparse.csc_matrix([[1, 1]]), "b_ub": 4},
    ],
)
def test_scipys_forms_of_arguments(changes):
    lp = {"c": [-1, -2], "A_ub": [[1, 1], [1, 3]], "b_ub": [4, 6]} | changes
    ours, theirs = linprog(**lp), scipy.optimize.linprog(**lp)
    assert ours.status == theirs.status and ours.fun == pytest.approx(theirs.fun, abs=1e-2)


def test_row_blocks_and_a_bounds_object():
    blocks = iter([np.array([[1.0, 1.0]]), scipy.sparse.csr_array([[1.0, 3.0]])])
    result = linprog([-1, -2], blocks, [4, 6], bounds=scipy.optimize.Bounds(0, [1, 9]), tol=1e-8)
    assert result.slack == pytest.approx([4 / 3, 0], abs=1e-6)


def test_options_callback_and_x0():
    lp, seen = random_lp(0, *SHAPES[0]), []
    limited = linprog(**lp, options={"maxiter": 8, "presolve": False}, callback=seen.append)
    assert (limited.status, limited.success, limited.x.shape) == (1, False, (8,))
    assert seen and seen[-1].passes <= 8 and seen[-1].nit == limited.nit
    loose, tight = (
        linprog(**lp, options={"tol": 1e-2, "dual_feasibility_tolerance": tol}) for tol in (1, 1e-9)
    )
    assert loose.nit < tight.nit
    assert linprog(**lp, x0=tight.x, time_limit=0).x == pytest.approx(tight.x)
    with pytest.warns(scipy.optimize.OptimizeWarning, match="mip_rel_gap"):
        linprog(**lp, options={"mip_rel_gap": 0.1})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"integrality": [1, 0]}, "integer"),
        ({"b_ub": None}, "b_ub has 0 numbers"),
        ({"b_ub": [np.nan]}, "b_ub has"),
        ({"A_eq": [[1, 2, 3]], "b_eq": [1]}, "A_eq has 3 columns"),
        ({"bounds": [(0, 1)] * 3}, "one pair or 2 pairs"),
        ({"c": ["a", "b"]}, "c must be"),
        ({"method": "newton"}, "method must be"),
    ],
)
def test_bad_arguments_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        linprog(**{"c": [1, 1], "A_ub": [[1, 1]], "b_ub": [1]} | changes)


@pytest.mark.parametrize("pair", [(np.inf, np.inf), (np.inf, None), (None, -np.inf)])
def test_an_infinite_bound_on_the_wrong_side_is_infeasible(pair):
    lp = {"c": [1, 2], "bounds": [(0, 1), pair]}
    assert linprog(**lp).status == scipy.optimize.linprog(**lp).status == 2


@pytest.mark.parametrize("presolve", [True, False])
def test_the_callback_has_scipys_fields(presolve):
    c, A, b, seen = np.array([-3, -2]), np.array([[2, 1], [1, 1], [1, 0]]), [10, 8, 4], []
    result = linprog(c, A, b, callback=seen.append, options={"presolve": presolve})
    assert [each.complete for each in seen] == [False] * (len(seen) - 1) + [True]
    for each in seen:
        assert (each.phase, each.status, each.con.size) == (1, 0, 0)
        assert each.fun == c @ each.x and each.slack == pytest.approx(b - A @ each.x)
    assert seen[0].fun != seen[-2].fun == result.fun and seen[-1].message == result.message
