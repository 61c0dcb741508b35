"""The linear system of a Newton step, [[−P, Aᵀ], [A, Q]] with P and Q positive and diagonal."""

from typing import NamedTuple

import numpy as np
import pymetis
import scipy.sparse as sp

from ssp_dist.kernels import ldl

_DENSE = 8  # times the mean length, and then some: such a row or column is not eliminated first
_LEAST_DENSE = 30
# Variables go first, unless constraints make far fewer products or are far more numerous: an
# equation's pivot is only its regularisation, and costs digits.
_PREFERENCE, _TALL = 50, 5
_MOST_DISSECTED = 10**6  # links, which take METIS up to about two seconds; nothing can stop it
_REFINEMENTS, _REFINED = 2, 1e-9


class Reduction(NamedTuple):
    """The unknowns of one side that are eliminated first, which needs no search for an order."""

    first: np.ndarray
    products: float  # at least the entries that they leave among the others


def find_reduction(A: sp.csr_array) -> Reduction:
    def of_side(lengths: np.ndarray, offset: int) -> Reduction:
        is_short = lengths <= max(_LEAST_DENSE, _DENSE * lengths.mean())
        products = np.square(lengths[is_short], dtype=float).sum() + lengths[~is_short].sum()
        return Reduction(np.flatnonzero(is_short) + offset, float(products))

    columns = of_side(np.bincount(A.indices, minlength=A.shape[1]), 0)
    rows = of_side(np.diff(A.indptr), A.shape[1])
    is_tall = A.shape[0] > _TALL * A.shape[1]
    return rows if is_tall or _PREFERENCE * rows.products < columns.products else columns


class KktSystem:
    """Its unknowns are the variables and then the constraints."""

    def __init__(self, A: sp.csr_array, reduction: Reduction, most_entries: int):
        """Orders it. `products` is infinite if that is too slow, or L has over `most_entries`."""
        self._whole = whole = sp.block_array([[None, A.T], [A, None]], format="csr")
        size = whole.shape[0]
        if (rest := _dissect(whole, reduction.first)) is None:
            self.entries, self.products = 0, np.inf
            return
        self._order = np.concatenate([reduction.first, rest])
        lower = sp.tril(whole[self._order][:, self._order], -1, format="csr")
        pattern = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
        self._lower = ldl.Triangle(*pattern, lower.data)
        self._parent, self._work = np.empty(size, np.uint32), np.empty((3, size), np.uint32)
        counts = self._work[0]
        fits = ldl.count_columns(self._lower, most_entries, self._parent, counts, self._work[1])
        self._starts = np.concatenate([[0], counts.cumsum()]).astype(np.uint32)
        self.entries = int(self._starts[-1])
        self.products = float(np.square(counts, dtype=float).sum()) / 2 if fits else np.inf
        self._factor: ldl.Triangle | None = None

    def factorise(self, diagonal: np.ndarray) -> None:
        if self._factor is None:
            rows, values = np.empty(self.entries, np.uint32), np.empty(self.entries)
            self._factor = ldl.Triangle(self._starts, rows, values)
        self._diagonal, self._pivots = diagonal, diagonal[self._order]
        row = np.zeros(diagonal.size)
        ldl.factorise(self._lower, self._parent, self._factor, self._pivots, row, self._work)

    def solve(self, target: np.ndarray, refine: bool = True) -> np.ndarray:
        solution = self._substitute(target)
        for _ in range(_REFINEMENTS * refine):
            residual = target - self._whole @ solution - self._diagonal * solution
            if not abs(residual).max() > _REFINED * abs(target).max():
                break
            solution += self._substitute(residual)
        return solution

    def _substitute(self, target: np.ndarray) -> np.ndarray:
        assert self._factor is not None
        ordered, solution = target[self._order], np.empty(target.size)
        ldl.substitute(self._factor, self._pivots, ordered)
        solution[self._order] = ordered
        return solution


def _dissect(whole: sp.csr_array, first: np.ndarray) -> np.ndarray | None:
    """The other unknowns, by nested dissection of the graph that eliminating `first` leaves."""
    rest = np.setdiff1d(np.arange(whole.shape[0]), first, assume_unique=True)
    edges = whole[rest].astype(bool)
    links = edges[:, first]
    graph = (edges[:, rest] + links @ links.T).tocoo()
    graph.data[graph.row == graph.col] = False
    graph = graph.tocsr()
    graph.eliminate_zeros()
    if graph.nnz > _MOST_DISSECTED:
        return None
    if not graph.nnz:
        return rest
    # Without `pfactor`, a few dense rows slow the search, and spoil it.
    adjacency, options = pymetis.CSRAdjacency(graph.indptr, graph.indices), pymetis.Options()
    options.pfactor = 100
    return rest[np.asarray(pymetis.nested_dissection(adjacency, options=options)[0])]
