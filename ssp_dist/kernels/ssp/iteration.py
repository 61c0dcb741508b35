"""Algorithm 1. With callables among the parts, Python runs the same loop, as `iterate.py_func`."""

from typing import Any, NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel, inline
from ssp_dist.kernels.losses import Losses
from ssp_dist.kernels.ssp.constraints import Constraints, Sets, polyak_steps, project
from ssp_dist.kernels.ssp.objective import Penalties, descend, shrink

ROWS = 0  # the kind of constraint that is the stored rows; kind i > 0 is set i
_DIVERGED = 1e100  # beyond this a callable may overflow, through no fault of its own


class Draws(NamedTuple):
    """What each step samples. The batches are (steps, batch), or (steps, 0) if there is nothing."""

    loss_rows: np.ndarray
    penalty: np.ndarray  # which kind of g
    groups: np.ndarray
    constraint: np.ndarray  # which kind of h
    constraint_rows: np.ndarray
    loss_factor: float  # makes the batch's sum an unbiased estimate of the whole loss
    penalty_factor: float  # likewise for the one kind of g


# Loops along x are kernels of their own, so that they stay compiled when Python runs `iterate`.
@inline
def _pay(cost: np.ndarray, step: float, u: np.ndarray) -> None:
    for j in range(len(cost)):
        u[j] -= step * cost[j]


@inline
def _squared_distance(x: np.ndarray, u: np.ndarray) -> float:
    squares = 0.0
    for j in range(len(x)):
        squares += (x[j] - u[j]) * (x[j] - u[j])
    return squares


@inline
def _accept(u: np.ndarray, weight: float, x: np.ndarray, total: np.ndarray) -> None:
    for j in range(len(x)):
        x[j] = u[j]
        total[j] += weight * u[j]


@fast_kernel
def iterate(
    f: Losses,
    g: Penalties,
    h: Constraints,
    sets: Sets,
    own: Any,  # None, or the user's callables; a negative kind in `draws` is their number ~kind
    draws: Draws,
    steps: np.ndarray,
    weights: np.ndarray,
    beta: float,
    x: np.ndarray,
    total: np.ndarray,
    spare: np.ndarray,
) -> float:
    """Moves x, and adds each new point to `total` by its weight. Gives Σ ‖(x − u)/step‖²."""
    u, squares = x.copy(), 0.0
    domain = int(np.int64(0))  # for a literal 0, `project` would be compiled a second time
    for k in range(len(steps)):
        step, penalty, constraint = steps[k], draws.penalty[k], draws.constraint[k]
        if draws.loss_rows.shape[1]:
            descend(f, draws.loss_rows, k, step * draws.loss_factor, x, u)
        _pay(g.cost, step, u)
        if own is not None:
            own.descend(step, x, u)
            if penalty < 0:
                own.shrink(~penalty, step * draws.penalty_factor, u)
        if draws.penalty_factor and penalty >= 0:
            shrink(g, penalty, draws.groups, k, step * draws.penalty_factor, u)
        moved = _squared_distance(x, u)
        squares += moved / (step * step)
        if own is not None:
            if not moved < _DIVERGED:
                return np.inf
            own.form.project(u)
            if constraint < 0:
                own.polyak_steps(~constraint, beta, u)
        elif sets.kind[domain]:
            project(sets, domain, 1.0, u)
        if constraint > ROWS:
            project(sets, constraint, beta, u)
        elif constraint == ROWS and draws.constraint_rows.shape[1]:
            polyak_steps(h, draws.constraint_rows, k, beta, u, spare)
        if own is not None:
            own.form.project(u)
        elif sets.kind[domain]:
            project(sets, domain, 1.0, u)
        _accept(u, weights[k], x, total)
    return squares
