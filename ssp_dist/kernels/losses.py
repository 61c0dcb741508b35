"""The ready-made losses of a row, as functions of its product z = aᵀx and its target b.

All but the logistic loss are max y·(z − b) − curvature·y²/2 over lower ≤ y ≤ upper, so those three
numbers define one. The y that attains the maximum is the loss's slope, and the row's multiplier.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import inline
from ssp_dist.kernels.terms import clip

# Stores hold these numbers.
SQUARED, ABSOLUTE, HINGE, LOGISTIC, HUBER, QUANTILE = range(6)
LARGEST_CURVATURE = np.array([1.0, 0.0, 0.0, 0.25, 1.0, 0.0])  # by kind, away from any kink


class Losses(NamedTuple):
    """CSR rows a, each with weight·loss(aᵀx, target)."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    kind: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    parameter: np.ndarray  # Huber's delta, or the quantile


@inline
def conjugate(kind: float, target: float, parameter: float) -> tuple[float, float, float]:
    """The curvature, lower and upper of a loss that is not logistic."""
    if kind == SQUARED:
        return 1.0, -np.inf, np.inf
    if kind == HUBER:
        return 1.0, -parameter, parameter
    if kind == QUANTILE:
        return 0.0, -parameter, 1 - parameter
    if kind == HINGE:
        return 0.0, min(-target, 0.0), max(-target, 0.0)
    return 0.0, -1.0, 1.0


@inline
def logistic(z: float, label: float) -> tuple[float, float, float]:
    """The value and its first two derivatives."""
    margin = label * z
    small = math.exp(-abs(margin))
    large = 1 / (1 + small)
    wrong = small * large if margin > 0 else large  # the probability of the other label
    # log1p(small), at a third of the library's cost.
    rest = math.log(1 + small) if small > 1e-4 else small * (1 - small * (0.5 - small / 3))
    return max(-margin, 0.0) + rest, -label * wrong, small * large * large


@inline
def value_and_slope(kind: float, target: float, parameter: float, z: float) -> tuple[float, float]:
    """The slope is 0 at a kink."""
    if kind == LOGISTIC:
        value, slope, _ = logistic(z, target)
        return value, slope
    curvature, lower, upper = conjugate(kind, target, parameter)
    residual = z - target
    if curvature != 0:
        slope = clip(residual / curvature, lower, upper)
    else:
        slope = upper if residual > 0 else lower if residual < 0 else 0.0
    return slope * (residual - 0.5 * curvature * slope), slope


@inline
def row_gap(kind: float, target: float, parameter: float, z: float, y: float) -> float:
    """loss(z) + loss*(y) − y·z, which is at least 0, and is 0 where y is a slope at z."""
    value, _ = value_and_slope(kind, target, parameter, z)
    if kind != LOGISTIC:
        curvature, _, _ = conjugate(kind, target, parameter)
        return value - y * (z - target - 0.5 * curvature * y)
    p = abs(y)
    entropy = p * math.log(p) + (1 - p) * math.log1p(-p) if 0 < p < 1 else 0.0
    return value + entropy - y * z
