"""One step: towards the minimum of Newton's model, as far as a line search finds best."""

import math
from functools import partial

import numpy as np

from ssp_dist.kernels.fits.newton_model import face
from ssp_dist.kernels.fits.newton_rows import SMOOTHED
from ssp_dist.methods.newton import multipliers, rays, tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.direction import Newton
from ssp_dist.methods.newton.line_search import Line
from ssp_dist.methods.newton.model import Work
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.sums import Evaluation
from ssp_dist.methods.newton.termination import Gap
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.tolerances import ratio


class Stepper:
    def __init__(self, state: NewtonState, columns: Columns, workers: Workers, tol: float):
        self._state, self._columns, self._workers, self._tol = state, columns, workers, tol
        self._newton = Newton(columns, workers)

    def step(
        self, at: Evaluation, gap: Gap, gradient: np.ndarray, round_number: int
    ) -> Work[np.ndarray | None]:
        """Moves x, after the last yield. Or it gives a ray along which the objective falls."""
        s, columns, workers = self._state, self._columns, self._workers
        target, cg_passes = yield from self._newton.target(
            s.x, gradient, s.smoothing, self._accuracy(gap), s.cg_passes
        )
        has_risen = s.has_risen or gap.objective > s.objective + gap.rounding
        line, length = Line(columns, s.x, target, gradient), 1.0
        if not line.first_slope < 0:
            length = 0.0
        elif not (columns.is_quadratic or (s.is_trusted and not has_risen)):
            workers.aim(line.direction)
            yield
            rows_at = partial(workers.along_line, s.smoothing._replace(damping=0.0))
            # Chasing a last small gain beyond the target would keep y from becoming feasible.
            is_small = -line.first_slope <= self._tol * abs(gap.objective)
            may_pass = s.damping > tuning.FAINT_DAMPING or not is_small
            length = line.search(rows_at, at.tallies[:, SMOOTHED].sum(), may_pass)
        x = line.point(length)
        if columns.cost.any() and (self._is_leaving(x) or round_number % tuning.RAY_ROUNDS == 0):
            for direction in (line.direction, x) if length >= 1 else (x,):
                if (ray := rays.descent_ray(columns, workers, direction, self._tol)) is not None:
                    return ray
        s.x, s.cg_passes, s.gain = x, cg_passes, -min(line.first_slope, 0.0) * max(length, 1.0) / 2
        _, low, high = face(columns.kinks, target[:-1], np.zeros(len(x) - 1))
        s.is_on_kinks = not length or bool((x == target)[:-1][low == high].all())
        s.objective, s.has_risen = gap.objective, has_risen
        is_near = length == 1 and s.gain < tuning.TRUSTED_GAIN * abs(gap.objective)
        s.is_trusted = is_near and not (s.has_multipliers or columns.cost.any())
        multipliers.adapt_to_step(s, length, at)
        return None

    def _accuracy(self, gap: Gap) -> float:
        """The model deserves to be solved only as well as it holds."""
        s = self._state
        if s.has_multipliers:  # it fails as soon as a row leaves its piece
            return tuning.LOOSEST_MODEL * (1.0 if s.damping > tuning.LOOSE_DAMPING else 0.1)
        if self._columns.is_quadratic:
            return tuning.TIGHTEST_MODEL
        distance = math.sqrt(ratio(min(s.gain, gap.gap), abs(gap.objective)))
        return min(max(distance, tuning.TIGHTEST_MODEL), tuning.LOOSEST_MODEL)

    def _is_leaving(self, x: np.ndarray) -> bool:
        return bool(np.linalg.norm(x / self._columns.scales) > 1.01 * self._state.reach)
