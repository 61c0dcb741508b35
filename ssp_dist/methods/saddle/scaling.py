"""The first step lengths: equilibrate the matrix, then weigh x against y."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.linking import LARGEST, SQUARED, LinkingEntries
from ssp_dist.kernels.saddle import scaling
from ssp_dist.kernels.terms import EMPTY_ROW_NORM, Terms
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import LinkingCall, Pass
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.saddle.termination import column_floors
from ssp_dist.problems.saddle import effective_bounds

_MOST_GEOMETRIC_PASSES = 20
_SETTLED_OCTAVES = 0.5
# Scaling may visit this many nonzeros, but always has its one pass. Restarts mend what it leaves.
_WORK = 10**8
# A fixed coordinate takes up none of the step of the rows that it is in.
_FIXED_WEIGHT = 1e-6
# Rows' bounds whose squares are this small beside those that x must reach say nothing of its size.
_ONLY_ROUNDING = 1e-16


class Scaling(NamedTuple):
    primal_weight: float  # the expected size of the scaled y over that of the scaled x
    passes: int


def equilibrate(
    short_side: ShortSide,
    nonzeros: int,
    passes_allowed: float,
    penalised: bool = False,
    limit: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Scaling:
    """Geometric means of 1 along rows and columns, and then unit norms.

    It sets the coordinates' "scale", the square of each column's, and "floor". It moves their "x"
    into its bounds. `penalised` says that their slopes are costs and penalties, and not bounds.
    `limit` is the `limit_scales` of a problem that has cones.
    """
    passes, linking = 0, short_side.linking
    while passes < min(_MOST_GEOMETRIC_PASSES, _WORK // (nonzeros + 1), passes_allowed - 1):
        passes += 1
        if len(linking):
            logarithms, counts = short_side.apply(partial(_linking_logarithms, len(linking)))
            linking["scale"] = -logarithms / np.maximum(counts, 1)
        if short_side.run(_GeometricMeans())[1] < _SETTLED_OCTAVES:
            break
    if limit is not None:
        short_side.apply(partial(_limit_scales, limit))
    if len(linking):
        linking["scale"] = linking_scales(short_side, _squared_scale)
    of_rows, of_columns = short_side.run(_UnitNorms(penalised))
    if 0 < of_rows < _ONLY_ROUNDING * (of_bounds := short_side.apply(_least_size)):
        of_rows = of_bounds
    weight = math.sqrt(of_columns / of_rows) if of_rows > 0 and of_columns > 0 else 1.0
    if limit is not None and of_columns == 0:
        # With no cost on x, the best τ is about 1 over the curvature that the losses give it.
        passes, (logarithms, count) = passes + 1, short_side.run(_LossCurvatures())[1]
        weight = math.exp(logarithms / count) if count else weight
    return Scaling(weight, passes + 1)


def linking_scales(
    short_side: ShortSide, step: Callable[[Coordinates], np.ndarray] = itemgetter("scale")
) -> np.ndarray:
    """1 / Σ_j a_j² step_j for each linking row a: by default, the square of the row's scale."""
    norms = short_side.apply(partial(_linking_norms, len(short_side.linking), step))
    return 1 / np.where(norms > 0, norms, EMPTY_ROW_NORM)


def _linking_norms(
    count: int, step: Callable[[Coordinates], np.ndarray], coordinates: Coordinates
) -> np.ndarray:
    norms = np.zeros(count)
    coordinates.entries.add_to_rows(norms, step(coordinates), SQUARED)
    return norms


def _linking_logarithms(count: int, coordinates: Coordinates) -> np.ndarray:
    """Each linking row's Σ log₂ entry with the columns scaled, and its number of entries."""
    rows, indices, data = coordinates.entries
    logarithms = np.log2(abs(data)) + coordinates["scale"][indices]
    return np.stack([np.bincount(rows, logarithms, count), np.bincount(rows, minlength=count)])


def _with_curved_optima(values: np.ndarray, terms: Terms, is_empty: np.ndarray) -> np.ndarray:
    """Moves each item with a curvature and no entries to its optimum, which no step may reach."""
    chosen = np.flatnonzero(is_empty & (terms.curvature > 0))
    left, right, curvature, lower, upper = (vector[chosen] for vector in terms)
    values[chosen] = np.clip(-np.clip(0.0, left, right) / curvature, lower, upper)
    return values


