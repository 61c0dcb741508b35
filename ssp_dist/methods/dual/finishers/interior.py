"""The interior-point finisher: when its steps are due, and what they offer the judge.

Sweeps solve many LPs before a factorisation could pay. So the finisher compares two forecasts: the
passes that the sweeps still need, and those that the steps would cost. It plans a factorisation
once the steps could win, which shows their true cost, and takes them once they should.
"""

import errno
import logging
import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING

from ssp_dist.kernels.interior import Depth
from ssp_dist.kernels.saddle.survey import FEASIBILITY
from ssp_dist.methods.dual.finishers.base import Finisher, Turn
from ssp_dist.methods.dual.points import (
    BEST,
    ITERATE,
    RAY,
    Measured,
    MeasuredRay,
    Occasion,
    Point,
    Vectors,
)
from ssp_dist.methods.dual.tuning import PASSES_PER_CHECK, WORK_PER_STEP
from ssp_dist.methods.factor import cost
from ssp_dist.methods.interior import forecast, names
from ssp_dist.methods.interior.course import Course, Next
from ssp_dist.methods.saddle import certificates

if TYPE_CHECKING:
    from ssp_dist.methods.factor.factorisation import Factorisation
    from ssp_dist.methods.factor.subtree import FirstPivots
    from ssp_dist.methods.interior.mehrotra import Step
    from ssp_dist.methods.interior.run import Run

log = logging.getLogger("ssp_dist")

_PLAN_AHEAD = 2  # A plan is kept if its steps cost at most so many times what the sweeps need.
# The start lies so many units inside its bounds. Too few cost dozens of short steps, and too many
# only a few long ones. Steps that fail start again with the next margin.
_MARGINS = (50.0, 1e4)
_NEAR = 1e-3  # From so small an estimate, or from an answer of theirs, they first try its root.
# An answer of theirs that is still this nearly feasible is inside already. It needs no margin, and
# each w·z only has to be this fraction of the mean.
_STILL_FEASIBLE, _LEAST_PRODUCT = 1e-8, 0.05
# A ray that gains less than this fraction of its terms may show only the rounding of the data, and
# the stopping rule may then accept a point. Such a case is left to the other finishers.
_LEAST_GAIN = 2 * FEASIBILITY
_NOISE_LEVELS = (1e-9, 1e-5, 1e-13)  # Entries of a ray below these fractions of its largest go.
# No simplex ends a tiny problem with cones, so it waits no longer than one of this size would.
_LEAST_CONIC_NONZEROS = 5000

_FOUND = Point("interior_x", "interior")


@dataclass
class InteriorState(Course):
    began_inside: bool = False  # The warm start looks like an answer of these steps.
    least_estimate: float = math.inf  # of the sweeps' error, which may also rise for a while
    to_beat: float = 0.0  # the estimate of the gap when they last began
    least_product: float = 0.0  # If it is not 0, the first start has no margin.
    is_spent: bool = False  # They will not be tried again.
    not_before: float = 0.0  # passes
    # The passes that the steps should take; or, if no plan was cheap enough, a bound from below.
    expected_passes: float = 0.0
    # What the last plan was asked for, so that it can be made again.
    most_work: float = math.inf
    may_dissect: bool = True

    starts: int = 0
    is_stepping: bool = False  # If so, a snapshot holds the iterate.
    x_size: float = 1.0
    y_size: float = 1.0
    best_estimate: float = math.inf  # of the last point that was offered


