"""The simplex finisher: a crossover from the best point of a small LP, on a dense copy of it."""

from dataclasses import dataclass

import numpy as np

from ssp_dist.methods.crossover.dense import DenseLp
from ssp_dist.methods.crossover.pivoting import pivot_from
from ssp_dist.methods.dual.finishers.base import Finisher, Turn
from ssp_dist.methods.dual.points import Measured

_NEAR = 100  # Within this many `tol`, by the estimate of the gap, a point needs few pivots.
_PATIENCE = 1000  # After this many rounds, the simplex may start from any point.
# Work is counted in entries of the tableau, of which a million take about a millisecond.
_FREE_WORK = 2e7
_MOST_WORK = 1e9  # No limit can interrupt the pivots.
# A pass earns this much for each nonzero, and this much besides. That is less than its own time.
_WORK_PER_NONZERO, _WORK_PER_PASS = 4, 10**4
_PIVOTS_PER_ROW = 2  # of the short side, from a point near the optimum
_RETRY_GROWTH = 4
_MOST_ENTRIES, _BYTES_PER_ENTRY = 2**20, 200  # The second leaves most of a budget alone.


@dataclass
class SimplexState:
    last_work: float = 0.0  # what the last try was allowed


class Simplex(Finisher):
    name, state_type = "simplex", SimplexState
    serves_second_run = improves_optimum = True
    state: SimplexState

    def is_due(self, measured: Measured) -> bool:
        if not self.saddle.is_lp or self.saddle.is_quadratic:  # whose optimum need be no vertex
            return False
        is_near = self.method.status == "optimal" or measured.errors.estimate <= _NEAR * self.tol
        return (is_near or self.method.rounds >= _PATIENCE) and self._allowed_work() > 0

    def begin(self, measured: Measured) -> Turn:
        s, method = self.state, self.method
        is_first, s.last_work = not s.last_work, self._allowed_work()
        best = method.solution({name: method.pull(name) for name in method.solution_rows}).x
        assert best is not None
        lp = DenseLp(self.store, self.saddle.sense)
        vertex = pivot_from(lp, np.array(best[:]), s.last_work)
        return Turn(vertex and vertex._replace(is_first=is_first), is_last=True)

    def _allowed_work(self) -> float:
        """It is 0 until the passes have earned enough, so that failures cost little of a run."""
        manifest, passes = self.store.manifest, self.method.passes
        entries = (manifest.long + 1) * (manifest.short + 1)
        if entries > min(_MOST_ENTRIES, self.method.team.workspace.data_bytes // _BYTES_PER_ENTRY):
            return 0.0
        earned = _FREE_WORK + passes * (_WORK_PER_NONZERO * manifest.nonzeros + _WORK_PER_PASS)
        expected = min(_PIVOTS_PER_ROW * entries * (manifest.short + 1), _MOST_WORK)
        allowed = min(earned, _MOST_WORK)
        return allowed if allowed >= max(expected, _RETRY_GROWTH * self.state.last_work) else 0.0
