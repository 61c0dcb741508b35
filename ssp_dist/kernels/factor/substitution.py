"""Products with a matrix, and the two halves of a solve with its factor. See fronts.py."""

import numpy as np

from ssp_dist.kernels.factor.fronts import Factor, Lower, Supernodes
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.lanes import LANES, load, spread, store, total

_DENSE_WIDTH = 4  # a supernode this wide works on a dense copy of its rows
_ONE = unsigned(1)


@lean_kernel
def multiply(matrix: Lower, vector: np.ndarray, sums: np.ndarray) -> None:
    """Adds the product with the symmetric matrix, whose diagonal is 0."""
    indptr, indices, data = matrix
    for j in range(unsigned(indptr.size - 1)):
        value, product = vector[j], 0.0
        for at in range(indptr[j], indptr[j + _ONE]):
            product += data[at] * vector[indices[at]]
            sums[indices[at]] += data[at] * value
        sums[j] += product


@lean_kernel
def multiply_with_sizes(
    matrix: Lower, vector: np.ndarray, sums: np.ndarray, sizes: np.ndarray
) -> None:
    """Adds the product, and to `sizes` the sum of its |terms|."""
    indptr, indices, data = matrix
    for j in range(unsigned(indptr.size - 1)):
        value, product, size = vector[j], 0.0, 0.0
        for at in range(indptr[j], indptr[j + _ONE]):
            i = indices[at]
            product, size = product + data[at] * vector[i], size + abs(data[at] * vector[i])
            sums[i] += data[at] * value
            sizes[i] += abs(data[at] * value)
        sums[j] += product
        sizes[j] += size


@inline
def _shape(supernodes: Supernodes, s: int) -> tuple[int, int, int, int]:
    """Its first column, its width and height, and where its rows begin."""
    columns, row_starts, _ = supernodes
    first, top = signed(columns[unsigned(s)]), signed(row_starts[unsigned(s)])
    following = unsigned(s + 1)
    return first, signed(columns[following]) - first, signed(row_starts[following]) - top, top


@lean_kernel
def forward(
    matrix: Lower, supernodes: Supernodes, factor: Factor, vector: np.ndarray, dense: np.ndarray
) -> None:
    """Divides the interior by L·D, and leaves on the border what the Schur complement must meet."""
    indptr, indices, data = matrix
    rows, (panels, inverses) = supernodes.rows, factor
    for j in range(supernodes.columns[0]):
        value = vector[j] = vector[j] * inverses[j]
        for k in range(indptr[j], indptr[j + _ONE]):
            vector[indices[k]] -= data[k] * value
    at = 0
    for s in range(supernodes.columns.size - 2):
        first, width, height, top = _shape(supernodes, s)
        if width < _DENSE_WIDTH:
            for c in range(width):
                value, shift = vector[unsigned(first + c)], unsigned(at - top - c - 1)
                vector[unsigned(first + c)] = value * inverses[unsigned(first + c)]
                for k in range(unsigned(top + c + 1), unsigned(top + height)):
                    vector[rows[k]] -= panels[k + shift] * value
                at += height - c - 1
            continue
        for k in range(unsigned(height)):
            dense[k] = vector[rows[unsigned(top) + k]]
        for c in range(width):
            value, shift, i = dense[unsigned(c)], at - c - 1, height
            vector[unsigned(first + c)] = value * inverses[unsigned(first + c)]
            # From the bottom up, so that each load finds the last column's store whole.
            while i - LANES > c:
                i -= LANES
                store(dense, i, load(dense, i) - value * load(panels, shift + i))
            for k in range(unsigned(c + 1), unsigned(i)):
                dense[k] -= value * panels[unsigned(shift) + k]
            at += height - c - 1
        for k in range(unsigned(width), unsigned(height)):
            vector[rows[unsigned(top) + k]] = dense[k]


@lean_kernel
def backward(
    matrix: Lower, supernodes: Supernodes, factor: Factor, vector: np.ndarray, dense: np.ndarray
) -> None:
    """Divides the interior by Lᵀ, given the solution on the border."""
    indptr, indices, data = matrix
    rows, (panels, inverses) = supernodes.rows, factor
    at = panels.size
    for s in range(supernodes.columns.size - 3, -1, -1):
        first, width, height, top = _shape(supernodes, s)
        if width < _DENSE_WIDTH:
            for c in range(width - 1, -1, -1):
                at -= height - c - 1
                value, shift = vector[unsigned(first + c)], unsigned(at - top - c - 1)
                for k in range(unsigned(top + c + 1), unsigned(top + height)):
                    value -= panels[k + shift] * vector[rows[k]]
                vector[unsigned(first + c)] = value
            continue
        for k in range(unsigned(width), unsigned(height)):
            dense[k] = vector[rows[unsigned(top) + k]]
        for c in range(width - 1, -1, -1):
            at -= height - c - 1
            products, shift, i = spread(0.0), at - c - 1, height
            while i - LANES > c + 1:
                i -= LANES
                products = products + load(panels, shift + i) * load(dense, i)
            value = vector[unsigned(first + c)] - total(products)
            while i > c + 1:
                i -= 1
                value -= panels[unsigned(shift + i)] * dense[unsigned(i)]
            vector[unsigned(first + c)] = dense[unsigned(c)] = value
    for j in range(supernodes.columns[0]):
        product = 0.0
        for k in range(indptr[j], indptr[j + _ONE]):
            product += data[k] * vector[indices[k]]
        vector[j] -= product * inverses[j]
