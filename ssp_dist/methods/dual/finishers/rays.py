"""The search for a ray that proves a problem infeasible or unbounded.

Without an optimum, one side drifts away and the error stalls. The iterate is then parked, while the
same sweeps solve for the best ray in a box (see RaySaddle).
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssp_dist.kernels.dual.restarts import row_norms
from ssp_dist.methods.dual.finishers.base import Finisher, Turn
from ssp_dist.methods.dual.points import (
    ITERATE,
    PARKED_VECTORS,
    RAY,
    Measured,
    MeasuredRay,
    Occasion,
    Vectors,
)
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.saddle import certificates
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import Pass
from ssp_dist.methods.saddle.scaling import linking_scales
from ssp_dist.problems.saddle import RaySaddle, has_cones, heads_of

_LONG_STALL = 20  # A search begins after this many restarts in which the error has not halved.
_SHORT_STALL, _RUNAWAY = 5, 1e4  # Fewer will do if the primal weight has changed by this factor.
# A search lasts this fraction of the run's age, since a feasible LP must lose little to it.
_SEARCH_FRACTION, _RUNAWAY_SEARCH_FRACTION, _FEWEST_SWEEPS = 0.25, 2.0, 300
_NOISE_LEVELS = (
    1e-8,
    1e-5,
    1e-12,
)  # Entries of a ray below these fractions of its box are dropped.


@dataclass
class RayState:
    # The best error when it last halved, and the iteration's weight and restarts at that time.
    stall_error: float = math.inf
    stall_weight: float = 1.0
    stall_restarts: int = 0

    searches: int = 0
    began_at: int = 0  # the run's age when the last search began
    along_rows: bool = False
    most_sweeps: int = 0


class RaySearch(Finisher):
    name, state_type = "ray search", RayState
    serves_second_run = True
    state: RayState

    @property
    def vectors(self) -> Vectors:
        return PARKED_VECTORS

    def is_due(self, measured: Measured) -> bool:
        s, now, best = self.state, self.iteration.state, self.method.best
        if not self.saddle.has_rays or measured.occasion is not Occasion.CHECK or best is None:
            return False
        if (error := best.error - self.tol) < 0.5 * s.stall_error:
            # The restart at which the error halved counts as the first of a stall.
            s.stall_error, s.stall_weight = error, now.primal_weight
            s.stall_restarts = now.restarts - 1
        patience = _SHORT_STALL if self._has_run_away else _LONG_STALL
        # Waiting for the age to double bounds the fraction of the work that searches take.
        return now.restarts - s.stall_restarts >= patience and now.age >= 2 * s.began_at

    def begin(self, measured: Measured) -> Turn:
        s, now = self.state, self.iteration.state
        if self.in_second_run or self.saddle.least_squares:
            s.along_rows = self.sides.on_long_side("infeasible")
        elif self._has_run_away and s.searches % 3 < 2:
            # The side that drifts is the one whose steps have grown. The other gets a turn too.
            s.along_rows = now.primal_weight / s.stall_weight > 1
        else:
            s.along_rows = s.searches % 2 == 0
        fraction = _RUNAWAY_SEARCH_FRACTION if self._has_run_away else _SEARCH_FRACTION
        s.most_sweeps = max(_FEWEST_SWEEPS, int(now.age * fraction))
        s.searches, s.began_at = s.searches + 1, now.age
        self.iteration.park(measured)
        self.iteration.start_afresh(self._ray_problem())
        return Turn()

    def advance(self, passes_left: float) -> Turn:
        s, iteration, now = self.state, self.iteration, self.iteration.state
        if not iteration.check_is_due(passes_left):
            iteration.sweep(passes_left, "seeking a ray")
            return Turn()
        if (measured := iteration.check()) is None or not measured.restarted:
            return Turn()
        stage = "searching for a proof that there is no optimum"
        self.method.team.workspace.report(stage, now.age, s.most_sweeps)
        # A residual of 0 over all rows means that the box holds no better ray.
        return Turn(self._cleaned_ray(), now.full_pass_residual == 0 or now.age >= s.most_sweeps)

    def end(self) -> Measured:
        return self.iteration.unpark()

    def notice_deployment(self, is_active: bool) -> None:
        if is_active:
            self.iteration.turn_to(self._ray_problem())

    def notice_second_run(self) -> None:
        self.state.stall_error, self.state.began_at = math.inf, 0

    @property
    def _has_run_away(self) -> bool:
        drift = self.iteration.state.primal_weight / self.state.stall_weight
        return not 1 / _RUNAWAY < drift < _RUNAWAY

    def _ray_problem(self) -> RaySaddle:
        short_side = self.iteration.short_side
        if self.state.along_rows:
            short_side.run(_RowRadii())
            if len(short_side.linking):
                short_side.linking["radius"] = np.sqrt(linking_scales(short_side))
        return RaySaddle(self.saddle, self.state.along_rows)

    def _cleaned_ray(self) -> MeasuredRay:
        """Copies the iterate to RAY without its noise, at each level that might give a proof."""
        short_side, saddle = self.iteration.short_side, self.iteration.saddle
        for level in _NOISE_LEVELS:
            if self.state.along_rows:
                short_side.team.call(DualShard.propose_ray, level)
                if len(short_side.linking):
                    _propose_linking_ray(level, short_side.linking)
                quality = certificates.long_ray_quality(short_side, saddle)
            else:
                short_side.apply(partial(_propose_short_ray, level))
                quality = certificates.short_ray_quality(short_side, saddle)
            if quality.proves(self.tol) or not quality.promising:
                break
        self.method.passes += _NOISE_LEVELS.index(level) + 1
        is_farkas = self.state.along_rows == self.sides.on_long_side("infeasible")
        return MeasuredRay("infeasible" if is_farkas else "unbounded", quality)


class _RowRadii(Pass[int, int]):
    """Sets the rows' vector "radius" to the box of a ray along them, which is 1 in scaled units."""

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return coordinates["scale"].copy()

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> int:
        for piece, rows in part.visit():
            norms = np.empty(rows.indptr.size - 1)
            row_norms(rows, inputs, norms)
            if has_cones(rows.terms):  # The box of a head bounds its tail too.
                np.maximum.at(norms, heads := heads_of(rows.terms), norms)
                norms = norms[heads]
            part.vector("radius")[piece.rows] = 1 / norms
        return 0

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> int:
        return 0


def _propose_linking_ray(noise: float, linking: Coordinates) -> None:
    y = linking[ITERATE.y]
    linking[RAY.y] = np.where(abs(y) < noise * linking["radius"], 0.0, y)


def _propose_short_ray(noise: float, coordinates: Coordinates) -> None:
    x = coordinates[ITERATE.x]
    coordinates[RAY.x] = np.where(abs(x) < noise * np.sqrt(coordinates["scale"]), 0.0, x)
