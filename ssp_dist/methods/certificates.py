"""Rays that prove an LP infeasible or unbounded, tested on the user's own data.

A ray of the multipliers is a Farkas certificate; a ray of the variables lowers the cost for ever.
Either may lie along the rows of K or along its columns.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ssp_dist.kernels import survey as t
from ssp_dist.methods.team import Team
from ssp_dist.methods.termination import column_tally, merge
from ssp_dist.problems.saddle import Saddle, domain, effective_bounds, recession

# A certificate is exact for a matrix whose entries each differ from the user's by this share. A
# bound in norm would not do: it accepts rays of feasible LPs whose solutions are merely large.
ENTRY_TOLERANCE = 1e-9
# And its gain must outweigh that inexactness, and rounding.
_SAFETY = 1e3
_LEAST_GAIN = 1e-10
# Parts of a ray below these shares of its largest are taken for noise.
_NOISE_LEVELS = (1e-7, 1e-4, 1e-11)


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
    tallies, products = zip(*team.call("survey_long_ray"), strict=True)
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
    return _quality(along, merge(team.call("survey_short_ray", ray)))


class RaySearch:
    """Tries the move since the last restart, on each side. Needs DualShards.

    What it finds is `short_ray`, or the shards' vector "ray".
    """

    def __init__(self, team: Team, saddle: Saddle, name: str, move: np.ndarray, step: np.ndarray):
        self._team, self._saddle, self._name = team, saddle, name
        self._move, self._step = into_cone(saddle, move), step
        self.short_ray = np.zeros(0)
        self.passes = 0

    def find(self, cost_ray: bool) -> Literal["infeasible", "cost falls"] | None:
        of_multipliers, of_variables = self._along_long, self._along_short
        if self._saddle.transposed:
            of_multipliers, of_variables = of_variables, of_multipliers
        if of_multipliers():
            return "infeasible"
        if cost_ray and not self._saddle.least_squares and of_variables():
            return "cost falls"
        return None

    def _along_long(self) -> bool:
        largest = max(self._team.call("propose_ray", self._name, 0.0))
        self.passes += 1
        for level in _NOISE_LEVELS:
            self._team.call("propose_ray", self._name, level * largest)
            quality = long_ray_quality(self._team, self._saddle)
            self.passes += 2
            if quality.proves or not quality.promising:
                break
        return quality.proves

    def _along_short(self) -> bool:
        size = abs(self._move) / np.sqrt(self._step)
        for level in _NOISE_LEVELS:
            ray = np.where(size < level * size.max(initial=0.0), 0.0, self._move)
            quality = short_ray_quality(self._team, self._saddle, ray)
            self.passes += 1
            if quality.proves:
                self.short_ray = ray
            if quality.proves or not quality.promising:
                break
        return quality.proves
