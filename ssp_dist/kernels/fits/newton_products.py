"""Products with a block of CSR rows, for Newton's method. D is the rows' curvature."""

import math

import numpy as np

from ssp_dist.kernels.jit import fast_kernel
from ssp_dist.kernels.ssp.objective import row_add, row_dot

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # indptr, indices, data


@fast_kernel
def multiply(rows: Csr, x: np.ndarray, offset: float, out: np.ndarray) -> None:
    indptr, indices, data = rows
    for i in range(out.size):
        out[i] = row_dot(indptr, indices, data, i, x) + offset


@fast_kernel
def add_by_sign(rows: Csr, y: np.ndarray, one: float, out: np.ndarray) -> None:
    """Adds Aᵀy to out[0] for the positive y, and to out[1] for the negative, and one·Σy last."""
    indptr, indices, data = rows
    up = down = 0.0
    for i in range(y.size):
        if y[i] != 0:
            side = np.uint64(y[i] < 0)
            for k in range(indptr[i], indptr[i + 1]):
                out[side, indices[np.uint64(k)]] += y[i] * data[np.uint64(k)]
            up += max(y[i], 0.0)
            down += min(y[i], 0.0)
    out[0, -1] += one * up
    out[1, -1] += one * down


@fast_kernel
def add_hessian_product(rows: Csr, curvature: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Adds AᵀDAx."""
    indptr, indices, data = rows
    for i in range(curvature.size):
        if curvature[i] != 0:
            force = curvature[i] * row_dot(indptr, indices, data, i, x)
            row_add(indptr, indices, data, i, force, out)


@fast_kernel
def add_moments(rows: Csr, weight: np.ndarray, out: np.ndarray) -> None:
    """Adds to each column's count of entries, Σ weight·a and Σ weight·a²."""
    indptr, indices, data = rows
    for i in range(weight.size):
        for k in range(indptr[i], indptr[i + 1]):
            j, entry = indices[np.uint64(k)], data[np.uint64(k)]
            out[j, 0] += 1.0
            out[j, 1] += weight[i] * entry
            out[j, 2] += weight[i] * entry * entry


@fast_kernel
def add_dense_moments(rows: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    sums, squares = np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
    for i in range(weight.size):
        for j in range(sums.size):
            sums[j] += weight[i] * rows[i, j]
            squares[j] += weight[i] * rows[i, j] * rows[i, j]
    for j in range(sums.size):
        out[j, 0] += weight.size
        out[j, 1] += sums[j]
        out[j, 2] += squares[j]


@fast_kernel
def widen_ranges(rows: Csr, out: np.ndarray) -> None:
    """Updates each column's largest entry, and the largest of its negated entries."""
    _, indices, data = rows
    for k in range(data.size):
        out[indices[k], 0] = max(out[indices[k], 0], data[k])
        out[indices[k], 1] = max(out[indices[k], 1], -data[k])


@fast_kernel
def add_gram(
    rows: Csr, curvature: np.ndarray, place: np.ndarray, one: float, gram: np.ndarray
) -> None:
    """Adds to the upper triangle of BᵀDB. B has some columns of A, and then one that is all `one`.

    `place` rises along the chosen columns, and is the index of the last for all others.
    """
    indptr, indices, data = rows
    last = np.uint64(len(gram) - 1)
    places, entries = np.empty(len(gram), np.uint64), np.empty(len(gram))
    sums, total = np.zeros(len(gram)), 0.0  # the last column, kept where it stays in the cache
    for i in range(curvature.size):
        if curvature[i] == 0:
            continue
        count = np.uint64(0)
        for k in range(indptr[i], indptr[i + 1]):
            at = np.uint64(place[indices[np.uint64(k)]])
            places[count], entries[count] = at, data[np.uint64(k)]
            count += np.uint64(at != last)
        total += curvature[i]
        for a in range(count):
            at, factor = places[a], curvature[i] * entries[a]
            sums[at] += factor
            for b in range(a, count):
                gram[at, places[b]] += factor * entries[b]
    sums[last] = one * total
    for j in range(len(gram)):
        gram[j, last] += one * sums[j]


@fast_kernel
def spread_rows(
    rows: Csr,
    curvature: np.ndarray,
    chosen: np.ndarray,
    columns: np.ndarray,
    place: np.ndarray,
    one: float,
    out: np.ndarray,
) -> None:
    """Writes the `chosen` rows of √D·B, for the B of `add_gram`, which has these `columns`."""
    indptr, indices, data = rows
    for at in range(chosen.size):
        i, row = chosen[at], out[at]
        root, start = math.sqrt(curvature[i]), np.uint64(indptr[i])
        if indptr[i + 1] - indptr[i] == place.size:
            for j in range(columns.size):
                row[j] = root * data[start + np.uint64(columns[j])]
        else:
            for j in range(row.size):
                row[j] = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                row[place[indices[np.uint64(k)]]] = root * data[np.uint64(k)]
        row[-1] = root * one
