"""The multipliers of the linking rows, which the coordinator steps once before each round.

With s = aᵀx, which the workers add up as a round ends, a linking row a takes the step

    y' = prox_σH(y + σ·(2s − the s of the round before)),   σ = 1 / Σ_j m_j n_j a_j² step_j

This is the dual step of Chambolle and Pock (2011), in which a round stands for the primal step.
x_j moves n_j times in a round, and m_j linking rows push it at once.
"""

from functools import partial

import numpy as np

from ssp_dist.kernels.terms import prox_step
from ssp_dist.methods.dual.restarts import steps
from ssp_dist.methods.dual.state import IterationState, RoundsState
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.scaling import linking_scales
from ssp_dist.methods.saddle.short_side import ShortSide


class LinkingSteps:
    """Works on the state's `linking_activities`."""

    def __init__(self, short_side: ShortSide, iteration: IterationState, state: RoundsState):
        self._short_side, self._iteration, self._state = short_side, iteration, state
        self._sigmas: dict[int, np.ndarray] = {}  # by the number of sweeps in a round

    def forget(self) -> None:
        """Must follow any change of x or of its steps outside a round."""
        self._state.linking_activities = np.zeros(0)
        self._sigmas.clear()

    def step(self, sweeps_per_round: int, mean_weight: float) -> np.ndarray:
        """Gives the change of y, which the workers must still add to their g."""
        side, linking, state = self._short_side, self._short_side.linking, self._state
        if not state.linking_activities.size:
            state.linking_activities = np.tile(side.apply(partial(_activity, len(linking))), (2, 1))
        if sweeps_per_round not in self._sigmas:
            reach = partial(_reach, self._iteration.primal_weight, sweeps_per_round)
            self._sigmas[sweeps_per_round] = linking_scales(side, reach)
        before, latest = state.linking_activities
        sigma = self._sigmas[sweeps_per_round] / self._iteration.damping
        y = prox_step(linking.terms, linking["y"], before - 2 * latest, sigma)
        change, linking["y"] = y - linking["y"], y
        linking["mean"] += mean_weight * (y - linking["mean"])
        side.held.entries.add_to_coordinates(side.held["g"], change)
        return change

    def end_round(self, activity: np.ndarray) -> None:
        """Takes the workers' part of s, once the coordinator's own coordinates have stepped."""
        held, state = self._short_side.held, self._state
        held.entries.add_to_rows(activity, held["x"])
        state.linking_activities = np.stack([state.linking_activities[1], activity])


def _activity(count: int, coordinates: Coordinates) -> np.ndarray:
    activity = np.zeros(count)
    coordinates.entries.add_to_rows(activity, coordinates["x"])
    return activity


def _reach(primal_weight: float, sweeps_per_round: int, coordinates: Coordinates) -> np.ndarray:
    """Gives m_j·n_j·step_j."""
    pushes = np.bincount(coordinates.entries.indices, minlength=len(coordinates))
    moves = sweeps_per_round if coordinates.is_private else 1
    return pushes * moves * steps(coordinates, primal_weight)
