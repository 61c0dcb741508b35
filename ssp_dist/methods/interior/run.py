"""A run of interior-point steps on a factorisation, from a point to what it has to offer."""

import math
from collections.abc import Generator

from ssp_dist.kernels.interior import Aims, Depth
from ssp_dist.kernels.saddle.survey import FEASIBILITY, FLOOR
from ssp_dist.methods.factor.factorisation import Factorisation
from ssp_dist.methods.factor.holdings import Names
from ssp_dist.methods.factor.node import Visit
from ssp_dist.methods.interior import names, start
from ssp_dist.methods.interior.course import Course
from ssp_dist.methods.interior.mehrotra import Mehrotra, Step
from ssp_dist.methods.saddle.termination import STRICT_FRACTION

# With far less on y, it runs away along equations that depend on each other but for their rounding.
_PROXIMAL_ON_X, _PROXIMAL_ON_Y = 1e-10, 1e-9
_FLOOR_AIMED_AT = 0.3  # of the stopping rule's


class Run:
    def __init__(self, factorisation: Factorisation, roles: start.Roles):
        self._factorisation, self._roles = factorisation, roles

    def find_units(self, point: Names) -> tuple[float, float]:
        """Gives the sizes of this point's x and y, in the sweeps' scales."""
        visit = start.FindUnits(self._roles, point)
        x, y, count = self._factorisation.visit(visit, [point, start.SCALE])
        return _size(x / count), _size(y / count)

    def load(self, point: Names, sizes: tuple[float, float], depth: Depth | None) -> float:
        """Follows `find_units`, and gives μ. With no depth, it goes on from a snapshot."""
        saved = names.BOUNDS.values() if depth is None else ()
        visit = start.Load(self._roles, point, sizes, depth)
        total, bounds, curvature = self._factorisation.visit(visit, saved)
        self.bounds, self._objective_unit = int(bounds), sizes[0] * sizes[1]
        self._mehrotra = Mehrotra(self._factorisation, self.bounds, bool(curvature > 0))
        return float(total / bounds) if bounds else self._objective_unit

    def step(self, course: Course, most_violation: float) -> Generator[None, None, Step]:
        primal, dual = course.primal_fraction, course.dual_fraction
        feasibility, floor = min(FEASIBILITY, most_violation), _FLOOR_AIMED_AT * FLOOR
        floors = min(floor, most_violation), min(STRICT_FRACTION * floor, most_violation)
        aims = Aims(
            course.mu,
            self._objective_unit,
            (primal * feasibility, dual * feasibility),
            (primal * floors[0], dual * floors[1]),
            (float(not course.primal_rests), float(not course.dual_rests)),
            (_PROXIMAL_ON_Y * course.balance, _PROXIMAL_ON_X / course.balance),
        )
        enough = course.gap_fraction * course.allowed_gap
        return self._mehrotra.step(aims, course.closing_steps > 0, enough)

    def save_iterate(self) -> None:
        self._write(start.SaveIterate(self._roles), names.ITERATE, *names.BOUNDS.values())

    def save_point(self, point: Names) -> None:
        self._write(start.SavePoint(self._roles, point), point)

    def save_ray(self, ray: Names, noise: float, of_y: bool) -> None:
        self._write(start.SaveRay(self._roles, ray, noise, of_y), ray)

    def _write(self, visit: Visit, *vectors: Names) -> None:
        self._mehrotra.settle()
        self._factorisation.visit(visit)
        self._factorisation.publish(vectors)


def _size(mean_square: float) -> float:
    return math.sqrt(mean_square) if 0 < mean_square < math.inf else 1.0
