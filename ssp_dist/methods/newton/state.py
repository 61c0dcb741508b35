"""All that changes between Newton steps, beside the rows' vectors that the workers hold."""

import dataclasses
import math

import numpy as np


@dataclasses.dataclass
class NewtonState:
    x: np.ndarray  # centred, with the intercept last, once `started`; until then the user's
    best_x: np.ndarray  # the user's
    ray: np.ndarray  # the user's, once `has_ray`
    centres: np.ndarray  # see Centring
    constant: np.ndarray
    cg_direction: np.ndarray  # with `cg_size`, a Recurrence; a size of 0 is none
    started: bool = False
    warm: bool = False
    has_multipliers: bool = False
    has_ray: bool = False  # then only a feasible point is still sought
    is_equilibrated: bool = False  # see Reading

    # See Augmentation.
    smoothing: float = 1.0
    penalty: float = 0.0
    damping: float = 0.0
    margin: float = 0.0
    typical_residual: float = math.inf
    steps: int = 0  # since the multipliers last moved
    first_smoothing: float = 1.0
    first_penalty: float = 0.0
    violation: float = math.inf  # scaled, when the multipliers last moved

    gain: float = math.inf  # what the last step promised; infinite after new multipliers
    objective: float = math.inf  # before the last step
    is_trusted: bool = False  # whether the next step may do without a line search
    has_risen: bool = False  # whether such a step has ever failed
    is_on_kinks: bool = True  # whether x has all the zeros and bounds that the last step aimed at
    cg_passes: float = 0.0
    cg_size: float = 0.0
    blind_steps: int = 0  # on Gram matrices that had directions too weak for them
    normal_steps: int = 0  # that have been tried on a sparse Gram matrix
    kept: list[str] = dataclasses.field(default_factory=list)  # names what Newton holds for reuse
    reach: float = 0.0  # the largest scaled norm of x so far
    travel: float = math.inf  # the scaled length of the last step, or of all since new multipliers

    goal: float = math.inf  # for the error, where that is below the tolerance
    met_at: float = math.inf  # the round in which the tolerance was first met
    bound: float = -math.inf  # the best dual objective so far
    best_unmet: float = math.inf
    least_error: float = math.inf  # up to 1, plus the rows' part of the gap
    improved_at: int = 0  # the round
