"""The rows' side of the augmented Lagrangian, given their products z with x.

A row with a kink, or a constraint, has a multiplier `centre`. Its new multiplier pays for its
distance from that one, which rounds off the kink. Multipliers here include the row's weight.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.losses import LOGISTIC, conjugate, logistic, row_gap, value_and_slope
from ssp_dist.kernels.saddle.survey import FEASIBILITY, allowed_violation
from ssp_dist.kernels.terms import clip

RANGE = -1  # the kind of a constraint: target ≤ z ≤ parameter

# A tally's entries, each a weighted sum over the rows.
LOSS = 0
SMOOTHED = 1  # the augmented Lagrangian, less a constant
GAP = 2  # the rows' terms of the duality gap
SLOPE_SQUARES = 3
CURVATURE_SQUARES = 4
SIZE = 5  # how far LOSS moves if z and the targets are off by their own size
DISTANCE = 6  # from the kink, of the rows that have one
KINKED = 7  # the weight of those rows; or how many constraints are active
PUSH, PUSH_SQUARES = 8, 9  # of those rows' multipliers, as shares of their ranges
TALLY_LENGTH = 10


class RowTerms(NamedTuple):
    kind: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    parameter: np.ndarray


class Smoothing(NamedTuple):
    width: float  # in z, of the parabola that stands for a kink
    stiffness: float  # the curvature of a violated constraint of weight 1
    damping: float  # from 0 for Newton's curvature, to 1 for one that bounds a loss from above
    margin: float  # how far a typical active constraint of weight 1 is from becoming slack


@inline
def _smoothed(
    row: tuple[float, float, float, float], z: float, centre: float, smoothing: Smoothing
) -> tuple[float, float, float]:
    """The value, slope and curvature of one of RowTerms, each over its weight."""
    kind, target, weight, parameter = row
    if kind == LOGISTIC:
        return logistic(z, target)
    width, stiffness, damping, margin = smoothing
    centre = centre / weight if centre != 0 else 0.0
    if kind == RANGE:
        above, below = centre + stiffness * (z - parameter), centre + stiffness * (z - target)
        y = max(above, 0.0) + min(below, 0.0)
        if y != 0 or target == parameter:
            return 0.5 * y * y / stiffness, y, stiffness
        slack = min(-above, below) / stiffness * np.sqrt(weight)
        return 0.0, 0.0, damping * stiffness * margin / (margin + slack) if margin > 0 else 0.0
    own, lower, upper = conjugate(kind, target, parameter)
    total = max(width / (upper - lower), own)
    pull = z - target + (total - own) * centre
    free = pull / total
    y = clip(free, lower, upper)
    curvature = 1 / total
    if y != free:  # the weight of iteratively reweighted least squares
        curvature *= damping * (upper - lower) / abs(2 * free - upper - lower)
    return y * (pull - 0.5 * total * y), y, curvature


@fast_kernel
def respond(
    terms: RowTerms,
    z: np.ndarray,
    centre: np.ndarray,
    smoothing: Smoothing,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """Writes each row's slope and curvature, and returns the tally."""
    kinds, targets, weights, parameters = terms
    loss = smoothed = gap = slopes = curvatures = size = distance = kinked = push = pushes = 0.0
    for i in range(z.size):
        kind, target, weight, parameter = kinds[i], targets[i], weights[i], parameters[i]
        if weight == 0:
            slope[i] = curvature[i] = 0.0
            continue
        value, y, second = _smoothed((kind, target, weight, parameter), z[i], centre[i], smoothing)
        slope[i], curvature[i] = weight * y, weight * second
        smoothed += weight * value
        slopes += weight * y * y
        curvatures += weight * second * second
        if kind == RANGE:
            if y != 0:
                gap += weight * abs(y * (z[i] - (parameter if y > 0 else target)))
                size += weight * abs(y * z[i])
                kinked += 1.0
            continue
        steepest = 1.0
        if kind != LOGISTIC:
            own, lower, upper = conjugate(kind, target, parameter)
            steepest = abs(y) if own != 0 else 1.0
            if upper < np.inf:
                value, _ = value_and_slope(kind, target, parameter, z[i])
                gap += weight * (value - y * (z[i] - target - 0.5 * own * y))
                distance += weight * abs(z[i] - target)
                kinked += weight
                share = abs(y) / (upper - lower)
                push += weight * share
                pushes += weight * share * share
        loss += weight * value
        size += weight * steepest * (abs(z[i]) + abs(target))
    return np.array([loss, smoothed, gap, slopes, curvatures, size, distance, kinked, push, pushes])


