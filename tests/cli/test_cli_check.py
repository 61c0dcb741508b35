"""Solutions come from SciPy or from a calculation on paper, and each false one has one fault."""

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from ssp_dist import LeastSquares, LinearProgram

INF = np.inf


@pytest.fixture(params=["tall", "wide"])
def check(request, cli):
    """Pads an LP with free rows or fixed variables, so that it is stored each way."""
    rows, columns = (20, 0) if request.param == "tall" else (0, 20)

    def run(lp, code, flags="", status="optimal", **vectors):
        c, A, low, high, lower, upper = lp
        LinearProgram(
            np.pad(np.array(c, float), (0, columns)),
            np.pad(A, ((0, rows), (0, columns))),
            np.append(low, [-INF] * rows),
            np.append(high, [INF] * rows),
            lower=np.append(lower, [0] * columns),
            upper=np.append(upper, [0] * columns),
        ).save("lp", overwrite=True)
        extra = {
            "x": columns,
            "y": rows,
            "certificate": rows if status == "infeasible" else columns,
        }
        np.savez(
            "s.npz", status=status, **{k: np.pad(v, (0, extra[k])) for k, v in vectors.items()}
        )
        fields = cli(f"check lp s.npz --json {flags}", code).fields
        assert fields["holds"] == (code == 0)
        return fields

    return run


def test_the_optimum_of_highs_holds_and_a_nearby_point_does_not(check):
    random = np.random.default_rng(1)
    A, b, c = random.normal(size=(8, 9)), random.uniform(0.5, 1, 8), random.normal(size=9)
    best = linprog(c, A, b, bounds=(-1, 2))
    x, y, bounds = best.x, best.ineqlin.marginals, ([-INF] * 8, b, [-1] * 9, [2] * 9)
    lp = (c, A, *bounds)
    assert check(lp, 0, "--tol 1e-9", x=x, y=y)["objective"] == pytest.approx(best.fun)
    assert check((-c, A, *bounds), 0, "--maximize", x=x, y=-y)["status"] == "optimal"
    assert check(lp, 1, x=0.99 * x, y=y)["gap"] > 1e-3
    check(lp, 0, "--tol 0.05", x=0.99 * x, y=y)
    check(lp, 1, "--atol 1e-6", x=0.99999 * x, y=y)
    check(lp, 1, x=x, y=0.9 * y)


# min a, with a + b ≥ 1 and a ≤ 5 as rows, and a ≥ 0, 0 ≤ b ≤ 2: optimal at (0, 2) with y = 0.
BOUNDED = ([1, 0], [[1, 1], [1, 0]], [1, -INF], [INF, 5], [0, 0], [INF, 2])


def test_bounds_and_signs_are_not_taken_on_trust(check):
    check(BOUNDED, 0, x=[0, 2], y=[0, 0])
    fields = check(BOUNDED, 1, x=[0, 3], y=[0, 0])
    assert "outside its bounds" in fields["message"] and fields["max_violation"] == 1
    assert check(BOUNDED, 1, x=[-1, 2], y=[0, 0])["objective"] == -1
    assert "wrong sign" in check(BOUNDED, 1, x=[0, 2], y=[-1, 0])["message"]
    check(BOUNDED, 1, x=[1e308, 2], y=[1e308, 0])


def test_a_small_step_over_a_bound_cannot_hide_a_violated_row(check):
    lp = ([0, 0], [[1e6, 1]], [-INF], [-1], [0, 0], [INF, INF])
    check(lp, 1, x=[-1e-6, 0], y=[0])


def test_without_y_only_feasibility_is_shown(check):
    fields = check(BOUNDED, 1, x=[1, 1])
    assert (fields["status"], fields["objective"], fields["gap"]) == ("feasible", 1, None)
    fields = check(BOUNDED, 1, x=[0, 0.5])
    assert (fields["status"], fields["max_violation"]) == ("unproven", 0.5)


def test_infeasibility(check):
    def lp(most, upper=INF):
        return (
            [1, 1],
            [[1, 1], [1, 1], [1, 0]],
            [2, -INF, 0],
            [INF, most, INF],
            [0, 0],
            [upper, INF],
        )

    assert check(lp(1), 0, status="infeasible", certificate=[1, -1, 0])["status"] == "infeasible"
    check(lp(1), 0, "--maximize", status="infeasible", certificate=[1, -1, 0])
    for ray in ([0, 0, 0], [-1, 1, 0], [1, -0.9, 0], [1, -1, -5]):
        check(lp(1), 1, status="infeasible", certificate=ray)
    check(lp(2), 1, status="infeasible", certificate=[1, -1, 0])
    check(lp(3, upper=-1), 0, status="infeasible", certificate=[0, 0, 0])
    check(lp(1.99999999, upper=-1e-12), 1, x=[0, 2], y=[1, 0, 0])


def test_unboundedness(check):
    lp = ([-1, 0, 0], [[1, -1, 0]], [1], [1], [0, 0, 0], [INF, INF, 1])
    check(lp, 0, status="unbounded", x=[1, 0, 0], certificate=[1, 1, 0])
    for ray in ([0, 0, 0], [1, 0.99, 0], [-1, -1, 0], [1, 1, 1]):
        check(lp, 1, status="unbounded", x=[1, 0, 0], certificate=ray)
    for x in ([0, 0, 0], [0, -1, 0], [1, 0, 2]):
        fields = check(lp, 1, status="unbounded", x=x, certificate=[1, 1, 0])
        assert "not feasible" in fields["message"]
    check(lp, 1, "--maximize", status="unbounded", x=[1, 0, 0], certificate=[1, 1, 0])


def test_least_squares(cli):
    random = np.random.default_rng(2)
    A, b = random.normal(size=(30, 5)), random.normal(size=30)
    x = nnls(A, b)[0]
    LeastSquares(A, b, lower=0).save("noisy")
    LeastSquares(A, A @ x).save("exact")
    np.save("x.npy", x)
    np.savez("s.npz", x=x, y=b - A @ x)
    fields = cli("check noisy s.npz --json").fields
    assert fields["objective"] == pytest.approx(0.5 * np.sum((A @ x - b) ** 2))
    cli("check noisy s.npz --lower -inf", 1)
    cli("check noisy x.npy", 1)
    cli("check exact x.npy")


@pytest.mark.parametrize("kind", ["npz", "csv", "zarr"])
@pytest.mark.parametrize("flags", ["--maximize", "--upper 0.25", "--lower 2 --upper 1"])
def test_our_certificates_hold_for_their_own_problem_alone(cli, kind, flags):
    status = cli(f"solve small.mps {flags} --output s.{kind} --json", 3).fields["status"]
    assert cli(f"check small.mps s.{kind} {flags} --json").fields["status"] == status
    cli(f"check small.mps s.{kind}", 1)


def test_a_solution_that_does_not_fit_is_bad_input(cli):
    np.savez("short.npz", x=[1.0])
    np.savez("bare.npz", x=[0.0, 0, 0], status="infeasible")
    assert "the problem has 3 variables" in cli("check small.mps short.npz", 2).stderr
    assert "no certificate" in cli("check small.mps bare.npz", 2).stderr
