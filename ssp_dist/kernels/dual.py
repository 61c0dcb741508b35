"""The steps of ssp-dual on min_x max_y G(x) + yᵀKx − H(y), on the unscaled K.

A row's step does not depend on the row's scale, so all scaling lies in `step`, the diagonal metric
on x. A worker keeps each coordinate in one cache line of a *table*, with w = x/step − Kᵀy, so that

    prox(x − step·Kᵀy) = clip(gain·(w − clip(w, left, right)), lower, upper)

where gain = step / (1 + step·curvature). If G is *smooth*, with no kink and no bound, that is
gain·(w − left).
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.terms import EMPTY_ROW_NORM, Rows, Terms, clip, prox

X, W, GAIN, LEFT, RIGHT, LOWER, UPPER, STEP = range(8)
DRAWS = 16  # runs of rows in a piece, taken in a random order
# Where this share of the rows move, adding 0 along a short row beats a hard-to-guess branch.
_BUSY_SHARE, _SHORT_ROW = 0.15, 8


class Multipliers(NamedTuple):
    y: np.ndarray
    mean: np.ndarray  # of y, since the last restart
    anchor: np.ndarray  # y at the last restart
    sigma: np.ndarray  # 1 / Σ_j K_ij² step_j, or 0 until a sweep needs it


@inline
def _project(table: np.ndarray, j: int, w: float) -> None:
    table[j, W] = w
    x = table[j, GAIN] * (w - clip(w, table[j, LEFT], table[j, RIGHT]))
    table[j, X] = clip(x, table[j, LOWER], table[j, UPPER])


@inline
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


class Point(NamedTuple):
    """Along some coordinates."""

    x: np.ndarray
    g: np.ndarray  # Kᵀy
    mean_x: np.ndarray


@fast_kernel
def fill(
    table: np.ndarray, terms: Terms, scale: np.ndarray, factor: np.ndarray, weight: float
) -> None:
    """Sets all but X and W, for step = scale·factor / weight."""
    left, right, curvature, lower, upper = terms
    for j in range(scale.size):
        table[j, STEP] = step = scale[j] * factor[j] * (1 / weight)
        table[j, GAIN] = step if curvature[j] == 0 else step / (1 + step * curvature[j])
        table[j, LEFT], table[j, RIGHT] = left[j], right[j]
        table[j, LOWER], table[j, UPPER] = lower[j], upper[j]


@fast_kernel
def load(table: np.ndarray, x: np.ndarray, g: np.ndarray) -> None:
    for j in range(x.size):
        _project(table, j, x[j] / table[j, STEP] - g[j])


@fast_kernel
def sweep(
    rows: Rows,
    state: Multipliers,
    table: np.ndarray,
    smooth: bool,
    overlap: float,
    weight: float,
    key: int,
) -> None:
    """One step on each row. `weight` is this sweep's share of the mean; `key` fixes the order."""
    indptr, indices, data, (left, right, curvature, lower, upper) = rows
    y, mean, _, sigmas = state
    order = np.empty(DRAWS, np.int64)
    random = np.uint64(key)
    for draw in range(DRAWS):
        random = _mix(random)
        other = np.int64(random % np.uint64(draw + 1))
        order[draw] = order[other]
        order[other] = draw
    share, moved = 1 / overlap, 0
    for run in order:
        always_added = _SHORT_ROW if moved > _BUSY_SHARE * y.size / DRAWS else 0
        moved = 0
        for i in range(np.uint64(run * y.size // DRAWS), np.uint64((run + 1) * y.size // DRAWS)):
            start, stop = indptr[i], indptr[i + np.uint64(1)]
            activity = 0.0
            if sigmas[i] == 0:
                norm = 0.0
                for k in range(start, stop):
                    activity += data[k] * table[indices[k], X]
                    norm += data[k] * data[k] * table[indices[k], STEP]
                sigmas[i] = 1 / (norm if norm > 0 else EMPTY_ROW_NORM)
            else:
                for k in range(start, stop):
                    activity += data[k] * table[indices[k], X]
            sigma = sigmas[i] * share
            pushed = y[i] + sigma * activity
            updated = prox(pushed, sigma, (left[i], right[i], curvature[i], lower[i], upper[i]))
            change = (updated - y[i]) * overlap
            mean[i] += weight * (updated - mean[i])
            moved += change != 0
            if stop - start > always_added and change == 0:
                continue
            y[i] = updated
            if smooth:
                for k in range(start, stop):
                    j = indices[k]
                    table[j, W] = w = table[j, W] - change * data[k]
                    table[j, X] = table[j, GAIN] * (w - table[j, LEFT])
            else:
                for k in range(start, stop):
                    _project(table, indices[k], table[indices[k], W] - change * data[k])


@fast_kernel
def gradient_change(table: np.ndarray, x: np.ndarray, g: np.ndarray, overlap: float) -> np.ndarray:
    """Kᵀ(the change of y) since `load`."""
    change = np.empty(x.size)
    for j in range(x.size):
        change[j] = (x[j] / table[j, STEP] - g[j] - table[j, W]) / overlap
    return change


@fast_kernel
def advance(table: np.ndarray, point: Point, overlap: float, weight: float) -> None:
    """The proximal step x = prox(x − step·g) after a sweep. `weight` is its share of the mean."""
    x, g, mean_x = point
    for j in range(x.size):
        inverse_step = 1 / table[j, STEP]
        g[j] += (x[j] * inverse_step - g[j] - table[j, W]) * (1 / overlap)
        if overlap != 1:
            _project(table, j, x[j] * inverse_step - g[j])
        x[j] = table[j, X]
        mean_x[j] += weight * (x[j] - mean_x[j])
        _project(table, j, x[j] * inverse_step - g[j])


@fast_kernel
def sweep_and_advance(
    rows: Rows,
    state: Multipliers,
    table: np.ndarray,
    point: Point,
    smooth: bool,
    overlap: float,
    done: int,
    sweeps: int,
    key: int,
) -> None:
    """Sweeps that follow `done` others. After each, the table's last coordinates, `point`, step."""
    stepping = table[len(table) - point.x.size :]
    for count in range(sweeps):
        weight = 1 / (done + count + 1)
        sweep(rows, state, table, smooth, overlap, weight, key + count)
        advance(stepping, point, overlap, weight)


@fast_kernel
def copy_lines(source: np.ndarray, slots: np.ndarray, table: np.ndarray) -> None:
    for j in range(slots.size):
        for column in range(8):
            table[j, column] = source[slots[j], column]


@fast_kernel
def return_lines(table: np.ndarray, slots: np.ndarray, source: np.ndarray) -> None:
    for j in range(slots.size):
        source[slots[j], X], source[slots[j], W] = table[j, X], table[j, W]


@fast_kernel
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


@fast_kernel
def step_length(terms: Terms, x: np.ndarray, g: np.ndarray, step: np.ndarray) -> float:
    """Σ (the move of a proximal step)² / step."""
    left, right, curvature, lower, upper = terms
    total = 0.0
    for j in range(x.size):
        term = left[j], right[j], curvature[j], lower[j], upper[j]
        total += (prox(x[j] - step[j] * g[j], step[j], term) - x[j]) ** 2 / step[j]
    return total


@fast_kernel
def restart(rows: Rows, state: Multipliers, from_mean: bool, pressure: np.ndarray) -> None:
    """Makes y or its mean the anchor, and adds Σ_i K_ij² (the anchor's move)_i² to pressure_j."""
    indptr, indices, data, _ = rows
    y, mean, anchor, sigmas = state
    for i in range(y.size):
        chosen = mean[i] if from_mean else y[i]
        move = chosen - anchor[i]
        y[i] = mean[i] = anchor[i] = chosen
        sigmas[i] = 0
        if move != 0:
            for k in range(indptr[i], indptr[i + 1]):
                pressure[indices[k]] += (move * data[k]) ** 2


@fast_kernel
def row_norms(rows: Rows, step: np.ndarray) -> np.ndarray:
    indptr, indices, data, _ = rows
    norms = np.empty(indptr.size - 1)
    for i in range(norms.size):
        norm = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            norm += data[k] * data[k] * step[indices[k]]
        norms[i] = np.sqrt(norm if norm > 0 else EMPTY_ROW_NORM)
    return norms
