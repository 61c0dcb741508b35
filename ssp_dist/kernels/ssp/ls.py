"""Algorithm 2 (SSP-LS) on Ax = b, Cx ≤ d, x in a box, and the residuals of a point.

An argument that is None is compiled out, so a system pays only for the parts that it has.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.terms import clip

# What a sweep or a check adds up.
EQUATIONS, INEQUALITIES = 0, 1  # the squared residuals of each kind; add the kind to the next two
TARGETS = 2  # the squared right-hand sides, without those that 0 satisfies
ROWS = 4
NONZEROS = 6
PROGRESS = 7  # the squared distance to every solution has fallen by at least this
MAGNITUDE = 8  # ‖|A||x|‖²; only a check adds it up
# EQUATIONS, their TARGETS and MAGNITUDE, with each row divided by its largest entry; from a check.
SCALED, SCALED_TARGETS, SCALED_MAGNITUDE = 9, 10, 11
LARGEST = 12  # the largest violation of an inequality; this and the rest are maxima
WORST = 13  # the largest violation relative to the size of its own row
HIGHEST, MINUS_LOWEST = 14, 15  # of b, from a check
SUMS_LENGTH = 16

NO_DRAW = -1
ROUNDING = 1e-15  # of a residual, as a share of the terms that add up to it
# Large terms may be all offset, as with timestamps, so no row's size counts for more than this.
LARGEST_SIZE = 10.0


def empty_sums() -> np.ndarray:
    sums = np.zeros(SUMS_LENGTH)
    sums[HIGHEST:] = -np.inf
    return sums


def merge(each: Sequence[np.ndarray]) -> np.ndarray:
    total = sum(each[1:], each[0].copy())
    total[LARGEST:] = np.max([sums[LARGEST:] for sums in each], axis=0)
    return total


class System(NamedTuple):
    """CSR rows. An equation has low = high; an inequality has low = −∞."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    low: np.ndarray
    high: np.ndarray


@inline
def _entries(rows: System, i: int) -> tuple[int, int]:
    return rows.indptr[np.uint64(i)], rows.indptr[np.uint64(i + 1)]


@inline
def _residual_and_norm(rows: System, i: int, x: np.ndarray) -> tuple[float, float]:
    start, stop = _entries(rows, i)
    activity = norm = 0.0
    for k in range(start, stop):
        activity += rows.data[k] * x[rows.indices[k]]
        norm += rows.data[k] * rows.data[k]
    return activity - rows.high[np.uint64(i)], norm


@inline
def _subtract(rows: System, i: int, factor: float, x: np.ndarray) -> None:
    start, stop = _entries(rows, i)
    for k in range(start, stop):
        x[rows.indices[k]] -= factor * rows.data[k]


@inline
def _project(rows: System, i: int, box: np.ndarray, x: np.ndarray) -> None:
    start, stop = _entries(rows, i)
    for k in range(start, stop):
        j = rows.indices[k]
        x[j] = clip(x[j], box[j, 0], box[j, 1])


@fast_kernel
def _block_step(
    rows: System, block: np.ndarray, delta: float, x: np.ndarray, gradient: np.ndarray
) -> tuple[float, float]:
    """x −= δ·‖r‖²/‖Aᵀr‖²·Aᵀr. Returns ‖r‖² and ‖r‖⁴/‖Aᵀr‖². `gradient` is 0 before and after."""
    squares = norm = 0.0
    for i in block:
        residual, _ = _residual_and_norm(rows, i, x)
        squares += residual * residual
        start, stop = _entries(rows, i)
        for k in range(start, stop):
            before, added = gradient[rows.indices[k]], residual * rows.data[k]
            gradient[rows.indices[k]] = before + added
            norm += added * (2 * before + added)
    length = squares / norm if norm > 0 else 0.0
    for i in block:
        start, stop = _entries(rows, i)
        for k in range(start, stop):
            x[rows.indices[k]] -= delta * length * gradient[rows.indices[k]]
            gradient[rows.indices[k]] = 0.0
    return squares, squares * length


