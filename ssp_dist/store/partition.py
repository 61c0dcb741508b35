"""Splits the rows and the columns of a matrix into parts with few entries between them.

Recursive bisection splits a graph of a fixed small size. Streamed passes first shrink the
matrix's own graph to that size by contracting random edges, at a few bytes a node.
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ssp_dist.core.table import Matrix
from ssp_dist.core.workspace import Report
from ssp_dist.errors import InputError
from ssp_dist.graphs.splitting import split_graph
from ssp_dist.kernels.store import cutting

if TYPE_CHECKING:
    import scipy.sparse

# None of these depends on the budget, so neither does the cut.
_CHUNK = 2**16
_CLUSTERS, _CLUSTERS_PER_PART = 50_000, 12
_MOST_EDGES = 400_000  # of the small graph; the strongest are kept
_TRIED_EDGES_PER_CLUSTER = 2.0  # in a pass, which then leaves about a third of the clusters
_HEAVIEST = 4.0  # times the mean weight of a cluster
_STALLED = 0.2  # a pass that joins less than this share of the clusters
_MOST_PASSES = 40
_MOST_WEIGHT = 2**29  # twice this still fits the forest's integers


class Partition(NamedTuple):
    """Each field has the rows first, and then the columns."""

    labels: tuple[np.ndarray, np.ndarray]  # each one's part, as int32
    dense: tuple[np.ndarray, np.ndarray]  # the positions of those that had no say


def partition(matrix: Matrix, parts: int, seed: int, report: Report) -> Partition | None:
    """None if the graph does not shrink.

    Parts with near numbers are near in the graph, so any run of them shares little with the rest.
    """
    graph = _Graph(matrix, report)
    clustered = _cluster(graph, cluster_count(parts), seed)
    if clustered is None:
        return None
    labels, weights = clustered
    of_cluster = split_clusters(_edges_between(graph, labels), weights, parts, seed)
    for start in range(0, labels.size, _CHUNK):
        labels[start : start + _CHUNK] = of_cluster[labels[start : start + _CHUNK]]
    rows, dense = matrix.shape[0], np.flatnonzero(graph.degrees == cutting.DENSE)
    dense_by_side = dense[dense < rows], dense[dense >= rows] - rows
    return Partition((labels[:rows], labels[rows:]), dense_by_side)


def cluster_count(parts: int) -> int:
    """About how many nodes METIS is given."""
    return max(_CLUSTERS, _CLUSTERS_PER_PART * parts)


def positions(matrix: Matrix, report: Report) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and the columns of the nonzero entries, checked, since kernels index with them."""
    seen = 0
    for rows, columns, values in matrix.entries(_CHUNK):
        check_positions(matrix, rows, columns)
        seen += len(values)
        if np.count_nonzero(values == 0):
            rows, columns = rows[values != 0], columns[values != 0]
        yield np.ascontiguousarray(rows), np.ascontiguousarray(columns)
        report("cutting", seen, matrix.entry_count)


def check_positions(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> None:
    for side, length, indices in zip(
        ("rows", "columns"), matrix.shape, (rows, columns), strict=True
    ):
        # Read without a sign, a negative position is larger than any other.
        if np.asarray(indices, np.int64).view(np.uint64).max(initial=0) >= length:
            raise InputError(f"an entry lies outside the matrix's {length} {side}")


class _Graph:
    """Has a node for each row and each column, and an edge for each entry."""

    def __init__(self, matrix: Matrix, report: Report):
        self._matrix, self._report = matrix, report
        self.degrees = np.zeros(sum(matrix.shape), np.uint8)
        self.edge_count = 0
        for first, second in self.edges():
            cutting.count_degrees(first, self.degrees)
            cutting.count_degrees(second, self.degrees)
            self.edge_count += first.size

    def edges(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows, columns in positions(self._matrix, self._report):
            yield rows, columns + self._matrix.shape[0]


def _cluster(graph: _Graph, wanted: int, seed: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Each node's cluster, and each cluster's weight, which is about the sum of its degrees."""
    degrees = graph.degrees
    forest = np.maximum(degrees, 1, dtype=np.int32)
    total = int(forest.sum(dtype=np.int64))
    np.negative(forest, out=forest)
    count = forest.size - sum(cutting.join_leaves(*e, degrees, forest) for e in graph.edges())
    between, heaviest = cutting.TYPICAL_STRENGTH * float(graph.edge_count), _HEAVIEST
    keys = np.random.default_rng(seed).integers(2**62, size=_MOST_PASSES).tolist()
    while count > wanted:
        if not keys:
            return None
        rate = _TRIED_EDGES_PER_CLUSTER * count / max(between, 1.0)
        most, key = min(int(heaviest * total / count), _MOST_WEIGHT), keys.pop()
        found = [cutting.contract(*e, degrees, forest, rate, most, key) for e in graph.edges()]
        joins, between = sum(each[0] for each in found), 0.7 * sum(each[1] for each in found)
        if joins < _STALLED * count:
            linked = np.zeros(forest.size // 8 + 1, np.uint8)
            for edges in graph.edges():
                cutting.mark_linked(*edges, degrees, forest, linked)
            joins += cutting.bundle_unlinked(forest, linked, 3 * total // wanted)
            heaviest *= 2 if joins < _STALLED * count else 1
        count -= joins
    weights = np.empty(count, np.int64)
    cutting.number_clusters(forest, weights)
    return forest, weights


def _edges_between(graph: _Graph, clusters: np.ndarray) -> Iterator[np.ndarray]:
    for first, second in graph.edges():
        out = np.empty((3, first.size), np.int32)
        used = cutting.edges_between(first, second, graph.degrees, clusters, out)
        yield out[:, :used].copy()


def split_clusters(
    edges: Iterable[np.ndarray], weights: np.ndarray, parts: int, seed: int
) -> np.ndarray:
    """Each cluster's part. Edges come as rows of lower clusters, higher clusters and strengths."""
    small = _small_graph(edges, weights.size)
    small = (small + small.T).tocsr()
    parts = max(min(parts, weights.size // 4), 1)
    split = split_graph(small.indptr, small.indices, parts, weights, small.data, seed=seed % 2**31)
    return split.astype(np.int32)


def _small_graph(edges: Iterable[np.ndarray], count: int) -> "scipy.sparse.csr_array":
    """The upper triangle of the strengths between clusters."""
    import scipy.sparse

    def batches() -> Iterator[np.ndarray]:
        found, size = [np.empty((3, 0), np.int32)], 0
        for some in edges:
            found.append(some)
            size += some.shape[1]
            if size >= _MOST_EDGES:
                yield np.concatenate(found, axis=1)
                del found[1:]
                size = 0
        yield np.concatenate(found, axis=1)

    total = scipy.sparse.csr_array((count, count), dtype=np.int64)
    for lower, higher, strengths in batches():
        total += scipy.sparse.csr_array((strengths, (lower, higher)), total.shape)
        if total.nnz > _MOST_EDGES:
            total.data[np.argpartition(total.data, -_MOST_EDGES)[:-_MOST_EDGES]] = 0
            total.eliminate_zeros()
    return total
