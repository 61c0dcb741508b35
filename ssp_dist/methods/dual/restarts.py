"""The passes that decide on a restart and make it, and the step lengths that it adapts.

The method's error bound grows with Σ_j Δx_j²/step_j + Σ_i Δy_i²/σ_i, where Δ is the way to the
solution and 1/σ_i = Σ_j K_ij² step_j. With pressure_j = Σ_i K_ij² Δy_i², it is least at

    step_j = |Δx_j| / √pressure_j.

The move since the last restart stands in for Δ. The totals of the two sums adapt the primal weight,
and each coordinate's terms in them adapt its factor.
"""

import math
from dataclasses import dataclass

import numpy as np

from ssp_dist.kernels.cones import sweep as cones
from ssp_dist.kernels.dual import restarts as dual
from ssp_dist.kernels.linking import SQUARED, LinkingEntries
from ssp_dist.kernels.terms import EMPTY_ROW_NORM
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.part import STATE, DualPart
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.passes import LinkingCall, Pass


def steps(coordinates: Coordinates, primal_weight: float) -> np.ndarray:
    return coordinates["scale"] * coordinates["factor"] * (1 / primal_weight)


@dataclass(frozen=True)
class Residuals(Pass[np.ndarray, np.ndarray]):
    """The squared length of the next step from the point, and from the mean. Sets "mean_g"."""

    primal_weight: float
    has_cones: bool = False
    sums = 1
    linking_sums = 3  # the activities at the point and at the mean, and 1/σ

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        points = np.empty((len(coordinates), 3))
        points[:, 0], points[:, 1] = coordinates["x"], coordinates["mean_x"]
        points[:, 2] = steps(coordinates, self.primal_weight)
        return points

    def over_rows(self, part: DualPart, inputs: np.ndarray, sums: np.ndarray) -> np.ndarray:
        total, residuals = np.zeros(2), cones.residuals if self.has_cones else dual.residuals
        for rows, state in part.active(changing=()):
            total += residuals(rows, state, inputs, sums.ravel())
        return total

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        terms, step, g = coordinates.terms, steps(coordinates, self.primal_weight), coordinates["g"]
        coordinates["mean_g"] = mean_g = g + sums.ravel()
        points = (coordinates["x"], g), (coordinates["mean_x"], mean_g)
        return np.array([dual.step_length(terms, x, slope, step) for x, slope in points])

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        return linking["mean"] - linking["y"]

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        entries.add_to_coordinates(sums[:, 0], linking.inputs)
        entries.add_to_rows(linking.sums[:, 0], inputs[:, 0])
        entries.add_to_rows(linking.sums[:, 1], inputs[:, 1])
        entries.add_to_rows(linking.sums[:, 2], inputs[:, 2], SQUARED)

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> np.ndarray:
        sigma = 1 / np.where(sums[:, 2] > 0, sums[:, 2], EMPTY_ROW_NORM)
        points = (linking["y"], -sums[:, 0]), (linking["mean"], -sums[:, 1])
        return np.array([dual.step_length(linking.terms, y, slope, sigma) for y, slope in points])


