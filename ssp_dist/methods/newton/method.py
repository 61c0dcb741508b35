"""The one method for fits: the method of multipliers, with proximal Newton steps.

A row with a kink, and a constraint, keeps a multiplier, as in any run of ssp-dual. But a fit has
few coordinates beside its rows, and those may be nearly parallel, so Newton steps do the work of
the sweeps. A round measures x, and then either steps or moves the multipliers.
"""

import dataclasses
import math
import time
from typing import Any

import numpy as np

from ssp_dist.core.settings import DEFAULT_TOL, Settings
from ssp_dist.core.workspace import Spool, Vector, slices
from ssp_dist.errors import InputError
from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.methods.base import Measurement, Method, RowState, Snapshot, Solution
from ssp_dist.methods.newton import multipliers, rays, tuning
from ssp_dist.methods.newton.columns import Centring, Columns
from ssp_dist.methods.newton.model import Work
from ssp_dist.methods.newton.shard import Evaluation, NewtonShard, Reading
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.stepping import Stepper
from ssp_dist.methods.newton.termination import EXACT, Gap, duality_gap, gradient_sizes
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.tolerances import ratio, with_atol
from ssp_dist.methods.team import Team
from ssp_dist.problems.composite.saddle import FitSaddle, coordinate_terms
from ssp_dist.store import to_stored_order, to_user_order

# The names in checkpoints of version 2.
_RENAMED = {"width": "smoothing", "stiffness": "penalty"}
_RENAMED |= {f"first_{old}": f"first_{new}" for old, new in _RENAMED.items()}


