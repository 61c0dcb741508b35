"""The order in which a sparse factorisation takes its unknowns, and the room that it then needs."""

import math
from typing import NamedTuple

import numpy as np

from ssp_dist.core.metis import dissection_order
from ssp_dist.kernels.factor import fill, min_degree
from ssp_dist.kernels.factor.fill import Pattern
from ssp_dist.kernels.factor.ldl import OVERHANG, Factor

# A node goes last if it has so many times √(all nodes) neighbours, or times their mean number: too
# many pivots would read its list.
_DENSE_BY_ROOT, _DENSE_BY_MEAN, _LEAST_DENSE = 10, 40, 16
_MOST_DISSECTED = 10**6  # links, which take METIS up to about two seconds; nothing can stop it


class Limits(NamedTuple):
    entries: int  # of L
    products: float  # of a factorisation
    work: float  # list items that the search for an order may read


class Ordering(NamedTuple):
    order: np.ndarray
    parent: np.ndarray  # in the elimination tree
    counts: np.ndarray  # of each column of L, below the diagonal

    @property
    def entries(self) -> int:
        return int(self.counts.sum())

    @property
    def products(self) -> float:
        return float(np.square(self.counts, dtype=float).sum()) / 2


def by_minimum_degree(graph: Pattern, limits: Limits) -> Ordering | None:
    """Quick, and soon gives up. Each function here gives None where a limit is passed."""
    degrees, links = np.diff(graph.indptr), int(graph.indptr[-1])
    size, none = degrees.size, min_degree.NONE
    nodes = np.zeros(size, min_degree.NODE)
    nodes["start"], nodes["length"], nodes["degree"] = graph.indptr[:-1], degrees, degrees
    dense = min(_DENSE_BY_ROOT * math.sqrt(size), _DENSE_BY_MEAN * links / size)
    nodes["weight"] = degrees <= max(_LEAST_DENSE, dense)
    nodes["seen"], nodes["merged_into"], nodes["turn"] = none, np.arange(size), size
    pool = np.empty(links + size + limits.entries, np.uint32)  # only what is used takes memory
    pool[:links] = graph.indices[:links]
    queues, hashes = np.full(size + 1, none), np.full(1 << size.bit_length(), none)
    searched = min_degree.Graph(nodes, pool, queues, hashes)
    if not min_degree.eliminate(searched, links, float(limits.products), float(limits.work)):
        return None
    leaders = nodes["merged_into"]
    while (leaders != (further := leaders[leaders])).any():
        leaders = further
    return _with_tree(graph, np.argsort(nodes["turn"][leaders], kind="stable"), limits)


def by_dissection(graph: Pattern, limits: Limits) -> Ordering | None:
    """Several times slower, and on a large graph often several times better."""
    links = int(graph.indptr[-1])
    if not 0 < links <= _MOST_DISSECTED:
        return None
    # Without `pfactor`, a few dense rows slow the search and spoil it.
    return _with_tree(graph, dissection_order(graph.indptr, graph.indices, pfactor=100), limits)


def new_factor(graph: Pattern, ordering: Ordering) -> Factor:
    order, parent, counts = ordering
    owners = np.empty(order.size, np.uint32)
    fill.find_supernodes(parent, counts, owners)
    widths = np.bincount(owners)
    columns = _starts(widths)
    last = columns[1:] - 1
    heights = widths + counts[last]
    row_starts, panel_starts = _starts(heights), _starts(widths * heights)
    rows, parents = np.empty(row_starts[-1], np.uint32), owners[parent[last]]
    fill.list_rows(graph, order, _inverse(order), owners, parents, row_starts.copy(), rows)
    panels = np.zeros(panel_starts[-1] + OVERHANG)
    return Factor(columns, row_starts, panel_starts, owners, rows, panels, np.empty(order.size))


def _with_tree(graph: Pattern, order: np.ndarray, limits: Limits) -> Ordering | None:
    order, tree = order.astype(np.uint32), np.empty((3, order.size), np.uint32)
    if not fill.count_columns(graph, order, _inverse(order), limits.entries, tree):
        return None
    parent, counts, place = tree
    fill.postorder(parent, place, np.ones_like(parent))
    moved = _inverse(place)
    ordering = Ordering(order[moved], place[parent[moved]], counts[moved])
    return ordering if ordering.products <= limits.products else None


def _inverse(order: np.ndarray) -> np.ndarray:
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return place


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], lengths.cumsum()])