class InteriorSteps(Finisher):
    name, state_type = "interior point", InteriorState
    serves_second_run = True
    state: InteriorState

    @property
    def vectors(self) -> Vectors:
        if not self.state.is_stepping:
            return Vectors()
        along_coordinates, along_rows = zip(names.ITERATE, *names.BOUNDS.values(), strict=True)
        return Vectors(along_coordinates, along_rows)

    def notice_deployment(self, is_active: bool) -> None:
        self._factorisation: Factorisation | None = None
        self._run: Run | None = None
        self._turns: Iterator[Turn | None] | None = None
        self._has_offered = False

    def notice_second_run(self) -> None:
        self._drop()
        s = self.state
        s.starts, s.is_spent, s.is_stepping = 0, s.is_spent and not s.starts, False
        s.least_estimate = math.inf

    def before_snapshot(self) -> None:
        if self._run is not None and self.state.is_stepping:
            self._run.save_iterate()

    def is_due(self, measured: Measured) -> bool:
        s, manifest = self.state, self.store.manifest
        if not self.saddle.is_lp or not manifest.nonzeros or s.is_spent:
            return False
        if measured.occasion is Occasion.WARM_START:
            s.began_inside = forecast.looks_interior(self.iteration.short_side, manifest)
            errors = measured.errors
            if s.began_inside and errors.rows.relative + errors.columns.relative <= _STILL_FEASIBLE:
                gap = errors.estimate * errors.size(errors.near_dual)
                s.least_product = _LEAST_PRODUCT * gap / sum(manifest.shape)
        s.least_estimate = min(s.least_estimate, measured.errors.estimate)
        if self.method.passes < s.not_before:
            return False
        memory_bytes = self.method.team.workspace.data_bytes * self.method.team.size
        for_steps = max(forecast.least_for_steps(manifest, memory_bytes), s.expected_passes)
        return self._sweeps_need() >= for_steps

    def begin(self, measured: Measured) -> Turn:
        s, nonzeros = self.state, self.store.manifest.nonzeros
        s.to_beat, s.best_estimate = measured.errors.estimate, math.inf
        if self._factorisation is None:
            work = _PLAN_AHEAD * self._sweeps_need() * nonzeros
            s.most_work = work / forecast.STEPS
            # A search that may find nothing must cost little beside what the sweeps have.
            dissection = cost.dissection_work(min(self.store.manifest.shape))
            s.may_dissect = self.is_eager or 2 * dissection < self.method.passes * nonzeros
        return Turn()

    def advance(self, passes_left: float) -> Turn:
        """A large LP pauses within a step, and a small one takes several."""
        self._passes_left = passes_left
        self._turns = self._turns or self._take_turns()
        try:
            for _ in range(max(WORK_PER_STEP // self.store.manifest.nonzeros, 1)):
                if turn := next(self._turns):
                    return turn
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            return self._do_without(f"more room on the disk ({error.strerror})")
        return Turn()

    def end(self) -> Measured | None:
        """The sweeps go on from the best point so far, if the steps have found it."""
        s, self._turns = self.state, None
        has_stepped, s.is_stepping = s.is_stepping, False
        if has_stepped or s.is_spent:
            self._drop()
        return self.iteration.jump_to(BEST) if has_stepped and s.best_estimate < s.to_beat else None

    def conclude(self) -> Measured | None:
        return self._measure() if self._run is not None and not self._has_offered else None

    def _sweeps_need(self) -> float:
        if self.is_eager:
            return 1e12
        s, passes, nonzeros = self.state, self.method.passes, self.store.manifest.nonzeros
        if self.store.manifest.kind == "conic":
            nonzeros = max(nonzeros, _LEAST_CONIC_NONZEROS)
        return forecast.for_sweeps(passes, s.least_estimate / self.tol, nonzeros, s.began_inside)

    def _take_turns(self) -> Iterator[Turn | None]:
        """None is a pause, at which the driver may look at its limits or take a snapshot."""
        # Many solves never need SciPy, which is slow to import.
        from ssp_dist.methods.interior.run import Run
        from ssp_dist.methods.interior.start import Roles

        s, roles = self.state, Roles(self.saddle.transposed, self.store.manifest.kind == "conic")
        if refusal := (yield from self._plan(roles.first_pivots)):
            yield refusal
        assert self._factorisation is not None
        run = Run(self._factorisation, roles)
        if s.is_stepping:
            run.find_units(names.ITERATE)
            run.load(names.ITERATE, (s.x_size, s.y_size), None)
        else:
            self._start(run, ITERATE)
        self._run, seconds = run, 0.0
        while True:
            self._announce(seconds)
            began = time.perf_counter()
            step = yield from run.step(s, self.method.settings.most_violation)
            seconds = time.perf_counter() - began
            self.method.costs["interior_seconds"] += seconds
            self._has_offered = False
            # A limit on passes lets the step at work end, and keeps one pass to measure it.
            is_last = self._passes_left - self._step_passes <= PASSES_PER_CHECK
            self.method.passes += self._passes_left - 1 if is_last else self._step_passes
            self.method.costs["interior_steps"] += 1
            offset = None if self.in_second_run else self.saddle.sense * self.saddle.offset
            wanted = s.follow(step, run.bounds, self.tol, offset)
            log.debug("interior-point step %d: %s", s.steps, step)
            if is_last:
                yield Turn()
            elif wanted is Next.STOP:
                s.is_spent = s.starts >= len(self._depths)
                yield Turn(self._measure(), is_last=s.is_spent)
                self._start(run, BEST if s.best_estimate < s.to_beat else ITERATE)
            else:
                yield self._turn(step, wanted)

    def _plan(self, first_pivots: "FirstPivots") -> Generator[None, None, Turn | None]:
        """Gives the last turn, if the steps are not to be taken now."""
        from ssp_dist.methods.factor.factorisation import Factorisation
        from ssp_dist.methods.factor.subtree import Brief

        s, iteration, nonzeros = self.state, self.iteration, self.store.manifest.nonzeros
        # Steps that have begun go on, even where other workers make them dearer.
        for most_work in (s.most_work, math.inf)[: 1 + s.is_stepping]:
            if (planned := self._factorisation) is not None:
                break
            planned = Factorisation(iteration.short_side, self.store, iteration.saddle)
            for _ in planned.plan(Brief(first_pivots, forecast.STEPS, most_work, s.may_dissect)):
                self.method.team.workspace.report("planning a factorisation", 0, None)
                yield
            if planned.cost is None:
                planned.close()
            else:
                self._factorisation = planned
        assert planned is not None
        if planned.lack:
            return self._do_without(planned.lack)
        if planned.cost is None:
            s.expected_passes = forecast.STEPS * s.most_work / nonzeros
            return Turn(is_last=True)
        self._step_passes = planned.cost.work / nonzeros
        # The sweeps keep all workers busy, and the steps may not.
        s.expected_passes = forecast.STEPS * planned.longest_work * self.method.team.size / nonzeros
        self.method.costs["factor_entries"] = planned.cost.entries
        self.method.costs["factor_bytes"] = planned.cost.kept_bytes
        if not s.is_stepping and self._step_passes > self._passes_left:
            s.not_before = self.method.passes + self._passes_left
            return Turn(is_last=True)
        # A checkpoint of version 2 has no plan, but was in its steps.
        has_begun = s.is_stepping or s.most_work == math.inf
        is_due = has_begun or s.expected_passes <= self._sweeps_need()
        return None if is_due else Turn(is_last=True)

    @property
    def _depths(self) -> list[Depth]:
        """Those of the starts, in turn."""
        s, usual = self.state, [Depth(margin) for margin in _MARGINS]
        if s.least_product and not self.in_second_run:
            return [Depth(0.0, s.least_product), *usual]
        is_near = s.to_beat <= _NEAR or s.began_inside
        return [Depth(math.sqrt(min(max(s.to_beat, 1e-6), 1.0)))] * is_near + usual

    def _start(self, run: "Run", point: Point) -> None:
        s = self.state
        self.iteration.rounds.update_shards()
        self.iteration.copy(point, _FOUND)
        vars(s).update(vars(Course()))
        s.x_size, s.y_size = run.find_units(_FOUND)
        depth = self._depths[s.starts]
        s.mu = run.load(_FOUND, (s.x_size, s.y_size), depth)
        s.closing_steps = int(not depth.margin and s.to_beat <= self.tol)
        s.starts, s.is_stepping = s.starts + 1, True

    def _announce(self, step_seconds: float) -> None:
        left = timedelta(seconds=round(min(step_seconds * self.state.steps_left, 1e9)))
        stage = f"about {left} left, at interior-point step" if left else "interior-point step"
        self.method.team.workspace.report(stage, self.state.steps + 1, None)

    def _turn(self, step: "Step", wanted: Next) -> Turn:
        s, before = self.state, step.before
        if wanted is Next.OFFER:
            measured = self._measure()
            errors = measured.errors
            x_is_feasible = errors.rows.error(self.tol) <= self.tol
            y_is_feasible = self.in_second_run or errors.columns.error(self.tol) <= self.tol
            objectives = abs(errors.primal) + abs(errors.near_dual)
            s.hear(step, errors.size(errors.near_dual), objectives, (x_is_feasible, y_is_feasible))
            return Turn(measured)
        if wanted is Next.RAY_OF_X:
            return Turn(self._ray("unbounded", before.largest_x))
        if wanted is Next.RAY_OF_Y:
            return Turn(self._ray("infeasible", before.largest_y))
        if (latest := self.method.latest) is None or self.in_second_run:
            return Turn()
        size = abs(before.primal) + abs(before.dual) + s.zero_size
        objective = self.saddle.sense * before.primal + self.saddle.offset
        gap = step.fall * before.gap / size if size else 0.0
        return Turn(progress=latest._replace(objective=objective, gap=gap))

    def _measure(self) -> Measured:
        assert self._run is not None
        self._run.save_point(_FOUND)
        measured, s, self._has_offered = self.iteration.measure(_FOUND), self.state, True
        s.best_estimate = min(s.best_estimate, measured.errors.estimate)
        return measured

    def _ray(self, claim: str, largest: float) -> MeasuredRay | None:
        """The iterate has run away, so it is nearly a ray, once its small entries are dropped."""
        assert self._run is not None
        is_long = self.sides.on_long_side(claim)
        test = certificates.long_ray_quality if is_long else certificates.short_ray_quality
        for level in _NOISE_LEVELS:
            self._run.save_ray(RAY, level * largest, claim == "infeasible")
            quality = test(self.iteration.short_side, self.iteration.saddle)
            self.method.passes += 1
            if quality.proves(self.tol) and quality.gain > _LEAST_GAIN:
                return MeasuredRay(claim, quality)
        return None

    def _do_without(self, need: str) -> Turn:
        log.warning("interior-point steps need %s; the sweeps go on without them", need)
        self.state.is_spent = True
        return Turn(is_last=True)

    def close(self) -> None:
        self.notice_deployment(is_active=False)

    def _drop(self) -> None:
        if self._factorisation is not None:
            self._factorisation.close()
        self.notice_deployment(is_active=False)
