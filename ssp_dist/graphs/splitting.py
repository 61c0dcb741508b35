"""The two things that we ask of a graph. pymetis has no wheel for some systems, and is optional."""

import functools
import importlib.util
from collections.abc import Callable

import numpy as np

from ssp_dist.core import metis

_SMALLEST_PIECE, _MOST_PIECES = 800, 500  # Our dissection leaves such pieces to minimum degree.


@functools.cache
def has_metis() -> bool:
    return importlib.util.find_spec("pymetis") is not None


def split_graph(
    indptr: np.ndarray,
    indices: np.ndarray,
    parts: int,
    node_weights: np.ndarray,
    edge_weights: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Gives the part of each node of a symmetric CSR graph, by recursive bisection."""
    if has_metis():
        return metis.split_graph(indptr, indices, parts, node_weights, edge_weights, seed=seed)
    from ssp_dist.graphs import multilevel

    labels, rng = np.zeros(node_weights.size, np.int64), np.random.default_rng(seed)

    def split(graph: multilevel.Graph, nodes: np.ndarray, count: int) -> None:
        if count < 2 or nodes.size < 2:
            return
        first = count // 2
        sides = multilevel.bisect(graph, first / count, rng)
        labels[nodes[sides == 1]] += first
        for side, share in enumerate((first, count - first)):
            own = np.flatnonzero(sides == side)
            split(multilevel.subgraph(graph, own), nodes[own], share)

    whole = multilevel.graph_of(indptr, indices, edge_weights, node_weights)
    split(whole, np.arange(labels.size), parts)
    return labels


def dissection_order(
    indptr: np.ndarray, indices: np.ndarray, order_pieces: Callable[[np.ndarray], np.ndarray | None]
) -> np.ndarray | None:
    """Gives the nodes of a symmetric CSR graph in an order of elimination, by nested dissection.

    Without METIS, `order_pieces` gets the nodes that are in no separator, and gives them in an
    order of its own, or None if it finds that too dear.
    """
    if has_metis():
        return metis.dissection_order(indptr, indices)
    from ssp_dist.graphs import multilevel

    size, rng = indptr.size - 1, np.random.default_rng(0)
    smallest, separators = max(_SMALLEST_PIECE, size // _MOST_PIECES), [np.zeros(0, np.int64)]

    def dissect(graph: multilevel.Graph, nodes: np.ndarray) -> None:
        *sides, separator = multilevel.separate(graph, rng)
        if min(side.size for side in sides) == 0:  # The graph is nearly a clique.
            return
        for side in sides:
            if side.size > smallest:
                dissect(multilevel.subgraph(graph, side), nodes[side])
        separators.append(nodes[separator])

    dissect(multilevel.graph_of(indptr, indices), np.arange(size))
    last = np.concatenate(separators)
    first = order_pieces(np.setdiff1d(np.arange(size), last, assume_unique=True))
    return None if first is None else np.concatenate([first, last])
