"""L·D·Lᵀ of a sparse quasi-definite matrix, which needs no pivoting (Vanderbei, 1995).

Row k of L is found by a triangular solve, whose pattern lies on the paths from the entries of row
k to the root of the elimination tree (Liu, 1990).
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import lean_kernel

_CANCELLED = 1e-15  # a pivot below this share of its terms is only rounding


class Triangle(NamedTuple):
    """The entries below the diagonal: by rows for the matrix, and by columns for L."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray


@lean_kernel
def count_columns(
    matrix: Triangle, most: int, parent: np.ndarray, counts: np.ndarray, seen: np.ndarray
) -> bool:
    """Fills in the tree and the lengths of L's columns, unless they add up to over `most`."""
    indptr, indices, _ = matrix
    for k in range(parent.size):
        parent[k], counts[k], seen[k] = k, 0, k
        for at in range(indptr[k], indptr[k + 1]):
            j = indices[at]
            while seen[j] != k:
                if parent[j] == j:
                    parent[j] = k
                seen[j] = k
                counts[j] += 1
                most -= 1
                j = parent[j]
        if most < 0:
            return False
    return True


@lean_kernel
def factorise(
    matrix: Triangle,
    parent: np.ndarray,
    factor: Triangle,
    pivots: np.ndarray,
    row: np.ndarray,
    work: np.ndarray,
) -> None:
    """Turns `pivots` from the matrix's diagonal into D. `row` is zeros, and `work` has 3 rows."""
    indptr, indices, data = matrix
    starts, rows, values = factor
    ends, seen, path = work[0], work[1], work[2]
    for k in range(parent.size):
        ends[k], seen[k], top = starts[k], k, parent.size
        for at in range(indptr[k], indptr[k + 1]):
            j, length = indices[at], 0
            row[j] = data[at]
            while seen[j] != k:
                path[length], seen[j] = j, k
                j, length = parent[j], length + 1
            for back in range(length - 1, -1, -1):
                top -= 1
                path[top] = path[back]
        pivot, size = pivots[k], abs(pivots[k])
        for place in range(top, parent.size):
            j = path[place]
            value, row[j] = row[j], 0.0
            for at in range(starts[j], ends[j]):
                row[rows[at]] -= values[at] * value
            rows[ends[j]], values[ends[j]] = k, value / pivots[j]
            pivot -= values[ends[j]] * value
            size += abs(values[ends[j]] * value)
            ends[j] += 1
        # Each pivot has the sign of its diagonal entry. One that was lost leaves its unknown at 0.
        sign = 1.0 if pivots[k] > 0 else -1.0
        pivots[k] = pivot if sign * pivot > _CANCELLED * size else sign * size / _CANCELLED


@lean_kernel
def substitute(factor: Triangle, pivots: np.ndarray, vector: np.ndarray) -> None:
    """Divides `vector` by L·D·Lᵀ."""
    starts, rows, values = factor
    for j in range(vector.size):
        value = vector[j]
        for at in range(starts[j], starts[j + 1]):
            vector[rows[at]] -= values[at] * value
    for j in range(vector.size - 1, -1, -1):
        value = vector[j] / pivots[j]
        for at in range(starts[j], starts[j + 1]):
            value -= values[at] * vector[rows[at]]
        vector[j] = value
