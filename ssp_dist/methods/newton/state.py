"""All that changes between Newton steps, beside the multipliers that the workers hold."""

import dataclasses
import math

import numpy as np

from ssp_dist.kernels.fits.newton_rows import Smoothing


@dataclasses.dataclass
class NewtonState:
    x: np.ndarray  # centred, with the intercept last, once `started`; until then the user's
    best_x: np.ndarray  # the user's
    ray: np.ndarray  # the user's, once `has_ray`
    centres: np.ndarray  # see Centring
    constant: np.ndarray
    started: bool = False
    warm: bool = False
    has_multipliers: bool = False
    has_ray: bool = False  # then only a feasible point is still sought

    width: float = 1.0
    stiffness: float = 0.0
    damping: float = 0.0
    margin: float = 0.0
    steps: int = 0  # since the multipliers last moved
    first_width: float = 1.0
    first_stiffness: float = 0.0
    violation: float = math.inf  # scaled, when the multipliers last moved

    gain: float = math.inf  # what the last step promised; infinite after new multipliers
    objective: float = math.inf  # before the last step
    is_trusted: bool = False  # whether the next step may do without a line search
    has_risen: bool = False  # whether such a step has ever failed
    is_on_kinks: bool = True  # whether x has all the zeros and bounds that the last step aimed at
    cg_passes: float = 0.0
    reach: float = 0.0  # the largest scaled norm of x so far

    bound: float = -math.inf  # the best dual objective so far
    best_unmet: float = math.inf
    improved_at: int = 0  # the round

    @property
    def smoothing(self) -> Smoothing:
        return Smoothing(
            float(self.width), float(self.stiffness), float(self.damping), float(self.margin)
        )
