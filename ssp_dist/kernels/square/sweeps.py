"""Gauss-Seidel sweeps over one part, and its products. See matrix.py for L, D, U and E.

A sweep projects onto one row after another, each along its own unknown. An unknown whose diagonal
entry is 0 stays at 0.
"""

import numpy as np

from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.square.matrix import Csr, Inner, Outer

_ONE = unsigned(1)


@inline
def _less_row(value: float, matrix: Csr, i: int, vector: np.ndarray) -> float:
    for k in range(matrix.indptr[i], matrix.indptr[i + _ONE]):
        value -= matrix.data[k] * vector[matrix.indices[k]]
    return value


@inline
def _inverse(value: float) -> float:
    return 1 / value if value else 0.0


@lean_kernel
def sweep_down(inner: Inner, r: np.ndarray, z: np.ndarray) -> None:
    """z = (D + L)⁻¹r, which leaves the residual −(U + E)z."""
    for i in range(unsigned(z.size)):
        z[i] = _less_row(r[i], inner.lower, i, z) * _inverse(inner.diagonal[i])


@lean_kernel
def restrict(upper: Csr, z: np.ndarray, aggregates: np.ndarray, coarse: np.ndarray) -> None:
    """Adds up −Uz over each aggregate. An unknown in none has the aggregate −1."""
    coarse[:] = 0.0
    for i in range(unsigned(z.size)):
        if aggregates[i] >= 0:
            coarse[unsigned(aggregates[i])] += _less_row(0.0, upper, i, z)


@lean_kernel
def restrict_outer(
    outer: Outer, ghosts: np.ndarray, aggregates: np.ndarray, coarse: np.ndarray
) -> None:
    for k in range(unsigned(outer.data.size)):
        aggregate = aggregates[outer.rows[k]]
        if aggregate >= 0:
            coarse[unsigned(aggregate)] -= outer.data[k] * ghosts[outer.columns[k]]


@lean_kernel
def prolong(coarse: np.ndarray, aggregates: np.ndarray, z: np.ndarray) -> None:
    for i in range(unsigned(z.size)):
        if aggregates[i] >= 0:
            z[i] += coarse[unsigned(aggregates[i])]


@lean_kernel
def sweep_up(inner: Inner, r: np.ndarray, old: np.ndarray, z: np.ndarray, w: np.ndarray) -> None:
    """Solves (D + U)z = r − L·old, and makes w = (L + D + U)z. `w` may be `r` itself."""
    lower, diagonal, upper = inner
    for back in range(z.size):
        i = unsigned(z.size - 1 - back)
        value = w[i] = _less_row(r[i], lower, i, old)
        # The nearest unknown was found last, so it is needed last.
        for k in range(signed(upper.indptr[i + _ONE]) - 1, signed(upper.indptr[i]) - 1, -1):
            value -= upper.data[unsigned(k)] * z[upper.indices[unsigned(k)]]
        z[i] = value * _inverse(diagonal[i])
    for i in range(unsigned(z.size)):
        w[i] = -_less_row(-w[i], lower, i, z)


@lean_kernel
def multiply(inner: Inner, z: np.ndarray, w: np.ndarray) -> None:
    """w = (L + D + U)z"""
    for i in range(unsigned(z.size)):
        value = _less_row(-inner.diagonal[i] * z[i], inner.lower, i, z)
        w[i] = -_less_row(value, inner.upper, i, z)


@lean_kernel
def add_outer(outer: Outer, ghosts: np.ndarray, factor: float, w: np.ndarray) -> None:
    """w += factor·E·ghosts"""
    for k in range(unsigned(outer.data.size)):
        w[outer.rows[k]] += factor * outer.data[k] * ghosts[outer.columns[k]]


@lean_kernel
def residual(
    inner: Inner,
    outer: Outer,
    x: np.ndarray,
    ghosts: np.ndarray,
    b: np.ndarray,
    r: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """r = b − Ax, and sizes = |A||x|."""
    lower, diagonal, upper = inner
    for i in range(unsigned(x.size)):
        activity = diagonal[i] * x[i]
        size = abs(activity)
        for k in range(lower.indptr[i], lower.indptr[i + _ONE]):
            term = lower.data[k] * x[lower.indices[k]]
            activity, size = activity + term, size + abs(term)
        for k in range(upper.indptr[i], upper.indptr[i + _ONE]):
            term = upper.data[k] * x[upper.indices[k]]
            activity, size = activity + term, size + abs(term)
        r[i], sizes[i] = b[i] - activity, size
    for k in range(unsigned(outer.data.size)):
        term = outer.data[k] * ghosts[outer.columns[k]]
        r[outer.rows[k]] -= term
        sizes[outer.rows[k]] += abs(term)
