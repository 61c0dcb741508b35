"""The coordinates' side of Newton's method: their Terms, beside a smooth function.

The Terms' curvature counts as part of the smooth function, except in `columns_gap`.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import (
    fast_kernel,
    inline,
    kernel,
    lean_exact_kernel,
    lean_kernel,
    summing_kernel,
)
from ssp_dist.kernels.ssp.objective import row_add, row_dot
from ssp_dist.kernels.terms import Terms, clip, prox


@inline
def _slopes(x: float, left: float, right: float, lower: float, upper: float) -> tuple[float, float]:
    """Just before x, and just after."""
    before = -np.inf if x <= lower else right if x > 0 else left
    return before, np.inf if x >= upper else left if x < 0 else right


@kernel
def excess_slope(terms: Terms, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """How steeply the sum falls on each coordinate's better side. Below 0 where a kink holds it."""
    (left, right, _, lower, upper), out = terms, np.empty(x.size)
    for j in range(x.size):
        before, after = _slopes(x[j], left[j], right[j], lower[j], upper[j])
        out[j] = max(gradient[j] + before, -gradient[j] - after)
    return out


@kernel
def face(terms: Terms, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Three rows: the least subgradient, and the ends of the smooth piece that it leads into.

    Both ends are x where a kink holds the coordinate.
    """
    (left, right, _, lower, upper), out = terms, np.empty((3, x.size))
    for j in range(x.size):
        before, after = _slopes(x[j], left[j], right[j], lower[j], upper[j])
        slope, has_kink = gradient[j] + clip(-gradient[j], before, after), left[j] < right[j]
        low = 0.0 if has_kink and x[j] > 0 else -np.inf
        high = 0.0 if has_kink and x[j] < 0 else np.inf
        out[0, j] = slope
        out[1, j] = max(low, lower[j]) if before == after or slope > 0 else x[j]
        out[2, j] = min(high, upper[j]) if before == after or slope < 0 else x[j]
    return out


@lean_kernel
def value_and_slopes(terms: Terms, x: np.ndarray, direction: np.ndarray) -> tuple[float, ...]:
    """The sum of the terms at x, and its slopes along `direction` just before x and just after."""
    value = before = after = 0.0
    for j in range(x.size):
        left, right, smooth = terms.left[j], terms.right[j], terms.curvature[j] * x[j]
        value += x[j] * ((right if x[j] > 0 else left) + smooth / 2)
        before += direction[j] * (smooth + (right if (x[j] or -direction[j]) > 0 else left))
        after += direction[j] * (smooth + (right if (x[j] or direction[j]) > 0 else left))
    return value, before, after


@fast_kernel
def descend_coordinates(
    hessian: np.ndarray, terms: Terms, x: np.ndarray, gradient: np.ndarray, sweeps: int
) -> None:
    """Minimises a quadratic along each coordinate in turn, and keeps its gradient up to date."""
    left, right, _, lower, upper = terms
    for _sweep in range(sweeps):
        for j in range(x.size):
            step, term = 1 / hessian[j, j], (left[j], right[j], 0.0, lower[j], upper[j])
            new = prox(x[j] - step * gradient[j], step, term)
            move, x[j] = new - x[j], new
            if move != 0:
                for k in range(x.size):
                    gradient[k] += move * hessian[j, k]


class Factored(NamedTuple):
    """The Hessian BᵀB − means·sumsᵀ + diag(added), with B by columns."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    height: int
    means: np.ndarray
    sums: np.ndarray
    added: np.ndarray


@fast_kernel
def descend_columns(
    hessian: Factored,
    diagonal: np.ndarray,
    terms: Terms,
    x: np.ndarray,
    gradient: np.ndarray,
    sweeps: int,
) -> None:
    """As `descend_coordinates`, but it leaves the gradient as it was."""
    indptr, indices, data, height, means, sums, added = hessian
    start, change, shift = x.copy(), np.zeros(height), 0.0
    left, right, _, lower, upper = terms
    for _sweep in range(sweeps):
        for j in range(x.size):
            slope = gradient[j] + added[j] * (x[j] - start[j]) - means[j] * shift
            slope += row_dot(indptr, indices, data, j, change)
            step, term = 1 / diagonal[j], (left[j], right[j], 0.0, lower[j], upper[j])
            new = prox(x[j] - step * slope, step, term)
            move, x[j] = new - x[j], new
            if move != 0:
                row_add(indptr, indices, data, j, move, change)
                shift += move * sums[j]


@summing_kernel
def descend_face(
    factor: np.ndarray, slope: np.ndarray, x: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Moves x to a quadratic's minimum. A coordinate that meets a bound stays there.

    The Hessian is UᵀU, where U is the upper triangle of `factor`. That and `slope` are used up.
    """
    size = x.size
    move = np.empty(size)
    for j in range(size):  # from here on, the gradient is Uᵀ·slope
        slope[j] /= factor[j, j]
        row, rest = factor[j, j + 1 :], slope[j + 1 :]
        for k in range(row.size):
            rest[k] -= slope[j] * row[k]
    while True:
        length, first = 1.0, -1
        for j in range(size - 1, -1, -1):
            move[j] = 0.0
            if factor[j, j] != 0:
                row, rest, total = factor[j, j + 1 :], move[j + 1 :], slope[j]
                for k in range(row.size):
                    total += row[k] * rest[k]
                move[j] = -total / factor[j, j]
                room = (high[j] if move[j] > 0 else low[j]) - x[j]
                if abs(room) < length * abs(move[j]):
                    length, first = room / move[j], j
        for j in range(size):
            x[j] = clip(x[j] + length * move[j], low[j], high[j])
            slope[j] *= 1 - length
        if first < 0:
            return
        x[first] = high[first] if move[first] > 0 else low[first]
        _drop_column(factor, slope, first)


@inline
def _drop_column(factor: np.ndarray, right: np.ndarray, gone: int) -> None:
    """Rotates that row of a triangle into those below it. A diagonal of 0 marks it as gone."""
    factor[gone, gone] = 0.0
    for j in range(gone + 1, right.size):
        if factor[j, j] != 0:
            norm = math.sqrt(factor[j, j] ** 2 + factor[gone, j] ** 2)
            cos, sin = factor[j, j] / norm, factor[gone, j] / norm
            row, spare = factor[j, j:], factor[gone, j:]
            for k in range(row.size):
                row[k], spare[k] = cos * row[k] + sin * spare[k], cos * spare[k] - sin * row[k]
            right[j], right[gone] = (
                cos * right[j] + sin * right[gone],
                cos * right[gone] - sin * right[j],
            )


@lean_exact_kernel
def columns_gap(
    terms: Terms, x: np.ndarray, dual: np.ndarray, allowance: np.ndarray
) -> tuple[float, float]:
    """The factor that makes y feasible, and then the coordinates' terms of the duality gap.

    `dual` is −Aᵀy, to within `allowance`. The gap is infinite if no factor up to 1 will do.
    """
    left, right, curvature, lower, upper = terms
    factor = 1.0
    for j in range(x.size):
        low = left[j] if curvature[j] == 0 and lower[j] == -np.inf else -np.inf
        high = right[j] if curvature[j] == 0 and upper[j] == np.inf else np.inf
        inside = clip(dual[j], low, high)
        if abs(dual[j] - inside) > allowance[j] and dual[j] != 0:
            factor = min(factor, max(inside / dual[j], 0.0))
    gap = 0.0
    for j in range(x.size):
        low, high = _slopes(x[j], left[j], right[j], lower[j], upper[j])
        s, smooth = factor * dual[j], curvature[j] * x[j]
        miss = clip(s, low + smooth, high + smooth) - s
        allowed = factor * allowance[j] + 1e-15 * max(abs(left[j]), abs(right[j]))
        if abs(miss) <= allowed:
            continue
        s += clip(miss, -allowed, allowed)
        excess = s - clip(s, left[j], right[j])
        best = clip(excess / curvature[j] if excess != 0 else 0.0, lower[j], upper[j])
        if abs(best) == np.inf:
            return factor, np.inf
        here = x[j] * ((right[j] if x[j] > 0 else left[j]) - s)
        there = best * ((right[j] if best > 0 else left[j]) - s)
        gap += abs(here - there + 0.5 * curvature[j] * (x[j] - best) * (x[j] + best))
    return factor, gap


@fast_kernel
def eliminate_intercept(
    gram: np.ndarray, inverse: float, added: np.ndarray, out: np.ndarray
) -> None:
    """The Schur complement of the last column, from an upper triangle, plus a diagonal."""
    sums = gram[:-1, -1].copy()
    for j in range(added.size):
        for k in range(j, added.size):
            out[j, k] = out[k, j] = gram[j, k] - inverse * sums[j] * sums[k]
        out[j, j] = max(out[j, j], 0.0) + added[j]
