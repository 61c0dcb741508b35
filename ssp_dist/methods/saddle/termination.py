"""When a point is optimal: plain functions of the tallies from a full pass."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels import survey as t
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.saddle.least_squares import measure_least_squares
from ssp_dist.methods.saddle.tolerances import ratio, with_atol
from ssp_dist.problems.saddle import Saddle

_FEASIBLE_TOL = 1e-10


class Tallies(NamedTuple):
    """Of the rows of K, and of its columns."""

    long: np.ndarray
    short: np.ndarray

    def of_user(self, saddle: Saddle) -> tuple[np.ndarray, np.ndarray]:
        """Those of the user's variables, and of the user's constraints or losses."""
        return (self.long, self.short) if saddle.transposed else (self.short, self.long)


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
    if saddle.least_squares:
        return measure_least_squares(variables, constraints, settings)
    primal = variables[t.VALUE] + constraints[t.CONJUGATE]
    dual = -constraints[t.VALUE] - variables[t.CONJUGATE]
    violation, dual_violation = (
        math.sqrt(constraints[t.VIOLATION]),
        math.sqrt(variables[t.VIOLATION]),
    )
    offset = saddle.sense * saddle.offset
    # The objective must be right both with its constant and without.
    size = 1 + min(abs(primal) + abs(dual), abs(primal + offset) + abs(dual + offset))
    primal_residual = violation / (1 + math.sqrt(constraints[t.SLOPES]))
    dual_residual = dual_violation / (1 + math.sqrt(variables[t.SLOPES]))
    # A huge bound or cost that plays no part must not hide the rest.
    worst = max(
        max(side[t.WORST], math.sqrt(side[t.VIOLATION]) / (1 + math.sqrt(side[t.ACTIVE])))
        for side in (constraints, variables)
    )
    gap = ratio(abs(primal - dual), size)
    # What the violations could be worth in the objective.
    hidden = ratio(constraints[t.WEIGHTED] + variables[t.WEIGHTED], size)
    errors = primal_residual, dual_residual, gap, hidden, worst
    error = max(errors) if math.isfinite(sum(errors)) else math.inf
    objective, largest = saddle.sense * (primal + offset), constraints[t.LARGEST]
    absolute = max(abs(primal - dual), math.hypot(violation, dual_violation))
    error = with_atol(error, absolute, settings)
    return Measurement(error, objective, primal_residual, dual_residual, gap, largest)


def measure_feasibility(saddle: Saddle, tallies: Tallies, settings: Settings) -> Measurement:
    """For the point that "unbounded" rests on, which must be feasible whatever the tolerance."""
    constraints = tallies.of_user(saddle)[1].tolist()
    residual = math.sqrt(constraints[t.VIOLATION]) / (1 + math.sqrt(constraints[t.SLOPES]))
    error = max(residual, constraints[t.WORST]) if math.isfinite(residual) else math.inf
    scaled = error * settings.tol / min(settings.tol, _FEASIBLE_TOL)
    return Measurement(scaled, None, residual, None, None, constraints[t.LARGEST])
