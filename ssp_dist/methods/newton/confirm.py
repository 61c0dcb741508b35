"""The test of someone else's solution to least squares."""

import math

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Vector, slices
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.newton.least_squares import LeastSquaresMethod, fits_in
from ssp_dist.methods.saddle.least_squares import SystemSizes, target_size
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

    A y that is right to the tolerance, but not to rounding, proves nothing. The iteration then
    goes on from it, until it has either a proof of the optimum or a lower objective.
    """
    manifest, y, tol = store_of(problem).manifest, point[1], settings.tol
    if not fits_in(team.workspace, manifest):
        return first_order
    method = LeastSquaresMethod(problem, settings, team)
    method.deploy(method.warm_start(*point))
    method.conclude()
    if method.status == "infeasible":
        return math.inf
    given, sums = method.check_system()
    if y is None or given.error <= tol:
        return given.error
    if not (miss := float(sums[ls.WORST])) <= tol:
        return miss
    sizes, norm = SystemSizes.of_check(sums, 0), math.sqrt(sums[ls.EQUATIONS])
    # An x so large that its rounding rivals b has no objective to speak of.
    rounding = min(sizes.rounding, tol * target_size(sizes.targets))
    residuals, has_inequalities = _best_y(method), manifest.attributes["equations"] < manifest.long
    while True:
        assert method.best is not None and method.best.objective is not None
        least = math.sqrt(2 * method.best.objective)
        # The difference of the norms is about that of the objectives over their sum.
        gap = ratio(max(abs(norm - least) - rounding, 0.0), max(norm, least))
        if method.best.error <= tol:
            break
        is_beaten = gap > tol and not has_inequalities
        if is_beaten or method.status is not None or method.passes > _MOST_PASSES:
            return math.inf
        method.step(math.inf)
    proved, chunk = _best_y(method), team.workspace.chunk
    if not has_inequalities:  # An outlier hides the objectives' difference, but not the residuals'.
        gap = max(gap, ratio(_distance(residuals, proved, chunk, rounding) ** 2, 2 * method.size))
    of_y = _distance(y, proved, chunk, rounding) ** 2
    of_y = ratio(of_y, _distance(np.broadcast_to(0.0, y.shape), proved, chunk, 0.0) ** 2)
    return max(gap, miss, min(first_order, of_y))


def _best_y(method: LeastSquaresMethod) -> Vector:
    y = method.solution({name: method.pull(name) for name in method.solution_rows}).y
    assert y is not None
    return y


def _distance(one: Vector, other: Vector, chunk: int, rounding: float) -> float:
    squares = sum(np.sum((one[part] - other[part]) ** 2) for part in slices(one.shape[0], chunk))
    return max(math.sqrt(squares) - rounding, 0.0)
