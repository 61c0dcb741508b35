"""Improving a bisection by the method of Fiduccia and Mattheyses.

A pass moves the node of best gain again and again, also where that loses, and then goes back to the
best state that it saw. Each node's side is 0 or 1, or SEPARATOR.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.graphs.coarsening import Graph
from ssp_dist.kernels.jit import lean_kernel

SEPARATOR = 2
_OUT = -np.inf  # the key of a node that is not queued
_MOST_PASSES = 10
_PATIENCE = 200  # A pass ends after this many moves without a better state.


class Room(NamedTuple):
    """What the kernels work in. There is a queue for each side: a tournament over its keys."""

    keys: np.ndarray  # float64, 2 × nodes
    winners: np.ndarray  # int32, 2 × twice the nodes
    moves: np.ndarray  # int32, twice the nodes


@lean_kernel
def _empty(keys: np.ndarray, winners: np.ndarray, size: int) -> None:
    for v in range(size):
        keys[v], winners[size + v] = _OUT, v
    for i in range(size - 1, 0, -1):
        winners[i] = winners[2 * i]


@lean_kernel
def _put(keys: np.ndarray, winners: np.ndarray, size: int, v: int, key: float) -> None:
    """Sets a node's key. The node of the largest key is then winners[1]."""
    keys[v], i = key, (size + v) // 2
    while i > 0:
        left, right = winners[2 * i], winners[2 * i + 1]
        winner = left if keys[left] >= keys[right] else right
        if winner == winners[i] and winner != v:
            return
        winners[i], i = winner, i // 2


@lean_kernel
def grow(graph: Graph, order: np.ndarray, target: float, sides: np.ndarray, room: Room) -> None:
    """Makes side 0 of the weight `target`, breadth first from the first nodes of `order`."""
    queue, head, tail, weight = room.moves, 0, 0, 0.0
    for v in order:
        sides[v] = 1
    for seed in order:
        if sides[seed] == 1 and weight < target:
            sides[seed], queue[tail], tail, weight = 0, seed, tail + 1, weight + graph.weights[seed]
        while head < tail:
            for k in range(graph.indptr[queue[head]], graph.indptr[queue[head] + 1]):
                u = graph.indices[k]
                if sides[u] == 1 and weight < target:
                    sides[u], queue[tail], tail, weight = 0, u, tail + 1, weight + graph.weights[u]
            head += 1


@lean_kernel
def refine_cut(graph: Graph, target: float, slack: float, sides: np.ndarray, room: Room) -> float:
    """Weakens the edges between the sides, and gives their strength.

    The weight of side 0 is first brought within `slack` of `target`.
    """
    (indptr, indices, strengths, weights), (keys, winners, moves), size = graph, room, sides.size
    least = 0.0
    for _ in range(_MOST_PASSES):
        excess, cut = -target, 0.0
        for side in range(2):
            _empty(keys[side], winners[side], size)
        for v in range(size):
            own, gain = sides[v], 0.0
            for k in range(indptr[v], indptr[v + 1]):
                is_cut = sides[indices[k]] != own
                gain += strengths[k] if is_cut else -strengths[k]
                cut += 0.5 * strengths[k] * is_cut
            excess += weights[v] * (own == 0)
            _put(keys[own], winners[own], size, v, gain)
        least, least_over, kept, count = cut, max(abs(excess) - slack, 0.0), 0, 0
        while count - kept < _PATIENCE:
            own = 0 if excess > 0 else 1
            if abs(excess) < 0.5 * slack:
                own = 0 if keys[0, winners[0, 1]] >= keys[1, winners[1, 1]] else 1
            v = winners[own, 1]
            if keys[own, v] == _OUT:
                break
            cut, excess = cut - keys[own, v], excess + weights[v] * (2 * own - 1)
            sides[v], moves[count], count = 1 - own, v, count + 1
            _put(keys[own], winners[own], size, v, _OUT)
            for k in range(indptr[v], indptr[v + 1]):
                u = indices[k]
                side = sides[u]
                change = strengths[k] * (2.0 if side == own else -2.0)
                _put(keys[side], winners[side], size, u, keys[side, u] + change)
            over = max(abs(excess) - slack, 0.0)
            if over < least_over or (over == least_over and cut < least):
                least, least_over, kept = cut, over, count
        for index in range(kept, count):
            sides[moves[index]] = 1 - sides[moves[index]]
        if kept == 0:
            break
    return least


@lean_kernel
def _gain_of_leaving(graph: Graph, sides: np.ndarray, v: int, other: int) -> float:
    """A node that leaves the separator pulls in its neighbours on the `other` side."""
    gain = graph.weights[v]
    for k in range(graph.indptr[v], graph.indptr[v + 1]):
        gain -= graph.weights[graph.indices[k]] * (sides[graph.indices[k]] == other)
    return gain


@lean_kernel
def refine_separator(graph: Graph, heaviest: float, sides: np.ndarray, room: Room) -> float:
    """Lightens the separator, and gives its weight. No side grows beyond `heaviest`.

    A node of side 0 that touches side 1 first joins the separator. Each pass moves nodes to one
    side only, and the sides take turns.
    """
    (indptr, indices, _, weights), size = graph, sides.size
    keys, winners, moves = room.keys[0], room.winners[0], room.moves
    weight = first = total = 0.0
    for v in range(size):
        for k in range(indptr[v], indptr[v + 1]):
            if sides[v] == 0 and sides[indices[k]] == 1:
                sides[v] = SEPARATOR
        total += weights[v]
        weight += weights[v] * (sides[v] == SEPARATOR)
        first += weights[v] * (sides[v] == 0)
    own, grown, idle = 0, first, 0
    for _ in range(2 * _MOST_PASSES):
        own, other, grown = 1 - own, own, total - weight - grown
        _empty(keys, winners, size)
        for v in range(size):
            if sides[v] == SEPARATOR:
                _put(keys, winners, size, v, _gain_of_leaving(graph, sides, v, other))
        least, least_grown, kept, count, waited = weight, grown, 0, 0, 0
        while waited < _PATIENCE:
            v = winners[1]
            if keys[v] == _OUT or grown + weights[v] > heaviest:
                break
            weight, grown = weight - keys[v], grown + weights[v]
            sides[v], moves[count], count, waited = own, v, count + 1, waited + 1
            _put(keys, winners, size, v, _OUT)
            for k in range(indptr[v], indptr[v + 1]):
                u = indices[k]
                if sides[u] == other:
                    sides[u], moves[count], count = SEPARATOR, u, count + 1
                    _put(keys, winners, size, u, _gain_of_leaving(graph, sides, u, other))
                    for link in range(indptr[u], indptr[u + 1]):
                        near = indices[link]
                        if sides[near] == SEPARATOR:
                            _put(keys, winners, size, near, keys[near] + weights[u])
            if weight < least or (weight == least and 2 * grown + weight <= total):
                least, least_grown, kept, waited = weight, grown, count, 0
        for index in range(count - 1, kept - 1, -1):
            sides[moves[index]] = SEPARATOR if sides[moves[index]] == own else other
        weight, grown, idle = least, least_grown, 0 if kept else idle + 1
        if idle == 2:
            break
    return weight
