"""The search for a ray that proves a problem infeasible or unbounded.

Without an optimum, one side drifts away and the error stalls. The iterate is then parked, while the
same rounds solve for the best ray in a box (see RaySaddle).
"""

from functools import partial

import numpy as np

from ssp_dist.kernels.dual.restarts import row_norms
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.state import DualState
from ssp_dist.methods.saddle import certificates
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import Pass
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.problems.saddle import Saddle


def plan_search(s: DualState, best_error: float) -> bool:
    """Whether a search is due after a measurement. If so, the state gets its side and length."""
    if best_error < 0.5 * s.stall_error:
        s.stall_error, s.stall_weight, s.stalled_restarts = best_error, s.primal_weight, 1
    drift = s.primal_weight / s.stall_weight
    runaway = not 1 / tuning.RUNAWAY < drift < tuning.RUNAWAY
    if s.stalled_restarts < (tuning.SHORT_STALL if runaway else tuning.LONG_STALL):
        return False
    if s.sweeps < 2 * s.parked_sweeps:  # so that searches take a bounded share of the work
        return False
    # The side that drifts is the one whose steps have grown; the other gets a turn too.
    s.search_is_long = drift > 1 if runaway and s.searches % 3 < 2 else s.searches % 2 == 0
    s.searches += 1
    share = tuning.RUNAWAY_SEARCH_SHARE if runaway else tuning.SEARCH_SHARE
    s.search_sweeps = max(tuning.FEWEST_SEARCH_SWEEPS, int(s.sweeps * share))
    return True


class RowRadii(Pass[int, int]):
    """Sets the rows' vector "radius" to the box of a ray along them, which is 1 in scaled units."""

    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return coordinates["scale"].copy()

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> int:
        for piece, rows in part.visit():
            norms = np.empty(rows.indptr.size - 1)
            row_norms(rows, inputs, norms)
            part.vector("radius")[piece.rows] = 1 / norms
        return 0

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> int:
        return 0


def find_ray(short_side: ShortSide, saddle: Saddle, on_long: bool, tol: float) -> tuple[bool, int]:
    """Whether the iterate, cleaned into "ray" or "ray_x", is a proof; and the passes taken."""
    for count, level in enumerate(tuning.NOISE_LEVELS, 1):
        if on_long:
            short_side.team.call(DualShard.propose_ray, level)
            quality = certificates.long_ray_quality(short_side, saddle)
        else:
            short_side.apply(partial(_propose_short_ray, level))
            quality = certificates.short_ray_quality(short_side, saddle)
        if quality.proves(tol) or not quality.promising:
            return quality.proves(tol), count
    return False, len(tuning.NOISE_LEVELS)


def _propose_short_ray(noise: float, coordinates: Coordinates) -> None:
    x = coordinates["x"]
    coordinates["ray_x"] = np.where(abs(x) < noise * np.sqrt(coordinates["scale"]), 0.0, x)
