"""The linear system of a Newton step, [[−P, Aᵀ], [A, Q]] with P and Q positive and diagonal."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ssp_dist.kernels.factor import fill, ldl
from ssp_dist.kernels.factor.fill import Pattern
from ssp_dist.methods.interior.ordering import Ordering, new_factor

_DENSE = 8  # times the mean length, and then some: such a row or column is not eliminated first
_LEAST_DENSE = 30
# Variables go first, unless constraints make far fewer products or are far more numerous: an
# equation's pivot is only its regularisation, and costs digits.
_PREFERENCE, _TALL = 50, 5
_MOST_SUBSTITUTIONS, _LEAST_GAIN = 4, 0.3


class Reduction(NamedTuple):
    """The unknowns of one side that are eliminated first, which needs no search for an order."""

    of_rows: bool
    is_first: np.ndarray  # along that side
    products: float  # at least the entries that they leave among the others


def find_reduction(A: sp.csr_array) -> Reduction:
    def of_side(of_rows: bool, lengths: np.ndarray) -> Reduction:
        is_short = lengths <= max(_LEAST_DENSE, _DENSE * lengths.mean())
        products = np.square(lengths[is_short], dtype=float).sum() + 2 * lengths[~is_short].sum()
        return Reduction(of_rows, is_short, float(products))

    columns = of_side(False, np.bincount(A.indices, minlength=A.shape[1]))
    rows = of_side(True, np.diff(A.indptr))
    is_tall = A.shape[0] > _TALL * A.shape[1]
    return rows if is_tall or _PREFERENCE * rows.products < columns.products else columns


class ReducedSystem:
    """The unknowns that a reduction leaves: those of the other side, and then its own long ones."""

    def __init__(self, A: sp.csr_array, reduction: Reduction):
        (rows, columns), is_first = A.shape, reduction.is_first
        side, other = np.arange(columns), np.arange(columns, columns + rows)
        if reduction.of_rows:
            side, other = other, side
        self.first, self.rest = side[is_first], np.concatenate([other, side[~is_first]])
        by_side = A if reduction.of_rows else A.T.tocsr()
        linked, long, size = by_side[is_first], by_side[~is_first], self.rest.size
        linked.resize(self.first.size, size)
        self.links = linked.T.tocsr()  # from the rest to the first
        self.direct = sp.block_array([[None, long.T], [long, None]], format="csr")  # among the rest
        room = int(reduction.products) + 1
        self.graph = Pattern(np.empty(size + 1, np.uint32), np.empty(room, np.uint32))
        links, back, direct = map(_pattern, (self.links, linked, self.direct))
        fill.link_neighbours(links, back, direct, self.graph, np.full(size, size, np.uint32))


class Solved(NamedTuple):
    solution: np.ndarray
    excess: float  # the largest residual, over what was allowed


class KktSystem:
    """Its unknowns are the variables and then the constraints."""

    def __init__(self, reduced: ReducedSystem, ordering: Ordering):
        order, self._factor = ordering.order, new_factor(reduced.graph, ordering)
        self._first, self._rest = reduced.first, reduced.rest[order]
        self._links, self._direct = reduced.links[order], reduced.direct[order][:, order]
        self._linked = self._links.T.tocsr()

    def factorise(self, diagonal: np.ndarray) -> None:
        self._weights, self._of_rest = -1 / diagonal[self._first], diagonal[self._rest]
        self._factor.pivots[:] = self._of_rest
        parts = self._direct, self._links, self._linked
        direct, links, linked = (ldl.Sparse(*_pattern(each), each.data) for each in parts)
        matrix = ldl.Schur(direct, links, linked, self._weights)
        ldl.factorise(matrix, self._factor, ldl.new_scratch(self._factor, matrix))

    def solve(self, target: np.ndarray, allowed: np.ndarray | None = None) -> Solved:
        """With `allowed`, it is refined until no equation misses by more, or that stops helping."""
        weights, for_rest = self._weights, target[self._rest]
        first, rest = -weights * target[self._first], np.zeros(self._rest.size)
        residual, excess = for_rest - self._links @ first, math.inf
        for _ in range(_MOST_SUBSTITUTIONS):
            ldl.substitute(self._factor, residual, np.empty(residual.size))
            rest += residual
            first += weights * (self._linked @ residual)
            if allowed is None:
                break
            # The equations of the first unknowns hold throughout.
            residual = for_rest - self._links @ first - self._direct @ rest - self._of_rest * rest
            before, excess = excess, float((abs(residual) / allowed[self._rest]).max(initial=0))
            if not 1 < excess < _LEAST_GAIN * before:
                break
        solution = np.empty(target.size)
        solution[self._first], solution[self._rest] = first, rest
        return Solved(solution, excess)


def _pattern(matrix: sp.csr_array) -> Pattern:
    arrays = matrix.indptr, matrix.indices
    return Pattern(*(each.astype(np.int32, copy=False).view(np.uint32) for each in arrays))
