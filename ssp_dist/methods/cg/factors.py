"""Triangular factors of the Hessian over the free variables. SciPy's LAPACK is slow to import, and
many runs need no factor, so it is imported late."""

import numpy as np

_DEPENDENT = 1e-13  # a unit column this near to the span of the others adds only rounding
_WEAK = 1e-5  # and one this near magnifies the gradient's rounding enough to matter
_ALIKE = 100.0  # columns whose norms are within this factor are taken to be in the same units
_SHIFT, _SHIFT_GROWTH = 1e-11, 100.0  # added to a unit diagonal, until rounding cannot outweigh it


def compressed(sketch: np.ndarray) -> np.ndarray:
    """A matrix with the same Gram matrix, and no more rows than columns."""
    sketch = sketch[sketch.any(axis=1)]
    return np.asarray(np.linalg.qr(sketch, mode="r")) if len(sketch) > sketch.shape[1] else sketch


class QrFactor:
    """Applies the pseudo-inverse of SᵀS, over the free columns of S.

    A step then has no part that the rows cannot see, so dependent columns share their work. In
    columns of the same units, that leads to the solution of least norm.
    """

    def __init__(self, sketch: np.ndarray, free: np.ndarray):
        from scipy.linalg import qr

        norms = np.sqrt(np.einsum("ij,ij->j", sketch, sketch))
        self._columns = np.flatnonzero(free & (norms > 0))
        self._scale = norms = norms[self._columns]
        self._basis: np.ndarray | None = None
        if not norms.size:
            return
        if norms.max() <= _ALIKE * norms.min():
            self._scale = np.full(norms.size, norms.max())
        scaled = sketch[:, self._columns] / self._scale
        triangle, order = qr(scaled, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
        self._columns, self._scale = self._columns[order], self._scale[order]
        rank = np.count_nonzero(abs(triangle.diagonal()) > _DEPENDENT)
        self._upper = np.asfortranarray(triangle[:rank])
        if rank < norms.size:
            self._basis, self._upper = qr(self._upper.T, mode="economic", check_finite=False)

    def solve(self, gradient: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """Leaves out what `rounding` in the gradient's entries could explain. Along a weak
        direction that would be a long step, whose own rounding would undo the rest."""
        from scipy.linalg.blas import dtrsv

        answer = np.zeros(gradient.size)
        if self._columns.size:
            upper, basis = self._upper, self._basis
            scaled = gradient[self._columns] / self._scale
            half = dtrsv(upper, scaled, trans=1) if basis is None else dtrsv(upper, scaled @ basis)
            pivots, noise = abs(upper.diagonal()), (rounding[self._columns] / self._scale).max()
            half[(pivots < _WEAK) & (pivots * abs(half) < noise)] = 0.0
            scaled = dtrsv(upper, half) if basis is None else basis @ dtrsv(upper, half, trans=1)
            answer[self._columns] = scaled / self._scale
        return answer


class CholeskyFactor:
    """Far cheaper for sparse rows, but blind to columns that are dependent to within √_SHIFT."""

    def __init__(self, hessian: np.ndarray, free: np.ndarray):
        """Reads the lower triangle of `hessian`."""
        from scipy.linalg.lapack import dpotrf

        self._columns = columns = np.flatnonzero(free & (hessian.diagonal() > 0))
        self._scale = np.sqrt(hessian.diagonal()[columns])
        shift, failed = _SHIFT, columns.size > 0
        while failed and shift < 1 / _SHIFT:
            scaled = hessian[np.ix_(columns, columns)]
            scaled /= self._scale
            scaled /= self._scale[:, None]
            np.fill_diagonal(scaled, 1 + shift)
            self._upper, failed = dpotrf(scaled.T, overwrite_a=True, clean=False)
            shift *= _SHIFT_GROWTH
        self.is_blind = bool(columns.size and self._upper.diagonal().min() ** 2 < shift)

    def solve(self, gradient: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """The shift keeps `rounding` harmless."""
        from scipy.linalg.blas import dtrsv

        answer = np.zeros(gradient.size)
        if self._columns.size:
            half = dtrsv(self._upper, gradient[self._columns] / self._scale, trans=1)
            answer[self._columns] = dtrsv(self._upper, half) / self._scale
        return answer
