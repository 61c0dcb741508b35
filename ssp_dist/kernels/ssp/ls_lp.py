"""Steps on the primal-dual system of an LP. Its two sides, x and y, take the same steps.

Each coordinate has a value t, a term F, and a slope s: Kx for y, and −Kᵀy for x. The system is

    t in the domain of F,   s in the domain of F*,   Σ F(t) + F*(s) ≤ 0   (the duality gap).

F* is 0 on its domain unless t has a finite bound other than 0. Such a coordinate gets an *extra*
unknown, the multiplier of its bounds, with the equation s = cost + extra. So the gap is a sum over
the unknowns, one by one.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.terms import Rows, Terms, clip

# What `land` adds up. Lengths are in the metric of the steps.
GAP = 0
FALL = 1  # −d gap / d multiplier
PRICES = 2  # what FALL would be if no unknown were at a bound
MOVE = 3  # ‖new − ahead‖²
UPHILL = 4  # (ahead − new)ᵀ(new − previous): above 0 once momentum has overshot
SUMS_LENGTH = 5


class Unknowns(NamedTuple):  # of one side, x or y
    step: np.ndarray  # of the value; its extra has 1/step
    value: np.ndarray
    previous: np.ndarray
    extra: np.ndarray
    extra_previous: np.ndarray
    # Within one iteration: where momentum leads, and where the rows' steps lead from there.
    ahead: np.ndarray
    target: np.ndarray
    extra_ahead: np.ndarray
    extra_target: np.ndarray


@inline
def _has_extra(lower: float, upper: float) -> bool:
    return 0 < abs(lower) < np.inf or 0 < abs(upper) < np.inf


@fast_kernel
def advance(
    terms: Terms, side: Unknowns, slopes: np.ndarray, momentum: float, first: bool
) -> np.ndarray:
    """Goes ahead by momentum, to where the slopes are `slopes`. Returns weight·violation."""
    left, right, _, lower, upper = terms
    step, value, previous, extra, extra_previous, ahead, _, extra_ahead, extra_target = side
    pushes = np.empty(value.size)
    for j in range(value.size):
        ahead[j] = value[j] + momentum * (value[j] - previous[j])
        previous[j] = value[j]
        low = left[j] if lower[j] == -np.inf else -np.inf
        high = right[j] if upper[j] == np.inf else np.inf
        inside = clip(slopes[j], low, high)
        violation = slopes[j] - inside
        if _has_extra(lower[j], upper[j]):
            if first:
                extra[j] = inside - left[j]
            extra_ahead[j] = extra[j] + momentum * (extra[j] - extra_previous[j])
            extra_previous[j] = extra[j]
            # The extra takes up one half of the violation, and the other side the rest.
            violation = 0.5 * (slopes[j] - left[j] - extra_ahead[j])
            extra_target[j] = extra_ahead[j] + violation
        pushes[j] = step[j] * violation
    return pushes


@inline
def _land(
    target: float, length: float, left: float, right: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """The prox of length·F; F there; and its squared slope, or 0 at a bound or a kink."""
    low = left if left == -np.inf else length * left
    high = right if right == np.inf else length * right
    free = target - clip(target, low, high)
    new = clip(free, lower, upper)
    slope = 0.0 if new == 0 else (right if new > 0 else left)
    return new, slope * new, slope * slope if new == free else 0.0


@fast_kernel
def land(terms: Terms, side: Unknowns, multiplier: float) -> np.ndarray:
    """Projects the targets onto the domain and the gap's row, if that row has this multiplier."""
    left, right, _, lower, upper = terms
    step, value, previous, extra, extra_previous, ahead, target, extra_ahead, extra_target = side
    gap = fall = prices = move = uphill = 0.0
    for j in range(value.size):
        length = step[j]
        new, cost, square = _land(
            target[j], multiplier * length, left[j], right[j], lower[j], upper[j]
        )
        value[j] = new
        gap += cost
        fall += length * square
        prices += length * clip(0.0, left[j], right[j]) ** 2
        change = (ahead[j] - new) / length
        move += change * (ahead[j] - new)
        uphill += change * (new - previous[j])
        if _has_extra(lower[j], upper[j]):
            new, cost, square = _land(
                extra_target[j], multiplier / length, lower[j], upper[j], -np.inf, np.inf
            )
            extra[j] = new
            gap += cost
            fall += square / length
            change = (extra_ahead[j] - new) * length
            move += change * (extra_ahead[j] - new)
            uphill += change * (new - extra_previous[j])
    sums = np.empty(SUMS_LENGTH)
    sums[GAP], sums[FALL], sums[PRICES], sums[MOVE], sums[UPHILL] = gap, fall, prices, move, uphill
    return sums


@fast_kernel
def two_products(rows: Rows, pairs: np.ndarray) -> np.ndarray:
    """K times each of the two columns of `pairs`, as two rows."""
    indptr, indices, data, _ = rows
    products = np.empty((2, indptr.size - 1))
    for i in range(indptr.size - 1):
        first = second = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            first += data[k] * pairs[indices[k], 0]
            second += data[k] * pairs[indices[k], 1]
        products[0, i], products[1, i] = first, second
    return products


@fast_kernel
def add_transposed_product(rows: Rows, y: np.ndarray, product: np.ndarray) -> None:
    indptr, indices, data, _ = rows
    for i in range(y.size):
        if y[i] != 0:
            for k in range(indptr[i], indptr[i + 1]):
                product[indices[k]] += data[k] * y[i]
