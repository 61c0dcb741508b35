"""The constraints' half of Algorithm 1: Polyak steps, and projections onto simple sets."""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.ssp.objective import row_add, row_dot

EVERYWHERE, BOX, BALL, SIMPLEX = range(4)


class Norms(NamedTuple):
    """CSR rows of Ax + b. A cone takes the norm of a run of them."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    offset: np.ndarray


class Constraints(NamedTuple):
    """CSR rows a, each with lower ≤ aᵀx − its norm, if it has one, ≤ upper."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    runs: np.ndarray  # (rows, 3): start, stop, and whether in `shared`; without cones, no rows
    own: Norms
    shared: Norms


class Sets(NamedTuple):
    """Y, and then the sets that are constraints."""

    kind: np.ndarray
    size: np.ndarray  # a ball's radius, or a simplex's total
    vectors: np.ndarray  # (sets, 2, n): a box's bounds, or a ball's center


@fast_kernel
def _norm(norms: Norms, start: int, stop: int, x: np.ndarray, gradient: np.ndarray) -> float:
    """‖Ax + b‖. Adds Aᵀ(Ax + b) to `gradient`, unless that has no items."""
    indptr, indices, data, offset = norms
    squares = 0.0
    for row in range(start, stop):
        value = row_dot(indptr, indices, data, row, x) + offset[row]
        squares += value * value
        if len(gradient):
            row_add(indptr, indices, data, row, value, gradient)
    return math.sqrt(squares)


@fast_kernel
def _drain(places: np.ndarray, by: float, source: np.ndarray, target: np.ndarray) -> float:
    """Moves by·source into target, once for a place that repeats. Gives ‖source‖² there."""
    squares = 0.0
    for k in range(len(places)):
        j = places[k]
        squares += source[j] * source[j]
        target[j] += by * source[j]
        source[j] = 0.0
    return squares


@fast_kernel
def _cone_step(
    h: Constraints, row: int, slack: float, beta: float, x: np.ndarray, spare: np.ndarray
) -> None:
    norms, start, stop = h.shared if h.runs[row, 2] else h.own, h.runs[row, 0], h.runs[row, 1]
    first, second = spare[0], spare[1]
    norm = _norm(norms, start, stop, x, first[:0])
    if norm <= slack:
        return
    of_norm = norms.indices[norms.indptr[start] : norms.indptr[stop]]
    of_row = h.indices[h.indptr[row] : h.indptr[row + 1]]
    _norm(norms, start, stop, x, first)
    _drain(of_norm, 1 / norm if norm > 0 else 0.0, first, second)
    row_add(h.indptr, h.indices, h.data, row, -1.0, second)
    squares = _drain(of_norm, 1.0, second, first) + _drain(of_row, 1.0, second, first)
    step = -beta * (norm - slack) / squares if squares > 0 else 0.0
    _drain(of_norm, step, first, x)
    _drain(of_row, step, first, x)


@inline
def _linear_step(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, row: int, move: float, x: np.ndarray
) -> None:
    squares = 0.0
    for k in range(indptr[row], indptr[row + 1]):
        squares += data[np.uint64(k)] * data[np.uint64(k)]
    if squares > 0:
        row_add(indptr, indices, data, row, move / squares, x)


@fast_kernel
def polyak_steps(
    h: Constraints, rows: np.ndarray, at: int, beta: float, x: np.ndarray, spare: np.ndarray
) -> None:
    """Equation (7) for each of rows[at] in turn. `spare` is (2, n) zeros, before and after."""
    indptr, indices, data, lower, upper, runs = h[:6]
    for draw in range(rows.shape[1]):
        row = rows[at, draw]
        product = row_dot(indptr, indices, data, row, x)
        if len(runs) and runs[row, 0] < runs[row, 1]:
            _cone_step(h, row, product - lower[row], beta, x, spare)
        elif not lower[row] <= product <= upper[row]:
            bound = lower[row] if product < lower[row] else upper[row]
            _linear_step(indptr, indices, data, row, beta * (bound - product), x)


@fast_kernel
def violations(h: Constraints, x: np.ndarray, out: np.ndarray) -> None:
    known, norm = -1, 0.0  # the shared run whose norm was computed last
    for row in range(len(out)):
        value = row_dot(h.indptr, h.indices, h.data, row, x)
        if len(h.runs) and h.runs[row, 0] < h.runs[row, 1]:
            start, stop, shared = h.runs[row, 0], h.runs[row, 1], h.runs[row, 2]
            if not shared or start != known:
                norm = _norm(h.shared if shared else h.own, start, stop, x, out[:0])
                known = start if shared else -1
            value -= norm
        out[row] = max(h.lower[row] - value, value - h.upper[row], 0.0)


@inline
def _simplex_level(x: np.ndarray, total: float) -> float:
    """The t with Σ max(x − t, 0) = total, by Michelot's method, which needs no sorting."""
    level, before = -math.inf, len(x) + 1
    while True:
        above, count = 0.0, 0
        for j in range(len(x)):
            if x[j] > level:
                above, count = above + x[j], count + 1
        if count == 0 or count >= before:
            return level
        level, before = (above - total) / count, count


@fast_kernel
def project(sets: Sets, index: int, beta: float, x: np.ndarray) -> None:
    """x += beta·(Π(x) − x), which is Π(x) to the last bit for a box and beta = 1."""
    kind, size, vectors = sets.kind[index], sets.size[index], sets.vectors
    if kind == BOX:
        for j in range(len(x)):
            nearest = min(max(x[j], vectors[index, 0, j]), vectors[index, 1, j])
            x[j] = nearest if beta == 1 else x[j] + beta * (nearest - x[j])
    elif kind == BALL:
        squares = 0.0
        for j in range(len(x)):
            squares += (x[j] - vectors[index, 0, j]) * (x[j] - vectors[index, 0, j])
        if squares > size * size:
            share = beta * (1 - size / math.sqrt(squares))
            for j in range(len(x)):
                x[j] -= share * (x[j] - vectors[index, 0, j])
    elif kind == SIMPLEX:
        level = _simplex_level(x, size)
        for j in range(len(x)):
            x[j] -= beta * min(x[j], level)
