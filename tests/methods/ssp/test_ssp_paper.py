"""ssp against the paper: its equations step by step, and the rates of its theorems."""

import itertools

import numpy as np
import pytest

from ssp_dist import CompositeProblem, solve
from ssp_dist import composite as parts
from ssp_dist.methods.ssp.shard import SspShard

L, MU, BETA = 40.0, 50.0, 1.5
K0 = int(8 * L / MU - 1)
EARLY, LATE = 200, 6400
# The options, α_k, and the weight of x_j given α_j.
RULES = {
    "constant": (
        {"step_rule": "constant", "step_size": 0.02},
        lambda k: 0.02,
        lambda j, step: step * (2 - step * L),
    ),
    "decaying": (
        {"step_size": 0.02, "gamma": 0.7},
        lambda k: 0.02 / (k + 1) ** 0.7,
        lambda j, step: step * (2 - step * L),
    ),
    "switching": (
        {"mu": MU},
        lambda k: min(1 / L, 8 / (MU * (k + 1))),
        lambda j, step: (j + 1) ** 2 * (j > K0),
    ),
}


def algorithm_1(x, step_at, gradient, prox, project, h, samples):
    """Equations (6) to (8), giving x_1, x_2, ..."""
    for k, (zeta, xi) in enumerate(samples):
        v = project(prox(x - step_at(k) * gradient(x, zeta), step_at(k)))
        value, slope = h(v, xi)
        x = project(v - BETA * max(value, 0) / (slope @ slope) * slope)
        yield x


def soft(x, reach):
    return np.sign(x) * np.maximum(abs(x) - reach, 0)


def onto_ball(x):
    return x / max(1, np.linalg.norm(x))


def expected_point(points, rule, average):
    _, step_at, weight_of = RULES[rule]
    weights = [weight_of(j, step_at(j)) for j in range(1, len(points) + 1)]
    return points[-1] if average == "last" else np.average(points, axis=0, weights=weights)


@pytest.mark.parametrize(("rule", "average"), list(itertools.product(RULES, ["last", "all"])))
def test_compiled_steps_are_the_papers(rule, average, monkeypatch):
    rng = np.random.default_rng(1)
    A, b, C = rng.normal(size=(5, 4)), 5 * rng.normal(size=5), rng.normal(size=(6, 4))
    D, e, start = rng.normal(size=(3, 4)), rng.normal(size=3) / 9, np.full(4, 0.4)
    problem = CompositeProblem(
        [parts.SquaredLoss(A, b), parts.L1Penalty(0.3)],
        [
            parts.LinearConstraints(C[:3], upper=0.2),
            parts.ConeConstraints(D, e, C[3:], 0.2, shared=True),
        ],
        parts.Ball(),
    )
    samples, draw = [], SspShard._draw
    of_loss, of_constraint = (store.origin(0) for store in problem._stores)

    def recording(*arguments):
        *_, draws = drawn = draw(*arguments)
        rows = of_loss[draws.loss_rows[:, 0]], of_constraint[draws.constraint_rows[:, 0]]
        samples.extend(zip(*rows, strict=True))
        return drawn

    def h(x, i):
        if i < 3:
            return C[i] @ x - 0.2, C[i]
        norm = np.linalg.norm(D @ x + e)
        return norm - C[i] @ x - 0.2, D.T @ (D @ x + e) / norm - C[i]

    monkeypatch.setattr(SspShard, "_draw", recording)
    options, step_at, _ = RULES[rule]
    options = options | {"batch": 1, "beta": BETA, "lipschitz": L, "average": average}
    result = solve(problem, max_passes=8, warm_start=start, **options)

    def gradient(x, i):
        return 5 * (A[i] @ x - b[i]) * A[i]

    points = list(
        algorithm_1(start, step_at, gradient, lambda x, a: soft(x, 0.3 * a), onto_ball, h, samples)
    )
    assert len(points) > 3 * K0
    assert result.x == pytest.approx(expected_point(points, rule, average), abs=1e-12)


