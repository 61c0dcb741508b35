"""The Newton model where a Gram matrix would lose its weak directions to rounding.

A *sketch* S holds a few random sums of the rows for each column, and has ‖Sp‖ ≈ ‖√D·Ap‖ for every
p. Its QR factor undoes any collinearity without squaring it, and preconditions conjugate gradients.
"""

from collections.abc import Callable

import numpy as np

from ssp_dist.kernels.fits.newton_products import SKETCH_COPIES
from ssp_dist.methods.newton.model import ImplicitHessian, Move, Work

_ROWS_PER_COLUMN = 4  # of a sketch: an iteration then about halves the error
_CHEAP_FLOPS, _TALLEST_CHEAP = 10**7, 2000  # A narrow sketch may be taller, and converges faster.
_DEPENDENT = 1e-13  # A unit column this near to the span of the others adds only rounding.
_ACCURACY = 1e-4  # of each face's solve
_GRADED = 100.0  # Rows that much larger than the typical one would swamp it without pivots.
_ALIKE = 100.0  # Columns whose norms are within this factor are taken to be in the same units.


def sketch_shape(rows: int, columns: int) -> tuple[int, int]:
    """Its height, and the copies of each row in it: 1 where it is the matrix itself."""
    cheap = min(_CHEAP_FLOPS // (columns * columns + 1), _TALLEST_CHEAP)
    height = SKETCH_COPIES * -(-max(_ROWS_PER_COLUMN * columns, cheap) // SKETCH_COPIES)
    return (rows, 1) if rows <= height else (height, SKETCH_COPIES)


def _pivoted_triangle(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R and the order of the columns. With the largest rows first, small ones keep their digits
    (Cox and Higham, Stability of Householder QR factorization for weighted least squares, 1998)."""
    from scipy.linalg import qr  # slow to import

    by_size = matrix[np.argsort(-abs(matrix).max(axis=1, initial=0.0), kind="stable")]
    triangle, order = qr(by_size, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
    return triangle[: matrix.shape[1]], order


class Sketch:
    """SᵀS + diag(added) over some columns, as scale·RᵀR·scale for a square R."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, scales: np.ndarray, added: np.ndarray
    ):
        """`scales` are the columns' units. Without anything `added`, the rank may fall short."""
        norms, in_use = 1 / scales, rows.any(axis=0)
        if in_use.any() and norms[in_use].max() <= _ALIKE * norms[in_use].min():
            norms = np.full(norms.size, norms[in_use].max())
        rows = rows[rows.any(axis=1)] / norms
        self.columns, self.scale, self.least_pivot = columns, norms, 0.0
        sizes = abs(rows).max(axis=1, initial=0.0)
        if len(rows) and not added.any():
            self.least_pivot = _DEPENDENT * float(np.median(sizes)) * len(rows) ** 0.5
        if len(rows) > norms.size and sizes.max() < _GRADED * np.median(sizes):
            rows = np.asarray(np.linalg.qr(rows, mode="r"))  # which is faster without pivots
        if added.any() or len(rows) != norms.size:
            triangle, order = _pivoted_triangle(np.vstack([rows, np.diag(np.sqrt(added) / norms)]))
            rows = triangle[:, np.argsort(order)]
        self.root = rows

    def times(self, direction: np.ndarray) -> np.ndarray:
        return self.scale * ((self.root @ (self.scale * direction)) @ self.root)


class QrFactor:
    """Applies the pseudo-inverse of a Sketch, over its free columns.

    A step then has no part that the rows cannot see, so dependent columns share their work. In
    columns of the same units, that leads to the solution of least norm.
    """

    def __init__(self, sketch: Sketch, is_free: np.ndarray, rounding: np.ndarray):
        """`rounding` is that of the gradient's entries, for all coordinates."""
        free = np.flatnonzero(is_free[sketch.columns])
        triangle, order = _pivoted_triangle(sketch.root[:, free])
        self._columns, self._scale = sketch.columns[free[order]], sketch.scale[free[order]]
        rank = np.count_nonzero(abs(triangle.diagonal()) > sketch.least_pivot)
        self._pivots = triangle.diagonal()[:rank]
        rows = triangle[:rank] / self._pivots[:, None]
        self._upper = np.asfortranarray(rows[:, :rank])
        self._noise = np.sqrt((rounding[self._columns] / self._scale)[:rank] ** 2 @ self._upper**2)
        self._least_norm = np.linalg.qr(rows.T) if 0 < rank < free.size else None

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """Leaves out what rounding could explain. Along a weak direction that would be a long
        step, whose own rounding would undo the rest."""
        from scipy.linalg.blas import dtrsv

        answer = np.zeros(gradient.size)
        if rank := self._pivots.size:
            half = dtrsv(self._upper, (gradient[self._columns] / self._scale)[:rank], trans=1)
            half = np.where(abs(half) > self._noise, half / self._pivots**2, 0.0)
            if self._least_norm is None:
                scaled = dtrsv(self._upper, half)
            else:
                scaled = self._least_norm[0] @ dtrsv(self._least_norm[1], half, trans=1)
            answer[self._columns] = scaled / self._scale
        return answer


class SketchedHessian(ImplicitHessian):
    """A sketch of only some columns is added to the diagonal preconditioner."""

    def __init__(
        self,
        times: Callable[[np.ndarray], np.ndarray],
        diagonal: np.ndarray,
        sketch: Sketch,
        rounding: np.ndarray,
    ):
        super().__init__(times, diagonal)
        self._sketch, self._rounding = sketch, rounding
        self._is_whole = len(sketch.columns) == len(diagonal)
        self.most_faces = 100 if self._is_whole else self.most_faces

    def preconditioner(self, is_free: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        factor, diagonal = QrFactor(self._sketch, is_free, self._rounding), is_free / self.diagonal
        return factor.solve if self._is_whole else lambda g: factor.solve(g) + diagonal * g

    def first_goal(self, size: float, slope: np.ndarray, goal: float) -> float:
        return size * (_ACCURACY**2 if self._is_whole else goal / self.size(slope))

    def descend(
        self, x: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray, goal: float
    ) -> Work[Move]:
        """No bound lets go before its face is solved, since a weak direction may yet return."""
        if not self._is_whole:
            return (yield from super().descend(x, slope, low, high, goal))
        product, is_whole = np.zeros(len(x)), True
        while True:
            move, change = yield from self.solve(slope + product, low - x, high - x, goal)
            blocked = np.where(move > 0, x >= high, x <= low) & (move != 0)
            if not blocked.any():
                found = yield from self.project(x, slope + product, move, change, low, high)
                x, product = found.point, product + found.product
                blocked = ((x <= low) | (x >= high)) & (low < high) & (move != 0)
                if found.is_whole or not blocked.any() or self.is_spent:
                    return Move(x, product, is_whole and found.is_whole)
            low, high, is_whole = np.where(blocked, x, low), np.where(blocked, x, high), False
