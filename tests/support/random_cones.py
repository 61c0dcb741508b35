"""Seeded QPs and cone problems, each with a twin in other units and with another origin."""

import warnings

import cvxpy as cp
import numpy as np

from ssp_dist import CompositeProblem
from ssp_dist import composite as parts
from ssp_dist.cvxpy import SSP
from tests.support.random_composites import LOSSES, loss_pair


def seeded_model(seed, disguised):
    """Gives a problem, the factors from its duals to the plain twin's, and its objective's.

    Odd seeds have cones. Many of the problems are infeasible or unbounded.
    """
    rng, units = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])

    def chance(share):
        return rng.random() < share

    def sizes(count):
        return 10.0 ** (units.uniform(-decades, decades, count) * disguised)

    def matrix(rows):
        return rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density)

    n, density = int(rng.choice([2, 5, 12, 30])), rng.choice([0.4, 1.0])
    decades, far = units.choice([0, 1, 3]), units.choice([0, 10, 1000]) * disguised
    v, inside = cp.Variable(n), rng.normal(size=n)
    x = cp.multiply(unit := sizes(n), v) + (shift := far * units.normal(size=n))
    cost, constraints, factors = rng.normal(size=n) @ x, [], []
    if seed % 2 == 0 or chance(0.3):
        F = matrix(int(rng.choice([1, max(n // 2, 1), 2 * n]))) * 10 ** rng.uniform(-1, 1)
        Q, pull = (F * unit).T @ (F * unit), (F * unit).T @ (F @ shift)
        cost += cp.quad_form(v, Q, assume_PSD=True) / 2 + pull @ v + np.sum((F @ shift) ** 2) / 2
    if seed % 2 and chance(0.4):
        cost += rng.uniform(0.5, 3) * cp.norm(matrix(int(rng.integers(2, 2 * n))) @ x - 1)
    if seed % 2 and chance(0.2):
        cost += cp.sum_squares(matrix(int(rng.integers(1, n + 1))) @ x - 1)
    if seed % 8 == 1:
        cost += cp.sum_squares(x - 2 * inside)
    room = -1.0 if chance(0.25) else 1.0
    for kind in ("<=", "==", "bounds"):
        if chance({"<=": 0.7, "==": 0.4, "bounds": 0.5}[kind]):
            m = int(
                rng.integers(1, (n + 1) // 2 + 1) if kind == "==" else rng.choice([1, n, 4 * n])
            )
            A = -np.eye(n) if kind == "bounds" else matrix(m)
            slack = rng.uniform(min(room / 2, 0.05), 1, len(A)) * (kind != "==")
            gap = cp.multiply(size := sizes(len(A)), A @ x - A @ inside - slack)
            constraints.append(gap == 0 if kind == "==" else gap <= 0)
            factors.append(size)
    for _ in range(int(rng.choice([1, 3, 12])) * (seed % 2)):
        A, c, [size] = matrix(int(rng.choice([1, 2, 5, n + 3]))), matrix(1)[0], sizes(1)
        b, c = rng.normal(size=len(A)), c * chance(0.7)
        d = np.linalg.norm(A @ inside + b) - c @ inside + rng.uniform(min(room, 0.05), 1)
        head, tail = size * (c @ x + d), size * (A @ x + b)
        constraints.append(cp.norm(tail) <= head if chance(0.5) else cp.SOC(head, tail))
        factors.append(size)
    [worth] = sizes(1)
    objective = cp.Maximize(-worth * cost) if chance(0.3) else cp.Minimize(worth * cost)
    return cp.Problem(objective, constraints), [size / worth for size in factors], worth


def clarabel(problem):
    """Gives the status, or None where Clarabel itself is in doubt."""
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cp.CLARABEL)
            status = problem.status
            if status == "unbounded":  # Clarabel says so of any problem whose dual is infeasible.
                found = cp.Problem(cp.Minimize(0), problem.constraints)
                found.solve(solver=cp.CLARABEL)
                status = status if found.status == "optimal" else found.status
    except cp.SolverError:
        return None
    return status if status in ("optimal", "infeasible", "unbounded") else None


def _dual_bound(problem, duals):
    """The least of the plain twin's Lagrangian at these duals, within a box around its optimum."""
    [v], sense = problem.variables(), 1 if isinstance(problem.objective, cp.Minimize) else -1
    value, near = sense * problem.objective.expr, v.value.copy()
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        if isinstance(constraint, cp.SOC):
            head, tail = (np.ravel(each) for each in dual)
            assert np.linalg.norm(tail) <= head[0] * (1 + 1e-9)
            value -= head[0] * cp.sum(constraint.args[0]) + tail @ constraint.args[1]
        else:
            assert isinstance(constraint, cp.constraints.Equality) or np.min(dual) >= 0
            value += cp.sum(cp.multiply(dual, constraint.expr))
    reach = 10 * (1 + abs(near).max())
    bound = cp.Problem(cp.Minimize(value), [cp.abs(v - near) <= reach])
    return sense * bound.solve(solver=cp.CLARABEL)


def disagreement(seed, tol=1e-4, **options):
    """Gives Clarabel's status, and what is wrong with our answer to the disguised twin, or "".

    Duals need not be unique, so ours must prove Clarabel's optimum on the plain twin.
    """
    plain, (ours, factors, worth) = seeded_model(seed, False)[0], seeded_model(seed, True)
    if (expected := clarabel(plain)) is None:
        return None, ""
    with warnings.catch_warnings(action="ignore"):
        ours.solve(solver=SSP(), tol=tol, **options)
        if ours.status != expected:
            return expected, f"the status is {ours.status}"
        if expected != "optimal":
            return expected, ""
        optimum, allowed = plain.value, 2.5 * tol * abs(plain.value) + 1e-6
        if abs(ours.value / worth - optimum) > allowed:
            return expected, f"the objective is {ours.value / worth}, not {optimum}"
        duals = [
            [size * part for part in each.dual_value]
            if isinstance(each, cp.SOC)
            else size * each.dual_value
            for each, size in zip(ours.constraints, factors, strict=True)
        ]
        if abs((bound := _dual_bound(plain, duals)) - optimum) > 2 * allowed:
            return expected, f"the duals prove {bound}, not {optimum}"
    return expected, ""


def seeded_parts(seed):
    """A CompositeProblem that needs cones, its twin in CVXPY, and that one's variable."""
    rng = np.random.default_rng([seed, 2])
    n = int(rng.choice([3, 8, 20]))
    x, truth = cp.Variable(n), rng.normal(size=n) * (np.arange(n) < n // 2)
    A, weight = rng.normal(size=(m := int(rng.choice([5, 60])), n)), rng.uniform(0.5, 2, m)
    part, cost = loss_pair(LOSSES[seed % 5], A, A, A @ truth + rng.normal(size=m), weight, x)
    terms, limits, constraints, domain = [part], [], [], None
    kinds = {seed % 6, *np.flatnonzero(rng.random(9) < 0.25)}
    if 0 in kinds:
        groups = [np.arange(i, min(i + 2 + (seed % 4 == 0), n)) for i in range(0, n, 2)]
        terms.append(parts.GroupPenalty(groups, m / 4))
        cost += m / 4 * sum(cp.norm(x[group]) for group in groups)
    for kind in kinds & {1, 2, 3}:  # cones with their own A, with a shared one, and a single one
        count, height = 1 if kind == 3 else 6, int(rng.integers(1, 4))
        G = rng.normal(size=(height * (count if kind == 1 else 1), n)) * (rng.random(n) < 0.7)
        b, C = rng.normal(size=len(G)) * (rng.random(len(G)) < 0.7), rng.normal(size=(count, n))
        d = rng.uniform(1, 4, count)
        limits.append(parts.ConeConstraints(G, b, C, d, shared=kind == 2))
        rows = np.resize(np.arange(len(G)), (count, height))
        constraints += [cp.norm(G[r] @ x + b[r]) <= C[i] @ x + d[i] for i, r in enumerate(rows)]
    if 4 in kinds:
        domain = parts.Ball(0.8, 0.1)
        constraints.append(cp.norm(x - 0.1) <= 0.8)
    if 5 in kinds:
        limits, domain = [*limits, *filter(None, [domain])], parts.Simplex(1.5)
        constraints += [x >= 0, cp.sum(x) == 1.5]
    if 6 in kinds:
        terms += [parts.L1Penalty(0.5), parts.RidgePenalty(0.1), parts.LinearCost(truth)]
        cost += 0.5 * cp.norm1(x) + 0.05 * cp.sum_squares(x) + truth @ x
    if 7 in kinds:
        limits.append(
            parts.LinearConstraints(C := rng.normal(size=(2, n)), lower=0.1, upper=[0.1, 1])
        )
        constraints += [C @ x >= 0.1, C @ x <= [0.1, 1]]
    if 8 in kinds:
        limits.append(parts.Box(-0.2, 1))
        constraints += [x >= -0.2, x <= 1]
    return CompositeProblem(terms, limits, domain), cp.Problem(cp.Minimize(cost), constraints), x
