"""What the first pass over a square matrix shows, which decides how it is solved."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.square import matrix as t

_SKEW = 1e-11  # of the norm of the entries off the diagonal
_ROUNDINGS = 100 * 2**16  # by which aᵢⱼ and aⱼᵢ may differ, times the size of their random factor


class Facts(NamedTuple):
    is_symmetric: bool  # by the norm of A − Aᵀ
    sign: float  # of the diagonal, or 0 if it has both signs
    can_sweep: bool
    is_strict: bool  # every diagonal entry outweighs the rest of its row
    is_dominant: bool  # none is outweighed, and the pattern is symmetric
    # It is symmetric entry by entry, and dominant with no doubt about any row. The entries off the
    # diagonal have the other sign. So it is a graph's Laplacian, plus a diagonal.
    is_laplacian: bool


def facts_of(surveys: Iterable[tuple[np.ndarray, np.ndarray]], rows: int, nonzeros: int) -> Facts:
    sums, hashes = (np.sum(each, axis=0).tolist() for each in zip(*surveys, strict=True))
    positive, negative = sums[t.POSITIVE], sums[t.NEGATIVE]
    is_symmetric = abs(sums[t.SKEW]) <= _SKEW * math.sqrt(sums[t.SQUARES]) < math.inf
    sign = 0.0 if positive and negative else math.copysign(1.0, positive - negative)
    is_dominant = not sums[t.LIGHT] and not hashes[0]
    is_laplacian = (
        is_dominant
        and abs(hashes[1]) <= _ROUNDINGS * math.sqrt(nonzeros)
        and sums[t.STRICT] + sums[t.BALANCED] == rows
        and not sums[t.LIKE_SIGNED]
    )
    # Sweeps on a definite matrix do not depend on its scaling, so there any diagonal serves.
    may_be_definite = is_symmetric and rows in (positive, negative)
    can_sweep = is_laplacian or may_be_definite or not sums[t.WEAK] + sums[t.EMPTY]
    return Facts(is_symmetric, sign, can_sweep, sums[t.STRICT] == rows, is_dominant, is_laplacian)
