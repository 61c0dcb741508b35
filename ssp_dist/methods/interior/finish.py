"""A run of interior-point steps, and the best point that it reaches."""

import math

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.methods.interior.kkt import KktSystem
from ssp_dist.methods.interior.mehrotra import InteriorPoint
from ssp_dist.methods.interior.whole import Point, WholeLp
from ssp_dist.methods.saddle.termination import Errors, measure

_MOST_STEPS = 120
# The start lies this far inside its bounds, times √(its estimate), and within these limits.
_MARGIN, _MARGINS = 0.3, (0.001, 0.3)
_ENOUGH, _NEARLY_ENOUGH = 0.3, 10  # complementarity, over the gap that is allowed
_SHORT_STEP, _MOST_SHORT_STEPS = 0.01, 8  # in a row, as when there is no optimum
_EXHAUSTED = 1e-14  # of the first complementarity: the rest is rounding
_RUNAWAY = 1e3  # likewise, as when there is no optimum
_MEASURED_BELOW = 1e-2  # likewise: an earlier point is far from optimal


class InteriorFinish:
    """It keeps its best point by the sweeps' own rule: the `estimate` of the gap."""

    def __init__(self, lp: WholeLp, system: KktSystem, start: Point):
        self._lp, self.steps, self.estimate = lp, 0, math.inf
        self.point: Point | None = None
        program, x, y = lp.scaled(start)
        self._errors = Errors(lp.saddle, lp.tallies(start), strict=True)
        margin = float(np.clip(_MARGIN * math.sqrt(self._errors.estimate), *_MARGINS))
        self._iterate = InteriorPoint(program, system, x, y, margin)
        self._first, self._short_steps = self._iterate.complementarity, 0

    def step(self, settings: Settings) -> bool:
        """Whether it was the last. `point` is then the best."""
        iterate, lp, errors = self._iterate, self._lp, self._errors
        allowed_gap = settings.tol * errors.size(errors.near_dual) / lp.objective_unit
        is_measured = self.point is not None
        length = iterate.step(_ENOUGH * allowed_gap * is_measured)
        self.steps += 1
        self._short_steps = 0 if length > _SHORT_STEP else self._short_steps + 1
        left = iterate.complementarity / self._first if self._first else 0.0
        if left <= _MEASURED_BELOW or iterate.complementarity <= _NEARLY_ENOUGH * allowed_gap:
            point = lp.unscaled(iterate.x, iterate.y)
            tallies = lp.tallies(point)
            self._errors = Errors(lp.saddle, tallies, strict=True)
            estimate = self._errors.estimate
            is_optimal = measure(lp.saddle, tallies, settings, strict=True).error <= settings.tol
            if is_optimal or estimate < self.estimate:
                self.point, self.estimate = point, 0.0 if is_optimal else estimate
            if is_optimal:
                return True
        is_stuck = self._short_steps >= _MOST_SHORT_STEPS or self.steps >= _MOST_STEPS
        return is_stuck or not _EXHAUSTED < left < _RUNAWAY
