"""ssp-ls on Ax = b, Cx ≤ d, x in a box: the paper's Algorithm 2, averaged over workers.

    each worker    from x, for each block of equations (A, b) and each inequality (c, d) it draws:
                       v = x − δ·‖r‖²/‖Aᵀr‖²·Aᵀr,   r = Ax − b
                       z = v − β·(cᵀv − d)₊/‖c‖²·c
                       x = the point of the box nearest to z
    coordinator    x += the average of the workers' moves

The residuals met on the way give an *estimate*, which says when a *check* is worth its full pass.
Only a check gives a status.
"""

import logging
import math
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.base import Method, RowState, Solution
from ssp_dist.methods.ls.draws import draws_in_a_pass
from ssp_dist.methods.ls.options import SystemOptions
from ssp_dist.methods.ls.shard import SystemShard
from ssp_dist.methods.saddle.least_squares import SystemSizes, error_goal, measure_sums
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of, stores_of

# A system with no solution would make the extrapolation grow without limit.
_LONGEST_EXTRAPOLATION = 2.0
# A check comes after so many passes, and then at each doubling, whatever the estimate says.
_FIRST_ROUTINE_CHECK = 16.0
# After a check that failed, the next waits for at least this fraction of the passes so far.
_CHECK_FRACTION = 0.02
# If two passes leave more than this fraction of the error, the method for fits is faster.
_SLOW = 0.8
_NOISY = 1e-2  # Rows count as noisy while their relative residual is above this.
_HOPELESS_PASSES = 1000
# After so many passes, the method for fits finds the last digits of a small system sooner.
_PASSES_FOR_DIGITS = 200
# Handing over takes a check here, and the first measurement of the next method.
_PASSES_TO_HAND_OVER = 6

log = logging.getLogger("ssp_dist")


@dataclass
class SystemState:
    x: np.ndarray
    best_x: np.ndarray
    rates: np.ndarray  # draws for each unit of squared norm, by kind; empty for uniform sampling
    sweeps: int = 0
    swept: float = 0.0  # passes
    checked_at: float | None = None  # `swept` at the last check
    estimate: float = math.inf
    trust: float = 1.0  # the last check's error over the estimate before it
    targets: float | None = None  # known from the first check on
    loss_targets: float = 0.0
    magnitude: float = 1.0
    spread: float = 0.0
    # The estimates of the last three whole passes, and Σ passes·estimate and Σ passes of this one.
    recent: list[float] = field(default_factory=list)
    open_pass: list[float] = field(default_factory=lambda: [0.0, 0.0])
    relative_residual: float = 1.0  # as estimated; it is 1 at x = 0
    warned: bool = False


