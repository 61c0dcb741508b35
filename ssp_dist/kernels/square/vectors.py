"""The vector work of a Krylov step. BLAS would start threads of its own, and fuse nothing.

`weights` scale the rows in every inner product. An empty array stands for ones.
"""

import numpy as np

from ssp_dist.kernels.integers import unsigned
from ssp_dist.kernels.jit import summing_kernel


@summing_kernel
def dot(one: np.ndarray, other: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    if weights.size:
        for i in range(unsigned(one.size)):
            total += (weights[i] * one[i]) * (weights[i] * other[i])
    else:
        for i in range(unsigned(one.size)):
            total += one[i] * other[i]
    return total


@summing_kernel
def add_multiple(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(unsigned(target.size)):
        target[i] += factor * source[i]


@summing_kernel
def conjugate(
    beta: float, old_p: np.ndarray, old_q: np.ndarray, p: np.ndarray, q: np.ndarray, r: np.ndarray
) -> tuple[float, float]:
    """Takes β times the old direction and its product from the new ones. Gives pᵀq and pᵀr."""
    curvature = slope = 0.0
    for i in range(unsigned(p.size)):
        direction, product = p[i] - beta * old_p[i], q[i] - beta * old_q[i]
        p[i], q[i] = direction, product
        curvature, slope = curvature + direction * product, slope + direction * r[i]
    return curvature, slope


@summing_kernel
def advance(
    length: float, p: np.ndarray, q: np.ndarray, e: np.ndarray, r: np.ndarray
) -> tuple[float, float]:
    """e += length·p and r −= length·q. Gives rᵀr and pᵀp."""
    squares = of_direction = 0.0
    for i in range(unsigned(p.size)):
        direction, left = p[i], r[i] - length * q[i]
        e[i], r[i] = e[i] + length * direction, left
        squares, of_direction = squares + left * left, of_direction + direction * direction
    return squares, of_direction
