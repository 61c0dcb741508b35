"""The passes of conjugate gradients on ½‖Ax − b‖², with an augmented Lagrangian for Cx ≤ d.

Each row pulls on x with a force: its residual r for an equation, and (λ + ρ·w·r)₊ for an
inequality with multiplier λ and weight w, under the penalty ρ. The gradient is Kᵀ·forces.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.ssp.ls import ROUNDING, System

# What `measure` adds up.
FORCES = 0  # ‖the equations' forces‖²
DRIFT = 1  # ‖their true residuals − their forces‖²
SLACKNESS = 2  # what the inequalities' slacks and violations are worth in the objective
MEASURE_SUMS = 3

_LONG_ROW = 16
SKETCH_COPIES = 8  # of each row; with fewer, rows that alone hold a column may cancel


class RowVectors(NamedTuple):
    """The last two are empty where there is no inequality."""

    residual: np.ndarray  # Kx − targets, kept up step by step and so free of cancellation
    change: np.ndarray  # K·direction: the residual still has to move by the last step times this
    multiplier: np.ndarray
    weight: np.ndarray  # 0 for an equation


@inline
def _positive(t: float) -> float:
    return t if t > 0 else 0.0  # 0 for the NaN of a row without a bound


@inline
def _force(rows: System, vectors: RowVectors, i: int, penalty: float) -> float:
    if rows.low[i] == rows.high[i]:
        return vectors.residual[i]
    return _positive(vectors.multiplier[i] + penalty * vectors.weight[i] * vectors.residual[i])


@inline
def _activity(rows: System, i: int, x: np.ndarray) -> float:
    """A long row is summed in four chains, since each sum must wait for the one before it."""
    indptr, indices, data, _, _ = rows
    k, stop = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    a = b = c = d = 0.0
    if stop - k >= _LONG_ROW:
        while k + four <= stop:
            a += data[k] * x[indices[k]]
            b += data[k + one] * x[indices[k + one]]
            c += data[k + two] * x[indices[k + two]]
            d += data[k + three] * x[indices[k + three]]
            k += four
    for rest in range(k, stop):
        a += data[rest] * x[indices[rest]]
    return (a + b) + (c + d)


@fast_kernel
def multiply(rows: System, direction: np.ndarray, change: np.ndarray) -> float:
    """Sets change = K·direction, and returns its squared norm over the equations."""
    squares = 0.0
    for i in range(change.size):
        total = change[i] = _activity(rows, i, direction)
        if rows.low[i] == rows.high[i]:
            squares += total * total
    return squares


@fast_kernel
def multiply_both_ways(
    rows: System, vectors: RowVectors, step: float, direction: np.ndarray, columns: np.ndarray
) -> tuple[float, float]:
    """For equations alone: takes the last step, and returns ‖residual‖² and ‖change‖².

    Adds Aᵀ·residual and Aᵀ·change to `columns`.
    """
    indptr, indices, data, _, _ = rows
    residuals = changes = 0.0
    for i in range(vectors.residual.size):
        residual = vectors.residual[i] + step * vectors.change[i]
        change = _activity(rows, i, direction)
        for k in range(indptr[i], indptr[i + 1]):
            j, entry = indices[k], data[k]
            columns[j, 0] += entry * residual
            columns[j, 1] += entry * change
        vectors.residual[i], vectors.change[i] = residual, change
        residuals += residual * residual
        changes += change * change
    return residuals, changes


@fast_kernel
def gradient(
    rows: System, vectors: RowVectors, penalty: float, out: np.ndarray
) -> tuple[float, float]:
    """Adds the gradient to `out`.

    Returns ‖the equations' forces‖², and Σ (force − λ)²/(ρ·w) over the inequalities.
    """
    indptr, indices, data, low, high = rows
    squares = moves = 0.0
    for i in range(high.size):
        force = _force(rows, vectors, i, penalty)
        if low[i] == high[i]:
            squares += force * force
        else:
            moves += (force - vectors.multiplier[i]) ** 2 / (penalty * vectors.weight[i])
        if force != 0:
            for k in range(indptr[i], indptr[i + 1]):
                out[indices[k]] += data[k] * force
    return squares, moves


@fast_kernel
def along_line(vectors: RowVectors, penalty: float, step: float, sums: np.ndarray) -> None:
    """What the inequalities add, at `step`, to the value, slope and curvature beyond the tangent
    at 0; and how many of them switch on or off."""
    for i in range(vectors.weight.size):
        stiffness, change = penalty * vectors.weight[i], vectors.change[i]
        before = vectors.multiplier[i] + stiffness * vectors.residual[i]
        move = step * stiffness * change
        if before > 0 and before + move > 0:
            sums[0] += 0.5 * step * move * change
            sums[1] += move * change
            sums[2] += stiffness * change * change
        elif before > 0:
            sums[0] -= before * (0.5 * before / stiffness + step * change)
            sums[1] -= before * change
            sums[3] += 1
        elif before + move > 0:
            sums[0] += 0.5 * (before + move) ** 2 / stiffness
            sums[1] += (before + move) * change
            sums[2] += stiffness * change * change
            sums[3] += 1


@fast_kernel
def measure(
    rows: System,
    vectors: RowVectors,
    x: np.ndarray,
    penalty: float,
    forces: np.ndarray,
    columns: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sets `forces`, and sets `change` so that a step of 1 makes the residuals the true ones.

    Adds Kᵀ·forces and |C|ᵀ·forces to `columns`.
    """
    indptr, indices, data, low, high = rows
    for i in range(high.size):
        force = forces[i] = _force(rows, vectors, i, penalty)
        activity = magnitude = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            term = data[k] * x[indices[k]]
            activity += term
            magnitude += abs(term)
            columns[indices[k], 0] += data[k] * force
        residual = activity - high[i]
        vectors.change[i] = residual - vectors.residual[i] if high[i] < np.inf else 0.0
        if low[i] == high[i]:
            sums[FORCES] += force * force
            sums[DRIFT] += vectors.change[i] ** 2
        elif force > 0 or residual > 0:
            distance = _positive(abs(residual) - ROUNDING * (magnitude + abs(high[i])))
            sums[SLACKNESS] += distance * (force + vectors.weight[i] * distance)
            for k in range(indptr[i], indptr[i + 1]):
                columns[indices[k], 1] += abs(data[k]) * force


