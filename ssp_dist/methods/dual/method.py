"""ssp-dual: SSP in which each row keeps a multiplier.

This file decides which problem is being solved, and when that is done. iteration.py solves it.
"""

import dataclasses
import math
from functools import partial

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.kernels.saddle import survey
from ssp_dist.methods.base import Method, RowState, Snapshot, Solution
from ssp_dist.methods.crossover.finish import Answer, allowed_work, cross_over
from ssp_dist.methods.dual import polishing, rays, tuning
from ssp_dist.methods.dual.hard_lp import HardLp
from ssp_dist.methods.dual.iteration import Iteration
from ssp_dist.methods.dual.migration import from_version_1
from ssp_dist.methods.dual.polishing import Polishing
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.state import ROW_VECTORS, SET_ASIDE, SHORT_VECTORS, DualState, Phase
from ssp_dist.methods.saddle.scaling import equilibrate
from ssp_dist.methods.saddle.shard import SHARED_BYTES
from ssp_dist.methods.saddle.short_side import HELD_BYTES, MAPPED_BYTES, ShortSide
from ssp_dist.methods.saddle.shortfall import describe
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.termination import Errors, Tallies, measure, measure_feasibility
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, saddle_of, store_of, stores_of
from ssp_dist.problems.saddle import RaySaddle

_ALONG_COORDINATES = {*SHORT_VECTORS, *(name for names in SET_ASIDE.values() for name in names)}


