"""The pass over all rows, which measures a point and chooses the working set afresh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.cones.squares import add_transposed
from ssp_dist.kernels.terms import prox_step
from ssp_dist.methods.dual.part import STATE, Activity, DualPart, total
from ssp_dist.methods.dual.restarts import steps
from ssp_dist.methods.dual.working_set import within
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.survey import (
    Survey,
    SurveyPass,
    coordinate_tally,
    first_position,
    linking_tally,
    survey_inputs,
)
from ssp_dist.methods.saddle.termination import merge
from ssp_dist.problems.saddle import Saddle, effective_bounds, into_domain


class RowFindings(NamedTuple):
    tally: np.ndarray
    missed: float  # Σ move²/σ over the rows that want to move and were not in the working set
    activity: Activity


@dataclass(frozen=True)
class FullPass(SurveyPass[RowFindings, np.ndarray]):
    """Leaves the x that it measured in the coordinates' vector "work"."""

    saddle: Saddle
    primal_weight: float
    of_mean: bool
    first: bool  # the point is new: it is moved into its domain, and starts an epoch
    margin: float
    extra_fraction: float  # of all rows, to join the working set beside the margin

    @property
    def sums(self) -> int:  # type: ignore[override]
        """A third holds what g has beyond the survey's Kᵀy, where that y is not the iterate's."""
        return 2 + self.saddle.has_squares

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        terms, step = coordinates.terms, steps(coordinates, self.primal_weight)
        if self.first:
            coordinates["x"] = np.clip(coordinates["x"], *effective_bounds(terms))
        x, g = ("mean_x", "mean_g") if self.of_mean else ("x", "g")
        point = self.saddle.polish(
            coordinates[x], lambda: prox_step(terms, coordinates[x], coordinates[g], step)
        )
        coordinates["work"] = point
        return survey_inputs(point, step)

    def over_rows(self, part: DualPart, inputs: np.ndarray, sums: np.ndarray) -> RowFindings:
        before = part.working_positions()
        survey, selection = Survey(inputs, sums), part.drop_working_set()
        missed, nonzeros = 0.0, 0
        for piece, rows in part.visit():
            if self.first:
                y = into_domain(part.vector("y")[piece.rows], rows.terms)
                y = Survey(inputs, np.zeros_like(sums)).tied(part, rows, y) if self.sums > 2 else y
                for name in STATE:
                    part.vector(name)[piece.rows] = y
            state = part.state(piece, with_sigma=False)
            measured = survey.tied(part, rows, state.mean if self.of_mean else state.y)
            if self.saddle.has_squares:
                add_transposed(rows, state.y - measured, sums, 2)
            slack = survey.add(rows, measured, first_position(part, piece))
            nonzeros += len(rows.indices)
            if before is not None and not self.first:
                late = np.minimum(slack, 0)
                late[within(before, piece)[1]] = 0
                missed += float(np.square(late).sum())
            selection.choose(
                piece, rows, state, slack, self.margin, self.extra_fraction * len(slack)
            )
        return RowFindings(survey.tally, missed, part.adopt(selection.finish(), nonzeros))

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        if not self.of_mean:
            coordinates["g"] = sums[:, 0]  # sheds the rounding that the sweeps have added up
            if self.saddle.has_squares:
                coordinates["g"] += sums[:, 2]
        return coordinate_tally(coordinates, coordinates["work"], sums)

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        if self.first:
            y = np.clip(linking["y"], *effective_bounds(linking.terms))
            linking["y"] = linking["mean"] = linking["anchor"] = y
        return linking["mean" if self.of_mean else "y"]

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> RowFindings:
        """Linking rows never rest, so none is missed."""
        tally = linking_tally(linking, linking.terms, self.linking_inputs(linking), sums)
        return RowFindings(tally, 0.0, Activity(0, 0, 0.0))

    def merge_rows(self, results: Sequence[RowFindings]) -> RowFindings:
        if len(results) == 1:
            return results[0]
        tallies, missed, activities = zip(*results, strict=True)
        return RowFindings(merge(tallies), sum(missed), total(list(activities)))

    def merge_coordinates(self, results: Sequence[np.ndarray]) -> np.ndarray:
        return results[0] if len(results) == 1 else merge(results)
