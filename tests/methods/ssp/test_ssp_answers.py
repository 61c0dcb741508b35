"""ssp against Clarabel, on whole problems and on each ready-made part."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from ssp_dist import CompositeProblem, LeastSquares, LinearProgram, read, solve
from ssp_dist import composite as parts
from ssp_dist.methods.ssp import effort as ssp_effort

N = 6
rng = np.random.default_rng(0)
A, C = rng.normal(size=(40, N)), rng.normal(size=(8, N))
b = A @ rng.normal(size=N) + rng.normal(size=40)
labels, d, weight = np.sign(b), rng.random(8) + 0.1, rng.random(40) + 0.5
D, e = rng.normal(size=(24, N)) * (rng.random((24, N)) < 0.7), rng.normal(size=24) / 9
GROUPS = [[0, 1, 2], [2, 3], [3, 4, 5]]
x = cp.Variable(N)
FIT, fit = parts.SquaredLoss(A, b), cp.sum_squares(A @ x - b) / 2


def clarabel(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver=cp.CLARABEL)


def assert_solves(problem, objective, constraints=(), passes=4000, **options):
    optimum = clarabel(objective, constraints)
    result = solve(problem, method="ssp", max_passes=passes, **options)
    [variable] = objective.variables()
    variable.value = result.x
    worst = max((np.max(each.violation()) for each in constraints), default=0.0)
    assert result.status == "pass_limit"
    assert result.objective == pytest.approx(objective.value, rel=1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-2)
    assert worst < 2e-2
    return result, worst


TERMS = {
    "squared": (
        [parts.SquaredLoss(A, b, weight=weight)],
        weight @ cp.square(A @ x - b) / 2,
    ),
    "absolute": ([parts.AbsoluteLoss(A, b)], cp.norm1(A @ x - b)),
    "hinge": (
        [parts.HingeLoss(A, labels, weight=2)],
        2 * cp.sum(cp.pos(1 - cp.multiply(labels, A @ x))),
    ),
    "logistic": ([parts.LogisticLoss(A, labels)], cp.sum(cp.logistic(-cp.multiply(labels, A @ x)))),
    "two losses": ([FIT, parts.AbsoluteLoss(C, d, weight=5)], fit + 5 * cp.norm1(C @ x - d)),
    "cost": ([FIT, parts.LinearCost(9 * C[0])], fit + 9 * C[0] @ x),
    "l1": ([FIT, parts.L1Penalty(20 * d[:N])], fit + 20 * d[:N] @ cp.abs(x)),
    "ridge": ([FIT, parts.RidgePenalty(30)], fit + 15 * cp.sum_squares(x)),
    "groups": (
        [FIT, parts.GroupPenalty(GROUPS, 9)],
        fit + 9 * sum(cp.norm(x[group]) for group in GROUPS),
    ),
    "all penalties": (
        [FIT, parts.GroupPenalty(GROUPS, 5), parts.L1Penalty(4), parts.RidgePenalty(9)],
        fit + 5 * sum(cp.norm(x[g]) for g in GROUPS) + 4 * cp.norm1(x) + 4.5 * cp.sum_squares(x),
    ),
}
SETS = {
    "box": (parts.Box(-0.3, d[:N]), [x >= -0.3, x <= d[:N]]),
    "ball": (parts.Ball(0.8, d[:N]), [cp.norm(x - d[:N]) <= 0.8]),
    "simplex": (parts.Simplex(2), [x >= 0, cp.sum(x) == 2]),
}
ROWS = {
    "ranges": ([parts.LinearConstraints(C, lower=-d, upper=1)], [C @ x >= -d, C @ x <= 1]),
    "equations": ([parts.LinearConstraints(C[:2], lower=1, upper=1)], [C[:2] @ x == 1]),
    "one cone": (
        [parts.ConeConstraints(D, e, C[:1], 2)],
        [cp.norm(D @ x + e) <= C[0] @ x + 2],
    ),
    "every kind": (
        [
            parts.ConeConstraints(sp.csr_array(D), e, C, 1 + d),
            parts.ConeConstraints(D[:5], e[:5], C[:3], 1, shared=True),
            parts.ConeConstraints(D[5:9], 0, C[3:5], 1, shared=True),
            parts.LinearConstraints(-C, upper=d),
        ],
        [
            cp.norm(cp.reshape(D @ x + e, (8, 3), order="C"), axis=1) <= C @ x + 1 + d,
            cp.norm(D[:5] @ x + e[:5]) <= C[:3] @ x + 1,
            cp.norm(D[5:9] @ x) <= C[3:5] @ x + 1,
            -C @ x <= d,
        ],
    ),
    "own cones": (
        [parts.ConeConstraints(D, e, C, 1 + d)],
        [cp.norm(cp.reshape(D @ x + e, (8, 3), order="C"), axis=1) <= C @ x + 1 + d],
    ),
}


@pytest.mark.parametrize("name", TERMS)
def test_objectives(name):
    terms, objective = TERMS[name]
    assert_solves(CompositeProblem(terms), objective)


@pytest.mark.parametrize("name", SETS)
def test_sets_as_domain_and_as_constraint(name):
    part, constraints = SETS[name]
    assert clarabel(fit, constraints) > 1.1 * clarabel(fit)
    _, worst = assert_solves(CompositeProblem(FIT, domain=part), fit, constraints)
    assert worst < 1e-12
    assert_solves(CompositeProblem(FIT, part), fit, constraints, passes=10000, beta=0.9)


@pytest.mark.parametrize("name", ROWS)
def test_constraints(name):
    limits, constraints = ROWS[name]
    assert clarabel(fit, constraints) > 1.1 * clarabel(fit)
    result, worst = assert_solves(CompositeProblem(FIT, limits), fit, constraints, passes=20000)
    assert result.max_violation == pytest.approx(worst, abs=1e-12)


@pytest.mark.parametrize(("threads", "divided"), [(1, False), (3, False), (2, True)])
def test_constrained_lasso(threads, divided, monkeypatch):
    if divided:
        monkeypatch.setattr(ssp_effort, "_WHOLE_STORE_SIZE", 100)
    problem = CompositeProblem([FIT, parts.L1Penalty(4)], parts.LinearConstraints(C, upper=d))
    options = {"threads": threads, "local_steps": 60 if divided else None}
    assert_solves(problem, fit + 4 * cp.norm1(x), [C @ x <= d], passes=20000, **options)


def test_robust_svm_whose_cones_bind():
    # x is the weights, the offset, and each class's extra margin s ≥ max(0, ‖Dw‖ − 1).
    v, eye = cp.Variable(N + 3), np.eye(N + 3)
    rows = np.column_stack([A, np.ones(40), -labels * (labels > 0), -labels * (labels < 0)])
    spreads = [np.sqrt(A[labels == label].var(axis=0))[:, None] * eye[:N] for label in (1, -1)]
    problem = CompositeProblem(
        [parts.HingeLoss(rows, labels), parts.L1Penalty(np.r_[np.ones(N), 0, 0, 0])],
        [parts.ConeConstraints(each, 0, eye[[N + 1 + i]], 1) for i, each in enumerate(spreads)],
        parts.Box(np.r_[np.full(N + 1, -np.inf), 0, 0]),
    )
    objective = cp.sum(cp.pos(1 - cp.multiply(labels, rows @ v))) + cp.norm1(v[:N])
    cones = [cp.norm(each @ v) <= v[N + 1 + i] + 1 for i, each in enumerate(spreads)]
    signs = [v[N + 1 :] >= 0]
    assert clarabel(objective, cones + signs) > 1.1 * clarabel(objective, signs)
    assert_solves(problem, objective, cones + signs)


def test_semi_infinite_problem():
    # The tangents of the unit circle leave the disc, on which 3x + 4y is least at -(3, 4)/5.
    tangents = parts.Constraint(
        lambda x, t: np.cos(t) * x[0] + np.sin(t) * x[1] - 1,
        lambda x, t: [np.cos(t), np.sin(t)],
        sample=lambda rng: rng.uniform(0, 2 * np.pi),
    )
    result = solve(CompositeProblem(parts.LinearCost([3, 4]), tangents))
    assert result.objective == pytest.approx(-5, rel=1e-6)
    assert result.x == pytest.approx([-0.6, -0.8], abs=1e-3)
    assert result.max_violation == pytest.approx(max(np.linalg.norm(result.x) - 1, 0), abs=1e-3)


def test_callables_mix_with_ready_made_parts():
    problem = CompositeProblem(
        [
            parts.SquaredLoss(A[:20], b[:20]),
            parts.Loss(
                lambda x: A[20:].T @ (A[20:] @ x - b[20:]),
                value=lambda x: ((A[20:] @ x - b[20:]) ** 2).sum() / 2,
            ),
            parts.L1Penalty(2),
            parts.Penalty(lambda x, step: x / (1 + 8 * step), value=lambda x: 4 * x @ x),
        ],
        [
            parts.LinearConstraints(C, upper=1 + d),
            parts.Ball(1.2),
            parts.ConvexSet(lambda x: np.minimum(x, 0.5)),
        ],
        parts.Box(lower=-0.7),
    )
    constraints = [C @ x <= 1 + d, cp.norm(x) <= 1.2, x <= 0.5, x >= -0.7]
    assert_solves(problem, fit + 2 * cp.norm1(x) + 4 * cp.sum_squares(x), constraints)


def test_least_squares_from_its_store(tmp_path):
    LeastSquares(A, b, C=C, d=d, lower=-0.5).save(tmp_path / "store")
    assert_solves(read(tmp_path / "store"), fit, [C @ x <= d, x >= -0.5], passes=20000)


@pytest.mark.parametrize("rows", [3, 8], ids=["wide", "tall"])
def test_linear_program(rows):
    problem = LinearProgram(b[:N], C[:rows], row_upper=d[:rows], upper=2, offset=3, maximize=True)
    optimum = -clarabel(-b[:N] @ x - 3, [C[:rows] @ x <= d[:rows], x >= 0, x <= 2])
    result = solve(problem, method="ssp", max_passes=200000)
    assert result.objective == pytest.approx(optimum, rel=1e-2)
    assert result.objective == pytest.approx(b[:N] @ result.x + 3)
    assert result.max_violation < 1e-2