class NewtonMethod(Method):
    """`state` changes only as a round ends, so a snapshot within one goes back to its start."""

    name = "ssp-dual"
    finished_by = "newton"
    default_passes = 1e5
    bytes_per_coordinate = 450
    shard_bytes_per_coordinate = 100
    state: NewtonState
    _y_role = "constraints"  # of the store whose multipliers the user gets
    _exact = EXACT
    _columns: Columns
    _work: Work[None]

    def __init__(self, problem: Any, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._workers, self._intercept = self._take(problem)
        self._y_store = self._workers.stores.get(self._y_role)
        self.short = len(self._workers.terms.left)
        x, best_x, ray = np.zeros((3, self.short + self._intercept))
        centres, direction = np.zeros((2, self.short + 1))
        self.state = NewtonState(x, best_x, ray, centres, np.zeros(2), direction)
        self._stepper: Stepper | None = None
        self._passes_before: float | None = None  # at the start of the present round

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        s, store, workspace = self.state, self._y_store, self.team.workspace
        if x.shape[0] != len(s.best_x):
            raise InputError(f"the warm start has {x.shape[0]} numbers in x, not {len(s.best_x)}")
        s.x, s.warm = np.array(x[:], np.float64), True
        if y is None or store is None or y.shape[0] != store.manifest.long:
            return {}
        return {f"{self._y_role}/multiplier": self._negated(to_stored_order(store, y, workspace))}

    def migrate(self, saved: Snapshot) -> Snapshot:
        if "cg_direction" in saved.values:
            return saved
        values = saved.values | {"cg_direction": np.zeros(self.short + 1)}
        values = {_RENAMED.get(name, name): value for name, value in values.items()}
        rows = {name.replace("centre", "multiplier"): each for name, each in saved.rows.items()}
        for role, store in self._workers.stores.items():  # The first pass replaces these.
            rows[f"{role}/residual"] = np.broadcast_to(0.0, store.manifest.long)
        best = saved.best and saved.best._replace(error=math.inf)
        return dataclasses.replace(saved, values=values, rows=rows, best=best)

    def deploy(self, rows: RowState) -> None:
        self._workers.deploy(rows)
        self._work, self._is_measured, self._passes_before = self._iterate(), False, None

    def snapshot(self, rows: RowState | None = None) -> Snapshot:
        passes = self._passes_before or self.passes
        return dataclasses.replace(super().snapshot(rows), passes=passes)

    def step(self, passes_left: float) -> None:
        allowed = tuning.WORK_PER_STEP / (self._workers.nonzeros + tuning.CALL_COST)
        end, latest = self.passes + min(allowed, passes_left - 1), self.latest
        late = time.monotonic() + tuning.SECONDS_PER_STEP
        while self.status is None and self.latest is latest and self.passes < end:
            next(self._work, None)
            if time.monotonic() >= late:
                return

    def conclude(self) -> None:
        """A round measures its point first, so at most the last step is new."""
        if self._stepper is not None and self._stepper.cut_short():
            self._is_measured = False
        while self.status is None and not self._is_measured:
            next(self._work, None)
        if self.best is not None and self.best.error <= self.settings.tol:
            self.status = self.status or (None if self.state.has_ray else "optimal")

    @property
    def row_state(self) -> tuple[str, ...]:
        s = self.state
        names = ("residual", "multiplier")[: 1 + (s.has_multipliers or not s.started)]
        held = (f"{role}/{name}" for role in self._workers.stores for name in names)
        return (*held, *self.solution_rows)

    @property
    def solution_rows(self) -> tuple[str, ...]:
        return () if self._y_store is None else (f"{self._y_role}/best",)

    def pull(self, name: str) -> Spool:
        return self._workers.pull(name)

    def solution(self, rows: RowState) -> Solution:
        s, y = self.state, None
        if self._y_store is not None:
            best = self._negated(rows[self.solution_rows[0]])
            y = to_user_order(self._y_store, best, self.team.workspace)
        if self.status == "infeasible":
            return Solution(s.best_x, None, y)
        if s.has_ray:
            return Solution(s.best_x, None, s.ray if self.status == "unbounded" else None)
        return Solution(s.best_x, y)

    def shortfall(self) -> str:
        if self.status == "numerical_error" and self._is_stuck:
            return "rounding keeps the gap open: loosen tol, or drop nearly dependent columns"
        return "x does not yet meet the constraints" if 1 < self.state.best_unmet < math.inf else ""

    def _take(self, problem: Any) -> tuple[Workers, bool]:
        """The workers of a composite problem, and whether its x ends with an intercept."""
        form, stores = problem._form, problem._by_role
        terms = coordinate_terms(form)
        saddles = {r: FitSaddle(terms, form.losses if r == "losses" else None) for r in stores}
        return Workers(self, terms, stores, saddles), form.intercept

    @property
    def _goal(self) -> float:
        """Once the spare rounds are spent, all that remains is to prove the point reached."""
        return min(self.settings.tol, self.state.goal if self._spare_spent <= 1 else math.inf)

    @property
    def _spare_spent(self) -> float:
        """The rounds since the tolerance was met, over those allowed for further digits."""
        met_at = min(self.state.met_at, self.rounds)
        return (self.rounds - met_at) / max(tuning.SPARE_ROUNDS, met_at)

    @property
    def _is_stuck(self) -> bool:
        return self.rounds - self.state.improved_at > tuning.PATIENCE

    def _negated(self, vector: Vector) -> Spool:
        """The user's y makes c − Aᵀy the reduced cost, and ours makes it c + Aᵀy."""
        spool = self.team.workspace.spool(length=vector.shape[0])
        for part in slices(len(spool), self.team.workspace.chunk):
            spool[part] = 0.0 - vector[part]
        return spool

    def _iterate(self) -> Work[None]:
        *_, lower, upper = self._workers.terms
        if (lower > upper).any():
            self.status, self.best = "infeasible", Measurement(0.0)
            return
        with self._workers.repeating(self.state.started):
            self._look_at_data()
        while self.status is None:
            self._passes_before = self.passes
            yield
            yield from self._round()

    def _look_at_data(self) -> None:
        s = self.state
        self._centring = Centring(self._intercept, s.centres, s.constant)
        self._columns = self._new_columns()
        if s.has_ray:
            self._columns.drop_cost()
        if not s.started:
            self._start()
        self._stepper = Stepper(s, self._columns, self._workers, self.settings.tol)

    def _new_columns(self) -> Columns:
        return self._columns_as_read(is_new=not self.state.started)

    def _columns_as_read(self, is_new: bool = False) -> Columns:
        self._workers.read_as(reading := Reading(is_equilibrated=self.state.is_equilibrated))
        return Columns(self._workers, self._centring, is_new, reading)

    def _start(self) -> None:
        s, columns = self.state, self._columns
        x = np.clip(self._centring.from_user(s.x), columns.terms.lower, columns.terms.upper)
        if not s.warm:
            x[-1] = columns.first_intercept()
        multipliers.begin(s, columns, self._workers, x)
        s.x, s.started = x, True

    def _round(self) -> Work[None]:
        s, columns, workers = self.state, self._columns, self._workers
        assert self._stepper is not None
        s.reach = max(s.reach, columns.norm(s.x))
        by, tol = multipliers.augmentation(s, columns), self.settings.tol
        at = workers.full_pass(NewtonShard.evaluate, s.x, by, s.reach)
        sizes, gradient = gradient_sizes(columns, at), at.products[:, 0] + columns.ridge * s.x
        gradient[-1] *= columns.has_intercept
        is_exacter = columns.has_outliers and self.rounds - s.improved_at < tuning.EXACTER_ROUNDS
        exact = self._exact * (tuning.EXACTER if is_exacter else 1.0)
        gap = duality_gap(columns, workers, s, at, exact * sizes, self._goal)
        self.latest = self._measurement(at, gap, sizes)
        self._judge(self.latest, max(float(at.tally[t.UNMET]), 1.0), gap)
        self._is_measured = True
        yield

        def is_wide(part: float) -> bool:
            return with_atol(gap.relative(2 * part), 2 * part, self.settings) > self._goal

        if not multipliers.are_due(s, columns, at, gap, gradient, is_wide):
            ray = yield from self._stepper.step(at, gap, gradient, sizes, self.rounds)
            if ray is not None:
                self._seek_feasible_point(ray)
        elif multipliers.has_stalled(s, at) and rays.proves_infeasible(workers, at, tol):
            self._keep(self.latest, "ray")
            self.status = "infeasible"
        else:
            multipliers.move(s, workers, at, is_wide)
        s.typical_residual = multipliers.mean_residual(at)
        self.rounds += 1
        self._is_measured = False

    def _seek_feasible_point(self, ray: np.ndarray) -> None:
        s = self.state
        s.ray, s.has_ray, self.best = self._centring.to_user(ray, is_ray=True), True, None
        s.gain = s.best_unmet = math.inf
        s.x, s.warm, s.reach = np.zeros_like(s.best_x), False, 0.0
        self._columns.drop_cost()
        self.team.call(NewtonShard.copy, tuple(self._workers.stores), None, "multiplier")
        self._start()

    def _measurement(self, at: Evaluation, found: Gap, sizes: np.ndarray) -> Measurement:
        """Its error is at most `tol` exactly when the point is proved optimal."""
        s, tally, objective, gap = self.state, at.tally.tolist(), found.objective, found.gap
        if self._y_store is None and not s.has_ray:  # else y must go with its own gap
            gap = min(gap, max(objective - s.bound, 0.0) + 1e-15 * abs(objective))
            s.bound = max(s.bound, objective - gap)
        relative = ratio(gap, found.size)
        relative = found.relative(gap) if relative > self._goal else relative
        unmet = self.settings.tol * tally[t.UNMET] if tally[t.UNMET] > 1 else 0.0
        has_gap = math.isfinite(relative) and not s.has_ray
        if s.has_ray:
            left, right, *_ = self._workers.terms
            objective += (left + right) / 2 @ s.x[:-1]
        return Measurement(
            max(with_atol(relative, gap, self.settings), unmet),
            float(objective),
            math.sqrt(tally[t.VIOLATION]) / (1 + math.sqrt(tally[t.BOUNDS])),
            0.0 if has_gap else None,
            relative if has_gap else None,
            tally[t.LARGEST],
            bound=float(objective - gap) if has_gap and math.isfinite(gap) else None,
        )

    def _judge(self, new: Measurement, unmet: float, found: Gap) -> None:
        """Keeps the best point, which short of a proof is the lowest of the most feasible ones."""
        s, tol, best = self.state, self.settings.tol, self.best
        assert new.objective is not None and new.primal_residual is not None
        if not math.isfinite(new.objective + new.primal_residual):
            self.status = "numerical_error"
            return
        is_met = new.error <= tol and not s.has_ray
        if best is None or (best.error <= tol and not s.has_ray):
            is_better = is_lower = best is None or (is_met and s.is_on_kinks)
        else:
            # Beside an outlier, rounding may hide all progress in the objective.
            blur, standing = 1e-14 * abs(new.objective), (s.best_unmet, best.objective)
            is_better = is_met or (unmet, new.objective - blur) <= standing
            is_lower = (unmet, new.objective + blur) < standing
        distance = min(new.error, 1.0) + found.relative(found.rows)
        if is_lower or distance < s.least_error:
            s.improved_at, s.least_error = self.rounds, min(s.least_error, distance)
        if is_better or (s.has_ray and unmet == 1):
            s.best_unmet = unmet
            self._keep(new)
        if is_met and new.error <= self._goal:
            self._seek_more_digits(new.error, found)
        s.met_at = min(s.met_at, self.rounds) if is_met else s.met_at
        is_settled = is_met and (
            self._spare_spent > 1 or (new.error <= self._goal and s.is_on_kinks)
        )
        is_futile = s.gain <= found.rounding or self.rounds - s.improved_at > 10 * tuning.PATIENCE
        if s.has_ray and unmet == 1:
            self.status = "unbounded"
        elif is_settled or (self._spare_spent > 3 and self.best and self.best.error <= tol):
            self.status = "optimal"
        elif not self._columns.is_in_range or (self._is_stuck and is_futile):
            self.status = "numerical_error"

    def _seek_more_digits(self, error: float, found: Gap) -> None:
        """A gap of `tol` leaves the coefficients unsure by about √tol, so the goal may fall."""
        s, tol, columns = self.state, self.settings.tol, self._columns
        if tol > DEFAULT_TOL or self.settings.atol is not None:
            return
        if self._workers.nonzeros + self._workers.rows <= tuning.SMALL_FIT:
            s.goal = tuning.SMALL_FIT_GOAL
        elif columns.has_outliers or found.size < abs(found.objective) / 2:
            s.goal = tuning.LEAST_GOAL
        elif s.travel > tuning.AT_REST * tol * columns.norm(s.x[:-1]):
            s.goal = max(error / 2, tuning.LEAST_GOAL)

    def _keep(self, measurement: Measurement | None, y: str = "slope") -> None:
        self.best, self.state.best_x = measurement, self._centring.to_user(self.state.x)
        if self._y_store is not None:
            self.team.call(NewtonShard.copy, (self._y_role,), y, "best")
