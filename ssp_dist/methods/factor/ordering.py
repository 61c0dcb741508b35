"""The order in which a leaf eliminates its unknowns, and the entries that its factor then has."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ssp_dist.graphs.splitting import dissection_order
from ssp_dist.kernels.factor import fill, min_degree
from ssp_dist.kernels.factor.fill import Pattern

# A node goes last if it has so many times √(all nodes) neighbours, or times their mean number: too
# many pivots would read its list.
_DENSE_BY_ROOT, _DENSE_BY_MEAN, _LEAST_DENSE = 10, 40, 16


class Limits(NamedTuple):
    entries: int  # of L
    products: float  # of a factorisation
    work: float  # list items that the search for an order may read


class Ordering(NamedTuple):
    """Of a graph whose interior nodes come first. Those of the border keep their places."""

    order: np.ndarray
    parent: np.ndarray  # in the elimination tree, whose root stands for the border
    counts: np.ndarray  # of each column of L, below the diagonal

    @property
    def products(self) -> float:
        return float(np.square(self.counts, dtype=float).sum()) / 2


def by_minimum_degree(graph: Pattern, interior: int, limits: Limits) -> Ordering | None:
    """This is quick, and soon gives up. Like `by_dissection`, it gives None beyond a limit."""
    order = _minimum_degree_order(graph, _is_searched(np.diff(graph.indptr), interior), limits)
    return None if order is None else _with_tree(graph, order, interior, limits)


def _minimum_degree_order(graph: Pattern, among: np.ndarray, limits: Limits) -> np.ndarray | None:
    """The nodes that `among` marks come first, and the others keep their order."""
    degrees, links = np.diff(graph.indptr), int(graph.indptr[-1])
    size, none = degrees.size, min_degree.NONE
    nodes = np.zeros(size, min_degree.NODE)
    nodes["start"], nodes["length"], nodes["degree"] = graph.indptr[:-1], degrees, degrees
    nodes["weight"] = among
    nodes["seen"], nodes["merged_into"], nodes["turn"] = none, np.arange(size), size
    # Only what is used of the pool takes memory.
    pool = np.empty(min(links + size + limits.entries, 2**31 - 1), np.uint32)
    pool[:links] = graph.indices[:links]
    queues, hashes = np.full(size + 1, none), np.full(1 << size.bit_length(), none)
    searched = min_degree.Graph(nodes, pool, queues, hashes)
    if not min_degree.eliminate(searched, links, float(limits.products), float(limits.work)):
        return None
    leaders = nodes["merged_into"]
    while (leaders != (further := leaders[leaders])).any():
        leaders = further
    return grouped(nodes["turn"][leaders].astype(np.uint32), size + 1)[0]


def by_dissection(graph: Pattern, interior: int, limits: Limits) -> Ordering | None:
    """This is several times slower, and on a large graph often several times better."""
    indptr, size = graph.indptr.view(np.int32), graph.indptr.size - 1
    indices = graph.indices[: indptr[-1]].view(np.int32)
    is_searched = _is_searched(np.diff(indptr), interior)
    searched = np.flatnonzero(is_searched)
    whole = sp.csr_array((np.ones(indices.size, np.int8), indices, indptr), (size, size))
    inner = whole[searched][:, searched]
    if not inner.nnz:
        return None

    def order_pieces(nodes: np.ndarray) -> np.ndarray | None:
        among = np.zeros(size, bool)
        among[searched[nodes]] = True
        order = _minimum_degree_order(graph, among, limits)
        return None if order is None else np.searchsorted(searched, order[: nodes.size])

    if (found := dissection_order(inner.indptr, inner.indices, order_pieces)) is None:
        return None
    order = np.concatenate([searched[found], np.flatnonzero(~is_searched)])
    return _with_tree(graph, order.astype(np.uint32), interior, limits)


def grouped(groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order that sorts these numbers below `count`, and where each number starts."""
    begins, order = starts(np.bincount(groups, minlength=count)), np.empty(groups.size, np.uint32)
    fill.sort_into_groups(groups, begins.copy(), order)
    return order, begins


def inverse(order: np.ndarray) -> np.ndarray:
    place = np.empty_like(order)
    place[order] = np.arange(order.size, dtype=order.dtype)
    return place


def starts(lengths: np.ndarray) -> np.ndarray:
    found = np.zeros(lengths.size + 1, np.uint32)
    np.cumsum(lengths, out=found[1:])
    return found


def _is_searched(degrees: np.ndarray, interior: int) -> np.ndarray:
    mean = degrees.sum() / max(degrees.size, 1)
    dense = min(_DENSE_BY_ROOT * math.sqrt(degrees.size), _DENSE_BY_MEAN * mean)
    is_searched = degrees <= max(_LEAST_DENSE, dense)
    is_searched[interior:] = False
    return is_searched


def _with_tree(graph: Pattern, order: np.ndarray, interior: int, limits: Limits) -> Ordering | None:
    tree = np.empty((3, interior), np.uint32)
    if not fill.count_columns(graph, order, inverse(order), limits.entries, tree):
        return None
    ordering = Ordering(order, tree[0], tree[1])
    return ordering if ordering.products <= limits.products else None
