"""The rows of a support vector machine, and its features' moments."""

import numpy as np

from ssp_dist.kernels.jit import kernel

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # indptr, indices, data

COUNT, MEAN, SQUARES = range(3)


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
