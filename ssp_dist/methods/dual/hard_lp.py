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
    from ssp_dist.methods.interior.whole import Point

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
        spent = method.passes / (tuning.INTERIOR_PATIENCE if is_near else 1)
        if not self._is_possible or s.interior_tried or spent < tuning.INTERIOR_AFTER:
            return
        expected = self._ordered().expected_passes
        if expected == math.inf:
            s.interior_tried, self._finish = True, None
        elif spent >= tuning.INTERIOR_HEAD_START * expected:
            s.interior_from = estimate

    def step(self, passes_left: float) -> "Point | None":
        """After the last, the same as `end`."""
        method, finish = self._method, self._ordered()
        if finish.step_passes * (finish.steps + 1) > passes_left - tuning.PASSES_PER_CHECK:
            self._is_possible = False  # in this run; one that resumes it may have more passes
            return self.end()
        if not finish.has_begun:
            finish.begin((self._whole("x"), self._whole("y")))
        self._state.interior_tried = finish.step(method.settings)
        method.team.workspace.report("interior-point step", finish.steps, None)
        return self.end() if self._state.interior_tried else None

    def end(self) -> "Point | None":
        """Gives the steps' best point, if it is better than that of the sweeps."""
        s, finish = self._state, self._finish
        to_beat, s.interior_from, self._finish = s.interior_from, None, None
        if finish is None or not finish.steps or to_beat is None:
            return None
        self._method.passes += finish.step_passes * finish.steps
        self._method.costs["interior_steps"] += finish.steps
        return finish.point if finish.estimate < to_beat else None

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