@fast_kernel
def begin(rows: System, x: np.ndarray, residual: np.ndarray, columns: np.ndarray) -> None:
    """Sets the residuals. Adds the squared column norms of A and of C, and counts entries."""
    indptr, indices, data, low, high = rows
    for i in range(high.size):
        residual[i] = _activity(rows, i, x) - high[i]
        kind = 0 if low[i] == high[i] else 1
        for k in range(indptr[i], indptr[i + 1]):
            columns[indices[k], kind] += data[k] * data[k]
            columns[indices[k], 2] += 1


@fast_kernel
def weigh(rows: System, squares: np.ndarray, weight: np.ndarray) -> None:
    """An inequality's weight gives it a norm of 1, once the columns have a norm of 1."""
    indptr, indices, data, low, high = rows
    for i in range(high.size):
        if low[i] != high[i]:
            norm = 0.0
            for k in range(indptr[i], indptr[i + 1]):
                norm += data[k] * data[k] / squares[indices[k]]
            weight[i] = 1 / norm if norm > 0 else 1.0


@inline
def _scrambled(key: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@fast_kernel
def sketch(
    rows: System, factors: np.ndarray, first: int, copies: int, places: np.ndarray, out: np.ndarray
) -> None:
    """Adds each row times its factor to `copies` rows of `out`, with random signs.

    The choice depends only on the row's stored position, counted from `first`. With one copy,
    the row goes to that very position. Column j goes to places[j], unless that is negative.
    """
    indptr, indices, data, _, _ = rows
    band = np.uint64(len(out) // copies)
    for i in range(factors.size):
        if factors[i] == 0:
            continue
        for copy in range(copies):
            place, factor = np.uint64(first + i), factors[i] / np.sqrt(copies)
            if copies > 1:
                count = np.uint64((first + i) * copies + copy + 1)
                key = _scrambled(count * np.uint64(0x9E3779B97F4A7C15))
                place = np.uint64(copy) * band + (((key >> np.uint64(32)) * band) >> np.uint64(32))
                factor = factor if key & np.uint64(1) else -factor
            for k in range(indptr[i], indptr[i + 1]):
                if places[indices[k]] >= 0:
                    out[place, places[indices[k]]] += factor * data[k]


@fast_kernel
def gram(rows: System, factors: np.ndarray, out: np.ndarray) -> None:
    """Adds to the lower triangle of KᵀK, with each row times its factor."""
    indptr, indices, data, _, _ = rows
    for i in range(factors.size):
        if factors[i] != 0:
            for k in range(indptr[i], indptr[i + 1]):
                j, entry = indices[k], factors[i] * factors[i] * data[k]
                for other in range(indptr[i], k + 1):
                    out[j, indices[other]] += entry * data[other]
