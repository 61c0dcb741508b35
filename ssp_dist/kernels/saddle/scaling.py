"""Passes that find the columns' scales. Each row's own scale is worked out as it goes by."""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_kernel
from ssp_dist.kernels.terms import Rows, clip


@inline
def _log2(bits: int) -> float:
    """log₂|v| to within 0.09, from v's bits: exponent and mantissa read as one number."""
    return (bits & 0x7FFFFFFFFFFFFFFF) * 2.0**-52 - 1023


@lean_kernel
def geometric_sums(rows: Rows, bits: np.ndarray, log_scale: np.ndarray, sums: np.ndarray) -> None:
    """Gives each scaled row a geometric mean of 1; adds each column's (Σ log₂ entry, count).

    `bits` is the rows' data seen as int64: a view is slow to compile.
    """
    indptr, indices, _, _ = rows
    for i in range(indptr.size - 1):
        total = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            total += _log2(bits[k]) + log_scale[indices[k]]
        mean = total / max(indptr[i + 1] - indptr[i], 1)
        for k in range(indptr[i], indptr[i + 1]):
            sums[indices[k], 0] += _log2(bits[k]) + log_scale[indices[k]] - mean
            sums[indices[k], 1] += 1


@lean_kernel
def square_sums(rows: Rows, step: np.ndarray, sums: np.ndarray) -> float:
    """Gives each scaled row a norm of 1; adds each column's Σ entry², and keeps its largest |K_ij|.

    Returns ‖the scaled rows' slopes nearest to 0‖².
    """
    indptr, indices, data, (left, right, _, _, _) = rows
    slopes = 0.0
    for i in range(indptr.size - 1):
        norm = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            norm += data[k] * data[k] * step[indices[k]]
        if norm == 0:
            continue
        sigma = 1 / norm
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            sums[j, 0] += data[k] * data[k] * step[j] * sigma
            sums[j, 1] = max(sums[j, 1], abs(data[k]))
        slopes += clip(0.0, left[i], right[i]) ** 2 * sigma
    return slopes
