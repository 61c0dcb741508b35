"""The first step lengths: equilibrate the matrix, then weigh x against y."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.saddle import scaling
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import Pass
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.saddle.termination import column_floors
from ssp_dist.problems.saddle import effective_bounds

_MOST_GEOMETRIC_PASSES = 20
_SETTLED_OCTAVES = 0.5
# Scaling may visit this many nonzeros, but always has its one pass. Restarts mend what it leaves.
_WORK = 10**8
# A fixed coordinate takes up none of the step of the rows that it is in.
_FIXED_WEIGHT = 1e-6


class Scaling(NamedTuple):
    primal_weight: float  # the expected size of the scaled y over that of the scaled x
    passes: int


def equilibrate(
    short_side: ShortSide, nonzeros: int, passes_allowed: float, penalised: bool = False
) -> Scaling:
    """Geometric means of 1 along rows and columns, and then unit norms.

    It sets the coordinates' "scale", the square of each column's, and "floor". It moves their "x"
    into its bounds. `penalised` says that their slopes are costs and penalties, and not bounds.
    """
    passes = 0
    while passes < min(_MOST_GEOMETRIC_PASSES, _WORK // (nonzeros + 1), passes_allowed - 1):
        passes += 1
        if short_side.run(_GeometricMeans())[1] < _SETTLED_OCTAVES:
            break
    of_rows, of_columns = short_side.run(_UnitNorms(penalised))
    weight = math.sqrt(of_columns / of_rows) if of_rows > 0 and of_columns > 0 else 1.0
    return Scaling(weight, passes + 1)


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

    merge_coordinates = staticmethod(max)  # type: ignore[assignment]


@dataclass(frozen=True)
class _UnitNorms(Pass[float, float]):
    """Gives the squared norm of the scaled slopes, for the rows and for the columns."""

    penalised: bool
    sums, maxima = 2, 1

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return np.exp2(2 * coordinates["scale"])

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> float:
        return sum(scaling.square_sums(rows, inputs, sums) for _, rows in part.visit())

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
        coordinates["x"] = np.where(goes, bound, x)

        # A bound that 0 satisfies may be huge, and says little about the size of the solution.
        slopes = terms.right if self.penalised else np.clip(0.0, terms.left, terms.right)
        return float((scale * slopes**2)[squares > 0].sum())
