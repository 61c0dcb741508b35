"""The test of someone else's solution to least squares."""

import math

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector
from ssp_dist.methods.cg.method import CgMethod, fits_in
from ssp_dist.methods.cg.termination import excused_rounding
from ssp_dist.methods.saddle.least_squares import SystemSizes
from ssp_dist.methods.saddle.tolerances import ratio
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import SaddleProblem, store_of

_MOST_PASSES = 10**4


def confirmed_error(
    problem: SaddleProblem,
    settings: Settings,
    team: Team,
    point: tuple[Vector, Vector | None],
    first_order: float,
) -> float:
    """The error of (x, y), whose error by the rule of ssp-dual is `first_order`.

    A y that is right to the tolerance, but not to rounding, proves nothing. Conjugate gradients
    then go on from it, until they have either a proof of the optimum or a lower objective.
    """
    if not fits_in(team.workspace, store_of(problem).manifest):
        return first_order
    method, tol = CgMethod(problem, settings, team), settings.tol
    method.deploy(method.warm_start(*point))
    method.conclude()
    given, errors, state = method.best, method.errors, method.state
    assert given is not None and given.objective is not None and errors is not None
    if point[1] is None:
        return errors.as_system
    if errors.overall <= tol:
        return errors.overall
    infeasibility = state.best_violation
    nearly = max(given.dual_residual or 0.0, errors.drift, errors.inequalities)
    if not (miss := max(min(first_order, nearly), infeasibility)) <= tol:
        return miss
    rounding = excused_rounding(SystemSizes(*state.sizes), tol)
    while method.passes < _MOST_PASSES and method.handover is None:
        method.step(math.inf)
        assert method.best is not None and method.best.objective is not None
        norms = math.sqrt(2 * given.objective), math.sqrt(2 * method.best.objective)
        # The difference of the norms is about that of the objectives over their sum.
        gap = ratio(max(abs(norms[0] - norms[1]) - rounding, 0.0), max(norms))
        if method.status == "optimal" or (gap > tol and not method.has_inequalities):
            return max(gap, miss)
        if method.status is not None:
            break
    return errors.overall
