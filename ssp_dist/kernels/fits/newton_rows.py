"""The rows' side of the augmented Lagrangian, given their residuals r = aᵀx − target.

A row with a kink, or a constraint, has a multiplier λ. Its slope y pays for its distance from λ,
which smooths the kink. Both include the row's weight when they are stored.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline, kernel
from ssp_dist.kernels.losses import LOGISTIC, SQUARED, conjugate, logistic, row_gap, value_and_slope
from ssp_dist.kernels.saddle.survey import FEASIBILITY, allowed_violation
from ssp_dist.kernels.terms import clip

CONSTRAINT = -1  # the kind of a row whose residual must lie between 0 and its parameter

# A tally's entries. In a capped sum, a row that outweighs OUTLYING typical ones counts as typical.
LOSS = 0  # at the true residuals; all else is at the carried ones
CAPPED_LOSS = 1
SMOOTHED = 2  # the augmented Lagrangian, less a constant
GAP = 3  # the losses' terms of the duality gap
SLOPE_SQUARES = 4  # capped
SIZE = 5  # how far the objective moves if the rows' terms are off by their own size; capped
DISTANCE, WEIGHT = 6, 7  # Σ weight·|r| and Σ weight; capped
USE, USE_SQUARES = 8, 9  # of the slopes at kinks, as shares of their ranges
LOST = 10  # the losses whose residual is mostly rounding, less those whose residual is not
SLACKNESS = 11  # the constraints' terms of the duality gap
ACTIVE, ACTIVE_SQUARES = 12, 13  # how many constraints have a slope, and Σ weight·y² over them
VIOLATION, SCALED_VIOLATION, BOUNDS = 14, 15, 16  # squared norms; scaled is with rows of length 1
LARGEST, UNMET = 17, 18  # maxima: the violation, and the violation over what is allowed
TALLY_LENGTH = 19

OUTLYING = 30.0
_ROUNDING = 4e-15  # of a residual, as a share of the terms that add up to it
_MOST_VIOLATION = 1e-5  # Large terms may be all offset, as with timestamps.
_LOST = 1e-2  # Rounding of this share of a row's target and residual leaves no loss to speak of.
_FAR = 1e3  # typical residuals


class RowTerms(NamedTuple):
    kind: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    parameter: np.ndarray


class Augmentation(NamedTuple):
    smoothing: float  # the width of the parabola that stands for a kink
    penalty: float  # the curvature of a violated constraint of weight 1
    damping: float  # from 0 for Newton's curvature, to 1 for one that bounds a loss from above
    margin: float  # how far a typical active constraint of weight 1 is from becoming slack
    typical_weight: float
    typical_target: float
    typical_residual: float  # at most the typical target


@inline
def _smoothed(
    row: tuple[float, float, float, float], r: float, multiplier: float, by: Augmentation
) -> tuple[float, float, float]:
    """The value, slope and curvature of one of RowTerms, each over its weight."""
    kind, target, weight, parameter = row
    if kind == LOGISTIC:
        return logistic(r + target, target)
    multiplier = multiplier / weight if multiplier != 0 else 0.0
    if kind == CONSTRAINT:
        above = multiplier + by.penalty * (r - max(parameter, 0.0))
        below = multiplier + by.penalty * (r - min(parameter, 0.0))
        y = max(above, 0.0) + min(below, 0.0)
        if y != 0 or parameter == 0:
            return 0.5 * y * y / by.penalty, y, by.penalty
        slack = min(-above, below) / by.penalty * np.sqrt(weight)
        nearness = by.margin / (by.margin + slack) if by.margin > 0 else 0.0
        return 0.0, 0.0, by.damping * by.penalty * nearness
    own, lower, upper = conjugate(kind, target, parameter)
    total = max(by.smoothing / (upper - lower), own)
    shifted = r + (total - own) * multiplier
    free = shifted / total
    y = clip(free, lower, upper)
    curvature = 1 / total
    if y != free:  # The weight of iteratively reweighted least squares, which outliers do not get.
        curvature *= by.damping * (upper - lower) / abs(2 * free - upper - lower)
        if abs(r) > _FAR * by.typical_residual or weight > _FAR * by.typical_weight:
            curvature = 0.0
    return y * (shifted - 0.5 * total * y), y, curvature


@inline
def _tally_constraint(
    tally: np.ndarray,
    row: tuple[float, float, float, float],
    r: float,
    y: float,
    size: float,
    reach: float,
) -> None:
    _, target, weight, other = row
    low, high = min(other, 0.0), max(other, 0.0)
    if y != 0:
        tally[SLACKNESS] += weight * abs(y * (r - (high if y > 0 else low)))
        tally[SIZE] += weight * abs(y * (r + target))
        tally[ACTIVE] += 1.0
        tally[ACTIVE_SQUARES] += weight * y * y
    tally[BOUNDS] += target**2 + ((target + other) ** 2 if 0 < abs(other) < np.inf else 0.0)
    excess = abs(r - clip(r, low, high))
    if excess != 0:
        floor = FEASIBILITY * min(1.0, reach / np.sqrt(weight))  # for an optimum of x = 0
        allowed = min(allowed_violation(size), _MOST_VIOLATION) + floor
        tally[VIOLATION] += excess * excess
        tally[SCALED_VIOLATION] += weight * excess * excess
        tally[LARGEST] = max(tally[LARGEST], excess)
        tally[UNMET] = max(tally[UNMET], excess / allowed)


@fast_kernel
def respond(
    terms: RowTerms,
    products: np.ndarray,
    residual: np.ndarray,
    multiplier: np.ndarray,
    by: Augmentation,
    reach: float,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """Writes each row's slope and curvature, and returns the tally.

    `products` is aᵀx and |a|ᵀ|x| for each row. A carried `residual` is kept while it is the true
    one to within that row's own rounding. `reach` is the largest scaled norm of x so far.
    """
    kinds, targets, weights, parameters = terms
    tally = np.zeros(TALLY_LENGTH)
    most_weight, most_residual = OUTLYING * by.typical_weight, OUTLYING * by.typical_residual
    loss = capped = smoothed = gap = slopes = sizes = distance = total = use = uses = lost = 0.0
    for i in range(residual.size):
        row = kinds[i], targets[i], weights[i], parameters[i]
        kind, target, weight, parameter = row
        if weight == 0:
            slope[i] = curvature[i] = 0.0
            continue
        z, size = products[0, i], products[1, i] + abs(target)
        r = residual[i] if abs(z - target - residual[i]) <= _ROUNDING * size else z - target
        value, y, second = _smoothed(row, r, multiplier[i], by)
        residual[i], slope[i], curvature[i] = r, weight * y, weight * second
        smoothed += weight * value
        if kind == CONSTRAINT:
            _tally_constraint(tally, row, r, y, size, reach)
            continue
        true_value, steepest, counted = value, 1.0, min(weight, most_weight)
        if kind != LOGISTIC:
            own, lower, upper = conjugate(kind, target, parameter)
            true_value, _ = value_and_slope(kind, target, parameter, z)
            exact = clip(r, lower, upper) if own != 0 else upper if r > 0 else lower
            value = exact * (r - 0.5 * own * exact)
            if own != 0:
                steepest = min(abs(y), most_residual) if kind == SQUARED else abs(y)
            if upper < np.inf:
                gap += weight * (exact - y) * (r - 0.5 * own * (exact + y))
                share = abs(y) / (upper - lower)
                use += counted * share
                uses += counted * share * share
        loss += weight * true_value
        is_outlier = weight * value > most_weight * most_residual * steepest
        usual = by.typical_residual * (by.typical_residual if kind == SQUARED else steepest)
        capped += by.typical_weight * usual if is_outlier else weight * value
        slopes += counted * min(y * y, steepest * steepest)
        sizes += counted * steepest * min(abs(z) + abs(target), OUTLYING * by.typical_target)
        distance += counted * (abs(r) if abs(r) <= most_residual else 2 * by.typical_residual)
        total += counted
        lost += (
            1.0 if _ROUNDING * size > _LOST * (abs(target) + abs(r) + by.typical_target) else -1.0
        )
    tally[LOSS], tally[CAPPED_LOSS], tally[SMOOTHED], tally[GAP] = loss, capped, smoothed, gap
    tally[SLOPE_SQUARES], tally[DISTANCE], tally[WEIGHT] = slopes, distance, total
    tally[USE], tally[USE_SQUARES], tally[LOST] = use, uses, lost
    tally[SIZE] += sizes
    return tally


@fast_kernel
def along_line(
    terms: RowTerms,
    residual: np.ndarray,
    multiplier: np.ndarray,
    by: Augmentation,
    change: np.ndarray,
    length: float,
) -> np.ndarray:
    """SMOOTHED at residual + length·change, and its first two derivatives by the length."""
    kinds, targets, weights, parameters = terms
    total = first = second = 0.0
    for i in range(residual.size):
        weight, moved = weights[i], residual[i] + length * change[i]
        if weight != 0:
            row = kinds[i], targets[i], weight, parameters[i]
            value, y, curvature = _smoothed(row, moved, multiplier[i], by)
            total += weight * value
            first += weight * y * change[i]
            second += weight * curvature * change[i] * change[i]
    return np.array([total, first, second])


@fast_kernel
def shrunk_gap(
    terms: RowTerms, residual: np.ndarray, slope: np.ndarray, up: float, down: float
) -> float:
    """GAP, with positive slopes times `up` and negative ones times `down`."""
    kinds, targets, weights, parameters = terms
    gap = 0.0
    for i in range(residual.size):
        if weights[i] != 0 and kinds[i] != CONSTRAINT:
            y = slope[i] / weights[i] * (up if slope[i] > 0 else down)
            z = residual[i] + targets[i]
            gap += weights[i] * row_gap(kinds[i], targets[i], parameters[i], z, y)
    return gap


@kernel
def multiplier_terms(terms: RowTerms) -> np.ndarray:
    """The five vectors of Terms. A logistic loss gets its asymptotes, which is all a ray sees."""
    out = np.zeros((5, terms.kind.size))
    for i in range(terms.kind.size):
        kind, target, weight, parameter = terms[0][i], terms[1][i], terms[2][i], terms[3][i]
        own, lower, upper = conjugate(kind, target, parameter)
        left = right = target
        if kind == CONSTRAINT:
            left, right = target + min(parameter, 0.0), target + max(parameter, 0.0)
            lower, upper = -np.inf, np.inf
        elif kind == LOGISTIC:
            left, right, lower, upper = 0.0, 0.0, min(-target, 0.0), max(-target, 0.0)
        if weight != 0:
            out[0, i], out[1, i], out[2, i] = left, right, own / weight
            out[3, i], out[4, i] = weight * lower, weight * upper
    return out
