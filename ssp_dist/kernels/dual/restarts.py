"""The passes of ssp-dual between its sweeps: the length of a step, and a restart."""

import numpy as np

from ssp_dist.kernels.dual.sweep import Multipliers
from ssp_dist.kernels.jit import lean_kernel
from ssp_dist.kernels.terms import EMPTY_ROW_NORM, Rows, Terms, prox


@lean_kernel
def residuals(
    rows: Rows, state: Multipliers, points: np.ndarray, to_mean: np.ndarray
) -> tuple[float, float]:
    """Σ (the move that a step would make)² / σ, for the current point and for the mean.

    `points` has a row (x, mean of x, step) for each coordinate. Adds Kᵀ(mean − y) to `to_mean`.
    """
    indptr, indices, data, (left, right, curvature, lower, upper) = rows
    y, mean, _, _ = state
    of_current = of_mean = 0.0
    for i in range(y.size):
        current = averaged = norm = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            current += data[k] * points[indices[k], 0]
            averaged += data[k] * points[indices[k], 1]
            norm += data[k] * data[k] * points[indices[k], 2]
            to_mean[indices[k]] += data[k] * (mean[i] - y[i])
        sigma = 1 / (norm if norm > 0 else EMPTY_ROW_NORM)
        term = left[i], right[i], curvature[i], lower[i], upper[i]
        of_current += norm * (prox(y[i] + sigma * current, sigma, term) - y[i]) ** 2
        of_mean += norm * (prox(mean[i] + sigma * averaged, sigma, term) - mean[i]) ** 2
    return of_current, of_mean


@lean_kernel
def step_length(terms: Terms, x: np.ndarray, g: np.ndarray, step: np.ndarray) -> float:
    """Σ (the move of a proximal step)² / step."""
    left, right, curvature, lower, upper = terms
    total = 0.0
    for j in range(x.size):
        term = left[j], right[j], curvature[j], lower[j], upper[j]
        total += (prox(x[j] - step[j] * g[j], step[j], term) - x[j]) ** 2 / step[j]
    return total


@lean_kernel
def restart(rows: Rows, state: Multipliers, from_mean: bool, sums: np.ndarray) -> None:
    """Makes y or its mean the anchor, which moves it by Δ.

    Adds Σ_i K_ij² Δ_i² to any first column of `sums`, and Σ_i K_ij Δ_i to any second.
    """
    indptr, indices, data, _ = rows
    y, mean, anchor, sigmas = state
    for i in range(y.size):
        chosen = mean[i] if from_mean else y[i]
        move = chosen - anchor[i]
        y[i] = mean[i] = anchor[i] = chosen
        sigmas[i] = 0
        if sums.size and move != 0:
            for k in range(indptr[i], indptr[i + 1]):
                sums[indices[k], 0] += (move * data[k]) ** 2
                if sums.shape[1] > 1:
                    sums[indices[k], 1] += move * data[k]


@lean_kernel
def row_norms(rows: Rows, step: np.ndarray, norms: np.ndarray) -> None:
    indptr, indices, data, _ = rows
    for i in range(norms.size):
        norm = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            norm += data[k] * data[k] * step[indices[k]]
        norms[i] = np.sqrt(norm if norm > 0 else EMPTY_ROW_NORM)
