"""The standard form of a cone program, and the removal of what a modelling tool added to reach it.

    minimise cᵀx + ½ Σ q_j x_j²   subject to   Kx − b in {0} × [0, ∞) × cones,  lower ≤ x ≤ upper

Such a tool gives each norm and each square a variable of its own, and writes bounds as rows. The
sweeps would have to make all of those feasible, and they would make the short side long.

    a variable t that is only in    becomes
    one equation, with a square     a squared loss on that row, or a cost on its one other variable
    one head, with a cost           a cone whose head has a fixed multiplier
    one head and one inequality     that inequality, added to the head
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ssp_dist.kernels.cones.geometry import TAIL
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.problems.saddle import INF


class StandardForm(NamedTuple):
    K: sp.csc_array  # with no repeated entries, and no zeros
    b: np.ndarray
    equations: int
    inequalities: int
    cones: np.ndarray  # their numbers of rows
    columns: Terms
    squares: sp.csr_array  # rows F, which add ½‖Fx‖² to the cost


class _Links(NamedTuple):
    """Some entries of K, with at most one in a row or a column."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def pick(self, chosen: np.ndarray) -> "_Links":
        return _Links(*(each[chosen] for each in self))


class Folded:
    """`rows`, `columns` and `offset` are the smaller problem. Its squares come last."""

    def __init__(self, form: StandardForm):
        self._form, (count, size) = form, form.K.shape
        self._by_rows, self._first_cone = form.K.tocsr(), form.equations + form.inequalities
        self._is_head = np.zeros(count, bool)
        self._is_head[self._first_cone + np.cumsum(form.cones) - form.cones] = True
        curvature, right = np.zeros(count), form.b.copy()
        curvature[self._first_cone :] = np.where(self._is_head[self._first_cone :], 0.0, TAIL)
        right[form.equations : self._first_cone] = right[self._is_head] = INF
        self._terms = Terms(form.b.copy(), right, curvature, *np.full((2, count), [[-INF], [INF]]))
        self._columns = Terms(*(each.copy() for each in form.columns))
        self._has_row, self._has_column = np.ones(count, bool), np.ones(size, bool)
        self._find_auxiliaries()
        self._find_curvatures()
        self._find_bounds()
        self.columns = Terms(*(each[self._has_column] for each in self._columns))
        self.rows = self._remaining_rows()

    def _find_auxiliaries(self) -> None:
        (K, b, equations, *_), (cost, _, q, lower, upper) = self._form, self._form.columns
        lengths, terms = np.diff(K.indptr), self._terms
        is_plain = upper == INF
        is_plain[self._form.squares.indices] = False

        def entries(length: int, place: int) -> _Links:
            columns = np.flatnonzero(is_plain & (lengths == length))
            at = K.indptr[columns] + place
            return _Links(K.indices[at], columns, K.data[at])

        def is_radius(links: _Links) -> np.ndarray:
            """Whether t sets a head, with no lower bound but one that the cone implies."""
            i, j, a = links
            is_implied = (np.diff(self._by_rows.indptr)[i] == 1) & (lower[j] * a <= b[i])
            return self._is_head[i] & (a > 0) & (q[j] == 0) & ((lower[j] == -INF) | is_implied)

        i, j, a = single = entries(1, 0)
        i, j, a = self._losses = _first_in_rows(
            single, (i < equations) & (q[j] > 0) & (lower[j] == -INF)
        )
        terms.curvature[i] = a * a / q[j]
        terms.left[i] = terms.right[i] = b[i] + a * cost[j] / q[j]
        self.offset = -float((cost[j] ** 2 / q[j]).sum()) / 2

        i, j, a = self._norms = _first_in_rows(
            single, is_radius(single) & (cost[single.columns] > 0)
        )
        terms.lower[i] = terms.upper[i] = -cost[j] / a
        terms.right[i] = b[i]

        (i, j, a), heads = entries(2, 0), entries(2, 1)
        is_cap = (
            (equations <= i) & (i < self._first_cone) & (a < 0) & (cost[j] == 0) & (b[i] > -INF)
        )
        is_cap &= is_radius(heads) & (np.diff(self._by_rows.indptr)[heads.rows] == 1)
        chosen = np.flatnonzero(is_cap)[np.unique(i[is_cap], return_index=True)[1]]
        self._caps, self._capped = _Links(i, j, a).pick(chosen), heads.pick(chosen)
        self._ratios = -self._capped.values / self._caps.values
        terms.left[self._capped.rows] += self._ratios * b[self._caps.rows]
        self._has_row[self._caps.rows] = False
        for links in (self._losses, self._norms, self._caps):
            self._has_column[links.columns] = False

    def _find_curvatures(self) -> None:
        """Makes a quadratic cost of each squared loss that has one variable left."""
        K, (b, _, curvature, _, _), (left, right, q, _, _) = (
            self._by_rows,
            self._terms,
            self._columns,
        )
        i, t, _ = self._losses.pick(np.diff(K.indptr)[self._losses.rows] == 2)
        at = K.indptr[i] + (K.indices[K.indptr[i]] == t)
        links = _Links(i, K.indices[at], K.data[at])
        i, j, a = self._curved = links.pick(self._has_column[links.columns])
        q += np.bincount(j, a * a / curvature[i], q.size)
        left[:] = right[:] = left - np.bincount(j, a * b[i] / curvature[i], q.size)
        self.offset += float((b[i] ** 2 / curvature[i]).sum()) / 2
        self._has_row[i] = False

    def _find_bounds(self) -> None:
        """Makes a bound of each row with one entry, unless the variable's bounds would cross."""
        K, (b, right, *_), (*_, lower, upper) = self._by_rows, self._terms, self._columns
        i = np.flatnonzero(np.diff(K.indptr[: self._first_cone + 1]) == 1)
        links = _Links(i, K.indices[K.indptr[i]], K.data[K.indptr[i]])
        i, j, a = links = links.pick(self._has_column[links.columns])
        low, high = np.where(a > 0, b[i], right[i]) / a, np.where(a > 0, right[i], b[i]) / a
        given = lower.copy(), upper.copy()
        np.maximum.at(lower, j, low)
        np.minimum.at(upper, j, high)
        is_crossed = lower > upper
        lower[is_crossed], upper[is_crossed] = given[0][is_crossed], given[1][is_crossed]
        self._has_row[i[~is_crossed[j]]] = False
        self._bounds = []  # the rows that give the lower bounds, and those that give the upper
        for level, bound in ((low, lower), (high, upper)):
            found = links.pick((level == bound[j]) & np.isfinite(level) & ~is_crossed[j])
            self._bounds.append(found.pick(np.unique(found.columns, return_index=True)[1]))

    def _remaining_rows(self) -> Rows:
        K, F, kept = self._by_rows, self._form.squares, np.flatnonzero(self._has_row)
        sources, factors = np.arange(K.shape[0]), np.ones(K.shape[0])
        sources[self._capped.rows], factors[self._capped.rows] = self._caps.rows, self._ratios
        if kept.size < K.shape[0]:
            K = K[sources[kept]]
            if (self._ratios != 1).any():
                K.data *= np.repeat(factors[kept], np.diff(K.indptr))
        indptr = np.concatenate([K.indptr, K.indptr[-1] + F.indptr[1:].astype(np.int64)])
        indices, data = np.concatenate([K.indices, F.indices]), np.concatenate([K.data, F.data])
        if not self._has_column.all():
            stays = self._has_column[indices]
            indptr = indptr - np.searchsorted(np.flatnonzero(~stays), indptr)
            indices = (np.cumsum(self._has_column, dtype=np.uint32) - np.uint32(1))[indices[stays]]
            data = data[stays]
        squared = np.full((5, F.shape[0]), [[0.0], [0.0], [1.0], [-INF], [INF]])
        terms = (np.append(v[kept], more) for v, more in zip(self._terms, squared, strict=True))
        return Rows(indptr.astype(np.uint32), indices.astype(np.uint32), data, Terms(*terms))

    def restrict(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point of the standard form, as one of the smaller problem."""
        squares = np.zeros(self._form.squares.shape[0])
        return x[self._has_column], np.append(y[self._has_row], squares)

    def whole_x(self, x: np.ndarray, is_ray: bool = False) -> np.ndarray:
        whole = np.zeros(self._has_column.size)
        whole[self._has_column] = x
        s = self._by_rows @ whole - (0.0 if is_ray else self._form.b)
        for i, j, a in (self._losses, self._caps):
            whole[j] = -s[i] / a
        if (norms := self._norms).rows.size:
            heads = np.flatnonzero(self._is_head)
            lengths = np.sqrt(np.add.reduceat(np.where(self._is_head, 0.0, s * s), heads))
            radii = lengths[np.searchsorted(heads, norms.rows)]
            whole[norms.columns] = (radii - s[norms.rows]) / norms.values
        return whole

    def whole_y(self, y: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """The multipliers at the whole x. With None for that, y is a certificate."""
        (K, *_, F), (cost, _, q, lower, upper) = self._form, self._columns
        whole = np.zeros(self._has_row.size)
        whole[self._has_row] = y[: y.size - F.shape[0]]
        whole[self._caps.rows] = self._ratios * whole[self._capped.rows]
        reduced_costs = -(K.T @ whole)
        if x is not None:
            # The dual objective takes a variable with a curvature at its best for y, and not at x.
            reduced_costs += cost + F.T @ (F @ x)
            best = np.clip(np.divide(-reduced_costs, q, out=x.copy(), where=q > 0), lower, upper)
            reduced_costs += q * best
            i, j, a = self._curved
            whole[i] = (self._terms.left[i] - a * best[j]) / self._terms.curvature[i]
        for (i, j, a), side in zip(self._bounds, (np.maximum, np.minimum), strict=True):
            whole[i] += side(reduced_costs[j], 0.0) / a
        return whole


def _first_in_rows(links: _Links, is_fit: np.ndarray) -> _Links:
    fit = links.pick(is_fit)
    return fit.pick(np.unique(fit.rows, return_index=True)[1])
