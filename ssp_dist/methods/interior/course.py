"""The course of a run of interior-point steps: when to offer a point or a ray, and when to stop."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ssp_dist.methods.interior.mehrotra import Step

_ENOUGH = 0.5  # of the gap that is allowed: closing steps begin below this
_MOST_CLOSING_STEPS = 12  # If they do not reach feasibility, the gap has to fall further first.
_TIGHTENING = 0.05  # of an aim that has been met, if the judge still refuses the point
_OFFER_EVERY = 30  # times that the gap has fallen: the run then has a fair point at any limit
_NEARLY_FEASIBLE = 30  # times the residuals that are allowed, which only estimate the violations
_REBALANCING, _MOST_BALANCE = 10.0, 1e3  # of the proximal terms, in one step and in all
# Residuals below this fraction of what is allowed may stay. If one side has no interior, removing
# them would drive the other to infinity.
_AT_REST = 0.03
_MOST_STEPS = 400
_PACE_WEIGHT = 0.3  # of the last step
# So many steps must cut the gap or a residual to this fraction. Once the point is feasible, another
# start would only come back to it, so they may take three times as long.
_PATIENCE, _LEAST_PROGRESS = 15, 0.7
_EXHAUSTED = 1e-9  # of the gap that is allowed: the rest is rounding
_RUNAWAY, _RUNAWAY_AGAIN, _MOST_UNITS = 1e6, 1e2, 1e40  # x or y, in its units


class Next(Enum):
    STEP = auto()
    OFFER = auto()
    RAY_OF_X = auto()
    RAY_OF_Y = auto()
    STOP = auto()


@dataclass
class Course:
    """Its fields are JSON values, and with the iterate they are all that the next step needs."""

    steps: int = 0
    mu: float = 0.0
    allowed_gap: float = 0.0
    zero_size: float = 0.0  # what the stopping rule adds to the objectives' size
    gap_fraction: float = _ENOUGH
    # The fractions that are aimed at of the residuals which the stopping rule should allow
    primal_fraction: float = 1.0
    dual_fraction: float = 1.0
    primal_rests: bool = False  # If so, the next step leaves that side's residuals as they are.
    dual_rests: bool = False
    balance: float = 1.0  # of the proximal terms
    closing_steps: int = 0  # If it is not 0, the next step is a closing one.
    pace: float = 0.0  # the logarithm of the gap's fall in a step, as a mean of recent ones
    steps_left: float = 0.0  # at that pace
    offered_gap: float = math.inf
    tried_x: float = _RUNAWAY  # A ray is next tried beyond this.
    tried_y: float = _RUNAWAY
    # The logarithms of the gap and of both residuals, added up, when they last fell by enough.
    merit: float = math.inf
    merit_at: int = 0

    def follow(self, step: "Step", bounds: int, tol: float, offset: float | None) -> Next:
        """`offset` is the objective's constant, or None if any feasible point will do."""
        before, residuals = step.before, step.residuals
        self.steps += 1
        self.mu = step.fall * before.complementarity / max(bounds, 1) or self.mu
        if not math.isfinite(sum(before) + sum(residuals)):
            return Next.STOP
        gap = step.fall * before.gap
        # The objectives differ by the complementarity, and by what the residuals are worth.
        worth = abs(before.primal - before.dual - before.complementarity)
        may_rest = worth <= _AT_REST * before.complementarity
        self.primal_rests, self.dual_rests = (may_rest and each < _AT_REST for each in residuals)
        if offset is None:
            self.allowed_gap, residuals = gap, (residuals[0], 0.0)
        else:
            size = min(abs(before.primal + c) + abs(before.dual + c) for c in (0.0, offset))
            self.allowed_gap = tol * (size + self.zero_size)
        self._forecast(step.fall, gap)
        self._close_or_not(gap)
        self._rebalance(*step.excess)

        merit = math.log(max(gap, self.gap_fraction * self.allowed_gap, 1e-300))
        merit += sum(math.log(max(each, 1.0)) for each in residuals)
        if merit < self.merit + math.log(_LEAST_PROGRESS):
            self.merit, self.merit_at = merit, self.steps
        if before.largest_y > self.tried_y:
            self.tried_y, self.merit_at = _RUNAWAY_AGAIN * before.largest_y, self.steps
            return Next.RAY_OF_Y
        if before.largest_x > self.tried_x and offset is not None:
            self.tried_x, self.merit_at = _RUNAWAY_AGAIN * before.largest_x, self.steps
            return Next.RAY_OF_X
        is_on_its_way = max(residuals) <= _NEARLY_FEASIBLE and gap > self.allowed_gap
        patience = _PATIENCE * (3 if is_on_its_way else 1)
        is_stuck = self.steps >= min(self.merit_at + patience, _MOST_STEPS)
        is_stuck |= max(before.largest_x, before.largest_y) > _MOST_UNITS
        if is_stuck or self.gap_fraction < _EXHAUSTED:
            return Next.STOP
        is_near = gap <= 1.5 * self.allowed_gap and max(residuals) <= _NEARLY_FEASIBLE
        is_news = gap < self.offered_gap / _OFFER_EVERY or min(step.lengths) == 1
        if is_near or is_news:
            self.offered_gap = gap
            return Next.OFFER
        return Next.STEP

    def hear(
        self, step: "Step", size: float, objectives: float, feasible: tuple[bool, bool]
    ) -> None:
        """Learns from a point that the judge has turned down.

        Its gap was measured against `size`, of which `objectives` is their own. `feasible` says
        whether x was, and whether y was.
        """
        self.zero_size = max(size - objectives, 0.0)
        if self.closing_steps and all(feasible):
            self._tighten()
        if self.closing_steps and not feasible[0] and step.residuals[0] <= 1:
            self.primal_fraction, self.primal_rests = _TIGHTENING * self.primal_fraction, False
        if self.closing_steps and not feasible[1] and step.residuals[1] <= 1:
            self.dual_fraction, self.dual_rests = _TIGHTENING * self.dual_fraction, False

    def _forecast(self, fall: float, gap: float) -> None:
        self.pace += _PACE_WEIGHT * (-math.log(max(fall, 1e-3)) - self.pace)
        is_known = gap > self.allowed_gap > 0 and self.pace > 0
        self.steps_left = 1 + (math.log(gap / self.allowed_gap) / self.pace if is_known else 0)

    def _close_or_not(self, gap: float) -> None:
        is_small = gap <= self.gap_fraction * self.allowed_gap * (2 if self.closing_steps else 1)
        self.closing_steps = self.closing_steps + 1 if is_small else 0
        if self.closing_steps > _MOST_CLOSING_STEPS:
            self._tighten()

    def _rebalance(self, primal: float, dual: float) -> None:
        """A term on y spoils the primal equations, and shields the dual ones from rounding."""
        if max(primal, dual) > max(1.0, _REBALANCING * min(primal, dual)):
            balance = self.balance * (_REBALANCING if dual > primal else 1 / _REBALANCING)
            self.balance = min(max(balance, 1 / _MOST_BALANCE), _MOST_BALANCE)

    def _tighten(self) -> None:
        self.gap_fraction, self.closing_steps = _TIGHTENING * self.gap_fraction, 0
