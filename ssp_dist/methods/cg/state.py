"""All that cg keeps on the coordinator between steps."""

import math
from dataclasses import dataclass, field

import numpy as np

from ssp_dist.methods.saddle.least_squares import SystemSizes


@dataclass
class CgState:
    x: np.ndarray
    best_x: np.ndarray
    squares: np.ndarray  # of the columns' norms
    gradient: np.ndarray
    direction: np.ndarray
    last_scaled: np.ndarray  # the preconditioned gradient that made `direction`
    pulls: np.ndarray  # |C|ᵀ·forces, at the last measurement
    free: np.ndarray  # the variables that no bound holds
    dense: np.ndarray  # the few columns with far more entries than the rest
    started: bool = False
    has_y: bool = False  # whether a warm start gave one
    last_length: float = 0.0  # gradientᵀ·last_scaled at that time; 0 restarts the directions
    step: float = 0.0  # the last one, until the workers' residuals have taken it
    forces: float = 0.0  # ‖the equations' forces‖²
    level: int = 0  # of the preconditioner
    cholesky_was_blind: bool = False  # to nearly dependent columns
    active_set_changes: int = 0
    faces: list[int] = field(default_factory=list)  # digests of `free`, after the last releases
    reluctance: float = 1.0  # of the bounds to let go
    began_at: float = 0.0  # passes
    measured_at: float = 0.0
    met_at: float = math.inf  # when the tolerance was first met
    moved: bool = False  # since the last measurement
    sizes: list[float] = field(default_factory=lambda: list(SystemSizes(0.0, 0.0, 0.0)))
    best_violation: float = math.inf

    # The augmented Lagrangian.
    penalty: float = 0.0
    pull: float = 0.0  # the norm of `pulls`, in unit columns
    multiplier_moves: float = 0.0  # Σ (force − λ)²/(ρ·w)
    last_violation: float = math.inf  # that sum over ρ, at the last update of λ
    settled: bool = False  # whether the multipliers need no further update
    stalls: int = 0  # updates in a row that left the violation as it was
    proofs_tried: int = 0  # of infeasibility

    @property
    def force_size(self) -> float:
        """The scale of the gradient's rounding, in unit columns."""
        return math.sqrt(self.forces) + self.pull
