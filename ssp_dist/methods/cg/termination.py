"""When a point is optimal for least squares, whatever the units and origins of its columns.

Let r = Ax − b, and let the forces y leave the gradient g = Kᵀy once the bounds have taken their
part. With unit columns whose least singular value is σ, the objective exceeds its optimum by
at most

    ½(‖r − y‖ + ‖g‖/σ)² + Σ multiplier·slack

σ is not known, and is near 1e-8 for timestamps beside a constant. So g must be nearly as small as
rounding allows. No x can be written down that makes Aᵀr so small, which is why y is apart from r.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels.fits import cg
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.saddle.least_squares import SystemSizes, measure_sums, target_size
from ssp_dist.methods.saddle.tolerances import ratio

_LEAST_GRADIENT = 1e-12  # in each entry, over ‖y‖. It shows a gap of 1e-4 where σ is 1e-10


class Errors(NamedTuple):
    """Each is at most the tolerance at an optimal point, unless the first one is."""

    as_system: float
    gradient: float
    drift: float  # between r and y
    inequalities: float  # their violation, and their part of the gap

    @property
    def overall(self) -> float:
        return min(self.as_system, max(self[1:])) if not math.isnan(sum(self)) else math.inf


def gradient_limit(tol: float) -> float:
    return max(tol**3, _LEAST_GRADIENT)


def excused_rounding(sizes: SystemSizes, tol: float) -> float:
    """Of ‖r‖. An x so large that its rounding rivals b has no objective to speak of."""
    return min(sizes.rounding, tol * target_size(sizes.targets))


def measure_point(
    system: np.ndarray, sums: np.ndarray, sizes: SystemSizes, gradient: float, settings: Settings
) -> tuple[Measurement, Errors]:
    """From the sums of a full pass, and the largest entry of g relative to its terms."""
    as_system, squares = measure_sums(system, sizes, settings), float(system[ls.EQUATIONS])
    rounding = excused_rounding(sizes, settings.tol)
    drift = ratio(max(math.sqrt(sums[cg.DRIFT]) - rounding, 0.0) ** 2, squares)
    slackness = ratio(2 * float(sums[cg.SLACKNESS]), squares)
    errors = Errors(
        as_system.error,
        gradient * settings.tol / gradient_limit(settings.tol),
        drift,
        max(slackness, float(system[ls.WORST])),
    )
    if errors.as_system <= settings.tol and not max(errors[1:]) <= settings.tol:
        return as_system, errors
    measurement = as_system._replace(
        error=errors.overall,
        primal_residual=math.sqrt(system[ls.INEQUALITIES]) / target_size(sizes.targets),
        dual_residual=gradient,
        gap=drift + slackness,
    )
    return measurement, errors
