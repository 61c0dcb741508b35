"""The one place that gives a run of ssp-dual its status, and keeps the answer that goes with it."""

from dataclasses import dataclass

from ssp_dist.kernels.dual import simplex
from ssp_dist.kernels.saddle import survey
from ssp_dist.methods.base import Method, RowState, Solution
from ssp_dist.methods.crossover.pivoting import Vertex
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.iteration import Iteration
from ssp_dist.methods.dual.points import BEST, RAY, Measured, MeasuredRay, Occasion
from ssp_dist.methods.saddle.bound import proved_bound
from ssp_dist.methods.saddle.certificates import long_ray_quality, short_ray_quality
from ssp_dist.methods.saddle.sides import Sides
from ssp_dist.methods.saddle.termination import Tallies, measure, measure_feasibility

Offer = Measured | MeasuredRay | Vertex
SWEEPS = "sweeps"


@dataclass
class JudgeState:
    # The cost falls for ever along RAY, so all that is left to ask is whether a point is feasible.
    has_descent_ray: bool = False
    descent_ray_by: str = "ray search"


class Judge:
    """It writes the method's `status`, `finished_by` and `best`. No other class here does."""

    def __init__(self, method: Method, iteration: Iteration, sides: Sides):
        self._method, self._iteration, self._sides = method, iteration, sides
        self._saddle, self._settings = sides.saddle, method.settings
        self.state = JudgeState()
        self._vertex: Solution | None = None  # It ends the run, so no snapshot holds it.

    def hear(self, offer: Offer | None, by: str = SWEEPS) -> None:
        """Tests what the sweeps, or the finisher named `by`, have to offer."""
        if isinstance(offer, Measured):
            self._hear_point(offer, SWEEPS if offer.occasion is Occasion.RETURN else by)
        elif isinstance(offer, MeasuredRay):
            self._hear_ray(offer, by)
        elif offer is not None:
            self._hear_vertex(offer, by)
        if self._method.status is None and self._iteration.state.damping > tuning.MOST_DAMPING:
            self._rule("numerical_error", by)

    def confirm_descent_ray(self) -> bool:
        """Tests a checkpoint's ray again, since a looser rule may have passed it, or drops it."""
        iteration, present = self._iteration, self._iteration.saddle
        iteration.turn_to(self._saddle)
        test = long_ray_quality if self._sides.on_long_side("unbounded") else short_ray_quality
        if not test(iteration.short_side, self._saddle).proves(self._settings.tol):
            self.state.has_descent_ray, self._method.best = False, None
        iteration.turn_to(present)
        return self.state.has_descent_ray

    @property
    def solution_rows(self) -> tuple[str, ...]:
        status = self._method.status
        if status is not None and self._vertex is not None:
            return ()
        if status == "infeasible" or self.state.has_descent_ray:
            claim = "infeasible" if status == "infeasible" else "unbounded"
            return (*BEST, self._ray_name(claim))
        return BEST

    def solution(self, rows: RowState) -> Solution:
        status = self._method.status
        if status is not None and self._vertex is not None:
            return self._vertex
        x, y = self._sides.point_to_user(rows[BEST.x], rows[BEST.y])
        if status not in ("infeasible", "unbounded"):
            return Solution(x, None if self.state.has_descent_ray else y)
        return Solution(x, None, self._sides.ray_to_user(rows[self._ray_name(status)], status))

    def _hear_point(self, measured: Measured, by: str) -> None:
        s, tallies = self.state, measured.tallies
        if s.has_descent_ray:
            measurement = measure_feasibility(self._saddle, tallies, self._settings)
        else:
            measurement = measure(self._saddle, tallies, self._settings, strict=True)
        bound = self._bound_after(tallies)
        if self._method.record(measurement):
            self._iteration.keep(measured, BEST)
        if self._method.best is not None:
            self._method.best = self._method.best._replace(bound=bound)
        if tallies.long[survey.CROSSED] or tallies.short[survey.CROSSED]:
            self._rule("infeasible", by)  # A lower bound lies above its upper bound.
        elif measurement.error <= self._settings.tol and s.has_descent_ray:
            self._rule("unbounded", s.descent_ray_by)
        elif measurement.error <= self._settings.tol:
            self._rule("optimal", by)

    def _hear_ray(self, ray: MeasuredRay, by: str) -> None:
        if not ray.quality.proves(self._settings.tol):
            return
        if ray.claim == "infeasible":
            self._rule("infeasible", by)
        else:  # The points so far were ranked by their gaps too, which no longer matter.
            self.state.has_descent_ray, self.state.descent_ray_by = True, by
            self._method.best = None

    def _hear_vertex(self, vertex: Vertex, by: str) -> None:
        """A vertex passes the same tests as any other point or ray, on the dense copy."""
        lp, x, y, tol = vertex.lp, vertex.x, vertex.y, self._settings.tol
        claims_optimum = vertex.outcome == simplex.OPTIMAL
        rule = measure if claims_optimum else measure_feasibility
        measurement = rule(self._saddle, tallies := lp.tallies(x, y), self._settings)
        holds = measurement.error <= tol
        if claims_optimum and holds:
            status, solution = "optimal", Solution(x, self._saddle.sense * y + 0.0)
        elif claims_optimum:
            return
        # A conflict so slight that x counts as feasible may be only the rounding of the data. At
        # first it is left to the sweeps, which may find a y to go with x.
        elif not (holds and vertex.is_first) and lp.farkas_quality(y).proves(tol):
            status, solution = "infeasible", Solution(x, None, y)
        elif holds and lp.ray_quality(vertex.ray).proves(tol):
            status, solution = "unbounded", Solution(x, None, vertex.ray)
        else:
            return
        if self._method.status in (None, status):
            self._rule(status, by, solution)
            measurement = measurement._replace(bound=self._bound_after(tallies))
            self._method.best = self._method.latest = measurement

    def _bound_after(self, tallies: Tallies) -> float | None:
        if self.state.has_descent_ray:  # The run has dropped the cost.
            return None
        best = self._method.best
        return proved_bound(self._saddle, tallies, self._settings, best and best.bound)

    def _rule(self, status: str, by: str, vertex: Solution | None = None) -> None:
        self._method.status, self._method.finished_by, self._vertex = status, by, vertex

    def _ray_name(self, claim: str) -> str:
        return RAY.y if self._sides.on_long_side(claim) else RAY.x
