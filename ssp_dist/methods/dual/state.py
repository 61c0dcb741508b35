"""What ssp-dual carries from round to round: numbers at the coordinator, and named vectors."""

import math
from dataclasses import dataclass, field, fields
from enum import StrEnum

import numpy as np

from ssp_dist.methods.dual import tuning

# The vectors of the iterate. The mean is taken since the last restart, whose point is the anchor.
ROW_VECTORS = ("y", "mean", "anchor", "working")
SHORT_VECTORS = ("x", "g", "mean_x", "anchor_x", "factor", "scale", "floor")
# Within one check, "mean_g" is Kᵀ(the mean of y), and "work" passes a vector from pass to pass.
# Each point that is set aside has a vector along the rows, and these along the coordinates.
SET_ASIDE = {
    "best": ("best_x",),
    "ray": ("ray_x",),
    "parked": ("parked_x", "parked_factor"),
    "polished": ("polished_x",),
}


class Phase(StrEnum):
    STARTING = "starting"
    SOLVING = "solving"
    POLISHING = "polishing"  # the iterate is nearly optimal, and is parked
    SEEKING_RAY = "seeking a ray"  # the error has stalled, and the iterate is parked
    SEEKING_FEASIBLE = "seeking a feasible point"  # the cost falls for ever along a ray


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass
class Iterate:
    """The state of the rounds on one saddle problem."""

    # A coordinate's step is scale·factor / primal_weight.
    primal_weight: float = 1.0
    first_primal_weight: float = 1.0

    # The cones' multipliers.
    cones: np.ndarray = field(default_factory=_empty)
    mean_cones: np.ndarray = field(default_factory=_empty)
    anchor_cones: np.ndarray = field(default_factory=_empty)

    sweeps: int = 0
    since_restart: int = 0
    until_check: int = 0
    # A residual is the length of the step that a point would take next.
    restart_residual: float = math.inf
    previous_residual: float = math.inf
    anchor_size: float = 0.0  # its squared length

    working_share: float = 1.0  # of the nonzeros, that a sweep visits
    margin: float = 1.0  # rows in the working set that rest, for each that moves
    work_since_full_pass: float = 0.0  # in passes
    full_pass_residual: float = math.inf
    full_pass_weight: float = 1.0
    measure_after: float = 0.0  # sweeps


@dataclass
class DualState(Iterate):
    phase: Phase = Phase.STARTING
    has_descent_ray: bool = False  # so all that is left to ask is whether any point is feasible
    is_warm: bool = False  # it began from both an x and a y
    began_inside: bool = False  # and they look like an answer of interior-point steps
    workers: int = 0
    overlap: float = 1.0
    shares: np.ndarray = field(default_factory=_empty)  # on a cut; see shares.py
    damping: float = 1.0  # grows when the iterates diverge

    # Since the error last halved:
    stall_error: float = math.inf
    stall_weight: float = 1.0
    stalled_restarts: int = 0

    searches: int = 0
    search_is_long: bool = False  # whether the ray is sought along the rows
    search_sweeps: int = 0
    parked_weights: tuple[float, float] = (1.0, 1.0)  # the first, and the current
    parked_sweeps: int = 0  # when the last search began

    # Polishing is due once the estimate of the gap is below this many `tol`, after so many sweeps.
    polish_below: float = tuning.POLISH_BELOW
    polish_after: int = 0
    # When it last began: the sweeps, that estimate, the objective, and what the gap is a share of.
    polished_at: int = 0
    polished_estimate: float = 0.0
    rough_primal: float = 0.0
    rough_size: float = 1.0
    polished_dual: float = 0.0  # the objective of the y that is feasible
    polishing_gap: float = math.inf  # to that, at the last measurement
    bounds_are_distant: bool = False
    sides_to_polish: list[str] = field(default_factory=list)  # the user's "y" and "x", in turn
    polish_stage: int = 0
    other_side: str = "parked"  # where the half of the pair that is feasible already is set aside

    crossover_work: float = 0.0  # what its last try was allowed
    # While interior-point steps run, the estimate of the gap that they have to beat.
    interior_from: float | None = None
    interior_tried: bool = False  # for the last time
    interior_after: float = 0.0  # passes

    def forget_iterate(self, primal_weight: float = 1.0) -> None:
        fresh = Iterate(primal_weight, primal_weight, np.zeros_like(self.cones))
        for each in fields(Iterate):
            setattr(self, each.name, getattr(fresh, each.name))
