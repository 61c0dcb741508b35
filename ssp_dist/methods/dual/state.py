"""The numbers that the iteration and its rounds carry from step to step.

Each record has one writer, which its docstring names. The judge and the finishers
declare their records beside their code.
"""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Progression:
    """The part of the iteration's state that is forgotten whenever it starts afresh."""

    # A coordinate's step τ is scale·factor / primal_weight.
    primal_weight: float = 1.0
    first_primal_weight: float = 1.0

    # Checks and reviews come less often as the age grows. Each sweep adds 1 to it.
    age: int = 0
    since_restart: int = 0  # sweeps
    until_check: int = 0  # sweeps
    # A residual is the length of the step that a point would take next.
    restart_residual: float = math.inf
    previous_residual: float = math.inf
    anchor_size: float = 0.0  # the anchor's squared length

    margin: float = 1.0  # rows in the working set that rest, for each that moves
    work_since_full_pass: float = 0.0  # in passes
    full_pass_residual: float = math.inf
    full_pass_weight: float = 1.0
    measure_after: float = 0.0  # an age


@dataclass
class IterationState(Progression):
    """Only `Iteration` writes this."""

    has_started: bool = False
    is_warm: bool = False  # The user gave both x and y.
    damping: float = 1.0  # It divides the rows' steps σ, and grows when the iterates diverge.
    restarts: int = 0  # Those that saw only a working set are not counted.

    parked_weight: float = 1.0
    parked_first_weight: float = 1.0
    parked_age: int = 0
    parked_restarts: int = 0


@dataclass
class RoundsState:
    """Only `Rounds` writes this, with its `Shares` and its `LinkingSteps`."""

    working_fraction: float = 1.0  # of the nonzeros, which a sweep visits
    workers: int = 0
    overlap: float = 1.0  # ω, where the store is not cut
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))  # 1/ω, where it is
    # The linking rows' aᵀx after each of the last two rounds. It is empty after a restart.
    linking_activities: np.ndarray = field(default_factory=lambda: np.zeros(0))
