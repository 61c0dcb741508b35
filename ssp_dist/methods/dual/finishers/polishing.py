"""Feasibility polishing: from a point that is nearly optimal to a pair that is feasible.

Feasibility alone is far easier than optimality (Applegate and others, arXiv 2501.07018), and the
gap between a feasible x and a feasible y bounds the optimum. So the iterate is parked, and each
side is made feasible in turn from there. The shorter a side's steps, the less its objective pulls
against its constraints. They are shortened in stages, which keeps a gap several times smaller than
dropping the objective at once would. In this file, the sides "x" and "y" are the user's.
"""

import math
from dataclasses import dataclass, field

from ssp_dist.methods.base import Measurement
from ssp_dist.methods.dual.finishers.base import Finisher, Turn
from ssp_dist.methods.dual.points import PARKED, PARKED_VECTORS, Measured, Occasion, Point, Vectors
from ssp_dist.methods.dual.tuning import FEWEST_LONG_SWEEPS, USEFUL_ESTIMATE
from ssp_dist.methods.saddle.termination import Errors

_STAGES, _STEP_CHANGE = 5, 0.01  # After these, the objective hardly pulls.
# Each later restart shortens the steps by this. Adapting them would bring the objective back.
_LATE_STEP_CHANGE = 0.2
# A stage lasts this fraction of the run's age, within these bounds.
_STAGE_FRACTION, _SWEEPS_PER_STAGE = 0.01, (8, 32)
_WORK_PER_FULL_PASS = 10  # in passes
_FEWEST_SWEEPS = 400  # A side gives up after these, or after as many as the run has had.
# Gaps are in units of `tol`. Beside a small estimate, one this wide comes from distant bounds.
_DISTANT_GAP = 10
_HOPELESS_GAP = 1.5  # With a feasible y, making x feasible will not close a gap this wide.
_GAP_MOVES_LEFT = 2  # Nor will it close a smaller one by more than so many times its last move.
# The next try waits for the estimate to fall by a factor in this range, but not below the least.
_TIGHTENING, _LEAST_DUE_BELOW = (0.1, 0.8), 1e-3
# It also waits for the age to grow, so that tries take a bounded fraction of the work.
_WAIT_AFTER_GAP, _WAIT_AFTER_FAILURE, _LEAST_WAIT = 1.1, 1.5, 50
# Once the age has grown this much, any lower estimate will do, as the gap follows it only loosely.
_RETRY_AFTER = 1.3

_POLISHED = Point("polished_x", "polished")  # It holds the feasible y while x is polished.


@dataclass
class PolishingState:
    due_below: float = USEFUL_ESTIMATE  # the estimate of the gap, in units of `tol`
    not_before: int = 0  # an age

    # These describe the point from which the last try began.
    began_at: int = 0  # an age
    began_estimate: float = 0.0  # in units of `tol`
    rough_primal: float = 0.0
    rough_size: float = 1.0  # what the gap is relative to
    bounds_are_distant: bool = False

    sides: list[str] = field(default_factory=list)  # those that are still to be polished, in turn
    stage: int = 0
    has_polished_y: bool = False
    feasible_dual: float = 0.0  # the objective of the y that is feasible
    last_gap: float = math.inf  # from x to that, at the last measurement