def _least_size(coordinates: Coordinates) -> float:
    """The squared norm, in its scales, of the least x within its own bounds."""
    least = np.clip(0.0, coordinates.terms.lower, coordinates.terms.upper)
    return float((least * least / coordinates["scale"]).sum())


def _limit_scales(limit: Callable[[np.ndarray], np.ndarray], coordinates: Coordinates) -> None:
    coordinates["scale"] = limit(coordinates["scale"])


def _squared_scale(coordinates: Coordinates) -> np.ndarray:
    """While "scale" holds logarithms."""
    return np.exp2(2 * coordinates["scale"])


class _GeometricMeans(Pass[int, float]):
    """Moves log₂ of each column's scale, which "scale" holds for now. Gives the largest move."""

    sums = 2

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return coordinates["scale"].copy()

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> int:
        for _, rows in part.visit():
            scaling.geometric_sums(rows, rows.data.view(np.int64), inputs, sums)
        return 0

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> float:
        change = sums[:, 0] / np.maximum(sums[:, 1], 1)
        coordinates["scale"] -= change
        return float(abs(change).max(initial=0))

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        return linking["scale"]

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        rows, indices, data = entries
        logarithms = np.log2(abs(data)) + inputs[indices] + linking.inputs[rows]
        sums[:, 0] += np.bincount(indices, logarithms, len(sums))
        sums[:, 1] += np.bincount(indices, minlength=len(sums))

    merge_coordinates = staticmethod(max)  # type: ignore[assignment]


class _LossCurvatures(Pass[int, np.ndarray]):
    """Gives Σ log(scale·curvature) over the coordinates that curved rows touch, and their count."""

    sums = 1

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return np.empty((len(coordinates), 0))

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> int:
        for _, (indptr, indices, data, terms) in part.visit():
            if (is_curved := terms.curvature > 0).any():
                weights = np.divide(1.0, terms.curvature, np.zeros(is_curved.size), where=is_curved)
                squares = data * data * weights.repeat(np.diff(indptr))
                sums[:, 0] += np.bincount(indices, squares, len(sums))
        return 0

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        products = (coordinates["scale"] * sums[:, 0])[sums[:, 0] > 0]
        return np.array([np.log(products).sum(), products.size])


@dataclass(frozen=True)
class _UnitNorms(Pass[float, float]):
    """Gives the squared norm of the scaled slopes, for the rows and for the columns."""

    penalised: bool
    sums, maxima = 2, 1

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return _squared_scale(coordinates)

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> float:
        total = 0.0
        for piece, rows in part.visit():
            total += scaling.square_sums(rows, inputs, sums)
            if part.shard.saddle.is_quadratic:
                y, is_empty = part.vector("y"), np.diff(rows.indptr) == 0
                y[piece.rows] = _with_curved_optima(y[piece.rows], rows.terms, is_empty)
        return total

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> float:
        terms, (squares, largest) = coordinates.terms, sums.T
        scale = self.inputs(coordinates) / np.where(squares > 0, squares, 1.0)
        lower, upper = effective_bounds(terms)
        scale[lower == upper] *= _FIXED_WEIGHT
        coordinates["scale"], coordinates["floor"] = scale, column_floors(largest)

        # A column with no entries goes straight to the bound that its linear cost points to.
        x = np.clip(coordinates["x"], lower, upper)
        bound = np.where(terms.left > 0, terms.lower, np.where(terms.right < 0, terms.upper, x))
        goes = (largest == 0) & (terms.curvature == 0) & np.isfinite(bound)
        coordinates["x"] = _with_curved_optima(np.where(goes, bound, x), terms, largest == 0)

        # A bound that 0 satisfies may be huge, and says little about the size of the solution.
        slopes = terms.right if self.penalised else np.clip(0.0, terms.left, terms.right)
        return float((scale * slopes**2)[squares > 0].sum())

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        return linking["scale"]

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        squares = np.zeros(len(inputs))
        entries.add_to_coordinates(squares, linking.inputs, SQUARED)
        sums[:, 0] += squares * inputs
        entries.add_to_coordinates(sums[:, 1], linking.inputs, LARGEST)

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> float:
        slopes = np.clip(0.0, linking.terms.left, linking.terms.right)
        return float(slopes**2 @ linking["scale"])