@fast_kernel
def sweep(
    rows: System,
    equations: np.ndarray,
    inequalities: np.ndarray | None,
    box: np.ndarray | None,
    gradient: np.ndarray | None,
    delta: float,
    beta: float,
    x: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Iteration t steps on the rows equations[t, :], then on inequalities[t], then projects.

    Either may hold NO_DRAW, a block only at its end. Blocks of several rows need `gradient`.
    """
    squares = targets = progress = nonzeros = 0.0
    count = 0
    for t in range(len(equations)):
        size = 0
        while size < equations.shape[1] and equations[t, size] != NO_DRAW:
            start, stop = _entries(rows, equations[t, size])
            nonzeros += stop - start
            targets += rows.high[equations[t, size]] ** 2
            size += 1
        count += size
        if gradient is not None:
            of_block, distance = _block_step(rows, equations[t, :size], delta, x, gradient)
            squares += of_block
            progress += distance
        elif size:
            residual, norm = _residual_and_norm(rows, equations[t, 0], x)
            squares += residual * residual
            if norm > 0:
                _subtract(rows, equations[t, 0], delta / norm * residual, x)
                progress += residual * residual / norm

        if inequalities is not None and inequalities[t] != NO_DRAW:
            i = inequalities[t]
            start, stop = _entries(rows, i)
            nonzeros += stop - start
            sums[ROWS + INEQUALITIES] += 1
            sums[TARGETS + INEQUALITIES] += min(rows.high[i], 0.0) ** 2
            residual, norm = _residual_and_norm(rows, i, x)
            if residual > 0:
                _note_violation(rows, i, residual, x, sums)
                if norm > 0:
                    _subtract(rows, i, beta / norm * residual, x)
                    sums[PROGRESS] += beta * (2 - beta) * residual * residual / norm
                    if box is not None:
                        _project(rows, i, box, x)
        if box is not None:
            for place in range(size):
                _project(rows, equations[t, place], box, x)
    sums[EQUATIONS] += squares
    sums[TARGETS + EQUATIONS] += targets
    sums[ROWS + EQUATIONS] += count
    sums[NONZEROS] += nonzeros
    sums[PROGRESS] += delta * (2 - delta) * progress


@fast_kernel
def _note_violation(
    rows: System, i: int, violation: float, x: np.ndarray, sums: np.ndarray
) -> None:
    magnitude = largest = 0.0
    start, stop = _entries(rows, i)
    for k in range(start, stop):
        magnitude += abs(rows.data[k] * x[rows.indices[k]])
        largest = max(largest, abs(rows.data[k]))
    terms = abs(rows.high[i]) + magnitude
    size = min((min(largest, 1.0) if largest else 1.0) + terms, LARGEST_SIZE)
    sums[INEQUALITIES] += violation * violation
    sums[LARGEST] = max(sums[LARGEST], violation)
    sums[WORST] = max(sums[WORST], (violation - ROUNDING * terms) / size)


@fast_kernel
def check(rows: System, x: np.ndarray, with_magnitude: bool, sums: np.ndarray) -> None:
    """Adds the residuals and the targets of all rows at x.

    Without `with_magnitude` it is quicker, and MAGNITUDE covers only the equations whose b is 0.
    """
    indptr, indices, data, low, high = rows
    squares = targets = below_zero = magnitudes = scaled = scaled_targets = 0.0
    highest, lowest = -np.inf, np.inf
    for i in range(high.size):
        activity = largest = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            activity += data[k] * x[indices[k]]
            largest = abs(data[k]) if abs(data[k]) > largest else largest
        residual = activity - high[i]
        if low[i] == high[i]:
            squares += residual * residual
            targets += high[i] * high[i]
            if largest:
                scaled += (residual / largest) ** 2
                scaled_targets += (high[i] / largest) ** 2
            if with_magnitude or high[i] == 0:
                magnitude = 0.0
                for k in range(indptr[i], indptr[i + 1]):
                    magnitude += abs(data[k] * x[indices[k]])
                magnitudes += magnitude * magnitude
                sums[SCALED_MAGNITUDE] += (magnitude / largest) ** 2 if largest else 0.0
            highest, lowest = max(highest, high[i]), min(lowest, high[i])
        else:
            below_zero += min(high[i], 0.0) ** 2
            if not residual <= 0:
                _note_violation(rows, i, residual, x, sums)
    sums[EQUATIONS] += squares
    sums[TARGETS + EQUATIONS] += targets
    sums[TARGETS + INEQUALITIES] += below_zero
    sums[MAGNITUDE] += magnitudes
    sums[SCALED] += scaled
    sums[SCALED_TARGETS] += scaled_targets
    sums[HIGHEST] = max(sums[HIGHEST], highest)
    sums[MINUS_LOWEST] = max(sums[MINUS_LOWEST], -lowest)


@fast_kernel
def squared_norms(rows: System) -> np.ndarray:
    norms = np.zeros(rows.high.size)
    for i in range(norms.size):
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            norms[i] += rows.data[k] * rows.data[k]
    return norms
