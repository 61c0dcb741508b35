"""Products with a block of CSR rows, for Newton's method. D is the rows' curvature.

The last coordinate is the intercept, whose entry is 1 in a loss and 0 in a constraint.
"""

import math

import numpy as np

from ssp_dist.kernels.fits.newton_rows import CONSTRAINT
from ssp_dist.kernels.jit import fast_kernel, inline, lean_kernel, summing_kernel
from ssp_dist.kernels.ssp.objective import row_add, row_dot

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # indptr, indices, data

COUNT, SUM, SQUARES, EXPONENTS = range(4)  # a column's moments
SKETCH_COPIES = 8  # of each row; with fewer, rows that alone hold a column may cancel


@fast_kernel
def multiply(rows: Csr, kind: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Writes Ax and |A||x|."""
    indptr, indices, data = rows
    for i in range(kind.size):
        total = x[-1] * (kind[i] != CONSTRAINT)
        magnitude = abs(total)
        for k in range(indptr[i], indptr[i + 1]):
            term = data[np.uint64(k)] * x[indices[np.uint64(k)]]
            total += term
            magnitude += abs(term)
        out[0, i], out[1, i] = total, magnitude


@summing_kernel
def multiply_dense(rows: np.ndarray, kind: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(kind.size):
        total = x[-1] * (kind[i] != CONSTRAINT)
        magnitude = abs(total)
        for j in range(rows.shape[1]):
            total += rows[i, j] * x[j]
            magnitude += abs(rows[i, j] * x[j])
        out[0, i], out[1, i] = total, magnitude


@fast_kernel
def add_transposed(rows: Csr, kind: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """Adds Aᵀy, Aᵀ|y| over the losses alone, and |A|ᵀ|y| to the columns of `out`."""
    indptr, indices, data = rows
    total = sizes = 0.0
    for i in range(y.size):
        slope = y[i]
        if slope != 0:
            size = abs(slope) * (kind[i] != CONSTRAINT)
            for k in range(indptr[i], indptr[i + 1]):
                j, entry = indices[np.uint64(k)], data[np.uint64(k)]
                out[j, 0] += entry * slope
                out[j, 1] += entry * size
                out[j, 2] += abs(entry * slope)
            total += slope * (kind[i] != CONSTRAINT)
            sizes += size
    out[-1, 0] += total
    out[-1, 1] += sizes
    out[-1, 2] += sizes


@fast_kernel
def add_transposed_dense(
    rows: np.ndarray, kind: np.ndarray, y: np.ndarray, out: np.ndarray
) -> None:
    sums = np.zeros((3, len(out)))
    for i in range(y.size):
        slope, size = y[i], abs(y[i]) * (kind[i] != CONSTRAINT)
        for j in range(rows.shape[1]):
            sums[0, j] += rows[i, j] * slope
            sums[1, j] += rows[i, j] * size
            sums[2, j] += abs(rows[i, j] * slope)
        sums[0, -1] += slope * (kind[i] != CONSTRAINT)
        sums[1, -1] += size
        sums[2, -1] += size
    for j in range(len(out)):
        for which in range(3):
            out[j, which] += sums[which, j]


@fast_kernel
def add_hessian_product(
    rows: Csr, kind: np.ndarray, curvature: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Adds AᵀDAx."""
    indptr, indices, data = rows
    total = 0.0
    for i in range(curvature.size):
        if curvature[i] != 0:
            one = kind[i] != CONSTRAINT
            change = curvature[i] * (row_dot(indptr, indices, data, i, x) + one * x[-1])
            row_add(indptr, indices, data, i, change, out)
            total += one * change
    out[-1] += total


@inline
def _exponent(value: float) -> float:
    """About log₂|value|, read from its bits."""
    return np.float64(abs(value)).view(np.int64) * 2.0**-52 - 1023.0


@inline
def _add_moment(out: np.ndarray, j: int, weight: float, entry: float, exponent: float) -> None:
    out[j, COUNT] += 1.0
    out[j, SUM] += weight * entry
    out[j, SQUARES] += weight * entry * entry
    out[j, EXPONENTS] += exponent


@lean_kernel
def add_moments(
    rows: Csr, kind: np.ndarray, target: np.ndarray, weight: np.ndarray, out: np.ndarray
) -> None:
    """Adds each column's moments: to out[0] for the losses, and to out[1] for the constraints.

    Two more columns follow: one of ones, whose EXPONENTS are the weights', and the targets.
    """
    indptr, indices, data = rows
    last = out.shape[1] - 1
    for i in range(weight.size):
        w = weight[i]
        if w != 0:
            side = out[1 if kind[i] == CONSTRAINT else 0]
            for k in range(indptr[i], indptr[i + 1]):
                entry = data[np.uint64(k)]
                if entry != 0:
                    _add_moment(side, indices[np.uint64(k)], w, entry, _exponent(entry))
            _add_moment(side, last - 1, w, 1.0, _exponent(w))
            if target[i] != 0:
                _add_moment(side, last, w, target[i], _exponent(target[i]))


@fast_kernel
def widen_ranges(rows: Csr, kind: np.ndarray, out: np.ndarray) -> None:
    """Updates each column's largest entry in the losses, and the largest negated one."""
    indptr, indices, data = rows
    for i in range(kind.size):
        for k in range(indptr[i], indptr[i + 1] if kind[i] != CONSTRAINT else indptr[i]):
            out[indices[k], 0] = max(out[indices[k], 0], data[k])
            out[indices[k], 1] = max(out[indices[k], 1], -data[k])


@fast_kernel
def add_gram(
    rows: Csr, kind: np.ndarray, curvature: np.ndarray, place: np.ndarray, gram: np.ndarray
) -> None:
    """Adds to the upper triangle of BᵀDB. B has some columns of A, and then the intercept's.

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
        one = kind[i] != CONSTRAINT
        total += one * curvature[i]
        for a in range(count):
            at, factor = places[a], curvature[i] * entries[a]
            sums[at] += one * factor
            for b in range(a, count):
                gram[at, places[b]] += factor * entries[b]
    sums[last] = total
    for j in range(len(gram)):
        gram[j, last] += sums[j]


@fast_kernel
def spread_rows(
    rows: Csr,
    kind: np.ndarray,
    curvature: np.ndarray,
    chosen: np.ndarray,
    columns: np.ndarray,
    place: np.ndarray,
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
        row[-1] = root * (kind[i] != CONSTRAINT)


@inline
def _scrambled(key: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@fast_kernel
def add_sketch(
    rows: Csr,
    kind: np.ndarray,
    curvature: np.ndarray,
    first: int,
    copies: int,
    place: np.ndarray,
    out: np.ndarray,
) -> None:
    """Adds each row of √D·B, for the B of `add_gram`, to `copies` rows of `out`, with random signs.

    The choice depends only on the row's position, counted from `first`. With one copy, the row
    goes to that very position.
    """
    indptr, indices, data = rows
    band, last = np.uint64(len(out) // copies), out.shape[1] - 1
    for i in range(curvature.size):
        for copy in range(copies if curvature[i] != 0 else 0):
            at, factor = np.uint64(first + i), math.sqrt(curvature[i] / copies)
            if copies > 1:
                count = np.uint64((first + i) * copies + copy + 1)
                key = _scrambled(count * np.uint64(0x9E3779B97F4A7C15))
                at = np.uint64(copy) * band + (((key >> np.uint64(32)) * band) >> np.uint64(32))
                factor = factor if key & np.uint64(1) else -factor
            for k in range(indptr[i], indptr[i + 1]):
                if place[indices[k]] != last:
                    out[at, place[indices[k]]] += factor * data[k]
            out[at, last] += factor * (kind[i] != CONSTRAINT)
