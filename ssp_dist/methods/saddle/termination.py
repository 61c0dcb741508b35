"""When a point is optimal: plain functions of the tallies from a full pass."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels import survey as t
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.base import Measurement
from ssp_dist.problems.saddle import Saddle

_FEASIBLE_TOL = 1e-10
# With b = 0, |A||x| may tend to 0 with the residual: this share of the other targets is its floor.
_LEAST_LOSS_SIZE = 1e-8


class Tallies(NamedTuple):
    """Of the rows of K, and of its columns."""

    long: np.ndarray
    short: np.ndarray

    def of_user(self, saddle: Saddle) -> tuple[np.ndarray, np.ndarray]:
        """Those of the user's variables, and of the user's constraints or losses."""
        return (self.long, self.short) if saddle.transposed else (self.short, self.long)


class SystemSizes(NamedTuple):
    """The squared norms that the residuals of Ax = b, Cx ≤ d are measured against."""

    targets: float  # of b and the negative part of d
    loss_targets: float  # of b
    magnitude: float  # of |A||x|; it is needed only where b = 0


def merge(tallies: Sequence[np.ndarray]) -> np.ndarray:
    total = sum(tallies[1:], tallies[0].copy())
    total[t.LARGEST :] = np.max([tally[t.LARGEST :] for tally in tallies], axis=0)
    return total


def column_tally(
    terms: Terms, x: np.ndarray, product: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    tally = np.zeros(t.TALLY_LENGTH)
    t.survey_columns(terms, x, product, floors, tally)
    return tally


def column_floors(largest_entries: np.ndarray) -> np.ndarray:
    """What stands for the 1 in 1 + |cost| + |a|ᵀ|y|, so that a column of tiny entries counts."""
    return np.where(largest_entries > 0, np.minimum(largest_entries, 1.0), 1.0)


def measure(saddle: Saddle, tallies: Tallies, settings: Settings) -> Measurement:
    """`error` is scaled so that the point is optimal exactly when it is at most `settings.tol`."""
    variables, constraints = (tally.tolist() for tally in tallies.of_user(saddle))
    primal = variables[t.VALUE] + constraints[t.CONJUGATE]
    dual = -constraints[t.VALUE] - variables[t.CONJUGATE]
    violation, dual_violation = (
        math.sqrt(constraints[t.VIOLATION]),
        math.sqrt(variables[t.VIOLATION]),
    )
    offset = saddle.sense * saddle.offset
    if saddle.least_squares:
        # These errors do not change with the units of b.
        size = abs(primal) + abs(dual)
        primal_residual = violation / _target_size(constraints[t.TARGETS])
        dual_residual = _ratio(dual_violation, math.sqrt(variables[t.MAGNITUDE]))
        worst = constraints[t.WORST]
    else:
        # The objective must be right both with its constant and without.
        size = 1 + min(abs(primal) + abs(dual), abs(primal + offset) + abs(dual + offset))
        primal_residual = violation / (1 + math.sqrt(constraints[t.SLOPES]))
        dual_residual = dual_violation / (1 + math.sqrt(variables[t.SLOPES]))
        # A huge bound or cost that plays no part must not hide the rest.
        worst = max(
            max(side[t.WORST], math.sqrt(side[t.VIOLATION]) / (1 + math.sqrt(side[t.ACTIVE])))
            for side in (constraints, variables)
        )
    gap = _ratio(abs(primal - dual), size)
    # What the violations could be worth in the objective.
    hidden = _ratio(constraints[t.WEIGHTED] + variables[t.WEIGHTED], size)
    errors = primal_residual, dual_residual, gap, hidden, worst
    error = max(errors) if math.isfinite(sum(errors)) else math.inf
    objective, largest = saddle.sense * (primal + offset), constraints[t.LARGEST]

    if saddle.least_squares:
        loss = math.sqrt(2 * max(primal, 0.0))
        sizes = SystemSizes(
            *(constraints[i] for i in (t.TARGETS, t.LOSS_TARGETS, t.LOSS_MAGNITUDE))
        )
        as_system = measure_system(loss, violation, largest, constraints[t.WORST], sizes, settings)
        if as_system.error < error and (as_system.error <= settings.tol or error > 0.1):
            return as_system
    elif settings.atol is not None:
        absolute = max(abs(primal - dual), math.hypot(violation, dual_violation))
        error = _with_atol(error, absolute, settings)
    return Measurement(error, objective, primal_residual, dual_residual, gap, largest)


def measure_feasibility(saddle: Saddle, tallies: Tallies, settings: Settings) -> Measurement:
    """For the point that "unbounded" rests on, which must be feasible whatever the tolerance."""
    constraints = tallies.of_user(saddle)[1].tolist()
    residual = math.sqrt(constraints[t.VIOLATION]) / (1 + math.sqrt(constraints[t.SLOPES]))
    error = max(residual, constraints[t.WORST]) if math.isfinite(residual) else math.inf
    scaled = error * settings.tol / min(settings.tol, _FEASIBLE_TOL)
    return Measurement(scaled, None, residual, None, None, constraints[t.LARGEST])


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
    if settings.atol is not None:
        error = _with_atol(error, max(equations, inequalities), settings)
    return Measurement(error, 0.5 * equations**2, residual, None, None, largest)


def _with_atol(error: float, absolute: float, settings: Settings) -> float:
    assert settings.atol is not None
    scaled = settings.tol * absolute / settings.atol if math.isfinite(absolute) else math.inf
    return scaled if settings.only_atol else min(error, scaled)


def _target_size(targets: float) -> float:
    return math.sqrt(targets) or 1.0


def _ratio(error: float, size: float) -> float:
    return error / size if size > 0 else (0.0 if error == 0 else math.inf)
