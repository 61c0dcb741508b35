"""What the stopping rules of LPs and of least squares share."""

import math

from ssp_dist.core.settings import Settings


def with_atol(error: float, absolute: float, settings: Settings) -> float:
    """The error on the scale of `tol`, where an absolute one within `atol` also stops a run."""
    if settings.atol is None:
        return error
    scaled = settings.tol * absolute / settings.atol if math.isfinite(absolute) else math.inf
    return scaled if settings.only_atol else min(error, scaled)


def ratio(error: float, size: float) -> float:
    return error / size if size > 0 else (0.0 if error == 0 else math.inf)