@dataclass(frozen=True)
class Restart(Pass[int, np.ndarray]):
    """Goes on from the point or the mean. Leaves the pressure in "work", and gives the totals."""

    from_mean: bool
    primal_weight: float
    overlap: float | None = None  # None where no step will be adapted, which saves the pressure
    sweeps_per_visit: int = 1
    for_shares: bool = False  # which need a second sum

    @property
    def sums(self) -> int:  # type: ignore[override]
        return 1 + self.for_shares

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return np.empty((len(coordinates), 0))

    def over_rows(self, part: DualPart, inputs: np.ndarray, sums: np.ndarray) -> int:
        for rows, state in part.active(STATE):
            dual.restart(rows, state, self.from_mean, sums[: 0 if self.overlap is None else None])
        return 0

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> np.ndarray:
        if self.from_mean:
            coordinates["x"], coordinates["g"] = coordinates["mean_x"], coordinates["mean_g"]
        if self.overlap is None:
            return np.zeros(2)
        # A coordinate that steps once in n sweeps has n times the first term of the bound.
        period = 1 if coordinates.is_private else self.sweeps_per_visit
        coordinates["work"] = sums[:, 0] * (self.overlap / period)
        return np.array([each.sum() for each in _moves(coordinates, self.primal_weight)])

    def linking_inputs(self, linking: Coordinates) -> np.ndarray:
        """The squares of the moves."""
        chosen = linking["mean" if self.from_mean else "y"].copy()
        squares = (chosen - linking["anchor"]) ** 2
        linking["y"] = linking["mean"] = linking["anchor"] = chosen
        return squares

    def over_entries(
        self, entries: LinkingEntries, inputs: np.ndarray, sums: np.ndarray, linking: LinkingCall
    ) -> None:
        # A linking row steps once in n sweeps, and with 1/n of the σ of another row.
        entries.add_to_coordinates(sums[:, 0], self.sweeps_per_visit**2 * linking.inputs, SQUARED)


def adapted_weight(weight: float, first: float, total_x: float, total_y: float) -> float:
    if not total_x + total_y < math.inf or total_x == total_y == 0:
        return weight
    if total_x == 0 or total_y == 0:
        change = tuning.ONE_SIDED_CHANGE if total_y else 1 / tuning.ONE_SIDED_CHANGE
    else:
        ratio = tuning.ROW_MOVE_FRACTION * total_y / total_x
        change = _within(ratio ** (tuning.SMOOTHING / 2), tuning.MOST_WEIGHT_CHANGE)
    return first * _within(weight * change / first, tuning.MOST_WEIGHT_DRIFT)


@dataclass(frozen=True)
class AdaptFactors:
    """Follows a Restart, and then drops the anchor. `length` is that of the whole short side."""

    old_weight: float
    new_weight: float
    total_x: float
    total_y: float
    length: int

    def __call__(self, coordinates: Coordinates) -> float:
        if 0 < self.total_x < math.inf and 0 < self.total_y < math.inf:
            of_x, of_y = _moves(coordinates, self.old_weight)
            floor, most = tuning.LEAST_MOVE / self.length, tuning.MOST_FACTOR
            ratio = (of_x / self.total_x + floor) / (of_y / self.total_y + floor)
            # Single precision is ample, and several times quicker.
            old, change = (
                np.log(each, dtype=np.float32) for each in (coordinates["factor"], ratio)
            )
            factor = np.exp(tuning.FACTOR_MEMORY * old + tuning.SMOOTHING / 2 * change)
            coordinates["factor"] = np.clip(factor, 1 / most, most)
        return drop_anchor(self.new_weight, coordinates)


def drop_anchor(primal_weight: float, coordinates: Coordinates) -> float:
    """Makes x the anchor and the mean. Returns the squared length of the point."""
    x, g, step = coordinates["x"], coordinates["g"], steps(coordinates, primal_weight)
    coordinates["mean_x"] = coordinates["anchor_x"] = x
    return float((x * x / step + g * g * step).sum())


class GoBack(Pass[int, int]):
    """To the anchor. A full pass must follow, to work out g."""

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return np.empty((len(coordinates), 0))

    def over_rows(self, part: DualPart, inputs: np.ndarray, sums: np.ndarray) -> int:
        for _, state in part.active(STATE):
            state.y[:] = state.mean[:] = state.anchor
        return 0

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> int:
        coordinates["x"] = coordinates["mean_x"] = coordinates["anchor_x"]
        return 0

    def over_linking(self, linking: Coordinates, sums: np.ndarray) -> None:
        linking["y"] = linking["mean"] = linking["anchor"]


def _moves(coordinates: Coordinates, primal_weight: float) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's term of the two sums."""
    step = steps(coordinates, primal_weight)
    return (coordinates["x"] - coordinates["anchor_x"]) ** 2 / step, coordinates["work"] * step


def _within(ratio: float, most: float) -> float:
    return min(max(ratio, 1 / most), most)
