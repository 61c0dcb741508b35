"""One step: towards the minimum of Newton's model, as far as a line search finds best."""

import math
from functools import partial

import numpy as np

from ssp_dist.kernels.fits.newton_model import face
from ssp_dist.kernels.fits.newton_rows import SMOOTHED
from ssp_dist.methods.newton import multipliers, rays, tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.direction import Newton, Target
from ssp_dist.methods.newton.line_search import Line
from ssp_dist.methods.newton.model import ImplicitHessian, Work
from ssp_dist.methods.newton.shard import Evaluation, NewtonShard
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.termination import Gap
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.tolerances import ratio


class Stepper:
    def __init__(self, state: NewtonState, columns: Columns, workers: Workers, tol: float):
        self._state, self._columns, self._workers, self._tol = state, columns, workers, tol
        self._newton = Newton(state, columns, workers)
        self._is_cut_short = False

    def cut_short(self) -> bool:
        """Ends conjugate gradients on a quadratic, so that their step needs no further pass."""
        hessian = self._newton.solving
        if self._columns.is_quadratic and isinstance(hessian, ImplicitHessian) and hessian.products:
            hessian.most_steps, self._is_cut_short = 0, True
        return self._is_cut_short

    def step(
        self, at: Evaluation, gap: Gap, gradient: np.ndarray, sizes: np.ndarray, round_number: int
    ) -> Work[np.ndarray | None]:
        """Moves x, after the last yield. Or it gives a ray along which the objective falls."""
        s, columns, workers = self._state, self._columns, self._workers
        target = yield from self._newton.target(
            gradient, sizes, self._accuracy(gap), self._is_fine(gap)
        )
        line, length = Line(columns, s.x, target.point, target.move, at.products[:, 0]), 1.0
        gain, rounding = -line.first_slope / 2, tuning.GRADIENT_ROUNDING * sizes @ abs(target.move)
        # Full steps that stop gaining less and less are chasing the rounding of Ax − b.
        is_trusted = columns.is_quadratic or s.is_trusted
        has_risen = s.has_risen or gap.objective > s.objective + gap.rounding
        has_risen |= is_trusted and gain > s.gain / 2
        is_carried = gain > -rounding and (has_risen or not is_trusted) and not self._is_cut_short
        if is_carried:
            workers.aim(line.direction)
            yield
        if gain <= -rounding:
            length = 0.0
        elif is_carried and gain > rounding:  # A smaller slope would mislead the search.
            by = multipliers.augmentation(s, columns)._replace(damping=0.0)
            # Chasing a last small gain beyond the target would keep y from becoming feasible.
            may_pass = s.damping > tuning.FAINT_DAMPING or 2 * gain > self._tol * gap.size
            length = line.search(partial(workers.along_line, by), at.tally[SMOOTHED], may_pass)
        x = line.point(length)
        if columns.has_cost and (
            columns.norm(x) > 1.01 * s.reach or round_number % tuning.RAY_ROUNDS == 0
        ):
            for direction in (line.direction, x) if length >= 1 else (x,):
                if (ray := rays.descent_ray(columns, workers, direction, self._tol)) is not None:
                    return ray
        if is_carried:
            workers.team.call(NewtonShard.advance, length)
        self._move(x, target, length)
        s.gain = max(gain, 0.0) * max(length, 1.0)
        s.objective, s.has_risen = gap.objective, has_risen
        is_near = length == 1 and s.gain < tuning.TRUSTED_GAIN * gap.size
        s.is_trusted = is_near and not (s.has_multipliers or columns.has_cost)
        multipliers.adapt_to_step(s, length, at, not workers.is_least_squares)
        return None

    def _move(self, x: np.ndarray, target: Target, length: float) -> None:
        s, columns = self._state, self._columns
        s.x, s.travel = x, length * columns.norm(target.move[:-1]) + (s.travel if s.steps else 0.0)
        s.cg_passes, s.cg_size = target.cg_passes, 0.0
        s.normal_steps += target.normal_steps
        s.blind_steps, s.kept = s.blind_steps + target.was_blind, list(self._newton.kept)
        if target.recurrence is not None and length == 1:
            direction, s.cg_size = target.recurrence
            s.cg_direction[: len(direction)] = direction
        s.is_on_kinks = True
        if length not in (0, 1):
            _, low, high = face(columns.terms, target.point, np.zeros(len(x)))
            s.is_on_kinks = bool((x == target.point)[low == high].all())

    def _is_fine(self, gap: Gap) -> bool:
        """Whether the step may be so short that adding it to x would lose its digits."""
        s = self._state
        if s.has_multipliers:
            return (
                self._workers.is_least_squares
                or min(s.gain, gap.rows) <= tuning.FINE_GAIN * gap.size
            )
        return s.has_risen or s.gain <= tuning.FINE_GAIN * gap.size

    def _accuracy(self, gap: Gap) -> float:
        """The model deserves to be solved only as well as it holds."""
        s = self._state
        if s.has_multipliers:  # it fails as soon as a row leaves its piece
            return tuning.LOOSEST_MODEL * (1.0 if s.damping > tuning.LOOSE_DAMPING else 0.1)
        if self._columns.is_quadratic:
            return tuning.TIGHTEST_MODEL
        distance = math.sqrt(ratio(min(s.gain, gap.gap), gap.size))
        return min(max(distance, tuning.TIGHTEST_MODEL), tuning.LOOSEST_MODEL)
