"""ssp-dual on fits, whose coefficients can be far off while its errors are within tolerance."""

import dataclasses

import numpy as np

from ssp_dist.core.settings import DEFAULT_TOL, Settings
from ssp_dist.methods.dual.method import DualMethod
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem

# A run this long is ill-conditioned. It gets more passes where ssp-dual was asked for by name.
_MOST_PASSES, _MOST_PASSES_BY_NAME = 500, 10_000
_SPARE_ROUNDS = 2000
_STRICT_TOLERANCE = 1e-9  # below the 5e-8 by which a few minutes of timestamps differ from 1


class UnconfirmedDual(DualMethod):
    """On least squares. Its rule cannot see past collinear columns, so cg has the last word."""

    def step(self, passes_left: float) -> None:
        super().step(passes_left)
        if self.status == "optimal" or (self.status != "infeasible" and self._gives_up()):
            x, y, _ = self.solution({name: self.pull(name) for name in self.solution_rows})
            assert x is not None
            self.handover, self.handover_y = np.array(x[:]), y if self.status == "optimal" else None
            self.status = None

    def conclude(self) -> None:
        super().conclude()
        if self.status == "optimal":
            self.status = None

    def _gives_up(self) -> bool:
        most = _MOST_PASSES if self.settings.method == "auto" else _MOST_PASSES_BY_NAME
        return self.best is not None and (self.status == "numerical_error" or self.passes > most)


class StricterDual(DualMethod):
    """For more columns than cg can hold. A strict tolerance stands in for its proof."""

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        stricter = settings
        if not settings.only_atol and settings.tol <= DEFAULT_TOL:
            tol = min(settings.tol, _STRICT_TOLERANCE)
            stricter = dataclasses.replace(settings, given_tol=tol)
        super().__init__(problem, stricter, team)


class SmallSvmDual(StricterDual):
    """The further digits, which settle the weights, are sought only while they cost little."""

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._asked = settings.tol

    def step(self, passes_left: float) -> None:
        super().step(passes_left)
        if self.rounds > _SPARE_ROUNDS:
            self._settle()

    def conclude(self) -> None:
        super().conclude()
        self._settle()

    def _settle(self) -> None:
        if self.best is not None and self.best.error <= self._asked:
            self.status = "optimal"
