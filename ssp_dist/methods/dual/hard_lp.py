"""The turn from sweeps to interior-point steps, which only offer the sweeps a better point.

No snapshot holds the steps. A run that goes on from one takes them again, from the same point.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from ssp_dist.methods.base import Method
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.state import DualState
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Store

if TYPE_CHECKING:
    from ssp_dist.methods.interior.finish import InteriorFinish

_BYTES_PER_NONZERO, _BYTES_PER_UNKNOWN = 150, 400


class HardLp:
    def __init__(self, method: Method, store: Store, saddle: Saddle):
        self._method, self._store, self._saddle = method, store, saddle
        self._state: DualState = method.state
        self._finish: InteriorFinish | None = None
        manifest = store.manifest
        self._spare_bytes = tuning.INTERIOR_MEMORY_SHARE * method.team.workspace.data_bytes - (
            _BYTES_PER_NONZERO * manifest.nonzeros + _BYTES_PER_UNKNOWN * sum(manifest.shape)
        )
        is_small = manifest.short <= tuning.INTERIOR_MOST_SHORT
        is_small &= 0 < manifest.nonzeros <= tuning.INTERIOR_MOST_NONZEROS
        self._is_possible = saddle.is_lp and is_small and self._spare_bytes > 0

    def consider(self, estimate: float) -> None:
        """After a measurement. Sets the state's `interior_from` if steps are due."""
        s, method = self._state, self._method
        is_near = estimate <= tuning.INTERIOR_NEAR * method.settings.tol
        earned = method.passes / (tuning.INTERIOR_PATIENCE if is_near else 1)
        if not self._is_possible or s.interior_tried or earned < tuning.INTERIOR_AFTER:
            return
        expected = self._ordered().expected_passes
        if expected == math.inf:
            s.interior_tried, self._finish = True, None
        elif earned >= tuning.INTERIOR_HEAD_START * expected:
            s.interior_from = estimate

    def step(self, passes_left: float) -> tuple[np.ndarray, np.ndarray] | None:
        """After the last, gives the point along the coordinates and the rows, if it is better."""
        s, method, finish = self._state, self._method, self._ordered()
        is_last = finish.step_passes * (finish.steps + 1) > passes_left - tuning.PASSES_PER_CHECK
        if not is_last:
            if not finish.has_begun:
                finish.begin((self._whole("best_x"), self._whole("best")))
            is_last = finish.step(method.settings)
            method.team.workspace.report("interior-point step", finish.steps, None)
        if not is_last:
            return None
        is_better = s.interior_from is not None and finish.estimate < s.interior_from
        method.passes += finish.steps and finish.step_passes * finish.steps
        method.costs["interior_steps"] += finish.steps
        s.interior_tried, s.interior_from, self._finish = True, None, None
        return finish.point if is_better else None

    def _ordered(self) -> "InteriorFinish":
        if self._finish is None:
            # Most solves never need SciPy and METIS, which are slow to import.
            from ssp_dist.methods.interior.finish import InteriorFinish
            from ssp_dist.methods.interior.whole import WholeLp

            lp = WholeLp(self._store, self._saddle, self._whole("scale"), self._whole("floor"))
            self._finish = InteriorFinish(lp, self._spare_bytes)
        return self._finish

    def _whole(self, name: str) -> np.ndarray:
        return np.array(self._method.pull(name)[:])
