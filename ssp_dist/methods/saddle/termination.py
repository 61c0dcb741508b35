"""When a point is optimal: plain functions of the tallies from a full pass.

A tally holds sums and maxima over the rows or over the columns; the survey kernel lists them.
docs/methods.md states the rule, and defines a violation, its terms and its floor.
"""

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

# A `strict` test lowers the columns' floor to this fraction. A polished y settles on the least
# violation, which in a fit to timestamps is 1e-7 on the intercept, far from the optimum.
STRICT_FRACTION = 1e-3
# The largest rows leak this fraction of their terms into other rows as rounding, up to this cap.
_LEAKED_FRACTION, _MOST_LEAKED = 1e-15, 1e-6
# Where every bound or cost is 0, the terms may tend to 0 with their violations.
_LEAST_TERMS = 1e-6
# Entries of x or y that cancel add to a sum's terms at will. So a violation that large terms excuse
# must also be within this fraction of the size that the data explains. A loose tolerance raises the
# fraction, but only to this multiple of itself.
_MOST_EXCUSED, _EXCUSED_PER_TOL = 1e-6, 10.0
# An optimum of 0 has no relative error. Objectives count as 0 within the tolerance times the sum of
# the first fraction of ‖c‖·‖x‖ (or of 1, if that is less) and the second of Σ|c_j x_j|.
_ZERO_OF_NORMS, _ZERO_OF_TERMS = 1e-3, 1e-5
# Times the default tolerance, this fraction of the objectives' terms is their rounding.
_CANCELLED = 1e-11
# The dual objective's terms count in full while y is within this factor of what the data explains.
_EXPLAINED_GROWTH = 1e4
# In ranking points the gap weighs less than the violations, since it means little while they last.
_GAP_WEIGHT = 0.1


class Tallies(NamedTuple):
    """The tallies of the stored matrix's rows, which are its long side, and of its columns."""

    long: np.ndarray
    short: np.ndarray

    def of_user(self, saddle: Saddle) -> tuple[np.ndarray, np.ndarray]:
        """Gives the tally of the user's variables, and that of the constraints or losses."""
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
    """Gives each column's unit. One below 1 lowers the floor, so that tiny entries count."""
    return np.where(largest_entries > 0, largest_entries, 1.0)


class Feasibility:
    """What a tally says of the feasibility of x, or of y."""

    def __init__(
        self,
        tally: np.ndarray,
        of_point: np.ndarray,
        floor_fraction: float = 1.0,
        most_violation: float = math.inf,
    ):
        """For x, `tally` is that of the rows and `of_point` that of the columns."""
        self._floor_fraction, self._most_violation = floor_fraction, most_violation
        self.tally: list[float] = tally.tolist()
        self.violation = math.sqrt(self.tally[t.VIOLATION])
        self.residual = self.violation / (1 + math.sqrt(self.tally[t.SLOPES]))  # as PDLP has it
        self._near_violation = math.sqrt(self.tally[t.VIOLATION] + self.tally[t.DISTANT_VIOLATION])
        self._terms = math.sqrt(self.tally[t.MAGNITUDE])
        self._size = self._terms + (math.sqrt(self.tally[t.TARGETS]) or _LEAST_TERMS)
        # The point must be about this large to reach its rows' bounds, its own, or its objective.
        for_objective = abs(of_point[t.VALUE]) / (math.sqrt(of_point[t.SLOPES]) or math.inf)
        self.explained = float(max(tally[t.REACHED], of_point[t.HELD], for_objective))

    @property
    def relative(self) -> float:
        """The norm of the violations over that of their terms."""
        return self._near_violation / self._size

    @property
    def against_data(self) -> float:
        """The norm of the violations over that of the data, so it grows as a point runs away."""
        size = math.sqrt(self.tally[t.ACTIVE]) + 0.01 * self._terms
        return ratio(self._near_violation, size)

    def error(self, tol: float) -> float:
        """Gives a number that is at most `tol` exactly when the side counts as feasible."""
        if not math.isfinite(self.violation + self._size):
            return math.inf
        leaked = min(_LEAKED_FRACTION * self._terms, _MOST_LEAKED)
        floor = self._floor_fraction * (t.FLOOR * min(self._size, 1.0) + leaked)
        excess = self.tally[t.UNMET] / floor
        excused = _MOST_EXCUSED
        if tol > DEFAULT_TOL:
            loosening = (tol / DEFAULT_TOL) ** 3
            fraction = t.FEASIBILITY * loosening
            excess = min(excess, max(self.tally[t.WORST], self.relative) / fraction)
            excused = min(_MOST_EXCUSED * loosening, _EXCUSED_PER_TOL * tol)
        most_excused = excused * self.explained
        excess = max(excess, self.tally[t.EXCUSED] / max(most_excused, t.FLOOR * _LEAST_TERMS))
        excess = max(excess, self.tally[t.WORST] / self._most_violation)
        return max(tol * excess, self.tally[t.WORST])

    def loose_error(self) -> float:
        """Gives the error for problems other than LPs. A huge bound not in use hides nothing."""
        in_use = self.violation / (1 + math.sqrt(self.tally[t.ACTIVE]))
        return max(self.residual, self.tally[t.WORST], in_use)


