"""ssp-dual on one saddle problem: rounds, with restarts and full passes between them.

Every few sweeps a *check* compares the point with the mean since the last restart, and may restart
from the better. A *full pass* tallies that point over all rows, and chooses the working set.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ssp_dist.methods.base import Method
from ssp_dist.methods.dual import restarts, tuning
from ssp_dist.methods.dual.full_pass import FullPass
from ssp_dist.methods.dual.part import total
from ssp_dist.methods.dual.rounds import Rounds, review_spacing
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.state import DualState
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.saddle.termination import Tallies
from ssp_dist.problems.saddle import Saddle
from ssp_dist.store.base import Store


class Check(NamedTuple):
    of_mean: bool  # whether the mean is the point to measure
    residual: float  # the length of a step from there, on the working set
    restarted: bool
    full_pass_due: bool


class Iteration:
    def __init__(self, method: Method, short_side: ShortSide, saddle: Saddle, store: Store):
        """Turns the shards to `saddle`. `begin` or `resume` must follow."""
        self._method, self._team, self._manifest = method, method.team, store.manifest
        self._state: DualState = method.state
        self.saddle, self._short_side, self._nonzeros = saddle, short_side, store.manifest.nonzeros
        short_side.set_saddle(saddle, store)
        self.rounds = Rounds(method, short_side, saddle, self._nonzeros)

    def begin(self) -> Tallies:
        """Starts an epoch from the vectors "x" and "y", with the state's primal weight."""
        s = self._state
        self.rounds.steps_changed()
        tallies = self.full_pass(first=True)
        s.since_restart, s.mean_cones, s.anchor_cones = 0, s.cones, s.cones
        s.anchor_size = self._short_side.apply(partial(restarts.drop_anchor, s.primal_weight))
        return tallies

    def begin_warm(self) -> Tallies:
        """`begin`, after restarts as if the point had come from 0."""
        for _ in range(tuning.WARM_ADAPTATIONS):
            self.copy_rows(None, "anchor")
            self.copy_short(0.0, "anchor_x")
            self._restart(False, math.inf, None)
        self._state.sweeps, self._state.margin = tuning.WARM_SWEEPS, tuning.LEAST_MARGIN
        tallies = self.begin()
        self.check_after(tuning.WARM_FIRST_CHECK)
        return tallies

    def resume(self) -> None:
        """From a snapshot."""
        self.rounds.place(total(self._team.call(DualShard.restore_working_set)))

    def check(self, next_weight: float | None = None) -> Check:
        """A restart adapts the primal weight, unless it is given."""
        s = self._state
        self._schedule_check()
        of_point, of_mean = self._residuals()
        use_mean = bool(of_mean < of_point)
        residual = math.sqrt(of_mean if use_mean else of_point)
        if self._diverged(residual):
            self._go_back()
            return Check(False, s.restart_residual, restarted=False, full_pass_due=True)
        restart = (
            residual < tuning.SUFFICIENT_DECAY * s.restart_residual
            or s.previous_residual < residual < tuning.NECESSARY_DECAY * s.restart_residual
            or s.since_restart > tuning.LONGEST_EPOCH * s.sweeps
        )
        s.previous_residual = math.inf if restart else residual
        if restart:
            self._restart(use_mean, residual, next_weight)
        due = self._full_pass_due(residual, restart)
        return Check(use_mean and not restart, residual, restart, due)

    def full_pass(
        self, of_mean: bool = False, residual: float = math.inf, first: bool = False
    ) -> Tallies:
        """Of the mean only straight after a check, which also gives `residual`."""
        s, cones, long = self._state, self.saddle.cones, max(self._manifest.long, 1)
        extra = min(tuning.FREE_SHARE * long, tuning.MOST_FREE_ROWS)
        extra += tuning.MARGIN_PER_COORDINATE * s.margin * self._short_side.length
        self.rounds.update_shards(for_good=True)
        job = FullPass(self.saddle, s.primal_weight, of_mean, first, s.margin, extra / long)
        of_cones = cones.product(s.mean_cones if of_mean else s.cones) if cones else None
        (tally, missed, activity), of_coordinates = self._short_side.run(job, of_cones)
        self._method.passes += 1
        self.rounds.place(activity)
        self._schedule_check()
        s.work_since_full_pass, s.full_pass_weight = 0.0, s.primal_weight
        s.full_pass_residual = math.sqrt(residual**2 + missed)
        if missed > residual**2:
            s.margin = min(tuning.MARGIN_GROWTH * s.margin, tuning.MOST_MARGIN)
        elif self.rounds.pays_for_each_sweep:
            s.margin = max(tuning.MARGIN_DECAY * s.margin, tuning.LEAST_MARGIN_WITH_MESSAGES)
        else:
            s.margin = max(tuning.MARGIN_DECAY * s.margin, tuning.LEAST_MARGIN)
        return Tallies(tally, of_coordinates)

    def copy_rows(self, source: str | None, target: str) -> None:
        """None is zeros. After a copy to "y", `begin` must follow."""
        self.rounds.update_shards(for_good=target == "y")
        self._team.call(DualShard.copy, source, target)

    def copy_short(self, source: str | float, target: str) -> None:
        """From a vector of the coordinates, or a number. After a copy to "x", the same."""
        self._short_side.apply(partial(_copy, source, target))

    def keep_measured(self, of_mean: bool, under: str) -> None:
        """Sets aside the point of the full pass just made, as `under` and `under`_x."""
        self._team.call(DualShard.copy, "mean" if of_mean else "y", under)
        self.copy_short("work", f"{under}_x")

    def park(self, of_mean: bool = False) -> None:
        """Sets aside the point of the full pass just made, with its steps."""
        s = self._state
        self.keep_measured(of_mean, "parked")
        self.copy_short("factor", "parked_factor")
        s.parked_weights = s.first_primal_weight, s.primal_weight

    def take_up(self, y: str | None, x: str | float, factor: str | float) -> None:
        """Copies these to the iterate. `begin` must follow."""
        self.copy_rows(y, "y")
        self.copy_short(x, "x")
        self.copy_short(factor, "factor")

    def restart_with_weight(self, weight: float, from_mean: bool = False) -> None:
        """Starts an epoch with this primal weight, and adapts nothing. It needs no full pass."""
        s = self._state
        self.rounds.over_working_set(restarts.Restart(from_mean, s.primal_weight))
        s.primal_weight = s.first_primal_weight = s.full_pass_weight = weight
        s.anchor_size = self._short_side.apply(partial(restarts.drop_anchor, weight))
        self.rounds.steps_changed()
        s.since_restart = s.measure_after = 0
        s.restart_residual = s.previous_residual = s.full_pass_residual = math.inf

    def check_after(self, sweeps: int) -> None:
        """Or a few more, to end with a whole round and a review."""
        s = self._state
        end = s.sweeps + sweeps + -(s.sweeps + sweeps) % review_spacing(s.sweeps + sweeps)
        s.until_check = end - s.sweeps + (s.sweeps - end) % self.rounds.sweeps_per_round

    def expect_error(self, excess: float) -> None:
        """After a measurement whose error is `excess` times what would be of use."""
        growth = max(1.0, excess) ** (1 / tuning.FASTEST_DECAY)
        self._state.measure_after = self._state.sweeps * min(growth, tuning.LONGEST_UNMEASURED)

    def _residuals(self) -> np.ndarray:
        s, cones, held = self._state, self.saddle.cones, self._short_side.held
        to_mean = cones.product(s.mean_cones - s.cones) if cones else None
        job = restarts.Residuals(s.primal_weight)
        of_rows, of_coordinates = self.rounds.over_working_set(job, to_mean)
        if cones is not None:
            step = restarts.steps(held, s.primal_weight)
            points = (s.cones, held["x"]), (s.mean_cones, held["mean_x"])
            of_rows = of_rows + [cones.step(*point, step)[1] for point in points]
        return of_rows + of_coordinates

    def _diverged(self, residual: float) -> bool:
        """A residual near 0 can jump by rounding, so one step must also outgrow the whole point."""
        s = self._state
        if residual <= tuning.DIVERGED * max(s.restart_residual, s.full_pass_residual):
            return math.isinf(residual)
        return not residual**2 <= s.anchor_size

    def _full_pass_due(self, residual: float, restarted: bool) -> bool:
        """Once the working set is nearly solved, or has had more work than a full pass takes."""
        s = self._state
        fixed_cost = tuning.FULL_PASS_NONZEROS / (self._nonzeros + 1)
        enough = 1 if restarted else tuning.SWEEPS_PER_FULL_PASS * (1 + fixed_cost)
        if s.working_share == 1 and s.sweeps < s.measure_after and residual > 0:
            return False
        return (
            residual <= tuning.WORKING_SET_PROGRESS * s.full_pass_residual
            or tuning.WORKING_SET_DRIFT * s.primal_weight < s.full_pass_weight
            or s.work_since_full_pass >= enough
        )

    def _restart(self, from_mean: bool, residual: float, weight: float | None) -> None:
        s, cones, overlap = self._state, self.saddle.cones, self.rounds.overlap
        chosen, old_weight = s.mean_cones if from_mean else s.cones, s.primal_weight
        pressure = cones.product(chosen - s.anchor_cones, power=2) / overlap if cones else None
        total_x, total_y = self.rounds.restart(from_mean, pressure).tolist()
        s.primal_weight = weight or restarts.adapted_weight(
            old_weight, s.first_primal_weight, total_x, total_y
        )
        length = self._short_side.length
        adapt = restarts.AdaptFactors(old_weight, s.primal_weight, total_x, total_y, length)
        s.anchor_size = self._short_side.apply(adapt)
        self.rounds.steps_changed()
        s.cones = s.mean_cones = s.anchor_cones = chosen
        s.since_restart, s.restart_residual = 0, residual

    def _go_back(self) -> None:
        """Takes up the last restart's point again, with shorter steps."""
        s = self._state
        self.rounds.over_working_set(restarts.GoBack())
        s.cones = s.mean_cones = s.anchor_cones
        s.damping *= tuning.DAMPING_GROWTH
        s.since_restart, s.overlap = 0, float(self._team.size)
        s.restart_residual = 10 * s.restart_residual or 1.0

    def _schedule_check(self) -> None:
        s = self._state
        long_sweeps = s.working_share * self._nonzeros > tuning.LONG_SWEEP_NONZEROS
        long_sweeps &= not self._manifest.parts  # a cut's working set is never small
        fewest = tuning.FEWEST_LONG_SWEEPS if long_sweeps else tuning.FEWEST_BETWEEN_CHECKS
        cheap = tuning.CHECK_NONZEROS / (s.working_share * self._nonzeros + 1)
        fewest = max(fewest, int(min(cheap, tuning.MOST_CHEAP_SWEEPS)))
        self.check_after(max(fewest, int(tuning.CHECK_SPACING * math.sqrt(s.sweeps))))


def _copy(source: str | float, target: str, coordinates: Coordinates) -> None:
    is_name = isinstance(source, str)
    coordinates[target] = coordinates[str(source)] if is_name else np.full(len(coordinates), source)
