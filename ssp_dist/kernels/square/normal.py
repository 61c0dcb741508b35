"""The normal equations of least squares, as a sparse square system."""

import numpy as np

from ssp_dist.kernels.integers import unsigned
from ssp_dist.kernels.jit import lean_kernel
from ssp_dist.kernels.square.matrix import Csr, Outer

_ONE = unsigned(1)


@lean_kernel
def list_pairs(rows: Csr, weights: np.ndarray, diagonal: np.ndarray, pairs: Outer) -> int:
    """Lists the terms of AᵀWA above its diagonal, and gives their count. `diagonal` gains its own.

    A term for the same place as the one before it is added to that.
    """
    indptr, indices, data = rows
    count = unsigned(0)
    for i in range(unsigned(weights.size)):
        for a in range(indptr[i], indptr[i + _ONE]):
            row, weighted = indices[a], weights[i] * data[a]
            diagonal[row] += weighted * data[a]
            for b in range(unsigned(a) + _ONE, unsigned(indptr[i + _ONE])):
                column, last = indices[b], count - _ONE
                if count and pairs.rows[last] == row and pairs.columns[last] == column:
                    pairs.data[last] += weighted * data[b]
                else:
                    pairs.rows[count], pairs.columns[count] = row, column
                    pairs.data[count] = weighted * data[b]
                    count += _ONE
    return count


@lean_kernel
def find_signs(matrix: Csr, longest: int, signs: np.ndarray, queue: np.ndarray) -> None:
    """Sets `signs`, which start as 0, so that sᵢ·aᵢⱼ·sⱼ < 0 along a spanning forest.

    If any signs make all those entries negative, these do. Rows longer than `longest` have no say.
    """
    indptr, indices, data = matrix
    head = tail = unsigned(0)
    for root in range(unsigned(signs.size)):
        if signs[root]:
            continue
        signs[root], queue[tail] = 1.0, root
        tail += _ONE
        while head < tail:
            i = unsigned(queue[head])
            head += _ONE
            if indptr[i + _ONE] - indptr[i] > longest:
                continue
            for k in range(indptr[i], indptr[i + _ONE]):
                j = indices[k]
                if not signs[j]:
                    signs[j], queue[tail] = -signs[i] if data[k] > 0 else signs[i], j
                    tail += _ONE
