"""When a system is solved, and when ssp-dual has done what it can for least squares.

A small gradient does not make a point optimal, since nearly collinear columns hide a long way
down. That claim is left to methods/newton.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels.saddle import survey as t
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.saddle.tolerances import ratio, with_atol
from ssp_dist.store.base import Manifest

_ALL_DIGITS = 1e-12  # the error that a small problem is taken to
_SQUARE_MARGIN = 1e-3  # Square systems are seldom well conditioned, so x lags behind the residual.
_SQUARE_ENOUGH = 1e-8
_FAR = 0.1
_SMALL = 20_000  # nonzeros, rows and columns: a pass then costs little more than its call
# With b = 0, |A||x| may tend to 0 with the residual: this share of the other targets is its floor.
_LEAST_LOSS_SIZE = 1e-8


class SystemSizes(NamedTuple):
    """The squared norms that the residuals of Ax = b, Cx ≤ d are measured against."""

    targets: float  # of b and the negative part of d
    loss_targets: float  # of b
    magnitude: float  # of |A||x|
    spread: float = 0.0  # of the range of b, once for each equation; 0 if b is constant

    @classmethod
    def of_check(cls, sums: np.ndarray, equations: int) -> "SystemSizes":
        of_b, of_d = sums[ls.TARGETS : ls.TARGETS + 2].tolist()
        width = float(sums[ls.HIGHEST] + sums[ls.MINUS_LOWEST]) if equations else 0.0
        return cls(of_b + of_d, of_b, float(sums[ls.MAGNITUDE]), equations * width * width)

    @property
    def rounding(self) -> float:
        """How much of ‖Ax − b‖ may be rounding."""
        return ls.ROUNDING * (math.sqrt(self.loss_targets) + math.sqrt(self.magnitude))


def measure_least_squares(
    variables: list[float], constraints: list[float], settings: Settings
) -> Measurement:
    """From the tallies of the columns and of the rows. No error changes with the units of b."""
    primal = variables[t.VALUE] + constraints[t.CONJUGATE]
    dual = -constraints[t.VALUE] - variables[t.CONJUGATE]
    size = abs(primal) + abs(dual)
    violation, largest = math.sqrt(constraints[t.VIOLATION]), constraints[t.LARGEST]
    primal_residual = violation / target_size(constraints[t.TARGETS])
    dual_residual = ratio(math.sqrt(variables[t.VIOLATION]), math.sqrt(variables[t.MAGNITUDE]))
    gap = ratio(abs(primal - dual), size)
    # What the violations could be worth in the objective.
    hidden = ratio(constraints[t.WEIGHTED] + variables[t.WEIGHTED], size)
    errors = primal_residual, dual_residual, gap, hidden, constraints[t.WORST]
    error = max(errors) if math.isfinite(sum(errors)) else math.inf

    loss = math.sqrt(2 * max(primal, 0.0))
    sizes = SystemSizes(*(constraints[i] for i in (t.TARGETS, t.LOSS_TARGETS, t.LOSS_MAGNITUDE)))
    as_system = measure_system(loss, violation, largest, constraints[t.WORST], sizes, settings)
    if constraints[t.SCALED_TARGETS]:
        scaled = math.sqrt(constraints[t.SCALED_LOSS] / constraints[t.SCALED_TARGETS])
        as_system = _with_even_rows(as_system, scaled, max(loss, violation), settings)
    # Far from the optimum these ratios are all near 1, and would rank a huge objective as high.
    if as_system.error <= min(error, settings.tol) or error > _FAR:
        return as_system
    return Measurement(error, primal, primal_residual, dual_residual, gap, largest)


def measure_system(
    equations: float,
    inequalities: float,
    largest: float,
    worst: float,
    sizes: SystemSizes,
    settings: Settings,
) -> Measurement:
    """For Ax = b, Cx ≤ d: from ‖Ax − b‖, ‖(Cx − d)₊‖, and LARGEST and WORST of a tally."""
    residual = math.hypot(equations, inequalities) / target_size(sizes.targets)
    # The equations have a size of their own, or a large d would hide them.
    floor = _LEAST_LOSS_SIZE * target_size(sizes.targets)
    loss = equations / (math.sqrt(sizes.loss_targets) or math.sqrt(sizes.magnitude) + floor)
    # ‖b‖ may be all offset. So the residual must also be small beside the spread of b, and its
    # square small outright, which bounds the distance from an optimum that is at least 0.
    size = min(math.sqrt(sizes.spread) or math.inf, math.sqrt(ls.LARGEST_SIZE / settings.tol))
    centred = (equations - sizes.rounding) / size
    error = max(residual, loss, centred, worst) if math.isfinite(residual) else math.inf
    error = with_atol(error, max(equations, inequalities), settings)
    return Measurement(error, 0.5 * equations * equations, residual, None, None, largest)


def measure_sums(sums: np.ndarray, sizes: SystemSizes, settings: Settings) -> Measurement:
    """`measure_system`, from what a sweep or a check has added up."""
    equations, inequalities = np.sqrt(sums[[ls.EQUATIONS, ls.INEQUALITIES]]).tolist()
    largest, worst = sums[[ls.LARGEST, ls.WORST]].tolist()
    measurement = measure_system(equations, inequalities, largest, worst, sizes, settings)
    scaled, targets, magnitude = np.sqrt(sums[ls.SCALED : ls.SCALED_MAGNITUDE + 1]).tolist()
    error = scaled / (targets or magnitude + _LEAST_LOSS_SIZE)
    return _with_even_rows(measurement, error, max(equations, inequalities), settings)


def _with_even_rows(
    found: Measurement, error: float, norm: float, settings: Settings
) -> Measurement:
    """Large rows hide small ones from ‖Ax − b‖, so `error` is that with rows of one size.

    It counts only once the other tests pass, since points rank by the objective's own `norm`.
    """
    error = with_atol(error, norm, settings) if found.error <= settings.tol else 0.0
    return found._replace(error=max(found.error, error))


def error_goal(manifest: Manifest, settings: Settings) -> float:
    """The tolerance; or less, where more digits cost only milliseconds or x depends on them."""
    if settings.atol is not None:
        return settings.tol
    if is_small(manifest):
        return min(settings.tol, _ALL_DIGITS)
    is_square = manifest.attributes["equations"] == manifest.short
    return min(settings.tol, max(_SQUARE_MARGIN * settings.tol, _ALL_DIGITS) if is_square else 1.0)


def square_goal(manifest: Manifest, settings: Settings) -> float:
    """As `error_goal`, for krylov. A large system gets more than 8 digits only on request."""
    goal = error_goal(manifest, settings)
    return goal if is_small(manifest) else min(max(goal, _SQUARE_ENOUGH), settings.tol)


def is_small(manifest: Manifest) -> bool:
    return manifest.nonzeros + sum(manifest.shape) <= _SMALL


def target_size(targets: float) -> float:
    return math.sqrt(targets) or 1.0
