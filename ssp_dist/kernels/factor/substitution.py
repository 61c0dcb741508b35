"""Products with a matrix, and the two halves of a solve with its factor. See fronts.py."""

import numpy as np

from ssp_dist.kernels.factor.fronts import Factor, Lower, Supernodes
from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.lanes import LANES, load, prefetch, spread, total

_GROUP = 4  # columns of a supernode that share one loop over their rows, on the way forward
_DENSE_WIDTH = 4  # On the way back, a supernode this wide works on a dense copy of its rows.
_AHEAD = 256  # entries of L, which are asked for: the processor cannot follow four short columns
_ONE, _TWO, _THREE = map(unsigned, (1, 2, 3))
# A group's first column; where that begins in the panels and in the rows; and the rows below it.
_Group = tuple[int, int, int, int]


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


@inline
def _shifts(at: int, top: int, below: int) -> tuple[int, int, int, int]:
    """For four columns from `at` on: added to a place in `rows`, each gives its entry there."""
    first = at - top
    second = first + below - 1
    third = second + below - 2
    return unsigned(first), unsigned(second), unsigned(third), unsigned(third + below - 3)


@inline
def _forward_group(
    rows: np.ndarray, factor: Factor, vector: np.ndarray, group: _Group, count: int
) -> None:
    """`count` is a literal, so that the columns beyond it cost nothing."""
    (panels, inverses), (column, at, top, below) = factor, group
    j, k, (a, b, c, d) = unsigned(column), unsigned(top), _shifts(at, top, below)
    u, v, w, x = vector[j], 0.0, 0.0, 0.0
    vector[j] = u * inverses[j]
    if count > 1:
        v = vector[j + _ONE] - panels[a + k] * u
        vector[j + _ONE] = v * inverses[j + _ONE]
        k += _ONE
    if count > 2:
        w = vector[j + _TWO] - panels[a + k] * u - panels[b + k] * v
        vector[j + _TWO] = w * inverses[j + _TWO]
        k += _ONE
    if count > 3:
        x = vector[j + _THREE] - panels[a + k] * u - panels[b + k] * v - panels[c + k] * w
        vector[j + _THREE] = x * inverses[j + _THREE]
        k += _ONE
    coming = at + _AHEAD + count * below
    while k < unsigned(top + below):
        prefetch(panels, coming)
        coming += count
        change = panels[a + k] * u
        change = change + panels[b + k] * v if count > 1 else change
        change = change + panels[c + k] * w if count > 2 else change
        vector[rows[k]] -= change + panels[d + k] * x if count > 3 else change
        k += _ONE


@lean_kernel
def forward(matrix: Lower, supernodes: Supernodes, factor: Factor, vector: np.ndarray) -> None:
    """Divides the interior by L·D, and leaves on the border what the Schur complement must meet."""
    indptr, indices, data = matrix
    rows, inverses = supernodes.rows, factor.inverses
    for j in range(supernodes.columns[0]):
        value = vector[j] = vector[j] * inverses[j]
        for k in range(indptr[j], indptr[j + _ONE]):
            vector[indices[k]] -= data[k] * value
    at = 0
    for s in range(supernodes.columns.size - 2):
        first, width, height, top = _shape(supernodes, s)
        for c in range(0, width, _GROUP):
            count, below = min(width - c, _GROUP), height - c - 1
            group = first + c, at, top + c + 1, below
            if count == 4:
                _forward_group(rows, factor, vector, group, 4)
            elif count == 1:
                _forward_group(rows, factor, vector, group, 1)
            elif count == 2:
                _forward_group(rows, factor, vector, group, 2)
            else:
                _forward_group(rows, factor, vector, group, 3)
            at += count * below - count * (count - 1) // 2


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
