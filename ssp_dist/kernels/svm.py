"""The rows of a support vector machine, its features' moments, and the step on its cones."""

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, kernel

COUNT, MEAN, SQUARES = range(3)
_MOST_NEWTON_STEPS = 60
_ROOT_TOL = 1e-13


@kernel
def margin_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    labels: np.ndarray,
    features: int,
    cones: int,
    out_indices: np.ndarray,
    out_data: np.ndarray,
) -> None:
    """Each sample z with label y becomes y·[z, 1], and with cones also −1 for its class's t."""
    at, one = np.uint64(0), np.uint64(1)
    for i in range(labels.size):
        label = labels[i]
        for k in range(indptr[i], indptr[i + 1]):
            out_indices[at], out_data[at] = indices[k], label * data[k]
            at += one
        out_indices[at], out_data[at] = features, label
        at += one
        if cones:
            out_indices[at], out_data[at] = features + (cones if label > 0 else 1), -1.0
            at += one


@kernel
def add_moments(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, groups: np.ndarray, out: np.ndarray
) -> None:
    """Welford's update of out[group, feature], over the nonzeros alone."""
    for i in range(groups.size):
        group = groups[i]
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            out[group, j, COUNT] += 1
            distance = data[k] - out[group, j, MEAN]
            out[group, j, MEAN] += distance / out[group, j, COUNT]
            out[group, j, SQUARES] += distance * (data[k] - out[group, j, MEAN])


@fast_kernel
def project_cone(point: np.ndarray, sigma: np.ndarray) -> None:
    """Moves (p, q), with q last, to the nearest (u, r) with ‖u‖ ≤ r, in the metric Σ move²/σ.

    With the constraint's multiplier ν,  r = q + ν·σ_q  and  u_j = r·p_j / (r + ν·σ_j).  So ν is
    where ‖p / (r + ν·σ)‖ = 1. The inverse of that norm is concave and rises with ν: Newton's steps
    approach the root from below.
    """
    n = point.size - 1
    # The least ν, with its r. Both then grow by increments, so that nothing cancels.
    nu, r = max(-point[n], 0.0) / sigma[n], max(point[n], 0.0)
    rise = 0.0
    for j in range(n):
        rise = max(rise, (abs(point[j]) - r - nu * sigma[j]) / (sigma[n] + sigma[j]))
    for _ in range(_MOST_NEWTON_STEPS):
        nu, r = nu + rise, r + rise * sigma[n]
        squares = slope = 0.0
        for j in range(n):
            inverse = 1 / max(r + nu * sigma[j], 1e-300)
            square = (point[j] * inverse) ** 2
            squares += square
            slope += square * (sigma[n] + sigma[j]) * inverse
        if not squares > 1 + _ROOT_TOL:
            break
        rise = squares * (np.sqrt(squares) - 1) / slope
    for j in range(n):
        point[j] *= r / max(r + nu * sigma[j], 1e-300)
    point[n] = r
