"""When a point is optimal: plain functions of the tallies from a full pass."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import DEFAULT_TOL, Settings
from ssp_dist.kernels.saddle import survey as t
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.base import Measurement, Shortfall
from ssp_dist.methods.saddle.least_squares import measure_least_squares
from ssp_dist.methods.saddle.tolerances import ratio, with_atol
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Side

# What any row or column of ordinary size may miss by. Simplex codes allow the same, and numbers
# that were printed short need it.
_FLOOR = 1e-7
# A `strict` test lowers the columns' floor to this share. It is for a polished y, which settles on
# the least violation: in a fit to timestamps, that is 1e-7 on the intercept, and far from optimal.
_STRICT_SHARE = 1e-3
# Rounding in the largest rows leaks into their neighbours: this share of their terms, up to a cap.
_LEAKED_SHARE, _MOST_LEAKED = 1e-15, 1e-6
# Where every bound or cost is 0, the terms may tend to 0 with their violations.
_LEAST_TERMS = 1e-6
# An optimum of 0 is measured against this share of ‖c‖·‖x‖, or against 1 if that is less.
# Where all costs are quadratic, ‖x‖ times the least of them stands for ‖c‖.
_ZERO_OBJECTIVE = 1e-3
# Of the terms of the objectives. Times the default tolerance, this is their rounding.
_CANCELLED = 1e-11
_GAP_WEIGHT = 0.1  # beside the residuals: the objective of a point far from feasible means little


class Tallies(NamedTuple):
    """Of the rows of K, and of its columns."""

    long: np.ndarray
    short: np.ndarray

    def of_user(self, saddle: Saddle) -> tuple[np.ndarray, np.ndarray]:
        """Those of the user's variables, and of the user's constraints or losses."""
        return (self.long, self.short) if saddle.transposed else (self.short, self.long)


def merge(tallies: Sequence[np.ndarray]) -> np.ndarray:
    total = sum(tallies[1:], tallies[0].copy())
    total[t.FLATTEST :] = np.max([tally[t.FLATTEST :] for tally in tallies], axis=0)
    for entry in t.PLACES:
        first = max(tallies, key=operator.itemgetter(entry))
        total[entry : entry + 3] = first[entry : entry + 3]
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


class Feasibility:
    """What a tally says of the feasibility of x, or of y."""

    def __init__(self, tally: np.ndarray, floor_share: float = 1.0):
        self._floor_share = floor_share
        self.tally: list[float] = tally.tolist()
        self.violation = math.sqrt(self.tally[t.VIOLATION])
        self.residual = self.violation / (1 + math.sqrt(self.tally[t.SLOPES]))  # PDLP's
        self._near_violation = math.sqrt(self.tally[t.VIOLATION] + self.tally[t.DISTANT_VIOLATION])
        self._terms = math.sqrt(self.tally[t.MAGNITUDE])
        self._size = self._terms + (math.sqrt(self.tally[t.TARGETS]) or _LEAST_TERMS)

    @property
    def relative(self) -> float:
        return self._near_violation / self._size

    @property
    def against_data(self) -> float:
        """Unlike `relative`, this grows as a point runs away."""
        size = math.sqrt(self.tally[t.ACTIVE]) + 0.01 * self._terms
        return ratio(self._near_violation, size)

    def error(self, tol: float) -> float:
        """At most `tol` exactly when the side counts as feasible."""
        if not math.isfinite(self.violation + self._size):
            return math.inf
        leaked = min(_LEAKED_SHARE * self._terms, _MOST_LEAKED)
        floor = self._floor_share * (_FLOOR * min(self._size, 1.0) + leaked)
        excess = self.tally[t.UNMET] / floor
        if tol > DEFAULT_TOL:
            share = t.FEASIBILITY * (tol / DEFAULT_TOL) ** 3
            excess = min(excess, max(self.tally[t.WORST], self.relative) / share)
        return max(tol * excess, self.tally[t.WORST])

    def loose_error(self) -> float:
        """For problems other than LPs. A huge bound that plays no part must not hide the rest."""
        in_use = self.violation / (1 + math.sqrt(self.tally[t.ACTIVE]))
        return max(self.residual, self.tally[t.WORST], in_use)


class Errors:
    """The KKT errors of a point, each relative."""

    def __init__(self, saddle: Saddle, tallies: Tallies, strict: bool = False):
        of_columns, of_rows = tallies.of_user(saddle)
        self.columns = Feasibility(of_columns, _STRICT_SHARE if strict else 1.0)
        self.rows = Feasibility(of_rows)
        variables, constraints = self.columns.tally, self.rows.tally
        self.primal = primal = variables[t.VALUE] + constraints[t.CONJUGATE]
        self.dual = dual = -constraints[t.VALUE] - variables[t.CONJUGATE]
        self._offset, self._floor = saddle.sense * saddle.offset, 1.0
        self.objective = saddle.sense * (primal + self._offset)
        if saddle.is_lp and (variables[t.SLOPES] or variables[t.FLATTEST]):
            costs, x = math.sqrt(variables[t.SLOPES]), math.sqrt(variables[t.SQUARES])
            costs = costs or (x + _LEAST_TERMS) / variables[t.FLATTEST]
            rounding = _CANCELLED * (variables[t.SIZE] + constraints[t.SIZE])
            self._floor = min(_ZERO_OBJECTIVE * costs * (x + _LEAST_TERMS), 1.0) + rounding
        self._worth = constraints[t.WEIGHTED] + variables[t.WEIGHTED]
        self.gap = abs(primal - dual) / self.size(dual)
        # What the violations could be worth in the objective.
        self.hidden = self._worth / self.size(dual)

    @property
    def near_dual(self) -> float:
        """The dual objective if distant bounds were infinite."""
        return self.dual + self.columns.tally[t.DISTANT]

    @property
    def estimate(self) -> float:
        """About the gap that would be left if both sides were made feasible. It proves nothing."""
        gap = max(abs(self.primal - self.near_dual), self._worth) / self.size(self.near_dual)
        return max(gap, self.rows.relative, self.columns.relative)

    @property
    def rank(self) -> float:
        """Orders points that are not optimal. Feasibility comes first, and no part levels off."""
        least = self._floor + min(abs(self.primal), abs(self.near_dual))
        gap = (abs(self.primal - self.near_dual) + self._worth) / least
        return self.rows.against_data + self.columns.against_data + _GAP_WEIGHT * math.log1p(gap)

    def shortfall(self, tol: float) -> Shortfall | None:
        """Of the errors that are too large, the one that counts most in `rank`."""
        weighed = [
            (side.against_data, _shortfall(error, name, side.tally, t.INFEASIBLE_AT))
            for error, name, side in self._sides
            if side.error(tol) > tol
        ]
        if max(self.gap, self.hidden) > tol:
            _, name, side = max(self._sides, key=lambda each: each[2].tally[t.GAP_AT])
            weight = _GAP_WEIGHT * max(self.gap, self.hidden)
            weighed.append((weight, _shortfall("gap", name, side.tally, t.GAP_AT)))
        return max(weighed)[1] if weighed else None

    @property
    def _sides(self) -> list[tuple[str, Side, Feasibility]]:
        return [("primal", "rows", self.rows), ("dual", "columns", self.columns)]

    def size(self, dual: float) -> float:
        """The objective must be right both with its constant and without."""
        sizes = (abs(self.primal + each) + abs(dual + each) for each in (0.0, self._offset))
        return self._floor + min(sizes)


def measure(
    saddle: Saddle, tallies: Tallies, settings: Settings, strict: bool = False
) -> Measurement:
    """The point is optimal exactly when `error` is at most `settings.tol`."""
    if saddle.least_squares:
        variables, constraints = (tally.tolist() for tally in tallies.of_user(saddle))
        return measure_least_squares(variables, constraints, settings)
    errors, tol = Errors(saddle, tallies, strict), settings.tol
    rows, columns = errors.rows, errors.columns
    # An SVM is centred and scaled, and every x is feasible for it, so it needs no exact y.
    infeasible = [s.error(tol) if saddle.is_lp else s.loose_error() for s in (rows, columns)]
    parts = *infeasible, errors.gap, errors.hidden
    error = max(parts) if math.isfinite(sum(parts)) else math.inf
    absolute = max(abs(errors.primal - errors.dual), math.hypot(rows.violation, columns.violation))
    error = with_atol(error, absolute, settings)
    figures = errors.objective, rows.residual, columns.residual, errors.gap, rows.tally[t.LARGEST]
    if saddle.is_lp and tol < error < math.inf:
        ranked = max(tol + errors.rank, math.nextafter(tol, 1))
        return Measurement(ranked, *figures, errors.shortfall(tol))
    return Measurement(error, *figures)


def measure_feasibility(saddle: Saddle, tallies: Tallies, settings: Settings) -> Measurement:
    """For the point that "unbounded" rests on, which a loose tolerance does not excuse."""
    rows, tol = Feasibility(tallies.of_user(saddle)[1]), settings.tol
    strict = min(tol, DEFAULT_TOL)
    error = rows.error(strict) * tol / strict
    where = _shortfall("primal", "rows", rows.tally, t.INFEASIBLE_AT) if error > tol else None
    return Measurement(error, None, rows.residual, None, None, rows.tally[t.LARGEST], where)


def _shortfall(error: str, side: Side, tally: list[float], entry: int) -> Shortfall:
    return Shortfall(error, side, int(tally[entry + 1]), tally[entry + 2])
