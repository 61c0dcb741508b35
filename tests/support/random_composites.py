"""Random separable composite problems, each with its twin in CVXPY."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ssp_dist import CompositeProblem
from ssp_dist import composite as parts

LOSSES = ("squared", "absolute", "hinge", "huber", "quantile", "logistic")


class Twins(NamedTuple):
    """Ours has columns in wild units and far from 0. Its x is `to_theirs` of the twin's."""

    ours: CompositeProblem
    theirs: cp.Problem
    x: cp.Variable
    to_theirs: Any


def loss_pair(name, ours, theirs, b, weight, x):
    z, labels = theirs @ x, np.where(b > np.median(b), 1.0, -1.0)
    part, terms = {
        "squared": lambda: (parts.SquaredLoss(ours, b, weight=weight), cp.square(z - b) / 2),
        "absolute": lambda: (parts.AbsoluteLoss(ours, b, weight=weight), cp.abs(z - b)),
        "huber": lambda: (
            parts.HuberLoss(ours, b, delta=0.3, weight=weight),
            cp.huber(z - b, 0.3) / 2,
        ),
        "quantile": lambda: (
            parts.QuantileLoss(ours, b, quantile=0.8, weight=weight),
            cp.maximum(0.8 * (b - z), 0.2 * (z - b)),
        ),
        "hinge": lambda: (
            parts.HingeLoss(ours, labels, weight=weight),
            cp.pos(1 - cp.multiply(labels, z)),
        ),
        "logistic": lambda: (
            parts.LogisticLoss(ours, labels, weight=weight),
            cp.logistic(-cp.multiply(labels, z)),
        ),
    }[name]()
    return part, weight @ terms


def random_twins(seed):
    """Some are infeasible, and some unbounded. The last column is often an intercept."""
    rng = np.random.default_rng(seed)

    def chance(share):
        return rng.random() < share

    n = int(rng.choice([2, 5, 12, 40]))
    x, truth, has_intercept = cp.Variable(n), rng.normal(size=n), chance(0.6)
    plain = np.arange(n) < n - has_intercept
    units = 10.0 ** (rng.uniform(-4, 4, n) * chance(0.5))
    to_theirs, density = np.diag(units), rng.choice([0.3, 1.0])
    if has_intercept and density == 1 and chance(0.5):
        to_theirs[-1, :-1] = (units * 10.0 ** rng.uniform(0, 6, n))[:-1]

    def matrix(rows):
        entries = rng.normal(size=(rows, n)) + rng.choice([0, 3]) * rng.normal(size=(rows, 1))
        entries = entries.round() if chance(0.3) and density < 1 else entries
        return entries * (rng.random((rows, n)) < density)

    terms, objective = [], cp.Constant(0)
    for name in rng.choice(LOSSES, rng.choice([0, 1, 1, 1, 1, 2])):
        A = matrix(m := int(rng.choice([8, 60, 300])))
        A[:, ~plain] = 1.0
        weight = rng.integers(4, size=m) * 10 ** rng.uniform(-1, 1) if chance(0.4) else np.ones(m)
        b, ours = A @ truth + 3 * rng.standard_t(3, size=m), A @ to_theirs
        part, term = loss_pair(name, sp.csr_array(ours) if chance(0.5) else ours, A, b, weight, x)
        terms.append(part)
        objective += term
    if chance(0.5):
        l1 = plain * 10 ** rng.uniform(-2, 1.5)
        terms.append(parts.L1Penalty(l1 * units))
        objective += l1 @ cp.abs(x)
    if chance(0.3):
        ridge = plain * 10 ** rng.uniform(-2, 1.5)
        terms.append(parts.RidgePenalty(ridge * units**2))
        objective += ridge @ cp.square(x) / 2
    if not terms or chance(0.2):
        cost = plain * rng.normal(size=n)
        terms.append(parts.LinearCost(cost * units))
        objective += cost @ x
    limits, constraints, domain = [], [], None
    if chance(0.4):
        lower = np.where(plain & (rng.random(n) < 0.7), rng.choice([0, -1, 0.1], n), -np.inf)
        upper = np.where(plain & (rng.random(n) < 0.5), 1.0, np.inf)
        domain, truth = parts.Box(lower / units, upper / units), np.clip(truth, lower, upper)
        constraints += _between(lower, x, upper)
    if chance(0.5):
        C = matrix(m := int(rng.choice([1, n, 5 * n]))) * plain
        centre = C @ truth + rng.normal(size=m) * chance(0.2)
        room = rng.random(m) * (rng.random(m) > 0.3 * min(n / m, 1))
        lower, upper = np.where(rng.random(m) < 0.5, centre - room, -np.inf), centre + room
        sizes = 10.0 ** (rng.uniform(-3, 3, m) * chance(0.5))
        scaled = sizes[:, None] * C * units
        limits.append(parts.LinearConstraints(scaled, lower=sizes * lower, upper=sizes * upper))
        constraints += _between(lower, C @ x, upper)
    ours = CompositeProblem(terms, limits, domain, size=n)
    return Twins(ours, cp.Problem(cp.Minimize(objective), constraints), x, to_theirs)


def _between(lower, value, upper):
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    sides = (below, value >= lower), (above, value <= upper)
    return [side.args[0][at] <= side.args[1][at] for at, side in sides if at.size]
