"""The duality gap of a point, from a dual point that is feasible.

The rows' slopes are the dual point of the optimum. Elsewhere they are made feasible by shrinking:
those of one sign until they balance on the intercept, and then all until the penalties hold them.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.kernels.fits.newton_model import columns_gap
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import NewtonShard
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.sums import Evaluation
from ssp_dist.methods.newton.workers import Workers

# Aᵀy counts as exact to within this share of ‖column‖·‖y‖, and the rounding of Ax that y inherits.
_ORTHOGONAL, _ROUNDING = 1e-11, 1e-15
_MOST_INHERITED = 1e-7  # where a cost could drive x so far out that rounding hides any error
_OBJECTIVE_ROUNDING = 1e-13
_ZERO_COST = 1e-10  # of the costs' terms, or of the largest that they have been, up to 1


class Gap(NamedTuple):
    objective: float
    gap: float  # infinite if there is no feasible dual point
    rows: float  # the part that only new multipliers can close
    rounding: float  # what an objective of 0 would be mistaken by


def duality_gap(
    columns: Columns, workers: Workers, s: NewtonState, at: Evaluation, tol: float
) -> Gap:
    x, reach = s.x, s.reach
    (losses, constraints), ((positive, negative), of_constraints) = at.tallies, at.products
    up = down = 1.0
    if columns.has_intercept and positive[-1] != -negative[-1]:
        smaller = min(positive[-1], -negative[-1])
        up, down = (smaller / each if each else 1.0 for each in (positive[-1], -negative[-1]))
    pull = -(up * positive + down * negative + of_constraints[0] + of_constraints[1])
    allowance = _allowance(columns, s, at)
    factor, gap = columns_gap(
        columns.kinks, columns.cost, columns.ridge, x[:-1], pull[:-1], allowance
    )
    objective = losses[t.LOSS] + columns.penalty(x)
    rounding = _OBJECTIVE_ROUNDING * (losses[t.SIZE] + constraints[t.SIZE])
    if not columns.weight or columns.cost.any():
        steepness = np.linalg.norm((abs(columns.cost) + columns.kinks.l1) * columns.scales[:-1])
        rounding += _ZERO_COST * (abs(columns.cost) @ abs(x[:-1]) + min(steepness * reach, 1.0))
    gap += factor * constraints[t.GAP]
    # A row's term is convex in the factor, and is its loss at 0. The exact one needs a visit.
    least = factor * min(up, down)
    of_losses = losses[t.GAP] + (1 - least) * losses[t.LOSS]
    allowed = tol * abs(objective) + rounding - gap
    if losses[t.GAP] + (1 - least) ** 2 * losses[t.LOSS] / 4 < allowed < of_losses:
        of_losses = workers.team.total(NewtonShard.shrunk_gap, factor * up, factor * down)
    rows = losses[t.GAP] + constraints[t.GAP]
    return Gap(float(objective), float(gap + of_losses), float(rows), float(rounding))


def _allowance(columns: Columns, s: NewtonState, at: Evaluation) -> np.ndarray:
    """Inherited rounding would also hide a slope along nearly dependent columns. So it counts
    only if the last step, which magnifies such a slope, gained no more than rounding explains."""
    own, inherited = np.zeros((2, len(s.x)))
    explained = 0.0
    sides = (
        (columns.loss_squares, columns.target_norm, columns.weight),
        (columns.constraint_squares, columns.bound_norm, columns.constraint_weight),
    )
    for tally, (squares, targets, weight) in zip(at.tallies, sides, strict=True):
        if not weight:
            continue
        norms, slopes = np.sqrt(squares), math.sqrt(tally[t.SLOPE_SQUARES])
        curvature = math.sqrt(tally[t.CURVATURE_SQUARES] / weight)
        noise = _ROUNDING * (norms @ abs(s.x) + targets)
        most = _MOST_INHERITED * slopes if columns.cost.any() else math.inf
        own += _ORTHOGONAL * slopes * norms
        inherited += min(curvature * noise, most) * norms
        explained += 10 * curvature * noise**2
    return (own + inherited if s.gain <= explained else own)[:-1]
