"""Seeded LPs with every kind of row and bound, and HiGHS's answers to them."""

from typing import NamedTuple

import numpy as np
import scipy.optimize

import ssp_dist


class Lp(NamedTuple):
    c: np.ndarray
    A: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def problem(self, **options):
        return ssp_dist.LinearProgram(*self[:4], lower=self.lower, upper=self.upper, **options)

    def rescaled(self, rng, decades):
        rows, columns = (10 ** rng.uniform(-decades, decades, n) for n in self.A.shape)
        A = rows[:, None] * self.A * columns
        row_bounds = self.row_lower * rows, self.row_upper * rows
        return Lp(self.c * columns, A, *row_bounds, self.lower / columns, self.upper / columns)

    def reordered(self, rng):
        i, j = map(rng.permutation, self.A.shape)
        row_bounds = self.row_lower[i], self.row_upper[i]
        return Lp(self.c[j], self.A[i][:, j], *row_bounds, self.lower[j], self.upper[j])

    def highs(self):
        """(status, objective). Feasibility is settled first, as HiGHS may leave that open."""
        for cost in (0 * self.c, self.c):
            answer, _ = self._linprog(cost)
            if not answer.success:
                return "unbounded" if cost is self.c else "infeasible", None
        return "optimal", answer.fun

    def highs_point(self):
        answer, y = self._linprog(self.c)
        return answer.x, y

    def _linprog(self, cost):
        above, below = np.isfinite(self.row_upper), np.isfinite(self.row_lower)
        A = np.vstack([self.A[above], -self.A[below], 0 * cost])
        b = np.r_[self.row_upper[above], -self.row_lower[below], 1]
        answer = scipy.optimize.linprog(cost, A, b, bounds=np.c_[self.lower, self.upper])
        y = np.zeros(len(self.A))
        if answer.success:
            y[above] += answer.ineqlin.marginals[: above.sum()]
            y[below] -= answer.ineqlin.marginals[above.sum() : -1]
        return answer, y


def bounds_around(rng, centre, gaps, odds):
    """Fixed, upper, lower, ranged and free, and a multiplier with a sign that each allows."""
    kind = rng.choice(5, len(centre), p=odds)
    low = np.where(
        kind == 0, centre, np.where((kind == 1) | (kind == 4), -np.inf, centre - gaps[0])
    )
    high = np.where(
        kind == 0, centre, np.where((kind == 2) | (kind == 4), np.inf, centre + gaps[1])
    )
    multiplier = rng.normal(size=len(centre))
    multiplier = np.select([kind == 1, kind == 2], [-abs(multiplier), abs(multiplier)], multiplier)
    return low, high, multiplier * (kind != 4)


def solvable_lp(seed, rows, columns):
    """Feasible, bounded, and with few enough equations that x and y are each unique."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.4)
    x, odds = rng.normal(size=columns), (0.06, 0.3, 0.3, 0.28, 0.06)
    *row_bounds, y = bounds_around(rng, A @ x, rng.random((2, rows)), odds)
    *bounds, reduced_cost = bounds_around(rng, x, rng.random((2, columns)), odds)
    return Lp(A.T @ y + reduced_cost, A, *row_bounds, *bounds)


def any_lp(seed):
    """Small and often degenerate: about half are optimal, and the rest infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(0, 14), rng.integers(1, 14)
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < rng.uniform(0.2, 1))
    c, x = rng.normal(size=columns), rng.integers(-3, 4, columns) * 1.0
    if seed % 2:
        A, c = np.round(2 * A), np.round(2 * c)
    activity = A @ x + (seed % 3 == 0) * rng.integers(-4, 5, rows)
    row_bounds = bounds_around(rng, activity, rng.integers(3, size=(2, rows)), None)[:2]
    return Lp(
        c, A, *row_bounds, *bounds_around(rng, x, rng.integers(3, size=(2, columns)), None)[:2]
    )
