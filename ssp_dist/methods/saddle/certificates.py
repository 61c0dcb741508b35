"""Rays that prove an LP infeasible or unbounded, tested on the user's own data.

A ray of the multipliers is a Farkas certificate; a ray of the variables lowers the cost for ever.
Either may lie along the rows of K or along its columns.
"""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels import survey as t
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.methods.saddle.termination import column_tally, merge
from ssp_dist.methods.team import Team
from ssp_dist.problems.saddle import Saddle, domain, effective_bounds, recession

# A certificate is exact for a matrix whose entries each differ from the user's by this share. A
# bound in norm would not do: it accepts rays of feasible LPs whose solutions are merely large.
ENTRY_TOLERANCE = 1e-8
# And its gain must outweigh that inexactness, and rounding.
_SAFETY = 1e3
_LEAST_GAIN = 1e-10
# Parts of a ray below these shares of RaySaddle's box are taken for noise.
_NOISE_LEVELS = (1e-8, 1e-5, 1e-12)


class RayQuality(NamedTuple):
    gain: float  # what the ray proves, as a share of the terms that add up to it
    worst: float  # the largest violation, as a share of the terms of its own row or column
    violation: float  # the same in norm

    @property
    def proves(self) -> bool:
        return self.worst <= ENTRY_TOLERANCE and self.gain > max(_LEAST_GAIN, _SAFETY * self.worst)

    @property
    def promising(self) -> bool:
        return self.gain > 0 and self.violation < 1e-4


def _quality(along: np.ndarray, across: np.ndarray) -> RayQuality:
    size = along[t.SIZE] + across[t.SIZE]
    if not 0 < size < math.inf:
        return RayQuality(0.0, math.inf, math.inf)
    gain = -(along[t.VALUE] + across[t.CONJUGATE]) / size
    violation = math.sqrt(across[t.VIOLATION] / (across[t.MAGNITUDE] or 1.0))
    return RayQuality(float(gain), float(across[t.WORST]), violation)


def long_ray_quality(team: Team, saddle: Saddle) -> RayQuality:
    """Of the shards' vector "ray", moved into the cone where it must lie."""
    tallies, products = zip(*team.call(SaddleShard.survey_long_ray), strict=True)
    zero = np.zeros(len(saddle.short.left))
    across = column_tally(domain(saddle.short), zero, sum(products[1:], products[0]), zero)
    return _quality(merge(tallies), across)


def into_cone(saddle: Saddle, ray: np.ndarray) -> np.ndarray:
    return np.clip(ray, *effective_bounds(recession(saddle.short)))


def short_ray_quality(team: Team, saddle: Saddle, ray: np.ndarray) -> RayQuality:
    """`ray` comes from `into_cone`."""
    along = column_tally(recession(saddle.short), ray, np.zeros((ray.size, 2)), np.ones(ray.size))
    if not along[t.SIZE] < math.inf:
        return RayQuality(0.0, math.inf, math.inf)
    return _quality(along, merge(team.call(SaddleShard.survey_short_ray, ray)))


def find_long_ray(team: Team, saddle: Saddle) -> tuple[bool, int]:
    """Whether the DualShards' y, cleaned into their vector "ray", is a proof; and the passes."""
    for count, level in enumerate(_NOISE_LEVELS, 1):
        team.call(DualShard.propose_ray, level)
        quality = long_ray_quality(team, saddle)
        if quality.proves or not quality.promising:
            return quality.proves, 2 * count
    return False, 2 * len(_NOISE_LEVELS)


def find_short_ray(
    team: Team, saddle: Saddle, point: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray | None, int]:
    """The x of `point`, cleaned, if it is a proof; and the passes."""
    x = into_cone(saddle, point[: scale.size])
    for count, level in enumerate(_NOISE_LEVELS, 1):
        ray = np.where(abs(x) < level * np.sqrt(scale), 0.0, x)
        quality = short_ray_quality(team, saddle, ray)
        if quality.proves or not quality.promising:
            return ray if quality.proves else None, count
    return None, len(_NOISE_LEVELS)
