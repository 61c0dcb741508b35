"""An order of elimination by approximate minimum degree (Amestoy, Davis and Duff, 1996).

Eliminating a node joins all its neighbours. Their clique is not spelled out: the node stays as an
*element*, which lists them. Nodes that have come to have the same neighbours merge into one, whose
*weight* counts them, and are eliminated together.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import inline, lean_kernel

NONE = -1

NODE = np.dtype(
    [
        # Its list in the pool: first its elements, and then its other neighbours.
        ("start", "i4"),
        ("length", "i4"),
        ("elements", "i4"),
        ("weight", "i4"),  # 0 once it is merged or eliminated
        ("degree", "i4"),  # of an element, the weight of its list; NONE once another absorbs it
        ("outside", "i4"),  # of an element, that weight without the pivot's neighbours
        ("seen", "i4"),  # the last pivot that met it
        ("mark", "i4"),  # the last comparison that met it
        # In the queue of its degree. While it is out of that, they link nodes of one hash.
        ("before", "i4"),
        ("after", "i4"),
        ("merged_into", "i4"),
        ("turn", "i4"),
    ]
)


class Graph(NamedTuple):
    nodes: np.ndarray
    pool: np.ndarray  # the nodes' lists, and room for those of the elements
    queues: np.ndarray  # the first node of each degree
    hashes: np.ndarray  # the first node of each hash; their count is a power of 2


@inline
def _enqueue(nodes: np.ndarray, queues: np.ndarray, v: int) -> None:
    node = nodes[v]
    node.before, node.after = NONE, queues[node.degree]
    if node.after != NONE:
        nodes[node.after].before = v
    queues[node.degree] = v


@inline
def _dequeue(nodes: np.ndarray, queues: np.ndarray, v: int) -> None:
    node = nodes[v]
    if node.after != NONE:
        nodes[node.after].before = node.before
    if node.before != NONE:
        nodes[node.before].after = node.after
    else:
        queues[node.degree] = node.after


@inline
def _make_element(graph: Graph, p: int, top: int) -> None:
    """Lists the pivot's neighbours from `top` on, and absorbs its elements."""
    nodes, pool, queues, _ = graph
    pivot, end, degree = nodes[p], top, 0
    pivot.seen = p
    for k in range(pivot.elements + 1):
        start, stop = pivot.start + pivot.elements, pivot.start + pivot.length
        if k < pivot.elements:
            element = nodes[pool[pivot.start + k]]
            start, stop, element.degree = element.start, element.start + element.length, NONE
        for at in range(start, stop):
            v = pool[unsigned(at)]
            if nodes[v].weight and nodes[v].seen != p:
                nodes[v].seen, pool[end] = p, v
                end, degree = end + 1, degree + nodes[v].weight
                _dequeue(nodes, queues, v)
    pivot.start, pivot.length, pivot.degree = top, end - top, degree


@inline
def _weigh_elements(graph: Graph, p: int) -> None:
    nodes, pool, _, _ = graph
    for place in range(nodes[p].start, nodes[p].start + nodes[p].length):
        node = nodes[pool[place]]
        for at in range(node.start, node.start + node.elements):
            element = nodes[pool[unsigned(at)]]
            if element.seen != p:
                element.seen, element.outside = p, element.degree
            element.outside -= node.weight


@inline
def _prune(graph: Graph, p: int, v: int) -> int:
    """Puts the pivot in v's list, for all that it covers. Gives the weight of the rest."""
    nodes, pool, _, hashes = graph
    node = nodes[v]
    start = end = signed(node.start)
    degree = digest = 0
    for at in range(start, start + node.elements):
        e = pool[unsigned(at)]
        if nodes[e].degree != NONE and nodes[e].outside > 0:
            pool[unsigned(end)] = e
            end, degree, digest = end + 1, degree + nodes[e].outside, digest + e
        else:
            nodes[e].degree = NONE
    others = end
    for at in range(start + node.elements, start + node.length):
        u = pool[unsigned(at)]
        if nodes[u].weight and nodes[u].seen != p:
            pool[unsigned(end)] = u
            end, degree, digest = end + 1, degree + nodes[u].weight, digest + u
    # There is room: the list held the pivot, or an element that it has absorbed.
    pool[end], pool[others] = pool[others], p
    node.elements, node.length = others - start + 1, end - start + 1
    if degree:
        node.before = digest & (hashes.size - 1)
        node.after, hashes[node.before] = hashes[node.before], v
    return degree


@inline
def _merge_alike(graph: Graph, first: int, mark: int) -> int:
    """Among the nodes of one hash. Gives the last mark that it used."""
    nodes, pool, _, _ = graph
    while first != NONE and nodes[first].after != NONE:
        node, last, mark = nodes[first], first, mark + 1
        for at in range(node.start, node.start + node.length):
            nodes[pool[unsigned(at)]].mark = mark
        while nodes[last].after != NONE:
            other = nodes[nodes[last].after]
            at, stop = signed(other.start), other.start + other.length
            while other.length == node.length and at < stop and nodes[pool[at]].mark == mark:
                at += 1
            if at == stop:
                node.weight += other.weight
                other.weight, other.merged_into, nodes[last].after = 0, first, other.after
            else:
                last = nodes[last].after
        first = node.after
    return mark


@lean_kernel
def eliminate(graph: Graph, top: int, most_products: float, most_work: float) -> bool:
    """Gives each node its `turn`. The pool is free from `top` on.

    It gives up if the pool is full, once it has read `most_work` items of lists, or as soon as the
    factorisation is sure to take too many products.
    """
    nodes, pool, queues, hashes = graph
    left = least = mark = turn = 0
    for v in range(nodes.size):
        if nodes[v].weight:
            _enqueue(nodes, queues, v)
            left += 1
    products = 0.0
    while left:
        while queues[least] == NONE:
            least += 1
        p = signed(queues[least])
        pivot = nodes[p]
        if top + left > pool.size or most_work < 0:
            return False
        _dequeue(nodes, queues, p)
        _make_element(graph, p, top)
        _weigh_elements(graph, p)
        weight, pivot.weight, pivot.turn = signed(pivot.weight), 0, turn
        for at in range(top, top + pivot.length):
            v = signed(pool[at])
            most_work -= nodes[v].length
            degree = _prune(graph, p, v)
            nodes[v].degree = min(nodes[v].degree, degree)
            if not degree:  # it has no neighbour but the pivot's
                weight, pivot.degree = weight + nodes[v].weight, pivot.degree - nodes[v].weight
                nodes[v].weight, nodes[v].merged_into = 0, p
        for at in range(top, top + pivot.length):
            node = nodes[pool[at]]
            if node.weight:
                mark = _merge_alike(graph, signed(hashes[node.before]), mark)
                hashes[node.before] = NONE
        left, turn = left - weight, turn + 1
        for at in range(top, top + pivot.length):
            v = signed(pool[at])
            if nodes[v].weight:
                nodes[v].degree = min(nodes[v].degree + pivot.degree, left) - nodes[v].weight
                least = min(least, nodes[v].degree)
                _enqueue(nodes, queues, v)
                pool[top], top = v, top + 1
        pivot.length = top - pivot.start
        # Its neighbours are now a clique, which alone takes this many.
        clique = pivot.degree**3.0 / 6
        products += (pivot.degree + weight) ** 3.0 / 6 - clique
        if products + clique > most_products:
            return False
    return True
