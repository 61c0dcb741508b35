"""Candidates for a proof that there is no optimum. They get the same test as an LP's rays."""

import numpy as np

from ssp_dist.kernels.fits.newton_rows import ACTIVE_SQUARES
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import Evaluation, NewtonShard
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.certificates import long_ray_quality, short_ray_quality

# Scaled items below these shares of the whole may be what is left in a ray of a bounded point.
_NEGLIGIBLE, _ROUNDING = 1e-9, 1e-13


def proves_infeasible(workers: Workers, at: Evaluation, tol: float) -> bool:
    """Where constraints have no solution, their slopes grow with the penalty into a Farkas ray."""
    for share in (_NEGLIGIBLE, _ROUNDING):
        workers.team.call(NewtonShard.propose_ray, share * np.sqrt(at.tally[ACTIVE_SQUARES]))
        quality = long_ray_quality(workers.for_pass(), workers.saddle)
        if quality.proves(tol) or not quality.promising:
            break
    return quality.proves(tol)


def descent_ray(
    columns: Columns, workers: Workers, direction: np.ndarray, tol: float
) -> np.ndarray | None:
    """`direction`, cleaned, if the objective falls along it for ever."""
    (*_, lower, upper), sizes = columns.terms, abs(direction) / columns.scales
    ray = np.where(sizes > _NEGLIGIBLE * sizes.max(), direction, 0.0)
    ray[np.isfinite(np.where(ray > 0, upper, lower)) | (columns.ridge > 0)] = 0.0
    if not (workers.stores and columns.value(ray) < 0):
        return ray / abs(ray).max() if columns.value(ray) < 0 else None
    side = workers.for_pass()
    side.held["ray_x"] = columns.centring.without_intercept(ray.copy())
    return ray / abs(ray).max() if short_ray_quality(side, workers.saddle).proves(tol) else None
