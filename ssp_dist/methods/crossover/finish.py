"""When a crossover is worth its work, and whether its answer stands."""

from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels.dual import simplex
from ssp_dist.methods.base import Measurement, Solution
from ssp_dist.methods.crossover.dense import DenseLp
from ssp_dist.methods.crossover.pivoting import pivot_from
from ssp_dist.methods.saddle.termination import measure, measure_feasibility
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Manifest, Store

# Work is counted in entries of the tableau, of which a million take about a millisecond.
_FREE_WORK = 2e7
_MOST_WORK = 1e9  # no limit can interrupt it
# A pass earns this much for each nonzero, and in any case: less than the pass's own time.
_WORK_PER_NONZERO, _WORK_PER_PASS = 4, 10**4
_PIVOTS_PER_ROW = 2  # of the short side, from a point near the optimum
_RETRY_GROWTH = 4
_MOST_ENTRIES, _BYTES_PER_ENTRY = 2**20, 200  # the second leaves most of a budget alone


class Answer(NamedTuple):
    status: str
    measurement: Measurement
    solution: Solution


def allowed_work(manifest: Manifest, passes: float, last_allowed: float, data_bytes: int) -> float:
    """0 unless the passes have earned enough, so that failures cost a bounded share of a run."""
    entries = (manifest.long + 1) * (manifest.short + 1)
    if entries > min(_MOST_ENTRIES, data_bytes // _BYTES_PER_ENTRY):
        return 0.0
    earned = _FREE_WORK + passes * (_WORK_PER_NONZERO * manifest.nonzeros + _WORK_PER_PASS)
    expected = min(_PIVOTS_PER_ROW * entries * (manifest.short + 1), _MOST_WORK)
    allowed = min(earned, _MOST_WORK)
    return allowed if allowed >= max(expected, _RETRY_GROWTH * last_allowed) else 0.0


def cross_over(
    store: Store,
    saddle: Saddle,
    start: np.ndarray,
    allowed: float,
    settings: Settings,
    is_first: bool,
) -> Answer | None:
    """From the user's x. An answer passes the same tests as any other point or ray."""
    lp = DenseLp(store, saddle.sense)
    vertex = pivot_from(lp, start, allowed)
    if vertex is None:
        return None
    outcome, x, y, ray = vertex
    tol, tallies = settings.tol, lp.tallies(x, y)
    if outcome == simplex.OPTIMAL:
        measurement = measure(saddle, tallies, settings)
        answer = Answer("optimal", measurement, Solution(x, saddle.sense * y + 0.0))
        return answer if measurement.error <= tol else None
    measurement = measure_feasibility(saddle, tallies, settings)
    # A conflict so slight that x counts as feasible may be only the rounding of the data. At
    # first it is left to the iteration, which may find a y to go with x.
    if (measurement.error > tol or not is_first) and lp.farkas_quality(y).proves(tol):
        return Answer("infeasible", measurement, Solution(x, None, y))
    if measurement.error <= tol and lp.ray_quality(ray).proves(tol):
        return Answer("unbounded", measurement, Solution(x, None, ray))
    return None