class Polishing(Finisher):
    name, state_type = "polishing", PolishingState
    state: PolishingState

    @property
    def vectors(self) -> Vectors:
        return PARKED_VECTORS | (_POLISHED.vectors if self.state.has_polished_y else Vectors())

    def is_due(self, measured: Measured) -> bool:
        s, age = self.state, self.iteration.state.age
        if measured.occasion is Occasion.JUMP:  # Earlier failures say nothing about this point.
            s.not_before = 0
        if not self.saddle.is_lp or age < s.not_before:
            return False
        if self.saddle.has_squares:  # The gradient moves with x, so no y is feasible on its own.
            return False
        below = max(s.due_below, (age >= _RETRY_AFTER * s.began_at) * s.began_estimate)
        errors = measured.errors
        return errors.estimate <= below * self.tol and bool(self._infeasible_sides(errors))

    def begin(self, measured: Measured) -> Turn:
        s, errors = self.state, measured.errors
        s.began_at, s.began_estimate = self.iteration.state.age, errors.estimate / self.tol
        s.rough_primal, s.rough_size = errors.primal, errors.size(errors.near_dual)
        s.bounds_are_distant, s.feasible_dual = errors.gap > _DISTANT_GAP * self.tol, errors.dual
        s.sides, s.stage, s.has_polished_y = self._infeasible_sides(errors), 0, False
        self.iteration.park(measured)
        self._next_stage(measured)
        return Turn()

    def advance(self, passes_left: float) -> Turn:
        s, iteration, latest = self.state, self.iteration, self.method.latest
        if not iteration.check_is_due(passes_left):
            iteration.sweep(passes_left, self.name)
            return Turn()
        pair = self._end_stage() if s.stage <= _STAGES else self._check()
        # After a full pass, a copy of the last figures shows that the run is still at work.
        is_news = latest is not None and iteration.state.work_since_full_pass == 0
        return Turn(pair, not s.sides, Measurement(*latest) if latest and is_news else None)

    def end(self) -> Measured:
        return self.iteration.unpark()

    def _infeasible_sides(self, errors: Errors) -> list[str]:
        """y goes first, since it takes fewer sweeps and may show that the gap is too wide."""
        tol = self.tol
        wants_y = errors.gap > _DISTANT_GAP * tol or errors.columns.error(tol) > tol
        return ["y"] * wants_y + ["x"] * (errors.rows.error(tol) > tol)

    def _end_stage(self) -> Measured | None:
        """Like `_check` and `_next_side`, it gives the polished pair once there is one."""
        iteration = self.iteration
        # Rows outside the working set must not be left behind while the objective still pulls.
        is_due = iteration.state.work_since_full_pass > _WORK_PER_FULL_PASS
        if is_due and iteration.working_fraction < 1:
            measured = iteration.measure_iterate()
            if self._is_feasible(measured.errors):
                return self._next_side(measured)
        self._next_stage()
        return None

    def _check(self) -> Measured | None:
        s = self.state
        is_late = self.iteration.state.age >= max(_FEWEST_SWEEPS, s.began_at)
        measured = self.iteration.check(self._weight(_LATE_STEP_CHANGE), must_measure=is_late)
        if measured is None:
            return None
        if self._is_feasible(measured.errors):
            return self._next_side(measured)
        # The objective settles long before the last violations have gone.
        gap = (measured.errors.primal - s.feasible_dual) / s.rough_size
        may_close, s.last_gap = _GAP_MOVES_LEFT * abs(gap - s.last_gap), gap
        if s.sides == ["x"] and gap > min(self.tol + may_close, _HOPELESS_GAP * self.tol):
            self._give_up_at(gap)
        elif is_late:
            s.sides, s.not_before = [], int(_WAIT_AFTER_FAILURE * s.began_at) + _LEAST_WAIT
        return None

    def _give_up_at(self, gap: float) -> None:
        """The next try waits for an estimate that would have been small enough this time."""
        s, (least, most) = self.state, _TIGHTENING
        tightening = min(max(most * self.tol / (gap or 1), least), most)
        s.due_below = max(s.began_estimate * tightening, _LEAST_DUE_BELOW)
        s.sides, s.not_before = [], int(_WAIT_AFTER_GAP * s.began_at) + 1

    @property
    def _moves_coordinates(self) -> bool:
        return (self.state.sides[0] == "x") != self.saddle.transposed

    def _weight(self, change: float) -> float:
        """Gives the primal weight that multiplies the steps of the present side by `change`."""
        factor = 1 / change if self._moves_coordinates else change
        return self.iteration.state.primal_weight * factor

    def _gap(self, errors: Errors) -> float:
        return abs(self.state.rough_primal - errors.dual) / self.state.rough_size

    def _is_feasible(self, errors: Errors) -> bool:
        s, tol = self.state, self.tol
        if s.sides[0] == "x":
            return errors.rows.error(tol) <= tol
        if s.bounds_are_distant and not self._gap(errors) <= _DISTANT_GAP * tol:
            return False
        return errors.columns.error(tol) <= tol

    def _next_stage(self, measured: Measured | None = None) -> None:
        s, iteration = self.state, self.iteration
        iteration.restart_with_weight(self._weight(_STEP_CHANGE), measured)
        s.stage += 1
        if s.stage <= _STAGES:
            fewest, most = _SWEEPS_PER_STAGE
            iteration.check_after(min(max(math.ceil(_STAGE_FRACTION * s.began_at), fewest), most))
        else:
            s.last_gap = math.inf
            iteration.reset_age()
            iteration.check_after(FEWEST_LONG_SWEEPS)

    def _next_side(self, feasible: Measured) -> Measured | None:
        s, iteration, moved_coordinates = self.state, self.iteration, self._moves_coordinates
        if s.sides.pop(0) == "y" and self._gap(feasible.errors) > _HOPELESS_GAP * self.tol:
            self._give_up_at(self._gap(feasible.errors))
            return None
        s.feasible_dual = feasible.errors.dual
        if s.sides:
            iteration.keep(feasible, _POLISHED)
            s.has_polished_y, s.stage = True, 0
            iteration.move_with_parked_steps(PARKED)
            self._next_stage()
            return None
        new, old = feasible.point, _POLISHED if s.has_polished_y else PARKED
        point = Point(new.x, old.y) if moved_coordinates else Point(old.x, new.y)
        pair = iteration.move_with_parked_steps(point)
        self._give_up_at(pair.errors.gap)  # This matters only if the judge turns the pair down.
        return pair
