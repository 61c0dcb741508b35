"""Proofs that there is no optimum, held to the same standard as those of an LP."""

import numpy as np

from ssp_dist.kernels.fits.newton_rows import SLOPE_SQUARES
from ssp_dist.methods.newton.columns import Columns
from ssp_dist.methods.newton.shard import NewtonShard
from ssp_dist.methods.newton.sums import Evaluation
from ssp_dist.methods.newton.workers import Workers
from ssp_dist.methods.saddle.certificates import RayQuality

_SPECK = 1e-9  # of a ray's largest scaled item: what is left in it of a bounded point


def proves_infeasible(columns: Columns, workers: Workers, at: Evaluation, tol: float) -> bool:
    """Whether yᵀCx, for the constraints' y, exceeds what their bounds allow all over the box."""
    speck = _SPECK * np.sqrt(at.tallies[1, SLOPE_SQUARES])
    test, (_, lower, upper) = workers.full_pass(NewtonShard.test_farkas, speck), columns.kinks
    product, magnitudes = test.products
    ends = np.where(product > 0, lower, upper)
    is_open = np.isinf(ends)
    terms = product[~is_open] * ends[~is_open]
    gain = (terms.sum() - test.support) / (test.size + abs(terms).sum() or 1.0)
    wrong = is_open & (product != 0)
    worst = (abs(product[wrong]) / magnitudes[wrong]).max(initial=0.0)
    return RayQuality(gain, worst, 0.0).proves(tol)


def descent_ray(
    columns: Columns, workers: Workers, direction: np.ndarray, tol: float
) -> np.ndarray | None:
    """`direction`, cleaned, if the objective falls along it for ever."""
    (l1, lower, upper), sizes = columns.kinks, abs(direction) / columns.scales
    ray = np.where(sizes > _SPECK * sizes.max(), direction, 0.0)
    w = ray[:-1]
    w[np.isfinite(np.where(w > 0, upper, lower)) | (columns.ridge > 0)] = 0.0
    slope = columns.cost @ w + l1 @ abs(w)
    if not slope < 0:
        return None
    rows = workers.full_pass(NewtonShard.test_ray, ray)
    gain = -(slope + rows.slope) / ((abs(columns.cost) + l1) @ abs(w) + rows.slope)
    return ray / abs(ray).max() if RayQuality(gain, rows.worst, 0.0).proves(tol) else None
