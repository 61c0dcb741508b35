"""Our own multilevel bisection, after Karypis and Kumar (1998).

The graph is halved until it is small, bisected there several times, and the best bisection is
refined on each finer graph in turn.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from ssp_dist.kernels.graphs import coarsening, refining
from ssp_dist.kernels.graphs.coarsening import Graph
from ssp_dist.kernels.graphs.refining import SEPARATOR, Room

_COARSEST = 100  # nodes
_STALLED = 0.9  # Halving ends when it leaves this fraction of the nodes.
_TRIES = 6  # on the coarsest graph
_CUT_SLACK = 0.005  # of the whole weight, by which a side may miss its share
_LARGER_SIDE = 0.6  # of the whole weight, beside a separator
# A large graph is bisected so many times from the level with this fraction of its nodes.
_RESTARTS, _RESTART_FRACTION = 4, 0.05

Refine = Callable[[Graph, np.ndarray, Room], float]


def graph_of(
    indptr: np.ndarray,
    indices: np.ndarray,
    strengths: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> Graph:
    size, links = indptr.size - 1, int(indptr[-1])
    return Graph(
        np.array(indptr, np.int32),
        np.array(indices[:links], np.int32),
        np.ones(links, np.float32) if strengths is None else np.array(strengths, np.float32),
        np.ones(size) if weights is None else np.array(weights, np.float64),
    )


def subgraph(graph: Graph, nodes: np.ndarray) -> Graph:
    size = graph.weights.size
    whole = scipy.sparse.csr_array((graph.strengths, graph.indices, graph.indptr), (size, size))
    inner = whole[nodes][:, nodes]
    return graph_of(inner.indptr, inner.indices, inner.data, graph.weights[nodes])


def bisect(graph: Graph, fraction: float, rng: np.random.Generator) -> np.ndarray:
    """Gives each node's side. Side 0 has `fraction` of the weight, and weak edges join them."""
    total = float(graph.weights.sum())

    def refine(level: Graph, sides: np.ndarray, room: Room) -> float:
        slack = max(_CUT_SLACK * total, float(level.weights.max()))
        return refining.refine_cut(level, fraction * total, slack, sides, room)

    return _Search(graph, fraction * total, [refine], rng).best()


def separate(graph: Graph, rng: np.random.Generator) -> list[np.ndarray]:
    """Gives the nodes of two sides that no edge joins, and then the few that are left."""
    total = float(graph.weights.sum())

    def cut(level: Graph, sides: np.ndarray, room: Room) -> float:
        return refining.refine_cut(level, total / 2, (_LARGER_SIDE - 0.5) * total, sides, room)

    def refine(level: Graph, sides: np.ndarray, room: Room) -> float:
        return refining.refine_separator(level, _LARGER_SIDE * total, sides, room)

    sides = _Search(graph, total / 2, [cut, refine], rng).best()
    return [np.flatnonzero(sides == side) for side in (0, 1, SEPARATOR)]


class _Search:
    """All of `refiners` improve a new bisection in turn, and the last serves the finer graphs."""

    def __init__(
        self, graph: Graph, target: float, refiners: list[Refine], rng: np.random.Generator
    ):
        self._graph, self._target, self._refiners, self._rng = graph, target, refiners, rng
        size = graph.weights.size
        winners, moves = np.empty((2, 2 * size), np.int32), np.empty(2 * size, np.int32)
        self._room = Room(np.empty((2, size)), winners, moves)
        self._heaviest = 1.5 * float(graph.weights.sum()) / _COARSEST

    def best(self) -> np.ndarray:
        restart_size = int(_RESTART_FRACTION * self._graph.weights.size)
        return self._descend(self._graph, restart_size if restart_size > _COARSEST else 0)[1]

    def _descend(self, graph: Graph, restart_size: int) -> tuple[float, np.ndarray]:
        """Gives the cost of a bisection of `graph`, and its sides."""
        size = graph.weights.size
        if size <= restart_size:
            return _cheapest([self._descend(graph, 0) for _ in range(_RESTARTS)])
        if size > _COARSEST:
            coarse, coarse_of = self._halve(graph)
            if coarse.weights.size < _STALLED * size:
                sides = self._descend(coarse, restart_size)[1][coarse_of]
                return self._refiners[-1](graph, sides, self._room), sides
        return _cheapest([self._begin(graph) for _ in range(_TRIES)])

    def _begin(self, graph: Graph) -> tuple[float, np.ndarray]:
        sides = np.empty(graph.weights.size, np.int8)
        refining.grow(graph, self._shuffled(sides.size), self._target, sides, self._room)
        return [refine(graph, sides, self._room) for refine in self._refiners][-1], sides

    def _halve(self, graph: Graph) -> tuple[Graph, np.ndarray]:
        size, spare = graph.weights.size, self._room.moves
        mates, coarse_of = np.empty(size, np.int32), np.empty(size, np.int32)
        # Nodes with few neighbours choose first, or they would find them all taken.
        order = self._shuffled(size)
        degrees = np.minimum(np.diff(graph.indptr), 0.7 * graph.indices.size / size).astype(
            np.uint16
        )
        order = order[np.argsort(degrees[order], kind="stable")]
        coarsening.match(graph, order, self._heaviest, mates, spare)
        coarse = Graph(*map(np.empty_like, graph))
        count = coarsening.contract(graph, mates, coarse_of, spare, coarse)
        links = coarse.indptr[count]
        lengths = count + 1, links, links, count
        return Graph(*(each[:n].copy() for each, n in zip(coarse, lengths, strict=True))), coarse_of

    def _shuffled(self, size: int) -> np.ndarray:
        return self._rng.permutation(size).astype(np.int32)


def _cheapest(found: list[tuple[float, np.ndarray]]) -> tuple[float, np.ndarray]:
    return min(found, key=lambda each: each[0])
