"""What the coordinator of ssp-dual holds between rounds."""

import math
from dataclasses import dataclass, field

import numpy as np


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass
class DualState:
    # Each point is x, g = Kᵀy and the cones' multipliers, one after another.
    point: np.ndarray
    mean: np.ndarray = field(default_factory=_empty)
    anchor: np.ndarray = field(default_factory=_empty)
    best_x: np.ndarray = field(default_factory=_empty)
    ray: np.ndarray = field(default_factory=_empty)  # a certificate along the short side

    # step = balance · scale · factor
    scale: np.ndarray = field(default_factory=_empty)
    factor: np.ndarray = field(default_factory=_empty)
    balance: float = 1.0
    first_balance: float = 1.0
    floors: np.ndarray = field(default_factory=_empty)
    overlap: float = 1.0
    damping: float = 1.0  # grows when the iterates diverge
    workers: int = 0

    started: bool = False
    seeking_feasible: bool = False  # the cost falls along a ray: is there any feasible point?
    sweeps: int = 0
    since_restart: int = 0
    until_probe: int = 0
    restart_residual: float = math.inf
    previous_residual: float = math.inf

    active_share: float = 1.0  # of the nonzeros, that a sweep visits
    spare: float = 1.0
    unreviewed_passes: float = 0.0
    review_residual: float = math.inf
    stalled_restarts: int = 0
    stall_error: float = math.inf
    ray_passes: float = 0.0
