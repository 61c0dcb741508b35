"""ssp-dual on a composite problem: the method of multipliers, with proximal Newton steps.

A row with a kink, and a constraint, keeps a multiplier, as in any run of ssp-dual. But a fit has
few coordinates beside its rows, and those may be nearly parallel, so Newton steps do the work of
the sweeps. A round measures x, and then either steps or moves the multipliers.
"""

import math
import time

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Spool, Vector, slices
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Measurement, Method, RowState, Solution
from ssp_dist.methods.newton import multipliers, rays, tuning
from ssp_dist.methods.newton.columns import Centring, Columns
from ssp_dist.methods.newton.model import Work
from ssp_dist.methods.newton.shard import CONSTRAINTS, NewtonShard
from ssp_dist.methods.newton.state import NewtonState
from ssp_dist.methods.newton.stepping import Stepper
from ssp_dist.methods.newton.sums import Evaluation
from ssp_dist.methods.newton.termination import Gap, duality_gap
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.tolerances import ratio, with_atol
from ssp_dist.methods.team import Team
from ssp_dist.problems.composite.problem import FormulatedProblem
from ssp_dist.store import to_stored_order, to_user_order

_BEST_Y = f"{CONSTRAINTS}/best"


class NewtonMethod(Method):
    """`state` changes only as a round ends, so a snapshot within one goes back to its start."""

    name = "ssp-dual"
    default_passes = 1e5
    bytes_per_coordinate = 400
    shard_bytes_per_coordinate = 100
    state: NewtonState
    _columns: Columns
    _stepper: Stepper
    _work: Work[None]

    def __init__(self, problem: FormulatedProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._form = form = problem._form
        self._workers = Workers(self, form, problem._by_role)
        self._constraints = problem._by_role.get(CONSTRAINTS)
        self.short = form.size + 1
        x, best_x, ray = np.zeros((3, form.size + form.intercept))
        self.state = NewtonState(x, best_x, ray, np.zeros(self.short), np.zeros(2))

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        s, store, workspace = self.state, self._constraints, self.team.workspace
        if x.shape[0] != len(s.best_x):
            raise InputError(f"the warm start has {x.shape[0]} numbers in x, not {len(s.best_x)}")
        s.x, s.warm = np.array(x[:], np.float64), True
        if y is None or store is None or y.shape[0] != store.manifest.long:
            return {}
        return {f"{CONSTRAINTS}/centre": self._negated(to_stored_order(store, y, workspace))}

    def deploy(self, rows: RowState) -> None:
        self._workers.deploy(rows)
        self._work, self._is_measured = self._iterate(), False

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
        while self.status is None and not self._is_measured:
            next(self._work, None)

    @property
    def row_state(self) -> tuple[str, ...]:
        s = self.state
        roles = self._workers.stores if s.has_multipliers or not s.started else ()
        return (*(f"{role}/centre" for role in roles), *self.solution_rows)

    @property
    def solution_rows(self) -> tuple[str, ...]:
        return () if self._constraints is None else (_BEST_Y,)

    def pull(self, name: str) -> Spool:
        return self._workers.pull(name)

    def solution(self, rows: RowState) -> Solution:
        s, y = self.state, None
        if self._constraints is not None:
            y = to_user_order(self._constraints, self._negated(rows[_BEST_Y]), self.team.workspace)
        if self.status == "infeasible":
            return Solution(s.best_x, None, y)
        if s.has_ray:
            return Solution(s.best_x, None, s.ray if self.status == "unbounded" else None)
        return Solution(s.best_x, y)

    def shortfall(self) -> str:
        if self.status == "numerical_error" and self._is_stuck:
            return "rounding keeps the gap open: loosen tol, or drop nearly dependent columns"
        return "x does not yet meet the constraints" if 1 < self.state.best_unmet < math.inf else ""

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
        s, workers = self.state, self._workers
        self._centring = Centring(self._form, s.centres, s.constant)
        self._columns = columns = Columns(self._form, workers, self._centring, not s.started)
        if (columns.kinks.lower > columns.kinks.upper).any():
            self.status, self.best = "infeasible", Measurement(0.0)
            return
        if not s.started:
            self._start()
        if s.has_ray:
            columns.drop_cost()
        self._stepper = Stepper(s, columns, workers, self.settings.tol)
        while self.status is None:
            yield
            yield from self._round()

    def _start(self) -> None:
        s, columns = self.state, self._columns
        x = self._centring.from_user(s.x)
        np.clip(x[:-1], columns.kinks.lower, columns.kinks.upper, out=x[:-1])
        if not s.warm:
            x[-1] = columns.first_intercept()
        multipliers.begin(s, columns, self._workers, x)
        s.x, s.started = x, True

    def _round(self) -> Work[None]:
        s, columns, workers, tol = self.state, self._columns, self._workers, self.settings.tol
        s.reach = max(s.reach, float(np.linalg.norm(s.x / columns.scales)))
        at = workers.full_pass(NewtonShard.evaluate, s.x, s.smoothing, s.reach)
        gap = duality_gap(columns, workers, s, at, tol)
        self._judge(at, gap)
        self._is_measured = True
        yield
        gradient = at.products.sum(axis=(0, 1))
        gradient[:-1] += columns.cost + columns.ridge * s.x[:-1]
        gradient[-1] *= columns.has_intercept
        if not multipliers.are_due(s, columns, at, gap, gradient, self.settings):
            ray = yield from self._stepper.step(at, gap, gradient, self.rounds)
            if ray is not None:
                self._seek_feasible_point(ray)
        elif multipliers.has_stalled(s, at) and rays.proves_infeasible(columns, workers, at, tol):
            self._keep(self.latest, "ray")
            self.status = "infeasible"
        else:
            multipliers.move(s, workers, at, gap, self.settings)
        self.rounds += 1
        self._is_measured = False

    def _seek_feasible_point(self, ray: np.ndarray) -> None:
        s = self.state
        s.ray, s.has_ray, self.best = self._centring.to_user(ray, is_ray=True), True, None
        s.gain = s.best_unmet = math.inf
        s.x, s.warm, s.reach = np.zeros_like(s.best_x), False, 0.0
        self._columns.drop_cost()
        self.team.call(NewtonShard.copy, tuple(self._workers.stores), None, "centre")
        self._start()

    def _judge(self, at: Evaluation, found: Gap) -> None:
        """Only here is a point called optimal. The best one is the lowest of the most feasible."""
        s, tol, violations = self.state, self.settings.tol, at.violations
        objective, gap, unmet = found.objective, found.gap, max(float(violations.unmet), 1.0)
        if not math.isfinite(objective + violations.squares):
            self.status = "numerical_error"
            return
        if self._constraints is None and not s.has_ray:  # else y must go with its own gap
            gap = min(gap, max(objective - s.bound, 0.0))
            s.bound = max(s.bound, objective - gap)
        relative = ratio(gap, abs(objective))
        if relative > tol:
            relative = ratio(max(gap - found.rounding, 0.0), abs(objective))
        error = max(with_atol(relative, gap, self.settings), tol * unmet if unmet > 1 else 0.0)
        has_gap = math.isfinite(relative) and not s.has_ray
        if s.has_ray:
            objective += self._form.penalties.cost @ s.x[:-1]
        self.latest = Measurement(
            error,
            float(objective),
            math.sqrt(violations.squares) / (1 + math.sqrt(violations.bound_squares)),
            0.0 if has_gap else None,
            relative if has_gap else None,
            float(violations.largest),
        )
        if s.has_ray and unmet == 1:
            self.status = "unbounded"
        elif error <= tol and (s.is_on_kinks or self._is_stuck) and not s.has_ray:
            self.status = "optimal"
        best = self.best
        if self.status or best is None or (unmet, objective) <= (s.best_unmet, best.objective):
            standing = unmet, objective, error
            if best is None or standing < (s.best_unmet, best.objective, best.error):
                s.improved_at = self.rounds
            s.best_unmet = unmet
            self._keep(self.latest)
        if self._is_stuck and self.status is None and s.gain <= found.rounding:
            self.status = "numerical_error"

    def _keep(self, measurement: Measurement | None, y: str = "slope") -> None:
        self.best, self.state.best_x = measurement, self._centring.to_user(self.state.x)
        if self._constraints is not None:
            self.team.call(NewtonShard.copy, (CONSTRAINTS,), y, "best")
