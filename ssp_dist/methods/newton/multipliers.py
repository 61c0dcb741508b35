"""The outer iteration: when the multipliers move, and how the smoothing and the penalty follow."""

import math
from collections.abc import Callable

import numpy as np

from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.kernels.fits.newton_model import face
from ssp_dist.kernels.losses import LARGEST_CURVATURE
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import Evaluation, NewtonShard
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.termination import Gap
from ssp_dist.methods.newton.workers import Workers

_STALLED = 0.1  # of the violation at the last move

IsWide = Callable[[float], bool]  # whether a part of the gap takes over half of what is allowed


def augmentation(s: NewtonState, columns: Columns) -> t.Augmentation:
    typical = columns.typical_weight, columns.typical_target
    residual = min(s.typical_residual, columns.typical_target)
    values = s.smoothing, s.penalty, s.damping, s.margin, *typical, residual
    return t.Augmentation(*map(float, values))


def mean_residual(at: Evaluation) -> float:
    """It is never so small that rounding could be all of it."""
    distance = max(at.tally[t.DISTANCE], tuning.LEAST_RESIDUAL * at.tally[t.SIZE])
    return float(distance / at.tally[t.WEIGHT]) if distance else math.inf


def begin(s: NewtonState, columns: Columns, workers: Workers, x: np.ndarray) -> None:
    """Takes the first smoothing from the residuals at x, and the penalty from the objective."""
    s.has_multipliers = columns.has_kinked_losses or columns.has_constraints
    if not s.has_multipliers:
        return
    # Least squares has curvature enough, and damping would freeze its weak directions.
    s.damping = 0.0 if workers.is_least_squares else tuning.FIRST_DAMPING
    if columns.has_kinked_losses:
        by = augmentation(s, columns)._replace(penalty=1.0)
        residual = mean_residual(workers.full_pass(NewtonShard.evaluate, x, by, 0.0))
        s.first_smoothing = residual if residual < math.inf else 1.0
        s.smoothing = s.first_smoothing * (tuning.WARM_SMOOTHING if s.warm else 1.0)
    if columns.has_constraints:
        scales, of_kind = columns.scales, LARGEST_CURVATURE.copy()
        of_kind[of_kind == 0] = 1 / s.first_smoothing
        curvature = of_kind @ columns.kinds / columns.weight if columns.weight else 0.0
        curvature += np.median((columns.ridge * scales**2)[:-1])
        if not curvature:
            slope = np.linalg.norm((abs(columns.cost) + columns.l1) * scales)
            curvature = (slope or 1.0) / (columns.bound_norm or 1.0)
        s.penalty = s.first_penalty = tuning.FIRST_PENALTY * float(curvature)


def are_due(
    s: NewtonState,
    columns: Columns,
    at: Evaluation,
    gap: Gap,
    gradient: np.ndarray,
    is_wide: IsWide,
) -> bool:
    """Once the rows' own error is small enough, only steps remain, to make y feasible."""
    is_feasible = at.tally[t.UNMET] <= 1
    if not s.has_multipliers or s.gain == math.inf or (is_feasible and not is_wide(gap.rows)):
        return False
    error = gap.rows if is_feasible else at.tally[t.GAP] + s.penalty * at.tally[t.SCALED_VIOLATION]
    enough, slope = tuning.INNER_ACCURACY * error, face(columns.terms, s.x, gradient)[0]
    curvature = columns.loss_squares / s.smoothing + s.penalty * columns.constraint_squares
    predicted = slope[slope != 0] ** 2 @ (1 / (curvature + columns.ridge)[slope != 0])
    is_flat = predicted <= tuning.DIAGONAL_DOUBT * enough and not s.blind_steps
    return bool(s.gain <= max(enough, 1e-3 * gap.rounding) or is_flat)


def has_stalled(s: NewtonState, at: Evaluation) -> bool:
    violation = math.sqrt(at.tally[t.SCALED_VIOLATION])
    return bool(at.tally[t.UNMET] > 1 and violation > _STALLED * s.violation)


def move(s: NewtonState, workers: Workers, at: Evaluation, is_wide: IsWide) -> None:
    """Sets λ = y. The fewer steps the last λ took, the more the kinks and constraints sharpen."""
    workers.team.call(NewtonShard.copy, tuple(workers.stores), "slope", "multiplier")
    power = 1.0 if s.steps <= tuning.QUICK_STEPS else 0.5 if s.steps <= tuning.SLOW_STEPS else 0.0
    if is_wide(2 * at.tally[t.GAP]):
        least = tuning.LEAST_SMOOTHING * min(s.first_smoothing, mean_residual(at))
        s.smoothing = max(tuning.SMOOTHING_FALL**power * s.smoothing, min(s.smoothing, least))
    if has_stalled(s, at) or (at.tally[t.UNMET] <= 1 and is_wide(2 * at.tally[t.SLACKNESS])):
        most = tuning.MOST_PENALTY * s.first_penalty
        s.penalty = min(tuning.PENALTY_GROWTH**power * s.penalty, most)
    s.violation, s.gain = math.sqrt(at.tally[t.SCALED_VIOLATION]), math.inf
    s.damping, s.steps = 0.0 if workers.is_least_squares else max(s.damping, _pace(s).restart), 0


def adapt_to_step(s: NewtonState, length: float, at: Evaluation, is_damped: bool) -> None:
    if not s.has_multipliers:
        return
    s.steps += 1
    if s.violation == math.inf and (squares := at.tally[t.USE_SQUARES]):
        # Small multipliers, as of classes that can be separated, use little of the parabola.
        wanted = min(tuning.LEAST_USE * at.tally[t.USE] / squares, tuning.MOST_SMOOTHING)
        s.smoothing = max(s.smoothing, min(s.first_smoothing * wanted, 10 * s.smoothing))
    if s.steps % tuning.STUCK_STEPS == 0:
        s.smoothing = max(s.smoothing, min(s.smoothing / tuning.SMOOTHING_FALL, s.first_smoothing))
        s.penalty = max(s.penalty / tuning.PENALTY_GROWTH, s.first_penalty)
    if active := at.tally[t.ACTIVE]:
        s.margin = math.sqrt(at.tally[t.ACTIVE_SQUARES] / active) / s.penalty
    if length >= 1 or length == 0:
        s.damping *= _pace(s).fall if s.damping > tuning.LEAST_DAMPING else 0.0
    elif length < tuning.SHORT_STEP and is_damped:
        s.damping = min(max(s.damping, tuning.LEAST_DAMPING) * min(1 / length, 100.0) ** 0.5, 1.0)


def _pace(s: NewtonState) -> tuning.DampingPace:
    return tuning.PACE_WITH_CG if s.cg_passes else tuning.PACE_WITH_GRAM
