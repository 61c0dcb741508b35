"""The passes that measure a point or a ray from elsewhere, which may lie outside its domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.linking import LARGEST, LinkingEntries
from ssp_dist.kernels.terms import Terms
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import LinkingCall, Pass
from ssp_dist.methods.saddle.survey import (
    Survey,
    SurveyPass,
    coordinate_tally,
    first_position,
    linking_tally,
    survey_inputs,
)
from ssp_dist.methods.saddle.termination import column_floors, merge
from ssp_dist.problems.saddle import Saddle, into_domain


class Outside(NamedTuple):
    """Each is the largest over a vector."""

    distance: float  # from the domain
    relative: float  # that, over 1 + |bound|
    size: float


Findings = tuple[np.ndarray, Outside]


def _project(values: np.ndarray, terms: Terms) -> tuple[np.ndarray, Outside]:
    inside = into_domain(values, terms)
    distance = abs(values - inside)
    measures = distance, distance / (1 + abs(inside)), abs(values)
    return inside, Outside(*(float(each.max(initial=0.0)) for each in measures))


def _largest(results: Sequence[Outside]) -> Outside:
    return Outside(*np.max(results, axis=0).tolist())


@dataclass(frozen=True)
class SurveyGiven(SurveyPass[Findings, Findings]):
    """Of the vectors "x" and "y", each moved into its domain or left as it was given."""

    clip_long: bool = True
    clip_short: bool = True
    sums, maxima = 3, 1  # a survey's products, and the largest entry

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return survey_inputs(self._short(coordinates)[0])

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> Findings:
        survey, outside, largest = Survey(inputs, sums), [], sums[:, 2].copy()
        for piece, rows in part.visit():
            y = part.vector("y")[piece.rows]
            inside, found = _project(y, rows.terms)
            y = survey.tied(part, rows, inside if self.clip_long else y)
            survey.add(rows, y, first_position(part, piece))
            np.maximum.at(largest, rows.indices, abs(rows.data))
            outside.append(found)
        sums[:, 2] = largest
        return survey.tally, _largest(outside)

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> Findings:
        coordinates["floor"], (x, outside) = column_floors(sums[:, 2]), self._short(coordinates)
        return coordinate_tally(coordinates, x, sums), outside

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        return _project(linking["y"], linking.terms)[0] if self.clip_long else linking["y"]

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        super().over_entries(entries, inputs, sums, linking)
        entries.add_to_coordinates(sums[:, 2], linking.inputs, LARGEST)

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> Findings:
        tally = linking_tally(linking, linking.terms, self.linking_inputs(linking), sums)
        return tally, _project(linking["y"], linking.terms)[1]

    def merge_rows(self, results: Sequence[Findings]) -> Findings:
        tallies, outside = zip(*results, strict=True)
        return merge(tallies), _largest(outside)

    merge_coordinates = merge_rows

    def _short(self, coordinates: Coordinates) -> Findings:
        inside, outside = _project(coordinates["x"], coordinates.terms)
        return inside if self.clip_short else coordinates["x"], outside


@dataclass(frozen=True)
class RaysOutside(Pass[Outside, Outside]):
    """How far the vectors "ray" and "ray_x" are from the cones where rays must lie."""

    saddle: Saddle

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return np.empty((len(coordinates), 0))

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> Outside:
        ray = part.vector("ray")
        return _largest([self._of(ray[piece.rows], rows.terms) for piece, rows in part.visit()])

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> Outside:
        return self._of(coordinates["ray_x"], coordinates.terms)

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> Outside:
        return self._of(linking["ray"], linking.terms)

    def merge_rows(self, results: Sequence[Outside]) -> Outside:
        return _largest(results)

    merge_coordinates = merge_rows

    def _of(self, ray: np.ndarray, terms: Terms) -> Outside:
        return _project(ray, self.saddle.ray_terms(terms))[1]
