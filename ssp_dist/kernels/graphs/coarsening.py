"""Halving a graph by joining its nodes in pairs."""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.jit import lean_kernel

_FREE = -1
_POORLY_MATCHED = 0.25  # With this fraction of the nodes left, those that share a neighbour join.


class Graph(NamedTuple):
    """Symmetric, in CSR form, and without loops."""

    indptr: np.ndarray  # int32
    indices: np.ndarray  # int32
    strengths: np.ndarray  # of the edges, as float32
    weights: np.ndarray  # of the nodes, as float64


@lean_kernel
def match(
    graph: Graph, order: np.ndarray, heaviest: float, mates: np.ndarray, waiting: np.ndarray
) -> None:
    """Pairs each node in `order` along its strongest free edge. A node left alone is its own mate.

    `waiting` is room for one more number than there are nodes.
    """
    indptr, indices, strengths, weights = graph
    size = left = order.size
    for v in range(size):
        mates[v] = waiting[v] = _FREE
    waiting[size] = _FREE
    for v in order:
        if mates[v] == _FREE:
            best, strongest = _FREE, 0.0
            for k in range(indptr[v], indptr[v + 1]):
                u = indices[k]
                if mates[u] == _FREE and strengths[k] > strongest:  # noqa: SIM102
                    if weights[u] + weights[v] <= heaviest:
                        best, strongest = u, strengths[k]
            if best != _FREE:
                mates[v], mates[best], left = best, v, left - 2
    for v in order:
        if mates[v] != _FREE:
            continue
        mates[v] = v
        if left > _POORLY_MATCHED * size:  # The leaves of a star would hardly shrink otherwise.
            hub, strongest = size, 0.0
            for k in range(indptr[v], indptr[v + 1]):
                if strengths[k] > strongest:
                    hub, strongest = indices[k], strengths[k]
            other, waiting[hub] = waiting[hub], v
            if other != _FREE and weights[other] + weights[v] <= heaviest:
                mates[v], mates[other], waiting[hub] = other, v, _FREE


@lean_kernel
def contract(
    graph: Graph, mates: np.ndarray, coarse_of: np.ndarray, places: np.ndarray, coarse: Graph
) -> int:
    """Fills `coarse`, which has as much room as `graph`, and gives the number of its nodes."""
    indptr, indices, strengths, weights = graph
    count = 0
    for v in range(mates.size):
        if v <= mates[v]:
            coarse_of[v] = coarse_of[mates[v]] = count
            places[count] = -1
            count += 1
    end = coarse.indptr[0] = 0
    for first in range(mates.size):
        if first > mates[first]:
            continue
        node, start, v = coarse_of[first], end, first
        coarse.weights[node] = 0.0
        for _ in range(1 + (mates[first] != first)):
            coarse.weights[node] += weights[v]
            for k in range(indptr[v], indptr[v + 1]):
                other = coarse_of[indices[k]]
                if places[other] >= start:
                    coarse.strengths[places[other]] += strengths[k]
                elif other != node:
                    places[other], coarse.indices[end] = end, other
                    coarse.strengths[end] = strengths[k]
                    end += 1
            v = mates[first]
        coarse.indptr[node + 1] = end
    return count
