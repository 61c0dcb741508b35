"""Seeded least squares on raw data, with optima from LAPACK, SciPy's BVLS and Clarabel.

Each problem is drawn and solved in a tame form, and then given other units, origins and nearly
collinear columns. Its entries are multiples of 1/256, so that this changes no optimum.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

import ssp_dist

KINDS = ("plain", "offset", "collinear", "large mean", "tiny rows", "heavy rows", "dependent")
KINDS += ("powers", "wide")
CONSTRAINTS = ("none", "bounds", "inequalities", "infeasible")


class Fit(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    C: np.ndarray
    d: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def problem(self):
        rows = {"C": sp.csr_array(self.C), "d": self.d} if self.d.size else {}
        A = sp.csr_array(self.A)
        return ssp_dist.LeastSquares(A, self.b, lower=self.lower, upper=self.upper, **rows)

    def loss(self, x):
        return float(np.sum((self.A @ x.astype(np.longdouble) - self.b) ** 2) / 2)

    def violation(self, x):
        excess = self.C @ x.astype(np.longdouble) - self.d - 1e-14 * (abs(self.C) @ abs(x))
        return float(np.r_[excess, self.lower - x, x - self.upper].max(initial=0))

    def optimum(self):
        """None if no x is feasible."""
        bounded = np.isfinite([self.lower, self.upper]).any()
        dependent = np.linalg.matrix_rank(self.A) < self.A.shape[1]  # which misleads BVLS
        if self.d.size or (bounded and dependent):
            return self._by_clarabel()
        norms = np.linalg.norm(self.A, axis=0)
        norms[norms == 0] = 1
        A, box = self.A / norms, (self.lower * norms, self.upper * norms)
        if bounded:
            x = scipy.optimize.lsq_linear(A, self.b, box, "bvls", 1e-15, max_iter=1000).x
        else:
            x = scipy.linalg.lstsq(A, self.b, cond=1e-13)[0]
        return self.loss(x / norms)

    def _by_clarabel(self):
        import clarabel

        (m, n), eye = self.A.shape, np.eye(self.A.shape[1])
        rows, sides = np.r_[self.C, eye, -eye], np.r_[self.d, self.upper, -self.lower]
        rows, sides = rows[np.isfinite(sides)], sides[np.isfinite(sides)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        answer = clarabel.DefaultSolver(
            sp.diags_array(np.r_[np.zeros(n), np.ones(m)], format="csc"),
            np.zeros(n + m),
            sp.block_array([[self.A, -sp.eye_array(m)], [rows, None]], format="csc"),
            np.r_[self.b, sides],
            [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(len(sides))],
            settings,
        ).solve()
        status = str(answer.status).removeprefix("Almost")
        assert status in ("Solved", "PrimalInfeasible"), status
        return answer.obj_val if status == "Solved" else None

    def shifted(self, shift):
        """In the variable x + shift."""
        b, d = self.b + self.A @ shift, self.d + self.C @ shift
        return Fit(self.A, b, self.C, d, self.lower + shift, self.upper + shift)

    def rescaled(self, columns, inequalities):
        A, C = self.A * columns, inequalities[:, None] * self.C * columns
        return Fit(A, self.b, C, self.d * inequalities, self.lower / columns, self.upper / columns)

    def mixed_with_first(self, amounts):
        """Adds multiples of the first column, whose variable is free, to the others."""
        A, C = (M + np.outer(M[:, 0], np.r_[0, amounts]) for M in (self.A, self.C))
        return self._replace(A=A, C=C)


def any_fit(seed, most_columns=30):
    """Its name, the problem as given, the same rescaled and shifted, and their optimum."""
    rng = np.random.default_rng(seed)
    kind, constraints = KINDS[seed % len(KINDS)], rng.choice(CONSTRAINTS, p=[0.35, 0.3, 0.3, 0.05])
    tame = _tame(rng, kind, constraints, int(most_columns ** rng.uniform(0.25, 1)) + 1)
    n, moved = tame.A.shape[1], tame
    if kind not in ("tiny rows", "heavy rows", "powers"):  # whose sums would be rounded
        moved = tame.shifted(np.round(rng.normal(size=n) * 10 ** rng.uniform(0, 6)))
    fits = [tame, moved]
    if kind in ("offset", "collinear"):
        amounts = np.round(10 ** rng.uniform(3, 9.3, n - 1)) * (rng.random(n - 1) < 0.5)
        fits = [tame.mixed_with_first(amounts), tame.mixed_with_first(amounts[::-1])]
    if kind == "large mean":
        fits = [fit.shifted(np.eye(n)[0] * 10.0 ** rng.integers(4, 11)) for fit in fits]
    units = (2.0 ** rng.integers(-most, most, size) for most, size in ((25, n), (8, tame.d.size)))
    return f"{kind}, {constraints}", fits[0], fits[1].rescaled(*units), tame.optimum()


def _tame(rng, kind, constraints, n):
    def draw(*shape):
        return np.round(256 * rng.normal(size=shape)) / 256

    m = rng.integers(1, n + 1) if kind == "wide" else n + int(n * 10 ** rng.uniform(-1, 1.3)) + 1
    A = draw(m, n) * (rng.random((m, n)) < rng.choice([max(0.1, 5 / n), 1]))
    if kind in ("offset", "large mean"):
        A[:, 0] = 1
    elif kind == "dependent":
        A[:, n // 2 :] = A[:, : n // 2] @ rng.integers(-1, 2, (n // 2, n - n // 2))
    elif kind == "powers":
        A[:, :9] = rng.random((m, 1)) ** np.arange(min(n, 9))
    elif kind == "tiny rows":
        A[n:] *= np.where(rng.random((m - n, 1)) < 0.3, 10 ** rng.uniform(-16, -6, (m - n, 1)), 1)
    x = draw(n)
    b = np.round(2**16 * (A @ x + rng.choice([0, 0.01, 1, 10]) * rng.normal(size=m))) / 2**16
    if kind == "heavy rows":
        weights = 10 ** rng.uniform(-4, 2 if constraints in CONSTRAINTS[2:] else 6, m)
        A, b = weights[:, None] * A, weights * b
    lower, upper, inside = np.full(n, -np.inf), np.full(n, np.inf), x + draw(n) * rng.integers(2)
    if constraints == "bounds" or (constraints != "none" and rng.random() < 0.5):
        lower = np.where(rng.random(n) < 0.6, inside - abs(draw(n)) - 1 / 256, lower)
        upper = np.where(rng.random(n) < 0.4, inside + abs(draw(n)), upper)
        if kind in ("offset", "collinear"):
            lower[0], upper[0] = -np.inf, np.inf
    count = rng.integers(1, 3 * n) if constraints in CONSTRAINTS[2:] else 0
    C = draw(count, n) * (rng.random((count, n)) < rng.choice([max(0.1, 3 / n), 1]))
    d = C @ inside + abs(draw(count)) + 1 / 256
    if constraints == "infeasible":
        C, d = np.r_[C, -C[:3].sum(0, keepdims=True)], np.r_[d, -d[:3].sum() - 1]
    return Fit(A, b, C, d, lower, upper)


def verdict(fit, optimum, result):
    """ "right", "limit" or "wrong"."""
    if result.status.endswith("_limit"):
        return "limit"
    if optimum is None or result.status != "optimal":
        return "right" if optimum is None and result.status == "infeasible" else "wrong"
    distance = max(abs(value - optimum) for value in (fit.loss(result.x), result.objective))
    return "right" if max(distance / (1 + optimum), fit.violation(result.x)) <= 1e-3 else "wrong"
