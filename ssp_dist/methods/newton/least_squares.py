"""cg: the Newton iteration on a LeastSquares, which may also end as a system that is solved."""

import dataclasses
import math
from functools import cached_property

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.base import Measurement, RowState, Snapshot
from ssp_dist.methods.newton import tuning
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.method import NewtonMethod
from ssp_dist.methods.newton.model import Work
from ssp_dist.methods.newton.shard import Evaluation, NewtonShard
from ssp_dist.methods.newton.termination import EXACT, Gap
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.least_squares import SystemSizes, error_goal, measure_sums
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.tolerances import ratio
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of
from ssp_dist.problems.composite.saddle import FitSaddle
from ssp_dist.store.base import Manifest

_PROMISING = 10.0  # times `tol`: from this relative residual on, x is tested as a system's solution


def fits_in(workspace: Workspace, manifest: Manifest) -> bool:
    """A store that is cut into parts may have more columns than a process can hold."""
    return not manifest.parts or has_room_for(workspace, manifest.short)


def has_room_for(workspace: Workspace, columns: int) -> bool:
    each = NewtonMethod.bytes_per_coordinate + 4 * NewtonMethod.shard_bytes_per_coordinate
    return each * columns <= workspace.data_bytes / 2


class LeastSquaresMethod(NewtonMethod):
    """An exact solution does not depend on the sizes of the rows. So where those differ widely it
    is first sought with rows of one size, and only if there is none do they get their own back."""

    name = "cg"
    default_passes = 1e6
    _y_role = "system"
    size = 0.0  # of the objective at the last measurement, as in Gap
    _has_no_solution = False  # as the last round showed

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        Sides(store_of(self.problem), saddle_of(self.problem), self.team.workspace).check_lengths(
            x=x
        )
        rows = super().warm_start(x, y)
        return {f"system/{name}": y for y in rows.values() for name in ("multiplier", "residual")}

    def migrate(self, saved: Snapshot) -> Snapshot:
        """A checkpoint of version 2 is of another iteration, so it gives a warm start."""
        if "cg_direction" in saved.values:
            return saved
        values = vars(self.state) | {"x": saved.values["x"], "best_x": saved.values["best_x"]}
        values |= {"warm": True, "improved_at": saved.rounds}
        rows = {f"system/{name}": saved.rows[name] for name in saved.rows.keys() & {"multiplier"}}
        return dataclasses.replace(saved, values=values, rows=rows, best=None)

    def check_system(self) -> tuple[Measurement, np.ndarray]:
        """Of the present x, by the rule of ssp-ls; with that pass's sums."""
        self.passes += 1
        sums = ls.merge(
            self.team.call(NewtonShard.check_system, self._centring.to_user(self.state.x))
        )
        sizes = SystemSizes.of_check(sums, store_of(self.problem).manifest.attributes["equations"])
        return measure_sums(sums, sizes, self.settings), sums

    def _take(self, problem: SaddleProblem) -> tuple[Workers, bool]:
        terms, self._exact = saddle_of(problem).short, max(self.settings.tol**3, EXACT)
        saddle = FitSaddle(terms, None, least_squares=True)
        return Workers(self, terms, {"system": store_of(problem)}, {"system": saddle}), False

    @cached_property
    def _goal(self) -> float:
        return error_goal(store_of(self.problem).manifest, self.settings)

    def _seek_more_digits(self, error: float, found: Gap) -> None:
        """A proof of least squares is exact, and leaves the coefficients no doubt."""

    def _new_columns(self) -> Columns:
        s, columns = self.state, super()._new_columns()
        least, fall = (
            tuning.UNEVEN_TALL if self._workers.rows > self.short else tuning.UNEVEN_SQUARE
        )
        if s.started or columns.has_constraints or columns.spread < least:
            return columns
        s.is_equilibrated = True
        if (even := self._columns_as_read()).spread < columns.spread / fall:
            return even
        s.is_equilibrated = False
        return self._columns_as_read()

    def _round(self) -> Work[None]:
        yield from super()._round()
        if self._has_no_solution:
            s, self._has_no_solution = self.state, False
            s.x, s.is_equilibrated = self._centring.from_user(s.best_x), False
            s.gain = s.objective = s.typical_residual = math.inf
            s.cg_size, s.blind_steps, s.kept, s.improved_at = 0.0, 0, [], self.rounds
            self._look_at_data()

    def _measurement(self, at: Evaluation, found: Gap, sizes: np.ndarray) -> Measurement:
        s, columns, tol, tally = self.state, self._columns, self.settings.tol, at.tally.tolist()
        self.size = found.size
        gradient = abs(at.products[:, 0]) * ~self._is_held(at.products[:, 0])
        gap, unmet = ratio(found.gap, found.size), tol * tally[t.UNMET] * (tally[t.UNMET] > 1)
        proof = Measurement(
            max(gap, unmet),
            found.objective,
            math.sqrt(tally[t.VIOLATION]) / (1 + math.sqrt(tally[t.BOUNDS])),
            float(np.where(gradient == 0, 0.0, gradient / sizes).max()),
            gap if math.isfinite(gap) else None,
            tally[t.LARGEST],
        )
        residual = math.sqrt(2 * found.objective)
        is_promising = residual <= _PROMISING * tol * (columns.target_norm or math.inf)
        if not (is_promising or s.is_equilibrated or residual <= (self.settings.atol or 0.0)):
            return proof
        as_system, _ = self.check_system()
        if s.is_equilibrated:
            is_over = proof.error <= tol or self.rounds - s.improved_at > tuning.PATIENCE // 2
            self._has_no_solution = is_over and as_system.error > self._goal
        return as_system if s.is_equilibrated or as_system.error < min(proof.error, tol) else proof

    def _is_held(self, gradient: np.ndarray) -> np.ndarray:
        *_, lower, upper = self._columns.terms
        return np.where(gradient > 0, self.state.x <= lower, self.state.x >= upper)

    def _keep(self, measurement: Measurement | None, y: str = "slope") -> None:
        super()._keep(measurement, "residual" if self.state.is_equilibrated else y)