class DualMethod(Method):
    name = "ssp-dual"
    default_passes = 1e7
    heeds_cut = True
    shard_bytes_per_coordinate = SHARED_BYTES
    state: DualState
    _short_side: ShortSide
    _iteration: Iteration
    _crossed_over: Answer | None = None  # it ends the run, so no snapshot holds it

    def __init__(self, problem: SaddleProblem, settings: Settings, team: Team):
        super().__init__(problem, settings, team)
        self._store, self._saddle = store, saddle = store_of(problem), saddle_of(problem)
        self._sides = Sides(store, saddle, team.workspace, in_parts=True)
        self.short = store.manifest.shared + saddle.extra_coordinates
        self.bytes_per_coordinate = MAPPED_BYTES if store.manifest.parts else HELD_BYTES
        if saddle.cones is not None:
            self.bytes_per_coordinate += 200
        self.state = DualState(cones=np.zeros(saddle.cones.size if saddle.cones else 0))

    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        self.state.is_warm = y is not None
        return dict(zip("xy", self._sides.point_from_user(x, y), strict=True))

    def deploy(self, rows: RowState) -> None:
        s, team, is_cut = self.state, self.team, self._store.manifest.parts > 0
        self._crossed_over, fewest = None, 2
        if self._saddle.least_squares and not is_cut:
            fewest = tuning.FEWEST_WORKERS_FOR_LEAST_SQUARES
        short_bytes = 0 if is_cut else SHARED_BYTES * self.short  # parts count their own
        along_rows = {name: v for name, v in rows.items() if name not in _ALONG_COORDINATES}
        shard = partial(DualShard, self._saddle)
        team.deploy(stores_of(self.problem), shard, short_bytes, along_rows, fewest)
        self._short_side = ShortSide.spread(team, self._store, self._saddle)
        self._short_side.push({name: v for name, v in rows.items() if name in _ALONG_COORDINATES})
        if s.workers != team.size:
            s.workers, s.overlap = team.size, float(team.size)
        self._hard_lp = HardLp(self, self._store, self._saddle)
        self._turn_to_phase()
        if s.phase != Phase.STARTING:
            self._iteration.resume()

    def step(self, passes_left: float) -> None:
        s = self.state
        if s.phase == Phase.STARTING:
            self._start(passes_left)
        elif s.interior_from is not None:
            if (point := self._hard_lp.step(passes_left)) is not None:
                self._try_to_finish(self._jump_to(*point))
        elif s.until_check == 0 and passes_left > tuning.PASSES_PER_CHECK:
            self._polish() if s.phase == Phase.POLISHING else self._check()
        else:
            work = s.working_share * self._store.manifest.nonzeros + self._short_side.length + 1
            prompt = max(tuning.WORK_PER_STEP / work, self._iteration.rounds.sweeps_per_round)
            allowed = min(prompt, (passes_left - 1) / s.working_share, s.until_check or math.inf)
            self._iteration.rounds.sweep(max(1, int(allowed)))

    def conclude(self) -> None:
        s = self.state
        if s.phase == Phase.STARTING:
            self._start(0)
        elif s.interior_from is not None:
            if (point := self._hard_lp.end()) is not None:
                self._jump_to(*point)
        elif s.work_since_full_pass > 0 and s.phase not in (Phase.SEEKING_RAY, Phase.POLISHING):
            self._judge(self._iteration.full_pass())

    def snapshot(self, rows: RowState | None = None) -> Snapshot:
        if rows is None:
            self._iteration.rounds.update_shards()
        return super().snapshot(rows)

    def migrate(self, saved: Snapshot) -> Snapshot:
        saved = from_version_1(saved, self.short) if "point" in saved.values else saved
        return dataclasses.replace(saved, values={"shares": np.zeros(0)} | saved.values)

    def pull(self, name: str) -> Spool:
        return self._short_side.pull(name) if name in _ALONG_COORDINATES else self.team.pull(name)

    @property
    def row_state(self) -> tuple[str, ...]:
        s, names = self.state, (*ROW_VECTORS, *SHORT_VECTORS, *self.solution_rows)
        if s.phase in (Phase.SEEKING_RAY, Phase.POLISHING):
            names += _with_short("parked")
        if s.phase == Phase.POLISHING and s.other_side == "polished":
            names += _with_short("polished")
        return names

    @property
    def solution_rows(self) -> tuple[str, ...]:
        if self.status is not None and self._crossed_over is not None:
            return ()
        if self.status == "infeasible" or self.state.has_descent_ray:
            claim = "infeasible" if self.status == "infeasible" else "unbounded"
            return (*_with_short("best"), self._ray_name(claim))
        return _with_short("best")

    def solution(self, rows: RowState) -> Solution:
        if self.status is not None and self._crossed_over is not None:
            return self._crossed_over.solution
        x, y = self._sides.point_to_user(rows["best_x"], rows["best"])
        if self.status not in ("infeasible", "unbounded"):
            return Solution(x, None if self.state.has_descent_ray else y)
        ray = rows[self._ray_name(self.status)]
        return Solution(x, None, self._sides.ray_to_user(ray, self.status))

    def shortfall(self) -> str:
        found = self.best and self.best.shortfall
        return describe(found, self._store) if found else ""

    def _ray_name(self, claim: str) -> str:
        return "ray" if self._sides.on_long_side(claim) else "ray_x"

    def _turn_to_phase(self) -> None:
        """Gives the shards the problem that the state's phase is about."""
        s, saddle = self.state, self._saddle
        if s.phase == Phase.SEEKING_RAY:
            if s.search_is_long:
                self._short_side.set_saddle(saddle, self._store)
                self._short_side.run(rays.RowRadii())
            saddle = RaySaddle(saddle, s.search_is_long)
        elif s.phase == Phase.SEEKING_FEASIBLE:
            saddle = saddle.without_cost()
        self._iteration = Iteration(self, self._short_side, saddle, self._store)

    def _start(self, passes_left: float) -> None:
        s, nonzeros = self.state, self._store.manifest.nonzeros
        scaling = equilibrate(
            self._short_side, nonzeros, passes_left / 4, penalised=not self._saddle.transposed
        )
        self.passes += scaling.passes
        s.phase = Phase.SOLVING
        s.forget_iterate(scaling.primal_weight)
        self._iteration.copy_short(1.0, "factor")
        if s.is_warm and self._saddle.is_lp and passes_left > tuning.PASSES_PER_CHECK:
            self._hard_lp.notice_warm_start()
            tallies = self._iteration.begin_warm()
        else:
            tallies = self._iteration.begin()
        self._judge(tallies)
        if self.status == "optimal" or passes_left > 0:
            self._try_to_finish(tallies)

    def _check(self) -> None:
        s, check = self.state, self._iteration.check()
        if check.full_pass_due:
            tallies = self._iteration.full_pass(check.of_mean, check.residual)
            if s.phase != Phase.SEEKING_RAY:
                self._judge(tallies, check.of_mean)
                self._try_to_finish(tallies, check.of_mean)
        if s.damping > tuning.MOST_DAMPING:
            self.status = self.status or "numerical_error"
        if check.restarted and s.phase != Phase.SEEKING_RAY:
            s.stalled_restarts += check.full_pass_due or s.working_share == 1
        is_diverted = s.phase == Phase.POLISHING or s.interior_from is not None
        if self.status is not None or is_diverted or not check.full_pass_due:
            return
        assert self.best is not None
        if s.phase == Phase.SEEKING_RAY:
            if check.restarted:
                self._test_ray()
        elif self._saddle.has_rays and rays.plan_search(s, self.best.error - self.settings.tol):
            self._begin_search(check.of_mean)

    def _judge(self, tallies: Tallies, of_mean: bool = False) -> None:
        """Only here, after a full pass, is a point called optimal."""
        seeking_feasible = self.state.phase == Phase.SEEKING_FEASIBLE
        rule = measure_feasibility if seeking_feasible else partial(measure, strict=True)
        measurement = rule(self._iteration.saddle, tallies, self.settings)
        if self.record(measurement):
            self._iteration.keep_measured(of_mean, "best")
        if tallies.long[survey.CROSSED] or tallies.short[survey.CROSSED]:
            self.status = "infeasible"
        elif measurement.error <= self.settings.tol:
            self.status = "unbounded" if seeking_feasible else "optimal"

    def _try_to_finish(self, tallies: Tallies, of_mean: bool = False) -> None:
        """Straight after a judgement: a small LP may cross over, and any may be polished."""
        s, tol = self.state, self.settings.tol
        if not self._saddle.is_lp or self.status not in (None, "optimal"):
            return
        errors = Errors(self._saddle, tallies, strict=True)
        self._iteration.expect_error(errors.estimate / (tuning.POLISH_BELOW * tol))
        is_due = s.phase == Phase.SOLVING and polishing.is_due(s, errors, tol)
        is_near = self.status == "optimal" or errors.estimate <= tuning.CROSSOVER_BELOW * tol
        if is_near or self.rounds >= tuning.CROSSOVER_PATIENCE:
            self._cross_over()
        if self.status is None and s.phase == Phase.SOLVING:
            self._hard_lp.consider(errors.estimate)
        if is_due and self.status is None and s.interior_from is None:
            Polishing(s, self._iteration, tol).begin(errors, of_mean)

    def _jump_to(self, x: np.ndarray, y: np.ndarray) -> Tallies:
        s = self.state
        hard_lp = self._hard_lp
        self.deploy({**self.snapshot().rows, "x": x, "y": y})
        self._hard_lp = hard_lp
        s.restart_residual = s.previous_residual = math.inf
        s.polish_after = 0
        tallies = self._iteration.begin()
        self._judge(tallies)
        return tallies

    def _cross_over(self) -> None:
        s, manifest = self.state, self._store.manifest
        work = allowed_work(manifest, self.passes, s.crossover_work, self.team.workspace.data_bytes)
        if not work or self._saddle.is_quadratic:  # whose optimum need not be a vertex
            return
        is_first, s.crossover_work = not s.crossover_work, work
        start = self.solution({name: self.pull(name) for name in self.solution_rows}).x
        assert start is not None
        x = np.array(start[:])
        answer = cross_over(self._store, self._saddle, x, work, self.settings, is_first)
        if answer is not None and self.status in (None, answer.status):
            self._crossed_over, self.status = answer, answer.status
            self.best = self.latest = answer.measurement

    def _polish(self) -> None:
        s = self.state
        polish = Polishing(s, self._iteration, self.settings.tol)
        if (tallies := polish.advance()) is not None:
            self._judge(tallies)
            polish.missed_by(Errors(self._saddle, tallies).gap)
        elif s.work_since_full_pass == 0 and self.latest is not None:
            self.latest = self.latest._replace()  # the figures stand, but the passes are news
        if self.status is None and not s.sides_to_polish:
            self._unpark(s.polished_at)

    def _begin_search(self, of_mean: bool) -> None:
        s, iteration = self.state, self._iteration
        if s.has_descent_ray or self._saddle.least_squares:
            s.search_is_long = self._sides.on_long_side("infeasible")
        iteration.park(of_mean)
        s.parked_sweeps = s.sweeps
        self._start_afresh(Phase.SEEKING_RAY)

    def _test_ray(self) -> None:
        s = self.state
        stage = "searching for a proof that there is no optimum"
        self.team.workspace.report(stage, s.sweeps, s.search_sweeps)
        saddle, tol = self._iteration.saddle, self.settings.tol
        found, passes = rays.find_ray(self._short_side, saddle, s.search_is_long, tol)
        self.passes += passes
        if found and s.search_is_long == self._sides.on_long_side("infeasible"):
            self.status = "infeasible"
        elif found:
            s.has_descent_ray, self.best = True, None
            s.stall_error, s.parked_sweeps = math.inf, 0
            self._judge(self._start_afresh(Phase.SEEKING_FEASIBLE))
        # A residual of 0, over all rows, means that the best ray in the box is no proof.
        elif s.full_pass_residual == 0 or s.sweeps >= s.search_sweeps:
            self._unpark(s.parked_sweeps)

    def _start_afresh(self, phase: Phase) -> Tallies:
        self.state.forget_iterate()
        return self._change_phase(phase, y=None, x=0.0, factor=1.0)

    def _unpark(self, sweeps: int) -> None:
        s = self.state
        s.forget_iterate(s.parked_weights[0])
        s.primal_weight, s.sweeps = s.parked_weights[1], sweeps
        phase = Phase.SEEKING_FEASIBLE if s.has_descent_ray else Phase.SOLVING
        self._judge(self._change_phase(phase, y="parked", x="parked_x", factor="parked_factor"))

    def _change_phase(
        self, phase: Phase, y: str | None, x: str | float, factor: str | float
    ) -> Tallies:
        self._iteration.take_up(y, x, factor)
        before, self.state.phase = self.state.phase, phase
        if before != Phase.POLISHING:  # which keeps the problem, and so the workers' caches
            self._turn_to_phase()
        return self._iteration.begin()


def _with_short(point: str) -> tuple[str, ...]:
    return (point, *SET_ASIDE[point])
