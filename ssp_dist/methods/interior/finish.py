"""When interior-point steps are worth their work, and the best point that they reach.

Sweeps solve most LPs before a factorisation could pay, and nothing tells beforehand which they will
not. So each stage waits until the sweeps have cost about as much as it will: first the order of the
unknowns, which shows what a step costs, and then the steps. Work is counted in passes.
"""

import math

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.methods.interior.kkt import KktSystem, find_reduction
from ssp_dist.methods.interior.mehrotra import InteriorPoint
from ssp_dist.methods.interior.whole import Point, WholeLp
from ssp_dist.methods.saddle.termination import Errors, measure

_EXPECTED_STEPS, _MOST_STEPS = 30, 120
# What a step costs, in nonzeros that a sweep could visit meanwhile.
_PER_PRODUCT, _PER_ENTRY, _PER_UNKNOWN = 0.12, 3, 40
# No limit can interrupt an ordering or a step, so each is held to a second or two.
_MOST_ORDERED, _MOST_LINKS, _MOST_PRODUCTS = 120_000, 2e7, 3e9
_BYTES_PER_LINK, _BYTES_PER_ENTRY = 80, 12
_SHORT_STEP, _MOST_SHORT_STEPS = 0.01, 8  # in a row, as when there is no optimum
_EXHAUSTED = 1e-14  # of the first complementarity: the rest is rounding
_MEASURED_BELOW = 1e-2  # likewise: an earlier point is far from optimal


class InteriorFinish:
    """One run of steps on an LP, which keeps its best point by the sweeps' own rule."""

    def __init__(self, lp: WholeLp, spare_bytes: float):
        self._lp, self.steps = lp, 0
        self._iterate: InteriorPoint | None = None
        self.point: Point | None = None
        self.estimate = self.step_passes = math.inf
        reduction, unknowns = find_reduction(lp.A), sum(lp.A.shape)
        most_links = min(_MOST_LINKS, spare_bytes / _BYTES_PER_LINK)
        if unknowns - reduction.first.size > _MOST_ORDERED or reduction.products > most_links:
            return
        most_entries = min(spare_bytes // _BYTES_PER_ENTRY, _MOST_PRODUCTS // 50)
        self._system = system = KktSystem(lp.A, reduction, int(most_entries))
        if system.products <= _MOST_PRODUCTS:
            work = _PER_PRODUCT * system.products + _PER_ENTRY * system.entries
            self.step_passes = (work + _PER_UNKNOWN * unknowns) / (lp.A.nnz + 1)

    @property
    def expected_passes(self) -> float:
        return _EXPECTED_STEPS * self.step_passes

    @property
    def has_begun(self) -> bool:
        return self._iterate is not None

    def begin(self, start: Point) -> None:
        program, x, y = self._lp.scaled(start)
        self._iterate = InteriorPoint(program, self._system, x, y)
        self._first, self._short_steps = self._iterate.complementarity, 0

    def step(self, settings: Settings) -> bool:
        """Whether it was the last. `point` is then the best, by its `estimate` of the gap."""
        iterate, lp = self._iterate, self._lp
        assert iterate is not None
        self.steps += 1
        self._short_steps = 0 if iterate.step() > _SHORT_STEP else self._short_steps + 1
        left = iterate.complementarity / self._first if self._first else 0.0
        if left <= _MEASURED_BELOW:
            point = lp.unscaled(iterate.x, iterate.y)
            tallies = lp.tallies(point)
            estimate = Errors(lp.saddle, tallies, strict=True).estimate
            is_optimal = measure(lp.saddle, tallies, settings, strict=True).error <= settings.tol
            if is_optimal or estimate < self.estimate:
                self.point, self.estimate = point, 0.0 if is_optimal else estimate
            if is_optimal:
                return True
        is_stuck = self._short_steps >= _MOST_SHORT_STEPS or self.steps >= _MOST_STEPS
        return is_stuck or not _EXHAUSTED < left < np.inf