@fast_kernel
def along_line(
    terms: RowTerms,
    z: np.ndarray,
    centre: np.ndarray,
    smoothing: Smoothing,
    change: np.ndarray,
    length: float,
) -> np.ndarray:
    """SMOOTHED at z + length·change, and its first two derivatives by the length."""
    kinds, targets, weights, parameters = terms
    total = first = second = 0.0
    for i in range(z.size):
        weight, moved = weights[i], z[i] + length * change[i]
        if weight != 0:
            value, y, curvature = _smoothed(
                (kinds[i], targets[i], weight, parameters[i]), moved, centre[i], smoothing
            )
            total += weight * value
            first += weight * y * change[i]
            second += weight * curvature * change[i] * change[i]
    return np.array([total, first, second])


@fast_kernel
def shrunk_gap(terms: RowTerms, z: np.ndarray, slope: np.ndarray, up: float, down: float) -> float:
    """The losses' GAP, with positive multipliers times `up` and negative ones times `down`."""
    kinds, targets, weights, parameters = terms
    gap = 0.0
    for i in range(z.size):
        if weights[i] != 0:
            y = slope[i] / weights[i] * (up if slope[i] > 0 else down)
            gap += weights[i] * row_gap(kinds[i], targets[i], parameters[i], z[i], y)
    return gap


@fast_kernel
def violations(terms: RowTerms, z: np.ndarray, magnitude: np.ndarray, reach: float) -> np.ndarray:
    """Of constraints, in the order of `Violations`. `reach` is the largest scaled norm of x yet."""
    _, lower, weight, upper = terms
    squares = scaled = bounds = largest = unmet = 0.0
    for i in range(z.size):
        nearest = clip(z[i], lower[i], upper[i])
        excess = abs(z[i] - nearest)
        squares += excess * excess
        scaled += weight[i] * excess * excess
        bounds += lower[i] ** 2 if lower[i] > -np.inf else 0.0
        bounds += upper[i] ** 2 if lower[i] < upper[i] < np.inf else 0.0
        if excess != 0:
            floor = FEASIBILITY * min(1.0, reach / np.sqrt(weight[i]))  # for an optimum of x = 0
            largest = max(largest, excess)
            unmet = max(unmet, excess / (allowed_violation(abs(nearest) + magnitude[i]) + floor))
    return np.array([squares, scaled, bounds, largest, unmet])


@fast_kernel
def ray_slopes(terms: RowTerms, change: np.ndarray) -> np.ndarray:
    """What each row pays far along a ray, for each unit of it. It may be infinite."""
    kinds, targets, weights, parameters = terms
    slopes = np.zeros(change.size)
    for i in range(change.size):
        if kinds[i] == RANGE:
            lower = -np.inf if targets[i] > -np.inf else 0.0
            upper = np.inf if parameters[i] < np.inf else 0.0
        elif kinds[i] == LOGISTIC:
            lower, upper = min(-targets[i], 0.0), max(-targets[i], 0.0)
        else:
            _, lower, upper = conjugate(kinds[i], targets[i], parameters[i])
        if change[i] != 0 and weights[i] != 0:
            slopes[i] = weights[i] * change[i] * (upper if change[i] > 0 else lower)
    return slopes
