"""Streamed passes over the graph of a matrix, whose nodes are its rows and then its columns.

Each kernel takes some entries as the edges (first[k], second[k]), in any order, and holds a few
bytes a node. A *forest* has each node's parent, or at a root minus the weight of its cluster.
"""

import numpy as np

from ssp_dist.kernels.jit import inline, kernel

DENSE = 255  # degrees stop here. Such a node meets many parts however we cut, so it has no say
NO_PART, MANY_PARTS = 2**16 - 1, 2**16 - 2  # labels are uint16
STRONGEST, TYPICAL_STRENGTH = 24, 4


@kernel
def count_degrees(nodes: np.ndarray, degrees: np.ndarray) -> None:
    for node in nodes:
        degrees[node] += degrees[node] < DENSE


@inline
def _strength(a: int, b: int) -> int:
    """Of an edge between nodes of these degrees: cutting one of a hub's edges costs little."""
    most = max(a, b)
    return 0 if most == DENSE else STRONGEST // most + 1


@inline
def _root(forest: np.ndarray, node: int) -> int:
    root = node
    while forest[root] >= 0:
        root = forest[root]
    while node != root:
        parent = forest[node]
        forest[node] = root
        node = parent
    return root


@inline
def _uniform(a: int, b: int, key: int) -> float:
    bits = (np.uint64(a) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(b)) ^ np.uint64(key)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(bits >> np.uint64(40)) * 2.0**-24


@kernel
def contract(
    first: np.ndarray,
    second: np.ndarray,
    degrees: np.ndarray,
    forest: np.ndarray,
    rate: float,
    heaviest: int,
    key: int,
) -> tuple[int, float]:
    """Joins the clusters at each edge with a chance of rate·strength, up to a weight of `heaviest`.

    Clusters with many edges between them are so joined first, whatever the order of the entries.
    Returns the joins, and an estimate of the strength of the edges that still lie between clusters.
    """
    joins, between = 0, 0.0
    for k in range(first.size):
        draw = _uniform(first[k], second[k], key)
        if draw >= rate * (STRONGEST + 1):  # spares the look-ups
            continue
        of_first, of_second = degrees[first[k]], degrees[second[k]]
        strength = _strength(of_first, of_second)
        if draw >= rate * strength:
            continue
        a, b = _root(forest, first[k]), _root(forest, second[k])
        if a == b:
            continue
        between += max(strength, 1 / rate)
        if forest[a] > forest[b]:
            a, b = b, a
        weight = -np.int64(forest[a]) - forest[b]
        if weight <= heaviest or (-8 * forest[b] <= heaviest and weight <= 2 * heaviest):
            forest[a], forest[b] = -weight, a
            joins += 1
    return joins, between


@kernel
def join_leaves(
    first: np.ndarray, second: np.ndarray, degrees: np.ndarray, forest: np.ndarray
) -> int:
    """Joins each node that has one edge to its neighbour, unless that is dense."""
    joins = 0
    for k in range(first.size):
        a, b = first[k], second[k]
        if min(degrees[a], degrees[b]) == 1 and max(degrees[a], degrees[b]) < DENSE:
            a, b = (b, a) if degrees[a] == 1 else (a, b)
            forest[a] += forest[b]
            forest[b] = a
            joins += 1
    return joins


@kernel
def mark_linked(
    first: np.ndarray, second: np.ndarray, degrees: np.ndarray, forest: np.ndarray, bits: np.ndarray
) -> None:
    """Sets the bit of each root whose cluster has an edge to another."""
    for k in range(first.size):
        if max(degrees[first[k]], degrees[second[k]]) < DENSE:
            a, b = _root(forest, first[k]), _root(forest, second[k])
            if a != b:
                bits[a >> 3] |= 1 << (a & 7)
                bits[b >> 3] |= 1 << (b & 7)


@kernel
def bundle_unlinked(forest: np.ndarray, bits: np.ndarray, heaviest: int) -> int:
    """Joins clusters that have no edge to any other, up to a weight of `heaviest`."""
    joins, bundle = 0, -1
    for node in range(forest.size):
        if forest[node] >= 0 or bits[node >> 3] >> (node & 7) & 1:
            continue
        if bundle >= 0 and -np.int64(forest[bundle]) - forest[node] <= heaviest:
            forest[bundle] += forest[node]
            forest[node] = bundle
            joins += 1
        else:
            bundle = node
    return joins


@kernel
def number_clusters(forest: np.ndarray, weights: np.ndarray) -> None:
    """Overwrites each node's parent with its cluster's number, and notes the clusters' weights."""
    for node in range(forest.size):
        _root(forest, node)
    count = 0
    for node in range(forest.size):
        if forest[node] < 0:
            weights[count] = -forest[node]
            forest[node] = ~count
            count += 1
    for node in range(forest.size):
        if forest[node] >= 0:
            forest[node] = forest[forest[node]]
    for node in range(forest.size):
        forest[node] = ~forest[node]


@kernel
def edges_between(
    first: np.ndarray,
    second: np.ndarray,
    degrees: np.ndarray,
    clusters: np.ndarray,
    out: np.ndarray,
) -> int:
    """Lists (lower cluster, higher cluster, strength) in `out`, and returns how many."""
    count = 0
    for k in range(first.size):
        a, b = clusters[first[k]], clusters[second[k]]
        strength = _strength(degrees[first[k]], degrees[second[k]])
        if a != b and strength > 0:
            out[0, count], out[1, count], out[2, count] = min(a, b), max(a, b), strength
            count += 1
    return count


@kernel
def find_owners(
    rows: np.ndarray,
    coordinates: np.ndarray,
    parts: np.ndarray,
    owners: np.ndarray,
    nonzeros: np.ndarray,
) -> None:
    """Notes the one part whose rows touch each coordinate, or MANY_PARTS; counts parts' entries.

    The last label, len(nonzeros) − 1, is that of the linking rows, which own nothing.
    """
    for k in range(rows.size):
        part, j = parts[rows[k]], coordinates[k]
        nonzeros[part] += 1
        if owners[j] != part and part != nonzeros.size - 1:
            owners[j] = part if owners[j] == NO_PART else MANY_PARTS


@kernel
def take_places(items: np.ndarray, groups: np.ndarray, next_place: np.ndarray) -> None:
    """Overwrites each item's group with the next free place in that group."""
    for item in items:
        group = groups[item]
        groups[item] = next_place[group]
        next_place[group] += 1


@kernel
def count_foreign(indices: np.ndarray, shared: int, start: int, stop: int) -> int:
    """How many of a part's indices are neither shared nor among its own, from start to stop."""
    count = 0
    for k in range(indices.size):
        count += (indices[k] >= shared) & ((indices[k] < start) | (indices[k] >= stop))
    return count


@kernel
def renumber(indices: np.ndarray, touched: np.ndarray, start: int, out: np.ndarray) -> None:
    """Numbers the shared coordinates by their place in `touched`, and the private ones after them.

    `touched` rises, and has every index below `start`, where the private ones begin.
    """
    places, count = np.empty(indices.size + 1, np.uint32), 0
    for k in range(indices.size):
        out[k] = indices[k] - start + touched.size
        places[np.uint64(count)] = k
        count += indices[k] < start
    for k in places[:count]:
        low, size = 0, touched.size
        while size > 1:  # a binary search with no branch to guess
            half = size >> 1
            low += half * (touched[np.uint64(low + half)] <= indices[k])
            size -= half
        out[k] = low
