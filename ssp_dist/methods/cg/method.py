"""cg: least squares by conjugate gradients, for problems on which ssp-ls slows down.

descent.py has the iteration. This file decides when to measure, when to stop, and when to update
the multipliers λ of the inequalities, which are held by an augmented Lagrangian:

    minimise   ½‖Ax − b‖² + Σ (λ + ρ·w·(cᵀx − d))₊² / (2ρ·w)   in the box,   then λ = (…)₊
"""

import math
from functools import partial

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.kernels.fits import cg
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.base import Measurement, Method, RowState, Solution
from ssp_dist.methods.cg.descent import Descent, dot
from ssp_dist.methods.cg.infeasibility import farkas_ray
from ssp_dist.methods.cg.penalty import FIRST_PENALTY, adapt, is_near_enough
from ssp_dist.methods.cg.preconditioner import dense_columns
from ssp_dist.methods.cg.shard import CgShard
from ssp_dist.methods.cg.state import CgState
from ssp_dist.methods.cg.termination import Errors, gradient_limit, measure_point
from ssp_dist.methods.saddle.least_squares import (
    SystemSizes,
    error_goal,
    measure_system,
)
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of, stores_of
from ssp_dist.store.base import Manifest

_MARGIN = 0.5  # an estimate must be this far below its limit, so that one measurement is enough
_FIRST_ROUTINE_MEASUREMENT = 32.0  # passes; then at each doubling
_SPARE_PASSES = 100  # for digits beyond the tolerance
_TIGHTER = 0.1  # a violation moves x more than the objective, so inequalities aim beyond `tol`


def fits_in(workspace: Workspace, manifest: Manifest) -> bool:
    """A store that is cut into parts may have more columns than a process can hold."""
    each = CgMethod.bytes_per_coordinate + 4 * CgMethod.shard_bytes_per_coordinate
    return not manifest.parts or each * manifest.short <= workspace.data_bytes / 2


