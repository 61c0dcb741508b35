"""krylov: the method for a square system without bounds. docs/square-systems.md describes it."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Measurement, Method, RowState, Snapshot, Solution
from ssp_dist.methods.saddle.least_squares import is_small, square_goal
from ssp_dist.methods.saddle.tolerances import ratio
from ssp_dist.methods.square.krylov import Krylov, add_multiple, norm_of
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.measure import measure_point
from ssp_dist.methods.square.shard import SquareShard, call_shards, read_level
from ssp_dist.methods.square.solver import Solver, Standing, Work
from ssp_dist.methods.square.stages import AUGMENTED, FACTOR, MULTIGRID, Scattered
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import store_of
from ssp_dist.problems.linear import LeastSquares
from ssp_dist.store.ordered import REORDERING_BYTES

# The statuses of a run that leaves its system to the methods for least squares, or that asks for a
# better order: one for both sides, or one for each. No user sees them.
HANDED_OVER, SCATTERED, UNPAIRED = "handed over", "scattered", "unpaired"
_DOUBTFUL = 1e-2  # The message tells of a possible error in x above this much of its norm.
_EPSILON = 1e-16
_FAR = 1e-2  # A larger error is not put down to rounding alone.


@dataclass
class SquareState:
    solved: np.ndarray  # x for the right-hand sides that are done, but for the last, one to a row
    stage: str = ""
    worst_residual: float = 0.0  # of those that rounding kept from the tolerance
    doubt: float = 0.0  # the largest possible error in an x, over its norm
    condition: float = 0.0


class SquareMethod(Method):
    """A snapshot holds only x. A run that goes on from it makes its preconditioner again."""

    name = "krylov"
    short = bytes_per_coordinate = shard_bytes_per_coordinate = 0
    state: SquareState
    _solver: Solver | None = None
    _krylov: Krylov | None = None  # the run that is correcting x
    _has_range = False  # whether the vector "in range" has been made

    def __init__(self, problem: LeastSquares, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._manifest, self._further = store_of(problem).manifest, problem._further_targets
        self._goal = square_goal(self._manifest, settings)
        self.state = SquareState(np.zeros((0, self._manifest.long)))
        self._note = ""

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        if x.shape[0] != self._manifest.long:
            raise InputError(
                f"the solution's x has {x.shape[0]} numbers, but the problem has "
                f"{self._manifest.long} variables"
            )
        return {"x": x}

    def deploy(self, rows: RowState) -> None:
        self._solver, self._krylov, self._has_range = None, None, False
        earlier = self.problem._prepared.take()
        self.team.deploy((store_of(self.problem),), SquareShard, 0, {})
        if self.problem._is_replaced and earlier is not None and earlier[0] == self._setting:
            _, solver, holders = earlier
            list(self.team.each(SquareShard.take_over, holders))
            solver.level.crew.call, self._solver = partial(call_shards, self.team), solver
            self._counted = solver.level.crew.work
        self.team.push(rows)
        self._work = self._iterate()

    def step(self, passes_left: float) -> None:
        latest, krylov = self.latest, None
        try:
            krylov = next(self._work, None)
        except Scattered:
            assert self._solver is not None
            facts = self._solver.facts
            self.status = SCATTERED if facts.is_symmetric or facts.can_sweep else UNPAIRED
        self._count()
        if krylov is not None and self._krylov is not None:
            self._krylov = krylov
            if self.latest is latest:
                self._estimate(krylov)
        self.rounds += krylov is not None

    def conclude(self) -> None:
        if self._solver is None:
            self._prepare()
        self._measure_in_passing()
        self._count()

    def snapshot(self, rows: RowState | None = None) -> Snapshot:
        if rows is not None or self._solver is None:
            return super().snapshot(rows)
        work = self._level.crew.work  # When this happens depends on a clock, so it is not counted.
        self._measure_in_passing()
        self._level.crew.work = work
        rows = {name: self.pull(name) for name in self.solution_rows}
        return super().snapshot(rows | {"x": self.pull("present")})

    @property
    def row_state(self) -> tuple[str, ...]:
        return "x", *self.solution_rows

    @property
    def solution_rows(self) -> tuple[str, ...]:
        return "best", "y"

    def solution(self, rows: RowState) -> Solution:
        """With several right-hand sides, x has their solutions end to end, as far as it came."""
        if not self.state.solved.size:
            return Solution(rows["best"], rows["y"])
        return Solution(np.append(self.state.solved, rows["best"][:]))

    def shortfall(self) -> str:
        s, notes = self.state, [self._note]
        if s.worst_residual:
            notes.append(f"rounding keeps the error at {s.worst_residual:.0e}: loosen tol")
        if s.doubt > _DOUBTFUL:
            amount = f"{s.doubt:.0e} of its norm" if s.doubt < 1 else "all of its norm"
            notes.append(
                f"the condition number is {s.condition:.0e} or more, so x may be off by {amount}"
            )
        return "; ".join(filter(None, notes))

    def close(self) -> None:
        """Keeps the preconditioner for `replace`, if that is in use or all is in memory."""
        solver, self._solver = self._solver, None
        del self._work
        if solver is None or not solver.is_probed or not solver.level.crew.is_local:
            return
        if self.problem._is_replaced or solver.level.parts <= self.team.size:
            del solver.level.crew.call
            self.problem._prepared.keep(
                (self._setting, solver, self.team.call(SquareShard.hand_on))
            )

    @property
    def _level(self) -> Level:
        assert self._solver is not None
        return self._solver.level

    @property
    def _setting(self) -> tuple[Any, ...]:
        return type(self.team.backend), self.team.size, self.team.workspace.data_bytes

    def _count(self) -> None:
        if self._solver is not None:
            work = self._level.crew.work
            self.passes += (work - self._counted) / self._level.nonzeros
            self._counted = work

    def _prepare(self) -> None:
        workspace, manifest = self.team.workspace, self._manifest
        solver = Solver(*read_level(self.team, manifest), is_small(manifest))
        has_room = 2 * REORDERING_BYTES * manifest.long <= workspace.data_bytes
        is_final = self.problem._is_reordered or is_small(manifest)
        solver.stages.may_reorder = has_room and not is_final
        self._solver, self._counted = solver, 0.0

    def _iterate(self) -> Work[None]:
        if self._solver is None:
            self._prepare()
        solver, s = self._solver, self.state
        assert solver is not None
        if not (yield from solver.begin(s.stage)):
            self._judge()
            self._give_up("no factor of it fits")
        while self.status is None:
            done = len(s.solved)
            if done:
                solver.stages.may_reorder = False  # That would lose the solutions so far.
                self._level.push("b", self._further[:, done - 1])
            solver.solves_left = 1 + self._further.shape[1] - done
            yield from self._solve(solver)
            if self.status is None and solver.solves_left == 1:
                self.status = "numerical_error" if s.worst_residual else "optimal"
            elif self.status is None:
                s.solved, self.best = np.vstack([s.solved, self.pull("best")[:]]), None
                self._level.fill("x", 0.0)

    def _solve(self, solver: Solver) -> Work[None]:
        """For the right-hand side in the vector "b"."""
        tol, self._has_range = self.settings.tol, solver.floating is not None
        if solver.floating is not None:
            solver.floating.find_range()
        found = yield from self._reduce(solver)
        if self._error > tol and not found.is_rounding:
            return self._give_up("its steps stall")
        if not (yield from solver.probe()):
            return self._give_up("it has many null vectors")
        is_least = solver.is_singular and (yield from self._take_least_norm(solver))
        is_unsolved, is_regular = self._error > tol, not solver.null_vectors + solver.is_undecided
        # An x so large that its rounding rivals b may seem to solve a system that has no solution.
        is_huge = _EPSILON * self._residual.terms > _FAR * self._residual.target_norm > 0
        if self._error > _FAR or (not is_regular and (is_unsolved or is_huge)):
            return self._give_up("it is singular, or nearly so")
        s, name = self.state, solver.stages.stage.name
        s.worst_residual = max(s.worst_residual, self._error * is_unsolved)
        if is_least:
            digits = " to 12 digits" * (solver.floating is None)
            self._note = f"A is singular{digits}, and x has the least norm"
        else:
            self._note_doubt(solver)
        self.finished_by = {MULTIGRID: name, FACTOR: name, AUGMENTED: FACTOR}.get(name, "sweeps")
        return None

    def _take_least_norm(self, solver: Solver) -> Work[bool]:
        """Removes x's part in the null space, unless that proves to be needed after all."""
        before = max(self._error, self.settings.tol)
        self._level.copy("x", "v")
        solver.remove_null_part("x")
        yield from self._reduce(solver)
        solver.remove_null_part("x")
        self.best = None  # An earlier point may have a lower residual, but not the least norm.
        self._judge()
        if self._error <= before or solver.floating is not None:
            return True
        self._level.copy("v", "x")
        self._judge()
        return False

    def _reduce(self, solver: Solver) -> Work[Standing]:
        def judge() -> Standing:
            found, self.state.stage = self._judge(), solver.stages.stage.name
            self._krylov = solver.stages.krylov()  # It stands for the run, until that has a step.
            return found

        found = yield from solver.reduce("x", judge)
        self._krylov = None
        return found

    def _judge(self, x: str = "x", r: str = "r") -> Standing:
        """Measures a point, and keeps it if it is the best."""
        level = self._level
        residual, measured, error, y = measure_point(level, x, r, self._has_range, self.settings)
        if self.record(measured):
            level.copy(x, "best")
            level.copy(y, "y")
        if x == "x":
            self._residual, self._measured, self._error = residual, measured, measured.error
        return Standing(error / self._goal, error, residual.is_rounding)

    def _measure_in_passing(self) -> None:
        """Measures x with what a run has added so far, as "present". The run is not disturbed."""
        self._level.copy("x", "present")
        if self._krylov is not None and self._krylov.steps:
            self._level.run(add_multiple, 1.0, "e", "present")
        self._judge("present", "present residual")

    def _estimate(self, krylov: Krylov) -> None:
        start, fall = self._measured, ratio(krylov.norm, krylov.first_norm)
        relative = ratio(self._residual.norm, self._residual.target_norm) * fall
        self.latest = Measurement(start.error * fall, None, relative)
        if not self._has_range:
            self.latest = self.latest._replace(objective=(self._residual.norm * fall) ** 2 / 2)

    def _note_doubt(self, solver: Solver) -> None:
        s, residual, size = self.state, self._residual, math.sqrt(self._level.total(norm_of, "x"))
        s.condition = max(solver.inverse_norm(), ratio(size, residual.scaled_terms) if size else 0)
        miss = max(residual.scaled_norm, _EPSILON * residual.scaled_terms)
        s.doubt = max(s.doubt, ratio(s.condition * miss, size), float(solver.is_undecided))

    def _give_up(self, cause: str) -> None:
        self.status, self._note = HANDED_OVER, f"the system was not solved as a square one: {cause}"
