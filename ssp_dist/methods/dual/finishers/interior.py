"""The interior-point finisher, whose steps only offer the sweeps a better point.

Sweeps solve most LPs before a factorisation could pay, and nothing tells beforehand which they will
not. So each stage waits until the sweeps have cost a like amount: a quick order of the unknowns,
which shows what a step costs; a better order, if that is too much; and the steps.

No snapshot holds the steps. A run that goes on from one takes them again, from the same point.
"""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ssp_dist.methods.dual.finishers.base import Finisher, Turn
from ssp_dist.methods.dual.points import ITERATE, Measured, Occasion, Point
from ssp_dist.methods.dual.tuning import PASSES_PER_CHECK

if TYPE_CHECKING:
    from ssp_dist.methods.interior.finish import InteriorFinish
    from ssp_dist.methods.interior.plan import Plan

# A quick order and a better one wait for these many passes. Each costs about a third as much.
ORDER_AFTER, _DISSECT_AFTER = 150, 1200
_DEAR_STEPS = 1000  # If the steps would take more passes, the better order is sought at once.
_FIXED_COST = 2 * 10**6  # A small LP waits until the sweeps have visited this many more nonzeros.
_HEAD_START = 0.5  # The sweeps must have cost this fraction of what the steps should cost.
_NEAR, _PATIENCE = 10, 4  # Within so many `tol`, the sweeps get so many times longer.
_AGAIN = 2  # Steps that ended that near are taken again once the passes have grown so much.
_FEWEST_ZEROS = 0.05  # Sweeps leave a larger fraction of x and y at 0; fixed variables make a few.
_MOST_SHORT, _MOST_NONZEROS = 10**5, 5 * 10**6  # A larger LP is slow to order.
_MEMORY_FRACTION = 0.25  # of the coordinator's budget
_BYTES_PER_NONZERO, _BYTES_PER_UNKNOWN = 150, 400

_FOUND = Point("interior_x", "interior")


@dataclass
class InteriorState:
    began_inside: bool = False  # The warm start looks like an answer of these steps.
    to_beat: float = 0.0  # the estimate of the gap when they last began
    is_spent: bool = False  # They will not be tried again.
    not_before: float = 0.0  # passes


class InteriorSteps(Finisher):
    name, state_type = "interior point", InteriorState
    state: InteriorState

    def notice_deployment(self, is_active: bool) -> None:
        self._plan: Plan | None = None
        self._steps: InteriorFinish | None = None
        manifest = self.store.manifest
        self._spare_bytes = _MEMORY_FRACTION * self.method.team.workspace.data_bytes - (
            _BYTES_PER_NONZERO * manifest.nonzeros + _BYTES_PER_UNKNOWN * sum(manifest.shape)
        )
        is_small = manifest.short <= _MOST_SHORT and 0 < manifest.nonzeros <= _MOST_NONZEROS
        self._is_possible = self.saddle.is_lp and is_small and self._spare_bytes > 0

    def is_due(self, measured: Measured) -> bool:
        s = self.state
        if not self._is_possible or s.is_spent or self.method.passes < s.not_before:
            return False
        if measured.occasion is Occasion.WARM_START:
            point = np.concatenate([self._whole(name) for name in ITERATE])
            s.began_inside = bool((point == 0).mean() < _FEWEST_ZEROS)
        return self._have_sweeps_paid(measured.errors.estimate)

    def begin(self, measured: Measured) -> Turn:
        self.state.to_beat = measured.errors.estimate
        return Turn()

    def advance(self, passes_left: float) -> Turn:
        from ssp_dist.methods.interior.finish import InteriorFinish

        steps, self._have_finished = self._steps, False
        if steps is None and not (self._is_possible and self._have_sweeps_paid(self.state.to_beat)):
            return Turn(is_last=True)  # The run has resumed with other settings.
        plan = self._planned()
        if plan.step_passes * ((steps.steps if steps else 0) + 1) > passes_left - PASSES_PER_CHECK:
            self._is_possible = False  # A run that resumes this one may have more passes.
            return Turn(is_last=True)
        if steps is None:
            start = self._whole(ITERATE.x), self._whole(ITERATE.y)
            steps = self._steps = InteriorFinish(plan.lp, plan.system(), start)
        self._have_finished = steps.step(self.method.settings)
        self.method.team.workspace.report("interior-point step", steps.steps, None)
        return Turn(is_last=self._have_finished)

    def end(self) -> Measured | None:
        """The sweeps go on from the best point of the steps, if it is better than their own."""
        s, method, plan, steps = self.state, self.method, self._plan, self._steps
        self._plan = self._steps = None
        if plan is None or steps is None:
            return None
        method.passes += plan.step_passes * steps.steps
        method.costs["interior_steps"] += steps.steps
        if self._have_finished:
            # Where only rounding kept them from the answer, a fresh start mostly reaches it.
            s.is_spent, s.not_before = steps.estimate > _NEAR * self.tol, _AGAIN * method.passes
        if steps.point is None or not steps.estimate < s.to_beat:
            return None
        self.iteration.push({_FOUND.x: steps.point[0]}, {_FOUND.y: steps.point[1]})
        return self.iteration.jump_to(_FOUND)

    conclude = end

    def _have_sweeps_paid(self, estimate: float) -> bool:
        spent = self.method.passes / (_PATIENCE if estimate <= _NEAR * self.tol else 1)
        spent += sys.float_info.max if self.is_eager else _DISSECT_AFTER * self.state.began_inside
        if spent < min(ORDER_AFTER + _FIXED_COST / self.store.manifest.nonzeros, _DISSECT_AFTER):
            return False
        plan = self._planned()
        if _HEAD_START * plan.least_passes <= spent:
            plan.search_quickly(_DISSECT_AFTER / _HEAD_START)
            expected = plan.expected_passes
            if expected > _DEAR_STEPS and spent >= min(_HEAD_START * expected, _DISSECT_AFTER):
                plan.search_thoroughly()
        if plan.is_hopeless:
            self.state.is_spent, self._plan = True, None
        return _HEAD_START * plan.expected_passes <= spent

    def _planned(self) -> "Plan":
        if self._plan is None:
            # Many solves never need SciPy and METIS, which are slow to import.
            from ssp_dist.methods.interior.plan import Plan
            from ssp_dist.methods.interior.whole import WholeLp

            lp = WholeLp(self.store, self.saddle, self._whole("scale"), self._whole("floor"))
            self._plan = Plan(lp, self._spare_bytes)
        return self._plan

    def _whole(self, name: str) -> np.ndarray:
        return np.array(self.method.pull(name)[:])
