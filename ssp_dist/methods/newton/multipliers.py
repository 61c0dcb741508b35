"""The outer iteration: when the multipliers move, and how sharp the rounded kinks then become."""

import math

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.kernels.fits.newton_model import face
from ssp_dist.kernels.losses import LARGEST_CURVATURE
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import CONSTRAINTS, NewtonShard
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.sums import Evaluation
from ssp_dist.methods.newton.termination import Gap
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.tolerances import ratio, with_atol

_STALLED = 0.1  # of the violation at the last move


def begin(s: NewtonState, columns: Columns, workers: Workers, x: np.ndarray) -> None:
    """Takes the first width from the residuals at x, and the stiffness from the objective."""
    s.has_multipliers = columns.has_kinked_losses or CONSTRAINTS in workers.stores
    if not s.has_multipliers:
        return
    s.damping = tuning.FIRST_DAMPING
    if columns.has_kinked_losses:
        any_smoothing = t.Smoothing(1.0, 1.0, 0.0, 0.0)
        tally, _ = workers.full_pass(NewtonShard.evaluate, x, any_smoothing, 0.0).tallies
        s.first_width = float(tally[t.DISTANCE] / tally[t.KINKED]) or 1.0
        s.width = s.first_width * (tuning.WARM_WIDTH if s.warm else 1.0)
    if CONSTRAINTS in workers.stores:
        scales, of_kind = columns.scales[:-1], LARGEST_CURVATURE.copy()
        of_kind[of_kind == 0] = 1 / s.first_width
        curvature = of_kind @ columns.kinds / columns.weight if columns.weight else 0.0
        curvature += np.median(columns.ridge * scales**2)
        if not curvature:
            slope = np.linalg.norm((abs(columns.cost) + columns.kinks.l1) * scales)
            curvature = (slope or 1.0) / (columns.bound_norm or 1.0)
        s.stiffness = s.first_stiffness = tuning.FIRST_STIFFNESS * float(curvature)


def are_due(
    s: NewtonState,
    columns: Columns,
    at: Evaluation,
    gap: Gap,
    gradient: np.ndarray,
    settings: Settings,
) -> bool:
    """Once the rows' own error is within `tol`, only steps remain, to make y feasible."""
    if not s.has_multipliers or s.gain == math.inf:
        return False
    if at.violations.unmet <= 1 and not _is_wide(gap.rows, gap, settings):
        return False
    error = at.tallies[0, t.GAP] + s.stiffness * at.violations.scaled_squares
    enough = tuning.INNER_ACCURACY * (error if at.violations.unmet > 1 else gap.rows)
    slope = np.append(face(columns.kinks, s.x[:-1], gradient[:-1])[0], gradient[-1])
    curvature = columns.loss_squares / s.width + s.stiffness * columns.constraint_squares
    curvature[:-1] += columns.ridge
    predicted = slope[slope != 0] ** 2 @ (1 / curvature[slope != 0])
    return bool(
        s.gain <= max(enough, 1e-3 * gap.rounding) or predicted <= tuning.DIAGONAL_DOUBT * enough
    )


def has_stalled(s: NewtonState, at: Evaluation) -> bool:
    violations = at.violations
    return violations.unmet > 1 and math.sqrt(violations.scaled_squares) > _STALLED * s.violation


def move(s: NewtonState, workers: Workers, at: Evaluation, gap: Gap, settings: Settings) -> None:
    workers.team.call(NewtonShard.copy, tuple(workers.stores), "slope", "centre")
    haste = 1.0 if s.steps <= tuning.QUICK_STEPS else 0.5 if s.steps <= tuning.SLOW_STEPS else 0.0
    if _is_wide(2 * at.tallies[0, t.GAP], gap, settings):
        s.width = max(tuning.NARROWING**haste * s.width, min(s.width, _narrowest(s, at)))
    is_slack = at.violations.unmet <= 1 and _is_wide(2 * at.tallies[1, t.GAP], gap, settings)
    if has_stalled(s, at) or is_slack:
        s.stiffness = min(
            tuning.STIFFENING**haste * s.stiffness, tuning.STIFFEST * s.first_stiffness
        )
    s.violation, s.gain = math.sqrt(at.violations.scaled_squares), math.inf
    s.damping, s.steps = max(s.damping, _pace(s).restart), 0


def adapt_to_step(s: NewtonState, length: float, at: Evaluation) -> None:
    if not s.has_multipliers:
        return
    s.steps += 1
    if s.violation == math.inf and (squares := at.tallies[0, t.PUSH_SQUARES]):
        # Small multipliers, as of classes that can be separated, use little of the parabola.
        wanted = tuning.LEAST_PUSH * at.tallies[0, t.PUSH] / squares
        s.width = max(s.width, min(s.first_width * min(wanted, tuning.WIDEST), 10 * s.width))
    if s.steps % tuning.STUCK_STEPS == 0:
        s.width = max(s.width, min(s.width / tuning.NARROWING, s.first_width))
        s.stiffness = max(s.stiffness / tuning.STIFFENING, s.first_stiffness)
    if active := at.tallies[1, t.KINKED]:
        s.margin = math.sqrt(at.tallies[1, t.SLOPE_SQUARES] / active) / s.stiffness
    if length >= 1 or length == 0:
        s.damping *= _pace(s).fall if s.damping > tuning.LEAST_DAMPING else 0.0
    elif length < tuning.SHORT_STEP:
        s.damping = min(max(s.damping, tuning.LEAST_DAMPING) * min(1 / length, 100.0) ** 0.5, 1.0)


def _narrowest(s: NewtonState, at: Evaluation) -> float:
    """A nearly exact fit has residuals far below the first ones."""
    tally = at.tallies[0]
    mean = max(tally[t.DISTANCE], tuning.LEAST_RESIDUAL * tally[t.SIZE]) / (tally[t.KINKED] or 1.0)
    return tuning.NARROWEST * min(s.first_width, float(mean) or math.inf)


def _pace(s: NewtonState) -> tuning.DampingPace:
    return tuning.PACE_WITH_CG if s.cg_passes else tuning.PACE_WITH_GRAM


def _is_wide(part: float, gap: Gap, settings: Settings) -> bool:
    """Whether a part of the gap takes over half of what is allowed."""
    relative = ratio(max(2 * part - gap.rounding, 0.0), abs(gap.objective))
    return with_atol(relative, 2 * part, settings) > settings.tol
