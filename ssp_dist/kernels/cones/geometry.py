"""A second-order cone is a run of rows: a *head*, and then its *tail*.

With b the rows' left slopes and s = Kx − b, the cone asks for ‖s_tail‖ ≤ s_head. Its term is

    H(y) = bᵀy,   where ‖y_tail‖ ≤ −y_head, and y_head lies within its own bounds.

The head has the terms of an ordinary row with a lower bound. If its multiplier is fixed at −λ, the
cone is no constraint, but the cost λ·(‖s_tail‖ − s_head).
"""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_kernel

TAIL = -1.0  # No convex term has this curvature, so it marks a row that joins the cone above it.

_MOST_NEWTON_STEPS = 60
_ROOT_TOL = 1e-14


@inline
def cone_end(curvature: np.ndarray, head: int) -> int:
    """Gives the row after a cone's last. An ordinary row is a head with no tail."""
    end = head + 1
    while end < curvature.size and curvature[end] == TAIL:
        end += 1
    return end


@inline
def _root(
    point: np.ndarray, sigma: np.ndarray, r: float, nu: float, growth: float
) -> tuple[float, float]:
    """The tail p projects to u = r·p / (r + ν·σ). Gives the first ν and r from which ‖u‖ ≤ r.

    The radius r grows by `growth` for each unit of ν. The inverse of
    ‖p / (r + ν·σ)‖ is concave and rises with ν, so Newton's steps approach the root from below.
    """
    rise = 0.0
    for i in range(1, point.size):
        rise = max(rise, (abs(point[i]) - r - nu * sigma[i]) / (growth + sigma[i]))
    for _ in range(_MOST_NEWTON_STEPS):
        nu, r = nu + rise, r + rise * growth  # By increments, nothing cancels.
        squares = slope = 0.0
        for i in range(1, point.size):
            inverse = 1 / max(r + nu * sigma[i], 1e-300)
            square = (point[i] * inverse) ** 2
            squares += square
            slope += square * (growth + sigma[i]) * inverse
        if not squares > 1 + _ROOT_TOL:
            break
        rise = squares * (np.sqrt(squares) - 1) / slope
    return nu, r


@inline
def project(point: np.ndarray, sigma: np.ndarray, lower: float, upper: float) -> None:
    """Moves a cone's multipliers to the nearest that it allows, in the metric Σ move²/σ.

    `lower` and `upper` are the bounds of the head's.
    """
    r, least, most = -point[0], max(-upper, 0.0), -lower
    squares, is_even = 0.0, True
    for i in range(1, point.size):
        squares += point[i] * point[i]
        is_even &= sigma[i] == sigma[1]
    length = np.sqrt(squares)
    if is_even or length <= min(r, most):
        if length > r and least < most:
            r = (r * sigma[1] + length * sigma[0]) / (sigma[0] + sigma[1])
        r = min(max(r, least), most)
        if length > r:
            for i in range(1, point.size):
                point[i] *= r / length
    else:
        nu, r = max(-r, 0.0) / sigma[0], max(r, 0.0)
        if least < most:
            nu, r = _root(point, sigma, r, nu, sigma[0])
        if least == most or r > most:
            nu, r = _root(point, sigma, most, 0.0, 0.0)
        for i in range(1, point.size):
            point[i] *= r / max(r + nu * sigma[i], 1e-300)
    point[0] = 0.0 - r


@lean_kernel
def shorten_tails(curvature: np.ndarray, y: np.ndarray) -> None:
    """Scales down each tail of y that is longer than its head allows."""
    head = 0
    while head < y.size:
        end, squares = cone_end(curvature, head), 0.0
        for i in range(head + 1, end):
            squares += y[i] * y[i]
        if squares > y[head] * y[head]:
            for i in range(head + 1, end):
                y[i] *= abs(y[head]) / np.sqrt(squares)
        head = end
