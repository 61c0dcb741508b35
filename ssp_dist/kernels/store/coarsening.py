"""Loops over one piece of a matrix's graph, whose nodes the piece numbers for itself."""

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel

UNCONNECTED = -1.0  # the priority of a node that has no edge in this piece


@inline
def _mixed(value: int) -> np.uint64:
    bits = np.uint64(value) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return bits ^ (bits >> np.uint64(32))


@lean_exact_kernel
def number_distinct(
    values: np.ndarray, table: np.ndarray, numbers: np.ndarray, distinct: np.ndarray
) -> int:
    """Numbers the values in the order in which they first appear, and returns how many there are.

    `table` is all −1, and its size is a power of two above that of `values`.
    """
    count, mask = 0, np.uint64(table.size - 1)
    for k in range(values.size):
        value = values[k]
        # Runs of eight positions stay together, so that a sorted input seldom misses the cache.
        slot = (_mixed(value >> 3) + np.uint64(value & 7)) & mask
        while table[slot] >= 0 and distinct[table[slot]] != value:
            slot = (slot + np.uint64(9)) & mask
        if table[slot] < 0:
            table[slot], distinct[count] = count, value
            count += 1
        numbers[k] = table[slot]
    return count


@inline
def _root(forest: np.ndarray, node: int) -> int:
    while forest[node] != node:
        forest[node] = forest[forest[node]]
        node = forest[node]
    return node


@inline
def _may_join(one: float, other: float, heaviest: float) -> bool:
    total = one + other
    return total <= heaviest or (8 * min(one, other) <= heaviest and total <= 2 * heaviest)


@lean_exact_kernel
def propose_clusters(
    first: np.ndarray,
    second: np.ndarray,
    strengths: np.ndarray,
    draws: np.ndarray,
    weights: np.ndarray,
    heaviest: float,
    leaders: np.ndarray,
    priorities: np.ndarray,
    best: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Joins each node to the neighbour at its best edge, up to a weight of `heaviest`.

    An edge is rated by its strength over the weights of its ends, and by their random `draws`.
    A node's priority is that rating, and its leader is the heaviest node of its cluster. Nodes
    without an edge are bundled. `best` and `totals` are room to work in.
    """
    for node in range(weights.size):
        leaders[node] = best[node] = node
        priorities[node], totals[node] = UNCONNECTED, weights[node]
    for k in range(first.size):
        a, b, rating = first[k], second[k], 0.0
        if _may_join(weights[a], weights[b], heaviest):
            noise = np.int64(_mixed(draws[a] ^ draws[b]) >> np.uint64(40)) * 2.0**-24
            rating = strengths[k] * (1 + 0.5 * noise) / np.sqrt(weights[a] * weights[b])
        if rating > priorities[a]:
            priorities[a], best[a] = rating, b
        if rating > priorities[b]:
            priorities[b], best[b] = rating, a
    bundle = -1
    for node in range(weights.size):
        if priorities[node] == UNCONNECTED:
            if bundle >= 0 and totals[bundle] + weights[node] <= heaviest / 2:
                leaders[node] = bundle
                totals[bundle] += weights[node]
            else:
                bundle = node
        elif priorities[node] > 0:
            a, b = _root(leaders, node), _root(leaders, best[node])
            if a != b and _may_join(totals[a], totals[b], heaviest):
                if weights[a] < weights[b] or (weights[a] == weights[b] and draws[a] < draws[b]):
                    a, b = b, a
                leaders[b] = a
                totals[a] += totals[b]
    for node in range(weights.size):
        leaders[node] = _root(leaders, node)


@lean_exact_kernel
def choose_proposals(numbers: np.ndarray, priorities: np.ndarray, chosen: np.ndarray) -> None:
    """Notes each node's first proposal of the highest priority in `chosen`, which is all −1."""
    for k in range(numbers.size):
        held = chosen[numbers[k]]
        if held < 0 or priorities[k] > priorities[held]:
            chosen[numbers[k]] = k
