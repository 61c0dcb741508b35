"""The sweeps of ssp-dual, with restarts and full passes between them.

Every few sweeps a *check* compares the iterate with its mean since the last restart, and may
restart from the better. A *full pass* measures that point over all rows, and chooses the working
set. Only `Iteration` writes the iterate: a finisher asks it to.
"""

import math
import time
from functools import partial

import numpy as np

from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.methods.base import Method, RowState
from ssp_dist.methods.dual import restarts, tuning
from ssp_dist.methods.dual.full_pass import FullPass
from ssp_dist.methods.dual.part import total
from ssp_dist.methods.dual.points import ANCHOR, ITERATE, MEAN, PARKED, Measured, Occasion, Point
from ssp_dist.methods.dual.rounds import Rounds, review_spacing
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.state import IterationState, Progression, RoundsState
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.scaling import equilibrate
from ssp_dist.methods.saddle.shard import SHARED_BYTES
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.saddle.survey import SurveyPoint
from ssp_dist.methods.saddle.termination import Tallies
from ssp_dist.problems.base import saddle_of, store_of, stores_of
from ssp_dist.problems.saddle import Saddle

_LONG_ROUND_SECONDS = 2.0  # Measurements are then too far apart to show progress alone.


class Iteration:
    # Each deployment makes these anew.
    short_side: ShortSide
    rounds: Rounds
    saddle: Saddle  # the problem that the shards have now

    def __init__(self, method: Method):
        self._method, self._team, self._store = method, method.team, store_of(method.problem)
        self._users_saddle, self._manifest = saddle_of(method.problem), self._store.manifest
        self._most_violation = method.settings.most_violation
        self.state, self.rounds_state = IterationState(), RoundsState()

    # The workers and their vectors

    def deploy(self, saddle: Saddle, along_coordinates: RowState, along_rows: RowState) -> None:
        """Starts the shards on `saddle`, with these vectors. `resume` must follow."""
        is_cut, fewest = self._manifest.parts > 0, 2
        if saddle.least_squares and not is_cut:
            fewest = tuning.FEWEST_WORKERS_FOR_LEAST_SQUARES
        short_bytes = 0 if is_cut else SHARED_BYTES * self._method.short  # Parts count their own.
        shard = partial(DualShard, self._users_saddle)
        self._team.deploy(stores_of(self._method.problem), shard, short_bytes, {}, fewest)
        self.short_side = ShortSide.spread(self._team, self._store, self._users_saddle)
        self.push(along_coordinates, along_rows)
        self.turn_to(saddle)
        self._parked_saddle = saddle

    def turn_to(self, saddle: Saddle) -> None:
        """Gives the shards another problem on the same matrix, and keeps every vector."""
        self.saddle = saddle
        self.short_side.set_saddle(saddle, self._store)
        states = self.state, self.rounds_state
        self.rounds = Rounds(self._method, self.short_side, saddle, *states)

    def resume(self) -> None:
        if self.state.has_started:
            self.rounds.place(total(self._team.call(DualShard.restore_working_set)))

    def push(self, along_coordinates: RowState, along_rows: RowState) -> None:
        """Hands out whole vectors, which are in stored order."""
        self.short_side.push_rows(along_rows)
        self.short_side.push(along_coordinates)

    def pull(self, name: str, along_rows: bool) -> Spool:
        return self.short_side.pull_rows(name) if along_rows else self.short_side.pull(name)

    def keep(self, measured: Measured, target: Point) -> None:
        self.copy(measured.point, target)

    def copy(self, source: Point, target: Point) -> None:
        self._copy_rows(source.y, target.y)
        self._copy_coordinates(source.x, target.x)

    # The usual course: start, then sweep and check in turn

    def warm_start(self, x: Vector, y: Vector, has_both: bool) -> RowState:
        self.state.is_warm = has_both
        return {ITERATE.x: x, ITERATE.y: y}

    def start(self, passes_left: float) -> Measured:
        """Finds the first steps, and measures the first point."""
        s, saddle, nonzeros = self.state, self._users_saddle, self._manifest.nonzeros
        limit = saddle.limit_scales if saddle.has_cones else None
        scaling = equilibrate(
            self.short_side, nonzeros, passes_left / 4, not saddle.transposed, limit
        )
        self._method.passes += scaling.passes
        s.has_started = True
        self._forget(scaling.primal_weight)
        self._copy_coordinates(1.0, "factor")
        if not (s.is_warm and saddle.is_lp and passes_left > tuning.PASSES_PER_CHECK):
            return self._begin(Occasion.START)
        for _ in range(tuning.WARM_ADAPTATIONS):  # Each restarts as if the point had come from 0.
            self._copy_rows(None, ANCHOR.y)
            self._copy_coordinates(0.0, ANCHOR.x)
            self._restart(False, math.inf, None)
        s.age, s.margin = tuning.WARM_AGE, tuning.LEAST_MARGIN
        measured = self._begin(Occasion.WARM_START)
        self.check_after(tuning.WARM_FIRST_CHECK)
        return measured

    def check_is_due(self, passes_left: float) -> bool:
        return self.state.until_check == 0 and passes_left > tuning.PASSES_PER_CHECK

    def sweep(self, passes_left: float, stage: str) -> None:
        """Sweeps until a check is due, or until the driver should look at its limits."""
        s, fraction, began = self.state, self.working_fraction, time.perf_counter()
        work = fraction * self._manifest.nonzeros + self.short_side.length + 1
        prompt = max(tuning.WORK_PER_STEP / work, self.rounds.sweeps_per_round)
        allowed = min(prompt, (passes_left - 1) / fraction, s.until_check or math.inf)
        sweeps, passes = self.rounds.sweep(max(1, int(allowed)))
        s.age += sweeps
        s.since_restart += sweeps
        s.until_check = max(s.until_check - sweeps, 0)
        s.work_since_full_pass += passes
        seconds = time.perf_counter() - began
        self._method.costs["sweep_seconds"] += seconds
        if seconds > _LONG_ROUND_SECONDS:
            self._team.workspace.report(f"{stage}, round", self._method.rounds, None)

    def check(
        self, next_weight: float | None = None, must_measure: bool = False
    ) -> Measured | None:
        """Restarts if that is due, and measures the better point if a full pass is due.

        A restart adapts the primal weight, unless `next_weight` gives it.
        """
        s = self.state
        self._schedule_check()
        of_iterate, of_mean = self._residuals()
        use_mean = bool(of_mean < of_iterate)
        residual = math.sqrt(of_mean if use_mean else of_iterate)
        if self._diverged(residual):
            self._go_back()
            return self._full_pass(Occasion.CHECK, s.restart_residual)
        restart = (
            residual < tuning.SUFFICIENT_DECAY * s.restart_residual
            or s.previous_residual < residual < tuning.NECESSARY_DECAY * s.restart_residual
            or s.since_restart > tuning.LONGEST_EPOCH * s.age
        )
        s.previous_residual = math.inf if restart else residual
        if restart:
            self._restart(use_mean, residual, next_weight)
        is_due = must_measure or self._full_pass_due(residual, restart)
        s.restarts += restart and (is_due or self.working_fraction == 1)
        if not is_due:
            return None
        return self._full_pass(Occasion.CHECK, residual, use_mean and not restart, restart)

    def measure_iterate(self) -> Measured:
        return self._full_pass(Occasion.REQUEST)

    def expect_progress(self, measured: Measured) -> None:
        """Puts off an LP's next full pass until its error could be small enough to act on."""
        excess = measured.errors.estimate / (tuning.USEFUL_ESTIMATE * self._method.settings.tol)
        growth = max(1.0, excess) ** (1 / tuning.FASTEST_DECAY)
        self.state.measure_after = self.state.age * min(growth, tuning.LONGEST_UNMEASURED)

    @property
    def working_fraction(self) -> float:
        return self.rounds_state.working_fraction

    # What finishers ask for

    def measure(self, point: Point) -> Measured:
        """Measures a finisher's own point, which must be within its bounds. The iterate stays."""
        self._method.passes += 1
        tallies = Tallies(*self.short_side.run(SurveyPoint(point.y, point.x)))
        return Measured(point, tallies, self._users_saddle, self._most_violation, Occasion.REQUEST)

    def jump_to(self, point: Point) -> Measured:
        """Goes on from `point`, with the present steps."""
        self._set_iterate(point, "factor")
        self.state.restart_residual = self.state.previous_residual = math.inf
        return self._begin(Occasion.JUMP)

    def park(self, measured: Measured) -> None:
        """Sets a point aside with the present steps, so that `unpark` can go on from it."""
        s, self._parked_saddle = self.state, self.saddle
        self.keep(measured, PARKED)
        self._copy_coordinates("factor", "parked_factor")
        s.parked_first_weight, s.parked_weight = s.first_primal_weight, s.primal_weight
        s.parked_age, s.parked_restarts = s.age, s.restarts

    def unpark(self) -> Measured:
        s = self.state
        self._forget(s.parked_first_weight)
        s.primal_weight, s.age, s.restarts = s.parked_weight, s.parked_age, s.parked_restarts
        self._set_iterate(PARKED, "parked_factor")
        if self.saddle is not self._parked_saddle:
            self.turn_to(self._parked_saddle)
        return self._begin(Occasion.RETURN)

    def move_with_parked_steps(self, point: Point) -> Measured:
        self.state.primal_weight = self.state.parked_weight
        self._set_iterate(point, "parked_factor")
        return self._begin(Occasion.REQUEST)

    def start_afresh(self, saddle: Saddle) -> Measured:
        """Starts on another problem from 0, and keeps only the scales."""
        self._forget(1.0)
        self._set_iterate(None, 1.0)
        self.turn_to(saddle)
        return self._begin(Occasion.START)

    def restart_with_weight(self, weight: float, measured: Measured | None = None) -> None:
        """Restarts from the iterate or from the point just measured, and adapts no step."""
        s, from_mean = self.state, measured is not None and measured.point.y == MEAN.y
        self.rounds.over_working_set(restarts.Restart(from_mean, s.primal_weight))
        s.primal_weight = s.first_primal_weight = s.full_pass_weight = weight
        s.anchor_size = self.short_side.apply(partial(restarts.drop_anchor, weight))
        self.rounds.steps_changed()
        s.since_restart = s.measure_after = 0
        s.restart_residual = s.previous_residual = s.full_pass_residual = math.inf

    def reset_age(self) -> None:
        self.state.age = 0

    def check_after(self, sweeps: int) -> None:
        """Puts the next check so many sweeps ahead, rounded up to a review and a whole round."""
        s = self.state
        end = s.age + sweeps + -(s.age + sweeps) % review_spacing(s.age + sweeps)
        s.until_check = end - s.age + (s.age - end) % self.rounds.sweeps_per_round

    # The parts of those

    def _forget(self, primal_weight: float) -> None:
        vars(self.state).update(vars(Progression(primal_weight, primal_weight)))

    def _set_iterate(self, point: Point | None, factor: str | float) -> None:
        """None stands for the origin. `_begin` must follow."""
        self.rounds.update_shards(for_good=True)
        self._copy_rows(point.y if point else None, ITERATE.y)
        self._copy_coordinates(point.x if point else 0.0, ITERATE.x)
        self._copy_coordinates(factor, "factor")

    def _copy_rows(self, source: str | None, target: str) -> None:
        self._team.call(DualShard.copy, source, target)
        if self._manifest.linking:
            _copy(source or 0.0, target, self.short_side.linking)

    def _copy_coordinates(self, source: str | float, target: str) -> None:
        self.short_side.apply(partial(_copy, source, target))

    def _begin(self, occasion: Occasion) -> Measured:
        """Moves a new iterate within its bounds, measures it, and makes it the anchor."""
        s = self.state
        self.rounds.steps_changed()
        measured = self._full_pass(occasion, first=True)
        s.since_restart = 0
        s.anchor_size = self.short_side.apply(partial(restarts.drop_anchor, s.primal_weight))
        return measured

    def _full_pass(
        self,
        occasion: Occasion,
        residual: float = math.inf,
        of_mean: bool = False,
        restarted: bool = False,
        first: bool = False,
    ) -> Measured:
        """`residual` is the point's on the working set, if a check has just found it."""
        s, long = self.state, max(self._manifest.long, 1)
        extra = min(tuning.FREE_FRACTION * long, tuning.MOST_FREE_ROWS)
        extra += tuning.MARGIN_PER_COORDINATE * s.margin * self.short_side.length
        self.rounds.update_shards(for_good=True)
        job = FullPass(self.saddle, s.primal_weight, of_mean, first, s.margin, extra / long)
        found, of_coordinates = self.short_side.run(job)
        self._method.passes += 1
        self.rounds.place(found.activity)
        self._schedule_check()
        s.work_since_full_pass, s.full_pass_weight = 0.0, s.primal_weight
        s.full_pass_residual = math.sqrt(residual**2 + found.missed)
        if found.missed > residual**2:
            s.margin = min(tuning.MARGIN_GROWTH * s.margin, tuning.MOST_MARGIN)
        elif self.rounds.pays_for_each_sweep:
            s.margin = max(tuning.MARGIN_DECAY * s.margin, tuning.LEAST_MARGIN_WITH_MESSAGES)
        else:
            s.margin = max(tuning.MARGIN_DECAY * s.margin, tuning.LEAST_MARGIN)
        point = Point("work", MEAN.y if of_mean else ITERATE.y)
        tallies = Tallies(found.tally, of_coordinates)
        return Measured(
            point, tallies, self._users_saddle, self._most_violation, occasion, restarted
        )

    def _residuals(self) -> np.ndarray:
        """Gives the squared residuals of the iterate and of the mean, on the working set."""
        job = restarts.Residuals(self.state.primal_weight, self.saddle.has_cones)
        of_rows, of_coordinates = self.rounds.over_working_set(job)
        return of_rows + of_coordinates

    def _diverged(self, residual: float) -> bool:
        """A residual near 0 can jump by rounding, so one step must also outgrow the whole point."""
        s = self.state
        if residual <= tuning.DIVERGED * max(s.restart_residual, s.full_pass_residual):
            return math.isinf(residual)
        return not residual**2 <= s.anchor_size

    def _full_pass_due(self, residual: float, restarted: bool) -> bool:
        """One is due once the working set is nearly solved, or has had more work than it takes."""
        s = self.state
        fixed_cost = tuning.FULL_PASS_NONZEROS / (self._manifest.nonzeros + 1)
        enough = 1 if restarted else tuning.SWEEPS_PER_FULL_PASS * (1 + fixed_cost)
        if self.working_fraction == 1 and s.age < s.measure_after and residual > 0:
            return False
        return (
            residual <= tuning.WORKING_SET_PROGRESS * s.full_pass_residual
            or tuning.WORKING_SET_DRIFT * s.primal_weight < s.full_pass_weight
            or s.work_since_full_pass >= enough
        )

    def _restart(self, from_mean: bool, residual: float, weight: float | None) -> None:
        s, old_weight = self.state, self.state.primal_weight
        total_x, total_y = self.rounds.restart(from_mean).tolist()
        s.primal_weight = weight or restarts.adapted_weight(
            old_weight, s.first_primal_weight, total_x, total_y
        )
        length = self.short_side.length
        adapt = restarts.AdaptFactors(old_weight, s.primal_weight, total_x, total_y, length)
        s.anchor_size = self.short_side.apply(adapt)
        self.rounds.steps_changed()
        s.since_restart, s.restart_residual = 0, residual

    def _go_back(self) -> None:
        """Takes up the anchor again, with shorter steps."""
        s = self.state
        self.rounds.over_working_set(restarts.GoBack())
        self.rounds.assume_full_overlap()
        self.rounds.steps_changed()
        s.damping *= tuning.DAMPING_GROWTH
        s.since_restart, s.restart_residual = 0, 10 * s.restart_residual or 1.0

    def _schedule_check(self) -> None:
        swept = self.working_fraction * self._manifest.nonzeros
        # The working set of a store that is cut never becomes small.
        are_long = swept > tuning.LONG_SWEEP_NONZEROS and not self._manifest.parts
        fewest = tuning.FEWEST_LONG_SWEEPS if are_long else tuning.FEWEST_BETWEEN_CHECKS
        fewest = max(
            fewest, int(min(tuning.CHECK_NONZEROS / (swept + 1), tuning.MOST_CHEAP_SWEEPS))
        )
        self.check_after(max(fewest, int(tuning.CHECK_SPACING * math.sqrt(self.state.age))))


def _copy(source: str | float, target: str, coordinates: Coordinates) -> None:
    is_name = isinstance(source, str)
    coordinates[target] = coordinates[str(source)] if is_name else np.full(len(coordinates), source)
