"""The true residual of a vector, and how it stands by the rule for a solved system."""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.kernels.square import sweeps
from ssp_dist.kernels.square.vectors import dot
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.base import Measurement
from ssp_dist.methods.saddle.least_squares import SystemSizes, measure_sums
from ssp_dist.methods.saddle.tolerances import ratio
from ssp_dist.methods.square.krylov import add_multiple
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.strip import NO_VALUES, Strip

_SQUARES = ls.EQUATIONS, ls.TARGETS, ls.MAGNITUDE
_SCALED = ls.SCALED, ls.SCALED_TARGETS, ls.SCALED_MAGNITUDE


class Residual(NamedTuple):
    """Of r = b − Ax. D divides each row by its largest entry."""

    sums: np.ndarray  # as a check of ssp-ls adds them up
    rows: int

    @property
    def norm(self) -> float:
        return math.sqrt(self.sums[ls.EQUATIONS])

    @property
    def target_norm(self) -> float:
        return math.sqrt(self.sums[ls.TARGETS])

    @property
    def terms(self) -> float:
        """‖|A||x|‖"""
        return math.sqrt(self.sums[ls.MAGNITUDE])

    @property
    def scaled_norm(self) -> float:
        """‖Dr‖"""
        return math.sqrt(self.sums[ls.SCALED])

    @property
    def scaled_terms(self) -> float:
        """‖D|A||x|‖"""
        return math.sqrt(self.sums[ls.SCALED_MAGNITUDE])

    @property
    def is_rounding(self) -> bool:
        """Whether x solves a system that differs from this one only by rounding."""
        return self.scaled_norm <= 10 * ls.ROUNDING * self.scaled_terms < math.inf

    def measurement(self, settings: Settings) -> Measurement:
        sums = self.sums
        found = measure_sums(sums, SystemSizes.of_check(sums, self.rows), settings)
        has_underflow = not sums[ls.TARGETS] and sums[ls.HIGHEST :].max() > 0
        is_lost = has_underflow or not math.isfinite(found.error + sums[ls.TARGETS])
        return found._replace(error=math.inf) if is_lost else found

    def error(self, settings: Settings) -> float:
        """The measurement's, but the test with D counts before the others pass, too."""
        error, size = self.measurement(settings).error, math.sqrt(self.sums[ls.SCALED_TARGETS])
        return max(error, self.scaled_norm / size) if size and settings.atol is None else error


def measure_point(
    level: Level, x: str, r: str, has_range: bool, settings: Settings
) -> tuple[Residual, Measurement, float, str]:
    """Gives the residual to reduce, the measurement, the error to reduce, and the name of y.

    Where b `has_range` apart, the rest of it is the residual of least squares. So the gap is known.
    """
    found = find_residual(level, x, "in range" if has_range else "b", r)
    measured, error = found.measurement(settings), found.error(settings)
    if not has_range:
        return found, measured, error, r
    whole = find_residual(level, x, "b", "spare")
    as_system, gap = whole.measurement(settings), ratio(found.norm, whole.norm) ** 2
    if gap > 0.5:
        return found, as_system, whole.error(settings), "spare"
    error = min(max(error, math.sqrt(gap * settings.tol)), max(error, whole.error(settings)))
    if as_system.error <= min(settings.tol, max(measured.error, gap)):
        return found, as_system, error, "spare"
    level.copy("b", "spare")
    level.run(add_multiple, -1.0, "in range", "spare")
    figures = as_system.objective, 0.0, measured.primal_residual, gap, 0.0
    return found, Measurement(max(measured.error, gap), *figures), error, "spare"


def find_residual(level: Level, x: str, b: str | None, r: str = "r") -> Residual:
    """Writes the vector `r`. None stands for b = 0."""
    level.share(x)
    level.count(1)
    return Residual(ls.merge(level.run(_residual, x, b, r)), level.rows)


def _residual(strip: Strip, x_name: str, b_name: str | None, r_name: str) -> np.ndarray:
    sums = ls.empty_sums()
    for span in strip.spans:
        x, r, sizes = strip.get(x_name, span), strip.blank(r_name, span), strip.blank("z", span)
        b = np.zeros(x.size) if b_name is None else strip.get(b_name, span)
        ghosts, weights = strip.ghosts(x_name, span), strip.get("weights", span)
        sweeps.residual(strip.inner(span), strip.outer(span), x, ghosts, b, r, sizes)
        strip.put(r_name, span, r)
        for plain, scaled, values in zip(_SQUARES, _SCALED, (r, b, sizes), strict=True):
            sums[plain] += dot(values, values, NO_VALUES)
            sums[scaled] += dot(values, values, weights)
        sums[ls.HIGHEST :] = np.maximum(sums[ls.HIGHEST :], [b.max(), -b.min()])
    return sums
