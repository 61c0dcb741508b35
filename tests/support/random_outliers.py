"""Seeded fits with huge numbers in their data, and systems whose rows differ in size.

Each has a reference that the huge numbers cannot fool: it is exact, or it solves the tame problem
that the outlier's limit gives.
"""

import warnings
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import ssp_dist
from ssp_dist import composite as parts
from ssp_dist.api.fitting.training import Loader
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.tables.convert import Site
from ssp_dist.problems.svm.problem import Svm

LOSSES = ("quantile", "logistic", "squared", "huber", "hinge", "least squares")
PLACES = ("target", "feature", "weight")


class Case(NamedTuple):
    name: str
    problem: Any
    x: np.ndarray | None  # None where the reference has no one answer
    compared: slice = slice(None)


def outlier_fit(seed, rows=(40, 400)):
    """The last column is an intercept. One outlier of 1e6 to 1e15, or up to five among targets."""
    rng = np.random.default_rng(seed)
    loss, place = LOSSES[seed % 6], PLACES[seed // 6 % 3]
    is_classifier = loss in ("logistic", "hinge")
    place = "feature" if is_classifier and place == "target" else place
    m, n, huge = int(rng.integers(*rows)), int(rng.integers(2, 8)), 10 ** rng.uniform(6, 15)
    A = np.c_[rng.normal(size=(m, n)), np.ones(m)]
    b, weight = A @ rng.normal(size=n + 1).clip(-1, 1) + rng.normal(size=m), np.ones(m)
    b = np.where(b > np.median(b), 1.0, -1.0) if is_classifier else b
    penalty = rng.choice(["l1", "ridge", "none"] if loss != "hinge" else ["l1", "ridge"])
    l1, ridge = (np.r_[np.ones(n), 0] * (penalty == each) for each in ("l1", "ridge"))
    if loss == "least squares":
        penalty, l1, ridge = "none", 0 * l1, 0 * ridge
    elif loss == "squared":
        l1 *= m / 5  # which leaves some coefficients at 0
    if place == "target":
        count = rng.integers(1, 6)
        b[:count] = huge * rng.choice([-1, 1], count)
    elif place == "feature":
        A[0, 0] = huge * rng.choice([-1, 1])
    else:
        weight[0] = huge
    name = f"{loss}, {penalty}, {place} of {huge:.0e}, {m} x {n}"
    if loss == "least squares":
        A, b = A * np.sqrt(weight)[:, None], b * np.sqrt(weight)
        return Case(
            name, ssp_dist.LeastSquares(A, b), _exact(A, b, np.ones(m), l1, ridge), slice(-1)
        )
    part = {
        "squared": parts.SquaredLoss,
        "quantile": lambda *data, weight: parts.QuantileLoss(*data, quantile=0.7, weight=weight),
        "huber": lambda *data, weight: parts.HuberLoss(*data, delta=1.0, weight=weight),
        "logistic": parts.LogisticLoss,
        "hinge": parts.HingeLoss,
    }[loss](A, b, weight=weight)
    problem = ssp_dist.CompositeProblem([part, parts.L1Penalty(l1), parts.RidgePenalty(ridge)])
    if loss == "squared":
        return Case(name, problem, _exact(A, b, weight, l1, ridge), slice(-1))
    return Case(name, problem, limit(loss, place, A, b, weight, l1, ridge), slice(-1))


def outlier_svm(seed, rows=(40, 400)):
    """A sparse SVM, or for every third seed a robust one, with one feature of 1e6 to 1e15."""
    rng, noise = np.random.default_rng(seed), 3.0 * (seed % 3 == 2)
    m, n, huge = int(rng.integers(*rows)), int(rng.integers(2, 8)), 10 ** rng.uniform(6, 15)
    X = rng.normal(size=(m, n))
    y = np.sign(X @ rng.normal(size=n).clip(-1, 1) + rng.normal(size=m))
    X[0, 0], workspace = huge * rng.choice([-1, 1]), Workspace()
    store = Loader(workspace, Site(None), has_labels=True, for_svm=True).load(X, y, None).store
    name = f"svm, noise {noise}, feature of {huge:.0e}, {m} x {n}"
    l1 = np.r_[np.ones(n), 0]
    x = (
        _robust_svm(X, y, noise)
        if noise
        else limit("hinge", "feature", np.c_[X, np.ones(m)], y, None, l1, 0 * l1)
    )
    return Case(name, Svm(store, workspace, noise=noise), x, slice(n))


def _robust_svm(X, y, noise):
    """In units of each feature's deviation, where the outlier is tame."""
    deviations = {label: np.sqrt(noise * X[y == label].var(axis=0)) for label in (-1, 1)}
    units, x = np.maximum(*deviations.values()), cp.Variable(X.shape[1] + 1)
    objective = cp.norm1(x[:-1] / units)
    for label, each in deviations.items():
        margin = cp.maximum(1, cp.norm(cp.multiply(each / units, x[:-1])))
        objective += cp.sum(cp.pos(margin - label * (X[y == label] / units @ x[:-1] + x[-1])))
    answer = _unique_minimum(objective, [], x)
    return None if answer is None else answer[:-1] / units


def _exact(A, b, weight, l1, ridge):
    """The normal equations in rational numbers, for one guess of the signs after another."""
    A, b, weight, l1, ridge = (np.vectorize(Fraction, "O")(v) for v in (A, b, weight, l1, ridge))
    hessian, right = (A.T * weight) @ A + np.diag(ridge), (A.T * weight) @ b
    signs = np.zeros(len(l1), "O")
    for _ in range(40):
        x, free = np.zeros(len(l1), "O"), np.flatnonzero((signs != 0) | (l1 == 0))
        table = np.c_[hessian[np.ix_(free, free)], (right - l1 * signs)[free]]
        for j in range(len(table)):
            table[j] /= table[j, j]
            table -= np.outer(table[:, j] * (np.arange(len(table)) != j), table[j])
        x[free] = table[:, -1]
        slope = right - hessian @ x
        if (crossed := np.flatnonzero(x * signs < 0)).size:
            signs[crossed[0]] = 0
        elif (freed := np.flatnonzero(abs(slope) > l1)).size:
            signs[freed[0]] = 1 if slope[freed[0]] > 0 else -1
        else:
            return x.astype(float)
    return None


def limit(loss, place, A, b, weight, l1, ridge):
    """The coefficients as the outlier grows without bound, by Clarabel."""
    x, limits = cp.Variable(A.shape[1]), []
    rest = slice(None) if place == "target" else slice(1, None)
    z, target = A[rest] @ x, np.clip(b, -100, 100)[rest]  # Beyond the fit, only a side counts.
    objective = l1 @ cp.abs(x) + ridge @ cp.square(x) / 2
    objective += cp.sum(
        {
            "quantile": lambda: cp.maximum(0.7 * (target - z), 0.3 * (z - target)),
            "huber": lambda: cp.huber(z - target, 1.0) / 2,
            "logistic": lambda: cp.logistic(-cp.multiply(target, z)),
            "hinge": lambda: cp.pos(1 - cp.multiply(target, z)),
        }[loss]()
    )
    if place == "feature":
        is_one_sided = loss in ("logistic", "hinge")
        limits = [np.sign(A[0, 0]) * b[0] * x[0] >= 0 if is_one_sided else x[0] == 0]
    elif place == "weight" and loss == "logistic":
        objective += cp.exp(np.log(weight[0]) - b[0] * A[0] @ x)
    elif place == "weight":
        limits = [b[0] * A[0] @ x >= 1 if loss == "hinge" else A[0] @ x == b[0]]
    return _unique_minimum(objective, limits, x)


def _unique_minimum(objective, limits, x):
    answers = []
    for tilt in (-1e-6, 1e-6):  # The two differ where the optimum is not unique.
        tilted = objective + tilt * np.cos(np.arange(x.size)) @ x
        with warnings.catch_warnings(action="ignore"):
            try:
                cp.Problem(cp.Minimize(tilted), limits).solve(
                    cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-12, tol_feas=1e-11
                )
            except cp.SolverError:
                return None
        answers.append(x.value)
    is_unique = x.value is not None and abs(answers[0] - answers[1]).max() < 1e-4
    return answers[0] if is_unique and abs(x.value).max() < 50 else None


def scaled_system(seed, most=60):
    """A square or tall system with a known x, whose rows are then scaled over up to 1e12."""
    rng = np.random.default_rng(seed)
    kind, n = ("dense", "tall", "grid", "sparse")[seed % 4], int(rng.integers(4, most))
    if kind == "grid":
        side = max(int(n**0.5), 3)
        line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
        edge = np.pad(np.zeros((side - 2,) * 2), 1, constant_values=1).ravel()
        A = sp.diags_array(edge) + sp.diags_array(1 - edge) @ sp.kronsum(line, line)
    elif kind == "sparse":
        A = sp.random_array((n, n), density=3 / n, rng=rng) + 3 * sp.eye_array(n)
    else:
        A = rng.normal(size=(n * (3 if kind == "tall" else 1), min(n, 300)))
    (m, n), A = A.shape, sp.csr_array(A)
    exponents = rng.uniform(0, 12, m)
    if rng.random() < 0.5:
        exponents = rng.uniform(4, 12) * (rng.random(m) < rng.choice([0.05, 0.5, 0.95]))
    x, sizes = rng.normal(size=n), 10 ** (exponents - rng.uniform(0, 12))
    problem = ssp_dist.LeastSquares(sp.diags_array(sizes) @ A, sizes * (A @ x))
    return Case(f"{kind}, {m} x {n}", problem, x)


def error(case, result):
    """Of the coefficients, as a share of the largest one or of 1."""
    wanted = case.x[case.compared]
    return abs(result.x[case.compared] - wanted).max() / max(abs(wanted).max(), 1.0)