@pytest.mark.parametrize("rule", RULES)
def test_steps_with_callables_are_the_papers(rule):
    zetas, xis, start = [], [], np.array([0.5, -0.5, 0.5])

    def gradient(x, zeta):
        return 9 * (x - 3 * zeta)

    def prox(x, step):
        return soft(x, 0.3 * step)

    def noting_gradient(x, zeta):
        zetas.append(zeta)
        return gradient(x, zeta)

    def noting_value(x, xi):
        if len(xis) < len(zetas):  # and so not a measurement
            xis.append(xi)
        return xi @ x - 0.2

    def sample(rng):
        return rng.normal(size=3)

    problem = CompositeProblem(
        [parts.Loss(noting_gradient, sample=sample), parts.Penalty(prox)],
        parts.Constraint(noting_value, lambda x, xi: xi, sample=sample),
        parts.ConvexSet(onto_ball),
        size=3,
    )
    options, step_at, _ = RULES[rule]
    options = options | {"batch": 1, "beta": BETA, "lipschitz": L, "average": "all"}
    result = solve(problem, max_passes=2.05, warm_start=start, **options)
    samples = zip(zetas, xis, strict=True)
    points = list(
        algorithm_1(
            start, step_at, gradient, prox, onto_ball, lambda x, xi: (xi @ x - 0.2, xi), samples
        )
    )
    assert len(points) > 3 * K0
    assert result.x == pytest.approx(expected_point(points, rule, "all"), abs=1e-12)


def mean_errors(problem, errors, passes, **options):
    options = {"batch": 1, "average": "all", "local_steps": 2000} | options
    runs = (solve(problem, max_passes=passes, seed=seed, **options) for seed in range(6))
    return np.mean([errors(result.x) for result in runs], axis=0)


def powers(early, late):
    """The p in error ~ 1/k^p, from the errors after EARLY and LATE passes."""
    return np.log(early / late) / np.log(LATE / EARLY)


def test_rate_of_theorem_7():
    # ‖x − 1‖₁ with half of x held to x_j ≤ 0. It starts at the optimum, so all error is the steps'.
    best = np.repeat([0.0, 1.0], 5)
    problem = CompositeProblem(
        parts.AbsoluteLoss(np.eye(10), np.ones(10)),
        parts.LinearConstraints(np.eye(10)[:5], upper=0),
    )

    def errors(x):
        return abs(x[5:] - 1).sum(), np.linalg.norm(np.maximum(x[:5], 0))

    options = {"step_size": 0.1, "warm_start": best + 1e-3}
    early, late = (mean_errors(problem, errors, limit, **options) for limit in (EARLY, LATE))
    gap, distance = powers(early, late)
    assert gap > 0.35
    assert 0.3 < distance < 0.46  # ln(k)/√k has 0.38 here, and the last iterate 0.5


def test_rate_of_theorem_9():
    # Each x_j has two targets, whose mean is 1 or −1, and is held to x_j ≤ 0.
    targets, best = np.r_[np.tile([2, 0], 5), np.tile([0, -2], 5)], np.tile([0, -1], 5)
    problem = CompositeProblem(
        parts.SquaredLoss(np.vstack([np.eye(10)] * 2), targets),
        parts.LinearConstraints(np.eye(10), upper=0),
    )

    def errors(x):
        return ((x - best) ** 2).sum(), (np.maximum(x, 0) ** 2).sum()

    early, late = (mean_errors(problem, errors, limit, mu=2) for limit in (EARLY, LATE))
    squared_error, squared_distance = powers(early, late)
    assert squared_error > 0.9
    assert squared_distance > 1.85
    assert late[0] < mean_errors(problem, errors, LATE, mu=2, average="last")[0] / 2


def test_rate_of_corollary_10():
    rng = np.random.default_rng(2)
    A, C, best = rng.normal(size=(60, 8)), rng.normal(size=(20, 8)), rng.normal(size=8)
    problem = CompositeProblem(
        parts.SquaredLoss(A, A @ best), parts.LinearConstraints(C, upper=C @ best)
    )
    runs = (
        solve(problem, max_passes=limit, batch=1, step_rule="constant", average="last")
        for limit in (10, 20, 30)
    )
    digits = [-np.log10(np.linalg.norm(result.x - best)) for result in runs]
    first, second = np.diff(digits)
    assert first > 2
    assert second == pytest.approx(first, rel=0.35)  # as many new digits in as many passes
