"""Where a sparse factorisation has entries.

Row k of L has them on the paths from the entries of the matrix's row k to the root of the
elimination tree (Liu, 1990). A *supernode* is a run of columns that share their rows.
"""

from typing import NamedTuple

import numpy as np

from ssp_dist.kernels.integers import signed, unsigned
from ssp_dist.kernels.jit import lean_kernel

WIDEST = 32  # columns in a supernode: a wider one would leave the processor's cache
_FREE_ZEROS, _ZERO_SHARE = 8, 0.15  # that a supernode may hold, to be wider


class Pattern(NamedTuple):
    """CSR without values."""

    indptr: np.ndarray
    indices: np.ndarray


@lean_kernel
def link_neighbours(
    links: Pattern, linked: Pattern, direct: Pattern, graph: Pattern, seen: np.ndarray
) -> None:
    """Fills in the pattern of `direct` + `links`·`linked`, without the diagonal."""
    indptr, indices = graph
    end = indptr[0] = 0
    for i in range(seen.size):
        seen[i] = i
        for at in range(direct.indptr[i], direct.indptr[i + 1]):
            indices[end], end = direct.indices[at], end + 1
        for at in range(links.indptr[i], links.indptr[i + 1]):
            link = links.indices[at]
            for k in range(linked.indptr[link], linked.indptr[link + 1]):
                j = linked.indices[k]
                indices[unsigned(end)] = j
                end += seen[j] != i
                seen[j] = i
        indptr[i + 1] = end


@lean_kernel
def count_columns(
    graph: Pattern, order: np.ndarray, place: np.ndarray, most: int, tree: np.ndarray
) -> bool:
    """The rows of `tree` get each column's parent and length, unless those add up to over `most`.

    A root is its own parent. The third row is for scratch.
    """
    parent, counts, seen = tree[0], tree[1], tree[2]
    for k in range(order.size):
        parent[k], counts[k], seen[k] = k, 0, k
        for at in range(graph.indptr[order[k]], graph.indptr[order[k] + 1]):
            j = place[graph.indices[at]]
            while j < k and seen[j] != k:
                if parent[j] == j:
                    parent[j] = k
                seen[j] = k
                counts[j] += 1
                most -= 1
                j = parent[j]
        if most < 0:
            return False
    return True


@lean_kernel
def postorder(parent: np.ndarray, place: np.ndarray, sizes: np.ndarray) -> None:
    """Puts each subtree together, with its root last. `sizes` starts as ones."""
    for j in range(parent.size):
        if parent[j] != j:
            sizes[parent[j]] += sizes[j]
    end = parent.size
    for j in range(parent.size - 1, -1, -1):
        # Once a column is placed, `sizes` says where the room for its children ends.
        if parent[j] == j:
            place[j], end = end - 1, end - sizes[j]
        else:
            place[j] = sizes[parent[j]] - 1
            sizes[parent[j]] -= sizes[j]
        sizes[j] = place[j]


@lean_kernel
def find_supernodes(parent: np.ndarray, counts: np.ndarray, owners: np.ndarray) -> None:
    """Gives each column its supernode."""
    supernode, width, zeros = -1, 0, 0
    for j in range(parent.size):
        joins = j > 0 and parent[j - 1] == j and width < WIDEST
        if joins:
            zeros += width * (signed(counts[j]) + 1 - signed(counts[j - 1]))
        if not joins or zeros > _FREE_ZEROS + _ZERO_SHARE * width * counts[j]:
            supernode, width, zeros = supernode + 1, 0, 0
        owners[j], width = supernode, width + 1


@lean_kernel
def list_rows(
    graph: Pattern,
    order: np.ndarray,
    place: np.ndarray,
    owners: np.ndarray,
    parents: np.ndarray,
    ends: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Of each supernode, rising from its own first column. `ends` starts where each list does."""
    for k in range(order.size):
        own = owners[k]
        rows[ends[own]] = k
        ends[own] += 1
        for at in range(graph.indptr[order[k]], graph.indptr[order[k] + 1]):
            supernode = owners[place[graph.indices[at]]]
            while supernode < own and rows[ends[supernode] - 1] != k:
                rows[ends[supernode]] = k
                ends[supernode] += 1
                supernode = parents[supernode]