class SystemMethod(Method):
    name = "ssp-ls"
    options = tuple(option.name for option in fields(SystemOptions))
    default_passes = 1e5
    bytes_per_coordinate = 160
    shard_bytes_per_coordinate = 64
    state: SystemState

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        given = settings.options.items()
        self._options = SystemOptions(
            **{name: value for name, value in given if name in self.options and value is not None}
        )
        self._saddle, self._manifest = saddle_of(problem), store_of(problem).manifest
        self._lower, self._upper = self._saddle.short.lower, self._saddle.short.upper
        self._bounded = np.isfinite(self._lower).any() or np.isfinite(self._upper).any()
        equations = self._manifest.attributes["equations"]
        self._constrained = equations and (self._bounded or equations < self._manifest.long)
        self._crossed = (self._lower > self._upper).any()
        self.short = self._manifest.short
        self._goal = settings.tol
        if settings.method == "auto":
            self._goal = error_goal(self._manifest, settings)
        start = self._projected(np.zeros(self.short))
        self.state = SystemState(start, start, np.zeros(0))

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        sides = Sides(store_of(self.problem), self._saddle, self.team.workspace)
        sides.check_lengths(x=x)
        self.state.x = self.state.best_x = self._projected(np.array(x[:], np.float64))
        return {}

    def deploy(self, rows: RowState) -> None:
        box = np.column_stack([self._lower, self._upper]) if self._bounded else None
        shard = partial(SystemShard, self._options, box, self.settings.seed)
        short_bytes = self.shard_bytes_per_coordinate * self.short
        self.team.deploy(stores_of(self.problem), shard, short_bytes, {})

    def step(self, passes_left: float) -> None:
        s, may_hand_over = self.state, passes_left > _PASSES_TO_HAND_OVER
        if self._crossed or self._check_is_due():
            self._check()
        elif self._options.sampling == "norm" and not s.rates.size:
            totals = self.team.total(SystemShard.weigh)
            counts, weights = np.array(draws_in_a_pass(totals[:2].astype(int))), totals[2]
            s.rates = counts / np.where(weights > 0, weights, np.inf)
            self.passes += 1
        elif self.settings.method == "auto" and self._is_slow() and may_hand_over:
            # Steps on noisy rows, with projections between them, carry x far along any direction
            # that the equations cannot see. The start is then the better point to go on from.
            if not (self._constrained and s.relative_residual > _NOISY):
                self._check(last=True)
            self.handover = s.best_x
        else:
            self._round()

    def conclude(self) -> None:
        if self.state.checked_at != self.state.swept or self.best is None:
            self._check(last=True)
        if self.best is not None and self.best.error <= self.settings.tol:
            self.status = self.status or "optimal"

    def solution(self, rows: RowState) -> Solution:
        """Gives the best point. y is 0 at an exact solution, as is the ray for crossed bounds."""
        zeros = np.broadcast_to(0.0, (self._manifest.long,))
        if self.status == "infeasible":
            return Solution(self.state.best_x, None, zeros)
        # If the workers were lost before any check, the estimate chooses between x and the start.
        s = self.state
        x = s.x if self.best is None and s.relative_residual < 1 else s.best_x
        return Solution(x, zeros if self.status == "optimal" else None)

    def _round(self) -> None:
        s = self.state
        extrapolates = self._options.average == "extrapolated" and self.team.size > 1
        total, move_squares, each = np.zeros_like(s.x), 0.0, []
        for move, sums in self.team.stream(SystemShard.sweep, s.x, s.sweeps, s.rates):
            total += move
            move_squares += _squared_norm(move) if extrapolates else 0.0
            each.append(sums)
        sums, length = ls.merge(each), 1 / self.team.size
        if extrapolates:
            # Every solution x* has Σ moveᵀ(x* − x) ≥ Σ (progress + ‖move‖²)/2: project onto that.
            gain = (sums[ls.PROGRESS] + move_squares) / 2
            if (squares := _squared_norm(total)) > 0:
                length = min(max(gain / squares, length), _LONGEST_EXTRAPOLATION)
        s.x = self._projected(s.x + length * total)

        nonzeros = self._manifest.nonzeros
        passes = max(float(sums[ls.NONZEROS]), 1.0) / max(nonzeros, 1)
        self.passes += passes
        self.rounds += 1
        s.sweeps += 1
        s.swept += passes
        self._estimate(sums, passes)

    def _estimate(self, sums: np.ndarray, passes: float) -> None:
        s, equations = self.state, self._manifest.attributes["equations"]
        for kind, count in enumerate((equations, self._manifest.long - equations)):
            sums[[kind, ls.TARGETS + kind]] *= count / max(sums[ls.ROWS + kind], 1)
        sizes = SystemSizes.of_check(sums, 0)
        if s.targets is not None:
            sizes = SystemSizes(s.targets, s.loss_targets, s.magnitude, s.spread)
        self.latest = measure_sums(sums, sizes._replace(magnitude=s.magnitude), self.settings)
        s.estimate, s.relative_residual = self.latest.error, self.latest.primal_residual or 0.0
        s.open_pass = [s.open_pass[0] + passes * s.estimate, s.open_pass[1] + passes]
        if s.open_pass[1] > 0.99:
            s.recent = [*s.recent[-2:], s.open_pass[0] / s.open_pass[1]]
            s.open_pass = [0.0, 0.0]

    def _check_is_due(self) -> bool:
        s = self.state
        promising = s.estimate * s.trust <= self._goal
        overflowed = s.sweeps > 0 and not math.isfinite(s.estimate)
        if s.checked_at is None:
            return promising or overflowed or s.swept >= _FIRST_ROUTINE_CHECK
        # The estimate may have missed a few rows, which only a whole pass is sure to meet.
        if s.swept - s.checked_at < max(0.99, _CHECK_FRACTION * s.swept):
            return False
        return promising or overflowed or s.swept >= max(2 * s.checked_at, _FIRST_ROUTINE_CHECK)

    def _is_slow(self) -> bool:
        s = self.state
        if self._goal < self.settings.tol and s.swept > _PASSES_FOR_DIGITS:
            return True
        return len(s.recent) == 3 and not s.recent[2] < _SLOW * s.recent[0]

    def _check(self, last: bool = False) -> None:
        s = self.state
        # Until a point has been measured, `best_x` is the start. Steps on rows of tiny norm can
        # leave x far worse than that, so it competes unless x is likely to be the answer.
        promising = s.checked_at is None and s.estimate <= self._goal and not last
        points = [s.best_x, s.x] if self.best is None and not promising else [s.x]
        answers = self.team.call(SystemShard.check, points, not promising)
        self.passes += 1
        equations, improved = self._manifest.attributes["equations"], False
        for x, each in zip(points, zip(*answers, strict=True), strict=True):
            sums = ls.merge(each)
            sizes = SystemSizes.of_check(sums, equations)
            measurement = measure_sums(sums, sizes, self.settings)
            if promising and measurement.error > self.settings.tol:
                self.latest = measurement
            elif improved := self.record(measurement):
                s.best_x = x
        s.checked_at = s.swept
        s.targets, s.loss_targets, s.magnitude, s.spread = sizes
        s.trust = measurement.error / s.estimate if 0 < s.estimate < math.inf else 1.0
        if self._crossed:
            self.status = "infeasible"
        elif self.best is not None and self.best.error <= self._goal:
            self.status = "optimal"
        elif math.isinf(measurement.error) and self.settings.method != "auto":
            self.status = "numerical_error"
        elif not (improved or s.warned) and s.swept > _HOPELESS_PASSES:
            s.warned = True
            log.warning("ssp-ls has stalled: auto suits ill-conditioned and inexact systems")

    def _projected(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self._lower, self._upper) if self._bounded else x


def _squared_norm(vector: np.ndarray) -> float:
    """Gives ‖vector‖² without BLAS, whose threads would make the sum depend on the machine."""
    return float(np.einsum("j,j", vector, vector))
