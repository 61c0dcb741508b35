"""Feasibility polishing: from a point that is nearly optimal to a pair that is feasible.

Feasibility alone is far easier than optimality (Applegate and others, arXiv 2501.07018), and the
gap between a feasible x and a feasible y bounds the optimum. So the iterate is parked, and each
side is made feasible in turn from there. The shorter a side's steps, the less its objective pulls
against its constraints. They are shortened in stages, which keeps a gap several times smaller than
dropping the objective at once would.
"""

import math

from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.iteration import Iteration
from ssp_dist.methods.dual.state import DualState, Phase
from ssp_dist.methods.saddle.termination import Errors, Tallies


def is_due(s: DualState, errors: Errors, tol: float) -> bool:
    is_overdue = s.sweeps >= tuning.RETRY_AFTER * s.polished_at
    below = max(s.polish_below, is_overdue * s.polished_estimate)
    return errors.estimate <= below * tol and s.sweeps >= s.polish_after


class Polishing:
    """It is over once the state's `sides_to_polish` is empty; the parked iterate is then next."""

    def __init__(self, state: DualState, iteration: Iteration, tol: float):
        self._state, self._iteration, self._tol = state, iteration, tol

    def begin(self, errors: Errors, of_mean: bool) -> None:
        """Straight after the full pass that gave `errors`. Does nothing if both are feasible."""
        s, tol = self._state, self._tol
        s.bounds_are_distant = errors.gap > tuning.DISTANT_GAP * tol
        # y goes first: it takes fewer sweeps, and may show that the gap is too wide.
        wanted = {
            "y": s.bounds_are_distant or errors.columns.error(tol) > tol,
            "x": errors.rows.error(tol) > tol,
        }
        s.sides_to_polish = [side for side in wanted if wanted[side]]
        if not s.sides_to_polish:
            return
        s.polished_at, s.polished_estimate = s.sweeps, errors.estimate / tol
        s.rough_primal, s.rough_size = errors.primal, errors.size(errors.near_dual)
        s.polished_dual = errors.dual
        s.phase, s.other_side, s.polish_stage = Phase.POLISHING, "parked", 0
        self._iteration.park(of_mean)
        self._next_stage(of_mean)

    def advance(self) -> Tallies | None:
        """After some sweeps. At the end, gives the tallies of the polished pair."""
        s, iteration = self._state, self._iteration
        if s.polish_stage <= tuning.POLISH_STAGES:
            # Rows outside the working set must not be left behind while the objective still pulls.
            is_due = s.work_since_full_pass > tuning.POLISH_WORK_PER_FULL_PASS
            if is_due and s.working_share < 1:
                errors = Errors(iteration.saddle, iteration.full_pass(), strict=True)
                if self._is_feasible(errors):
                    return self._next_side(errors, of_mean=False)
            self._next_stage()
            return None
        check = iteration.check(self._weight(tuning.POLISH_LATE_CHANGE))
        is_late = s.sweeps >= max(tuning.FEWEST_POLISH_SWEEPS, s.polished_at)
        if check.full_pass_due or is_late:
            tallies = iteration.full_pass(check.of_mean, check.residual)
            errors = Errors(iteration.saddle, tallies, strict=True)
            if self._is_feasible(errors):
                return self._next_side(errors, check.of_mean)
            # The objective settles long before the last violations have gone.
            gap = (errors.primal - s.polished_dual) / s.rough_size
            may_close = tuning.GAP_MOVES_LEFT * abs(gap - s.polishing_gap)
            hopeless = min(self._tol + may_close, tuning.HOPELESS_GAP * self._tol)
            s.polishing_gap = gap
            if s.sides_to_polish == ["x"] and gap > hopeless:
                self.missed_by(gap)
                return None
        if is_late:
            s.sides_to_polish = []
            s.polish_after = int(tuning.WAIT_AFTER_FAILURE * s.polished_at) + tuning.LEAST_WAIT
        return None

    def missed_by(self, gap: float) -> None:
        """The next try waits for an estimate that would have been small enough this time."""
        s, (least, most) = self._state, tuning.POLISH_TIGHTENING
        s.polish_below = s.polished_estimate * min(max(most * self._tol / (gap or 1), least), most)
        s.polish_below = max(s.polish_below, tuning.LEAST_POLISH_BELOW)
        s.sides_to_polish, s.polish_after = [], int(tuning.WAIT_AFTER_GAP * s.polished_at) + 1

    @property
    def _moves_short(self) -> bool:
        """Whether the side being polished lies along the coordinates."""
        return (self._state.sides_to_polish[0] == "x") != self._iteration.saddle.transposed

    def _weight(self, change: float) -> float:
        """The primal weight that multiplies the steps of the side being polished by `change`."""
        return self._state.primal_weight * (1 / change if self._moves_short else change)

    def _gap(self, errors: Errors) -> float:
        return abs(self._state.rough_primal - errors.dual) / self._state.rough_size

    def _is_feasible(self, errors: Errors) -> bool:
        s, tol = self._state, self._tol
        if s.sides_to_polish[0] == "x":
            return errors.rows.error(tol) <= tol
        if s.bounds_are_distant and not self._gap(errors) <= tuning.DISTANT_GAP * tol:
            return False
        return errors.columns.error(tol) <= tol

    def _next_stage(self, from_mean: bool = False) -> None:
        s = self._state
        self._iteration.restart_with_weight(self._weight(tuning.POLISH_STEP_CHANGE), from_mean)
        s.polish_stage += 1
        if s.polish_stage <= tuning.POLISH_STAGES:
            fewest, most = tuning.SWEEPS_PER_STAGE
            sweeps = math.ceil(tuning.STAGE_SHARE * s.polished_at)
            self._iteration.check_after(min(max(sweeps, fewest), most))
        else:
            s.sweeps, s.polishing_gap = 0, math.inf
            self._iteration.check_after(tuning.FEWEST_LONG_SWEEPS)

    def _next_side(self, errors: Errors, of_mean: bool) -> Tallies | None:
        s, iteration, moved_short = self._state, self._iteration, self._moves_short
        side = s.sides_to_polish.pop(0)
        if side == "y" and self._gap(errors) > tuning.HOPELESS_GAP * self._tol:
            self.missed_by(self._gap(errors))
            return None
        s.primal_weight, s.polished_dual = s.parked_weights[1], errors.dual
        if s.sides_to_polish:
            iteration.keep_measured(of_mean, "polished")
            s.other_side, s.polish_stage = "polished", 0
            iteration.take_up("parked", "parked_x", "parked_factor")
            iteration.begin()
            self._next_stage()
            return None
        if moved_short:
            iteration.take_up(s.other_side, "work", "parked_factor")
        else:
            iteration.take_up("mean" if of_mean else "y", f"{s.other_side}_x", "parked_factor")
        return iteration.begin()
