"""What the coordinator of ssp-dual holds between rounds."""

import math
from dataclasses import dataclass, field, fields

import numpy as np


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass
class Iterate:
    """The state of the rounds on one saddle problem."""

    # Each point is x, g = Kᵀy and the cones' multipliers, one after another.
    point: np.ndarray = field(default_factory=_empty)
    mean: np.ndarray = field(default_factory=_empty)
    anchor: np.ndarray = field(default_factory=_empty)

    # step = balance · scale · factor
    factor: np.ndarray = field(default_factory=_empty)
    balance: float = 1.0
    first_balance: float = 1.0

    sweeps: int = 0
    since_restart: int = 0
    until_probe: int = 0
    restart_residual: float = math.inf
    previous_residual: float = math.inf

    active_share: float = 1.0  # of the nonzeros, that a sweep visits
    spare: float = 1.0  # rows kept hot for each that moves
    unreviewed_passes: float = 0.0
    review_residual: float = math.inf
    review_balance: float = 1.0


@dataclass
class DualState(Iterate):
    scale: np.ndarray = field(default_factory=_empty)
    floors: np.ndarray = field(default_factory=_empty)
    overlap: float = 1.0
    damping: float = 1.0  # grows when the iterates diverge
    workers: int = 0
    best_x: np.ndarray = field(default_factory=_empty)

    started: bool = False
    # The cost falls along a ray, so the question is whether any point is feasible.
    seeking_feasible: bool = False
    ray: np.ndarray = field(default_factory=_empty)  # a certificate along the short side

    # Since the error last halved:
    stall_error: float = math.inf
    stall_balance: float = 1.0
    stalled_restarts: int = 0

    # A search for a ray along the "long" or the "short" side, while the main iterate is parked.
    searching: str | None = None
    searches: int = 0
    search_sweeps: int = 0
    parked_point: np.ndarray = field(default_factory=_empty)
    parked_factor: np.ndarray = field(default_factory=_empty)
    parked_balances: tuple[float, float] = (1.0, 1.0)
    parked_sweeps: int = 0

    def begin(self, point: np.ndarray, balance: float = 1.0) -> None:
        """Forgets the iterate, and keeps the rest."""
        fresh = Iterate(
            point, factor=np.ones(self.scale.size), balance=balance, first_balance=balance
        )
        for each in fields(Iterate):
            setattr(self, each.name, getattr(fresh, each.name))

    def park(self) -> None:
        self.parked_point, self.parked_factor = self.point, self.factor
        self.parked_balances, self.parked_sweeps = (self.first_balance, self.balance), self.sweeps

    def unpark(self) -> None:
        self.begin(self.parked_point, self.parked_balances[0])
        self.factor, self.balance = self.parked_factor, self.parked_balances[1]
        self.sweeps = self.parked_sweeps
        self.parked_point = self.parked_factor = _empty()
