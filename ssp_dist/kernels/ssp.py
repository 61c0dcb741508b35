"""Algorithm 1, for problems whose parts are all ready-made."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import fast_kernel
from ssp_dist.kernels.ssp_constraints import Constraints, Sets, polyak_steps, project
from ssp_dist.kernels.ssp_objective import Losses, Penalties, descend, shrink

ROWS = 0  # the kind of constraint that is the stored rows; kind i > 0 is set i


class Draws(NamedTuple):
    """ζ and ξ, for each step. The batches are (steps, batch), or (steps, 0) if there is nothing."""

    loss_rows: np.ndarray
    penalty: np.ndarray  # which kind of g
    groups: np.ndarray
    constraint: np.ndarray  # which kind of h
    constraint_rows: np.ndarray
    loss_factor: float  # makes the batch's sum an unbiased estimate of the whole loss
    penalty_factor: float  # likewise for the one kind of g


@fast_kernel
def iterate(
    f: Losses,
    g: Penalties,
    h: Constraints,
    sets: Sets,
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
        step = steps[k]
        if draws.loss_rows.shape[1]:
            descend(f, draws.loss_rows, k, step * draws.loss_factor, x, u)
        for j in range(len(g.cost)):
            u[j] -= step * g.cost[j]
        if draws.penalty_factor:
            shrink(g, draws.penalty[k], draws.groups, k, step * draws.penalty_factor, u)
        moved = 0.0
        for j in range(len(x)):
            moved += (x[j] - u[j]) * (x[j] - u[j])
        squares += moved / (step * step)
        if sets.kind[domain]:
            project(sets, domain, 1.0, u)
        if draws.constraint[k] != ROWS:
            project(sets, draws.constraint[k], beta, u)
        elif draws.constraint_rows.shape[1]:
            polyak_steps(h, draws.constraint_rows, k, beta, u, spare)
        if sets.kind[domain]:
            project(sets, domain, 1.0, u)
        for j in range(len(x)):
            x[j] = u[j]
            total[j] += weights[k] * u[j]
    return squares
