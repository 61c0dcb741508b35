"""An interior-point step against its equations, solved here as one dense system."""

import numpy as np
import pytest

import ssp_dist
from ssp_dist.methods.dual.finishers import interior
from ssp_dist.methods.dual.finishers.base import leaving_out
from ssp_dist.methods.factor.node import Visit
from ssp_dist.methods.interior import mehrotra
from ssp_dist.problems.base import store_of
from tests.support.two_sided_cases import stored_matrix

INF = np.inf


class Peek(Visit):
    def __init__(self):
        self.found = []

    def up(self, work):
        if work.interior:
            copies = (type(work[k])(*map(np.copy, work[k])) for k in ("items", "bounds"))
            self.found.append((work["ids"], *copies))
        return np.zeros(0)


class Newton:
    """The unknowns are Δt, Δw and Δz. See kernels/interior.py for the letters."""

    def __init__(self, S, items, bounds):
        n, self.w, self.z = len(S), bounds.w, bounds.z
        is_constraint, is_equation = items.kind[:, None] >= 2, items.kind == 3
        signs = np.zeros((self.w.size, n))
        signs[np.arange(self.w.size), bounds.item] = bounds.sign
        P = np.where(is_constraint, S, np.eye(n))
        D = np.where(is_constraint, np.eye(n), np.diag(items.curvature) - S)
        p, d = P @ items.t, D @ items.t + np.where(items.kind < 2, items.cost, 0)
        none, one = np.zeros((self.w.size, n)), np.eye(self.w.size)
        self.matrix = np.block(
            [
                [signs @ P, -one, 0 * one],
                [np.where(is_equation[:, None], P, D), none.T, -signs.T],
                [none, np.diag(self.z), np.diag(self.w)],
            ]
        )
        self.residuals = np.r_[
            self.w + bounds.sign * bounds.level - signs @ p,
            np.where(is_equation, items.cost - p, signs.T @ self.z - d),
        ]
        self.splits = [n, n + self.w.size]

    def direction(self, tau):
        target = np.r_[self.residuals, tau - self.w * self.z]
        return np.split(np.linalg.solve(self.matrix, target), self.splits)

    def lengths(self, dw, dz, fraction=1.0):
        pairs = (self.w, dw), (self.z, dz)
        return [min(fraction / max((-move / at).max(), 1e-9), 1.0) for at, move in pairs]


def mixed_lp(shape, quadratic):
    """It has equations, ranges and both inequalities, and boxed, one-sided and free variables."""
    rng, (m, n) = np.random.default_rng(0), shape
    A, x = rng.normal(size=shape), rng.random(n)
    below, above = (np.resize(v, m) for v in ([0, 1, 1, INF], [0, 1, INF, 1]))
    lower, upper = (np.resize(v, n) for v in ([0, 0, -INF, 0], [2, INF, INF, 3]))
    return ssp_dist.LinearProgram(
        A[0] + np.isfinite(lower),
        A,
        A @ x - below,
        A @ x + above,
        lower=lower,
        upper=upper,
        quadratic=rng.random(n) if quadratic else None,
    )


def first_step(problem, monkeypatch, is_closing):
    """Gives the Newton system at the start, the step, and the iterate before and after it."""
    peek, steps, step = Peek(), [], mehrotra.Mehrotra.step

    def watched(self, aims, _, enough):
        self._visit(peek)
        steps.append((yield from step(self, aims, is_closing, enough)))
        self.settle()
        self._visit(peek)
        return steps[-1]

    monkeypatch.setattr(mehrotra.Mehrotra, "step", watched)
    monkeypatch.setattr(interior, "_MARGINS", (1.0,))  # A wider one would cost a few digits.
    with leaving_out("simplex", eager=True):
        ssp_dist.solve(problem, presolve=False, threads=1, callback=lambda _: bool(steps))
    (ids, items, bounds), (_, *after) = peek.found[:2]
    K = stored_matrix(store_of(problem)).toarray()
    S = np.block([[np.zeros((K.shape[1],) * 2), K.T], [K, np.zeros((K.shape[0],) * 2)]])
    return Newton(S[np.ix_(ids, ids)], items, bounds), steps[0], items, after


@pytest.fixture
def plain(monkeypatch):
    """Mehrotra's own step: no damping, no weights and no further correctors."""
    weighed = mehrotra.Mehrotra._weighed
    monkeypatch.setattr(mehrotra.Mehrotra, "_weighed", lambda s, tally, *_: weighed(s, tally, 1))
    for name in ("_DAMPING", "_CORRECTORS_IF_SHORT", "_CLOSING_CORRECTORS"):
        monkeypatch.setattr(mehrotra, name, 0.0 if name == "_DAMPING" else 0)


@pytest.mark.parametrize("is_closing", [False, True])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("shape", [(7, 10), (11, 6)])
def test_a_step_follows_mehrotras_equations(shape, quadratic, is_closing, plain, monkeypatch):
    problem = mixed_lp(shape, quadratic)
    newton, step, items, (moved, bounds) = first_step(problem, monkeypatch, is_closing)
    w, z = newton.w, newton.z

    def lengths(*arguments):
        found = newton.lengths(*arguments)
        return [min(found)] * 2 if quadratic else found

    tau = w * z
    if not is_closing:
        _, dw, dz = newton.direction(0.0)
        primal, dual = lengths(dw, dz)
        sigma = min(((w + primal * dw) @ (z + dual * dz) / (w @ z)) ** 3, mehrotra._MOST_SIGMA)
        assert step.sigma == pytest.approx(sigma, rel=1e-3)
        tau = sigma * (w * z).mean() - dw * dz
    dt, dw, dz = newton.direction(tau)
    primal, dual = lengths(dw, dz, mehrotra._TO_BOUNDARY)
    assert step.lengths == pytest.approx((primal, dual), rel=1e-3)
    dt *= np.where(items.kind < 2, primal, dual)
    for found, expected in (
        (moved.t, items.t + dt),
        (bounds.w, w + primal * dw),
        (bounds.z, z + dual * dz),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize("shape", [(7, 10), (11, 6)])
def test_weights_and_further_correctors_keep_the_linear_equations(shape, monkeypatch):
    monkeypatch.setattr(mehrotra, "_DAMPING", 0.0)
    monkeypatch.setattr(mehrotra, "_LONG_ENOUGH", 2.0)
    newton, step, items, (moved, bounds) = first_step(mixed_lp(shape, False), monkeypatch, False)
    direction, count = np.r_[moved.dt, bounds.dw, bounds.dz], newton.residuals.size
    scale = abs(newton.residuals).max()
    assert step.solves > 2 and (bounds.w > 0).all() and (bounds.z > 0).all()
    np.testing.assert_allclose(
        newton.matrix[:count] @ direction, newton.residuals, atol=1e-4 * scale
    )
