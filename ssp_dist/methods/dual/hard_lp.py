"""The turn from sweeps to interior-point steps, which only offer the sweeps a better point.

Sweeps solve most LPs before a factorisation could pay, and nothing tells beforehand which they will
not. So each stage waits until the sweeps have cost a like amount: a quick order of the unknowns,
which shows what a step costs; a better order, if that is too much; and the steps.

No snapshot holds the steps. A run that goes on from one takes them again, from the same point.
"""

from typing import TYPE_CHECKING

import numpy as np

from ssp_dist.methods.base import Method
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.state import DualState
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Store

if TYPE_CHECKING:
    from ssp_dist.methods.interior.finish import InteriorFinish
    from ssp_dist.methods.interior.plan import Plan
    from ssp_dist.methods.interior.whole import Point

_BYTES_PER_NONZERO, _BYTES_PER_UNKNOWN = 150, 400


class HardLp:
    def __init__(self, method: Method, store: Store, saddle: Saddle):
        self._method, self._store, self._saddle = method, store, saddle
        self._state: DualState = method.state
        self._plan: Plan | None = None
        self._finish: InteriorFinish | None = None
        manifest = store.manifest
        self._spare_bytes = tuning.INTERIOR_MEMORY_SHARE * method.team.workspace.data_bytes - (
            _BYTES_PER_NONZERO * manifest.nonzeros + _BYTES_PER_UNKNOWN * sum(manifest.shape)
        )
        is_small = manifest.short <= tuning.INTERIOR_MOST_SHORT
        is_small &= 0 < manifest.nonzeros <= tuning.INTERIOR_MOST_NONZEROS
        self._is_possible = saddle.is_lp and is_small and self._spare_bytes > 0

    def notice_warm_start(self) -> None:
        """Sweeps leave many zeros. A point with hardly any came from interior-point steps."""
        if self._is_possible:
            point = np.concatenate([self._whole("x"), self._whole("y")])
            self._state.began_inside = bool((point == 0).mean() < tuning.INTERIOR_ZEROS)

    def consider(self, estimate: float) -> None:
        """After a measurement. Sets the state's `interior_from` if steps are due."""
        s = self._state
        may_try = self._is_possible and not s.interior_tried
        if may_try and self._method.passes >= s.interior_after and self._is_due(estimate):
            s.interior_from = estimate

    def step(self, passes_left: float) -> "Point | None":
        """After the last, the same as `end`."""
        from ssp_dist.methods.interior.finish import InteriorFinish

        s, method, finish = self._state, self._method, self._finish
        assert s.interior_from is not None
        if finish is None and not (self._is_possible and self._is_due(s.interior_from)):
            return self.end()  # a run that has resumed, with other settings
        plan, steps = self._planned(), finish.steps if finish else 0
        if plan.step_passes * (steps + 1) > passes_left - tuning.PASSES_PER_CHECK:
            self._is_possible = False  # in this run; one that resumes it may have more passes
            return self.end()
        if finish is None:
            start = self._whole("x"), self._whole("y")
            finish = self._finish = InteriorFinish(plan.lp, plan.system(), start)
        is_last = finish.step(method.settings)
        method.team.workspace.report("interior-point step", finish.steps, None)
        if not is_last:
            return None
        point = self.end()
        # Where only rounding kept them from the answer, a fresh start from there mostly reaches it.
        s.interior_tried = finish.estimate > tuning.INTERIOR_NEAR * method.settings.tol
        s.interior_after = tuning.INTERIOR_AGAIN * method.passes
        return point

    def end(self) -> "Point | None":
        """Gives the steps' best point, if it is better than that of the sweeps."""
        s, plan, finish = self._state, self._plan, self._finish
        to_beat, s.interior_from, self._plan, self._finish = s.interior_from, None, None, None
        if plan is None or finish is None or to_beat is None:
            return None
        self._method.passes += plan.step_passes * finish.steps
        self._method.costs["interior_steps"] += finish.steps
        return finish.point if finish.estimate < to_beat else None

    def _is_due(self, estimate: float) -> bool:
        is_near = estimate <= tuning.INTERIOR_NEAR * self._method.settings.tol
        spent = self._method.passes / (tuning.INTERIOR_PATIENCE if is_near else 1)
        spent += tuning.DISSECT_AFTER * self._state.began_inside
        first = tuning.INTERIOR_AFTER + tuning.INTERIOR_FIXED_COST / self._store.manifest.nonzeros
        if spent < min(first, tuning.DISSECT_AFTER):
            return False
        plan, share = self._planned(), tuning.INTERIOR_HEAD_START
        if share * plan.least_passes <= spent:
            plan.search_quickly(tuning.DISSECT_AFTER / share)
            expected = plan.expected_passes
            if expected > tuning.DEAR_STEPS and spent >= min(
                share * expected, tuning.DISSECT_AFTER
            ):
                plan.search_thoroughly()
        if plan.is_hopeless:
            self._state.interior_tried, self._plan = True, None
        return share * plan.expected_passes <= spent

    def _planned(self) -> "Plan":
        if self._plan is None:
            # Many solves never need SciPy and METIS, which are slow to import.
            from ssp_dist.methods.interior.plan import Plan
            from ssp_dist.methods.interior.whole import WholeLp

            lp = WholeLp(self._store, self._saddle, self._whole("scale"), self._whole("floor"))
            self._plan = Plan(lp, self._spare_bytes)
        return self._plan

    def _whole(self, name: str) -> np.ndarray:
        return np.array(self._method.pull(name)[:])
