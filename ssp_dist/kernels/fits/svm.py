"""The rows of a support vector machine, its features' moments, and the step on its cones."""

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline, kernel

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # indptr, indices, data

COUNT, MEAN, SQUARES = range(3)
_NEGLIGIBLE = 1e-100  # a deviation whose σ would overflow
_MOST_NEWTON_STEPS = 60
_ROOT_TOL = 1e-13


@kernel
def margin_rows(
    samples: Csr, labels: np.ndarray, centres: np.ndarray, shifted: np.ndarray, cones: int, out: Csr
) -> None:
    """A sample z with label y becomes y·[z − centres, 1], and with cones −1 for its class's t.

    `shifted` lists the features whose centre is not 0. Zeros are left out.
    """
    (indptr, indices, data), (out_indptr, out_indices, out_data) = samples, out
    features = centres.size
    at, one = np.uint64(0), np.uint64(1)
    out_indptr[0] = 0
    for i in range(labels.size):
        label, k, stop, s = labels[i], np.int64(indptr[i]), np.int64(indptr[i + 1]), 0
        while k < stop or s < shifted.size:
            stored = np.int64(indices[k]) if k < stop else features
            j = min(stored, shifted[s] if s < shifted.size else features)
            value = (data[k] if j == stored else 0.0) - centres[j]
            k += j == stored
            s += centres[j] != 0
            if value != 0:
                out_indices[at], out_data[at] = j, label * value
                at += one
        out_indices[at], out_data[at] = features, label
        at += one
        if cones:
            out_indices[at], out_data[at] = features + (cones if label > 0 else 1), -1.0
            at += one
        out_indptr[i + 1] = at


@kernel
def row_scores(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    scores = np.zeros(indptr.size - 1)
    for i in range(scores.size):
        for k in range(indptr[i], indptr[i + 1]):
            scores[i] += data[k] * weights[indices[k]]
    return scores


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


@inline
def _project_cone(point: np.ndarray, sigma: np.ndarray) -> None:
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


@fast_kernel
def step_cones(
    deviations: np.ndarray, v: np.ndarray, x: np.ndarray, step: np.ndarray, out: np.ndarray
) -> float:
    """Steps each cone's multipliers, a row (u, r) of v, into `out`. Returns Σ move²/σ."""
    cones, n = deviations.shape
    sigma = np.empty(n + 1)
    moved = 0.0
    for c in range(cones):
        for j in range(n):
            entry = deviations[c, j]
            # All cones push on w at once, so each takes its share of the step.
            sigma[j] = 1 / (cones * entry * entry * step[j]) if entry > _NEGLIGIBLE else 1.0
            out[c, j] = v[c, j] + sigma[j] * entry * x[j]
        sigma[n] = 1 / step[n + 1 + c]
        out[c, n] = v[c, n] - sigma[n] * x[n + 1 + c]
        _project_cone(out[c], sigma)
        for j in range(n + 1):
            moved += (out[c, j] - v[c, j]) ** 2 / sigma[j]
    return moved
