"""Rays that prove an LP infeasible or unbounded, tested on the user's own data.

A ray of the multipliers is a Farkas certificate; a ray of the variables lowers the cost for ever.
Either may lie along the rows of K or along its columns.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.saddle import survey as t
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.methods.saddle.survey import SurveyLongRay, SurveyShortRay
from ssp_dist.problems.saddle import Saddle

_LOOSEST, _TIGHTEST, _SHARE_OF_TOL = 1e-10, 1e-14, 1e-6
# A certificate's gain must outweigh its inexactness, and rounding.
_SAFETY = 1e3
_LEAST_GAIN = 1e-12
# To the stopping rule, a bound or a cost below this fraction of its entries is the rounding of 0.
_NOISE = 1e-13


def entry_tolerance(tol: float) -> float:
    """A certificate is exact for a matrix whose entries each differ from the user's by this share.

    A bound in norm would not do: it accepts rays of feasible LPs whose solutions are merely large.
    """
    return min(max(_SHARE_OF_TOL * tol, _TIGHTEST), _LOOSEST)


class RayQuality(NamedTuple):
    gain: float  # what the ray proves, as a share of the terms that add up to it
    worst: float  # the largest violation, as a share of the terms of its own row or column
    violation: float  # the same in norm

    def proves(self, tol: float) -> bool:
        exact = self.worst <= entry_tolerance(tol)
        return exact and self.gain > max(_LEAST_GAIN, _SAFETY * self.worst)

    @property
    def promising(self) -> bool:
        return self.gain > 0 and self.violation < 1e-4


def quality_of(along: np.ndarray, across: np.ndarray) -> RayQuality:
    size = along[t.SIZE] + across[t.SIZE]
    if not 0 < size < math.inf:
        return RayQuality(0.0, math.inf, math.inf)
    noise = _NOISE * math.sqrt(min(along[t.SQUARES], across[t.MAGNITUDE]))
    gain = -(along[t.VALUE] + across[t.CONJUGATE] + noise) / size
    violation = math.sqrt(across[t.VIOLATION] / (across[t.MAGNITUDE] or 1.0))
    return RayQuality(float(gain), float(across[t.WORST]), violation)


def long_ray_quality(short_side: ShortSide, saddle: Saddle) -> RayQuality:
    """Of the rows' vector "ray". `saddle` is the one that the shards have."""
    return quality_of(*short_side.run(SurveyLongRay(saddle)))


def short_ray_quality(short_side: ShortSide, saddle: Saddle) -> RayQuality:
    """Of the coordinates' vector "ray_x"."""
    across, along = short_side.run(SurveyShortRay(saddle))
    return quality_of(along, across)
