"""The multipliers v of the robust SVM's cones: a few rows C that the coordinator keeps.

They take the same steps, means and restarts as y. Without cones, every method here does nothing.
"""

from dataclasses import dataclass

import numpy as np

from ssp_dist.kernels.terms import Terms, prox_step
from ssp_dist.methods.dual.restarts import steps
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.problems.saddle import Cones


@dataclass
class ConeState:
    v: np.ndarray
    mean: np.ndarray
    anchor: np.ndarray


class ConeMultipliers:
    def __init__(self, cones: Cones | None):
        self._cones, zeros = cones, np.zeros(cones.size if cones else 0)
        self.state = ConeState(zeros, zeros, zeros)

    def product(self, of_mean: bool) -> np.ndarray | None:
        """Gives Cᵀv, which is the cones' part of g."""
        return self._cones.product(self._chosen(of_mean)) if self._cones else None

    def product_to_mean(self) -> np.ndarray | None:
        """Gives the change of that part between the iterate and the mean."""
        return self._cones.product(self.state.mean - self.state.v) if self._cones else None

    def pressure(self, from_mean: bool, overlap: float) -> np.ndarray | None:
        """Gives their part of a restart's pressure, which the restart multiplies by `overlap`."""
        move = self._chosen(from_mean) - self.state.anchor
        return self._cones.product(move, power=2) / overlap if self._cones else None

    def residuals(self, held: Coordinates, primal_weight: float) -> list[float]:
        """Gives the squared length of their next step, from the iterate and from the mean."""
        if self._cones is None:
            return [0.0, 0.0]
        points = (self.state.v, held["x"]), (self.state.mean, held["mean_x"])
        return [self._cones.step(*point, steps(held, primal_weight))[1] for point in points]

    def step(
        self, terms: Terms, x: np.ndarray, g: np.ndarray, step: np.ndarray, mean_weight: float
    ) -> np.ndarray:
        """Steps once, after the rows of a round, and gives the new g."""
        if self._cones is None:
            return g
        s, before = self.state, self.state.v
        s.v, _ = self._cones.step(before, prox_step(terms, x, g, step), step)
        s.mean = s.mean + mean_weight * (s.v - s.mean)
        return g + self._cones.product(s.v - before)

    def restart(self, from_mean: bool) -> None:
        self.state.v = self.state.mean = self.state.anchor = self._chosen(from_mean)

    def go_back(self) -> None:
        self.state.v = self.state.mean = self.state.anchor

    def _chosen(self, mean: bool) -> np.ndarray:
        return self.state.mean if mean else self.state.v