class CgMethod(Method):
    name = "cg"
    default_passes = 1e6
    bytes_per_coordinate = 280
    shard_bytes_per_coordinate = 64
    state: CgState

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        saddle, self._manifest = saddle_of(problem), store_of(problem).manifest
        self._sides = Sides(store_of(problem), saddle, team.workspace)
        self._lower, self._upper = saddle.short.lower, saddle.short.upper
        self._equations = self._manifest.attributes["equations"]
        self.has_inequalities = self._equations < self._manifest.long
        self.short = self._manifest.short
        self._goal = error_goal(self._manifest, settings)
        self.errors: Errors | None = None  # of the last measurement
        self._ray: Vector | None = None
        start, zero = np.clip(0.0, self._lower, self._upper), np.zeros(self.short)
        no_columns = np.zeros(0, int)
        self.state = CgState(start, start, zero, zero, zero, zero, zero, zero == 0, no_columns)

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        s = self.state
        self._sides.check_lengths(x=x)
        s.x = s.best_x = np.clip(np.array(x[:], np.float64), self._lower, self._upper)
        s.has_y = y is not None
        return {} if y is None else {"best": self._sides.point_from_user(x, y)[1]}

    def deploy(self, rows: RowState) -> None:
        short_bytes = self.shard_bytes_per_coordinate * self.short
        self.team.deploy(
            stores_of(self.problem), partial(CgShard, self.has_inequalities), short_bytes, rows
        )
        self._descent = Descent(self, self._manifest, self._lower, self._upper)

    def step(self, passes_left: float) -> None:
        s = self.state
        if not s.started:
            self._start()
            return
        if self._descent.preconditioner.strengthen(self.passes - s.began_at):
            self._descent.restart()
            self.passes += 1
        scaled = self._descent.scaled_gradient()
        update = self._update_is_due(scaled)
        if update or (s.moved and self._measurement_is_due()):
            self._review(update)
        elif not self._descent.iterate(scaled):
            self._review(update=self.has_inequalities)
        else:
            self.rounds += 1
            self.latest = Measurement(math.inf, s.forces / 2, None, self._relative_gradient())

    def conclude(self) -> None:
        if not self.state.started:
            self._start()
        elif self.state.moved:
            self._measure()
        if self.best is not None and self.best.error <= self.settings.tol:
            self.status = self.status or "optimal"

    @property
    def row_state(self) -> tuple[str, ...]:
        return (*cg.RowVectors._fields[: 4 if self.has_inequalities else 2], "best")

    @property
    def solution_rows(self) -> tuple[str, ...]:
        return ("best",)

    def solution(self, rows: RowState) -> Solution:
        if self.status == "infeasible":  # the certificate of crossed bounds is 0
            ray = np.broadcast_to(0.0, (self._manifest.long,)) if self._ray is None else self._ray
            return Solution(self.state.best_x, None, self._sides.ray_to_user(ray, self.status))
        return Solution(*self._sides.point_to_user(self.state.best_x, rows["best"]))

    def _start(self) -> None:
        s = self.state
        s.began_at, s.started = self.passes, True
        of_a, of_c, counts = self.team.total(CgShard.begin, s.x, s.has_y).T
        # Beyond about 1e±154 a column has no square, and so nothing can be proved of it.
        in_range = (counts == 0) | ((of_a + of_c > 0) & (of_a + of_c < np.inf))
        s.squares = np.where(in_range, _column_squares(of_a, of_c), np.nan)
        s.dense = dense_columns(counts)
        s.free = (self._lower < s.x) & (s.x < self._upper)
        self.passes += 1
        if self.has_inequalities:
            self.team.call(CgShard.weigh, s.squares)
            self.passes += 1
        if self._is_done(self._measure()):
            self.status = "optimal"
        elif not in_range.all():
            self.status = "numerical_error"
        if (self._lower > self._upper).any():
            self.status = "infeasible"
        elif (self.has_inequalities or s.has_y) and self.status is None:
            s.penalty = FIRST_PENALTY * self.has_inequalities
            self._take_true_residuals()

    def _relative_gradient(self) -> float:
        """The largest entry, over the size of the terms that may add up to it."""
        s, gradient = self.state, self._descent.projected_gradient()
        sizes = np.sqrt(s.squares * s.forces) + s.pulls
        return float(np.where(gradient == 0, 0.0, abs(gradient) / sizes).max(initial=0.0))

    def _measurement_is_due(self) -> bool:
        s, spent = self.state, self.passes - self.state.began_at
        if spent >= max(2 * (s.measured_at - s.began_at), _FIRST_ROUTINE_MEASUREMENT):
            return True
        if not self._relative_gradient() > _MARGIN * gradient_limit(self._goal):
            return True
        if self.has_inequalities and not s.settled:
            return False
        sizes = SystemSizes(*s.sizes)
        estimate = measure_system(math.sqrt(s.forces), 0.0, 0.0, 0.0, sizes, self.settings)
        return estimate.error <= _MARGIN * self._goal

    def _update_is_due(self, scaled: np.ndarray) -> bool:
        s = self.state
        if not self.has_inequalities or s.settled:
            return False
        gradient = self._descent.projected_gradient()
        held = np.where(s.free, 0.0, gradient)
        left = dot(s.gradient, scaled) + dot(held, held / s.squares)
        steepest = math.sqrt((gradient * gradient / s.squares).max(initial=0.0))
        return steepest <= gradient_limit(self._goal) * s.force_size or is_near_enough(s, left)

    def _review(self, update: bool) -> None:
        """Measures x, and ends the run or sets up the next iterations."""
        s, errors = self.state, self._measure()
        if self._is_done(errors):
            self.status = "optimal"
        elif not math.isfinite(s.forces):
            self.status = "numerical_error"
        elif update and not s.settled:
            self._update_multipliers()
        elif errors.drift > _MARGIN * self.settings.tol:
            self._take_true_residuals()

    def _is_done(self, errors: Errors) -> bool:
        """Whether the tolerance is met, and any digits beyond it are found or out of reach."""
        s, tol = self.state, self.settings.tol
        goal = min(self._goal, _TIGHTER * tol)
        s.settled = errors.inequalities <= goal or (
            errors.as_system <= self._goal and s.best_violation <= goal
        )
        met = self.best is not None and self.best.error <= tol
        s.met_at = min(s.met_at, self.passes) if met else math.inf
        stationary = max(errors.gradient, errors.drift) <= tol and s.settled
        spare_is_spent = self.passes - s.met_at > _SPARE_PASSES
        return met and (errors.as_system <= self._goal or stationary or spare_is_spent)

    def _measure(self) -> Errors:
        s = self.state
        answers = self.team.stream(CgShard.measure, s.step, s.x, s.penalty)
        system, sums, columns = next(answers)
        for other_system, other_sums, other_columns in answers:
            system = ls.merge([system, other_system])
            sums, columns = sums + other_sums, columns + other_columns
        self.passes += 1
        gradient, pull = columns.T
        s.step, s.moved, s.measured_at = 0.0, False, self.passes
        s.gradient, s.forces = gradient.copy(), float(sums[cg.FORCES])
        s.pulls, s.pull = pull.copy(), math.sqrt(dot(pull, pull / s.squares))
        sizes = SystemSizes.of_check(system, self._equations)
        s.sizes = list(sizes)
        self.latest, errors = measure_point(
            system, sums, sizes, self._relative_gradient(), self.settings
        )
        if self._beats_best(self.latest, float(system[ls.WORST])):
            self.best, s.best_x, s.best_violation = self.latest, s.x, float(system[ls.WORST])
            self.team.call(CgShard.keep_best)
        self.errors = errors
        return errors

    def _beats_best(self, new: Measurement, violation: float) -> bool:
        """The gradient of a good point may be large, so points rank by objective and violation."""
        best, tol = self.best, self.settings.tol
        if best is None or new.error <= tol:
            return True
        assert best.objective is not None and new.objective is not None
        if best.error <= tol or not math.isfinite(new.objective):
            return False
        return new.objective <= best.objective or violation < self.state.best_violation

    def _update_multipliers(self) -> None:
        may_be_ray = adapt(self.state, self._descent.preconditioner.is_whole)
        self.team.call(CgShard.update_multipliers)
        if may_be_ray:
            self._try_to_prove_infeasible()
        if self.status is None:
            self._take_true_residuals()

    def _try_to_prove_infeasible(self) -> None:
        rows = {name: self.pull(name) for name in self.row_state}
        self._ray = farkas_ray(self.team, self.problem, self.settings.tol)
        self.state.proofs_tried += 1
        self.passes += 1
        self.deploy(rows)
        if self._ray is not None:
            self.status = "infeasible"

    def _take_true_residuals(self) -> None:
        """Only straight after a measurement, which leaves the differences in "change"."""
        self.state.step = 1.0
        self._descent.refresh_gradient()
        self._descent.restart()
        if self.has_inequalities:
            self._descent.preconditioner.note_new_rows()


def _column_squares(of_a: np.ndarray, of_c: np.ndarray) -> np.ndarray:
    """Those of A. A column that is only in C takes its own, times the typical ratio of the two."""
    both = (of_a > 0) & (of_c > 0)
    typical = np.exp(np.mean(np.log(of_a[both]) - np.log(of_c[both]))) if both.any() else 1.0
    return np.where(of_a > 0, of_a, np.where(of_c > 0, typical * of_c, 1.0))