class Errors:
    """The KKT errors of a point, each relative."""

    def __init__(
        self,
        saddle: Saddle,
        tallies: Tallies,
        strict: bool = False,
        most_violation: float = math.inf,
    ):
        of_columns, of_rows = tallies.of_user(saddle)
        floor_fraction = STRICT_FRACTION if strict else 1.0
        self.columns = Feasibility(of_columns, of_rows, floor_fraction, most_violation)
        self.rows = Feasibility(of_rows, of_columns, 1.0, most_violation)
        variables, constraints = self.columns.tally, self.rows.tally
        # These are the objectives P and D of the problem as minimised, without its constant.
        self.primal = primal = variables[t.VALUE] + constraints[t.CONJUGATE]
        self.dual = dual = -constraints[t.VALUE] - variables[t.CONJUGATE]
        self._offset, self._floor, self._zero = saddle.sense * saddle.offset, 1.0, 0.0
        self.objective = saddle.sense * (primal + self._offset)
        costs = variables[t.SLOPES], variables[t.FLATTEST], constraints[t.FLATTEST]
        if saddle.is_lp and (any(costs) or saddle.row_weight):
            self._floor = self._rounding()
            self._zero = _zero_size(variables, constraints, saddle.row_weight)
        self._violations_worth = constraints[t.WEIGHTED] + variables[t.WEIGHTED]
        self.gap = abs(primal - dual) / self.size(dual)
        # The violations could be worth this fraction of the objective.
        self.hidden = self._violations_worth / self.size(dual)

    @property
    def near_dual(self) -> float:
        """The dual objective if distant bounds were infinite."""
        return self.dual + self.columns.tally[t.DISTANT]

    @property
    def estimate(self) -> float:
        """About the gap that would be left if both sides were made feasible. It proves nothing."""
        gap = max(abs(self.primal - self.near_dual), self._violations_worth)
        return max(gap / self.size(self.near_dual), self.rows.relative, self.columns.relative)

    @property
    def rank(self) -> float:
        """Orders points that are not optimal. Feasibility comes first, and no part levels off."""
        least = self._floor + self._zero + min(abs(self.primal), abs(self.near_dual))
        gap = (abs(self.primal - self.near_dual) + self._violations_worth) / least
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
        if not weighed:
            return None
        first, worst = weighed[0][1], max(weighed)[1]
        return worst._replace(beside=first) if first.error == "primal" != worst.error else worst

    @property
    def _sides(self) -> list[tuple[str, Side, Feasibility]]:
        return [("primal", "rows", self.rows), ("dual", "columns", self.columns)]

    def size(self, dual: float) -> float:
        """Gives what the gap to `dual` is relative to, with the constant or without if less."""
        gap, sizes = max(abs(self.primal - dual), self._violations_worth), []
        for constant in (0.0, self._offset):
            least, most = sorted((abs(self.primal + constant), abs(dual + constant)))
            # Over this size, the gap is the objectives' distance from 0 in units of `_zero`.
            as_zero = self._zero * (gap / (gap + least) if least else 1.0)
            sizes.append(max(least + most, as_zero))
        return self._floor + min(sizes)

    def _rounding(self) -> float:
        """Gives the size over which the objectives' rounding is just the default tolerance."""
        variables, constraints = self.columns.tally, self.rows.tally
        y, explained = math.sqrt(constraints[t.SQUARES]), _EXPLAINED_GROWTH * self.columns.explained
        terms = (variables[t.SIZE] + constraints[t.SIZE]) * (explained / y if y > explained else 1)
        return _CANCELLED * max(terms, variables[t.VALUE_SIZE])


def _zero_size(variables: list[float], constraints: list[float], row_weight: float) -> float:
    """Gives the largest objective that counts as 0, over the tolerance."""
    x = math.sqrt(variables[t.SQUARES]) + _LEAST_TERMS
    if variables[t.SLOPES]:
        # Columns in mixed units inflate ‖c‖·‖x‖, so it is also taken with each scaled to 1.
        scaled = variables[t.STEEPEST] * (math.sqrt(constraints[t.MAGNITUDE]) + _LEAST_TERMS)
        norms = min(math.sqrt(variables[t.SLOPES]) * x, scaled)
    elif variables[t.FLATTEST]:
        norms = x * x / variables[t.FLATTEST]
    else:  # All costs lie along the rows, as norms or as losses.
        rows = math.sqrt(constraints[t.MAGNITUDE]) + _LEAST_TERMS
        norms = rows * max(row_weight, rows / (constraints[t.FLATTEST] or math.inf))
    return _ZERO_OF_NORMS * min(norms, 1.0) + min(_ZERO_OF_TERMS * variables[t.VALUE_SIZE], 1.0)


def measure(
    saddle: Saddle, tallies: Tallies, settings: Settings, strict: bool = False
) -> Measurement:
    """The point is optimal exactly when `error` is at most `settings.tol`."""
    if saddle.least_squares:
        variables, constraints = (tally.tolist() for tally in tallies.of_user(saddle))
        return measure_least_squares(variables, constraints, settings)
    errors, tol = Errors(saddle, tallies, strict, settings.most_violation), settings.tol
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
    """Measures the point that "unbounded" rests on. A loose tolerance does not excuse it."""
    of_columns, of_rows = tallies.of_user(saddle)
    rows, tol = Feasibility(of_rows, of_columns), settings.tol
    strict = min(tol, DEFAULT_TOL)
    error = rows.error(strict) * tol / strict
    where = _shortfall("primal", "rows", rows.tally, t.INFEASIBLE_AT) if error > tol else None
    return Measurement(error, None, rows.residual, None, None, rows.tally[t.LARGEST], where)


def _shortfall(error: str, side: Side, tally: list[float], entry: int) -> Shortfall:
    return Shortfall(error, side, int(tally[entry + 1]), tally[entry + 2])
