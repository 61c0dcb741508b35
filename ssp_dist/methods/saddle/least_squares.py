"""When least squares is solved: plain functions of the tallies from a full pass."""

import math
from typing import NamedTuple

from ssp_dist.core.settings import Settings
from ssp_dist.kernels import survey as t
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.saddle.tolerances import ratio, with_atol

# With b = 0, |A||x| may tend to 0 with the residual: this share of the other targets is its floor.
_LEAST_LOSS_SIZE = 1e-8


class SystemSizes(NamedTuple):
    """The squared norms that the residuals of Ax = b, Cx ≤ d are measured against."""

    targets: float  # of b and the negative part of d
    loss_targets: float  # of b
    magnitude: float  # of |A||x|; it is needed only where b = 0


def measure_least_squares(
    variables: list[float], constraints: list[float], settings: Settings
) -> Measurement:
    """From the tallies of the columns and of the rows. No error changes with the units of b."""
    primal = variables[t.VALUE] + constraints[t.CONJUGATE]
    dual = -constraints[t.VALUE] - variables[t.CONJUGATE]
    size = abs(primal) + abs(dual)
    violation, largest = math.sqrt(constraints[t.VIOLATION]), constraints[t.LARGEST]
    primal_residual = violation / _target_size(constraints[t.TARGETS])
    dual_residual = ratio(math.sqrt(variables[t.VIOLATION]), math.sqrt(variables[t.MAGNITUDE]))
    gap = ratio(abs(primal - dual), size)
    # What the violations could be worth in the objective.
    hidden = ratio(constraints[t.WEIGHTED] + variables[t.WEIGHTED], size)
    errors = primal_residual, dual_residual, gap, hidden, constraints[t.WORST]
    error = max(errors) if math.isfinite(sum(errors)) else math.inf

    loss = math.sqrt(2 * max(primal, 0.0))
    sizes = SystemSizes(*(constraints[i] for i in (t.TARGETS, t.LOSS_TARGETS, t.LOSS_MAGNITUDE)))
    as_system = measure_system(loss, violation, largest, constraints[t.WORST], sizes, settings)
    if as_system.error < error and (as_system.error <= settings.tol or error > 0.1):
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
    residual = math.hypot(equations, inequalities) / _target_size(sizes.targets)
    # The equations have a size of their own, or a large d would hide them.
    floor = _LEAST_LOSS_SIZE * _target_size(sizes.targets)
    loss = equations / (math.sqrt(sizes.loss_targets) or math.sqrt(sizes.magnitude) + floor)
    error = max(residual, loss, worst) if math.isfinite(residual) else math.inf
    error = with_atol(error, max(equations, inequalities), settings)
    return Measurement(error, 0.5 * equations**2, residual, None, None, largest)


def _target_size(targets: float) -> float:
    return math.sqrt(targets) or 1.0
