"""The passes that tally a point or a ray, on the user's own data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssp_dist.kernels.cones.squares import tie_to_point
from ssp_dist.kernels.linking import ABSOLUTE, LARGEST, LinkingEntries
from ssp_dist.kernels.saddle.survey import PLACES, TALLY_LENGTH, survey_rows
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import LinkingCall, OfCoordinates, OfRows, Pass
from ssp_dist.methods.saddle.termination import column_tally, merge
from ssp_dist.problems.saddle import Saddle, domain, effective_bounds, into_domain
from ssp_dist.store.cache import Piece


class Survey:
    """Adds up the tally of some rows, and their products (Kᵀy, |K|ᵀ|y|) for each coordinate."""

    def __init__(self, point: np.ndarray, product: np.ndarray, floor: float = 1.0):
        """`point` comes from `survey_inputs`."""
        self._point, self._product, self._floor = point, product, floor
        self.tally = np.zeros(TALLY_LENGTH)

    def add(self, rows: Rows, y: np.ndarray, first: int = 0) -> np.ndarray:
        """Returns the rows' slacks. `first` is the stored position of the first row."""
        slack = np.empty(y.size)
        survey_rows(rows, y, self._point, self._floor, first, self.tally, self._product, slack)
        return slack

    def tied(self, part: Part, rows: Rows, y: np.ndarray) -> np.ndarray:
        """The y to add for a point. A cost's own rows take what x implies, as the user would."""
        if part.shard.saddle.has_squares:
            tie_to_point(rows, y := y.copy(), self._point, self._product)
        return y


def survey_inputs(x: np.ndarray, step: np.ndarray | float = 1.0) -> np.ndarray:
    point = np.empty((x.size, 2))
    point[:, 0], point[:, 1] = x, step
    return point


def first_position(part: Part, piece: Piece) -> int:
    return int(part.shard.assignment.shares[0].start + piece.rows.start)


def coordinate_tally(coordinates: Coordinates, x: np.ndarray, sums: np.ndarray) -> np.ndarray:
    tally = column_tally(coordinates.terms, x, sums, coordinates["floor"])
    for entry in PLACES if len(coordinates) else ():
        tally[entry + 1] = coordinates.positions[int(tally[entry + 1])]
    return tally


def linking_tally(
    linking: Coordinates, terms: Terms, y: np.ndarray, sums: np.ndarray, floor: float = 1.0
) -> np.ndarray:
    """`sums` are those of a SurveyPass.

    Each linking row is surveyed as a row of three entries, of which two cancel. That row has the
    same activity, magnitude and largest entry, and a survey asks for nothing else.
    """
    activity, magnitude, largest = sums.T
    cancelling, size = np.maximum(magnitude - abs(activity), 0) / 2, 3 * len(linking)
    x = np.c_[cancelling, cancelling, activity] / np.where(largest > 0, largest, 1.0)[:, None]
    positions = np.arange(size + 1, dtype=np.uint32)
    rows = Rows(positions[::3].copy(), positions[:-1], np.outer(largest, [1, -1, 1]).ravel(), terms)
    survey = Survey(survey_inputs(x.ravel()), np.zeros((size, 2)), floor)
    survey.add(rows, y, linking.positions[0])
    return survey.tally


class SurveyPass(Pass[OfRows, OfCoordinates]):
    """Its inputs are `survey_inputs`, and each linking row's is its multiplier."""

    sums = 2
    linking_sums, linking_maxima = 3, 1  # the activity, the magnitude and the largest entry

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        entries.add_to_coordinates(sums[:, 0], linking.inputs)
        entries.add_to_coordinates(sums[:, 1], linking.inputs, ABSOLUTE)
        entries.add_to_rows(linking.sums[:, 0], inputs[:, 0])
        entries.add_to_rows(linking.sums[:, 1], inputs[:, 0], ABSOLUTE)
        entries.add_to_rows(linking.sums[:, 2], inputs[:, 0], LARGEST)


class TallyPass(SurveyPass[np.ndarray, np.ndarray]):
    """Gives the tally of the rows, and that of the coordinates."""

    def merge_rows(self, results: Sequence[np.ndarray]) -> np.ndarray:
        return merge(results)

    def merge_coordinates(self, results: Sequence[np.ndarray]) -> np.ndarray:
        return merge(results)


@dataclass(frozen=True)
class SurveyPoint(TallyPass):
    """Of the vectors `x` and `y`, the second moved into its domain. For "x", it sets "g" to Kᵀy."""

    y: str
    x: str = "x"

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return survey_inputs(coordinates[self.x])

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> np.ndarray:
        survey = Survey(inputs, sums)
        for piece, rows in part.visit():
            y = into_domain(part.vector(self.y)[piece.rows], rows.terms)
            survey.add(rows, survey.tied(part, rows, y))
        return survey.tally

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        if self.x == "x":
            coordinates["g"] = sums[:, 0]
        return coordinate_tally(coordinates, coordinates[self.x], sums)

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        return np.clip(linking[self.y], *effective_bounds(linking.terms))

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> np.ndarray:
        return linking_tally(linking, linking.terms, self.linking_inputs(linking), sums)


@dataclass(frozen=True)
class SurveyLongRay(TallyPass):
    """Of the rows' vector "ray", which it moves into the cone where a ray must lie."""

    saddle: Saddle

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return survey_inputs(np.zeros(len(coordinates)))

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> np.ndarray:
        survey = Survey(inputs, sums)
        for piece, rows in part.visit():
            rows = rows._replace(terms=self.saddle.ray_terms(rows.terms))
            ray = into_domain(part.vector("ray")[piece.rows], rows.terms)
            survey.add(rows, ray)
            part.vector("ray")[piece.rows] = ray
        return survey.tally

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        zero = np.zeros(len(coordinates))
        return column_tally(domain(coordinates.terms), zero, sums, zero)

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        cone = effective_bounds(self.saddle.ray_terms(linking.terms))
        linking["ray"] = np.clip(linking["ray"], *cone)
        return linking["ray"]

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> np.ndarray:
        return linking_tally(linking, self.saddle.ray_terms(linking.terms), linking["ray"], sums)


@dataclass(frozen=True)
class SurveyShortRay(TallyPass):
    """The same for the coordinates' vector "ray_x"."""

    saddle: Saddle

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        cone = effective_bounds(self.saddle.ray_terms(coordinates.terms))
        coordinates["ray_x"] = ray = np.clip(coordinates["ray_x"], *cone)
        return survey_inputs(ray)

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> np.ndarray:
        survey = Survey(inputs, sums, floor=0.0)
        for _, rows in part.visit():
            survey.add(rows._replace(terms=domain(rows.terms)), np.zeros(len(rows.indptr) - 1))
        return survey.tally

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        terms, ray = self.saddle.ray_terms(coordinates.terms), coordinates["ray_x"]
        return column_tally(terms, ray, np.zeros((ray.size, 2)), np.ones(ray.size))

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        return np.zeros(len(linking))

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> np.ndarray:
        zero = self.linking_inputs(linking)
        return linking_tally(linking, domain(linking.terms), zero, sums, floor=0.0)
