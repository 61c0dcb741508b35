"""The rows F of a quadratic cost ½‖Fx‖², whose multipliers the user never sees."""

import numpy as np

from ssp_dist.kernels.jit import lean_kernel
from ssp_dist.kernels.terms import Rows


@lean_kernel
def tie_to_point(rows: Rows, y: np.ndarray, point: np.ndarray, product: np.ndarray) -> None:
    """Sets their y to Fx, so that a survey finds the user's own gradient FᵀFx.

    The second column of `product` gains that gradient's terms, |F|ᵀ|F||x|.
    """
    indptr, indices, data, (left, _, curvature, lower, _) = rows
    for i in range(y.size):
        if curvature[i] > 0 and left[i] == 0 and lower[i] == -np.inf:
            activity = magnitude = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                activity += data[k] * point[indices[k], 0]
                magnitude += abs(data[k] * point[indices[k], 0])
            y[i] = activity / curvature[i]
            for k in range(indptr[i], indptr[i + 1]):
                product[indices[k], 1] += abs(data[k]) * (magnitude / curvature[i] - abs(y[i]))


@lean_kernel
def add_transposed(rows: Rows, y: np.ndarray, sums: np.ndarray, column: int) -> None:
    """Adds Kᵀy to a column of `sums`."""
    indptr, indices, data, _ = rows
    for i in range(y.size):
        if y[i] != 0:
            for k in range(indptr[i], indptr[i + 1]):
                sums[indices[k], column] += data[k] * y[i]
